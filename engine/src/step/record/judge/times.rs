//! The runs in which a file's time or identity is an input, and not only its contents.

use std::collections::{BTreeMap, BTreeSet};
use std::path::Path;

use bstr::ByteSlice;

use super::names::look_in_sources;
use super::view::{Entry, EntryId, View};
use super::{Case, Run, clock};
use crate::step::loader::LIBRARY_INDEX;
use crate::step::metadata::Metadata;
use crate::step::places::Anchor;
use crate::step::rules::{Known, Rule, any_matches};
use crate::step::search::{Needles, Seeker};
use crate::step::trace::{Expect, Fact, Facts, Tie, Within, as_bytes};
use crate::step::{Place, key};
use crate::store::Digest;

/// A file that records its sources' times is never smaller than this, and most headers are.
const SMALLEST_TIMED: u64 = 8 << 10;
/// With more equal files than this, each is tied to its time rather than to all the others.
const MOST_TWINS: usize = 8;

/// Files that record the times of their sources, as precompiled headers can.
#[derive(Default)]
pub(super) struct Timed<'r> {
    written: bool,
    read: Vec<&'r Path>,
}

impl<'r> Timed<'r> {
    pub fn among(run: &'r Run<'_>, case: &Case<'_>) -> Self {
        let read = timed_inputs(run.view, &run.toolchains, case);
        Self {
            written: (run.written_files()).any(|file| is_timed(file, &run.toolchains, case)),
            read: read.map(|entry| &*entry.path).collect(),
        }
    }

    pub fn exist(&self) -> bool {
        self.written || !self.read.is_empty()
    }
}

pub(super) fn timed_inputs<'v>(
    view: &'v View<'_>,
    toolchains: &[&Known],
    case: &Case<'_>,
) -> impl Iterator<Item = &'v Entry> {
    let inputs = view.inputs();
    let sources = inputs.filter(|entry| entry.usage.as_source && !entry.usage.as_code);
    sources.filter(move |entry| is_timed(entry, toolchains, case))
}

fn is_timed(entry: &Entry, toolchains: &[&Known], case: &Case<'_>) -> bool {
    let magics = toolchains.iter();
    let mut magics = magics
        .flat_map(|known| &known.toolchain.timed_magic)
        .peekable();
    entry
        .last
        .file()
        .is_some_and(|file| file.size > SMALLEST_TIMED)
        && magics.peek().is_some()
        && (case.evidence.split(&entry.path))
            .is_ok_and(|(head, _)| magics.any(|magic| head.starts_with(as_bytes(magic))))
}

pub(super) fn ties(run: &Run<'_>, case: &Case<'_>, timed: &Timed<'_>) -> Vec<Tie> {
    // With the clock fixed, a time that was formatted may still be a file's own.
    let all_read = !run.conduct.clock_readers.is_empty() && clock::is_fixed(run, case);
    let all_compared = compares_times(run, case);
    let recorded = recorded_times(run, case, timed);
    let may_be_recorded = |entry: &Entry| {
        let time = entry.first.file().map(|file| file.modified.0);
        recorded
            .as_ref()
            .is_none_or(|recorded| time.is_some_and(|time| recorded.contains(&time)))
    };
    let is_main_source = |entry: &Entry| {
        let mut inputs = key::inputs(case.step);
        inputs.any(|path| case.step.directory.join(path) == entry.path)
    };
    let is_compared = |entry: &Entry| {
        // A reader compares the recorded times with those of the files, its own source aside.
        let is_recorded = || {
            (timed.written && entry.usage.read || !timed.read.is_empty() && !is_main_source(entry))
                && may_be_recorded(entry)
        };
        let is_plain_file = entry.first.file().is_some() && entry.change.is_none();
        is_plain_file
            && !entry.usage.as_code
            && !timed.read.contains(&&*entry.path)
            && entry.path != Path::new(LIBRARY_INDEX)
            && (all_read && entry.usage.read || all_compared || is_recorded())
    };
    let facts = (0..).zip(&run.facts.0).zip(&run.fact_entries);
    let ties = facts.filter_map(|((index, fact), id)| {
        let entry = &run.view.entries[id.0];
        let is_tree = matches!(fact.within, Within::Anchor(Anchor::Root | Anchor::Tree(_)));
        let matters = is_compared(entry) || !is_tree && was_examined(entry, case);
        let metadata = entry.first.metadata().filter(|_| matters)?;
        Some(Tie::Time {
            fact: index,
            digest: metadata.digest(),
        })
    });
    ties.collect()
}

/// Those of the inputs' times that the timed files hold, if the call asked that they hold none.
fn recorded_times(run: &Run<'_>, case: &Case<'_>, timed: &Timed<'_>) -> Option<BTreeSet<i64>> {
    let known = case
        .policy
        .own
        .filter(|_| timed.exist() && run.ending.status.success())?;
    if !any_matches(&known.rules.timeless_arguments, case.step.words())
        || !case.policy.relaxes_all(Rule::TimelessFiles)
    {
        return None;
    }
    let files = run.view.entries.iter().filter(|entry| !entry.usage.as_code);
    let times: BTreeSet<i64> = files
        .filter_map(|entry| Some(entry.first.file()?.modified.0))
        .collect();
    let written = run.written_files().map(|file| &*file.path);
    let mut recorded = BTreeSet::new();
    for path in written.chain(timed.read.iter().copied()) {
        let bytes = case.evidence.read(path).ok()?;
        recorded.extend(times.iter().filter(|&&time| has_bits(&bytes, time)));
    }
    Some(recorded)
}

/// Whether a time may be in a stream of bits, as 31 of them that start anywhere.
fn has_bits(stream: &[u8], time: i64) -> bool {
    let Ok(time @ 0..) = i32::try_from(time) else {
        return true;
    };
    (0..8).any(|shift| {
        let bits = (time as u64) << shift;
        let whole_bytes = &bits.to_le_bytes()[1..4];
        stream.find_iter(whole_bytes).any(|at| {
            let around = stream[at.saturating_sub(1)..].iter().take(5).rev();
            let around = around.fold(0, |value, &byte| value << 8 | u64::from(byte));
            (around ^ bits) >> shift & 0x7fff_ffff == 0
        })
    })
}

/// Whether a program with no rule about it may have learnt an entry's time, owner or mode.
fn was_examined(entry: &Entry, case: &Case<'_>) -> bool {
    // The loader opens these, and the program itself never sees their descriptors.
    let is_loaded = entry.usage.as_code || entry.path == Path::new(LIBRARY_INDEX);
    (entry.usage.examined || entry.usage.opened_strictly && !is_loaded)
        && !entry.is_of_kernel()
        && !is_scratch(entry, case)
}

/// The time of a file that a front end made for this call is the time of the call.
fn is_scratch(entry: &Entry, case: &Case<'_>) -> bool {
    case.step.places.iter().any(|place| match place {
        Place::Scratch(path) => *path == entry.path,
        Place::Tree(path) => {
            case.policy.own.is_none()
                && entry.path.starts_with(path)
                && !case.step.directory.starts_with(path)
        }
        Place::File(_) => false,
    })
}

/// Whether a source asks for files' times to be compared. The system's are taken not to.
fn compares_times(run: &Run<'_>, case: &Case<'_>) -> bool {
    let words = run.toolchains.iter();
    let words = words.flat_map(|known| &known.toolchain.time_words);
    let mut words = Needles::any_of(words.map(as_bytes));
    let own = run.view.inputs().filter(|entry| !entry.is_of_system());
    look_in_sources(own, &mut words, case).is_err() || words.any_found()
}

/// Ties for equal sources that a compiler might take for one and the same.
pub(super) fn twins(
    view: &View<'_>,
    (facts, entries): (&Facts, &[EntryId]),
    toolchains: &[&Known],
    case: &Case<'_>,
) -> Vec<Tie> {
    let mut groups: BTreeMap<Digest, Vec<(u32, &Entry)>> = BTreeMap::new();
    for ((index, id), fact) in (0..).zip(entries).zip(&facts.0) {
        let entry = &view.entries[id.0];
        if let (Expect::Contents { digest, .. }, true) = (&fact.expect, entry.usage.as_source) {
            groups.entry(*digest).or_default().push((index, entry));
        }
    }
    let identity_matters = |entry: &Entry| {
        let words = toolchains.iter();
        let words = words.flat_map(|known| &known.toolchain.identity_words);
        let mut words = Needles::any_of(words.map(as_bytes));
        let source = case.evidence.open(&entry.path);
        source.and_then(|source| words.look_in(source)).is_err() || words.any_found()
    };
    let groups = groups
        .into_values()
        .filter(|group| group.len() > 1 && identity_matters(group[0].1));
    groups.flat_map(|group| relations(&group)).collect()
}

fn relations(group: &[(u32, &Entry)]) -> Vec<Tie> {
    let files: Vec<(u32, &Metadata)> = group
        .iter()
        .filter_map(|&(fact, entry)| Some((fact, entry.first.file()?)))
        .collect();
    if files.len() > MOST_TWINS {
        let tie = |(fact, file): (u32, &Metadata)| Tie::Time {
            fact,
            digest: file.digest(),
        };
        return files.into_iter().map(tie).collect();
    }
    let pairs = files
        .iter()
        .enumerate()
        .flat_map(|(index, second)| files[..index].iter().map(move |first| (first, second)));
    pairs
        .map(|(first, second)| {
            let (same_time, same_inode) = first.1.likeness(second.1);
            Tie::Twins {
                facts: [first.0, second.0],
                same_time,
                same_inode,
            }
        })
        .collect()
}

/// Ties for paths that climb out of a tree, as `../one` does: in one checkout such a path leads
/// back in, and a tool may notice that two folders are the same.
pub(super) fn reentries(facts: &Facts, entries: &[EntryId]) -> impl Iterator<Item = Tie> {
    let facts = &facts.0;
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
