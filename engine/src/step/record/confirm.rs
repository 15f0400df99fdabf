//! The proof that nothing which a tool found, and did not change itself, changed while it ran.

use super::judge::view::{Entry, Reach, View};
use super::log::State;
use super::recorder::examine;
use crate::step::Refusal;
use crate::step::check::listing_digest;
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
                intact_folders[index] || has_same_listing(entry)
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

fn has_same_listing(folder: &Entry) -> bool {
    let before = folder.digest.filter(|_| folder.usage.read);
    before.is_none_or(|before| listing_digest(&folder.path).is_ok_and(|now| now == before))
}
