//! The proof that nothing which a tool found, and did not change itself, changed while it ran.

use std::path::Path;

use super::judge::view::{Entry, Reach, View};
use super::log::State;
use super::recorder::examine;
use crate::step::Refusal;
use crate::step::check::{check_lacking, listing_digest, listing_digest_without};
use crate::step::lacking::Names;
use crate::step::places::Anchors;
use crate::step::trace::{Expect, Facts, as_bytes};
use crate::store::{Digests, Stamp};

pub(super) fn inputs(view: &View<'_>, digests: &mut Digests<'_>) -> Result<(), Refusal> {
    // No entry has come to such a folder, gone from it or been replaced in it.
    let mut intact_folders = vec![false; view.nodes.len()];
    let nodes = view.nodes.iter().enumerate();
    for (index, node) in nodes.filter(|(_, node)| node.needed) {
        let entry = &view.entries[node.entry.0];
        let is_in_intact_folder =
            matches!(node.place, Reach::Inside(folder, _) if intact_folders[folder.0]);
        if entry.change.is_some()
            || is_in_intact_folder && matches!(entry.first, State::Absent | State::Link(..))
        {
            continue;
        }
        let (now, stat) = examine(&entry.path);
        let is_same = match (&entry.first, &now, stat) {
            (State::Folder(_), State::Folder(_), Some(stat)) => {
                intact_folders[index] = entry.stamp == Some(Stamp::of(&stat));
                intact_folders[index] || has_same_listing(entry, view)
            }
            (State::File(before), State::File(after), Some(stat)) => {
                let matters = entry.usage.read || entry.usage.examined;
                let unstamped = entry.digest.filter(|_| entry.stamp.is_none());
                (!matters || before == after)
                    && unstamped.is_none_or(|digest| {
                        (digests.afresh(&entry.path, &stat)).is_ok_and(|now| now == digest)
                    })
            }
            (State::Link(before, _), State::Link(after, _), _) => before == after,
            (before, after, _) => before == after,
        };
        if !is_same {
            return Err(Refusal::InputChanged(entry.name()));
        }
    }
    Ok(())
}

/// The same for the names that the folders of a long search lacked.
pub(super) fn lacks(facts: &Facts, anchors: &Anchors) -> Result<(), Refusal> {
    let (mut names, mut paths) = (Names::default(), None);
    for (index, fact) in facts.0.iter().enumerate() {
        if let Expect::Lacks(lacking) = &fact.expect {
            let folder = &paths.get_or_insert_with(|| facts.paths(anchors))[index];
            names.extend(lacking);
            check_lacking(&mut names, folder, lacking)
                .map_err(|_| Refusal::InputChanged(as_bytes(folder).into()))?;
        }
    }
    Ok(())
}

/// What the tool made there itself, after it had listed the folder, is no change.
fn has_same_listing(folder: &Entry, view: &View<'_>) -> bool {
    let is_own = |path: &Path| {
        let entry = view.id_at(as_bytes(path)).map(|id| &view.entries[id.0]);
        entry.is_some_and(|entry| entry.change.is_some() && entry.first == State::Absent)
    };
    let before = folder.digest.filter(|_| folder.usage.read);
    before.is_none_or(|before| {
        listing_digest(&folder.path).is_ok_and(|now| now == before)
            || listing_digest_without(&folder.path, is_own).is_ok_and(|now| now == before)
    })
}
