//! A whole request at the cost of one `stat` for each source.
//!
//! A request that ends well leaves its answer in the database, with the stamps of all its sources
//! and of the files that it hands out. While those stamps hold, the answer does.

use std::ffi::OsStr;
use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};

use serde::{Deserialize, Serialize};

use super::database::Table;
use super::object::{Identity, Key, ObjectId};
use super::{Built, Evaluator};
use crate::graph::ToolKind;
use crate::store::{Hasher, Stamp, sealed};

#[derive(Serialize, Deserialize)]
struct Shortcut<'a, B> {
    /// A path with no stamp must be absent.
    #[serde(borrow)]
    stamps: Vec<(&'a [u8], Option<Stamp>)>,
    built: B,
}

impl Evaluator {
    /// The remembered answer for the [`Whole`](super::object::Chore::Whole) of an object.
    pub(super) fn take_shortcut(&mut self, whole: ObjectId) -> Option<Built> {
        if self.nodes[whole].is_done() {
            return None;
        }
        let key = self.shortcut_key(whole)?;
        // From here on, trimming must leave the answer's files alone.
        self.home.files();
        self.database.view(Table::Shortcuts, key, |bytes| {
            let Shortcut { stamps, built } = sealed::open(bytes)?;
            let holds = |(path, known)| stamp(Path::new(OsStr::from_bytes(path))) == known;
            stamps.into_iter().all(holds).then_some(built)
        })
    }

    pub(super) fn leave_shortcut(&mut self, whole: ObjectId, built: &Built) {
        let is_certain = built.status.is_sound() && self.agenda.suspects.is_empty();
        if let Some(key) = self.shortcut_key(whole).filter(|_| is_certain)
            && let Some(stamps) = self.stamps_behind(whole)
        {
            let stamps = stamps
                .iter()
                .map(|(path, stamp)| (path.as_os_str().as_bytes(), *stamp));
            self.database.put(
                Table::Shortcuts,
                key,
                &Shortcut {
                    stamps: stamps.collect(),
                    built,
                },
            );
        }
    }

    fn shortcut_key(&self, whole: ObjectId) -> Option<Identity> {
        let mut hasher = Hasher::new();
        hasher.field(env!("CARGO_PKG_VERSION").as_bytes());
        hasher.field(&self.objects.graph().fingerprint()?);
        hasher.field(self.home.generation()?.as_os_str().as_bytes());
        hasher.field(&self.objects.identity(whole).0.to_le_bytes());
        Some(Identity(u64::from_le_bytes(
            *hasher.finish().as_bytes().first_chunk()?,
        )))
    }

    /// The stamps that vouch for an answer, unless stamps cannot, or no tool is spared by them.
    fn stamps_behind(&self, whole: ObjectId) -> Option<Vec<(PathBuf, Option<Stamp>)>> {
        let behind = self.nodes.behind(&[whole], |_| true);
        let is_known = |&id: &ObjectId| self.nodes[id].is_done() && !self.nodes[id].is_opaque;
        if !behind.iter().all(is_known) || !behind.iter().any(|&id| self.is_exec(id)) {
            return None;
        }
        let answers = self.nodes[whole].inputs.iter().copied();
        // A script may name any other derived file.
        let is_script = |id| {
            self.nodes[id].file().is_some_and(|file| file.is_executable) || self.is_command(id)
        };
        let watches_all = answers.clone().any(is_script);
        let watched = behind
            .into_iter()
            .filter(|&id| watches_all || self.is_source(id));
        let mut stamps: Vec<_> = self
            .objects
            .links
            .iter()
            .map(|link| (link.clone(), stamp(link)))
            .collect();
        for id in watched.chain(answers.filter(|&id| !watches_all && !self.is_source(id))) {
            match self.nodes[id].file() {
                Some(file) => stamps.push((self.path(id), Some(file.stamp?))),
                None if self.is_source(id) => stamps.push((self.path(id), None)),
                None => {}
            }
        }
        Some(stamps)
    }

    fn is_command(&self, id: ObjectId) -> bool {
        self.nodes[id].is_command || self.objects.is_a(id, crate::graph::TypeId::EXECUTABLE)
    }

    pub(super) fn is_source(&self, id: ObjectId) -> bool {
        matches!(self.objects.key(id), Key::Source(_))
    }

    fn is_exec(&self, id: ObjectId) -> bool {
        matches!(self.objects.key(id), Key::Run { tool, .. } if matches!(self.objects.graph()[*tool].kind, ToolKind::Exec))
    }
}

fn stamp(path: &Path) -> Option<Stamp> {
    rustix::fs::stat(path).ok().map(|stat| Stamp::of(&stat))
}
