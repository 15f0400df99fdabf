//! Building objects: each one, in each world, is a native object of the engine's evaluator.

mod context;
mod internal;
mod package;
mod recipes;
mod rules;
mod run;
mod sentinels;
mod steps;
mod user;
mod value;

use std::cell::RefCell;
use std::collections::{HashMap, HashSet};
use std::path::PathBuf;
use std::rc::Rc;

use bstr::ByteSlice;
use odin_engine::eval::{self, Evaluator, Halt, Task};
use odin_engine::text::Diagnostic;

use super::objects::Objects;
use super::session::Variables;
use super::spec::Spec;
use super::workspace::Workspace;
use crate::compilers::Compilers;
use crate::engine::{self, Engine};
use context::{Context, Stop};
pub use value::{Cell, Status, Value};

/// How many objects may wait in a row, each for the next. It ends a recursion with no base case.
const DEPTH: usize = 20_000;

pub struct Evaluation {
    pub spec: Rc<Spec>,
    pub objects: RefCell<Objects>,
    pub variables: RefCell<Variables>,
    pub workspace: Workspace,
    compilers: Compilers,
    evaluator: RefCell<Evaluator>,
    /// What the evaluator has finished since it last forgot.
    values: RefCell<HashMap<Cell, Rc<Value>>>,
    /// The steps of that time, by their folders.
    claims: RefCell<HashMap<PathBuf, steps::Claim>>,
}

impl Evaluation {
    pub fn new(
        engine: &Engine,
        evaluator: Evaluator,
        spec: Spec,
        workspace: Workspace,
        sentinel_list: PathBuf,
    ) -> Evaluation {
        let spec = Rc::new(spec);
        Evaluation {
            objects: Objects::new(Rc::clone(&spec), sentinel_list).into(),
            spec,
            variables: Variables::new(engine.directory.clone()).into(),
            workspace,
            compilers: Compilers::new(engine),
            evaluator: evaluator.into(),
            values: RefCell::default(),
            claims: RefCell::default(),
        }
    }

    /// Builds cells side by side, as far as each will go.
    pub fn build(self: &Rc<Self>, cells: &[Cell]) -> Result<Vec<Rc<Value>>, Diagnostic> {
        let mut evaluator = self.evaluator.borrow_mut();
        let goals = cells
            .iter()
            .map(|&cell| self.native(evaluator.objects(), cell, 0))
            .collect();
        engine::evaluate(&mut evaluator, goals)?;
        Ok(cells.iter().map(|&cell| self.settled(cell)).collect())
    }

    /// Makes the next request look at the host files again.
    pub fn forget(&self) {
        self.evaluator.borrow_mut().forget();
        self.values.take();
        self.claims.take();
        let mut objects = self.objects.borrow_mut();
        objects.stand_ins.clear();
        objects.mirrors.clear();
    }

    /// The lines of the tools behind `cells`, inputs first, down to the status `mildest`.
    pub fn messages(&self, cells: &[Cell], mildest: Status) -> Vec<u8> {
        let (mut text, mut seen) = (Vec::new(), HashSet::new());
        let mut pending: Vec<_> = cells.iter().rev().map(|&cell| (cell, false)).collect();
        while let Some((cell, has_inputs_done)) = pending.pop() {
            let value = self.settled(cell);
            if has_inputs_done {
                text.extend(value.warnings.iter().filter(|_| mildest == Status::Warning));
                text.extend(value.errors.iter());
            } else if value.status <= mildest && seen.insert(cell) {
                pending.push((cell, true));
                pending.extend(value.needs.iter().rev().map(|&input| (input, false)));
            }
        }
        text
    }

    fn value(&self, cell: Cell) -> Option<Rc<Value>> {
        self.values.borrow().get(&cell).cloned()
    }

    /// The value of a cell that was waited for. It lacks one only if the evaluator ended it to
    /// break a circle.
    fn settled(&self, cell: Cell) -> Rc<Value> {
        self.value(cell).unwrap_or_else(|| {
            let mut value = Value::new(cell.object);
            let name = &self.objects.borrow()[cell.object].name;
            value.report(
                Status::Error,
                format!("{name} is needed in order to make itself").as_bytes(),
            );
            Rc::new(value)
        })
    }

    fn native(
        self: &Rc<Self>,
        objects: &mut eval::Objects,
        cell: Cell,
        depth: usize,
    ) -> eval::Object {
        let evaluation = Rc::downgrade(self);
        engine::native(objects, &format!("{cell:?}"), move |task| {
            evaluation
                .upgrade()
                .ok_or(Halt::Aborted)?
                .attempt(task, cell, depth)
        })
    }

    /// One attempt at a cell. A failure is kept in its value, so the evaluator always goes on.
    fn attempt(self: &Rc<Self>, task: &mut Task, cell: Cell, depth: usize) -> Result<(), Halt> {
        let mut value = Value::new(cell.object);
        value
            .types
            .extend(self.objects.borrow()[cell.object].file_type);
        let mut context = Context {
            evaluation: self,
            task,
            cell,
            depth,
            value,
        };
        let content = if depth < DEPTH {
            context.content()
        } else {
            Err(Diagnostic::new(format!(
                "derivations wait for each other more than {DEPTH} deep"
            ))
            .into())
        };
        let mut value = context.value;
        match content {
            Ok(content) => value.content = content,
            Err(Stop::Waiting(halt)) => return Err(halt),
            Err(Stop::Failed) => {}
            Err(Stop::Fault(fault)) => value.report(Status::Error, fault.to_string().as_bytes()),
        }
        // A tool on trial names files by their paths in a mirror, which the user has never seen.
        for mirror in &self.objects.borrow().mirrors {
            for lines in [&mut value.errors, &mut value.warnings] {
                *lines = lines.replace(crate::paths::bytes(mirror), "").into();
            }
        }
        self.values.borrow_mut().insert(cell, Rc::new(value));
        Ok(())
    }
}
