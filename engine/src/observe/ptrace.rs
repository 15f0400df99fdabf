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

/// Why a seized thread has stopped.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Stop {
    /// This signal is about to be delivered.
    Signal(c_int),
    /// Job control has stopped its process.
    Group,
    /// The filter has stopped a call.
    Call,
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
        let _ = match self {
            Self::Group => request(libc::PTRACE_LISTEN as _, thread, 0),
            _ => request(libc::PTRACE_CONT as _, thread, self.signal()),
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

/// The call that a thread is stopped at. If it cannot be read, it is of no known architecture.
pub(super) fn stopped_call(thread: c_int) -> Call {
    let mut info = SyscallInfo::default();
    let (pid, size) = (c_long::from(thread), size_of::<SyscallInfo>());
    // SAFETY: the kernel writes at most `size` bytes to `info`.
    unsafe {
        libc::syscall(
            libc::SYS_ptrace,
            PTRACE_GET_SYSCALL_INFO,
            pid,
            size,
            &mut info,
        )
    };
    Call {
        thread: thread as u32,
        architecture: info.architecture,
        number: info.number as u32,
        arguments: info.arguments,
    }
}

/// Makes a request whose datum is a number.
fn request(request: c_long, thread: c_int, datum: c_int) -> Result<(), Errno> {
    let (thread, datum) = (c_long::from(thread), c_long::from(datum));
    // SAFETY: no pointer is passed.
    checked(unsafe { libc::syscall(libc::SYS_ptrace, request, thread, 0usize, datum) }).map(drop)
}

/// The registers of a stopped x86-64 thread: the kernel's `struct user_regs_struct`.
///
/// On AArch64 the kernel has decided a call's fate before the tracer sees the signal, so nothing
/// here carries over.
pub(super) struct Registers {
    thread: c_int,
    words: [u64; 27],
}

impl Registers {
    pub const ARE_KNOWN: bool = cfg!(all(target_arch = "x86_64", target_pointer_width = "64"));

    const GET: c_long = 12;
    const SET: c_long = 13;
    /// `rdi`, `rsi`, `rdx`, `r10`, `r8` and `r9`.
    const ARGUMENTS: [usize; 6] = [14, 13, 12, 7, 9, 8];
    const RESULT: usize = 10;
    const NUMBER: usize = 15;
    const CODE_SEGMENT: usize = 17;
    const SEGMENT_OF_64_BIT_CODE: u64 = 0x33;

    /// Gives nothing for a thread that is not running 64-bit code.
    pub fn of(thread: c_int) -> Option<Self> {
        let mut registers = Self {
            thread,
            words: [0; _],
        };
        registers.transfer(Self::GET)?;
        (registers.words[Self::CODE_SEGMENT] == Self::SEGMENT_OF_64_BIT_CODE).then_some(registers)
    }

    /// The call from which the thread is returning. Outside a call, it has no valid number.
    pub fn call(&self) -> Call {
        Call {
            thread: self.thread as u32,
            architecture: super::calls::Architecture::X86_64.audit_code(),
            number: self.words[Self::NUMBER] as u32,
            arguments: Self::ARGUMENTS.map(|index| self.words[index]),
        }
    }

    pub fn result(&self) -> i64 {
        self.words[Self::RESULT] as i64
    }

    pub fn set_result(mut self, result: i64) {
        self.words[Self::RESULT] = result as u64;
        self.transfer(Self::SET);
    }

    fn transfer(&mut self, request: c_long) -> Option<()> {
        let (thread, words) = (c_long::from(self.thread), self.words.as_mut_ptr());
        // SAFETY: on x86-64, both requests move exactly these 27 words.
        let moved = || unsafe { libc::syscall(libc::SYS_ptrace, request, thread, 0usize, words) };
        (Self::ARE_KNOWN && moved() == 0).then_some(())
    }
}
