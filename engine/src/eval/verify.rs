//! Finds the values that no longer hold because a file has changed.

use std::path::Path;

use super::Evaluator;
use super::disk::{self, FileState, Owner};
use super::node::Value;
use super::object::{Chore, Key, ObjectId};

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
        let ids = self.objects.ids();
        let stale: Vec<_> = ids
            .filter(|&id| self.nodes[id].is_opaque || self.has_changed(id))
            .collect();
        self.nodes.invalidate(&stale);
    }

    /// Drops the values that edits during a request have overtaken, and says if there were any.
    ///
    /// A directory that has gained a file does not count, since tools often write beside sources.
    pub(super) fn drop_outdated(&mut self) -> bool {
        let mut stale = std::mem::take(&mut self.agenda.suspects);
        for id in self.objects.ids() {
            let is_directory = self.nodes[id].file().is_some_and(|file| file.is_directory);
            if !is_directory && self.has_changed(id) {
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
            Key::Source(_) if known.is_some() || self.nodes[id].status != super::Status::Abort => {
                id
            }
            _ if known.is_some() => id,
            _ => return false,
        };
        let now = self.examine(file, known);
        let has_changed = !disk::same(known, now.as_ref());
        if let Some(now) = now.filter(|_| !has_changed) {
            self.nodes[id].value = Value::File(now);
        }
        has_changed
    }

    /// What is at an object's path now.
    pub(super) fn examine(&self, id: ObjectId, known: Option<&FileState>) -> Option<FileState> {
        let owner = match self.objects.key(id) {
            Key::Source(_) => Owner::User,
            _ => Owner::Odin,
        };
        FileState::at(self.pool.runner.cache(), &self.path(id), owner, known)
    }
}
