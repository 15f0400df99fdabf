//! Sorts the calls that would change an entry into those that a replay can repeat, and the rest.

use std::path::Path;

use super::accesses::Pass;
use super::view::{Change, ModeOrigin, NodeId, Walk};
use crate::observe::WriteMode;
use crate::step::Refusal;
use crate::step::record::log::{Call, Operation, ProcessId, State};
use crate::step::rules::Rule;
use crate::step::trace::as_bytes;

/// What `creat` and `fopen` ask for.
const USUAL_PERMISSIONS: u32 = 0o666;

#[derive(Default)]
pub(super) struct Changes {
    count: usize,
}

impl Changes {
    pub fn take(&mut self, pass: &mut Pass<'_, '_>, call: &Call) {
        let (process, path) = (call.process, &*call.path);
        // A change through a descriptor comes with a physical path that the program never knew.
        let own = pass.view.id_at(as_bytes(path));
        let own = own.and_then(|id| pass.view.entries[id.0].change.as_mut());
        if let (Operation::ChangeMode, Some(change)) = (&call.operation, own) {
            change.mode = ModeOrigin::Set(process);
            return;
        }
        let last = pass.walk(path, false).end;
        let is_through_link = call.follow && matches!(pass.view.entry(last).last, State::Link(..));
        let walk = pass.walk(path, call.follow);
        let entry = pass.view.entry(walk.end);
        let is_own = entry.change.is_some();
        let creates = match call.operation {
            Operation::Write(mode) => mode.create,
            Operation::MakeDirectory(_) | Operation::Symlink => true,
            _ => false,
        };
        let must_be_new = match call.operation {
            Operation::Write(mode) => mode.exclusive,
            _ => creates,
        };
        match (&call.operation, &entry.last) {
            // The call is bound to fail, so all it does is look.
            _ if !walk.complete => {
                pass.conduct.write_failed |= creates;
                pass.view.need(&walk.trail);
            }
            (_, State::Absent) if !creates => pass.rest_on(process, &walk),
            (_, State::File(_) | State::Folder(_) | State::Link(..)) if must_be_new => {
                pass.rest_on(process, &walk)
            }
            (Operation::Write(_), State::Folder(_)) => pass.rest_on(process, &walk),
            (Operation::Write(_), State::NullDevice) => pass.view.need(&walk.trail),
            (Operation::Write(_), State::Special | State::OfProcess) => {
                pass.refusals.add(Refusal::Device(as_bytes(path).into()))
            }
            _ if entry.is_of_kernel() => unusual(pass, path),
            // `as` and `ld` write through a link or replace it, by what they find at its end.
            (Operation::Write(_), _)
                if is_through_link
                    && pass
                        .case
                        .policy
                        .grantor(process, Rule::OwnOutputs)
                        .is_some() =>
            {
                unusual(pass, path)
            }

            // Others may be appending too.
            (Operation::Write(mode), _) if mode.append && !mode.truncate && !is_own => {
                match pass.case.observed.logs_ignored {
                    Some(_) => pass.conduct.wrote_log = true,
                    None => unusual(pass, path),
                }
            }
            (&Operation::Write(mode), _) => self.write(pass, process, walk, mode),
            (&Operation::MakeDirectory(permissions), _) => {
                let change = self.alter(pass, process, walk, true);
                (change.wrote, change.mode) = (true, ModeOrigin::Asked(process, permissions));
            }
            (Operation::Symlink, _) => self.alter(pass, process, walk, false).wrote = true,
            (Operation::Remove, State::File(_) | State::Link(..)) => {
                pass.rest_on(process, &walk);
                self.alter(pass, process, walk, false).removed = true
            }
            (Operation::Remove, State::Folder(_)) if is_own => {
                self.alter(pass, process, walk, false).removed = true
            }
            (Operation::Rename { to }, State::File(_)) => self.rename(pass, process, walk, to),
            (Operation::ChangeMode, _) if is_own => {
                self.alter(pass, process, walk, false).mode = ModeOrigin::Set(process)
            }
            (Operation::ChangeMetadata, _) if is_own => {
                self.alter(pass, process, walk, false).retouched = true
            }
            _ => unusual(pass, path),
        }
    }

    /// Whether a process has written a draft of this entry, and reads it only to compare the two.
    pub fn spares(&mut self, pass: &mut Pass<'_, '_>, process: ProcessId, node: NodeId) -> bool {
        let (view, policy) = (&pass.view, pass.case.policy);
        let known = policy.grantor(process, Rule::Drafts);
        let suffix = known.and_then(|known| known.toolchain.draft_suffix.as_ref());
        let name = |suffix| [as_bytes(&view.entry(node).path), as_bytes(suffix)].concat();
        let draft = suffix.and_then(|suffix| view.id_at(&name(suffix)));
        let draft = draft.and_then(|id| view.entries[id.0].change.as_ref());
        let Some(mode) = draft
            .filter(|change| change.wrote && !change.removed)
            .map(|change| change.mode)
        else {
            return false;
        };
        let walk = Walk {
            end: node,
            trail: vec![node],
            complete: true,
        };
        let change = self.alter(pass, process, walk, false);
        (change.spared_if_same, change.mode) = (true, mode);
        policy.apply(Rule::Drafts, true)
    }

    fn write(&mut self, pass: &mut Pass<'_, '_>, process: ProcessId, walk: Walk, mode: WriteMode) {
        let entry = pass.view.entry_mut(walk.end);
        let (is_first, is_absent) = (entry.change.is_none(), entry.last == State::Absent);
        // Without `O_CREAT` the call learns whether the file is there.
        entry.usage.read |= is_first && !mode.truncate && !mode.exclusive;
        entry.usage.sought_strictly |= is_first && !mode.create;
        let is_unseen = is_first && entry.usage.seeker != Some(process);
        let change = self.alter(pass, process, walk, mode.exclusive);
        change.wrote = true;
        change.unseen |= is_unseen;
        if mode.create && (is_first || is_absent) {
            change.mode = ModeOrigin::Asked(process, mode.permissions);
        }
    }

    fn rename(&mut self, pass: &mut Pass<'_, '_>, process: ProcessId, from: Walk, to: &Path) {
        let source = pass.view.entry_mut(from.end);
        let is_own = source.change.is_some();
        // A file that the run did not make brings its contents and its mode along.
        source.usage.read |= !is_own;
        source.usage.examined |= !is_own;
        let old_folder = source.path.parent().map(Path::to_owned);
        let source = self.alter(pass, process, from, false);
        source.removed = true;
        let (retouched, mode) = (source.retouched, source.mode);
        let walk = pass.walk(to, false);
        if !walk.complete {
            return unusual(pass, to);
        }
        // Each folder may have a default ACL of its own.
        let stays = pass.view.entry(walk.end).path.parent() == old_folder.as_deref();
        let target = self.alter(pass, process, walk, false);
        (target.wrote, target.removed, target.renamed_over) = (true, true, true);
        target.retouched = retouched;
        target.mode = match is_own && stays {
            true => mode,
            false => ModeOrigin::Carried,
        };
    }

    /// Notes that an entry is about to change.
    fn alter<'p>(
        &mut self,
        pass: &'p mut Pass<'_, '_>,
        process: ProcessId,
        walk: Walk,
        exclusive: bool,
    ) -> &'p mut Change {
        self.count += 1;
        let view = &mut pass.view;
        let private = exclusive || walk.trail.iter().any(|&node| view.entry(node).is_private());
        let entry = view.entry_mut(walk.end);
        let is_folder = matches!(entry.last, State::Folder(_));
        let change = entry.change.get_or_insert(Change {
            node: walk.end,
            trail: walk.trail,
            order: self.count,
            process,
            private,
            exclusive,
            unseen: false,
            wrote: false,
            removed: false,
            renamed_over: false,
            retouched: false,
            spared_if_same: false,
            mode: ModeOrigin::Asked(process, USUAL_PERMISSIONS),
            needs_before: true,
        });
        // A folder must come before what is put in it.
        if !is_folder {
            change.order = self.count;
        }
        change
    }
}

fn unusual(pass: &mut Pass<'_, '_>, path: &Path) {
    let refusal = Refusal::UnusualWrite(as_bytes(path).into());
    pass.refusals.add(refusal);
}
