//! How a task sees through lists and references to the files and strings within.

use foldhash::HashSet;
use foldhash::fast::RandomState;
use indexmap::IndexSet;

use super::{Halt, Task};
use crate::eval::node::{Nodes, Value};
use crate::eval::object::{Chore, ObjectId};
use crate::eval::{Object, Objects, Status};

/// Lists that hold each other many times over have exponentially many repeats.
const MOST_REPEATS: usize = 4_000_000;

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Repeats {
    Keep,
    /// Visit an object once, even if its parameters differ.
    Drop,
}

/// The files and strings within an object, in order, each with the parameters that it inherits.
pub struct Flat {
    pub leaves: Vec<Object>,
    /// The worst status among the lists and references on the way.
    pub status: Status,
}

/// The progress of [`Chore::Shape`], kept so that a deep list takes linear time.
#[derive(Default)]
pub(super) struct Walk {
    found: IndexSet<ObjectId, RandomState>,
    unopened: Vec<ObjectId>,
}

/// Flattens an object whose shape is known. A list within itself is skipped.
///
/// There is no answer if the repeats are beyond reason.
pub fn flatten(
    objects: &mut Objects,
    nodes: &Nodes,
    object: Object,
    repeats: Repeats,
) -> Option<Flat> {
    let mut flat = Flat {
        leaves: Vec::new(),
        status: Status::Ok,
    };
    let mut barred = HashSet::default();
    let mut open: Vec<(Object, std::slice::Iter<Object>)> = Vec::new();
    let mut next = Some(object);
    for visits in 0.. {
        match next {
            Some(_) if repeats == Repeats::Keep && visits > MOST_REPEATS => return None,
            Some(member) if !objects.class_of(member).is_compound() => {
                if repeats == Repeats::Keep || open.is_empty() || barred.insert(member.id) {
                    flat.leaves.push(member);
                }
            }
            Some(member) if barred.insert(member.id) => {
                flat.status = flat.status.min(nodes[member.id].status);
                open.push((member, nodes[member.id].members().iter()));
            }
            Some(_) => {}
            None => {
                if let Some((closed, _)) = open.pop().filter(|_| repeats == Repeats::Keep) {
                    barred.remove(&closed.id);
                }
            }
        }
        let Some((list, members)) = open.last_mut() else {
            break;
        };
        next = members
            .next()
            .map(|&member| objects.inherit(member, list.parameters));
    }
    Some(flat)
}

impl Task<'_> {
    /// The files and strings within `object`, repeats included. They are not built.
    pub fn elements(&mut self, object: Object) -> Result<Vec<Object>, Halt> {
        self.leaves(object, Repeats::Keep)
    }

    /// The files and strings within `object`, repeats included. They are built, and sound.
    pub(crate) fn build(&mut self, object: Object) -> Result<Vec<Object>, Halt> {
        let flat = self.flat(object, Repeats::Keep)?;
        self.each(&flat.leaves, |task, leaf| task.need(leaf.id))?;
        self.absorb(flat.status)?;
        Ok(flat.leaves)
    }

    /// Builds `object` with all that it holds, and returns its status, which does not affect ours.
    pub fn settle(&mut self, object: Object) -> Result<Status, Halt> {
        let whole = self.objects().chore(Chore::Whole, object.id);
        self.tolerate(whole)?;
        Ok(self.evaluator.nodes[whole].status)
    }

    pub(crate) fn leaves(&mut self, object: Object, repeats: Repeats) -> Result<Vec<Object>, Halt> {
        let flat = self.flat(object, repeats)?;
        self.absorb(flat.status)?;
        Ok(flat.leaves)
    }

    /// As much of `object` as can be found. The caller judges its status.
    pub(crate) fn flat(&mut self, object: Object, repeats: Repeats) -> Result<Flat, Halt> {
        let mut status = Status::Ok;
        if self.is_compound(object) {
            self.tolerate(object.id)?;
            let members = self.evaluator.nodes[object.id].members();
            if members.iter().any(|&member| self.is_compound(member)) {
                let shape = self.objects().chore(Chore::Shape, object.id);
                self.tolerate(shape)?;
                status = self.evaluator.nodes[shape].status;
            }
        }
        let evaluator = &mut *self.evaluator;
        let mut flat = flatten(&mut evaluator.objects, &evaluator.nodes, object, repeats)
            .ok_or_else(|| {
                Halt::error("the list repeats its elements too often; apply :union to it")
            })?;
        flat.status = flat.status.min(status);
        Ok(flat)
    }

    /// [`Chore::Whole`]
    pub(super) fn whole(&mut self, id: ObjectId) -> Result<Value, Halt> {
        let flat = self.flat(id.into(), Repeats::Drop)?;
        self.lower(flat.status);
        for node in self.each(flat.leaves, |task, leaf| task.tolerate(leaf.id))? {
            self.lower(self.evaluator.nodes[node].status);
        }
        Ok(Value::Nothing)
    }

    /// [`Chore::Shape`]
    pub(super) fn shape(&mut self, list: ObjectId) -> Result<Value, Halt> {
        let mut walk = self.work().walk.take().unwrap_or_default();
        let mut pending = std::mem::take(&mut walk.unopened);
        pending.extend(walk.found.insert(list).then_some(list));
        while let Some(id) = pending.pop() {
            if self.is_ready(id) {
                let members = self.evaluator.nodes[id].members().iter();
                let inner = members.filter(|&&member| self.is_compound(member));
                pending.extend(
                    inner
                        .map(|member| member.id)
                        .filter(|&id| walk.found.insert(id)),
                );
            } else {
                walk.unopened.push(id);
            }
        }
        if walk.unopened.is_empty() {
            self.inputs.extend(walk.found);
            return Ok(Value::Nothing);
        }
        self.inputs.extend(walk.unopened.iter().rev());
        self.awaited.extend(walk.unopened.iter().rev());
        self.work().walk = Some(walk);
        Err(Halt::Waiting)
    }

    fn is_compound(&self, object: Object) -> bool {
        self.evaluator.objects.class_of(object).is_compound()
    }
}
