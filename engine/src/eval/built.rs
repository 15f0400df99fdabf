//! The answer to a request.

use std::path::PathBuf;
use std::rc::Rc;

use bstr::BString;
use foldhash::HashSet;
use serde::{Deserialize, Serialize};

use super::object::{Chore, Key, ObjectId};
use super::task::{Repeats, flatten};
use super::{Class, Evaluator, Message, Object, Ran, Status};
use crate::graph::{Builtin, ToolKind, TypeId};
use crate::text::stored;

/// An object, as up to date as it could be made.
#[derive(Debug, Serialize, Deserialize)]
pub struct Built {
    /// For a list, the worst among its elements.
    pub status: Status,
    /// Nothing, unless the status is sound. References have been followed.
    pub content: Content,
    /// Whether a query should execute it: a command target, or an `:EXECUTABLE` file.
    pub is_command: bool,
    /// What lies behind a status that is not OK, causes first.
    pub messages: Vec<Message>,
    /// From a transient evaluator, the steps behind it, each after those that made its inputs.
    #[serde(skip)]
    pub steps: Vec<Rc<Ran>>,
}

#[derive(Debug, Serialize, Deserialize)]
pub enum Content {
    Nothing,
    One(Item),
    /// With nested lists flattened.
    List(Vec<Item>),
}

#[derive(Debug, Serialize, Deserialize)]
pub enum Item {
    Word(BString),
    File(File),
}

#[derive(Debug, Serialize, Deserialize)]
pub struct File {
    #[serde(with = "stored::path")]
    pub path: PathBuf,
    pub label: BString,
    /// Where the relative names in it start: the directory of its source.
    #[serde(with = "stored::path")]
    pub home: PathBuf,
    pub is_executable: bool,
    pub is_directory: bool,
}

impl Evaluator {
    pub(super) fn built(&mut self, object: Object) -> Built {
        let whole = self.objects.chore(Chore::Whole, object.id);
        let is_done = self.nodes[whole].is_done() && !self.agenda.is_stopped;
        let status = if is_done {
            self.nodes[whole].status
        } else {
            Status::Abort
        };
        let end = self.nodes[object.id].referent().unwrap_or(object);
        let content = match self.objects.class_of(end) {
            _ if !status.is_sound() => Content::Nothing,
            Class::List => Content::List(
                self.leaves(end)
                    .into_iter()
                    .filter_map(|leaf| self.item(leaf))
                    .collect(),
            ),
            _ => self.item(end).map_or(Content::Nothing, Content::One),
        };
        Built {
            status,
            content,
            is_command: [object, end]
                .iter()
                .any(|one| self.nodes[one.id].is_command)
                || self.objects.is_a(end.id, TypeId::EXECUTABLE),
            messages: if status == Status::Ok {
                Vec::new()
            } else {
                self.messages(whole)
            },
            steps: self.steps(whole),
        }
    }

    /// The files and strings within a finished object.
    pub(super) fn leaves(&mut self, object: Object) -> Vec<Object> {
        let mut flatten = |repeats| flatten(&mut self.objects, &self.nodes, object, repeats);
        let flat = flatten(Repeats::Keep).or_else(|| flatten(Repeats::Drop));
        flat.map(|flat| flat.leaves).unwrap_or_default()
    }

    fn item(&self, object: Object) -> Option<Item> {
        if let Some(word) = self.objects.word_text(object) {
            return Some(Item::Word(word.into()));
        }
        let file = self.nodes[object.id].file()?;
        Some(Item::File(File {
            path: self.path(object.id),
            label: self.objects.label(object),
            home: self.directory_of(object.id),
            is_executable: file.is_executable,
            is_directory: file.is_directory,
        }))
    }

    fn steps(&self, whole: ObjectId) -> Vec<Rc<Ran>> {
        if self.history.is_empty() {
            return Vec::new();
        }
        let behind = self.nodes.behind(&[whole], |_| true);
        behind
            .iter()
            .filter_map(|id| self.history.get(id))
            .flatten()
            .cloned()
            .collect()
    }

    /// The messages of `root` and of all behind it, once each.
    pub(super) fn messages(&mut self, root: ObjectId) -> Vec<Message> {
        let behind = self.nodes.behind(&[root], |id| !self.is_report(id));
        // An absent file is a fault only if something has failed for want of it.
        let mut missed = HashSet::from_iter([root]);
        for &id in behind.iter().rev() {
            let node = &self.nodes[id];
            let has_failed = !node.is_current() || !node.status.is_sound();
            let is_whole = matches!(self.objects.key(id), Key::Chore(Chore::Whole, _));
            if has_failed && (!is_whole || missed.contains(&id)) {
                missed.extend(&node.inputs);
            }
        }
        let (mut messages, mut mentions) = (Vec::new(), None);
        for &id in &behind {
            for mut remark in self.nodes[id].remarks.clone() {
                let is_absence = remark.status == Status::NoFile;
                if is_absence && !missed.contains(&id) {
                    continue;
                }
                if is_absence && self.is_source(id) {
                    let mentions = mentions.get_or_insert_with(|| self.mentions(&behind));
                    let report = mentions.explain_absence(id, &self.path(id));
                    remark.text = report.unwrap_or(remark.text);
                }
                messages.push(self.message(id, &remark));
            }
        }
        messages
    }

    /// `:err` and `:warn` are sound, whatever they are about.
    fn is_report(&self, id: ObjectId) -> bool {
        let Key::Run { tool, .. } = *self.objects.key(id) else {
            return false;
        };
        let is_report = matches!(
            self.objects.graph()[tool].kind,
            ToolKind::Builtin(Builtin::Err | Builtin::Warn)
        );
        is_report && self.nodes[id].is_done()
    }
}
