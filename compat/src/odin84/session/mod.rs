//! A session: commands carried out one after another, with their variables and history.

mod help;
mod history;
mod transfer;
mod variables;

use std::cell::{Ref, RefMut};
use std::fs::{self, File};
use std::io::{self, Write};
use std::ops::Range;
use std::path::{Path, PathBuf};
use std::process;
use std::rc::Rc;

use bstr::{BString, ByteSlice};
use odin_engine::text::{Diagnostic, Source};
use odin_engine::{limits, signals};

use super::command::{Command, Editor};
use super::evaluation::{Cell, Evaluation, Status, Value};
use super::name::Name;
use super::objects::{ObjectId, Objects, Recipe, Setting, World};
use super::spec::Spec;
use crate::{paths, syntax};
use history::History;
use variables::Variable;
pub use variables::{Event, Variables};

type Result<T> = std::result::Result<T, Diagnostic>;

pub struct Session {
    evaluation: Rc<Evaluation>,
    spec: Rc<Spec>,
    history: History,
    /// How many scripts are running.
    depth: usize,
    /// Set when scripts nest too deep, so that each of them stops.
    is_unwinding: bool,
    pub has_failed: bool,
}

/// The text of a command.
#[derive(Clone, Copy)]
struct Line<'s> {
    source: &'s Source,
    start: usize,
}

impl<'s> Line<'s> {
    fn setting(self, folder: &'s Path) -> Setting<'s> {
        Setting {
            folder,
            source: self.source,
            offset: self.start,
        }
    }
}

impl Session {
    pub fn new(evaluation: Evaluation) -> Session {
        Session {
            spec: Rc::clone(&evaluation.spec),
            evaluation: Rc::new(evaluation),
            history: History::default(),
            depth: 0,
            is_unwinding: false,
            has_failed: false,
        }
    }

    /// Carries out each line of `source`. A command that fails is reported, and the next one runs.
    pub fn run(&mut self, source: &Source) {
        for range in syntax::statements(source) {
            if self.is_unwinding || signals::received().is_some() {
                break;
            }
            if self.depth > 0 {
                self.variables()
                    .log(Event::ScriptCommand, source.text()[range.clone()].as_bstr());
            }
            if let Err(fault) = self.command(source, range.clone()) {
                self.report(if source.path().is_some() {
                    fault.at(source, range)
                } else {
                    fault
                });
            }
            self.trim();
        }
    }

    pub fn report(&mut self, fault: Diagnostic) {
        self.has_failed = true;
        self.variables().errors.say(fault);
    }

    fn command(&mut self, source: &Source, range: Range<usize>) -> Result<()> {
        let command = Command::parse(source, range.clone())?;
        let line = Line {
            source,
            start: range.start,
        };
        if command.is_basic() {
            self.history.commands.push(source.text()[range].into());
        }
        self.evaluation.forget();
        match command {
            Command::Display(name) => self.display(&name, line),
            Command::Copy {
                origin,
                destination,
            } => self.copy(&origin, &destination, line),
            Command::Edit(name, editor) => self.edit(&name, &editor, line),
            Command::History(None, None) => show(&self.history.listing(self.variables().history)),
            Command::History(None, Some(editor)) => self.edit_history(&editor),
            Command::History(Some(entry), editor) => self.repeat(&entry, editor.as_ref()),
            Command::Script(name) => self
                .script(&name, line)
                .and_then(|script| self.run_nested(&script)),
            Command::GuardedCopy(name) => self
                .script(&name, line)
                .and_then(|script| self.guarded_copy(&script)),
            Command::Host(text) => self.host_command(&text),
            Command::Help(help) => show((self.help(&help, line)? + "\n").as_bytes()),
            Command::ShowVariable(name) => {
                let value = self.variables().get(Variable::named(&name)?.0, || {
                    self.evaluation.workspace.kilobytes()
                });
                show(&[&value[..], b"\n"].concat())
            }
            Command::SetVariable(name, value) => self
                .evaluation
                .variables
                .borrow_mut()
                .set(Variable::named(&name)?.0, &value),
        }
    }

    fn display(&mut self, name: &Name, line: Line) -> Result<()> {
        let object = self.resolve(name, line)?;
        let path = self.shown_in(object, World::Real)?;
        let mut stdout = io::stdout().lock();
        let copied = File::open(&path).and_then(|mut file| io::copy(&mut file, &mut stdout));
        copied
            .and_then(|_| stdout.flush())
            .map_err(|error| Diagnostic::io("display", &path, &error))
    }

    fn script(&mut self, name: &Name, line: Line) -> Result<Source> {
        let object = self.resolve(name, line)?;
        let path = self.shown_in(object, World::Real)?;
        Source::read_as(&path, paths::from_bytes(&self.objects()[object].name))
    }

    fn run_nested(&mut self, script: &Source) -> Result<()> {
        if self.depth == limits::INCLUDE_DEPTH {
            self.is_unwinding = true;
            return Err(Diagnostic::new(format!(
                "scripts nest more than {} deep",
                limits::INCLUDE_DEPTH
            )));
        }
        self.depth += 1;
        self.run(script);
        self.depth -= 1;
        self.is_unwinding &= self.depth > 0;
        Ok(())
    }

    /// Repeats an entry of the history. One that an editor leaves as it was is not repeated.
    fn repeat(&mut self, entry: &[u8], editor: Option<&Editor>) -> Result<()> {
        let command = [self.history.recall(entry)?.as_bytes(), b"\n"].concat();
        match editor
            .map(|editor| self.edit_text(editor, &command))
            .transpose()?
        {
            None => self.run_nested(&Source::inline(command)),
            Some(edited) if edited.text().trim_ascii() == command.trim_ascii() => Ok(()),
            Some(edited) => self.run_nested(&Source::inline(edited.text())),
        }
    }

    fn edit_history(&mut self, editor: &Editor) -> Result<()> {
        let lines = self
            .history
            .commands
            .iter()
            .flat_map(|command| command.iter().chain(b"\n"));
        let edited = self.edit_text(editor, &lines.copied().collect::<Vec<_>>())?;
        self.history.commands = syntax::statements(&edited)
            .map(|line| edited.text()[line].into())
            .collect();
        Ok(())
    }

    fn edit_text(&self, editor: &Editor, text: &[u8]) -> Result<Source> {
        let file = self.evaluation.workspace.permanent("history");
        fs::write(&file, text).map_err(|error| Diagnostic::io("write", &file, &error))?;
        self.run_editor(editor, &file)?;
        Source::read(&file)
    }

    fn run_editor(&self, Editor(tool): &Editor, file: &Path) -> Result<()> {
        let tool: BString = tool
            .clone()
            .unwrap_or_else(|| self.variables().editor.clone());
        let found = which::which_in(
            paths::from_bytes(&tool),
            std::env::var_os("PATH"),
            self.directory(),
        );
        let program = found
            .map_err(|_| Diagnostic::new(format!("there is no host tool `{tool}` on PATH")))?;
        self.run_host(process::Command::new(program).arg(file), &tool)
    }

    fn host_command(&mut self, text: &[u8]) -> Result<()> {
        let ran = self.run_host(
            process::Command::new("/bin/sh")
                .arg("-c")
                .arg(paths::from_bytes(text)),
            text,
        );
        if self.variables().verify && self.variables().sentinel {
            return ran.and(self.check_all_sentinels());
        }
        ran
    }

    fn run_host(&self, command: &mut process::Command, name: &[u8]) -> Result<()> {
        let status = signals::run(command.current_dir(self.directory()));
        match status.map_err(|error| Diagnostic::io("run", paths::from_bytes(name), &error))? {
            status if status.success() => Ok(()),
            status => Err(Diagnostic::new(format!(
                "`{}` failed with {status}",
                name.as_bstr()
            ))),
        }
    }

    fn resolve(&self, name: &Name, line: Line) -> Result<ObjectId> {
        self.objects()
            .resolve(name, line.setting(&self.directory()))
    }

    /// The one file that is displayed or copied for an object.
    fn shown_in(&mut self, object: ObjectId, world: World) -> Result<PathBuf> {
        let shown = self.objects().wrap(Recipe::Shown, object);
        let value = self.build_in(shown, world)?;
        Ok(value
            .path()
            .ok_or_else(|| Diagnostic::new("the object is not a file"))?
            .to_owned())
    }

    /// Builds an object, and tells of any status below OK. One below WARNING is a fault.
    fn build_in(&mut self, object: ObjectId, world: World) -> Result<Rc<Value>> {
        let cell = Cell { object, world };
        let value = self.evaluation.build(&[cell])?.remove(0);
        if value.status == Status::Ok {
            return Ok(value);
        }
        self.variables()
            .errors
            .write(&self.evaluation.messages(&[cell], Status::Warning));
        let note = format!(
            "{} Status set for \"{}\"",
            value.status,
            self.objects()[object].name
        );
        if !value.status.is_sound() {
            return Err(Diagnostic::new(note));
        }
        self.variables().errors.say(format_args!("Note: {note}"));
        Ok(value)
    }

    fn trim(&self) {
        for folder in self.evaluation.workspace.trim(self.variables().max_size) {
            self.variables().log(
                Event::Deletion,
                format_args!("** Deleted {}", folder.display()),
            );
        }
    }

    fn directory(&self) -> PathBuf {
        self.variables().directory.clone()
    }

    fn objects(&self) -> RefMut<'_, Objects> {
        self.evaluation.objects.borrow_mut()
    }

    fn variables(&self) -> Ref<'_, Variables> {
        self.evaluation.variables.borrow()
    }
}

fn show(text: &[u8]) -> Result<()> {
    crate::print(text)
        .map_err(|error| Diagnostic::io("write", Path::new("standard output"), &error))
}
