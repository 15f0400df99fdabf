//! The descriptors that a command is handed, and what it writes to them.

use std::fs::{self, File};
use std::io::{self, Seek, SeekFrom};
use std::os::fd::{AsFd, OwnedFd};

use bstr::{BString, ByteSlice};
use rustix::event::{PollFd, PollFlags, Timespec};
use rustix::fs::FileType;
use rustix::io::Errno;
use serde::{Deserialize, Serialize};

use super::disk::{Found, Inode, as_path};
use crate::observe::tree::Thread;
use crate::store::{Digest, sealed};

/// Output beyond this keeps a step out of the cache.
pub(super) const MOST_OUTPUT: u64 = 16 << 20;

/// The setting that only steps which have asked about an [inlet](Stream::is_inlet) rest on.
pub(super) const INLETS: &str = "the kind of its standard input";

/// A pipe keeps its bytes in pages, and the first and the last may be part full.
const PIPE_SLACK: usize = 2 * 4096;

/// One of the descriptors that a command starts with.
pub(super) struct Stream {
    pub number: i32,
    pub inode: Inode,
    pub kind: Kind,
    flags: i32,
    /// The lowest descriptor that writes to the same place.
    pub sink: Option<i32>,
    /// For a file that is open for reading alone.
    pub input: Option<Input>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
pub(super) enum Kind {
    /// `/dev/null` or `/dev/zero`, by its number.
    Void(u64),
    File,
    Pipe,
    Socket,
    /// With its rows and columns.
    Terminal(u16, u16),
    /// Anything whose use cannot be replayed.
    Other,
}

pub(super) struct Input {
    /// It shares its offset with the command's descriptor.
    pub file: File,
    pub found: Found,
    pub offset: u64,
    pub was_read: bool,
}

/// What a command wrote to its descriptors, in order.
#[derive(Default, Serialize, Deserialize)]
pub(super) struct Transcript(pub Vec<(i32, BString)>);

/// The descriptors that a thread will keep across its `execve`, in order.
pub(super) fn inherited(thread: Thread) -> Option<Vec<Stream>> {
    let entries = fs::read_dir(thread.file("fd")).ok()?;
    let number = |entry: io::Result<fs::DirEntry>| entry.ok()?.file_name().to_str()?.parse().ok();
    let mut numbers: Vec<i32> = entries.map(number).collect::<Option<_>>()?;
    numbers.sort_unstable();
    let mut streams: Vec<Stream> = Vec::new();
    for number in numbers {
        let information = thread.read_file(&format!("fdinfo/{number}"))?;
        let field = |label: &str, radix| {
            let mut lines = information.lines();
            let text = lines.find_map(|line| line.strip_prefix(label.as_bytes()))?;
            u64::from_str_radix(text.trim_ascii().to_str().ok()?, radix).ok()
        };
        let flags = field("flags:", 8)? as i32;
        if flags & libc::O_CLOEXEC == 0 {
            let mut stream = Stream::of(thread, number, flags, field("pos:", 10)?)?;
            stream.join(thread, &mut streams);
            streams.push(stream);
        }
    }
    Some(streams)
}

impl Stream {
    fn of(thread: Thread, number: i32, flags: i32, offset: u64) -> Option<Self> {
        let stat = thread.descriptor_status(number).ok()?;
        let found = Found::of(b"", &stat);
        let is_read_only = flags & libc::O_ACCMODE == libc::O_RDONLY;
        let mut input = None;
        let kind = match FileType::from_raw_mode(stat.st_mode) {
            FileType::RegularFile if is_read_only => {
                input = Some(Input {
                    file: thread.copy_descriptor(number).ok()?.into(),
                    found: found.clone(),
                    offset,
                    was_read: false,
                });
                Kind::File
            }
            FileType::RegularFile => Kind::File,
            FileType::Fifo => Kind::Pipe,
            FileType::Socket => Kind::Socket,
            _ if found.is_void() => Kind::Void(stat.st_rdev),
            FileType::CharacterDevice => {
                let size = thread
                    .copy_descriptor(number)
                    .and_then(rustix::termios::tcgetwinsize);
                size.map_or(Kind::Other, |size| Kind::Terminal(size.ws_row, size.ws_col))
            }
            _ => Kind::Other,
        };
        Some(Self {
            number,
            inode: found.inode,
            kind,
            flags,
            // A terminal is open for writing on standard input too, which nobody uses.
            sink: (!is_read_only && number != 0).then_some(number),
            input,
        })
    }

    /// Writes are told apart by their file alone, so all descriptors for one must act alike.
    fn join(&mut self, thread: Thread, earlier: &mut [Stream]) {
        for other in earlier.iter_mut().filter(|other| other.inode == self.inode) {
            let both_append = self.flags & other.flags & libc::O_APPEND != 0;
            let both_read = self.input.is_some() && other.input.is_some();
            let acts_alike =
                || both_append || both_read || thread.are_copies(self.number, other.number);
            if other.kind == Kind::Other || self.kind == Kind::File && !acts_alike() {
                (self.kind, other.kind) = (Kind::Other, Kind::Other);
            }
            self.sink = self.sink.and(other.sink.or(self.sink));
        }
    }

    /// Whether it only brings input, of a kind that matters only to a command that asks.
    ///
    /// `make -j` gives its own standard input to one job at a time, and an empty pipe to the others.
    pub fn is_inlet(&self) -> bool {
        self.sink.is_none() && matches!(self.kind, Kind::Void(_) | Kind::Pipe | Kind::Terminal(..))
    }

    /// Whether a write is sure to be taken whole, unless a signal says otherwise.
    pub fn takes_writes(&self) -> bool {
        self.sink.is_some() && self.kind != Kind::Other && self.flags & libc::O_NONBLOCK == 0
    }
}

impl Input {
    /// Where the command has left off.
    pub fn position(&self) -> io::Result<u64> {
        (&self.file).stream_position()
    }

    pub fn seek(&self, offset: u64) -> io::Result<u64> {
        (&self.file).seek(SeekFrom::Start(offset))
    }

    pub fn is_unchanged(&self) -> bool {
        rustix::fs::fstat(&self.file).is_ok_and(|stat| Found::of(b"", &stat) == self.found)
    }
}

/// What a command can tell of its descriptors without using them, as settings.
pub(super) fn settings(streams: &[Stream]) -> [(String, Digest); 2] {
    let describe = |stream: &Stream| {
        let flags = stream.flags & (libc::O_ACCMODE | libc::O_APPEND);
        (
            stream.number,
            (!stream.is_inlet()).then_some((stream.kind, flags, stream.sink)),
        )
    };
    let all = Vec::from_iter(streams.iter().map(describe));
    let kinds = Vec::from_iter(streams.iter().map(|stream| stream.kind));
    [
        ("the kind of a descriptor", sealed::encode(&all)),
        (INLETS, sealed::encode(&kinds)),
    ]
    .map(|(name, value)| (name.to_owned(), Digest::of(&value)))
}

/// The file that a descriptor of a thread's has open, with its path if it is a regular one.
pub(super) fn target(thread: Thread, descriptor: i32, with_path: bool) -> Option<Found> {
    let mut found = Found::of(b"", &thread.descriptor_status(descriptor).ok()?);
    if with_path && found.is_file() {
        let name = thread.descriptor_name(descriptor).ok()?;
        found.path = super::disk::as_bytes(&name).into();
    }
    Some(found)
}

impl Transcript {
    pub fn push(&mut self, sink: i32, bytes: &[u8]) {
        match self.0.last_mut() {
            Some((last, text)) if *last == sink => text.extend_from_slice(bytes),
            _ => self.0.push((sink, bytes.into())),
        }
    }

    /// Our copies of the descriptors that it is for, if each can take its part without waiting.
    ///
    /// The reader of a pipe may itself be waiting, in `vfork`, for the command to start.
    pub fn outlets(&self, thread: Thread, streams: &[Stream]) -> Option<Vec<(i32, OwnedFd)>> {
        let mut outlets: Vec<(i32, OwnedFd)> = Vec::new();
        for &(sink, _) in &self.0 {
            if outlets.iter().any(|outlet| outlet.0 == sink) {
                continue;
            }
            let stream = streams.iter().find(|stream| stream.number == sink)?;
            let parts = self.0.iter().filter(|part| part.0 == sink);
            let length = parts.map(|part| part.1.len()).sum();
            let copy = thread.copy_descriptor(sink).ok()?;
            if !has_room(&copy, stream.kind, length) {
                return None;
            }
            outlets.push((sink, copy));
        }
        Some(outlets)
    }
}

fn has_room(outlet: &OwnedFd, kind: Kind, length: usize) -> bool {
    let mut polled = [PollFd::new(outlet, PollFlags::OUT)];
    let _ = rustix::event::poll(&mut polled, Some(&Timespec::default()));
    match kind {
        // Only the tool knows what it does when nobody listens.
        _ if polled[0]
            .revents()
            .intersects(PollFlags::ERR | PollFlags::HUP) =>
        {
            false
        }
        Kind::Pipe => {
            let waiting = rustix::io::ioctl_fionread(outlet).unwrap_or_default() as usize;
            let needed = waiting + length + PIPE_SLACK;
            rustix::pipe::fcntl_getpipe_size(outlet).is_ok_and(|size| size >= needed)
                || rustix::pipe::fcntl_setpipe_size(outlet, needed).is_ok()
        }
        Kind::Socket => length <= 16 << 10,
        _ => true,
    }
}

/// Waits if the descriptor is one that does not.
pub(super) fn write_all(outlet: impl AsFd, mut bytes: &[u8]) -> Result<(), Errno> {
    while !bytes.is_empty() {
        match rustix::io::write(&outlet, bytes) {
            Ok(count) => bytes = &bytes[count..],
            Err(Errno::INTR) => {}
            Err(Errno::AGAIN) => {
                let _ = rustix::event::poll(&mut [PollFd::new(&outlet, PollFlags::OUT)], None);
            }
            Err(errno) => return Err(errno),
        }
    }
    Ok(())
}

/// The path by which we can open what a thread has open.
pub(super) fn path_of(thread: Thread, descriptor: i32) -> std::path::PathBuf {
    as_path(thread.descriptor(descriptor).as_bytes()).into()
}
