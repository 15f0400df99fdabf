//! Makes signals act on tools as if the caller had started them itself.
//!
//! While a tool runs, the signals that ask a job to end do not end us. They go on to the tools,
//! and [`received`] tells a front end to clean up and then to end as the tool did.
#![allow(unsafe_code)]

mod forward;

use std::ffi::c_int;
use std::ops::{Deref, DerefMut};
use std::os::unix::process::{CommandExt, ExitStatusExt};
use std::process::{Child, Command, ExitStatus};
use std::sync::atomic::{AtomicBool, Ordering::SeqCst};
use std::sync::{Mutex, PoisonError};
use std::{io, mem, ptr};

use libc::{SIG_DFL, SIG_IGN, sighandler_t};
use rustix::process::{Pid, Resource, Rlimit};

pub(crate) use forward::Registration;
pub use forward::{clear, received};

const ENDING: [c_int; 4] = [libc::SIGHUP, libc::SIGINT, libc::SIGQUIT, libc::SIGTERM];

static CALLER_IGNORES_PIPE: AtomicBool = AtomicBool::new(false);
static CALLER_IGNORES_CHILD: AtomicBool = AtomicBool::new(false);

/// Rust's runtime ignores `SIGPIPE` before `main`, so the caller's choice is read before that.
#[used]
#[unsafe(link_section = ".init_array")]
static BEFORE_MAIN: extern "C" fn() = {
    extern "C" fn note_pipe() {
        CALLER_IGNORES_PIPE.store(handler(libc::SIGPIPE) == SIG_IGN, SeqCst);
    }
    note_pipe
};

/// How many [`Held`] there are, and what the first of them replaced.
static HOLDERS: Mutex<(usize, Vec<(c_int, libc::sigaction)>)> = Mutex::new((0, Vec::new()));

/// While one exists, `INT`, `TERM`, `HUP` and `QUIT` are noted and passed on, and do not end us.
#[must_use]
#[derive(Debug)]
pub struct Held(());

/// Puts off our own end until the result is dropped. A signal that the caller ignores stays so.
pub fn hold() -> Held {
    let (count, replaced) = &mut *HOLDERS.lock().unwrap_or_else(PoisonError::into_inner);
    *count += 1;
    if *count == 1 {
        let heeded = ENDING
            .into_iter()
            .filter(|&signal| handler(signal) != SIG_IGN);
        replaced.extend(heeded.map(|signal| (signal, set_handler(signal, forward::handler()))));
        // With this signal ignored, the kernel would throw away our tools' statuses.
        if handler(libc::SIGCHLD) == SIG_IGN {
            CALLER_IGNORES_CHILD.store(true, SeqCst);
            set_handler(libc::SIGCHLD, SIG_DFL);
        }
    }
    Held(())
}

impl Drop for Held {
    fn drop(&mut self) {
        let (count, replaced) = &mut *HOLDERS.lock().unwrap_or_else(PoisonError::into_inner);
        *count -= 1;
        if *count == 0 {
            for (signal, action) in replaced.drain(..) {
                // SAFETY: the action is one that the kernel gave us for this signal.
                unsafe { libc::sigaction(signal, &action, ptr::null_mut()) };
            }
        }
    }
}

/// While one exists, a signal that would end us waits, so that drafts are finished or removed.
#[must_use]
#[derive(Debug)]
pub struct Postponed {
    held: Option<Held>,
    earlier: Option<i32>,
}

/// Like [`hold`], but the signal takes effect when the result is dropped, unless it is still held.
pub fn postpone() -> Postponed {
    Postponed {
        earlier: received(),
        held: Some(hold()),
    }
}

impl Drop for Postponed {
    fn drop(&mut self) {
        self.held = None;
        if let Some(signal) = received()
            && self.earlier.is_none()
            && handler(signal) == SIG_DFL
        {
            die_of(signal);
        }
    }
}

/// A child process that receives our signals until it is dropped.
#[derive(Debug)]
pub struct Tool {
    child: Child,
    _registration: Registration,
    _held: Held,
}

impl Deref for Tool {
    type Target = Child;

    fn deref(&self) -> &Child {
        &self.child
    }
}

impl DerefMut for Tool {
    fn deref_mut(&mut self) -> &mut Child {
        &mut self.child
    }
}

/// Starts an unobserved tool.
pub fn spawn(command: &mut Command) -> io::Result<Tool> {
    let held = hold();
    let child = with_callers_signals(command).spawn()?;
    let registration = Registration::new(Pid::from_child(&child));
    Ok(Tool {
        child,
        _registration: registration,
        _held: held,
    })
}

/// Runs an unobserved tool to its end.
pub fn run(command: &mut Command) -> io::Result<ExitStatus> {
    spawn(command)?.wait()
}

/// Replaces this process with `command`. Returns only if it cannot be started.
pub fn exec(command: &mut Command) -> io::Error {
    with_callers_signals(command).exec()
}

/// Ends this process as a tool ended: with its exit code, or by its signal.
pub fn exit_as(status: ExitStatus) -> ! {
    match status.signal() {
        Some(signal) => die_of(signal),
        None => std::process::exit(status.code().unwrap_or(1)),
    }
}

/// Ends this process by `signal`, leaving no core file to overwrite a tool's.
pub fn die_of(signal: i32) -> ! {
    let _ = rustix::process::setrlimit(
        Resource::Core,
        Rlimit {
            current: Some(0),
            maximum: Some(0),
        },
    );
    set_handler(signal, SIG_DFL);
    // SAFETY: the set is initialised before it is used, and outlives the calls.
    unsafe {
        let mut set = mem::zeroed();
        libc::sigemptyset(&mut set);
        libc::sigaddset(&mut set, signal);
        libc::pthread_sigmask(libc::SIG_UNBLOCK, &set, ptr::null_mut());
        libc::raise(signal);
    }
    std::process::exit(128 + signal)
}

/// Makes our own writes past `ulimit -f` fail instead of killing us. Tools are not affected.
pub(crate) fn survive_file_size_limit() {
    extern "C" fn carry_on(_: c_int) {}

    if set_handler(
        libc::SIGXFSZ,
        carry_on as extern "C" fn(c_int) as sighandler_t,
    )
    .sa_sigaction
        == SIG_IGN
    {
        set_handler(libc::SIGXFSZ, SIG_IGN);
    }
}

/// Keeps all signals from this thread, so that no handler of ours runs in a process that it starts.
pub(crate) struct Blocked(libc::sigset_t);

impl Blocked {
    pub fn all() -> Self {
        // SAFETY: both sets are written before they are read.
        unsafe {
            let (mut all, mut before) = (mem::zeroed(), mem::zeroed());
            libc::sigfillset(&mut all);
            libc::pthread_sigmask(libc::SIG_SETMASK, &all, &mut before);
            Self(before)
        }
    }

    /// In a new process: gives it the signals of our caller.
    pub fn release_in_child(&self) {
        for signal in 1..libc::SIGSYS {
            if ![SIG_DFL, SIG_IGN].contains(&handler(signal)) {
                set_handler(signal, SIG_DFL);
            }
        }
        ignore_as_caller();
        self.unblock();
    }

    fn unblock(&self) {
        // SAFETY: the set is one that the kernel gave us.
        unsafe { libc::pthread_sigmask(libc::SIG_SETMASK, &self.0, ptr::null_mut()) };
    }
}

impl Drop for Blocked {
    fn drop(&mut self) {
        self.unblock();
    }
}

fn with_callers_signals(command: &mut Command) -> &mut Command {
    // A hook rules out the fast way of spawning, so it is added only where it matters.
    if CALLER_IGNORES_PIPE.load(SeqCst) || CALLER_IGNORES_CHILD.load(SeqCst) {
        // SAFETY: the hook only calls `sigaction`.
        unsafe {
            command.pre_exec(|| {
                ignore_as_caller();
                Ok(())
            })
        };
    }
    command
}

fn ignore_as_caller() {
    for (signal, ignored) in [
        (libc::SIGPIPE, &CALLER_IGNORES_PIPE),
        (libc::SIGCHLD, &CALLER_IGNORES_CHILD),
    ] {
        set_handler(
            signal,
            if ignored.load(SeqCst) {
                SIG_IGN
            } else {
                SIG_DFL
            },
        );
    }
}

fn handler(signal: c_int) -> sighandler_t {
    // SAFETY: zero is a valid `sigaction`, and the call only writes one.
    unsafe {
        let mut action: libc::sigaction = mem::zeroed();
        libc::sigaction(signal, ptr::null(), &mut action);
        action.sa_sigaction
    }
}

/// Gives the action that was replaced.
fn set_handler(signal: c_int, handler: sighandler_t) -> libc::sigaction {
    // SAFETY: zero is a valid `sigaction`, and our handlers only use atomics and system calls.
    unsafe {
        let (mut action, mut replaced): (libc::sigaction, _) = (mem::zeroed(), mem::zeroed());
        action.sa_sigaction = handler;
        action.sa_flags = libc::SA_RESTART;
        libc::sigaction(signal, &action, &mut replaced);
        replaced
    }
}
