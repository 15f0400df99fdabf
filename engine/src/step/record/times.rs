//! The few runs in which a file's time or identity is an input, and not only its contents.

use std::collections::BTreeMap;
use std::os::unix::fs::FileExt;
use std::path::{Path, PathBuf};

use rustix::fs::Stat;

use super::Recorder;
use super::ties::look_in_texts;
use super::view::{Entry, EntryId, State};
use crate::step::check::{is_executable, likeness, time_digest};
use crate::step::loader::{self, Format};
use crate::step::search::{Needles, Seeker};
use crate::step::trace::{Expect, Fact, Tie, Trace, Within, as_bytes};
use crate::step::{Kind, Output, key};
use crate::store::{Digest, open_regular};

/// A file that records its sources' times is never smaller than this, and most headers are.
const SMALLEST_TIMED: i64 = 8 << 10;
/// With more equal files than this, each is tied to its time rather than to all the others.
const MOST_TWINS: usize = 8;
const SYSTEM_FILES: &str = "/usr";

/// Files that record the times of their sources, as precompiled headers can.
#[derive(Default)]
pub(super) struct Timed {
    written: bool,
    read: Vec<PathBuf>,
}

impl Timed {
    pub fn exist(&self) -> bool {
        self.written || !self.read.is_empty()
    }
}

impl Recorder<'_> {
    pub(super) fn timed_files(&self, outputs: &[Output]) -> Timed {
        let Some(known) = self
            .step
            .toolchain()
            .filter(|_| self.step.kind != Kind::Link)
        else {
            return Timed::default();
        };
        let is_timed = |path: &Path| {
            let mut head = [0; 16];
            let read = open_regular(path).and_then(|(file, _)| file.read_at(&mut head, 0));
            read.is_ok()
                && known
                    .timed_magic
                    .iter()
                    .any(|magic| head.starts_with(as_bytes(magic)))
        };
        let could_be = |entry: &&Entry| {
            entry.is_input() && stat_of(entry).is_some_and(|stat| stat.st_size > SMALLEST_TIMED)
        };
        let inputs = self
            .view
            .entries
            .iter()
            .filter(could_be)
            .map(|entry| &entry.path);
        Timed {
            written: outputs.iter().any(|output| is_timed(&output.path)),
            read: inputs.filter(|path| is_timed(path)).cloned().collect(),
        }
    }

    pub(super) fn times(&self, entries: &[EntryId], timed: &Timed) -> impl Iterator<Item = Tie> {
        let all_read = timed.written || self.read_time_zone && self.clock_is_fixed();
        // A reader compares the recorded times with those of the files, its own source aside.
        let mut uncompared = timed.read.clone();
        if !uncompared.is_empty() {
            uncompared.extend(
                key::inputs(self.step)
                    .flat_map(|path| self.step.directory.join(path).canonicalize()),
            );
        }
        let all_compared = self.compares_times();
        (0..).zip(entries).filter_map(move |(fact, id)| {
            let entry = &self.view.entries[id.0];
            let stat = stat_of(entry).filter(|_| entry.change.is_none())?;
            let compared =
                all_compared || !uncompared.is_empty() && !uncompared.contains(&entry.path);
            // A temporary's time is the time of the call, on which nothing should turn.
            let only_examined = entry.interest.matters() && !self.is_temporary(entry);
            let matters = all_read && entry.read && !timed.read.contains(&entry.path)
                || compared
                || only_examined;
            (matters && !is_program(entry, stat)).then(|| Tie::Time {
                fact,
                digest: time_digest(stat),
            })
        })
    }

    /// Whether a source asks for files' times to be compared. The system's are taken not to.
    fn compares_times(&self) -> bool {
        let words = self.step.toolchain().map(|known| &known.time_words);
        let mut words = Needles::any_of(words.into_iter().flatten().map(as_bytes));
        let entries = self.view.entries.iter();
        let own = entries.filter(|entry| !entry.path.starts_with(SYSTEM_FILES));
        look_in_texts(own, &mut words).is_err() || words.any_found()
    }

    fn is_temporary(&self, entry: &Entry) -> bool {
        let mut folders = self
            .anchors
            .trees
            .iter()
            .filter(|tree| tree.given && !self.step.directory.starts_with(&tree.path));
        folders.any(|tree| entry.path.starts_with(&tree.path))
    }

    /// Ties for equal files that a tool might take for one and the same.
    pub(super) fn twins(&self, trace: &Trace, entries: &[EntryId]) -> Vec<Tie> {
        let Some(known) = self
            .step
            .toolchain()
            .filter(|_| self.step.kind != Kind::Link)
        else {
            return Vec::new();
        };
        let mut groups: BTreeMap<Digest, Vec<(u32, &Entry)>> = BTreeMap::new();
        for ((index, id), fact) in (0..).zip(entries).zip(&trace.facts.0) {
            if let Expect::Contents { digest, .. } = fact.expect {
                groups
                    .entry(digest)
                    .or_default()
                    .push((index, &self.view.entries[id.0]));
            }
        }
        let identity_matters = |entry: &Entry| {
            let mut words = Needles::any_of(known.identity_words.iter().map(as_bytes));
            words.look_in_file(&entry.path).is_err() || words.any_found()
        };
        let groups = groups
            .into_values()
            .filter(|group| group.len() > 1 && identity_matters(group[0].1));
        groups.flat_map(|group| relations(&group)).collect()
    }
}

/// Ties for paths that climb out of a tree, as `../one` does: in one checkout such a path leads
/// back in, and a tool may notice that two folders are the same.
pub(super) fn ways_back(trace: &Trace, entries: &[EntryId]) -> impl Iterator<Item = Tie> {
    let facts = &trace.facts.0;
    let is_folder = |fact: &Fact| matches!(fact.expect, Expect::Folder | Expect::Listing(_));
    (0..).zip(facts).filter_map(move |(index, fact)| {
        let Within::Folder(parent) = fact.within else {
            return None;
        };
        let top = &facts[parent as usize];
        if !is_folder(fact) || !matches!(top.within, Within::Anchor(_)) {
            return None;
        }
        let below = top.name.strip_suffix(b"..")?;
        let below = below.strip_suffix(b"/").unwrap_or(below);
        let left = facts
            .iter()
            .position(|other| other.within == top.within && other.name == below)?;
        Some(Tie::Twins {
            facts: [left as u32, index],
            same_time: false,
            same_inode: entries[left] == entries[index as usize],
        })
    })
}

fn relations(group: &[(u32, &Entry)]) -> Vec<Tie> {
    let stats: Vec<_> = group
        .iter()
        .filter_map(|&(fact, entry)| Some((fact, stat_of(entry)?)))
        .collect();
    if stats.len() > MOST_TWINS {
        return stats
            .into_iter()
            .map(|(fact, stat)| Tie::Time {
                fact,
                digest: time_digest(stat),
            })
            .collect();
    }
    let pairs = stats
        .iter()
        .enumerate()
        .flat_map(|(index, second)| stats[..index].iter().map(move |first| (first, second)));
    pairs
        .map(|(first, second)| {
            let (same_time, same_inode) = likeness(first.1, second.1);
            Tie::Twins {
                facts: [first.0, second.0],
                same_time,
                same_inode,
            }
        })
        .collect()
}

/// The mode is not enough to go by: on some file systems every source is executable.
fn is_program(entry: &Entry, stat: &Stat) -> bool {
    is_executable(stat)
        && loader::format_of(&entry.path).is_ok_and(|format| format != Format::Unknown)
}

fn stat_of(entry: &Entry) -> Option<&Stat> {
    match &entry.first {
        State::File(stat) => Some(stat),
        _ => None,
    }
}
