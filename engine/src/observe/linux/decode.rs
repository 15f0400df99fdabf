//! Turns a stopped system call into reports for the [`Watcher`].

use std::collections::HashMap;
use std::ffi::OsStr;
use std::io::ErrorKind;
use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};

use rustix::io::Errno;
use rustix::process::Pid;

use super::calls::{Argument, Flags, Follow, Meaning, Operand, Row, at};
use super::process::{self, Thread};
use super::session::Call;
use super::{Access, Escape, Launch, PathCall, Watcher, WriteMode};

/// Why a call gives no report of a path.
enum Unreported {
    /// The kernel will refuse it, whatever the files are.
    Invalid,
    Escaped(Escape),
}

type Decoded<T = ()> = Result<T, Unreported>;

fn unmodelled<T>(what: &'static str) -> Decoded<T> {
    Err(Unreported::Escaped(Escape::Call(what)))
}

impl From<Errno> for Unreported {
    fn from(errno: Errno) -> Self {
        match errno {
            Errno::FAULT | Errno::NAMETOOLONG => Self::Invalid,
            _ => Self::Escaped(Escape::Call(
                "one from a process whose memory we may not read",
            )),
        }
    }
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Life {
    Running,
    Exited,
}

/// What must be remembered between the calls of one tool.
pub(super) struct Decoder<'a> {
    directory: &'a Path,
    inherits_input: bool,
    /// Until some process changes directory, none needs to be asked where it is.
    has_moved: bool,
    processes: HashMap<u32, Life>,
}

impl<'a> Decoder<'a> {
    pub fn new(launch: &Launch<'a>, tool: Pid) -> Self {
        Self {
            directory: launch.directory,
            inherits_input: launch.stdin.is_none(),
            has_moved: false,
            processes: HashMap::from([(tool.as_raw_pid() as u32, Life::Running)]),
        }
    }

    fn is_of_one_tool(&self) -> bool {
        !self.processes.is_empty()
    }

    /// Whether every process that was seen has called `exit`.
    pub fn all_exited(&self) -> bool {
        self.processes.values().all(|&life| life == Life::Exited)
    }

    pub fn decode(&mut self, call: &Call, watcher: &mut dyn Watcher) {
        if !call.is_native() {
            return watcher.escaped(Escape::Call("one of another architecture"));
        }
        let Some(row) = call.row() else {
            return watcher.escaped(Escape::Call("one with an unknown number"));
        };
        let thread = Thread(call.thread);
        self.track(thread, row.meaning);
        let mut stopped = Stopped {
            decoder: self,
            thread,
            arguments: call.arguments,
            watcher,
        };
        if let Err(Unreported::Escaped(escape)) = stopped.report(row) {
            watcher.escaped(escape);
        }
        self.has_moved |= matches!(row.meaning, Meaning::ChangeDirectory(_));
    }

    fn track(&mut self, thread: Thread, meaning: Meaning) {
        let is_leader = self.processes.contains_key(&thread.0) || thread.is_leader();
        let exited = match meaning {
            Meaning::ExitProcess | Meaning::ExitThread if is_leader => Some(thread.0),
            Meaning::ExitProcess => thread.process(),
            _ => None,
        };
        if let Some(process) = exited {
            self.processes.insert(process, Life::Exited);
        } else if is_leader {
            self.processes.entry(thread.0).or_insert(Life::Running);
        }
    }
}

/// Reports the paths in a call of a whole build, whose processes have no one directory.
pub(super) fn with_absolute_paths(call: &Call, row: &Row, watcher: &mut dyn Watcher) {
    let mut stopped = Stopped {
        decoder: &Decoder {
            directory: Path::new(""),
            inherits_input: false,
            has_moved: true,
            processes: HashMap::new(),
        },
        thread: Thread(call.thread),
        arguments: call.arguments,
        watcher,
    };
    if let Err(Unreported::Escaped(escape)) = stopped.report(row) {
        watcher.escaped(escape);
    }
}

/// One call, while its thread waits.
struct Stopped<'a> {
    decoder: &'a Decoder<'a>,
    thread: Thread,
    arguments: [u64; 6],
    watcher: &'a mut dyn Watcher,
}

impl Stopped<'_> {
    fn report(&mut self, row: &Row) -> Decoded {
        match row.meaning {
            Meaning::Path(operand, follow, access) => self.path(operand, follow, access),
            Meaning::Open(operand, flags) => self.open(operand, flags),
            Meaning::Stat { flags } => self.path(at(0), Follow::Unless(flags), Access::Stat),
            Meaning::MakeDirectory(operand) => {
                let access = Access::MakeDirectory(self.permissions(operand.path + 1));
                self.path(operand, Follow::Never, access)
            }
            Meaning::Truncate => {
                let mode = WriteMode {
                    truncate: self.arguments[1] == 0,
                    ..WriteMode::default()
                };
                let operand = Operand {
                    directory: None,
                    path: 0,
                };
                self.path(operand, Follow::Always, Access::Write(mode))
            }
            Meaning::SetTimes(follow) => self.set_times(follow),
            Meaning::Rename(from, to, flags) => self.rename(from, to, self.flags(flags)),
            Meaning::Link(from, to, flags) => self.link(from, to, self.flags(flags)),
            Meaning::Descriptor(Access::ChangeMode) if self.thread.is_writing(self.int(0)) => {
                // A file with no name is no output.
                self.descriptor(self.int(0), Access::ChangeMode).or(Ok(()))
            }
            Meaning::Descriptor(access) => self.descriptor(self.int(0), access),
            Meaning::AskDirectory => {
                self.watcher.asked_directory();
                Ok(())
            }
            Meaning::ChangeDirectory(Some(operand)) => {
                self.path(operand, Follow::Always, Access::Probe)
            }
            Meaning::Transfer { from, to } => from
                .into_iter()
                .chain(to)
                .try_for_each(|argument| self.uses(argument)),
            Meaning::Duplicate | Meaning::Control | Meaning::Seek => self.uses(0),
            Meaning::DeviceControl => self.uses(0).and_then(|()| self.uses(2)),
            Meaning::Map => self.map(),
            Meaning::Connect => self.connect(),
            Meaning::SendTo | Meaning::Socket => Err(Unreported::Escaped(Escape::Socket)),
            Meaning::Unmodelled => unmodelled(row.name),
            Meaning::ChangeDirectory(None) | Meaning::ExitThread | Meaning::ExitProcess => Ok(()),
        }
    }

    fn path(&mut self, operand: Operand, follow: Follow, access: Access<'_>) -> Decoded {
        let (follow, flags) = match follow {
            Follow::Always => (true, 0),
            Follow::Never => (false, 0),
            Follow::Unless(flags) => (
                self.int(flags) & libc::AT_SYMLINK_NOFOLLOW == 0,
                self.int(flags),
            ),
        };
        match self.resolve(operand) {
            Err(Unreported::Invalid) if flags & libc::AT_EMPTY_PATH != 0 => {
                self.descriptor(self.start_of(operand), access)
            }
            path => self.tell(&path?, follow, access),
        }
    }

    fn descriptor(&mut self, descriptor: i32, access: Access<'_>) -> Decoded {
        let path = self.locate(descriptor, Path::new(""))?;
        self.tell(&path, true, access)
    }

    fn open(&mut self, operand: Operand, flags: Flags) -> Decoded {
        let (flags, permissions) = match flags {
            Flags::Word(argument) => (self.int(argument), self.permissions(argument + 1)),
            Flags::Create => (
                libc::O_CREAT | libc::O_WRONLY | libc::O_TRUNC,
                self.permissions(1),
            ),
            Flags::How(argument) => self.open_how(self.arguments[argument])?,
        };
        let has = |flag| flags & flag == flag;
        let mode = WriteMode {
            create: has(libc::O_CREAT),
            exclusive: has(libc::O_CREAT | libc::O_EXCL),
            truncate: has(libc::O_TRUNC),
            append: has(libc::O_APPEND),
            nonblocking: has(libc::O_NONBLOCK),
            permissions,
        };
        // A file made by `O_TMPFILE` has no name, and only `linkat` could give it one.
        let access = if has(libc::O_PATH) || has(libc::O_TMPFILE) {
            Access::Probe
        } else if flags & libc::O_ACCMODE != libc::O_RDONLY || mode.create || mode.truncate {
            Access::Write(mode)
        } else {
            Access::Read
        };
        let follow = !has(libc::O_NOFOLLOW) && (has(libc::O_PATH) || !mode.exclusive);
        self.tell(&self.resolve(operand)?, follow, access)
    }

    /// The flags and mode in a `struct open_how`, if it leaves the path its usual meaning.
    fn open_how(&self, address: u64) -> Decoded<(i32, u32)> {
        let mut how = [[0; 8]; 3];
        self.thread.read(address, how.as_flattened_mut())?;
        let [flags, mode, resolve] = how.map(u64::from_ne_bytes);
        match resolve & !libc::RESOLVE_NO_MAGICLINKS {
            0 => Ok((flags as i32, mode as u32)),
            _ => unmodelled("openat2 with resolve flags"),
        }
    }

    fn set_times(&mut self, follow: Follow) -> Decoded {
        let [_, path, times, ..] = self.arguments;
        match (path, times) {
            // Touching a file that it writes gives it the time that a replay would.
            (0, 0) if self.decoder.is_of_one_tool() && self.thread.is_writing(self.int(0)) => {
                Ok(())
            }
            (0, _) => self.descriptor(self.int(0), Access::ChangeMetadata),
            _ => self.path(at(0), follow, Access::ChangeMetadata),
        }
    }

    fn rename(&mut self, from: Operand, to: Operand, flags: i32) -> Decoded {
        let (from, to) = (self.resolve(from)?, self.resolve(to)?);
        match flags as u32 {
            0 => {}
            libc::RENAME_NOREPLACE => {
                self.tell(&to, false, Access::Probe)?;
                if self.decoder.directory.join(&to).symlink_metadata().is_ok() {
                    return self.tell(&from, false, Access::Probe);
                }
            }
            _ => return unmodelled("renameat2 with an exchange or whiteout"),
        }
        self.tell(&from, false, Access::Rename { to: &to })
    }

    fn link(&mut self, from: Operand, to: Operand, flags: i32) -> Decoded {
        if flags & libc::AT_EMPTY_PATH != 0 {
            return unmodelled("linkat of a descriptor");
        }
        let (from, to) = (self.resolve(from)?, self.resolve(to)?);
        if from.starts_with("/proc") || from.starts_with("/dev/fd") {
            return unmodelled("linkat of a descriptor");
        }
        self.tell(
            &from,
            flags & libc::AT_SYMLINK_FOLLOW != 0,
            Access::HardLink { to: &to },
        )
    }

    fn map(&mut self) -> Decoded {
        if self.int(2) & libc::PROT_EXEC != 0 {
            self.watcher.mapped_code(self.thread.0);
        }
        self.uses(4)
    }

    /// A descriptor of the caller's leads past the capture, so a replay would leave its use out.
    /// One that the tool itself opened is harmless, whatever its number.
    fn uses(&self, argument: Argument) -> Decoded {
        let descriptor = self.int(argument);
        let is_copy_of = |&ours: &i32| descriptor >= 0 && self.thread.shares(descriptor, ours);
        let is_inherited = process::inherited_descriptors().iter().any(is_copy_of);
        if descriptor == 0 && (is_inherited || self.decoder.inherits_input && is_copy_of(&0)) {
            Err(Unreported::Escaped(Escape::StandardInput))
        } else if is_inherited {
            unmodelled("one on a descriptor of the caller's")
        } else {
            Ok(())
        }
    }

    /// Connecting to an absent path, as glibc does in search of nscd, only shows that it is absent.
    fn connect(&mut self) -> Decoded {
        let mut buffer = [0; size_of::<libc::sockaddr_un>()];
        let length = buffer.len().min(self.int(2) as usize);
        self.thread.read(self.arguments[1], &mut buffer[..length])?;
        let [family_0, family_1, name @ ..] = &buffer;
        let name = name.split(|&byte| byte == 0).next().unwrap_or_default();
        if i32::from(u16::from_ne_bytes([*family_0, *family_1])) == libc::AF_UNIX
            && !name.is_empty()
        {
            let path = self.locate(libc::AT_FDCWD, Path::new(OsStr::from_bytes(name)))?;
            if matches!(self.decoder.directory.join(&path).try_exists(), Ok(false)) {
                return self.tell(&path, true, Access::Probe);
            }
        }
        Err(Unreported::Escaped(Escape::Socket))
    }

    fn tell(&mut self, path: &Path, follow: bool, access: Access<'_>) -> Decoded {
        self.watcher.path(PathCall {
            pid: self.thread.0,
            path,
            follow,
            access,
        });
        Ok(())
    }

    /// The path that an operand names, spelt as [`PathCall::path`] is.
    fn resolve(&self, operand: Operand) -> Decoded<PathBuf> {
        let path = self.thread.read_path(self.arguments[operand.path])?;
        let start = self.start_of(operand);
        if path.as_os_str().is_empty() {
            Err(Unreported::Invalid)
        } else if path.is_absolute() || (start == libc::AT_FDCWD && !self.decoder.has_moved) {
            Ok(path)
        } else {
            self.locate(start, &path)
        }
    }

    /// Spells `path` as seen from a descriptor. An empty path is the descriptor's own file.
    fn locate(&self, start: i32, path: &Path) -> Decoded<PathBuf> {
        if path.is_absolute() {
            return Ok(path.into());
        }
        let base = match start {
            libc::AT_FDCWD => self.thread.directory(),
            descriptor => self.thread.descriptor_name(descriptor),
        };
        let base = match base {
            Ok(base)
                if base.is_absolute() && !base.as_os_str().as_bytes().ends_with(b" (deleted)") =>
            {
                base
            }
            Err(error) if error.kind() == ErrorKind::NotFound => return Err(Unreported::Invalid),
            _ => return unmodelled("one on a descriptor that has no path"),
        };
        Ok(if path.as_os_str().is_empty() {
            base
        } else if start == libc::AT_FDCWD && base == self.decoder.directory {
            path.into()
        } else {
            base.join(path)
        })
    }

    fn start_of(&self, operand: Operand) -> i32 {
        operand
            .directory
            .map_or(libc::AT_FDCWD, |argument| self.int(argument))
    }

    fn flags(&self, argument: Option<Argument>) -> i32 {
        argument.map_or(0, |argument| self.int(argument))
    }

    fn permissions(&self, argument: Argument) -> u32 {
        self.arguments[argument] as u32 & 0o7777
    }

    /// An argument of C's type `int`, of which the kernel ignores the upper half.
    fn int(&self, argument: Argument) -> i32 {
        self.arguments[argument] as i32
    }
}
