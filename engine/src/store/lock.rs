//! Locks that are waited for only briefly, since their holder may be suspended.
//!
//! Whoever does not get one does without what it guards.

use std::fs::{File, TryLockError};
use std::thread;
use std::time::{Duration, Instant};

use crate::signals;

const PATIENCE: Duration = Duration::from_secs(2);
const PAUSE: Duration = Duration::from_millis(5);

/// Whether the caller may go on, which it also may on a file system that has no locks.
pub(crate) fn shared(file: &File) -> bool {
    retry(|| file.try_lock_shared())
}

/// Waits briefly for a lock that nobody shares, and says whether the caller may go on.
pub fn exclusive(file: &File) -> bool {
    retry(|| file.try_lock())
}

fn retry(attempt: impl Fn() -> Result<(), TryLockError>) -> bool {
    let start = Instant::now();
    while matches!(attempt(), Err(TryLockError::WouldBlock)) {
        if start.elapsed() > PATIENCE || signals::received().is_some() {
            return false;
        }
        thread::sleep(PAUSE);
    }
    true
}
