//! Copies of this process that may outlive it, and so must hold on to nothing of the caller's.
#![allow(unsafe_code)]

use std::os::fd::{AsRawFd, BorrowedFd};

use rustix::io::{Errno, retry_on_intr};
use rustix::process::{Pid, Resource, WaitOptions};

use super::launch::checked;
use crate::signals;

/// How far to go where descriptors must be closed one by one.
const MOST_DESCRIPTORS: u64 = 1 << 16;

/// Runs `body` in a new process. Other threads may hold locks, so it must only make system calls.
pub(super) fn fork(body: impl FnOnce()) -> Result<Pid, Errno> {
    // SAFETY: the new process runs `body` alone, and exits without running any destructor of ours.
    match Pid::from_raw(checked(unsafe { libc::fork() })?) {
        Some(pid) => Ok(pid),
        None => {
            body();
            // SAFETY: the call takes no pointer.
            unsafe { libc::_exit(0) }
        }
    }
}

/// Runs `body` in a grandchild, so that neither we nor our caller wait for it.
pub(super) fn orphan(body: impl FnOnce()) {
    let _blocked = signals::Blocked::all();
    let parent = fork(|| {
        leave_session();
        let _ = fork(body);
    });
    if let Ok(parent) = parent {
        let _ = retry_on_intr(|| rustix::process::waitpid(Some(parent), WaitOptions::empty()));
    }
}

/// Stops taking signals meant for the caller's job, and lets go of its directory.
pub(super) fn leave_session() {
    // SAFETY: the call takes no pointer. gVisor answers zero, which rustix takes for impossible.
    unsafe { libc::setsid() };
    let _ = rustix::process::chdir(c"/");
}

/// In a forked process: closes every descriptor but those in `kept`.
pub(super) fn close_all_but(kept: &mut [Option<BorrowedFd<'_>>]) {
    kept.sort_unstable_by_key(|descriptor| descriptor.map(|descriptor| descriptor.as_raw_fd()));
    let mut first = 0;
    for descriptor in kept.iter().flatten() {
        let descriptor = descriptor.as_raw_fd() as u32;
        close_between(first, descriptor);
        first = descriptor + 1;
    }
    close_between(first, u32::MAX);
}

fn close_between(first: u32, end: u32) {
    // SAFETY: the owners of these descriptors are never used or dropped in a forked process.
    if first >= end || unsafe { libc::syscall(libc::SYS_close_range, first, end - 1, 0) } == 0 {
        return;
    }
    let limit = rustix::process::getrlimit(Resource::Nofile).current;
    let limit = limit.unwrap_or(u64::MAX).min(MOST_DESCRIPTORS) as u32;
    for descriptor in first..end.min(limit) {
        // SAFETY: as above.
        unsafe { libc::close(descriptor as i32) };
    }
}
