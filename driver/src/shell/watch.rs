//! `odin --watch`: runs the commands again whenever a source behind them changes.
//!
//! It polls, which needs no limit raised for a large tree and works on network file systems.

use std::collections::BTreeMap;
use std::fs;
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};
use std::thread;
use std::time::{Duration, Instant};

use odin_engine::text::Source;

use super::console::note;
use super::session::{Done, Session, Stop};

const INTERVAL: Duration = Duration::from_millis(100);

/// Polling takes at most one part in this many of a processor.
const REST_FACTOR: u32 = 20;

/// Each source, as it was when it was used.
#[derive(Default)]
pub(super) struct Watched(BTreeMap<PathBuf, Option<Stamp>>);

#[derive(PartialEq, Eq)]
struct Stamp {
    inode: u64,
    size: u64,
    changed: (i64, i64),
    is_directory: bool,
}

fn stamp(path: &Path) -> Option<Stamp> {
    let file = fs::metadata(path).ok()?;
    Some(Stamp {
        inode: file.ino(),
        size: file.size(),
        changed: (file.ctime(), file.ctime_nsec()),
        is_directory: file.is_dir(),
    })
}

pub(super) fn watch(session: &mut Session, commands: &[Source]) -> Done {
    loop {
        session.watched = Some(Watched::default());
        let done = session.run_each(commands);
        let mut watched = session.watched.take().unwrap_or_default();
        if watched.0.is_empty() || !matches!(done, Ok(()) | Err(Stop::Failed)) {
            return done;
        }
        watched.accept_directories();
        note("odin: waiting for a change; Control-C leaves");
        let changed = watched.wait();
        note(format_args!(
            "odin: {} has changed",
            changed
                .strip_prefix(&session.directory)
                .unwrap_or(changed)
                .display()
        ));
        // An editor may still be saving other files.
        thread::sleep(INTERVAL);
        session.evaluator.test_all();
    }
}

impl Watched {
    pub fn add(&mut self, sources: Vec<PathBuf>) {
        for path in sources {
            self.0.entry(path).or_insert_with_key(|path| stamp(path));
        }
    }

    /// A change that a command itself has made must not start the next round.
    pub fn accept(&mut self, path: &Path) {
        if let Some(known) = self.0.get_mut(path) {
            *known = stamp(path);
        }
    }

    /// Commands write their results beside the sources.
    fn accept_directories(&mut self) {
        for (path, known) in &mut self.0 {
            if known.as_ref().is_some_and(|known| known.is_directory) {
                *known = stamp(path);
            }
        }
    }

    /// Returns a source that has changed, once one has: a file, rather than the directory that holds it.
    fn wait(&self) -> &Path {
        loop {
            let start = Instant::now();
            if let Some((path, _)) = self.0.iter().rfind(|(path, known)| stamp(path) != **known) {
                return path;
            }
            thread::sleep(INTERVAL.max(start.elapsed() * REST_FACTOR));
        }
    }
}
