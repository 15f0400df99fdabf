//! What a run found, as facts.

use std::io::ErrorKind;
use std::path::Path;

use super::accesses::Conduct;
use super::view::{Entry, EntryId, NodeId, Reach, View};
use super::{Case, Refusals};
use crate::step::Refusal;
use crate::step::key::unreadable;
use crate::step::lacking::Lacking;
use crate::step::loader::{LIBRARY_INDEX, library_digest};
use crate::step::places::Anchor;
use crate::step::record::log::State;
use crate::step::trace::{Expect, Fact, Facts, Within};

/// The facts, and the entry that each is about.
pub(super) fn gather(
    view: &View<'_>,
    conduct: &Conduct,
    case: &Case<'_>,
    refusals: &mut Refusals,
) -> (Facts, Vec<EntryId>) {
    let (mut facts, mut entries) = (Vec::<Fact>::new(), Vec::new());
    let mut folders: Vec<Option<u32>> = vec![None; view.nodes.len()];
    for node in nodes_in_order(view) {
        let (within, name) = match &view.nodes[node.0].place {
            Reach::Above(anchor, _) => (Within::Anchor(*anchor), view.location(node).path),
            Reach::Inside(folder, name) => match folders[folder.0] {
                Some(index) => (Within::Folder(index), name.clone()),
                // The tool made the folder, so nothing was in it.
                None => continue,
            },
        };
        let entry = view.entry(node);
        let expect = match expectation(entry, conduct, case) {
            Ok(expect) => expect,
            Err(refusal) => {
                refusals.add(refusal);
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
            stamp: entry.stamp,
        });
        entries.push(view.nodes[node.0].entry);
    }
    let mut new_names: Vec<_> = conduct.missed_names.iter().cloned().collect();
    for (node, numbers) in &conduct.lacking {
        let Some(folder) = folders[node.0] else {
            continue;
        };
        facts.push(Fact {
            within: Within::Folder(folder),
            name: Default::default(),
            expect: Expect::Lacks(Lacking {
                new_names: std::mem::take(&mut new_names),
                numbers: numbers.clone(),
            }),
            stamp: None,
        });
        entries.push(view.nodes[node.0].entry);
    }
    (Facts(facts), entries)
}

/// The nodes that need a fact. The project's come before the system's: they change more often.
fn nodes_in_order(view: &View<'_>) -> Vec<NodeId> {
    let matters = |&node: &NodeId| {
        let change = view.entry(node).change.as_ref();
        view.nodes[node.0].needed && change.is_none_or(|change| change.needs_before)
    };
    let mut nodes: Vec<_> = (0..view.nodes.len()).map(NodeId).filter(matters).collect();
    nodes.sort_by_cached_key(|&node| view.anchor(node) == Anchor::Root);
    nodes
}

fn expectation(entry: &Entry, conduct: &Conduct, case: &Case<'_>) -> Result<Expect, Refusal> {
    let lost = |error: std::io::Error| match error.kind() {
        ErrorKind::PermissionDenied => unreadable(&entry.path),
        _ => Refusal::InputChanged(entry.name()),
    };
    Ok(match &entry.first {
        State::Absent => Expect::Absent,
        State::Link(target, _) => Expect::Link(target.clone()),
        State::Folder(_) if !entry.usage.read => Expect::Folder,
        State::Folder(_) => Expect::Listing(entry.digest.ok_or_else(|| unreadable(&entry.path))?),
        State::NullDevice => Expect::NullDevice,
        State::Special => Expect::Special,
        State::OfProcess => return Err(Refusal::Device(entry.name())),
        State::Hidden => return Err(unreadable(&entry.path)),
        State::File(found) if !entry.usage.read => Expect::File {
            executable: found.is_executable(),
        },
        State::File(_) if entry.path == Path::new(LIBRARY_INDEX) => {
            let names: Vec<_> = conduct.libraries.iter().cloned().collect();
            let index = case.evidence.read(&entry.path).map_err(lost)?;
            let digest = library_digest(&index, &names);
            Expect::Libraries { names, digest }
        }
        State::File(found) => {
            let afresh = || case.evidence.digest(&entry.path, found);
            Expect::Contents {
                digest: entry.digest.map_or_else(afresh, Ok).map_err(lost)?,
                executable: found.is_executable(),
            }
        }
    })
}
