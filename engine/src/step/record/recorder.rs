//! Fills a [`Log`] while a tool runs. It looks at the file system, and decides nothing.
//!
//! Each path is resolved here as the kernel is about to resolve it, part by part. The tool waits
//! meanwhile, so all that can be left until later is.

use std::fs;
use std::os::unix::ffi::OsStringExt;
use std::path::{Path, PathBuf};

use bstr::{BString, ByteSlice};
use foldhash::HashMap;
use rustix::fs::{FileType, Stat};
use rustix::io::Errno;

use super::log::{Call, Event, Log, MOST_LINKS, Operation, Process, ProcessId, State, parts};
use super::misses::{Misses, steps_back};
use crate::observe::{Escape, PathCall};
use crate::step::Refusal;
use crate::step::check::{default_acl, is_null_device, listing_digest};
use crate::step::loader::{self, Format};
use crate::step::metadata::Metadata;
use crate::step::trace::{as_bytes, as_path};
use crate::store::{Digests, Stamp};

/// The kernel's limit on scripts that interpret scripts.
const MOST_INTERPRETERS: usize = 5;
/// A disk with less room than this may have made a tool fail.
const LOW_SPACE: u64 = 32 << 20;

pub(crate) struct Recorder<'a> {
    log: Log,
    digests: Digests<'a>,
    /// By physical path.
    seen: HashMap<BString, Seen>,
    /// The physical paths that some call may have changed, in order.
    touched: Vec<PathBuf>,
    /// By the kernel's number for a thread.
    processes: HashMap<u32, ProcessId>,
    misses: Misses,
}

struct Seen {
    state: State,
    is_stamped: bool,
    was_read: bool,
    is_held: bool,
    is_touched: bool,
}

impl<'a> Recorder<'a> {
    /// For a tool that starts in `directory`, a physical path.
    pub fn new(directory: &Path, digests: Digests<'a>) -> Self {
        let mut recorder = Self {
            log: Log {
                directory: directory.to_owned(),
                ..Log::default()
            },
            digests,
            seen: HashMap::default(),
            touched: Vec::new(),
            processes: HashMap::default(),
            misses: Misses::default(),
        };
        recorder.survey(directory, true);
        recorder
    }

    pub fn log(&self) -> &Log {
        &self.log
    }

    /// Logs what is on the way to a path, and gives its physical form if the way is open.
    pub fn survey(&mut self, path: &Path, follow: bool) -> Option<PathBuf> {
        let mut pending = parts(as_bytes(path));
        let mut at = match path.is_absolute() {
            true => PathBuf::from("/"),
            false => self.log.directory.clone(),
        };
        let mut links = 0;
        loop {
            match self.state_of(&at) {
                State::Link(target, _) if (follow || !pending.is_empty()) && links < MOST_LINKS => {
                    links += 1;
                    pending.extend(parts(target));
                    if target.starts_with(b"/") {
                        at = "/".into();
                    } else {
                        at.pop();
                    }
                }
                State::Folder(_) if !pending.is_empty() => {
                    match &pending.pop().unwrap_or_default()[..] {
                        b"." => {}
                        b".." => drop(at.pop()),
                        name => at.push(as_path(name)),
                    }
                }
                _ => return pending.iter().all(|part| part == ".").then_some(at),
            }
        }
    }

    pub fn path(&mut self, call: PathCall<'_>) {
        if !call.path.as_os_str().is_empty() {
            let process = self.process_of(call.pid);
            let started = self.call(process, call.path, call.follow, call.access.into());
            self.processes.extend(started.map(|new| (call.pid, new)));
        }
    }

    /// Logs a file that the step's program is handed open, for reading.
    pub fn given_input(&mut self, path: &Path) {
        self.call(Some(ProcessId(0)), path, true, Operation::Read);
    }

    pub fn mapped_code(&mut self, pid: u32) {
        let process = self.process_of(pid);
        self.log.events.extend(process.map(Event::MappedCode));
    }

    pub fn asked_directory(&mut self) {
        self.log.events.push(Event::AskedDirectory);
    }

    pub fn escaped(&mut self, escape: Escape) {
        self.refuse(match escape {
            Escape::Socket => Refusal::Socket,
            Escape::StandardInput => Refusal::StandardInput,
            Escape::Killed => Refusal::Signal,
            Escape::Call(name) => Refusal::UnmodelledCall(name.to_owned()),
            _ => Refusal::Stated(escape.to_string()),
        });
    }

    pub fn refuse(&mut self, refusal: Refusal) {
        self.log.events.push(Event::Unmodelled(refusal));
    }

    /// Logs how the tool left what it may have changed.
    pub fn finish(mut self, succeeded: bool) -> (Log, Digests<'a>) {
        let mut folders: Vec<PathBuf> = Vec::new();
        for path in std::mem::take(&mut self.touched) {
            let remains = self.state_of(&path).metadata().is_some();
            folders.extend(
                path.parent()
                    .filter(|_| remains || !succeeded)
                    .map(Into::into),
            );
        }
        folders.sort_unstable();
        folders.dedup();
        for folder in folders {
            if !succeeded && is_nearly_full(&folder) {
                self.log.events.push(Event::DiskNearlyFull);
            }
            let acl = default_acl(&folder).map(|digest| Event::DefaultAcl { folder, digest });
            self.log.events.extend(acl);
        }
        self.log.events.extend(self.misses.into_event());
        (self.log, self.digests)
    }

    /// Logs one call, and gives the process that it starts, if any.
    fn call(
        &mut self,
        process: Option<ProcessId>,
        path: &Path,
        follow: bool,
        operation: Operation,
    ) -> Option<ProcessId> {
        let opener = process.filter(|_| operation == Operation::Read);
        if opener.is_some_and(|process| self.misses.are_many() && self.takes_as_miss(process, path))
        {
            return None;
        }
        let end = self.survey(path, follow);
        if opener.is_some()
            && end
                .as_ref()
                .is_none_or(|end| self.state_of(end) == &State::Absent)
        {
            self.misses.count();
        }
        let target = operation.target().and_then(|to| self.survey(to, false));
        if let Some(end) = &end {
            self.hold_contents(end, &operation);
        }
        if let Some(target) = &target {
            self.hold_contents(target, &Operation::Remove);
        }
        if operation.is_change() {
            end.iter().chain(&target).for_each(|path| self.touch(path));
        }
        let program = end.filter(|_| operation == Operation::Execute);
        // The call that starts the step's own program is taken to be that program's.
        let caller = process.unwrap_or(ProcessId(0));
        self.log.events.push(Event::Call(Call {
            process: caller,
            path: path.to_owned(),
            follow,
            operation,
        }));
        let is_runnable = |program: &PathBuf| {
            let seen = self.seen.get(as_bytes(program).as_bstr());
            seen.and_then(|seen| seen.state.file().map(Metadata::is_executable)) == Some(true)
        };
        match program.filter(is_runnable) {
            Some(program) => Some(self.start(process, path, program)),
            None if process.is_none() => Some(self.add_process(Process::default())),
            None => None,
        }
    }

    /// Notes a try to open a path among the misses, if it is bound to be one.
    fn takes_as_miss(&mut self, process: ProcessId, path: &Path) -> bool {
        let Some((folder, name)) =
            steps_back(path).find(|(folder, _)| self.log.directory.join(folder).exists())
        else {
            return false;
        };
        let physical = self.survey(folder, true);
        physical.is_some_and(|physical| {
            matches!(self.state_of(&physical), State::Folder(_))
                && examine(&physical.join(as_path(name))).0 == State::Absent
                && self.misses.take(process, folder, name)
        })
    }

    /// Logs a new program, and the interpreters and loader that the kernel opens for it.
    fn start(&mut self, parent: Option<ProcessId>, called: &Path, program: PathBuf) -> ProcessId {
        let mut format = loader::format_of(&program).unwrap_or(Format::Unknown);
        let process = self.add_process(Process {
            parent,
            called: called.to_owned(),
            program,
            is_native: matches!(format, Format::Native { .. }),
        });
        for _ in 0..=MOST_INTERPRETERS {
            let (Format::Native { loader: Some(path) } | Format::Script { interpreter: path }) =
                format
            else {
                break;
            };
            let end = self.survey(&path, true);
            end.iter()
                .for_each(|end| self.hold_contents(end, &Operation::Execute));
            let next = end.and_then(|end| loader::format_of(&end).ok());
            format = next.unwrap_or(Format::Unknown);
            self.log.events.push(Event::Call(Call {
                process,
                path,
                follow: true,
                operation: Operation::Execute,
            }));
        }
        process
    }

    fn add_process(&mut self, process: Process) -> ProcessId {
        self.log.processes.push(process);
        ProcessId(self.log.processes.len() - 1)
    }

    /// A thread that is new to us runs what its process or its parent does. There is none before
    /// the step's program has been started.
    fn process_of(&mut self, pid: u32) -> Option<ProcessId> {
        if self.log.processes.is_empty() {
            return None;
        }
        if let Some(&process) = self.processes.get(&pid) {
            return Some(process);
        }
        // The first number is that of whoever started the step's program, and the second its own.
        let inherited = match self.processes.len() {
            1 => Some(ProcessId(0)),
            _ => std::iter::successors(creator_of(pid), |&pid| creator_of(pid))
                .find_map(|pid| self.processes.get(&pid).copied()),
        };
        let process = inherited.unwrap_or_else(|| {
            self.add_process(Process {
                parent: Some(ProcessId(0)),
                ..Process::default()
            })
        });
        self.processes.insert(pid, process);
        Some(process)
    }

    /// What is there now. Only what a call may have changed is looked at twice.
    fn state_of(&mut self, path: &Path) -> &State {
        let name = as_bytes(path).as_bstr();
        if self.seen.get(name).is_none_or(|seen| seen.is_touched) {
            let (state, stat) = examine(path);
            let stamp = stat.and_then(|stat| Stamp::believed(path, &stat));
            let seen = self.seen.entry(name.to_owned()).or_insert(Seen {
                state: State::Absent,
                is_stamped: stamp.is_some(),
                was_read: false,
                is_held: false,
                is_touched: false,
            });
            seen.state.clone_from(&state);
            let path = path.to_owned();
            self.log.events.push(Event::Found { path, state, stamp });
        }
        &self.seen[name].state
    }

    fn touch(&mut self, path: &Path) {
        let Some(seen) = self.seen.get_mut(as_bytes(path).as_bstr()) else {
            return;
        };
        if !std::mem::replace(&mut seen.is_touched, true) {
            self.touched.push(path.to_owned());
        }
    }

    /// Takes the digest of what a call is to read or to destroy, unless it can be had afterwards.
    fn hold_contents(&mut self, path: &Path, operation: &Operation) {
        let Some(seen) = self.seen.get_mut(as_bytes(path).as_bstr()) else {
            return;
        };
        let reads = match operation {
            Operation::Read | Operation::Execute | Operation::Rename { .. } => true,
            Operation::Write(mode) => !mode.truncate && !mode.append && !mode.exclusive,
            _ => false,
        };
        seen.was_read |= reads;
        let digest = match seen.state {
            _ if seen.is_held || !seen.was_read => return,
            State::Folder(_) if *operation == Operation::Read => listing_digest(path).ok(),
            State::File(found) if operation.is_change() || !seen.is_stamped => {
                // What the tool wrote itself is no input.
                let stat = rustix::fs::stat(path).ok().filter(|_| !seen.is_touched);
                stat.filter(|stat| Metadata::of(stat) == found)
                    .and_then(|stat| self.digests.of(path, &stat).ok())
            }
            _ => return,
        };
        seen.is_held = true;
        let path = path.to_owned();
        let held = digest.map(|digest| Event::Held { path, digest });
        self.log.events.extend(held);
    }
}

/// What is at a physical path, and the `stat` of a file or a folder.
pub(super) fn examine(path: &Path) -> (State, Option<Stat>) {
    if is_process_folder(path) {
        return (State::OfProcess, None);
    }
    let stat = match rustix::fs::lstat(path) {
        Ok(stat) => stat,
        Err(Errno::NOENT) => return (State::Absent, None),
        Err(_) => return (State::Hidden, None),
    };
    let metadata = Metadata::of(&stat);
    let link = |text: PathBuf| State::Link(text.into_os_string().into_vec().into(), metadata);
    match FileType::from_raw_mode(stat.st_mode) {
        FileType::Directory => (State::Folder(metadata), Some(stat)),
        FileType::RegularFile => (State::File(metadata), Some(stat)),
        FileType::Symlink => (fs::read_link(path).map_or(State::Hidden, link), None),
        _ if is_null_device(&stat) => (State::NullDevice, None),
        _ => (State::Special, None),
    }
}

fn is_process_folder(path: &Path) -> bool {
    let name = as_bytes(path).strip_prefix(b"/proc/");
    name.is_some_and(|name| {
        matches!(name, b"self" | b"thread-self") || name.iter().all(u8::is_ascii_digit)
    })
}

/// A thread's process, or a process's parent.
fn creator_of(thread: u32) -> Option<u32> {
    let status = fs::read(format!("/proc/{thread}/status")).ok()?;
    let field = |name: &[u8]| {
        let value = status.lines().find_map(|line| line.strip_prefix(name))?;
        value.trim_ascii().to_str().ok()?.parse().ok()
    };
    let process = field(b"Tgid:").filter(|&process| process != thread);
    process.or_else(|| field(b"PPid:"))
}

fn is_nearly_full(folder: &Path) -> bool {
    rustix::fs::statvfs(folder).is_ok_and(|disk| {
        let no_inodes = disk.f_files > 0 && disk.f_favail < 16;
        no_inodes || disk.f_bavail.saturating_mul(disk.f_frsize) < LOW_SPACE
    })
}
