//! What is known about each object: its state, its value, and what the value came from.

use std::ops::{Index, IndexMut};
use std::rc::Rc;

use foldhash::{HashMap, HashSet};

use super::disk::FileState;
use super::object::ObjectId;
use super::status::Remark;
use super::target::{Definitions, Entries};
use super::{Object, Status};

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(super) enum State {
    /// Nothing asks for it. Its value, if any, is not to be trusted.
    #[default]
    Idle,
    /// Its task is due to be started, or is waiting for a step or for room in the pool.
    Active,
    /// Its task waits for this many of its inputs.
    Waiting(u32),
    /// Its status and value are those of its inputs as they were last seen.
    Done,
}

#[derive(Clone, Default)]
pub(super) enum Value {
    #[default]
    Nothing,
    File(FileState),
    /// What a tool with several outputs made.
    Outputs(Box<[Option<FileState>]>),
    List(Rc<[Object]>),
    /// Never to another reference.
    Reference(Object),
    Entries(Rc<Entries>),
    Definitions(Rc<Definitions>),
}

#[derive(Default)]
pub(super) struct Node {
    pub state: State,
    pub status: Status,
    pub value: Value,
    /// Whether a query should execute it: a command target, or a reference to one.
    pub is_command: bool,
    /// Whether it rests on more than its inputs, so that only its task can tell if it holds.
    pub is_opaque: bool,
    /// What its task's last attempt asked for. There may be repeats, and objects never computed.
    pub inputs: Box<[ObjectId]>,
    /// The tasks to wake, each as often as it counts this node among those it waits for.
    pub waiters: Vec<ObjectId>,
}

impl Node {
    pub fn is_done(&self) -> bool {
        self.state == State::Done
    }

    pub fn is_waiting(&self) -> bool {
        matches!(self.state, State::Waiting(_))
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
    pub remarks: HashMap<ObjectId, Vec<Remark>>,
}

impl Nodes {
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

    /// Makes `changed` idle, and every finished node that rests on one of them.
    pub fn invalidate(&mut self, changed: &[ObjectId]) {
        if changed.is_empty() {
            return;
        }
        let mut edges: Vec<(ObjectId, ObjectId)> = Vec::new();
        for (node, reader) in self.nodes.iter().zip(ObjectId::all()) {
            if node.is_done() {
                edges.extend(node.inputs.iter().map(|&input| (input, reader)));
            }
        }
        edges.sort_unstable();
        let mut pending = changed.to_vec();
        changed.iter().for_each(|&id| _ = self.make_idle(id));
        while let Some(id) = pending.pop() {
            let first = edges.partition_point(|&(input, _)| input < id);
            let readers = edges[first..].iter().take_while(|&&(input, _)| input == id);
            pending.extend(
                readers
                    .map(|&(_, reader)| reader)
                    .filter(|&reader| self.make_idle(reader)),
            );
        }
    }

    /// Drops the value of a finished node, and says whether it was one.
    pub fn make_idle(&mut self, id: ObjectId) -> bool {
        let was_done = self[id].is_done();
        if was_done {
            self[id] = Node::default();
            self.remarks.remove(&id);
        }
        was_done
    }

    /// Gives up every unfinished task. Their inputs stay, since they lead to the messages.
    pub fn abandon(&mut self) {
        for node in self.nodes.iter_mut().filter(|node| !node.is_done()) {
            node.state = State::Idle;
            node.waiters.clear();
        }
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
            self.nodes.resize_with(id.index() + 1, Node::default);
        }
        &mut self.nodes[id.index()]
    }
}
