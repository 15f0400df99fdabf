//! The observer of last resort: ptrace with no filter, for gVisor and wherever seccomp is denied.
//!
//! `PTRACE_SYSCALL` stops a thread before and after each of its calls. The tracer's helper runs the
//! filter's program itself to pick those of interest, so nothing here allocates.

use std::ffi::c_int;

use rustix::io::Errno;

use super::filter;
use super::ptrace::{self, Stop};
use super::registers::Registers;
use super::session::Call;

/// Seizes a tool, and lets it run as far as the start of its next call.
///
/// It fails unless that stop is known for what it is, since otherwise calls could pass unseen.
pub(super) fn seize(tool: c_int, options: c_int) -> Result<(), Errno> {
    ptrace::seize(tool, options | libc::PTRACE_O_TRACESYSGOOD)?;
    ptrace::interrupt(tool)?;
    next_stop()?.resume_until_call(tool);
    let stop = next_stop()?;
    if stop != Stop::CallBoundary || !Registers::of(tool).is_some_and(|state| state.is_entering()) {
        return Err(Errno::NOTSUP);
    }
    stop.resume_until_call(tool);
    Ok(())
}

fn next_stop() -> Result<Stop, Errno> {
    match ptrace::wait(0)? {
        (_, status) if libc::WIFSTOPPED(status) => Ok(Stop::of(status)),
        _ => Err(Errno::SRCH),
    }
}

/// The call that a thread is about to make, if `program` would have stopped it.
pub(super) fn call_of_interest(thread: c_int, program: &[libc::sock_filter]) -> Option<Call> {
    let call = match Registers::of(thread) {
        Some(registers) if !registers.is_entering() => return None,
        Some(registers) => registers.entered_call(),
        None => Call::unknown(thread),
    };
    if starts_untraced_process(&call) {
        return Some(Call {
            number: u32::MAX,
            ..call
        });
    }
    filter::stops(program, &call).then_some(call)
}

/// With no filter to inherit, such a process could do anything unseen.
fn starts_untraced_process(call: &Call) -> bool {
    let flags = match call.number.into() {
        libc::SYS_clone => Some(call.arguments[0]),
        libc::SYS_clone3 => ptrace::peek(call.thread as c_int, call.arguments[0]),
        _ => None,
    };
    flags.is_some_and(|flags| flags & libc::CLONE_UNTRACED as u64 != 0)
}
