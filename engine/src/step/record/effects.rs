//! What a tool wrote. Only the difference between before and after is kept.

use std::io::{self, Read};
use std::path::Path;

use rustix::fs::Stat;

use super::Recorder;
use super::ties::Name;
use super::view::{Entry, NodeId, State, Walk};
use crate::observe::{Access, WriteMode};
use crate::step::check::is_null_device;
use crate::step::key::unreadable;
use crate::step::rule::{self, Relocation};
use crate::step::search::{Needles, Seeker};
use crate::step::trace::{Action, Effect, Manner, Written, as_bytes};
use crate::step::{Output, Refusal, environment};
use crate::store::{Stamp, open_regular};

/// What the tool has tried to do to one entry.
pub(super) struct Change {
    node: NodeId,
    trail: Vec<NodeId>,
    /// When it was last changed, as a count of changes.
    order: usize,
    /// Its name, or its folder's, had to be new: if it goes again, it was a temporary.
    pub private: bool,
    /// The tool would have failed had the file been there.
    exclusive: bool,
    wrote: bool,
    removed: bool,
    /// Its times or owner were set.
    retouched: bool,
    spared_if_same: bool,
    /// Whether the result rests on what was there before. Known once the tool has ended.
    pub needs_before: bool,
}

/// An entry that the tool left different.
pub(super) struct Left {
    pub node: NodeId,
    state: State,
}

impl Recorder<'_> {
    /// Notes a call that would change an entry, and gives that entry's node.
    pub(super) fn change(
        &mut self,
        pid: u32,
        path: &Path,
        follow: bool,
        access: Access<'_>,
    ) -> NodeId {
        let walk = self.walk(path, follow);
        let end = walk.end;
        let state = self.view.state(walk.end);
        let own = self.view.entry(walk.end).change.is_some();
        match (access, &state) {
            // The call is bound to fail, so all it does is look.
            _ if !walk.complete => self.view.need(&walk.trail),
            (
                Access::Write(WriteMode { create: false, .. })
                | Access::Remove
                | Access::Rename { .. },
                State::Absent,
            )
            | (Access::ChangeMode | Access::ChangeMetadata, State::Absent)
            | (Access::Write(_), State::Folder(_))
            | (
                Access::Write(WriteMode {
                    exclusive: true, ..
                })
                | Access::MakeDirectory(_)
                | Access::Symlink,
                State::File(_) | State::Folder(_) | State::Link(_),
            ) => drop(self.look(path, follow)),
            (Access::Write(_), State::Special(stat)) if is_null_device(stat) => {
                self.view.need(&walk.trail)
            }
            (Access::Write(_), State::Special(_)) => {
                self.refuse(Refusal::Device(as_bytes(path).into()))
            }

            // Others may be appending too.
            (
                Access::Write(WriteMode {
                    append: true,
                    truncate: false,
                    ..
                }),
                _,
            ) if !own => match self.observed.logs_ignored.is_some() {
                true => self.wrote_log = true,
                false => self.unusual(path),
            },
            (Access::Write(mode), _) => {
                if !mode.truncate && !own {
                    self.view.entry_mut(walk.end).read = true;
                }
                self.alter(walk, mode.exclusive).wrote = true;
            }
            (Access::MakeDirectory(_), _) => self.alter(walk, true).wrote = true,
            (Access::Symlink, _) => self.alter(walk, false).wrote = true,
            (Access::Remove, State::File(_) | State::Link(_)) => {
                self.alter(walk, false).removed = true
            }
            (Access::Remove, State::Folder(_)) if own => self.alter(walk, false).removed = true,
            (Access::Rename { to }, State::File(_)) => self.rename(pid, walk, to),
            (Access::ChangeMode, State::File(_)) if own => {}
            (Access::ChangeMode | Access::ChangeMetadata, _) if own => {
                self.alter(walk, false).retouched = true
            }
            _ => self.unusual(path),
        }
        end
    }

    fn rename(&mut self, pid: u32, from: Walk, to: &Path) {
        let source = self.view.entry_mut(from.end);
        source.read |= source.change.is_none();
        let source = self.alter(from, false);
        source.removed = true;
        let retouched = source.retouched;
        let walk = self.walk(to, false);
        if !walk.complete {
            return self.unusual(to);
        }
        self.view.entry_mut(walk.end).interest.opened_by(pid);
        let target = self.alter(walk, false);
        (target.wrote, target.removed, target.retouched) = (true, true, retouched);
    }

    fn unusual(&mut self, path: &Path) {
        self.refuse(Refusal::UnusualWrite(as_bytes(path).into()));
    }

    /// Notes that an entry is about to change, saving what was read of it while there is time.
    fn alter(&mut self, walk: Walk, exclusive: bool) -> &mut Change {
        self.changes += 1;
        let entry = self.view.entry_mut(walk.end);
        if let (None, true, None, State::File(stat)) =
            (&entry.change, entry.read, entry.digest, &entry.first)
        {
            entry.digest = self.digests.of(&entry.path, stat).ok();
            if entry.digest.is_none() {
                self.refusal.get_or_insert(unreadable(&entry.path));
            }
        }
        let private = exclusive
            || walk.trail.iter().any(|&node| {
                self.view
                    .entry(node)
                    .change
                    .as_ref()
                    .is_some_and(|change| change.private)
            });
        let change = self.view.entry_mut(walk.end).change.get_or_insert(Change {
            node: walk.end,
            trail: walk.trail,
            order: 0,
            private,
            exclusive,
            wrote: false,
            removed: false,
            retouched: false,
            spared_if_same: false,
            needs_before: true,
        });
        change.order = self.changes;
        change
    }

    /// Whether the tool has written a draft of this entry, and reads it only to compare the two.
    pub(super) fn has_draft(&self, entry: &Entry) -> bool {
        let suffix = self.vouched.and_then(|known| known.draft_suffix.as_ref());
        let draft = suffix.and_then(|suffix| {
            self.view
                .entry_at(&[as_bytes(&entry.path), as_bytes(suffix)].concat())
        });
        draft
            .and_then(|draft| draft.change.as_ref())
            .is_some_and(|change| change.wrote && !change.removed)
    }

    pub(super) fn spare_if_same(&mut self, node: NodeId) {
        self.alter(
            Walk {
                end: node,
                trail: vec![node],
                complete: true,
            },
            false,
        )
        .spared_if_same = true;
    }

    /// Compares each changed entry with how it began, and gives those that differ, in order.
    pub(super) fn settle_changes(&mut self) -> Vec<Left> {
        let mut changed: Vec<_> = self
            .view
            .entries
            .iter()
            .flat_map(|entry| &entry.change)
            .map(|change| (change.order, change.node))
            .collect();
        changed.sort_unstable_by_key(|&(order, _)| order);
        changed
            .into_iter()
            .filter_map(|(_, node)| self.settle(node))
            .collect()
    }

    fn settle(&mut self, node: NodeId) -> Option<Left> {
        let entry = self.view.entry(node);
        let change = entry.change.as_ref()?;
        let state = State::of(&entry.path);
        let untouched = |before: &Stat, after: &Stat| {
            entry.stamp.is_some() && Stamp::of(before) == Stamp::of(after)
        };
        let plain = |before: &Stat| {
            before.st_nlink == 1
                && (change.removed || before.st_mode & 0o7777 == 0o666 & !environment::umask())
        };
        // Whether the result rests on what was there, and whether anything is left to replay.
        let (needs_before, differs) = match (&entry.first, &state) {
            (State::Absent, State::Absent)
                if change.private && change.removed && !self.may_be_lock(entry) =>
            {
                return self.forget(node);
            }
            (State::Absent, State::Absent) if change.removed => (true, false),
            (_, State::File(after) | State::Folder(after))
                if change.retouched && !Self::is_ours_and_new(after) =>
            {
                return self.refuse_change(node);
            }
            (State::File(_), State::Absent) => (true, true),
            (State::File(_), State::File(_)) if change.spared_if_same => (entry.read, true),
            (State::File(before), State::File(after)) if untouched(before, after) && entry.read => {
                (true, false)
            }
            (State::File(before), State::File(after))
                if !untouched(before, after) && plain(before) =>
            {
                (entry.read, true)
            }
            (State::Absent, State::File(after)) if after.st_nlink == 1 => {
                (entry.read || change.exclusive, true)
            }
            (State::Absent, State::Folder(_)) => {
                (self.vouched.is_none() || self.looked_inside(node), true)
            }
            (State::Absent, State::Link(_)) => (true, true),
            // Among these is a write that failed, for a reason that no fact would show.
            _ => return self.refuse_change(node),
        };
        let needs_before = needs_before || entry.interest.matters();
        let change = self.view.entry_mut(node).change.as_mut()?;
        change.needs_before = needs_before;
        let trail = std::mem::take(&mut change.trail);
        self.view.need(&trail);
        differs.then_some(Left { node, state })
    }

    /// Whether a file has the owner and the time that a replay would give it.
    fn is_ours_and_new(stat: &Stat) -> bool {
        stat.st_uid == rustix::process::geteuid().as_raw()
            && stat.st_mtime.abs_diff(stat.st_ctime) <= 1
    }

    /// Whether a name that had to be new may be a fixed one, which a later run could find taken.
    fn may_be_lock(&self, entry: &Entry) -> bool {
        let temporary = [&self.temporary_folder, Path::new("/tmp")];
        self.vouched.is_none()
            && !temporary
                .iter()
                .any(|folder| entry.path.parent() == Some(folder))
    }

    fn forget(&mut self, node: NodeId) -> Option<Left> {
        self.view.entry_mut(node).change.as_mut()?.needs_before = false;
        None
    }

    fn refuse_change(&mut self, node: NodeId) -> Option<Left> {
        self.refuse(Refusal::UnusualWrite(self.view.entry(node).name()));
        None
    }

    /// Whether the tool sought something in a folder of its own making, other than its outputs.
    fn looked_inside(&self, folder: NodeId) -> bool {
        let folder = &self.view.entry(folder).path;
        self.view
            .entries
            .iter()
            .any(|entry| entry.change.is_none() && entry.path.parent() == Some(folder))
    }

    /// Stores the outputs, looking through them for names on the way.
    pub(super) fn store_effects(
        &self,
        ending: &[Left],
        names: &mut Needles<Name>,
        outputs: &mut Vec<Output>,
    ) -> Result<Vec<Effect>, Refusal> {
        let mut effects = Vec::new();
        for left in ending {
            let entry = self.view.entry(left.node);
            let location = self.view.location(left.node);
            let action = match &left.state {
                State::File(stat) => {
                    let written = self
                        .store_file(entry, stat, names)
                        .map_err(|error| Refusal::CacheUnusable(error.to_string()))?;
                    if !rustix::fs::lstat(&entry.path)
                        .is_ok_and(|now| Stamp::of(&now) == Stamp::of(stat))
                    {
                        return Err(Refusal::InputChanged(entry.name()));
                    }
                    let path = location
                        .resolve(self.anchors)
                        .unwrap_or_else(|| entry.path.clone());
                    outputs.push(Output {
                        path,
                        digest: written.contents.digest(),
                    });
                    Action::Write(written)
                }
                State::Link(target) => {
                    names.look(target);
                    Action::MakeLink(target.clone())
                }
                State::Folder(_) => Action::MakeFolder,
                _ => Action::Remove,
            };
            effects.push(Effect { location, action });
        }
        Ok(effects)
    }

    fn store_file(
        &self,
        entry: &Entry,
        stat: &Stat,
        names: &mut Needles<Name>,
    ) -> io::Result<Written> {
        let contents = self.cache.put(open_regular(&entry.path)?.0)?;
        let relocation = match self.as_rule(entry, stat)? {
            Some((relocation, rest)) => {
                names.look(&rest);
                Some(relocation)
            }
            None => names.look_in_blob(&contents, &entry.path).map(|()| None)?,
        };
        let manner = match (&entry.change, &entry.first) {
            (Some(change), _) if change.spared_if_same => Manner::SparesIfSame,
            (Some(change), _) if change.removed => Manner::Replaces,
            (_, State::File(before)) if before.st_size > 0 => Manner::WritesThrough,
            _ => Manner::Unknown,
        };
        let found = if manner == Manner::SparesIfSame {
            0o666 & !environment::umask()
        } else {
            stat.st_mode & 0o777
        };
        let asked = [0o666, 0o777]
            .into_iter()
            .find(|asked| asked & !environment::umask() == found);
        Ok(Written {
            contents,
            mode: asked.unwrap_or(found),
            exact_mode: asked.is_none(),
            manner,
            relocation,
        })
    }

    fn as_rule(
        &self,
        entry: &Entry,
        stat: &Stat,
    ) -> io::Result<Option<(Relocation, bstr::BString)>> {
        let Some(known) = self
            .vouched
            .filter(|_| self.anchors.trees.iter().any(|tree| tree.named))
        else {
            return Ok(None);
        };
        if stat.st_size as u64 > rule::LONGEST {
            return Ok(None);
        }
        let (mut file, _) = open_regular(&entry.path)?;
        let mut text = Vec::new();
        file.by_ref().take(64).read_to_end(&mut text)?;
        if text.contains(&0) {
            return Ok(None);
        }
        file.read_to_end(&mut text)?;
        Ok(Relocation::of(&text, &known.rule_layouts, self.anchors))
    }

    /// The outputs of a run that is not being kept.
    pub(super) fn outputs_on_disk(&self, ending: &[Left]) -> Vec<Output> {
        let files = ending
            .iter()
            .filter(|left| matches!(left.state, State::File(_)));
        let paths = files.filter_map(|left| self.view.location(left.node).resolve(self.anchors));
        paths
            .filter_map(|path| {
                Some(Output {
                    digest: self.cache.digest_file(&path).ok()?,
                    path,
                })
            })
            .collect()
    }
}
