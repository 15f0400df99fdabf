//! The ptrace requests that the observers share. None of them allocates.
#![allow(unsafe_code)]

use std::ffi::{c_int, c_long};
use std::mem;

use rustix::io::{Errno, retry_on_intr};

use super::launch::checked;
use super::session::Call;

/// The options that make every new thread and process a tracee too.
pub(super) const FOLLOW_CHILDREN: c_int =
    libc::PTRACE_O_TRACEFORK | libc::PTRACE_O_TRACEVFORK | libc::PTRACE_O_TRACECLONE;

/// Of Linux 5.3.
const PTRACE_GET_SYSCALL_INFO: c_long = 0x420e;

/// What `PTRACE_O_TRACESYSGOOD` gives in place of a signal.
const CALL_BOUNDARY: c_int = libc::SIGTRAP | 0x80;

/// Why a seized thread has stopped.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Stop {
    /// This signal is about to be delivered.
    Signal(c_int),
    /// Job control has stopped its process.
    Group,
    /// The filter has stopped a call.
    Call,
    /// `PTRACE_SYSCALL` has stopped it, before a call or after one.
    CallBoundary,
    /// It has started a thread or a process.
    Spawned,
    /// Its `execve` has succeeded.
    Executed,
    /// It is new, was continued, or was interrupted by us.
    Other,
}

impl Stop {
    /// Reads the status that `waitpid` gave for a stopped thread.
    pub fn of(status: c_int) -> Self {
        match (status >> 16, libc::WSTOPSIG(status)) {
            (0, CALL_BOUNDARY) => Self::CallBoundary,
            (0, signal) => Self::Signal(signal),
            (libc::PTRACE_EVENT_STOP, signal) if signal != libc::SIGTRAP => Self::Group,
            (libc::PTRACE_EVENT_SECCOMP, _) => Self::Call,
            (libc::PTRACE_EVENT_FORK | libc::PTRACE_EVENT_VFORK | libc::PTRACE_EVENT_CLONE, _) => {
                Self::Spawned
            }
            (libc::PTRACE_EVENT_EXEC, _) => Self::Executed,
            _ => Self::Other,
        }
    }

    /// Lets the thread do what it would have done untraced.
    ///
    /// This fails only for a thread that has been killed, and `waitpid` reports that next.
    pub fn resume(self, thread: c_int) {
        self.resume_with(libc::PTRACE_CONT as _, thread);
    }

    /// As [`Stop::resume`], as far as the next [`Stop::CallBoundary`].
    pub fn resume_until_call(self, thread: c_int) {
        self.resume_with(libc::PTRACE_SYSCALL as _, thread);
    }

    fn resume_with(self, go_on: c_long, thread: c_int) {
        let _ = match self {
            Self::Group => request(libc::PTRACE_LISTEN as _, thread, 0),
            _ => request(go_on, thread, self.signal()),
        };
    }

    /// As [`Stop::resume`], and stops tracing the thread.
    pub fn detach(self, thread: c_int) {
        let _ = request(libc::PTRACE_DETACH as _, thread, self.signal());
    }

    fn signal(self) -> c_int {
        match self {
            Self::Signal(signal) => signal,
            _ => 0,
        }
    }
}

pub(super) fn seize(thread: c_int, options: c_int) -> Result<(), Errno> {
    request(libc::PTRACE_SEIZE as _, thread, options)
}

/// Makes a seized thread stop.
pub(super) fn interrupt(thread: c_int) -> Result<(), Errno> {
    request(libc::PTRACE_INTERRUPT as _, thread, 0)
}

/// Waits for a tracee or a child of this very thread, and gives its id and status.
pub(super) fn wait(options: c_int) -> Result<(c_int, c_int), Errno> {
    let (mut status, options) = (0, options | libc::__WALL | libc::__WNOTHREAD);
    // SAFETY: the call writes one integer.
    let thread = retry_on_intr(|| checked(unsafe { libc::waitpid(-1, &mut status, options) }))?;
    Ok((thread, status))
}

pub(super) fn has_tracees() -> bool {
    let options = libc::WEXITED | libc::WNOHANG | libc::WNOWAIT | libc::__WALL;
    // SAFETY: a `siginfo_t` is plain integers, and the call writes one.
    unsafe { libc::waitid(libc::P_ALL, 0, &mut mem::zeroed(), options) == 0 }
}

/// The kernel's `struct ptrace_syscall_info`, as it is at a seccomp stop.
#[repr(C)]
#[derive(Default)]
struct SyscallInfo {
    _operation: u32,
    architecture: u32,
    _pointers: [u64; 2],
    number: u64,
    arguments: [u64; 6],
}

/// The call that the filter has stopped. Gives nothing before Linux 5.3.
pub(super) fn stopped_call(thread: c_int) -> Option<Call> {
    let mut info = SyscallInfo::default();
    let (pid, size) = (c_long::from(thread), size_of::<SyscallInfo>());
    // SAFETY: the kernel writes at most `size` bytes to `info`.
    let length = unsafe {
        libc::syscall(
            libc::SYS_ptrace,
            PTRACE_GET_SYSCALL_INFO,
            pid,
            size,
            &mut info,
        )
    };
    (length > 0).then_some(Call {
        thread: thread as u32,
        architecture: info.architecture,
        number: info.number as u32,
        arguments: info.arguments,
    })
}

/// A word of a stopped thread's memory.
pub(super) fn peek(thread: c_int, address: u64) -> Option<u64> {
    let (request, mut word) = (libc::PTRACE_PEEKDATA as c_long, 0u64);
    let thread = c_long::from(thread);
    // SAFETY: the kernel writes one word; `address` is one in the other process.
    let result = unsafe { libc::syscall(libc::SYS_ptrace, request, thread, address, &mut word) };
    (result == 0).then_some(word)
}

pub(super) fn poke(thread: c_int, address: u64, word: u64) -> Option<()> {
    let (request, thread) = (libc::PTRACE_POKEDATA as c_long, c_long::from(thread));
    // SAFETY: no pointer of ours is passed.
    (unsafe { libc::syscall(libc::SYS_ptrace, request, thread, address, word) } == 0).then_some(())
}

/// The new thread at [`Stop::Spawned`], or the thread's former number at [`Stop::Executed`].
pub(super) fn event_message(thread: c_int) -> Option<c_int> {
    let (request, mut message) = (libc::PTRACE_GETEVENTMSG as c_long, 0 as c_long);
    let thread = c_long::from(thread);
    // SAFETY: the kernel writes one word.
    let result = unsafe { libc::syscall(libc::SYS_ptrace, request, thread, 0usize, &mut message) };
    (result == 0).then_some(message as c_int)
}

/// Makes a request whose datum is a number.
fn request(request: c_long, thread: c_int, datum: c_int) -> Result<(), Errno> {
    let (thread, datum) = (c_long::from(thread), c_long::from(datum));
    // SAFETY: no pointer is passed.
    checked(unsafe { libc::syscall(libc::SYS_ptrace, request, thread, 0usize, datum) }).map(drop)
}
