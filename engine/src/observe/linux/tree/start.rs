//! Starts a build's first process, under the filter and traced.
//!
//! The new process is a fork of ours, so until its `execve` it makes nothing but system calls.
#![allow(unsafe_code)]

use std::ffi::{CString, OsString, c_long};
use std::hash::{BuildHasher, RandomState};
use std::io;
use std::os::fd::{AsFd, AsRawFd, BorrowedFd, OwnedFd, RawFd};
use std::os::unix::ffi::OsStrExt;

use rustix::io::{Errno, retry_on_intr};
use rustix::net::RecvFlags;
use rustix::process::{Pid, Signal, WaitOptions};

use super::{Tree, request};
use crate::observe::linux::calls::Architecture;
use crate::observe::linux::filter::Filter;
use crate::observe::linux::launch::{self, StartError, StringArray};
use crate::observe::linux::tracer::{self, Stopping};
use crate::observe::linux::{Failure, Method, detached, listener, ptrace, session};
use crate::signals;

/// The signal that rings the bell.
pub(super) const RING: Signal = Signal::URG;

const MESSAGE_BYTES: usize = 16;

pub(super) struct Command {
    program: CString,
    arguments: StringArray,
    environment: StringArray,
}

// SAFETY: the arrays point only into strings that they own.
unsafe impl Send for Command {}

impl Command {
    pub fn new(words: &[OsString], variables: &[(OsString, OsString)]) -> io::Result<Self> {
        let program = words.first().ok_or(io::ErrorKind::NotFound)?;
        Ok(Self {
            program: CString::new(program.as_bytes())?,
            arguments: StringArray::new(words.iter().map(|word| word.as_bytes()))?,
            environment: StringArray::new(launch::environment(variables))?,
        })
    }
}

pub(super) struct Root {
    pub pid: Pid,
    /// Carries the reason why the program could not be started.
    channel: OwnedFd,
}

impl Root {
    /// For a process that has ended.
    pub fn check_started(&self) -> io::Result<()> {
        match receive(self.channel.as_fd(), RecvFlags::DONTWAIT) {
            Some(Err(StartError::Start(errno))) => Err(io::Error::from_raw_os_error(errno)),
            _ => Ok(()),
        }
    }
}

/// Starts the command under the first of the methods that works. This thread becomes its tracer.
pub(super) fn under_first(
    methods: &[Method],
    command: &Command,
    tree: &Tree,
    blocked: &signals::Blocked,
) -> Result<Root, Failure> {
    let mut reasons = Vec::new();
    for method in methods {
        let (name, listens) = match method {
            Method::Seccomp(_) if listener::is_supported() => ("seccomp", true),
            // Elsewhere, a tracer cannot change a call through the general registers.
            Method::Ptrace(Stopping::Best) if cfg!(target_arch = "x86_64") => ("ptrace", false),
            _ => continue,
        };
        match start(command, listens, tree, blocked) {
            Ok(root) => return Ok(root),
            Err(error) => reasons.push(error.into_failure(name).to_string()),
        }
    }
    if reasons.is_empty() {
        reasons.push("it needs a seccomp filter".into());
    }
    Err(Failure::Unavailable(reasons.join("; ")))
}

fn start(
    command: &Command,
    listens: bool,
    tree: &Tree,
    blocked: &signals::Blocked,
) -> Result<Root, StartError> {
    let filter = Filter {
        architecture: Architecture::NATIVE.ok_or(StartError::refused(Errno::NOSYS))?,
        waive_readlink: false,
        inherited: &[],
        password: RandomState::new().hash_one(std::process::id()),
    };
    let action = match listens {
        true => libc::SECCOMP_RET_USER_NOTIF,
        false => libc::SECCOMP_RET_TRACE,
    };
    let program = filter.compile_for_tree(request::further_numbers(), action);
    let (channel, theirs) = session::channel().map_err(StartError::refused)?;
    let child = Child {
        command,
        filter,
        program: &program,
        listens,
        channel: theirs.as_fd(),
        blocked,
    };
    let pid = detached::fork(|| child.run()).map_err(StartError::refused)?;
    drop(theirs);
    let root = Root { pid, channel };
    take_charge(&root, listens, tree).inspect_err(|_| {
        let _ = rustix::process::kill_process(pid, Signal::KILL);
        let _ = retry_on_intr(|| rustix::process::waitpid(Some(pid), WaitOptions::empty()));
    })?;
    Ok(root)
}

fn take_charge(root: &Root, listens: bool, tree: &Tree) -> Result<(), StartError> {
    let channel = root.channel.as_fd();
    receive(channel, RecvFlags::empty()).unwrap_or(Err(StartError::refused(Errno::PIPE)))?;
    let listener = listens.then(|| listener::receive_descriptor(channel, RecvFlags::empty()));
    let listener = listener.transpose().map_err(StartError::refused)?;
    let options = match listens {
        true => 0,
        false => libc::PTRACE_O_TRACESECCOMP | libc::PTRACE_O_EXITKILL,
    };
    let options = options | ptrace::FOLLOW_CHILDREN | libc::PTRACE_O_TRACEEXEC;
    ptrace::seize(root.pid.as_raw_pid(), options).map_err(StartError::refused)?;
    match listener {
        Some(listener) => {
            let _ = listener::wake_synchronously(listener.as_fd());
            let _ = tree.listener.set(listener);
        }
        None => _ = tree.bell.set(start_bell().map_err(StartError::refused)?),
    }
    tree.supervisor.started(root.pid.as_raw_pid() as u32);
    let sent = rustix::io::write(channel, &[0]);
    sent.map(drop).map_err(StartError::refused)
}

/// A tracer sleeps in `waitpid`, which only a tracee can end without a race.
fn start_bell() -> Result<Pid, Errno> {
    let bell = detached::fork(|| {
        let _ = rustix::process::set_parent_process_death_signal(Some(Signal::KILL));
        detached::leave_session();
        detached::close_all_but(&mut []);
        loop {
            // SAFETY: a set of zeros is empty, and outlives the call.
            unsafe { libc::sigsuspend(&std::mem::zeroed()) };
        }
    })?;
    ptrace::seize(bell.as_raw_pid(), libc::PTRACE_O_EXITKILL)?;
    Ok(bell)
}

fn receive(channel: BorrowedFd<'_>, flags: RecvFlags) -> Option<Result<(), StartError>> {
    let mut buffer = [0; MESSAGE_BYTES];
    let (length, _) = retry_on_intr(|| rustix::net::recv(channel, &mut buffer, flags)).ok()?;
    postcard::from_bytes(&buffer[..length]).ok()
}

/// What the new process works from.
struct Child<'a> {
    command: &'a Command,
    filter: Filter,
    program: &'a [libc::sock_filter],
    listens: bool,
    channel: BorrowedFd<'a>,
    blocked: &'a signals::Blocked,
}

impl Child<'_> {
    fn run(&self) {
        let installed = self.install();
        self.send(installed.map(drop));
        if let Ok(listener) = installed
            && self.hand_over(listener).is_ok()
        {
            self.blocked.release_in_child();
            let Command {
                program,
                arguments,
                environment,
            } = self.command;
            // SAFETY: a string and two null-terminated arrays of strings, which outlive the call.
            let result = launch::checked(unsafe {
                libc::execvpe(program.as_ptr(), arguments.as_ptr(), environment.as_ptr())
            });
            let errno = result.err().unwrap_or(Errno::NOEXEC);
            self.send(Err(StartError::Start(errno.raw_os_error())));
        }
        // SAFETY: the call takes no pointer.
        let _ = unsafe { self.call_unseen(libc::SYS_exit_group, [127, 0, 0]) };
    }

    fn install(&self) -> Result<c_long, StartError> {
        let install = || match self.listens {
            true => listener::install(self.program),
            false => launch::install(self.program, 0),
        };
        // Root needs to give up nothing, so set-user-id programs work in its builds.
        let installed = match install() {
            Err(Errno::ACCESS) => rustix::thread::set_no_new_privs(true).and_then(|()| install()),
            installed => installed,
        };
        let installed = installed.map_err(StartError::refused)?;
        if !self.listens {
            tracer::check_calls_are_seen(self.filter)?;
        }
        Ok(installed)
    }

    /// Passes on the listener, if there is one, and waits to be traced.
    fn hand_over(&self, listener: c_long) -> Result<(), Errno> {
        if self.listens {
            listener::send_descriptor(self.channel, listener as RawFd, self.filter.password)?;
        }
        let mut byte = 0u8;
        let arguments = [self.channel.as_raw_fd() as usize, &raw mut byte as usize, 1];
        // SAFETY: the call writes one byte.
        match unsafe { self.call_unseen(libc::SYS_read, arguments) }? {
            0 => Err(Errno::PIPE),
            _ => Ok(()),
        }
    }

    fn send(&self, message: Result<(), StartError>) {
        let mut buffer = [0; MESSAGE_BYTES];
        if let Ok(bytes) = postcard::to_slice(&message, &mut buffer) {
            let channel = self.channel.as_raw_fd() as usize;
            let arguments = [channel, bytes.as_ptr() as usize, bytes.len()];
            // SAFETY: the call reads the message.
            let _ = unsafe { self.call_unseen(libc::SYS_write, arguments) };
        }
    }

    /// # Safety
    /// The arguments must be valid for the call.
    unsafe fn call_unseen(&self, number: c_long, arguments: [usize; 3]) -> Result<c_long, Errno> {
        // SAFETY: passed on to the caller.
        unsafe { launch::call_unseen(self.filter.password, number, arguments) }
    }
}
