//! Pins the observer and a tool to one processor during a burst of stopped calls.
//!
//! Each stopped call wakes first us and then the tool. Before Linux 6.6 both are sent to an idle
//! processor, and waking that costs many times the call. Sharing one avoids it. Once the calls
//! pause, both are free again, so the scheduler can spread the real work.

use std::time::Duration;

use rustix::process::Pid;
use rustix::thread::{CpuSet, sched_getaffinity, sched_getcpu, sched_setaffinity};

/// A pause of this length ends a burst of calls.
pub(super) const PAUSE: Duration = Duration::from_millis(4);

/// A thread that the kernel will not move only costs time, so failures are ignored.
pub(super) struct SharedProcessor {
    /// The processors that we may use, and so the tool.
    allowed: CpuSet,
    shared: CpuSet,
    /// The tool's threads that are pinned. Their children are too, and are listed at their first call.
    pinned: Vec<Pid>,
}

impl SharedProcessor {
    pub fn new() -> Option<Self> {
        Some(Self {
            allowed: sched_getaffinity(None).ok()?,
            shared: CpuSet::new(),
            pinned: Vec::new(),
        })
    }

    pub fn is_pinned(&self) -> bool {
        !self.pinned.is_empty()
    }

    /// Brings a stopped thread to our processor.
    pub fn pin(&mut self, thread: u32) {
        let Some(thread) = Pid::from_raw(thread as i32).filter(|id| !self.pinned.contains(id))
        else {
            return;
        };
        if !self.is_pinned() {
            self.shared = CpuSet::new();
            self.shared.set(sched_getcpu());
            let _ = sched_setaffinity(None, &self.shared);
        }
        let _ = sched_setaffinity(Some(thread), &self.shared);
        self.pinned.push(thread);
    }

    pub fn unpin(&mut self) {
        if self.is_pinned() {
            for thread in self.pinned.drain(..).map(Some).chain([None]) {
                let _ = sched_setaffinity(thread, &self.allowed);
            }
        }
    }
}

impl Drop for SharedProcessor {
    fn drop(&mut self) {
        self.unpin();
    }
}
