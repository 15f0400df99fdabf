//! Passes a signal on to the running tools and all that they have started.
//!
//! A signal sent to the whole job has reached them already, and a second one would cut their
//! clean-up short. We cannot tell the two cases apart, so tools get a moment to end by themselves.
//!
//! Once the tools are gone, we clean up and end. If instead we only wait, for a lock, a server or
//! a reader of our output, the signal ends us after all.
//!
//! All but [`Registration`] runs in signal handlers: no locks, and no allocation.
#![allow(unsafe_code)]

use std::ffi::{CStr, c_int};
use std::io::Write;
use std::ptr;
use std::sync::atomic::{AtomicBool, AtomicI32, AtomicI64, Ordering::SeqCst};

use rustix::fs::{Mode, OFlags};
use rustix::process::{Pid, Signal, WaitId, WaitIdOptions};
use rustix::time::{ClockId, clock_gettime};

/// The tools' moment to end by themselves, and the period of the timer that then watches us.
const TICK_MICROSECONDS: libc::suseconds_t = 100_000;
/// A tick in which we use less processor time than this is spent waiting.
const BUSY_MICROSECONDS: i64 = 2000;
/// After this many such ticks in a row, the signal ends us.
const MOST_IDLE_TICKS: i32 = 15;

/// How far below a tool its descendants are sought. It bounds the handler's stack.
const MOST_GENERATIONS: u32 = 32;

static RECEIVED: AtomicI32 = AtomicI32::new(0);

/// Whether the tools have yet to be sent that signal.
static IS_DUE: AtomicBool = AtomicBool::new(false);
static IDLE_TICKS: AtomicI32 = AtomicI32::new(0);
/// Our processor time at the last tick, in microseconds.
static PROCESSOR_TIME: AtomicI64 = AtomicI64::new(0);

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
    IS_DUE.store(tools().next().is_some(), SeqCst);
    IDLE_TICKS.store(0, SeqCst);
    super::set_handler(
        libc::SIGALRM,
        on_tick as extern "C" fn(c_int) as libc::sighandler_t,
    );
    start_tick();
}

fn start_tick() {
    // The crate `libc` lacks it on Linux.
    unsafe extern "C" {
        fn setitimer(which: c_int, new: &libc::itimerval, old: *mut libc::itimerval) -> c_int;
    }

    let after = |tv_usec| libc::timeval { tv_sec: 0, tv_usec };
    let timer = libc::itimerval {
        it_interval: after(0),
        it_value: after(TICK_MICROSECONDS),
    };
    // SAFETY: the call only reads `timer`.
    unsafe { setitimer(libc::ITIMER_REAL, &timer, ptr::null_mut()) };
}

extern "C" fn on_tick(_: c_int) {
    let Some(signal) = received() else { return };
    if IS_DUE.swap(false, SeqCst) {
        tools().for_each(|tool| signal_tree(tool, signal, MOST_GENERATIONS));
    }
    // These two come from the keyboard, and end no more than the current command of a session.
    if [libc::SIGINT, libc::SIGQUIT].contains(&signal) {
        return;
    }
    let now = clock_gettime(ClockId::ProcessCPUTime);
    let now = now.tv_sec * 1_000_000 + now.tv_nsec / 1000;
    if now - PROCESSOR_TIME.swap(now, SeqCst) > BUSY_MICROSECONDS || tools().any(is_running) {
        IDLE_TICKS.store(0, SeqCst);
    } else if IDLE_TICKS.fetch_add(1, SeqCst) >= MOST_IDLE_TICKS {
        super::die_of(signal);
    }
    start_tick();
}

fn is_running(tool: i32) -> bool {
    let options = WaitIdOptions::EXITED | WaitIdOptions::NOHANG | WaitIdOptions::NOWAIT;
    Pid::from_raw(tool).is_some_and(|tool| {
        match rustix::process::waitid(WaitId::Pid(tool), options) {
            Ok(change) => change.is_none_or(|change| change.trapped()),
            Err(_) => rustix::process::test_kill_process(tool).is_ok(),
        }
    })
}

fn tools() -> impl Iterator<Item = i32> {
    TOOLS
        .iter()
        .map(|place| place.load(SeqCst))
        .filter(|&pid| pid != 0)
}

/// A parent is stopped while its children are signalled. So it starts no new one, and it cleans up
/// only when they can make no more files.
fn signal_tree(pid: i32, signal: c_int, generations: u32) {
    let send = |signal: Option<Signal>| {
        if let (Some(pid), Some(signal)) = (Pid::from_raw(pid), signal) {
            let _ = rustix::process::kill_process(pid, signal);
        }
    };
    send(Some(Signal::STOP));
    let mut buffer = [0; 1024];
    let children = read_children(pid, &mut buffer).unwrap_or_default();
    // Each pid ends in a blank, so one that the buffer cut short is left out.
    let children = children
        .split_inclusive(' ')
        .filter_map(|child| child.strip_suffix(' ')?.parse().ok());
    if let Some(generations) = generations.checked_sub(1) {
        children.for_each(|child| signal_tree(child, signal, generations));
    }
    send(Signal::from_named_raw(signal));
    send(Some(Signal::CONT));
}

fn read_children(pid: i32, buffer: &mut [u8]) -> Option<&str> {
    write!(&mut *buffer, "/proc/{pid}/task/{pid}/children\0").ok()?;
    let path = CStr::from_bytes_until_nul(buffer).ok()?;
    let file = rustix::fs::open(path, OFlags::RDONLY | OFlags::CLOEXEC, Mode::empty()).ok()?;
    let length = rustix::io::read(file, &mut *buffer).ok()?;
    str::from_utf8(&buffer[..length]).ok()
}
