//! `odin --watch`: runs the commands again whenever a source behind them changes.
//!
//! The kernel tells of most changes at once. Slow polling finds the others: on network file systems,
//! in folders that do not exist yet, and past the kernel's limit on watches.

use std::collections::{BTreeSet, HashMap};
use std::fs;
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};
use std::time::{Duration, Instant};

use odin_engine::text::Source;

use super::console::note;
use super::notices::Notices;
use super::session::{Done, Session, Stop};

/// Polling looks at this many sources, and then rests.
const BATCH: usize = 2000;
const REST: Duration = Duration::from_millis(100);
/// Polling takes at most one part in this many of a processor.
const REST_FACTOR: u32 = 20;

/// An editor that has been quiet for this long has saved all its files.
const QUIET: Duration = Duration::from_millis(15);
const LONGEST_SAVE: Duration = Duration::from_millis(500);

/// Each source, as it was when it was used.
#[derive(Default)]
pub(super) struct Watched {
    sources: HashMap<PathBuf, Option<Stamp>>,
    /// Those of the round before, which this round has not used so far.
    earlier: HashMap<PathBuf, Option<Stamp>>,
}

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
    let mut notices = Notices::new();
    let mut earlier = HashMap::new();
    loop {
        let sources = HashMap::with_capacity(earlier.len());
        session.watched = Some(Watched { sources, earlier });
        let done = session.run_each(commands);
        let mut watched = session.watched.take().unwrap_or_default();
        if watched.sources.is_empty() || !matches!(done, Ok(()) | Err(Stop::Failed)) {
            return done;
        }
        watched.earlier = HashMap::new();
        watched.accept_directories();
        notices.ask_for(watched.folders());
        // The round itself has written targets, and has taken up most edits that came meanwhile.
        let mut changed = watched.changed_among(notices.wait(Duration::ZERO));
        changed.retain(|path| !session.evaluator.has_seen(path));
        note("odin: waiting for a change; Control-C leaves");
        if changed.is_empty() {
            changed = watched.wait(&mut notices);
        }
        watched.gather_rest(&mut changed, &mut notices);
        // The last is a file, rather than the directory that holds it.
        if let Some(path) = changed.last() {
            let path = path.strip_prefix(&session.directory).unwrap_or(path);
            note(format_args!("odin: {} has changed", path.display()));
        }
        session.evaluator.test_only(&Vec::from_iter(changed));
        earlier = watched.sources;
    }
}

impl Watched {
    pub fn add(&mut self, sources: Vec<PathBuf>) {
        for path in sources {
            let first_look =
                |path: &PathBuf| self.earlier.remove(path).unwrap_or_else(|| stamp(path));
            self.sources.entry(path).or_insert_with_key(first_look);
        }
    }

    /// A change that a command itself has made must not start the next round.
    pub fn accept(&mut self, path: &Path) {
        self.earlier.remove(path);
        if let Some(known) = self.sources.get_mut(path) {
            *known = stamp(path);
        }
    }

    /// Commands write their results beside the sources.
    fn accept_directories(&mut self) {
        for (path, known) in &mut self.sources {
            if known.as_ref().is_some_and(|known| known.is_directory) {
                *known = stamp(path);
            }
        }
    }

    /// The folders in which a change could be one to a source.
    fn folders(&self) -> impl Iterator<Item = &Path> {
        self.sources.iter().flat_map(|(path, known)| {
            let is_directory = known.as_ref().is_some_and(|known| known.is_directory);
            path.parent()
                .into_iter()
                .chain(is_directory.then_some(&**path))
        })
    }

    /// Those of `paths` that are sources and have changed. Their new stamps are kept.
    fn changed_among(&mut self, paths: impl IntoIterator<Item = PathBuf>) -> BTreeSet<PathBuf> {
        let has_changed = |path: &PathBuf| {
            self.sources.get_mut(path).is_some_and(|known| {
                let before = std::mem::replace(known, stamp(path));
                before != *known
            })
        };
        paths.into_iter().filter(has_changed).collect()
    }

    /// Returns sources that have changed, once some have.
    fn wait(&mut self, notices: &mut Notices) -> BTreeSet<PathBuf> {
        let all = Vec::from_iter(self.sources.keys().cloned());
        for batch in all.chunks(BATCH).cycle() {
            let start = Instant::now();
            if !batch.iter().all(|path| stamp(path) == self.sources[path]) {
                break;
            }
            let end_of_rest = Instant::now() + REST.max(start.elapsed() * REST_FACTOR);
            while let Some(rest) = end_of_rest.checked_duration_since(Instant::now()) {
                let changed = self.changed_among(notices.wait(rest));
                if !changed.is_empty() {
                    return changed;
                }
            }
        }
        let changed = self.changed_among(notices.wait(Duration::ZERO));
        if changed.is_empty() {
            self.changed_among(all)
        } else {
            changed
        }
    }

    /// Adds the files that an editor is still saving.
    fn gather_rest(&mut self, changed: &mut BTreeSet<PathBuf>, notices: &mut Notices) {
        let start = Instant::now();
        loop {
            let heard = notices.wait(QUIET);
            let is_quiet = heard.is_empty();
            changed.extend(self.changed_among(heard));
            if is_quiet || start.elapsed() > LONGEST_SAVE {
                return;
            }
        }
    }
}
