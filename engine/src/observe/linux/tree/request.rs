//! What a stopped call of a build asks for.

use std::ffi::c_long;
use std::path::PathBuf;

use rustix::io::Errno;

use crate::observe::linux::calls::{Meaning, Row, TERMINAL_QUERIES};
use crate::observe::linux::process::Thread;
use crate::observe::linux::session::Call;
use crate::observe::linux::{Access, Escape, PathCall, Stream, Watcher, WriteMode, decode};

#[derive(Debug)]
pub(crate) enum Request {
    /// The path is absolute.
    Path {
        path: PathBuf,
        follow: bool,
        operation: Operation,
    },
    /// With the addresses of the two arrays.
    Execute {
        path: PathBuf,
        arguments: u64,
        environment: u64,
    },
    Read(i32),
    Write(i32, Source),
    /// Asks whether a descriptor is a terminal, and of what kind.
    Query(i32),
    /// Any other use of a descriptor, such as a seek.
    Handle(i32),
    Clock(Clock),
    /// Asks for the names of the machine and its kernel.
    Machine,
    /// Sends a signal to this process, or to a group if it is not positive.
    Signal(i32),
    Exit(u8),
    Escape(Escape),
}

/// What a call does with a path.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) enum Operation {
    /// Learns what kind of thing is there, and its permissions.
    Probe,
    /// Learns its size and times too.
    Stat,
    Read,
    /// Has the kernel run it.
    Execute,
    List,
    Write(WriteMode),
    MakeFolder,
    MakeSymlink,
    Unlink,
    RemoveFolder,
    Rename(PathBuf),
    HardLink(PathBuf),
    SetMode,
    SetTime(Timing),
    /// Sets the owner or an extended attribute.
    SetAttribute,
}

/// Where a modification time comes from.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Timing {
    Now,
    Given,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Clock {
    Calendar,
    /// One that counts from the machine's start.
    Interval,
    /// The processor time used.
    Usage,
}

/// Where the bytes of a write are.
#[derive(Clone, Copy, Debug)]
pub(crate) enum Source {
    Buffer {
        address: u64,
        length: u64,
    },
    Vector {
        address: u64,
        count: u64,
    },
    /// In another file, for `copy_file_range`.
    File,
    Unknown,
}

impl Source {
    /// The bytes, if they can be had and there are at most `limit`.
    pub fn bytes(self, thread: Thread, limit: u64) -> Option<Vec<u8>> {
        let pieces = match self {
            Source::Buffer { address, length } => vec![[address, length]],
            Source::Vector { address, count } if count <= libc::UIO_MAXIOV as u64 => {
                let mut pieces = vec![[[0; 8]; 2]; count as usize];
                let bytes = pieces.as_flattened_mut().as_flattened_mut();
                thread.read(address, bytes).ok()?;
                Vec::from_iter(pieces.into_iter().map(|pair| pair.map(u64::from_ne_bytes)))
            }
            _ => return None,
        };
        let mut bytes = Vec::new();
        for [address, length] in pieces {
            let start = bytes.len();
            let end = length
                .checked_add(start as u64)
                .filter(|&end| end <= limit)?;
            bytes.resize(end as usize, 0);
            thread.read(address, &mut bytes[start..]).ok()?;
        }
        Some(bytes)
    }
}

/// A call that matters only in a whole build.
#[derive(Clone, Copy)]
enum Further {
    List,
    ClockById,
    Clock(Clock),
    Machine,
    Signal,
    Unmodelled(&'static str),
}

const FURTHER: &[(c_long, Further)] = &[
    (libc::SYS_getdents64, Further::List),
    #[cfg(target_arch = "x86_64")]
    (libc::SYS_getdents, Further::List),
    (libc::SYS_clock_gettime, Further::ClockById),
    (libc::SYS_gettimeofday, Further::Clock(Clock::Calendar)),
    #[cfg(target_arch = "x86_64")]
    (libc::SYS_time, Further::Clock(Clock::Calendar)),
    (libc::SYS_adjtimex, Further::Clock(Clock::Calendar)),
    (libc::SYS_clock_adjtime, Further::Clock(Clock::Calendar)),
    (libc::SYS_times, Further::Clock(Clock::Usage)),
    (libc::SYS_getrusage, Further::Clock(Clock::Usage)),
    (libc::SYS_uname, Further::Machine),
    (libc::SYS_kill, Further::Signal),
    (libc::SYS_tkill, Further::Signal),
    (libc::SYS_tgkill, Further::Signal),
    (libc::SYS_rt_sigqueueinfo, Further::Signal),
    (libc::SYS_pidfd_open, Further::Signal),
    (libc::SYS_sethostname, Further::Unmodelled("sethostname")),
    (
        libc::SYS_landlock_restrict_self,
        Further::Unmodelled("landlock_restrict_self"),
    ),
];

pub(super) fn further_numbers() -> impl Iterator<Item = u32> {
    FURTHER.iter().map(|&(number, _)| number as u32)
}

fn further(call: &Call) -> Option<Further> {
    let row = FURTHER
        .iter()
        .find(|row| row.0 == c_long::from(call.number));
    row.filter(|_| call.is_native()).map(|row| row.1)
}

/// Whether only we can have kept the call waiting, though the table of calls does not know it.
pub(super) fn never_waits(call: &Call) -> bool {
    further(call).is_some()
}

pub(super) fn is_exit(call: &Call, code: u8) -> bool {
    c_long::from(call.number) == libc::SYS_exit_group && call.arguments[0] == code.into()
}

pub(super) fn decode(call: &Call) -> Vec<Request> {
    let int = |argument: usize| call.arguments[argument] as i32;
    let unmodelled = |name| Request::Escape(Escape::Call(name));
    let request = match (further(call), call.row()) {
        (Some(Further::List), _) => match Thread(call.thread).descriptor_name(int(0)) {
            Ok(path) => Request::Path {
                path,
                follow: true,
                operation: Operation::List,
            },
            Err(_) => return Vec::new(),
        },
        (Some(Further::ClockById), _) => Request::Clock(clock(int(0))),
        (Some(Further::Clock(clock)), _) => Request::Clock(clock),
        (Some(Further::Machine), _) => Request::Machine,
        (Some(Further::Signal), _) => Request::Signal(int(0)),
        (Some(Further::Unmodelled(name)), _) => unmodelled(name),
        (None, None) => unmodelled("one of another architecture, or with an unknown number"),
        (None, Some(row)) => match row.meaning {
            Meaning::Transfer { from, to } => {
                let read = from.map(|from| Request::Read(int(from)));
                let write = to.map(|to| Request::Write(int(to), source(call, row)));
                return write.into_iter().chain(read).collect();
            }
            Meaning::SendTo if call.arguments[4] == 0 => Request::Write(int(0), source(call, row)),
            Meaning::DeviceControl if TERMINAL_QUERIES.contains(&(int(1) as u32)) => {
                Request::Query(int(0))
            }
            Meaning::Seek | Meaning::DeviceControl => Request::Handle(int(0)),
            Meaning::ExitProcess => Request::Exit(int(0) as u8),
            _ => return paths(call, row),
        },
    };
    vec![request]
}

fn clock(id: libc::clockid_t) -> Clock {
    match id {
        libc::CLOCK_MONOTONIC
        | libc::CLOCK_MONOTONIC_RAW
        | libc::CLOCK_MONOTONIC_COARSE
        | libc::CLOCK_BOOTTIME => Clock::Interval,
        libc::CLOCK_PROCESS_CPUTIME_ID | libc::CLOCK_THREAD_CPUTIME_ID => Clock::Usage,
        // Those of other processes.
        _ if id < 0 => Clock::Usage,
        _ => Clock::Calendar,
    }
}

fn source(call: &Call, row: &Row) -> Source {
    let [_, address, length, ..] = call.arguments;
    match row.name {
        "write" | "sendto" => Source::Buffer { address, length },
        "writev" => Source::Vector {
            address,
            count: length,
        },
        "copy_file_range" => Source::File,
        _ => Source::Unknown,
    }
}

/// Has the decoder of single tools find the paths.
fn paths(call: &Call, row: &'static Row) -> Vec<Request> {
    let mut collector = Collector {
        call,
        row,
        requests: Vec::new(),
    };
    decode::with_absolute_paths(call, row, &mut collector);
    collector.requests
}

struct Collector<'a> {
    call: &'a Call,
    row: &'static Row,
    requests: Vec<Request>,
}

impl Watcher for Collector<'_> {
    fn path(&mut self, reported: PathCall<'_>) {
        let (name, arguments) = (self.row.name, self.call.arguments);
        let path = reported.path.to_owned();
        let removes_folder = name == "unlinkat" && arguments[2] as i32 & libc::AT_REMOVEDIR != 0;
        let operation = match reported.access {
            Access::Execute => {
                let first = if name == "execve" { 1 } else { 2 };
                return self.requests.push(Request::Execute {
                    path,
                    arguments: arguments[first],
                    environment: arguments[first + 1],
                });
            }
            Access::Probe | Access::ReadLink => Operation::Probe,
            Access::Stat => Operation::Stat,
            Access::Read => Operation::Read,
            Access::Write(mode) => Operation::Write(mode),
            Access::MakeDirectory(_) => Operation::MakeFolder,
            Access::Remove if name == "rmdir" || removes_folder => Operation::RemoveFolder,
            Access::Remove => Operation::Unlink,
            Access::Rename { to } => Operation::Rename(to.into()),
            Access::HardLink { to } => Operation::HardLink(to.into()),
            Access::Symlink => Operation::MakeSymlink,
            Access::ChangeMode => Operation::SetMode,
            Access::ChangeMetadata if name.contains("utime") => {
                self.time_setting().unwrap_or(Operation::Probe)
            }
            Access::ChangeMetadata => Operation::SetAttribute,
        };
        self.requests.push(Request::Path {
            path,
            follow: reported.follow,
            operation,
        });
    }

    fn escaped(&mut self, escape: Escape) {
        self.requests.push(Request::Escape(escape));
    }

    fn asked_directory(&mut self) {}

    fn output(&mut self, _: Stream, _: &[u8]) {}
}

impl Collector<'_> {
    fn time_setting(&self) -> Result<Operation, Errno> {
        let is_at = matches!(self.row.meaning, Meaning::SetTimes(_));
        let times = self.call.arguments[if is_at { 2 } else { 1 }];
        let mut nanoseconds = [0; 8];
        if times != 0 && self.row.name == "utimensat" {
            // The second half of the second time.
            Thread(self.call.thread).read(times.wrapping_add(24), &mut nanoseconds)?;
        }
        Ok(match (times, i64::from_ne_bytes(nanoseconds)) {
            (0, _) | (_, libc::UTIME_NOW) => Operation::SetTime(Timing::Now),
            (_, libc::UTIME_OMIT) => Operation::Probe,
            _ => Operation::SetTime(Timing::Given),
        })
    }
}
