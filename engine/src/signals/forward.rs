//! Passes a signal on to the running tools and all that they have started.
//!
//! A signal sent to the whole job has reached them already, and a second one would cut their
//! clean-up short. We cannot tell the two cases apart, so tools get a moment to end by themselves.
//!
//! All but [`Registration`] runs in signal handlers: no locks, and no allocation.
#![allow(unsafe_code)]

use std::ffi::{CStr, c_int};
use std::io::Write;
use std::ptr;
use std::sync::atomic::{AtomicI32, Ordering::SeqCst};

use rustix::fs::{Mode, OFlags};
use rustix::process::Pid;

const GRACE_MICROSECONDS: libc::suseconds_t = 100_000;

/// How far below a tool its descendants are sought. It bounds the handler's stack.
const MOST_GENERATIONS: u32 = 32;

static RECEIVED: AtomicI32 = AtomicI32::new(0);

/// The pids of the running tools; zero is a free place.
static TOOLS: [AtomicI32; 1024] = [const { AtomicI32::new(0) }; _];

/// The last signal that asked us to end, if one came while they were held.
pub fn received() -> Option<i32> {
    Some(RECEIVED.load(SeqCst)).filter(|&signal| signal != 0)
}

/// Forgets that signal. Until then, every tool that starts is sent it too.
pub fn clear() {
    RECEIVED.store(0, SeqCst);
}

/// A tool's place among those that signals are passed on to.
#[derive(Debug)]
pub(crate) struct Registration(Option<&'static AtomicI32>);

impl Registration {
    pub fn new(tool: Pid) -> Self {
        let claim = |place: &&AtomicI32| {
            place
                .compare_exchange(0, tool.as_raw_pid(), SeqCst, SeqCst)
                .is_ok()
        };
        let place = TOOLS.iter().find(claim);
        if let Some(signal) = received() {
            signal_tree(tool.as_raw_pid(), signal, MOST_GENERATIONS);
        }
        Self(place)
    }
}

impl Drop for Registration {
    fn drop(&mut self) {
        if let Some(place) = self.0 {
            place.store(0, SeqCst);
        }
    }
}

pub(super) fn handler() -> libc::sighandler_t {
    on_signal as extern "C" fn(c_int) as libc::sighandler_t
}

extern "C" fn on_signal(signal: c_int) {
    RECEIVED.store(signal, SeqCst);
    if tools().next().is_none() {
        return;
    }
    super::set_handler(
        libc::SIGALRM,
        after_grace as extern "C" fn(c_int) as libc::sighandler_t,
    );
    let timer = libc::itimerval {
        it_interval: libc::timeval {
            tv_sec: 0,
            tv_usec: 0,
        },
        it_value: libc::timeval {
            tv_sec: 0,
            tv_usec: GRACE_MICROSECONDS,
        },
    };
    // SAFETY: the call only reads `timer`.
    unsafe {
        libc::syscall(
            libc::SYS_setitimer,
            libc::ITIMER_REAL,
            &timer,
            ptr::null::<u8>(),
        )
    };
}

extern "C" fn after_grace(_: c_int) {
    if let Some(signal) = received() {
        tools().for_each(|tool| signal_tree(tool, signal, MOST_GENERATIONS));
    }
}

fn tools() -> impl Iterator<Item = i32> {
    TOOLS
        .iter()
        .map(|place| place.load(SeqCst))
        .filter(|&pid| pid != 0)
}

/// Parents go first, so that none reports the death of its child.
fn signal_tree(pid: i32, signal: c_int, generations: u32) {
    let mut buffer = [0; 1024];
    let children = read_children(pid, &mut buffer).unwrap_or_default();
    if let (Some(pid), Some(signal)) = (
        Pid::from_raw(pid),
        rustix::process::Signal::from_named_raw(signal),
    ) {
        let _ = rustix::process::kill_process(pid, signal);
    }
    // Each pid ends in a blank, so one that the buffer cut short is left out.
    let children = children
        .split_inclusive(' ')
        .filter_map(|child| child.strip_suffix(' ')?.parse().ok());
    if let Some(generations) = generations.checked_sub(1) {
        children.for_each(|child| signal_tree(child, signal, generations));
    }
}

fn read_children(pid: i32, buffer: &mut [u8]) -> Option<&str> {
    write!(&mut *buffer, "/proc/{pid}/task/{pid}/children\0").ok()?;
    let path = CStr::from_bytes_until_nul(buffer).ok()?;
    let file = rustix::fs::open(path, OFlags::RDONLY | OFlags::CLOEXEC, Mode::empty()).ok()?;
    let length = rustix::io::read(file, &mut *buffer).ok()?;
    str::from_utf8(&buffer[..length]).ok()
}
