//! Systems with no observer yet. Tools run there unobserved, and nothing is stored for them.

use std::process::ExitStatus;

use super::{Failure, Launch, Options, Watcher};

const REASON: &str = "only Linux has an observer";

pub(crate) fn run(_: &Launch<'_>, _: Options, _: &mut dyn Watcher) -> Result<ExitStatus, Failure> {
    Err(Failure::Unavailable(REASON.into()))
}

/// Says why no observer works here.
pub fn probe() -> Result<&'static str, String> {
    Err(REASON.into())
}

pub(crate) mod tree {
    use std::sync::{Mutex, MutexGuard, PoisonError};

    pub(crate) fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
        mutex.lock().unwrap_or_else(PoisonError::into_inner)
    }
}
