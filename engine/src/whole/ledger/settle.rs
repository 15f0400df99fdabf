//! Turns a ledger into facts and effects. Only the difference between before and after is kept.

use bstr::ByteSlice;
use foldhash::HashMap;

use super::{Change, Entry, Kept, Ledger, Origin};
use crate::observe::tree::Timing;
use crate::step::Refusal;
use crate::whole::disk::{Found, Inode, SECOND, Shape, Time, split};
use crate::whole::trace::{Action, Dating, Effect, Fact, Manner};

pub(in crate::whole) struct Outcome {
    /// By path, so that a folder comes before what is in it.
    pub facts: Vec<Fact>,
    pub left: Vec<Left>,
}

/// An entry that the step left different.
pub(in crate::whole) struct Left {
    /// A file's contents are left out here.
    pub effect: Effect,
    pub after: Found,
    /// Where in the file the step's own bytes begin.
    pub start: u64,
    pub sets_attribute: bool,
}

impl Ledger {
    /// `look` says what is at a path now. Nothing rests on the unchanged paths that `is_ignored`.
    pub fn settle(
        &self,
        look: impl Fn(&[u8]) -> Found,
        is_ignored: impl Fn(&[u8]) -> bool,
    ) -> Result<Outcome, Refusal> {
        let mut entries: Vec<&Entry> = self.entries.values().collect();
        entries.sort_unstable_by_key(|entry| &entry.before.path);
        let (mut facts, mut left) = (Vec::new(), Vec::new());
        let mut names: HashMap<Inode, Vec<usize>> = HashMap::default();
        for entry in entries {
            let path = &entry.before.path;
            if entry.change.is_none() && is_ignored(path) {
                continue;
            }
            let after = look(path);
            let is_unchanged = || match entry.before.is_file() && !after.is_of_kernel() {
                true => after == entry.before,
                false => after.shape == entry.before.shape,
            };
            if entry.is_present() != after.exists() || entry.change.is_none() && !is_unchanged() {
                return Err(Refusal::InputChanged(path.clone()));
            }
            facts.extend(self.fact(entry)?);
            let Some(change) = &entry.change else {
                continue;
            };
            if let Some(one) = self.difference(entry, change, after)? {
                if matches!(one.effect.action, Action::Write(..)) {
                    names.entry(one.after.inode).or_default().push(left.len());
                }
                left.push(one);
            }
        }
        for places in names.values() {
            join_names(&mut left, places)?;
        }
        rank_times(&mut left);
        Ok(Outcome { facts, left })
    }

    fn fact(&self, entry: &Entry) -> Result<Option<Fact>, Refusal> {
        let (before, learnt) = (&entry.before, entry.learnt);
        let folder = self.entries.get(split(&before.path).0.as_bstr());
        // Nothing was in a folder that the step has made.
        if !learnt.shape || folder.is_some_and(|folder| !folder.before.is_folder()) {
            return Ok(None);
        }
        let is_file = before.is_file();
        let contents = match learnt.contents && is_file {
            true => Some(
                entry
                    .contents
                    .ok_or_else(|| Refusal::UnreadableInput(before.path.clone()))?,
            ),
            false => None,
        };
        let is_dated = learnt.time && is_file && !before.is_of_kernel();
        Ok(Some(Fact {
            path: before.path.clone(),
            shape: before.shape.clone(),
            is_empty: (learnt.emptiness && is_file).then_some(before.size == 0),
            size_and_time: is_dated.then_some((before.size, before.modified)),
            contents,
            listing: entry.listing,
        }))
    }

    fn difference(
        &self,
        entry: &Entry,
        change: &Change,
        after: Found,
    ) -> Result<Option<Left>, Refusal> {
        let before = &entry.before;
        let unusual = || Err(Refusal::UnusualWrite(before.path.clone()));
        let mut mode = after.rights().map(|rights| rights.mode);
        let mut start = 0;
        let action = match (&change.origin, &after.shape) {
            (Origin::Removed, _) if !before.exists() => return Ok(None),
            (Origin::Removed, _) => Action::Remove,
            _ if before.exists() && before.is_folder() != after.is_folder() => return unusual(),
            (Origin::Moved(_) | Origin::InPlace(Kept::All, _), _) if change.sets_attribute => {
                return unusual();
            }
            (Origin::InPlace(Kept::All, _), _) => Action::Keep,
            (Origin::Moved(source), _) if *source == before.path => Action::Keep,
            (Origin::Moved(source), _) => Action::Adopt(source.clone()),
            (_, Shape::Folder(_)) if before.is_folder() => Action::Keep,
            (_, Shape::Folder(_)) => Action::MakeFolder,
            (_, Shape::Symlink(target)) => Action::MakeSymlink(target.clone()),
            // It was opened for writing, and only read.
            (Origin::InPlace(Kept::Some, _), _) if after == *before && change.timing.is_none() => {
                return Ok(None);
            }
            (&Origin::InPlace(kept, permissions), Shape::File { rights, .. }) => {
                let mode_if_new = if before.exists() {
                    permissions
                } else {
                    rights.mode
                };
                if !change.sets_mode && !change.sets_attribute {
                    mode = None;
                }
                Action::Write(match kept {
                    Kept::Start if after.size < before.size => return unusual(),
                    Kept::Start => {
                        start = before.size;
                        Manner::Appends { mode_if_new }
                    }
                    _ => Manner::WritesThrough { mode_if_new },
                })
            }
            (&Origin::Produced { spares }, Shape::File { .. }) => {
                Action::Write(Manner::Produces { spares })
            }
            (_, Shape::File { .. }) => Action::Write(Manner::Replaces),
            _ => return unusual(),
        };
        let dating = match (change.timing, &action) {
            (Some(Timing::Given), Action::MakeSymlink(_)) => Dating::Exact(after.modified),
            (_, Action::Remove | Action::MakeSymlink(_)) => Dating::Left,
            (Some(Timing::Given), _) if !self.is_own_time(after.modified) => {
                Dating::Exact(after.modified)
            }
            (None, Action::Keep | Action::Adopt(_) | Action::MakeFolder) => Dating::Left,
            (None, Action::Write(Manner::Appends { .. })) if after.size == start => Dating::Left,
            _ => Dating::Rank(0),
        };
        Ok(Some(Left {
            effect: Effect {
                path: before.path.clone(),
                action,
                contents: None,
                mode,
                dating,
            },
            after,
            start,
            sets_attribute: change.sets_attribute,
        }))
    }

    /// Whether a time that was set is a copy, perhaps rounded, of that of one of the step's files.
    fn is_own_time(&self, time: Time) -> bool {
        let roundings = |own: &Time| [1, 1000, SECOND].map(|unit| own - own % unit);
        let is_of_input = |entry: &Entry| entry.learnt.time && entry.before.modified == time;
        self.own_times
            .iter()
            .any(|own| roundings(own).contains(&time))
            && !self.entries.values().any(is_of_input)
    }
}

/// Makes all but the first of one file's names into links to it.
fn join_names(left: &mut [Left], places: &[usize]) -> Result<(), Refusal> {
    let first = &left[places[0]].after;
    let (path, links) = (first.path.clone(), first.links());
    let is_new = |&place: &usize| {
        let action = &left[place].effect.action;
        matches!(
            action,
            Action::Write(Manner::Replaces | Manner::Produces { .. })
        )
    };
    if links != places.len() as u64 {
        return Err(Refusal::UnusualWrite(path));
    }
    // The name that was written through, if any, must stay the same file.
    let original = places
        .iter()
        .copied()
        .find(|place| !is_new(place))
        .unwrap_or(places[0]);
    let path = left[original].after.path.clone();
    let (mode, dating) = (left[original].after.rights(), left[original].effect.dating);
    let exact = places.iter().map(|&place| left[place].effect.dating);
    let exact = exact
        .into_iter()
        .find(|dating| matches!(dating, Dating::Exact(_)));
    for &place in places.iter().filter(|_| places.len() > 1) {
        let effect = &mut left[place].effect;
        (effect.mode, effect.dating) = (mode.map(|rights| rights.mode), exact.unwrap_or(dating));
        if place != original {
            (effect.action, effect.dating) = (Action::Link(path.clone()), Dating::Left);
        }
    }
    Ok(())
}

/// Numbers the distinct times of the files that get the present one.
fn rank_times(left: &mut [Left]) {
    let is_ranked = |one: &Left| matches!(one.effect.dating, Dating::Rank(_));
    let ranked = left.iter().filter(|one| is_ranked(one));
    let mut times: Vec<Time> = ranked.map(|one| one.after.modified).collect();
    times.sort_unstable();
    times.dedup();
    for one in left.iter_mut().filter(|one| is_ranked(one)) {
        let rank = times.partition_point(|&time| time < one.after.modified);
        one.effect.dating = Dating::Rank(rank as u32);
    }
}
