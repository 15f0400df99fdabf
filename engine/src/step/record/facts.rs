//! What a tool found, as facts; and the proof that none of it changed while the tool ran.

use std::path::Path;

use super::Recorder;
use super::view::{Entry, EntryId, NodeId, Reach, State};
use crate::step::Refusal;
use crate::step::check::{is_executable, is_null_device, listing_digest};
use crate::step::key::unreadable;
use crate::step::loader::{LIBRARY_INDEX, library_digest};
use crate::step::places::Anchor;
use crate::step::trace::{Expect, Fact, Facts, Within};
use crate::store::Stamp;

impl Recorder<'_> {
    /// The facts, and the entry that each is about.
    pub(super) fn facts(&mut self) -> (Facts, Vec<EntryId>) {
        let (mut facts, mut entries) = (Vec::<Fact>::new(), Vec::new());
        let mut folders: Vec<Option<u32>> = vec![None; self.view.nodes.len()];
        for node in self.nodes_in_order() {
            let (within, name) = match &self.view.nodes[node.0].place {
                Reach::Above(anchor, _) => (Within::Anchor(*anchor), self.view.location(node).path),
                Reach::Inside(folder, name) => match folders[folder.0] {
                    Some(index) => (Within::Folder(index), name.clone()),
                    // The tool made the folder, so nothing was in it.
                    None => continue,
                },
            };
            let expect = match self.expectation(node) {
                Ok(expect) => expect,
                Err(refusal) => {
                    self.refuse(refusal);
                    continue;
                }
            };
            if matches!(expect, Expect::Folder | Expect::Listing(_)) {
                folders[node.0] = Some(facts.len() as u32);
            }
            facts.push(Fact {
                within,
                name,
                expect,
                stamp: self.view.entry(node).stamp,
            });
            entries.push(self.view.nodes[node.0].entry);
        }
        (Facts(facts), entries)
    }

    /// The nodes that need a fact. The project's come before the system's: they change more often.
    fn nodes_in_order(&self) -> Vec<NodeId> {
        let mut in_system: Vec<bool> = Vec::with_capacity(self.view.nodes.len());
        for node in &self.view.nodes {
            in_system.push(match node.place {
                Reach::Above(anchor, _) => anchor == Anchor::Root,
                Reach::Inside(folder, _) => in_system[folder.0],
            });
        }
        let matters = |&node: &NodeId| {
            self.view.nodes[node.0].needed
                && self
                    .view
                    .entry(node)
                    .change
                    .as_ref()
                    .is_none_or(|change| change.needs_before)
        };
        let mut nodes: Vec<_> = (0..self.view.nodes.len())
            .map(NodeId)
            .filter(matters)
            .collect();
        nodes.sort_by_key(|node| in_system[node.0]);
        nodes
    }

    fn expectation(&mut self, node: NodeId) -> Result<Expect, Refusal> {
        let entry = self.view.entry_mut(node);
        let changed = |_| Refusal::InputChanged(entry.name());
        Ok(match &entry.first {
            State::Absent => Expect::Absent,
            State::Link(target) => Expect::Link(target.clone()),
            State::Folder(_) => entry.digest.map_or(Expect::Folder, Expect::Listing),
            State::Special(stat) if is_null_device(stat) => Expect::NullDevice,
            State::Special(_) => Expect::Special,
            State::Hidden => return Err(unreadable(&entry.path)),
            State::File(stat) if !entry.read => Expect::File {
                executable: is_executable(stat),
            },
            State::File(_) if entry.path == Path::new(LIBRARY_INDEX) => {
                let names: Vec<_> = self.libraries.iter().cloned().collect();
                Expect::Libraries {
                    digest: library_digest(&entry.path, &names).map_err(changed)?,
                    names,
                }
            }
            State::File(stat) => {
                let digest = entry
                    .digest
                    .map_or_else(|| self.digests.of(&entry.path, stat), Ok);
                let digest = digest.map_err(|error| match error.kind() {
                    std::io::ErrorKind::PermissionDenied => unreadable(&entry.path),
                    _ => changed(error),
                })?;
                Expect::Contents {
                    digest,
                    executable: is_executable(stat),
                }
            }
        })
    }

    /// Fails unless all that the tool found, and did not change itself, is still as it was.
    pub(super) fn confirm_inputs(&mut self) -> Result<(), Refusal> {
        let mut intact_folders = vec![false; self.view.nodes.len()];
        for (index, node) in self
            .view
            .nodes
            .iter()
            .enumerate()
            .filter(|(_, node)| node.needed)
        {
            let entry = &self.view.entries[node.entry.0];
            let folder_intact =
                matches!(node.place, Reach::Inside(folder, _) if intact_folders[folder.0]);
            if entry.change.is_some()
                || folder_intact && matches!(entry.first, State::Absent | State::Link(_))
            {
                continue;
            }
            let same = match (&entry.first, State::of(&entry.path)) {
                (State::Folder(_), State::Folder(now)) => {
                    intact_folders[index] = entry.stamp == Some(Stamp::of(&now));
                    intact_folders[index] || same_listing(entry)
                }
                (State::File(before), State::File(now)) => {
                    let rehash = entry.digest.filter(|_| entry.stamp.is_none());
                    (!entry.read && !entry.interest.matters()
                        || Stamp::of(before) == Stamp::of(&now))
                        && rehash.is_none_or(|before| {
                            self.digests
                                .afresh(&entry.path, &now)
                                .is_ok_and(|now| now == before)
                        })
                }
                (State::Link(before), State::Link(now)) => *before == now,
                (State::Absent, State::Absent) | (State::Special(_), State::Special(_)) => true,
                _ => false,
            };
            if !same {
                return Err(Refusal::InputChanged(entry.name()));
            }
        }
        Ok(())
    }
}

fn same_listing(folder: &Entry) -> bool {
    folder
        .digest
        .is_none_or(|before| listing_digest(&folder.path).is_ok_and(|now| now == before))
}
