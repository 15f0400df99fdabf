//! The `!:` utilities, and other looks at how objects depend on each other. None runs a tool.
//!
//! Where a change has reached the nodes, their edges are found again by a dry evaluation, in which
//! every tool gives the result of its last run and no target is copied.

use std::collections::VecDeque;
use std::path::{Path, PathBuf};

use foldhash::HashMap;
use foldhash::fast::RandomState;
use indexmap::IndexSet;

use super::database::Table;
use super::object::{Chore, Key, ObjectId};
use super::{Class, Evaluator, Object, Silent, Status};
use crate::expr;
use crate::graph::{ToolId, ToolKind};
use crate::text::Source;

/// An object in a picture of what lies behind another.
#[derive(Clone, Debug)]
pub struct Vertex {
    pub object: Object,
    /// The tool that makes it, if one does.
    pub tool: Option<ToolId>,
    /// As of its last making.
    pub status: Status,
    /// Positions in the same picture.
    pub inputs: Vec<usize>,
}

impl Evaluator {
    /// The objects that `object` is directly made from.
    pub fn inputs(&mut self, object: Object) -> Vec<Object> {
        self.dry(&[object.id], |this| {
            this.shown_inputs(object.id)
                .into_iter()
                .map(Object::from)
                .collect()
        })
    }

    /// The objects of earlier requests that are directly made from `object`.
    pub fn outputs(&mut self, object: Object) -> Vec<Object> {
        self.known_where(|this, id| this.shown_inputs(id).contains(&object.id))
    }

    /// The direct elements of a list.
    pub fn elements(&mut self, list: Object) -> Vec<Object> {
        self.dry(&[list.id], |this| {
            let end = this.nodes[list.id]
                .referent()
                .filter(|&end| this.objects.class_of(end) == Class::List);
            this.nodes[end.unwrap_or(list).id].members().to_vec()
        })
    }

    /// The lists of earlier requests that directly hold `object`.
    pub fn element_of(&mut self, object: Object) -> Vec<Object> {
        self.known_where(|this, id| {
            let mut members = this.nodes[id].members().iter();
            this.objects.class(id) == Class::List && members.any(|member| member.id == object.id)
        })
    }

    /// A shortest chain of objects from `from` to `to`, each made from the one before.
    pub fn dependency_path(&mut self, from: Object, to: Object) -> Option<Vec<Object>> {
        self.dry(&[to.id], |this| {
            let mut readers = HashMap::from_iter([(to.id, None)]);
            let mut pending = VecDeque::from([to.id]);
            while let Some(id) = pending.pop_front() {
                for input in this.shown_inputs(id) {
                    readers.entry(input).or_insert_with(|| {
                        pending.push_back(input);
                        Some(id)
                    });
                }
            }
            let chain = std::iter::successors(Some(from.id), |id| readers[id]);
            readers
                .contains_key(&from.id)
                .then(|| chain.map(Object::from).collect())
        })
    }

    /// `object` and all behind it. The first vertex is the object's own.
    pub fn picture(&mut self, object: Object) -> Vec<Vertex> {
        self.dry(&[object.id], |this| {
            let mut ids = IndexSet::<_, RandomState>::from_iter([object.id]);
            let mut vertices = Vec::new();
            while let Some(&id) = ids.get_index(vertices.len()) {
                let inputs = this.shown_inputs(id).into_iter();
                vertices.push(Vertex {
                    object: id.into(),
                    tool: this.tool_of(id),
                    status: this.nodes[id].status,
                    inputs: inputs.map(|input| ids.insert_full(input).0).collect(),
                });
            }
            vertices
        })
    }

    /// The host files whose change could affect `object`. Some are absent.
    pub fn sources(&mut self, object: Object) -> Vec<PathBuf> {
        let whole = self.objects.chore(Chore::Whole, object.id);
        self.dry(&[object.id], |this| {
            let behind = this.nodes.behind(&[whole], |_| true).into_iter();
            behind
                .filter_map(|id| this.objects.source_path(id.into()))
                .map(Path::to_owned)
                .collect()
        })
    }

    /// What `object` referred to when it was last made, or else the object itself.
    pub fn referent(&mut self, object: Object) -> Object {
        if self.objects.class_of(object) != Class::Reference {
            return object;
        }
        let referent = self.dry(&[object.id], |this| this.nodes[object.id].referent());
        referent.map_or(object, |referent| {
            self.objects.inherit(referent, object.parameters)
        })
    }

    /// Makes the tool behind `object` run when it is next needed, by this process or another.
    pub fn redo(&mut self, object: Object) {
        let mut id = self.referent(object).id;
        while let Key::Element { directory, .. } = self.objects.key(id) {
            id = *directory;
        }
        let run = self.objects.maker(id);
        let kind = self
            .tool_of(run)
            .map(|tool| &self.objects.graph()[tool].kind);
        if matches!(
            kind,
            Some(ToolKind::Exec | ToolKind::Observe | ToolKind::Native(_))
        ) {
            self.database
                .put(Table::Redo, self.objects.identity(run), &());
            if let Some(saved) = &self.saved {
                saved.drop_others(&mut self.database);
            }
        }
        self.nodes.invalidate(&[run]);
        self.end();
    }

    /// Keeps the expression of a request, as a starting point for browsing.
    pub(super) fn note_request(&mut self, object: Object) {
        let identity = self.objects.identity(object.id);
        let is_plain = self.is_source(object.id) && self.nodes[object.id].inputs.len() <= 1;
        if self.is_persistent()
            && !is_plain
            && self
                .database
                .view(Table::Requests, identity, |_| Some(()))
                .is_none()
        {
            let name = self.objects.name(object.id.into());
            self.database.put(Table::Requests, identity, &name);
        }
    }

    /// The objects behind all remembered requests that pass `test`.
    fn known_where(&mut self, test: impl Fn(&Evaluator, ObjectId) -> bool) -> Vec<Object> {
        let mut requests = Vec::new();
        for (_, name) in self.database.rows::<String>(Table::Requests) {
            // A request that was made with other packages may mean nothing now.
            let expression = expr::parse(&Source::inline(name), &**self.objects.graph());
            let object = expression
                .and_then(|expression| self.objects.resolve(expression, Path::new("/"), None));
            requests.extend(object.map(|object| object.id));
        }
        let whole = |&id: &ObjectId| self.objects.chore(Chore::Whole, id);
        let wholes: Vec<_> = requests.iter().map(whole).collect();
        self.dry(&requests, |this| {
            let requests = this.nodes.behind(&wholes, |_| true);
            let mut ids =
                Vec::from_iter(requests.into_iter().filter(|&id| this.nodes[id].is_done()));
            ids.sort_unstable();
            let ids = ids.into_iter().filter(|&id| this.is_shown(id));
            ids.filter(|&id| test(this, id)).map(Object::from).collect()
        })
    }

    /// Evaluates `ids` without running a tool, lets `look` at the nodes, and forgets them again.
    fn dry<T>(&mut self, ids: &[ObjectId], look: impl FnOnce(&Evaluator) -> T) -> T {
        self.begin();
        let wholes: Vec<_> = ids
            .iter()
            .map(|&id| self.objects.chore(Chore::Whole, id))
            .collect();
        self.agenda.dry = Some(Vec::new());
        self.evaluate(&wholes, &mut Silent);
        let seen = look(self);
        for (id, node) in self.agenda.dry.take().into_iter().flatten().rev() {
            self.nodes[id] = node;
        }
        self.end();
        seen
    }

    /// The inputs and members of a node, seen through those that no expression names.
    fn shown_inputs(&self, id: ObjectId) -> Vec<ObjectId> {
        let members = self.nodes[id].members().iter().map(|member| member.id);
        let direct: Vec<_> = self.nodes[id]
            .inputs
            .iter()
            .copied()
            .chain(members)
            .collect();
        let is_passed_through = |id| !self.is_source(id) && !self.is_shown(id);
        let mut inputs = self.nodes.behind(&direct, is_passed_through);
        inputs.retain(|&input| self.is_shown(input));
        inputs
    }

    fn is_shown(&self, id: ObjectId) -> bool {
        match self.objects.key(id) {
            Key::Chore(..) | Key::Unfolding { .. } | Key::Sequence(_) | Key::Word(_) => false,
            Key::Premise { .. } | Key::Premises(_) => false,
            Key::Run { tool, .. } => self.objects.graph()[*tool].outputs.len() == 1,
            Key::Source(_) => self.is_existing_source(id) || self.nodes[id].inputs.len() > 1,
            _ => true,
        }
    }

    pub(super) fn is_existing_source(&self, id: ObjectId) -> bool {
        let node = &self.nodes[id];
        let exists = |path: &Path| {
            if node.is_done() {
                node.file().is_some()
            } else {
                path.exists()
            }
        };
        self.objects.source_path(id.into()).is_some_and(exists)
    }

    fn tool_of(&self, id: ObjectId) -> Option<ToolId> {
        match *self.objects.key(self.objects.maker(id)) {
            Key::Run { tool, .. } => Some(tool),
            _ => None,
        }
    }
}
