//! Finds the values that no longer hold because a file has changed.
//!
//! A node that was loaded, or doubted, is checked before it is used, with all that lies behind it.
//! So nothing unchecked lies behind a checked node, and a check never takes a value from a task.

use std::path::{Path, PathBuf};

use super::builtin::virtual_directory;
use super::disk::{self, FileState, Owner};
use super::node::{Checked, Value};
use super::object::{Chore, Key, ObjectId};
use super::{Class, Evaluator, Status};
use crate::graph::TypeId;
use crate::store::Stamp;

/// Looking at this many files takes about as long as the shortest of steps.
const FILES_PER_STEP: usize = 1000;

impl Evaluator {
    /// `file !:test`: notices a change to the host file at the absolute `path`.
    pub fn test(&mut self, path: &Path) {
        let id = self.objects.source(path).id;
        // Without a value it may still be a file that an observed step read.
        if !self.nodes[id].is_done() || self.has_changed(id) {
            self.nodes.invalidate(&[id]);
        }
    }

    /// `!:test`: notices a change to any file that earlier requests have read or made.
    pub fn test_all(&mut self) {
        self.nodes.doubt_all();
    }

    /// The same for a caller that watches the sources, and has seen only those at `paths` change.
    pub fn test_only(&mut self, paths: &[PathBuf]) {
        let mut stale = Vec::from_iter(self.objects.ids());
        stale.retain(|&id| {
            self.nodes[id].is_current() && !self.is_source(id) && self.is_outdated(id)
        });
        self.nodes.invalidate(&stale);
        paths.iter().for_each(|path| self.test(path));
    }

    /// Whether the requests so far have seen the host file at `path` as it is now.
    pub fn has_seen(&mut self, path: &Path) -> bool {
        let id = self.objects.source(path).id;
        self.nodes[id].is_done() && !self.has_changed(id)
    }

    /// Whether the [`Chore::Whole`] of an object needs no work. It costs a `stat` for each source.
    pub(super) fn is_up_to_date(&mut self, whole: ObjectId) -> bool {
        self.verify(whole, Checked::Sources);
        let answers = self.nodes[whole].inputs.clone();
        self.nodes[whole].is_done()
            && answers.into_iter().all(|id| {
                self.nodes.checked(id) == Checked::Everything
                    || !self.may_name_derived_files(id) && !self.has_lost_files(id)
            })
    }

    /// A script may run other derived files, and a directory may hold links to them.
    fn may_name_derived_files(&self, id: ObjectId) -> bool {
        let node = &self.nodes[id];
        let is_open = |file: &FileState| file.is_executable || file.is_directory;
        node.is_command
            || node.file().is_some_and(is_open)
            || self.objects.is_a(id, TypeId::EXECUTABLE)
    }

    /// Checks `root` and the nodes behind it as far as `wanted`, and drops those that do not hold.
    pub(super) fn verify(&mut self, root: ObjectId, wanted: Checked) {
        if self.nodes.checked(root) >= wanted {
            return;
        }
        let mut changed = Vec::new();
        let mut pending = vec![(root, self.nodes.checked(root))];
        self.nodes.set_checked(root, wanted);
        while let Some((id, so_far)) = pending.pop() {
            if !self.nodes[id].is_current() {
                continue;
            }
            if so_far == Checked::Nothing && self.is_outdated(id)
                || wanted == Checked::Everything && self.has_lost_files(id)
            {
                changed.push(id);
            }
            let first = pending.len();
            let inputs = self.nodes[id].inputs.iter();
            let inputs = inputs.map(|&input| (input, self.nodes.checked(input)));
            pending.extend(inputs.filter(|&(_, so_far)| so_far < wanted));
            for &(input, _) in &pending[first..] {
                self.nodes.set_checked(input, wanted);
            }
        }
        self.nodes.invalidate(&changed);
    }

    /// Whether a node must be made again although its inputs are as they were.
    fn is_outdated(&mut self, id: ObjectId) -> bool {
        let node = &self.nodes[id];
        match (self.objects.source_path(id.into()), node.file()) {
            (Some(path), None) if node.status == Status::NoFile => rustix::fs::lstat(path).is_ok(),
            // A failure is worked out anew, since its message may rest on anything.
            _ if node.is_opaque || !node.status.is_sound() => true,
            (Some(path), file) => {
                let now = rustix::fs::stat(path).ok().map(|stat| Stamp::of(&stat));
                now.is_none() || now != file.and_then(|file| file.stamp)
            }
            (None, _) => self.has_failed_premise(id),
        }
    }

    /// Whether a derived file of the node is gone or altered.
    fn has_lost_files(&mut self, id: ObjectId) -> bool {
        let value = &self.nodes[id].value;
        if self.is_source(id) || !matches!(value, Value::File(_) | Value::Outputs(_)) {
            return false;
        }
        let Some(now) = self.intact(id, &value.clone()) else {
            return true;
        };
        if now.files() != self.nodes[id].value.files() {
            self.nodes[id].value = now;
        }
        false
    }

    /// The value that a tool left for `id`, with new stamps, if its files are as they were.
    pub(super) fn intact(&mut self, id: ObjectId, value: &Value) -> Option<Value> {
        let outputs = match value {
            Value::Outputs(_) => self.objects.outputs(id),
            _ => vec![id],
        };
        let mut files = value.files();
        for (output, known) in outputs.into_iter().zip(&mut files) {
            if known.is_some() || self.objects.class(output) == Class::File {
                let now = self.examine(output, known.as_ref());
                if !disk::same(known.as_ref(), now.as_ref()) {
                    return None;
                }
                *known = now;
            }
        }
        Some(match value {
            Value::Outputs(_) => Value::Outputs(files.into()),
            _ => files[0].map_or(Value::Nothing, Value::File),
        })
    }

    /// Drops the values that edits have overtaken while `steps` steps ran, and says if there were any.
    ///
    /// A directory that has gained a file does not count, since tools often write beside sources.
    pub(super) fn drop_outdated(&mut self, steps: usize) -> bool {
        let mut stale = std::mem::take(&mut self.agenda.suspects);
        let has_suspects = !stale.is_empty();
        // After a few steps in a large graph, other edits are left for the next request.
        let mut used: Vec<ObjectId> = if has_suspects || self.nodes.len() <= steps * FILES_PER_STEP
        {
            self.objects.ids().collect()
        } else {
            let finished = self.agenda.finished.iter();
            let inputs = finished.flat_map(|&id| &self.nodes[id].inputs);
            inputs.copied().collect()
        };
        used.retain(|&id| has_suspects || self.is_source(id));
        used.sort_unstable();
        used.dedup();
        for id in used {
            let is_directory = self.nodes[id].file().is_some_and(|file| file.is_directory);
            if self.nodes.checked(id) > Checked::Nothing && !is_directory && self.has_changed(id) {
                stale.push(id);
            }
        }
        self.nodes.invalidate(&stale);
        !stale.is_empty()
    }

    /// Whether the file of a finished node is no longer what the node says.
    pub(super) fn has_changed(&mut self, id: ObjectId) -> bool {
        let known = self.nodes[id].file();
        let file = match *self.objects.key(id) {
            _ if !self.nodes[id].is_done() => return false,
            Key::Chore(Chore::Previous, file) => file,
            // A source that could not be looked at has no file to compare.
            Key::Source(_) if known.is_some() || self.nodes[id].status != Status::Abort => id,
            _ if known.is_some() => id,
            _ => return false,
        };
        let now = self.examine(file, known);
        let has_changed = !disk::same(known, now.as_ref());
        if let Some(now) = now.filter(|now| !has_changed && Some(now) != known) {
            self.nodes[id].value = Value::File(now);
        }
        has_changed
    }

    /// What is at an object's path now.
    pub(super) fn examine(&self, id: ObjectId, known: Option<&FileState>) -> Option<FileState> {
        let owner = match self.objects.key(id) {
            Key::Source(_) => Owner::User,
            _ if self.objects.targets_behind(id).is_some() => {
                return virtual_directory::examine(&self.path(id));
            }
            _ => Owner::Odin,
        };
        FileState::at(self.pool.runner.cache(), &self.path(id), owner, known)
    }

    pub(super) fn is_source(&self, id: ObjectId) -> bool {
        matches!(self.objects.key(id), Key::Source(_))
    }
}

impl Value {
    /// What a tool left for each of its outputs.
    fn files(&self) -> Vec<Option<FileState>> {
        match self {
            Value::File(file) => vec![Some(*file)],
            Value::Outputs(files) => files.to_vec(),
            _ => vec![None],
        }
    }
}
