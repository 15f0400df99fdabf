//! Runs a program of ours in the place of a stopped process, as if that process had become it.
#![allow(unsafe_code)]

use std::ffi::c_int;
use std::fs;
use std::io;
use std::os::fd::{AsRawFd, OwnedFd};
use std::os::unix::process::CommandExt;
use std::process::{Command, ExitStatus};

use bstr::ByteSlice;
use rustix::event::{PollFd, PollFlags, Timespec};
use rustix::process::{Pid, PidfdFlags, Signal};

use crate::observe::linux::launch::checked;
use crate::observe::linux::process::Thread;

/// How often to look for signals that wait for the stopped process.
const SIGNAL_PAUSE: Timespec = Timespec {
    tv_sec: 0,
    tv_nsec: 50_000_000,
};

const ENDING_SIGNALS: [Signal; 5] = [
    Signal::HUP,
    Signal::INT,
    Signal::QUIT,
    Signal::TERM,
    Signal::ALARM,
];

/// `RLIM_NLIMITS`.
const LIMITS: usize = 16;

/// What a program inherits, besides its folder and variables.
struct Heritage {
    descriptors: Vec<(c_int, OwnedFd)>,
    limits: [libc::rlimit64; LIMITS],
    umask: u32,
    ignored_signals: u64,
    blocked_signals: u64,
    priority: i32,
    group: Pid,
}

/// Runs `command` to its end. `status` is the process's file of that name in `/proc`.
///
/// After an error, nothing has run.
pub(crate) fn run(thread: Thread, status: &[u8], command: &mut Command) -> io::Result<ExitStatus> {
    let heritage = Heritage::of(thread, status).ok_or(io::ErrorKind::PermissionDenied)?;
    // The standard library reports a failure through a descriptor of its own, which `assume`
    // must not replace. So every number that the program is to have is taken first.
    let highest = heritage.descriptors.last().map_or(2, |last| last.0);
    let fillers =
        std::iter::repeat_with(|| rustix::io::fcntl_dupfd_cloexec(rustix::stdio::stderr(), 0));
    let fillers: Vec<_> = fillers
        .map_while(|it| it.ok().filter(|it| it.as_raw_fd() <= highest))
        .collect();
    // SAFETY: the hook only makes system calls.
    unsafe { command.pre_exec(move || heritage.assume()) };
    let mut child = command.spawn()?;
    drop(fillers);
    // The hook holds our copies of the descriptors.
    *command = Command::new("");
    let pid = Pid::from_child(&child);
    if let Ok(ended) = rustix::process::pidfd_open(pid, PidfdFlags::empty()) {
        let mut passed_on = false;
        while rustix::event::poll(
            &mut [PollFd::new(&ended, PollFlags::IN)],
            Some(&SIGNAL_PAUSE),
        ) != Ok(1)
        {
            if let Some(signal) = awaited_signal(thread).filter(|_| !passed_on) {
                passed_on = rustix::process::kill_process(pid, signal).is_ok();
            }
        }
    }
    // It has run, so it must not be run again.
    Ok(child
        .wait()
        .unwrap_or(std::os::unix::process::ExitStatusExt::from_raw(1 << 8)))
}

/// A signal that would have ended the process, were it not stopped.
fn awaited_signal(thread: Thread) -> Option<Signal> {
    let status = thread
        .read_file("status")
        .filter(|status| !status.contains_str("State:\tZ"));
    let Some(status) = status else {
        return Some(Signal::TERM);
    };
    let mask = |label| field(&status, label, 16).unwrap_or_default();
    let pending = (mask("SigPnd:") | mask("ShdPnd:")) & !mask("SigIgn:") & !mask("SigBlk:");
    ENDING_SIGNALS
        .into_iter()
        .find(|signal| pending >> (signal.as_raw() - 1) & 1 != 0)
}

fn field(status: &[u8], label: &str, radix: u32) -> Option<u64> {
    let text = status
        .lines()
        .find_map(|line| line.strip_prefix(label.as_bytes()))?;
    u64::from_str_radix(text.trim_ascii().to_str().ok()?, radix).ok()
}

impl Heritage {
    fn of(thread: Thread, status: &[u8]) -> Option<Self> {
        let pid = Pid::from_raw(thread.0 as i32)?;
        let entries = fs::read_dir(thread.file("fd")).ok()?;
        let number =
            |entry: io::Result<fs::DirEntry>| entry.ok()?.file_name().to_str()?.parse().ok();
        let mut numbers: Vec<c_int> = entries.map(number).collect::<Option<_>>()?;
        numbers.sort_unstable();
        let above = numbers.last().map_or(0, |last| last + 1).max(3);
        let copy = |number| {
            let copy = thread.copy_descriptor(number).ok()?;
            Some((number, rustix::io::fcntl_dupfd_cloexec(copy, above).ok()?))
        };
        let mut limits = [libc::rlimit64 {
            rlim_cur: 0,
            rlim_max: 0,
        }; LIMITS];
        for (resource, limit) in limits.iter_mut().enumerate() {
            // SAFETY: the call writes one limit.
            checked(unsafe {
                libc::prlimit64(pid.as_raw_pid(), resource as _, std::ptr::null(), limit)
            })
            .ok()?;
        }
        Some(Self {
            descriptors: numbers.into_iter().map(copy).collect::<Option<_>>()?,
            limits,
            umask: field(status, "Umask:", 8)? as u32,
            ignored_signals: field(status, "SigIgn:", 16)?,
            blocked_signals: field(status, "SigBlk:", 16)?,
            priority: rustix::process::getpriority_process(Some(pid)).ok()?,
            group: rustix::process::getpgid(Some(pid)).ok()?,
        })
    }

    /// In the new process.
    fn assume(&self) -> io::Result<()> {
        // One in another session cannot be joined. Its signals are passed on all the same.
        let _ = rustix::process::setpgid(None, Some(self.group));
        let _ = rustix::process::setpriority_process(None, self.priority);
        // SAFETY: the calls read only what is passed, and no descriptor of this process is used again.
        unsafe {
            libc::umask(self.umask as _);
            for descriptor in (0..3).chain(
                crate::observe::linux::process::inherited_descriptors()
                    .iter()
                    .copied(),
            ) {
                libc::fcntl(descriptor, libc::F_SETFD, libc::FD_CLOEXEC);
            }
            for (number, copy) in &self.descriptors {
                checked(libc::dup2(copy.as_raw_fd(), *number))?;
            }
            for (resource, limit) in self.limits.iter().enumerate() {
                checked(libc::prlimit64(
                    0,
                    resource as _,
                    limit,
                    std::ptr::null_mut(),
                ))?;
            }
            let mut blocked = std::mem::zeroed();
            for signal in 1..libc::SIGSYS {
                let has = |mask: u64| mask >> (signal - 1) & 1 != 0;
                libc::signal(
                    signal,
                    if has(self.ignored_signals) {
                        libc::SIG_IGN
                    } else {
                        libc::SIG_DFL
                    },
                );
                if has(self.blocked_signals) {
                    libc::sigaddset(&mut blocked, signal);
                }
            }
            libc::pthread_sigmask(libc::SIG_SETMASK, &blocked, std::ptr::null_mut());
        }
        Ok(())
    }
}

/// In the stand-in: keeps a variable that was meant for it alone from the tools that it starts.
pub(crate) fn forget_variable(name: &str) {
    // SAFETY: its callers call it before they start any thread.
    unsafe { std::env::remove_var(name) };
}
