//! What a tool's run costs, in a measure that a loaded machine does not inflate.

#![allow(unsafe_code)]

use std::sync::{Mutex, PoisonError};
use std::time::{Duration, Instant};

pub(super) struct Stopwatch(Instant);

impl Stopwatch {
    pub fn start() -> Self {
        Self(Instant::now())
    }

    /// The processor time of the tool that has just been waited for, up to the time that has passed.
    ///
    /// The kernel keeps one sum for all children, so each tool is charged what is new in that.
    pub fn cost(self) -> Duration {
        static CHARGED: Mutex<Duration> = Mutex::new(Duration::ZERO);
        let mut charged = CHARGED.lock().unwrap_or_else(PoisonError::into_inner);
        let before = std::mem::replace(&mut *charged, time_of_children());
        charged.saturating_sub(before).min(self.0.elapsed())
    }
}

fn time_of_children() -> Duration {
    // SAFETY: the structure is plain integers.
    let mut usage: libc::rusage = unsafe { std::mem::zeroed() };
    // SAFETY: the call writes one `rusage`.
    unsafe { libc::getrusage(libc::RUSAGE_CHILDREN, &mut usage) };
    let duration =
        |time: libc::timeval| Duration::new(time.tv_sec as u64, time.tv_usec as u32 * 1000);
    duration(usage.ru_utime) + duration(usage.ru_stime)
}
