//! What is known about each object: its state, its value, and what the value came from.

use std::ops::{Index, IndexMut, Range};
use std::rc::Rc;

use foldhash::HashSet;
use serde::{Deserialize, Serialize};

use super::disk::FileState;
use super::object::ObjectId;
use super::status::Remark;
use super::target::{Definitions, Entries};
use super::{Object, Status};
use crate::store::{Digest, Stamp};
use crate::text::stored;

/// How many nodes, or objects, are saved as one piece.
pub(super) const PAGE: usize = 512;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub(super) enum State {
    /// Nothing asks for it, and it has no value.
    #[default]
    Idle,
    /// Its task is due to be started, or is waiting for a step or for room in the pool.
    Active,
    /// Its task waits for this many of its inputs.
    Waiting(u32),
    /// Its status and value are those of its inputs as they were last seen.
    Done,
}

/// How much of what lies behind a node has been compared with the disk since it was loaded.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Checked {
    Nothing,
    /// Its value is right, but derived files may be missing or altered.
    Sources,
    Everything,
}

#[derive(Clone, Default, Serialize, Deserialize)]
pub(super) enum Value {
    #[default]
    Nothing,
    File(FileState),
    /// What a tool with several outputs made.
    Outputs(Box<[Option<FileState>]>),
    List(#[serde(with = "stored::list")] Rc<[Object]>),
    /// Never to another reference.
    Reference(Object),
    /// Of the file that a premise is about.
    Stamp(Option<Stamp>),
    /// What was parsed is not saved: it is parsed again if a task asks for it.
    Entries(#[serde(skip)] Option<Rc<Entries>>),
    Definitions(#[serde(skip)] Option<Rc<Definitions>>),
}

#[derive(Clone, Default, Serialize, Deserialize)]
pub(super) struct Node {
    pub state: State,
    pub status: Status,
    pub value: Value,
    pub remarks: Box<[Remark]>,
    /// Whether a query should execute it: a command target, or a reference to one.
    pub is_command: bool,
    /// Whether it rests on more than its inputs, so that only its task can tell if it holds.
    pub is_opaque: bool,
    /// Of all that its tool was given, if an equal one means an equal result.
    pub fingerprint: Option<Digest>,
    /// What its task's last attempt asked for. There may be repeats, and objects never computed.
    pub inputs: Box<[ObjectId]>,
    /// What it was before an input changed: for early cutoff, and for browsing.
    pub previous: Option<Box<Node>>,
    /// The tasks to wake, each as often as it counts this node among those it waits for.
    #[serde(skip)]
    pub waiters: Vec<ObjectId>,
}

impl Node {
    /// Whether a task can take its value.
    pub fn is_done(&self) -> bool {
        self.is_current() && !matches!(self.value, Value::Entries(None) | Value::Definitions(None))
    }

    /// Whether no change has reached it since it was made.
    pub fn is_current(&self) -> bool {
        self.state == State::Done
    }

    pub fn is_under_way(&self) -> bool {
        matches!(self.state, State::Active | State::Waiting(_))
    }

    pub fn is_waiting(&self) -> bool {
        matches!(self.state, State::Waiting(_))
    }

    /// Whether its value cost a tool's run or the reading of a file.
    pub fn is_costly(&self) -> bool {
        self.fingerprint.is_some() || matches!(self.value, Value::File(_) | Value::Outputs(_))
    }

    pub fn file(&self) -> Option<&FileState> {
        match &self.value {
            Value::File(file) => Some(file),
            _ => None,
        }
    }

    pub fn referent(&self) -> Option<Object> {
        match self.value {
            Value::Reference(referent) => Some(referent),
            _ => None,
        }
    }

    /// The elements of a list, or what a reference refers to.
    pub fn members(&self) -> &[Object] {
        match &self.value {
            Value::List(elements) => elements,
            Value::Reference(referent) => std::slice::from_ref(referent),
            _ => &[],
        }
    }
}

/// A node for every object. Those that were never touched are idle.
#[derive(Default)]
pub(super) struct Nodes {
    nodes: Vec<Node>,
    untouched: Node,
    /// Nodes past its end were made by this process, and need no check.
    checked: Vec<Checked>,
    /// The reverse edges, from the first change on. They may include some that are no more.
    readers: Option<Vec<Vec<ObjectId>>>,
    /// For each page, whether it may differ from the saved one.
    dirty: Vec<bool>,
}

impl Nodes {
    /// The nodes of an earlier process, none of them checked.
    pub fn loaded(nodes: Vec<Node>) -> Nodes {
        Nodes {
            checked: vec![Checked::Nothing; nodes.len()],
            dirty: vec![false; nodes.len().div_ceil(PAGE)],
            nodes,
            ..Nodes::default()
        }
    }

    pub fn len(&self) -> usize {
        self.nodes.len()
    }

    pub fn slice(&self, range: Range<usize>) -> &[Node] {
        &self.nodes[range]
    }

    /// The pages that may have changed since the last call.
    pub fn take_dirty_pages(&mut self) -> Vec<usize> {
        let pages = self.dirty.iter_mut().enumerate();
        pages
            .filter_map(|(page, is_dirty)| std::mem::take(is_dirty).then_some(page))
            .collect()
    }

    pub fn checked(&self, id: ObjectId) -> Checked {
        *self.checked.get(id.index()).unwrap_or(&Checked::Everything)
    }

    pub fn set_checked(&mut self, id: ObjectId, checked: Checked) {
        if let Some(slot) = self.checked.get_mut(id.index()) {
            *slot = checked;
        }
    }

    /// Has every node checked again before it is next used.
    pub fn doubt_all(&mut self) {
        self.checked = vec![Checked::Nothing; self.nodes.len()];
    }

    /// `roots` and all that lies behind them, each after its own inputs.
    ///
    /// The inputs of a node that `enter` refuses are left out.
    pub fn behind(&self, roots: &[ObjectId], enter: impl Fn(ObjectId) -> bool) -> Vec<ObjectId> {
        let mut order = Vec::new();
        let mut seen = HashSet::default();
        let mut path = vec![(None, roots.iter())];
        while let Some((id, inputs)) = path.last_mut() {
            match inputs.find(|&&input| seen.insert(input)) {
                Some(&input) if enter(input) => path.push((Some(input), self[input].inputs.iter())),
                Some(&input) => order.push(input),
                None => {
                    order.extend(*id);
                    path.pop();
                }
            }
        }
        order
    }

    /// Notes that a node has got its value, and so rests on its inputs from now on.
    pub fn settle(&mut self, id: ObjectId) {
        self[id].state = State::Done;
        self.set_checked(id, Checked::Everything);
        if let Some(readers) = &mut self.readers {
            add_reader(readers, id, &self.nodes[id.index()]);
        }
    }

    /// Makes `changed` idle, and every current node that rests on one of them.
    pub fn invalidate(&mut self, changed: &[ObjectId]) {
        if changed.is_empty() {
            return;
        }
        let mut readers = self.readers.take().unwrap_or_else(|| self.reverse_edges());
        let mut pending = changed.to_vec();
        changed.iter().for_each(|&id| self.make_idle(id));
        while let Some(id) = pending.pop() {
            let known = readers.get_mut(id.index()).map(std::mem::take);
            for reader in known.unwrap_or_default() {
                if self[reader].is_current() && self[reader].inputs.contains(&id) {
                    self.make_idle(reader);
                    pending.push(reader);
                }
            }
        }
        self.readers = Some(readers);
    }

    fn reverse_edges(&self) -> Vec<Vec<ObjectId>> {
        let mut readers = vec![Vec::new(); self.nodes.len()];
        for (node, id) in self.nodes.iter().zip(ObjectId::all()) {
            if node.is_current() {
                add_reader(&mut readers, id, node);
            }
        }
        readers
    }

    /// Drops the value of a current node, and leaves its readers as they are.
    pub fn make_idle(&mut self, id: ObjectId) {
        if self[id].is_current() {
            let mut old = std::mem::take(&mut self[id]);
            let older = old.previous.take();
            let is_kept = old.is_costly() || old.is_opaque && old.status != Status::Abort;
            self[id].previous = is_kept.then(|| Box::new(old)).or(older);
        }
    }

    /// Gives up every unfinished task, and names them. Their inputs stay, since they lead to the messages.
    pub fn abandon(&mut self) -> Vec<ObjectId> {
        let ids = ObjectId::all().take(self.len());
        let unfinished: Vec<_> = ids.filter(|&id| self[id].is_under_way()).collect();
        for &id in &unfinished {
            self[id].state = State::Idle;
            self[id].waiters.clear();
        }
        unfinished
    }
}

fn add_reader(readers: &mut Vec<Vec<ObjectId>>, reader: ObjectId, node: &Node) {
    for input in &node.inputs {
        if readers.len() <= input.index() {
            readers.resize_with(input.index() + 1, Vec::new);
        }
        let known = &mut readers[input.index()];
        // A reader is added each time it is made, so repeats go before the list grows.
        if known.len() == known.capacity() && !known.is_empty() {
            known.sort();
            known.dedup();
            known.reserve(known.len());
        }
        known.push(reader);
    }
}

impl Index<ObjectId> for Nodes {
    type Output = Node;

    fn index(&self, id: ObjectId) -> &Node {
        self.nodes.get(id.index()).unwrap_or(&self.untouched)
    }
}

impl IndexMut<ObjectId> for Nodes {
    fn index_mut(&mut self, id: ObjectId) -> &mut Node {
        if self.nodes.len() <= id.index() {
            self.dirty.truncate(self.nodes.len() / PAGE);
            self.nodes.resize_with(id.index() + 1, Node::default);
            self.dirty.resize(self.nodes.len().div_ceil(PAGE), true);
        }
        self.dirty[id.index() / PAGE] = true;
        &mut self.nodes[id.index()]
    }
}
