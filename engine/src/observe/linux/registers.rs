//! A traced thread's system call, as its registers show it on x86-64 and AArch64.
#![allow(unsafe_code)]

use std::ffi::{c_int, c_long};

use super::calls::Architecture;
use super::ptrace;
use super::session::Call;

const IS_X86: bool = cfg!(target_arch = "x86_64");

// Positions in the kernel's `struct user_regs_struct`.
const WORDS: usize = if IS_X86 { 27 } else { 34 };
/// `orig_rax`, or `x8`.
const NUMBER: usize = if IS_X86 { 15 } else { 8 };
/// `rdi`, `rsi`, `rdx`, `r10`, `r8` and `r9`, or `x0` to `x5`.
const ARGUMENTS: [usize; 6] = if IS_X86 {
    [14, 13, 12, 7, 9, 8]
} else {
    [0, 1, 2, 3, 4, 5]
};
/// `rax`, or `x0`.
const RESULT: usize = if IS_X86 { 10 } else { 0 };
/// `rip`, or `pc`.
const PROGRAM_COUNTER: usize = if IS_X86 { 16 } else { 32 };
/// `rsp`, or `sp`.
const STACK_POINTER: usize = if IS_X86 { 19 } else { 31 };
const X7: usize = 7;

/// The instructions that make a native call: `syscall`, and `svc #0`.
const X86_SYSCALL: [u8; 2] = [0x0f, 0x05];
const ARM_SVC: u32 = 0xd400_0001;

/// A bit of an AArch64 address's top byte, which the processor drops when it returns there.
const ADDRESS_TAG: u64 = 1 << 56;

/// The kernel's own results for "make the call again": if the handler says so, and always.
const ERESTARTSYS: c_int = 512;
pub(super) const ERESTARTNOINTR: c_int = 513;

/// The general registers of a stopped native thread.
pub(super) struct Registers {
    thread: c_int,
    words: [u64; WORDS],
}

impl Registers {
    /// Gives nothing for a 32-bit thread, whose set is shorter, and for one that has been killed.
    pub fn of(thread: c_int) -> Option<Self> {
        let mut registers = Self {
            thread,
            words: [0; _],
        };
        registers.transfer(libc::PTRACE_GETREGSET as _)?;
        Some(registers)
    }

    /// The call that the thread is in. Outside a call, an x86-64 thread has no valid number.
    pub fn call(&self) -> Call {
        Call {
            thread: self.thread as u32,
            architecture: Architecture::NATIVE.map_or(0, Architecture::audit_code),
            number: self.words[NUMBER] as u32,
            arguments: ARGUMENTS.map(|index| self.words[index]),
        }
    }

    /// At a call's start: as [`Registers::call`], but not misled by the 32-bit `int 0x80`.
    pub fn entered_call(&self) -> Call {
        if IS_X86 && !self.follows_syscall_instruction() {
            return Call::unknown(self.thread);
        }
        self.call()
    }

    fn follows_syscall_instruction(&self) -> bool {
        let start = self.words[PROGRAM_COUNTER].wrapping_sub(X86_SYSCALL.len() as u64);
        (start..)
            .zip(X86_SYSCALL)
            .all(|(address, byte)| self.code(address) as u8 == byte)
    }

    /// The code from `address` to the end of its word, since the next page may not be mapped.
    fn code(&self, address: u64) -> u64 {
        let word = ptrace::peek(self.thread, address & !7).unwrap_or_default();
        word >> (8 * (address & 7))
    }

    /// Whether `PTRACE_SYSCALL` has stopped the thread before its call, rather than after it.
    ///
    /// On x86-64, the end of a call that the kernel lacks looks like its start. It did nothing, so
    /// to hear of it twice does no harm.
    pub fn is_entering(&self) -> bool {
        if IS_X86 {
            // A number of -1 marks the return from a signal handler, which restores any `rax`.
            self.result() == -i64::from(libc::ENOSYS) && self.words[NUMBER] != u64::MAX
        } else {
            self.words[X7] == 0
        }
    }

    /// At a signal: whether it has cut a call short, which its handler may then fail with `EINTR`.
    ///
    /// On AArch64 the kernel has already wound the thread back to the call, so one that has not
    /// begun looks the same. To restart that one changes nothing.
    pub fn is_interrupted(&self) -> bool {
        if IS_X86 {
            self.result() == -i64::from(ERESTARTSYS)
        } else {
            self.code(self.words[PROGRAM_COUNTER] & !ADDRESS_TAG) as u32 == ARM_SVC
        }
    }

    /// Has the interrupted call made again, even after a handler without `SA_RESTART`.
    pub fn restart_after_handler(mut self) {
        if IS_X86 {
            self.words[RESULT] = -i64::from(ERESTARTNOINTR) as u64;
        } else {
            // The kernel fails the call unless a debugger has moved the thread. A tag counts as a move.
            self.words[PROGRAM_COUNTER] |= ADDRESS_TAG;
        }
        self.transfer(libc::PTRACE_SETREGSET as _);
    }

    /// Makes the call that the thread is about to make, or to repeat, into `exit_group`.
    pub fn become_exit(mut self, code: u8) {
        self.words[NUMBER] = libc::SYS_exit_group as u64;
        self.words[ARGUMENTS[0]] = code.into();
        self.transfer(libc::PTRACE_SETREGSET as _);
    }

    /// On x86-64, where the filter has stopped a call: fails it without making it.
    pub fn skip_call(mut self, error: c_int) {
        self.words[NUMBER] = u64::MAX;
        self.words[RESULT] = -i64::from(error) as u64;
        self.transfer(libc::PTRACE_SETREGSET as _);
    }

    pub fn stack_pointer(&self) -> u64 {
        self.words[STACK_POINTER]
    }

    pub fn result(&self) -> i64 {
        self.words[RESULT] as i64
    }

    fn transfer(&mut self, request: c_long) -> Option<()> {
        let mut vector = libc::iovec {
            iov_base: self.words.as_mut_ptr().cast(),
            iov_len: size_of_val(&self.words),
        };
        let (thread, set) = (c_long::from(self.thread), c_long::from(libc::NT_PRSTATUS));
        // SAFETY: the kernel moves at most `iov_len` bytes, and then sets it to their number.
        let result = unsafe { libc::syscall(libc::SYS_ptrace, request, thread, set, &mut vector) };
        (result == 0 && vector.iov_len == size_of_val(&self.words)).then_some(())
    }
}
