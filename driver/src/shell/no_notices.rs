//! Stands in for the kernel's notices where there is no inotify, so that changes are found by looking.

use std::collections::BTreeSet;
use std::path::{Path, PathBuf};
use std::time::Duration;

pub(super) struct Notices;

impl Notices {
    pub fn new() -> Notices {
        Notices
    }

    pub fn ask_for<'a>(&mut self, _: impl Iterator<Item = &'a Path>) {}

    pub fn wait(&mut self, limit: Duration) -> BTreeSet<PathBuf> {
        std::thread::sleep(limit);
        BTreeSet::new()
    }
}
