//! One attempt to compute one object.
//!
//! A task asks for the objects that it needs. If one is not ready, the attempt ends in
//! [`Halt::Waiting`], and the task is started again from the top once all that it asked for is
//! done. So a task must ask the same things each time, and act only when it has all of them.

mod lists;
mod output;
mod steps;

use std::path::{Path, PathBuf};

use bstr::BString;

use super::disk::FileState;
use super::node::Value;
use super::object::{Chore, Key, ObjectId, Scope};
use super::status::Remark;
use super::{Class, Delivery, Evaluator, Object, Objects, Options, Reporter, Status, target, tool};
use crate::graph::{Input, ParameterId};
use crate::step::Step;
use crate::text::{Diagnostic, Source};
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
    Text(Vec<u8>),
    /// A path for each output, from which the file is moved into the cache: see [`Task::destination`].
    Files(Vec<PathBuf>),
    List(Vec<Object>),
    Reference(Object),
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
            steps_asked: 0,
            next: None,
        };
        let result = task.make().and_then(|value| task.follow(value));
        task.conclude(result)
    }

    fn make(&mut self) -> Result<Value, Halt> {
        match self.evaluator.objects.key(self.id).clone() {
            Key::Word(_) => Ok(Value::Nothing),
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
        self.end_steps(&value, is_passing);
        let Task {
            status,
            remarks,
            is_news,
            ..
        } = self;
        Attempt::Ends(Ending {
            status,
            value,
            remarks,
            is_news,
            is_passing,
        })
    }
}

/// What a tool may ask.
impl Task<'_> {
    pub fn objects(&mut self) -> &mut Objects {
        &mut self.evaluator.objects
    }

    pub fn options(&self) -> &Options {
        &self.evaluator.options
    }

    /// The object being made.
    pub fn object(&self) -> Object {
        self.id.into()
    }

    /// The object that the tool is applied to, with the parameters that the step keeps.
    pub fn base(&self) -> Object {
        match *self.evaluator.objects.key(self.id) {
            Key::Run { base, .. } => base,
            _ => self.object(),
        }
    }

    /// The object that one of the tool's inputs stands for, unless that is an absent parameter.
    /// It is only named, not built.
    pub fn input(&mut self, input: &Input) -> Result<Option<Object>, Halt> {
        let objects = &mut self.evaluator.objects;
        match (input, objects.key(self.id).clone()) {
            (Input::Word(text), _) => Ok(Some(objects.word(text))),
            (Input::Object(formula, _), Key::Run { tool, base }) => {
                let graph = objects.graph().clone();
                let scope = Scope::of_tool(&graph[graph[tool].package].directory, base);
                Ok(objects.formula(formula, scope)?)
            }
            (Input::Object(..), _) => Err(Halt::error("only a tool of the graph has inputs")),
        }
    }

    /// The values of a parameter as they were written: strings and objects.
    pub fn parameter(&self, parameter: ParameterId) -> Vec<Object> {
        self.evaluator.objects.values(self.base(), parameter)
    }

    /// The caller's wishes, if this task makes one of its goals.
    pub fn delivery(&self) -> Option<&Delivery> {
        let Evaluator {
            deliveries,
            objects,
            ..
        } = &*self.evaluator;
        let mut deliveries = deliveries.iter();
        deliveries
            .find_map(|(&goal, delivery)| (objects.maker(goal) == self.id).then_some(delivery))
    }

    /// Where the file of an object that is not a reference is or would be. It is not built.
    pub fn location(&self, object: Object) -> PathBuf {
        self.evaluator.path(object.id)
    }

    /// The directory of the source that `object` comes from.
    pub fn directory_of(&self, object: Object) -> PathBuf {
        self.evaluator.directory_of(object.id)
    }

    /// The folder of derived files.
    pub fn files_directory(&self) -> &Path {
        self.evaluator.files_directory()
    }

    /// What `object` refers to, or else the object itself. That is not built.
    pub fn dereference(&mut self, object: Object) -> Result<Object, Halt> {
        if self.evaluator.objects.class_of(object) != Class::Reference {
            return Ok(object);
        }
        self.need(object.id)?;
        let referent = self.evaluator.nodes[object.id]
            .referent()
            .ok_or(Halt::Aborted)?;
        Ok(self.objects().inherit(referent, object.parameters))
    }

    /// Builds a file, which must be sound, and returns its path.
    pub fn path(&mut self, object: Object) -> Result<PathBuf, Halt> {
        let (id, _) = self.file(object)?;
        Ok(self.evaluator.path(id))
    }

    /// Builds a file, which must be sound, and reads it. A string gives its text.
    pub fn read(&mut self, object: Object) -> Result<Vec<u8>, Halt> {
        let object = self.dereference(object)?;
        if let Some(text) = self.evaluator.objects.word_text(object) {
            return Ok(text.to_vec());
        }
        let path = self.path(object)?;
        std::fs::read(&path).map_err(|error| self.unreadable(Diagnostic::io("read", &path, &error)))
    }

    /// The errors and warnings behind an object that [`Task::settle`] has returned for.
    pub fn messages(&mut self, object: Object) -> Vec<super::Message> {
        let whole = self.objects().chore(Chore::Whole, object.id);
        self.evaluator.messages(whole)
    }

    /// The existing host files behind an object that [`Task::settle`] has returned for.
    pub fn sources(&mut self, object: Object) -> Vec<Object> {
        let whole = self.objects().chore(Chore::Whole, object.id);
        let behind = self.evaluator.nodes.behind(&[whole], |_| true).into_iter();
        behind
            .filter(|&id| self.evaluator.is_existing_source(id))
            .map(Object::from)
            .collect()
    }

    /// Adds warnings, if `text` is not empty.
    pub fn warn(&mut self, text: impl Into<BString>) {
        let text = text.into();
        if !text.is_empty() {
            self.remark(Status::Warning, text);
        }
    }
}

/// The means by which the engine's own tasks ask.
impl Task<'_> {
    /// Waits for `id`, whatever its status, and returns the node to take its value from.
    pub(super) fn tolerate(&mut self, mut id: ObjectId) -> Result<ObjectId, Halt> {
        if self.is_cut_from(id) {
            self.note(id);
            id = self.objects().chore(Chore::Previous, id);
        }
        self.note(id);
        if self.evaluator.nodes[id].is_done() {
            return Ok(id);
        }
        self.awaited.push(id);
        Err(Halt::Waiting)
    }

    /// Waits for `id`, which must be sound, and returns the node to take its value from.
    pub(super) fn need(&mut self, id: ObjectId) -> Result<ObjectId, Halt> {
        let node = self.tolerate(id)?;
        self.absorb(self.evaluator.nodes[node].status)?;
        Ok(node)
    }

    /// Takes on the warnings of an input, or gives up if it has failed.
    pub(super) fn absorb(&mut self, status: Status) -> Result<(), Halt> {
        if !status.is_sound() {
            return Err(Halt::Aborted);
        }
        self.lower(status);
        Ok(())
    }

    /// Records that the value depends on `id`, without asking for it.
    pub(super) fn note(&mut self, id: ObjectId) {
        if self.inputs.last() != Some(&id) {
            self.inputs.push(id);
        }
    }

    /// Whether this task has to do without `id`, which is waiting for it.
    pub(super) fn is_cut_from(&self, id: ObjectId) -> bool {
        let cut = &self.evaluator.cycles.cut;
        !cut.is_empty() && cut.contains(&(self.id, id))
    }

    /// Halts if anything that was asked for is not ready.
    pub(super) fn ready(&self) -> Result<(), Halt> {
        if self.awaited.is_empty() {
            Ok(())
        } else {
            Err(Halt::Waiting)
        }
    }

    /// Calls `ask` on every item before it halts, so that they are all built side by side.
    pub fn each<T, U>(
        &mut self,
        items: impl IntoIterator<Item = T>,
        mut ask: impl FnMut(&mut Self, T) -> Result<U, Halt>,
    ) -> Result<Vec<U>, Halt> {
        let mut answers = Ok(Vec::new());
        for item in items {
            match (ask(self, item), &mut answers) {
                (Ok(answer), Ok(answers)) => answers.push(answer),
                (Err(halt), Ok(_)) => answers = Err(halt),
                (_, Err(_)) => {}
            }
        }
        answers
    }

    /// Builds a file, which must be sound.
    pub(super) fn file(&mut self, object: Object) -> Result<(ObjectId, FileState), Halt> {
        let object = self.dereference(object)?;
        let node = self.need(object.id)?;
        match self.evaluator.nodes[node].file() {
            Some(file) => Ok((object.id, *file)),
            None => Err(Halt::error(format!(
                "`{}` is not a file",
                self.objects().name(object)
            ))),
        }
    }

    /// Builds a file that is to be parsed, and decodes it.
    pub(super) fn text(&mut self, object: Object) -> Result<Source, Halt> {
        let object = self.dereference(object)?;
        if let Some(text) = self.evaluator.objects.word_text(object) {
            return Ok(Source::inline(text));
        }
        let path = self.path(object)?;
        let name = match self.evaluator.objects.source_path(object) {
            Some(_) => path.clone(),
            None => self.objects().name(object.id.into()).into(),
        };
        Source::read_as(&path, &name).map_err(|fault| self.unreadable(fault))
    }

    /// A file that was there a moment ago may be back in the next round.
    pub(super) fn unreadable(&mut self, fault: Diagnostic) -> Halt {
        self.evaluator.agenda.suspects.push(self.id);
        fault.into()
    }

    pub(super) fn lower(&mut self, status: Status) {
        self.status = self.status.min(status);
    }

    pub(super) fn remark(&mut self, status: Status, text: impl Into<BString>) {
        self.lower(status);
        self.remarks.push(Remark::new(status, text));
    }

    /// Whether this is only browsing, when no tool runs and no target is copied.
    pub(super) fn is_dry(&self) -> bool {
        self.evaluator.agenda.dry.is_some()
    }
}
