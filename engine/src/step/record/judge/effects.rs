//! What a run left behind. Only the difference between before and after is kept.

use std::io::{self, Read};
use std::path::PathBuf;

use bstr::BString;

use super::accesses::Conduct;
use super::view::{Change, Entry, ModeOrigin, NodeId, View};
use super::{Case, Refusals};
use crate::step::Refusal;
use crate::step::depfile::{self, Relocation};
use crate::step::metadata::Metadata;
use crate::step::record::log::State;
use crate::step::rules::Rule;
use crate::step::trace::{Action, Effect, Manner, Tie, Written};
use crate::store::Blob;

/// What a tool that follows the umask asks for: a plain file, or a program.
const USUAL_MODES: [u32; 2] = [0o666, 0o777];

/// An entry that the run left different.
pub(crate) struct Left {
    pub node: NodeId,
    /// A file's contents are left empty here. They are stored once the run is known to be fit.
    pub effect: Effect,
    /// What a dependency file says, apart from the trees' names.
    pub relocated_text: Option<BString>,
}

/// Compares each changed entry with how it began. Gives those that differ, in order.
pub(super) fn settle(
    view: &mut View<'_>,
    case: &Case<'_>,
    ties: &mut Vec<Tie>,
    refusals: &mut Refusals,
) -> Vec<NodeId> {
    let changes = view.entries.iter().flat_map(|entry| &entry.change);
    let mut changed: Vec<_> = changes.map(|change| (change.order, change.node)).collect();
    changed.sort_unstable_by_key(|&(order, _)| order);
    let temporary_folder = case.surroundings.temporary_folder();
    let temporary_folder: PathBuf = case.step.directory.join(temporary_folder);
    let mut left = Vec::new();
    for (_, node) in changed {
        let entry = view.entry(node);
        let Some(change) = &entry.change else {
            continue;
        };
        let ending = ending(view, entry, change, case);
        let (needs_before, differs) = match ending {
            Ending::Temporary => {
                let mut folders = change.trail.iter().map(|&node| &view.entry(node).path);
                let is_there = folders.any(|folder| *folder == temporary_folder);
                ties.extend(is_there.then_some(Tie::TemporaryFolder));
                (false, false)
            }
            Ending::Same => (true, false),
            Ending::Differs { needs_before } => {
                let usage = entry.usage;
                let was_learnt = usage.read || usage.examined || usage.sought_strictly;
                let is_spared = !was_learnt && usage.seeker.is_some();
                case.policy.apply(Rule::OwnOutputs, is_spared);
                (needs_before || was_learnt, true)
            }
            Ending::Unexplained => {
                refusals.add(Refusal::UnusualWrite(entry.name()));
                continue;
            }
        };
        if let Some(change) = &mut view.entry_mut(node).change {
            change.needs_before = needs_before;
            let trail = std::mem::take(&mut change.trail);
            if needs_before || differs {
                view.need(&trail);
            }
        }
        left.extend(differs.then_some(node));
    }
    left
}

enum Ending {
    /// It came and went, and its name means nothing.
    Temporary,
    /// It is as it was, and the result rests on that.
    Same,
    Differs {
        needs_before: bool,
    },
    /// Among these is a write that failed, for a reason that no fact would show.
    Unexplained,
}

fn ending(view: &View<'_>, entry: &Entry, change: &Change, case: &Case<'_>) -> Ending {
    let differs = |needs_before| Ending::Differs { needs_before };
    let is_untouched = entry.stamp.is_some() && entry.first == entry.last;
    // A replay gives a file our name and the present time.
    let is_as_replayed = |after: &Metadata| {
        after.owner.0 == case.surroundings.user && after.modified.0.abs_diff(after.changed.0) <= 1
    };
    match (&entry.first, &entry.last) {
        (State::Absent, State::Absent) if !change.removed => Ending::Unexplained,
        (State::Absent, State::Absent) => {
            match change.private && case.policy.relaxes(change.process, Rule::Temporaries) {
                true => Ending::Temporary,
                false => Ending::Same,
            }
        }
        (_, State::File(after) | State::Folder(after))
            if change.retouched && !is_as_replayed(after) =>
        {
            Ending::Unexplained
        }
        (State::File(_), State::Absent) => differs(true),
        (State::File(_), State::File(_)) if change.spared_if_same => differs(false),
        (State::File(_), State::File(_)) if is_untouched && entry.usage.read => Ending::Same,
        (State::File(before), State::File(_)) if !is_untouched && before.links == 1 => {
            // A mode that is set on an old file may be worked out from the one that it had.
            let inherits = !change.removed && !matches!(change.mode, ModeOrigin::Asked(..));
            // The old file's mode says nothing of the one that a new file would be given.
            let follows_umask = case.policy.grantor(change.process, Rule::UmaskModes);
            let copies_old_mode = !change.removed && follows_umask.is_none();
            match inherits && before.permissions() != 0o666 & !case.surroundings.umask {
                true => Ending::Unexplained,
                false => differs(copies_old_mode),
            }
        }
        (State::Absent, State::File(after)) if after.links == 1 => differs(change.exclusive),
        (State::Absent, State::Folder(_)) => differs(
            !case.policy.relaxes(change.process, Rule::OwnOutputs) || looked_inside(view, entry),
        ),
        (State::Absent, State::Link(..)) => differs(true),
        _ => Ending::Unexplained,
    }
}

/// Whether the run sought something in a folder of its own making, other than its outputs.
fn looked_inside(view: &View<'_>, folder: &Entry) -> bool {
    let mut entries = view.entries.iter();
    entries.any(|entry| entry.change.is_none() && entry.path.parent() == Some(&folder.path))
}

/// Says how a replay is to bring about what is at a node.
pub(super) fn describe(
    node: NodeId,
    view: &View<'_>,
    conduct: &Conduct,
    case: &Case<'_>,
    ties: &mut Vec<Tie>,
) -> Result<Left, Refusal> {
    let (entry, location) = (view.entry(node), view.location(node));
    let unusual = || Refusal::UnusualWrite(entry.name());
    let change = entry.change.as_ref().ok_or_else(unusual)?;
    let mut permissions = |after: &Metadata| {
        let folder = entry.path.parent().unwrap_or(&entry.path);
        let acl = conduct.default_acls.get(folder).copied();
        let (mode, basis) = work_out_mode(entry, change, after, acl.is_some(), case);
        if basis != Basis::Asked {
            ties.push(Tie::DefaultAcl(location.clone(), acl));
        }
        if basis == Basis::Copied {
            ties.push(Tie::Umask(case.surroundings.umask));
        }
        (mode, basis == Basis::Copied)
    };
    let mut relocated_text = None;
    let action = match &entry.last {
        // Writing the contents would clear the set-user-id bits.
        State::File(after) if after.permissions() > 0o777 => return Err(unusual()),
        State::File(after) => {
            let (mode, exact_mode) = permissions(after);
            let unreadable = |_| Refusal::InputChanged(entry.name());
            let relocation = as_depfile(entry, change, after, case).map_err(unreadable)?;
            let (relocation, text) = relocation.unzip();
            relocated_text = text;
            Action::Write(Written {
                contents: Blob::Inline(BString::default()),
                mode,
                exact_mode,
                manner: manner(entry, change),
                relocation,
            })
        }
        State::Folder(after) => match permissions(after) {
            (0o777, false) => Action::MakeFolder,
            (mode, exact_mode) => Action::MakeFolderWithMode { mode, exact_mode },
        },
        State::Link(target, _) => Action::MakeLink(target.clone()),
        _ => Action::Remove,
    };
    Ok(Left {
        node,
        effect: Effect { location, action },
        relocated_text,
    })
}

/// What a replay's mode rests on.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Basis {
    /// The replay asks for the same mode, and the kernel applies today's umask or default ACL.
    Asked,
    /// The tool set the mode from the umask, which gives the same where there is no default ACL.
    Umask,
    /// The mode is repeated as it is, so the umask and the default ACL must be the same.
    Copied,
}

fn work_out_mode(
    entry: &Entry,
    change: &Change,
    after: &Metadata,
    has_acl: bool,
    case: &Case<'_>,
) -> (u32, Basis) {
    let follows_umask = |process| case.policy.relaxes(process, Rule::UmaskModes);
    let gives = |asked: u32| asked & 0o777 & !case.surroundings.umask == after.mode & 0o777;
    let is_old = matches!(entry.first, State::File(_)) && !change.removed;
    let copied = (after.permissions(), Basis::Copied);
    match change.mode {
        // The file kept its mode, so nothing shows which umask the tool had.
        ModeOrigin::Asked(process, asked) if is_old || has_acl => match follows_umask(process) {
            true => (asked, Basis::Asked),
            false => copied,
        },
        ModeOrigin::Asked(_, asked) if gives(asked) => (asked, Basis::Asked),
        ModeOrigin::Set(process) if !has_acl && follows_umask(process) => {
            match USUAL_MODES.map(gives) {
                [true, false] => (0o666, Basis::Umask),
                [false, true] => (0o777, Basis::Umask),
                _ => copied,
            }
        }
        _ => copied,
    }
}

fn manner(entry: &Entry, change: &Change) -> Manner {
    let had_contents = entry.first.file().is_some_and(|before| before.size > 0);
    match change {
        _ if change.spared_if_same => Manner::SparesIfSame,
        _ if change.renamed_over => Manner::RenamesOver,
        _ if change.removed => Manner::Replaces,
        _ if change.unseen || had_contents => Manner::WritesThrough,
        _ => Manner::Unknown,
    }
}

/// If a file is a make rule that names trees: how to rewrite it, and what it says apart from them.
fn as_depfile(
    entry: &Entry,
    change: &Change,
    after: &Metadata,
    case: &Case<'_>,
) -> io::Result<Option<(Relocation, BString)>> {
    let names_trees = case.anchors.trees.iter().any(|tree| tree.named);
    let known = case.policy.grantor(change.process, Rule::Depfiles);
    let Some(known) = known.filter(|_| names_trees && after.size <= depfile::LONGEST) else {
        return Ok(None);
    };
    let (mut text, mut rest) = case.evidence.split(&entry.path)?;
    if text.contains(&0) {
        return Ok(None);
    }
    rest.read_to_end(&mut text)?;
    let relocation = Relocation::of(&text, &known.toolchain.rule_layouts, case.anchors);
    case.policy.apply(Rule::Depfiles, relocation.is_some());
    Ok(relocation)
}
