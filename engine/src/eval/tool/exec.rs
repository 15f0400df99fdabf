//! EXEC: a program that is given its inputs as arguments, and leaves its outputs in an empty directory.

use std::ffi::{OsStr, OsString};
use std::fs;
use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};

use bstr::{BString, ByteVec};

use crate::eval::disk::{self, FileState};
use crate::eval::node::Value;
use crate::eval::object::ObjectId;
use crate::eval::task::Repeats;
use crate::eval::{Class, Halt, Object, Ran, Status, Task};
use crate::graph::{Graph, Input, Reliance, Tool};
use crate::step::{Console, Place, Stdin, Step, Watch};
use crate::store::{Digest, Hasher};

const ERRORS: &str = "ERRORS";
const WARNINGS: &str = "WARNINGS";

/// A file or a string that the tool is given or needs.
struct Operand {
    id: ObjectId,
    /// The file's path, or the string itself.
    text: OsString,
    is_word: bool,
    /// False for `@`.
    is_read: bool,
    file: Option<FileState>,
}

/// The program and its arguments, and then the NEEDS.
struct Call {
    operands: Vec<Operand>,
    passed: usize,
}

pub fn exec(task: &mut Task, tool: &Tool) -> Result<Value, Halt> {
    let arguments = task.each(&tool.inputs, argument);
    let needs = task.each(&tool.needs, need);
    let mut call = Call {
        passed: tool.inputs.len(),
        operands: arguments?,
    };
    call.operands.extend(needs?.into_iter().flatten());
    if task.is_dry() {
        return task.last_value();
    }
    let graph = task.objects().graph().clone();
    let fingerprint = call.fingerprint(&graph);
    if let Some(value) = task.reuse(fingerprint) {
        return Ok(value);
    }
    let ran = match task.ran()? {
        Some(ran) => ran,
        None => {
            let directory = task.scratch()?;
            let step = call.step(task, &graph, tool, directory)?;
            task.run(step)?
        }
    };
    if call.has_changed(task) {
        task.evaluator.agenda.suspects.push(task.id);
        let outputs = collect(task, &graph, tool, &ran).map_err(|halt| match halt {
            Halt::Passing(text) => Halt::error(text),
            halt => halt,
        })?;
        return Ok(task.value_of(outputs));
    }
    let outputs = collect(task, &graph, tool, &ran)?;
    Ok(task.reusable(fingerprint, outputs))
}

/// An input that is passed: one string, or one file.
fn argument(task: &mut Task, input: &Input) -> Result<Operand, Halt> {
    let object = task
        .input(input)?
        .unwrap_or_else(|| task.objects().word(b""));
    let reliance = match input {
        // The names are all that this file holds, and the tool cannot learn them otherwise.
        Input::Object(formula, Reliance::Name) if task.objects().graph().gives_names(formula) => {
            Reliance::Value
        }
        _ => reliance(input),
    };
    let object = match ask(task, reliance, |task| task.dereference(object)) {
        // The tool is given a path with nothing at it.
        Err(Halt::Aborted) if reliance != Reliance::Value => {
            return operand(task, object, Reliance::Name);
        }
        object => object?,
    };
    if task.objects().class_of(object) == Class::List {
        let name = task.objects().name(object);
        return Err(Halt::error(format!(
            "the list `{name}` cannot be an argument; apply :ls or :cat to it"
        )));
    }
    operand(task, object, reliance)
}

/// An input after NEEDS: all the strings and files in it.
fn need(task: &mut Task, input: &Input) -> Result<Vec<Operand>, Halt> {
    let Some(object) = task.input(input)? else {
        return Ok(Vec::new());
    };
    let reliance = reliance(input);
    let flat = ask(task, reliance, |task| task.flat(object, Repeats::Drop))?;
    let operands = task.each(flat.leaves, |task, leaf| operand(task, leaf, reliance))?;
    if reliance == Reliance::Value {
        task.absorb(flat.status)?;
    }
    Ok(operands)
}

fn ask<'a, T>(task: &mut Task<'a>, reliance: Reliance, ask: impl FnOnce(&mut Task<'a>) -> T) -> T {
    match reliance {
        Reliance::Value => ask(task),
        Reliance::AnyStatus | Reliance::Name => task.leniently(ask),
    }
}

fn reliance(input: &Input) -> Reliance {
    match input {
        Input::Word(_) => Reliance::Name,
        Input::Object(_, reliance) => *reliance,
    }
}

fn operand(task: &mut Task, object: Object, reliance: Reliance) -> Result<Operand, Halt> {
    let id = object.id;
    if let Some(word) = task.evaluator.objects.word_text(object) {
        let text = OsStr::from_bytes(word).to_owned();
        return Ok(Operand {
            id,
            text,
            is_word: true,
            is_read: false,
            file: None,
        });
    }
    let node = match reliance {
        Reliance::Name => None,
        Reliance::Value => Some(task.need(id)?),
        Reliance::AnyStatus => Some(task.leniently(|task| task.tolerate(id))?),
    };
    let path = task.location(object);
    let mut file = node.and_then(|node| task.evaluator.nodes[node].file().copied());
    if reliance == Reliance::AnyStatus && file.is_none() {
        file = leftover(task, id, &path);
    }
    Ok(Operand {
        id,
        text: path.into(),
        is_word: false,
        is_read: node.is_some(),
        file,
    })
}

/// A failed source is read as it stands. A derived file of an earlier time must not be read.
fn leftover(task: &mut Task, id: ObjectId, path: &Path) -> Option<FileState> {
    if task.evaluator.home.owns(path) && !task.is_dry() {
        let _ = disk::remove(path);
    }
    task.evaluator.examine(id, None)
}

impl Call {
    /// All that the result depends on, on this machine.
    fn fingerprint(&self, graph: &Graph) -> Digest {
        let mut hasher = Hasher::new();
        hasher.field(&self.passed.to_le_bytes());
        for operand in &self.operands {
            hasher.field(operand.text.as_bytes());
            if let Some(file) = operand.file {
                hasher
                    .field(file.digest.as_bytes())
                    .field(&[u8::from(file.is_executable)]);
            }
        }
        match graph.fingerprint() {
            Some(fingerprint) => hasher.field(&fingerprint),
            None => hasher.fields(graph.variables().map(|variable| &variable.value)),
        }
        .finish()
    }

    /// What the runner cannot see, told without any path, so that other machines agree.
    fn extra(&self, task: &Task) -> Digest {
        let mut hasher = Hasher::new();
        for operand in &self.operands {
            hasher.field(&task.evaluator.objects.label(operand.id.into()));
            if let Some(file) = operand.file {
                hasher
                    .field(file.digest.as_bytes())
                    .field(&[u8::from(file.is_executable)]);
            }
        }
        hasher.finish()
    }

    fn step(
        &self,
        task: &Task,
        graph: &Graph,
        tool: &Tool,
        directory: PathBuf,
    ) -> Result<Step, Halt> {
        let Some((program, arguments)) = self.operands[..self.passed].split_first() else {
            return Err(Halt::error("the tool names no program"));
        };
        let arguments = arguments.iter().map(|operand| operand.text.clone());
        let mut step = Step::new(program.program()?, arguments.collect(), directory);
        let files = self.operands.iter().filter(|operand| !operand.is_word);
        let read = files
            .clone()
            .filter(|operand| operand.is_read && operand.file.is_some());
        step.inputs = read.map(|operand| operand.text.clone().into()).collect();
        step.places = files.map(Operand::place).collect();
        step.places
            .extend(task.evaluator.home.generation().map(Place::File));
        step.variables = environment(task, graph);
        let names = output_names(graph, tool).chain([ERRORS, WARNINGS].map(OsStr::new));
        let (outputs, extra) = (names.map(OsStr::to_owned).collect(), self.extra(task));
        step.watch = Watch::Declared { outputs, extra };
        // With one tool at a time it gets the terminal, so that it can be debugged.
        (step.stdin, step.console) = match task.options().max_builds {
            Some(1) if task.evaluator.runner().remote_slots() == 0 => {
                (Stdin::Inherit, Console::Live)
            }
            _ => (Stdin::Null, Console::Captured),
        };
        Ok(step)
    }

    /// Whether the tool may have read something other than what the fingerprint says.
    fn has_changed(&self, task: &Task) -> bool {
        let has_changed = |operand: &Operand| {
            if operand.file.is_some_and(|file| file.is_directory) {
                return !Path::new(&operand.text).is_dir();
            }
            let now = task.evaluator.examine(operand.id, operand.file.as_ref());
            match (operand.file, now) {
                (Some(old), Some(now)) if old.stamp.is_some() => old.stamp != now.stamp,
                (old, now) => !disk::same(old.as_ref(), now.as_ref()),
            }
        };
        let mut read = self.operands.iter().filter(|operand| operand.is_read);
        task.evaluator.is_persistent() && read.any(has_changed)
    }
}

impl Operand {
    /// A bare word is sought on `PATH`.
    fn program(&self) -> Result<PathBuf, Halt> {
        if Path::new(&self.text).is_absolute() {
            return Ok(self.text.clone().into());
        }
        let missing =
            |_| Halt::Passing(format!("cannot find the program `{}`", self.text.display()).into());
        which::which(&self.text).map_err(missing)
    }

    fn place(&self) -> Place {
        let path = PathBuf::from(&self.text);
        let is_directory = self
            .file
            .map_or_else(|| path.is_dir(), |file| file.is_directory);
        if is_directory {
            Place::Tree(path)
        } else {
            Place::File(path)
        }
    }
}

fn output_names<'g>(graph: &'g Graph, tool: &'g Tool) -> impl Iterator<Item = &'g OsStr> {
    tool.outputs
        .iter()
        .map(|&output| OsStr::from_bytes(&graph[output].name))
}

fn environment(task: &Task, graph: &Graph) -> Vec<(OsString, OsString)> {
    let text = |bytes: &BString| OsStr::from_bytes(bytes).to_owned();
    let mut variables = task.options().variables.clone();
    variables.extend(
        graph
            .variables()
            .map(|variable| (text(&variable.name), text(&variable.value))),
    );
    variables.extend(
        task.evaluator
            .home
            .cache()
            .map(|cache| ("ODINCACHE".into(), cache.into())),
    );
    variables.push((
        "ODINVERBOSE".into(),
        if task.options().verbose { "1" } else { "" }.into(),
    ));
    variables
}

/// Takes the tool's messages and outputs from its directory.
fn collect(
    task: &mut Task,
    graph: &Graph,
    tool: &Tool,
    ran: &Ran,
) -> Result<Vec<Option<FileState>>, Halt> {
    let Ran { step, outcome } = ran;
    let outcome = outcome
        .as_ref()
        .map_err(|error| Halt::io("run", &step.program, error))?;
    let read = |name| BString::from(fs::read(step.directory.join(name)).unwrap_or_default());
    let mut errors = read(ERRORS);
    if !outcome.status.success() {
        errors.push_str(format!(
            "{} failed with {}",
            step.program.display(),
            outcome.status
        ));
        return Err(Halt::Passing(errors));
    }
    task.warn(read(WARNINGS));
    if !errors.is_empty() {
        task.remark(Status::Error, errors);
    }
    let paths: Vec<_> = output_names(graph, tool)
        .map(|name| step.directory.join(name))
        .collect();
    task.install_outputs(&paths)
}
