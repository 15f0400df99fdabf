//! One attempt to compute one object.
//!
//! A task asks for the objects that it needs. If one is not ready, the attempt ends in
//! [`Halt::Waiting`], and the task is started again from the top once all that it asked for is
//! done. So a task must ask the same things each time, and act only when it has all of them.

mod asking;
mod cutoff;
mod lists;
mod output;
mod steps;

use std::path::{Path, PathBuf};

use bstr::BString;

use super::node::Value;
use super::object::{Chore, Key, ObjectId};
use super::status::Remark;
use super::{Evaluator, Reporter, Status, target, tool};
use crate::step::Step;
use crate::store::Digest;
use crate::text::Diagnostic;
pub(super) use lists::{Repeats, flatten};
pub(super) use steps::Work;

/// A tool that a front end supplies. It runs on the evaluator's thread, so it should be quick.
pub trait Native {
    fn make(&self, task: &mut Task) -> Result<Product, Halt>;
}

/// What a tool makes.
#[derive(Debug)]
pub enum Product {
    Void,
    /// A path for each output, from which the file is moved into the cache: see [`Task::destination`].
    Files(Vec<PathBuf>),
}

/// Why an attempt gave no value.
#[derive(Debug)]
pub enum Halt {
    /// For an object or a step. Only a [`Task`]'s methods may say so.
    Waiting,
    /// An input has failed, and has its own message.
    Aborted,
    Failed(Status, BString),
    /// A failure that may pass: it ends the request, and is not remembered.
    Passing(BString),
}

impl Halt {
    pub fn error(text: impl Into<BString>) -> Halt {
        Halt::Failed(Status::Error, text.into())
    }

    /// The machine, not the user's files, is at fault.
    pub(super) fn io(verb: &str, path: &Path, error: &std::io::Error) -> Halt {
        Halt::Passing(Diagnostic::io(verb, path, error).message().into())
    }
}

impl From<Diagnostic> for Halt {
    fn from(fault: Diagnostic) -> Halt {
        Halt::error(fault.to_string())
    }
}

/// What the scheduler is to do after an attempt.
pub(super) enum Attempt {
    Waits(Vec<ObjectId>),
    /// It has a step to run, and the pool is full.
    Parks,
    Runs(Box<Step>),
    Ends(Ending),
}

pub(super) struct Ending {
    pub status: Status,
    pub value: Value,
    pub remarks: Vec<Remark>,
    pub fingerprint: Option<Digest>,
    /// False if the remarks come from a result that was remembered.
    pub is_news: bool,
    pub is_passing: bool,
}

pub struct Task<'a> {
    pub(super) evaluator: &'a mut Evaluator,
    pub(super) reporter: &'a mut dyn Reporter,
    pub(super) id: ObjectId,
    inputs: Vec<ObjectId>,
    awaited: Vec<ObjectId>,
    status: Status,
    pub(super) remarks: Vec<Remark>,
    pub(super) is_news: bool,
    pub(super) is_command: bool,
    is_opaque: bool,
    fingerprint: Option<Digest>,
    /// How many of its steps this attempt has asked about.
    steps_asked: usize,
    /// What it waits for, if that is not an object.
    next: Option<Attempt>,
}

impl<'a> Task<'a> {
    pub(super) fn attempt(
        evaluator: &'a mut Evaluator,
        id: ObjectId,
        reporter: &'a mut dyn Reporter,
    ) -> Attempt {
        let mut task = Task {
            evaluator,
            reporter,
            id,
            inputs: Vec::new(),
            awaited: Vec::new(),
            status: Status::Ok,
            remarks: Vec::new(),
            is_news: true,
            is_command: false,
            is_opaque: false,
            fingerprint: None,
            steps_asked: 0,
            next: None,
        };
        let result = task.make().and_then(|value| task.follow(value));
        task.conclude(result)
    }

    fn make(&mut self) -> Result<Value, Halt> {
        match self.evaluator.objects.key(self.id).clone() {
            Key::Word(_) | Key::Premise { .. } | Key::Premises(_) => Ok(Value::Nothing),
            Key::Literal(contents) => self.write(&contents, false),
            Key::Sequence(elements) => Ok(Value::List(elements)),
            Key::Source(path) => target::source(self, Path::new(&path)),
            Key::Virtual { file, name } => target::virtual_target(self, file, &name),
            Key::Inline {
                file,
                name,
                is_virtual,
            } => target::inline(self, file, &name, is_virtual),
            Key::Run { tool, base } => tool::run(self, tool, base),
            Key::Output { run, .. } => tool::output(self, run),
            Key::Element { directory, .. } => tool::element(self, directory),
            Key::SecondOrder { order, ty, base } => tool::second_order(self, order, ty, base),
            Key::Unfolding { ty, base } => tool::unfolding(self, ty, base),
            Key::Through {
                reference,
                operation,
            } => tool::through(self, reference, &operation),
            Key::ParameterFile { base, file } => tool::parameter_file(self, base, file),
            Key::Native(..) => {
                let native = self.evaluator.objects.native_of(self.id);
                self.run_native(native.as_deref())
            }
            Key::Chore(Chore::Whole, id) => self.whole(id),
            Key::Chore(Chore::Shape, id) => self.shape(id),
            Key::Chore(Chore::Entries, file) => target::entries(self, file),
            Key::Chore(Chore::Definitions, file) => target::definitions(self, file),
            Key::Chore(Chore::Previous, id) => {
                self.is_opaque = true;
                Ok(self
                    .evaluator
                    .examine(id, None)
                    .map_or(Value::Nothing, Value::File))
            }
        }
    }

    pub(super) fn run_native(&mut self, native: Option<&dyn Native>) -> Result<Value, Halt> {
        let native = native.ok_or_else(|| Halt::error("its tool belongs to another front end"))?;
        self.produce(|task| native.make(task))
    }

    /// Shortens a reference to a reference, so that following one takes a single look.
    fn follow(&mut self, value: Value) -> Result<Value, Halt> {
        let Value::Reference(referent) = value else {
            return Ok(value);
        };
        let end = self.dereference(referent)?;
        self.is_command |= end.id != referent.id && self.evaluator.nodes[referent.id].is_command;
        Ok(Value::Reference(end))
    }

    fn conclude(mut self, result: Result<Value, Halt>) -> Attempt {
        let node = &mut self.evaluator.nodes[self.id];
        node.inputs = std::mem::take(&mut self.inputs).into();
        (node.is_command, node.is_opaque) = (self.is_command, self.is_opaque);
        if !self.awaited.is_empty() {
            return Attempt::Waits(self.awaited);
        }
        if let Some(next) = self.next.take() {
            return next;
        }
        let is_passing = matches!(result, Err(Halt::Passing(_))) && !self.is_dry();
        let value = result.unwrap_or_else(|halt| {
            match halt {
                Halt::Aborted => self.lower(Status::Abort),
                Halt::Failed(status, text) => self.remark(status, text),
                Halt::Passing(text) => self.remark(Status::Error, text),
                Halt::Waiting => self.remark(Status::Error, "its tool waits for nothing"),
            }
            Value::Nothing
        });
        self.end_steps(is_passing);
        let Task {
            status,
            remarks,
            fingerprint,
            is_news,
            ..
        } = self;
        Attempt::Ends(Ending {
            status,
            value,
            remarks,
            fingerprint,
            is_news,
            is_passing,
        })
    }
}
