//! The means by which one object asks for others while it is being built.
//!
//! A computation stops with [`Stop::Waiting`] when it needs what is not there, and the engine
//! starts it afresh when that is done.

use std::cell::RefMut;
use std::collections::HashSet;
use std::io;
use std::path::{Path, PathBuf};
use std::rc::Rc;

use odin_engine::eval::{Halt, Task};
use odin_engine::text::{Diagnostic, Source};

use super::Evaluation;
use super::value::{Cell, Content, Status, Value};
use crate::odin84::objects::{ObjectId, Objects};
use crate::odin84::spec::{Structure, TypeId};
use crate::{paths, syntax};

/// How many elements a walk through nested compounds may meet.
const ELEMENTS: usize = 2_000_000;

pub enum Stop {
    Waiting(Halt),
    /// The value's status and messages say why.
    Failed,
    Fault(Diagnostic),
}

pub type Result<T> = std::result::Result<T, Stop>;

pub struct Context<'c, 't> {
    pub evaluation: &'c Rc<Evaluation>,
    pub task: &'c mut Task<'t>,
    pub cell: Cell,
    /// How many objects wait, one for the next, for this one.
    pub depth: usize,
    /// All of the result but its content, so far.
    pub value: Value,
}

/// Which elements a walk through a compound builds.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Walk {
    All,
    /// Those that may be compounds themselves.
    Structure,
}

impl<'c> Context<'c, '_> {
    pub fn objects(&self) -> RefMut<'c, Objects> {
        self.evaluation.objects.borrow_mut()
    }

    pub fn here(&self, object: ObjectId) -> Cell {
        Cell {
            object,
            ..self.cell
        }
    }

    /// Waits for cells, side by side, whether they succeed or not.
    pub fn settle(&mut self, cells: impl IntoIterator<Item = Cell>) -> Result<()> {
        let missing = cells
            .into_iter()
            .filter(|&cell| self.evaluation.value(cell).is_none());
        let natives: Vec<_> = missing
            .map(|cell| {
                self.evaluation
                    .native(self.task.objects(), cell, self.depth + 1)
            })
            .collect();
        self.task
            .each(natives, |task, native| task.settle(native))?;
        Ok(())
    }

    pub fn settle_here(&mut self, objects: &[ObjectId]) -> Result<()> {
        let world = self.cell.world;
        self.settle(objects.iter().map(|&object| Cell { object, world }))
    }

    /// The value of an object that was settled.
    pub fn settled(&self, object: ObjectId) -> Rc<Value> {
        self.evaluation.settled(self.here(object))
    }

    /// The value of an object, with no effect on this one.
    pub fn peek(&mut self, object: ObjectId) -> Result<Rc<Value>> {
        self.settle_here(&[object]).map(|()| self.settled(object))
    }

    /// Notes that this object would change with `cell`, though its status is its own.
    pub fn watch(&mut self, cell: Cell) -> Rc<Value> {
        let value = self.evaluation.settled(cell);
        self.value.watched.push(cell);
        self.value.is_hypothetical |= value.is_hypothetical;
        value
    }

    /// Makes this object out of all of `objects`. It fails if one of them has.
    pub fn need_all(&mut self, objects: &[ObjectId]) -> Result<()> {
        self.settle_here(objects)?;
        for &object in objects {
            self.depend(self.here(object), Status::inherited);
        }
        self.go_on()
    }

    pub fn need(&mut self, object: ObjectId) -> Result<Rc<Value>> {
        self.need_all(&[object]).map(|()| self.settled(object))
    }

    /// Like [`Context::need`], for a cell of which this object is only another aspect.
    pub fn share(&mut self, cell: Cell) -> Result<Rc<Value>> {
        self.settle([cell])?;
        let value = self.depend(cell, |status| status);
        self.go_on().map(|()| value)
    }

    /// Makes this object stand for `target`. If that is not of a known type, it is a `declared`.
    pub fn stand_for(&mut self, target: ObjectId, declared: TypeId) -> Result<Content> {
        let value = self.share(self.here(target))?;
        self.value.identity = value.identity;
        self.value.types = [&value.types[..], &[declared]].concat();
        Ok(value.content.clone())
    }

    fn depend(&mut self, cell: Cell, status: fn(Status) -> Status) -> Rc<Value> {
        let value = self.evaluation.settled(cell);
        self.value.needs.push(cell);
        self.value.status = self.value.status.min(status(value.status));
        self.value.is_hypothetical |= value.is_hypothetical;
        value
    }

    pub fn go_on(&self) -> Result<()> {
        if self.value.status.is_sound() {
            Ok(())
        } else {
            Err(Stop::Failed)
        }
    }

    /// Builds `roots` and their elements at any depth, and gives all that it built.
    pub fn closure(&mut self, roots: &[ObjectId], walk: Walk) -> Result<Vec<ObjectId>> {
        let mut seen: HashSet<_> = roots.iter().copied().collect();
        let (mut all, mut done) = (roots.to_vec(), 0);
        while done < all.len() {
            self.settle_here(&all[done..])?;
            for index in std::mem::replace(&mut done, all.len())..done {
                let elements = self.elements_of(all[index]).unwrap_or_default();
                let wanted = elements
                    .iter()
                    .filter(|&&id| walk == Walk::All || self.may_have_elements(id));
                all.extend(wanted.filter(|&&id| seen.insert(id)));
            }
        }
        Ok(all)
    }

    pub fn may_have_elements(&self, object: ObjectId) -> bool {
        let objects = self.objects();
        objects.is_indirect(object)
            || !matches!(objects.structure(object), None | Some(Structure::Simple))
    }

    fn elements_of(&self, object: ObjectId) -> Option<Rc<[ObjectId]>> {
        self.evaluation
            .value(self.here(object))?
            .elements()
            .cloned()
    }

    /// What an object stands for, as far as is known.
    pub fn identity(&self, object: ObjectId) -> ObjectId {
        self.evaluation
            .value(self.here(object))
            .map_or(object, |value| value.identity)
    }

    /// The files in compounds whose closure is built, depth first. A compound is not entered from
    /// within itself, and with `once` nothing is met twice.
    pub fn leaves(&self, roots: &[ObjectId], once: bool) -> Result<Vec<ObjectId>> {
        let (mut leaves, mut barred) = (Vec::new(), HashSet::new());
        let mut stack: Vec<_> = roots.iter().rev().map(|&root| (root, false)).collect();
        let mut met = 0;
        while let Some((object, is_leaving)) = stack.pop() {
            let identity = self.identity(object);
            if is_leaving {
                barred.remove(&identity);
            } else if barred.insert(identity) {
                stack.extend((!once).then_some((object, true)));
                let Some(elements) = self.elements_of(object) else {
                    leaves.push(object);
                    continue;
                };
                met += elements.len();
                if met > ELEMENTS {
                    return Err(Diagnostic::new(format!(
                        "a compound has more than {ELEMENTS} elements"
                    ))
                    .into());
                }
                stack.extend(elements.iter().rev().map(|&element| (element, false)));
            }
        }
        Ok(leaves)
    }

    /// The host file of a simple object that is built.
    pub fn path_of(&self, object: ObjectId) -> Result<PathBuf> {
        let value = self.settled(object);
        let not_simple = || {
            Diagnostic::new(format!(
                "{} is not a single file",
                self.objects()[object].name
            ))
        };
        Ok(value.path().ok_or_else(not_simple)?.to_owned())
    }

    /// The same, read as text.
    pub fn text_of(&self, object: ObjectId) -> Result<Source> {
        self.read(&self.path_of(object)?, object)
    }

    /// Reads a file that the user knows as `object`.
    pub fn read(&self, path: &Path, object: ObjectId) -> Result<Source> {
        Ok(syntax::read(
            path,
            paths::from_bytes(&self.objects()[object].name),
        )?)
    }
}

impl From<Halt> for Stop {
    fn from(halt: Halt) -> Stop {
        Stop::Waiting(halt)
    }
}

impl From<Diagnostic> for Stop {
    fn from(fault: Diagnostic) -> Stop {
        Stop::Fault(fault)
    }
}

impl From<io::Error> for Stop {
    fn from(error: io::Error) -> Stop {
        Stop::Fault(Diagnostic::new(format!(
            "cannot keep a derived file: {error}"
        )))
    }
}
