//! How a task asks for other objects, and what it may know of its own.

use std::os::unix::fs::FileTypeExt;
use std::path::{Path, PathBuf};

use bstr::BString;

use super::{Halt, Task};
use crate::eval::disk::FileState;
use crate::eval::node::Checked;
use crate::eval::object::{Chore, Key, ObjectId, Scope};
use crate::eval::status::Remark;
use crate::eval::{Class, Delivery, Evaluator, Message, Object, Objects, Options, Status};
use crate::graph::{Input, ParameterId};
use crate::text::{Diagnostic, Source};

/// What a tool may ask.
impl Task<'_> {
    pub fn objects(&mut self) -> &mut Objects {
        &mut self.evaluator.objects
    }

    pub fn options(&self) -> &Options {
        &self.evaluator.options
    }

    /// The object being made.
    pub(crate) fn object(&self) -> Object {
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
                let scope = Scope::of_tool(&graph[graph[tool].package].directory, tool, base);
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
    pub(crate) fn delivery(&self) -> Option<&Delivery> {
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
    pub(crate) fn location(&self, object: Object) -> PathBuf {
        self.evaluator.path(object.id)
    }

    /// The directory of the source that `object` comes from.
    pub(crate) fn directory_of(&self, object: Object) -> PathBuf {
        self.evaluator.directory_of(object.id)
    }

    /// The folder of derived files.
    pub(crate) fn files_directory(&self) -> &Path {
        self.evaluator.files_directory()
    }

    /// What `object` refers to, or else the object itself. That is not built.
    pub(crate) fn dereference(&mut self, object: Object) -> Result<Object, Halt> {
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
    pub(crate) fn read(&mut self, object: Object) -> Result<Vec<u8>, Halt> {
        let object = self.dereference(object)?;
        if let Some(text) = self.evaluator.objects.word_text(object) {
            return Ok(text.to_vec());
        }
        let path = self.path(object)?;
        std::fs::read(&path).map_err(|error| self.unreadable(Diagnostic::io("read", &path, &error)))
    }

    /// The errors and warnings behind an object that [`Task::settle`] has returned for.
    pub(crate) fn messages(&mut self, object: Object) -> Vec<Message> {
        let whole = self.objects().chore(Chore::Whole, object.id);
        self.evaluator.messages(whole)
    }

    /// The existing host files behind an object that [`Task::settle`] has returned for.
    pub(crate) fn sources(&mut self, object: Object) -> Vec<Object> {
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
    pub(in crate::eval) fn tolerate(&mut self, mut id: ObjectId) -> Result<ObjectId, Halt> {
        if self.is_cut_from(id) {
            self.note(id);
            id = self.objects().chore(Chore::Previous, id);
        }
        self.note(id);
        if self.is_ready(id) {
            return Ok(id);
        }
        self.awaited.push(id);
        Err(Halt::Waiting)
    }

    /// Whether `id` has a value that still holds.
    pub(in crate::eval) fn is_ready(&mut self, id: ObjectId) -> bool {
        self.evaluator.verify(id, Checked::Everything);
        self.evaluator.nodes[id].is_done()
    }

    /// Waits for `id`, which must be sound, and returns the node to take its value from.
    pub(in crate::eval) fn need(&mut self, id: ObjectId) -> Result<ObjectId, Halt> {
        let node = self.tolerate(id)?;
        self.absorb(self.evaluator.nodes[node].status)?;
        Ok(node)
    }

    /// Takes on the warnings of an input, or gives up if it has failed.
    pub(in crate::eval) fn absorb(&mut self, status: Status) -> Result<(), Halt> {
        if !status.is_sound() {
            return Err(Halt::Aborted);
        }
        self.lower(status);
        Ok(())
    }

    /// Records that the value depends on `id`, without asking for it.
    pub(in crate::eval) fn note(&mut self, id: ObjectId) {
        if self.inputs.last() != Some(&id) {
            self.inputs.push(id);
        }
    }

    /// Whether this task has to do without `id`, which is waiting for it.
    pub(in crate::eval) fn is_cut_from(&self, id: ObjectId) -> bool {
        let cut = &self.evaluator.cycles.cut;
        !cut.is_empty() && cut.contains(&(self.id, id))
    }

    /// Asks for an input that the tool can do without, so that a circle may be cut there.
    pub(in crate::eval) fn leniently<T>(&mut self, ask: impl FnOnce(&mut Self) -> T) -> T {
        let before = self.awaited.len();
        let answer = ask(self);
        let edges = self.awaited[before..].iter().map(|&input| (self.id, input));
        self.evaluator.cycles.lenient.extend(edges);
        answer
    }

    /// Halts if anything that was asked for is not ready.
    pub(in crate::eval) fn ready(&self) -> Result<(), Halt> {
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
    pub(in crate::eval) fn file(&mut self, object: Object) -> Result<(ObjectId, FileState), Halt> {
        let object = self.dereference(object)?;
        let node = self.need(object.id)?;
        match self.evaluator.nodes[node].file() {
            Some(file) => Ok((object.id, *file)),
            // The first round of a circle has no previous file to go by.
            None if node != object.id => Err(Halt::Aborted),
            None => Err(Halt::error(format!(
                "`{}` is not a file",
                self.objects().name(object)
            ))),
        }
    }

    /// Builds a file that is to be parsed, and decodes it.
    pub(in crate::eval) fn text(&mut self, object: Object) -> Result<Source, Halt> {
        let object = self.dereference(object)?;
        if let Some(text) = self.evaluator.objects.word_text(object) {
            return Ok(Source::inline(text));
        }
        let path = self.path(object)?;
        let (name, line) = match self.place_of(object.id)? {
            Some(place) => place,
            None if self.evaluator.is_source(object.id) => (path.clone(), 1),
            None => (self.objects().name(object.id.into()).into(), 1),
        };
        if path
            .metadata()
            .is_ok_and(|found| found.file_type().is_fifo())
        {
            // Opening it would wait for a writer, and it could not be read a second time.
            return Err(Halt::error(format!(
                "{} is a named pipe, not a file",
                name.display()
            )));
        }
        let source = Source::read_as(&path, &name).map_err(|fault| self.unreadable(fault))?;
        Ok(source.starting_at_line(line))
    }

    /// Where a text target stands. Its Odinfile is parsed once, however many texts are asked about.
    fn place_of(&mut self, text: ObjectId) -> Result<Option<(PathBuf, usize)>, Halt> {
        if let Key::Inline { file, .. } = *self.evaluator.objects.key(text) {
            let definitions = self.objects().chore(Chore::Definitions, file);
            if self.evaluator.nodes[definitions].is_current() {
                self.tolerate(definitions)?;
            }
        }
        Ok(self.evaluator.place_of(text))
    }

    /// A file that was there a moment ago may be back in the next round.
    pub(in crate::eval) fn unreadable(&mut self, fault: Diagnostic) -> Halt {
        self.evaluator.agenda.suspects.push(self.id);
        fault.into()
    }

    pub(in crate::eval) fn lower(&mut self, status: Status) {
        self.status = self.status.min(status);
    }

    pub(in crate::eval) fn remark(&mut self, status: Status, text: impl Into<BString>) {
        self.lower(status);
        self.remarks.push(Remark::new(status, text));
    }

    /// Whether this is only browsing, when no tool runs and no target is copied.
    pub(in crate::eval) fn is_dry(&self) -> bool {
        self.evaluator.agenda.dry.is_some()
    }
}
