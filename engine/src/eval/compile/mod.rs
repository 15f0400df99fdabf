//! OBSERVE: a tool whose command line is built from its inputs, and whose reads are watched.
//!
//! Compilers are declared this way, for `odin` and for the links alike. The engine knows none of
//! them: the `template` says how one is called, and its `family` what is true of it.

mod command;
mod direct;
mod inputs;
mod template;
mod words;

use std::path::{Path, PathBuf};
use std::{env, fs};

use super::{Halt, Product, Ran, Task};
use crate::graph::{Graph, Input, Tool};
use crate::step::{Console, Outcome, Place, Refusal, Source, Stdin, Step, Stream, Watch};
use crate::store::Digest;
use command::Bindings;
pub use command::Item;
pub use direct::Direct;
use template::Template;
pub use words::keep_whole;

/// Says what is wrong with the inputs of an OBSERVE declaration, if anything.
pub(crate) fn check(inputs: &[Input]) -> Result<(), String> {
    Template::parse(inputs).map(drop)
}

pub(super) fn make(task: &mut Task, graph: &Graph, tool: &Tool) -> Result<Product, Halt> {
    let inputs = inputs::gather(task, graph, tool)?;
    let template = Template::parse(&tool.inputs).map_err(Halt::error)?;
    let base = task.base();
    let mut bindings = Bindings {
        inputs,
        home: task.directory_of(base),
        is_derived: task.objects().source_path(base).is_none(),
        ..Bindings::default()
    };
    let named_output = bindings.named_output(&template);
    let mut results = Vec::new();
    if named_output.is_none() {
        let path = task.destination(0)?;
        let place = if task.delivery().is_some() {
            Place::File
        } else {
            Place::Scratch
        };
        bindings.output = Some(place(path.clone()));
        results.push(path);
    }
    if bindings.wants_folder(&template) {
        bindings.folder = Some(folder(task, tool)?);
    }

    let ran = match task.ran()? {
        Some(ran) => ran,
        None => {
            bindings.program.clone_from(&task.options().program);
            let step = bindings
                .step(graph, &template)
                .map_err(|fault| Halt::Passing(fault.into()))?;
            let step = for_caller(task, step);
            task.run(step)?
        }
    };
    let outcome = success(&ran)?;
    let is_value = |name: &PathBuf| !has_written(outcome, &ran.step.directory.join(name));
    task.warn(messages(
        &ran.step,
        outcome,
        named_output.as_ref().is_some_and(is_value),
    ));
    // A caller who has named the file has it already.
    if let Some(name) = named_output.filter(|_| task.delivery().is_none()) {
        results.push(keep_named(task, outcome, &ran.step.directory.join(name))?);
    }
    if task.evaluator.is_persistent()
        && let Some(premises) = bindings.premises(&template, &ran.step)
    {
        task.rest_on(&ran, premises);
    }
    results.extend(bindings.folder.filter(|_| !results.is_empty()));
    Ok(Product::Files(results))
}

/// Makes the directory for FOLDER: the second result, or else one that goes when the task ends.
fn folder(task: &mut Task, tool: &Tool) -> Result<PathBuf, Halt> {
    let folder = match tool.outputs.len() {
        ..2 => task.scratch()?.join("folder"),
        _ => task.destination(1)?,
    };
    fs::create_dir_all(&folder).map_err(|error| Halt::io("make", &folder, &error))?;
    Ok(folder)
}

fn for_caller(task: &Task, mut step: Step) -> Step {
    let options = task.options();
    // Otherwise the result would depend on where `odin` was started.
    if task.evaluator.is_persistent() && env::current_dir().is_ok_and(|at| at != step.directory) {
        step.variables
            .push(("PWD".into(), step.directory.clone().into()));
    }
    step.variables.extend_from_slice(&options.variables);
    step.console = options.console;
    if options.console != Console::Live {
        step.stdin = Stdin::Null;
    }
    if let Watch::Observed(observed) = &mut step.watch {
        // As with EXEC, an object's tool does not run for its side effects.
        let period = task.generation().filter(|_| task.delivery().is_none());
        observed.logs_ignored = period.map(|path| Digest::of(path.as_os_str().as_encoded_bytes()));
    }
    if let (Some(delivery), Watch::Observed(observed)) = (task.delivery(), &mut step.watch) {
        step.spelling.clone_from(&delivery.spelling);
        observed.unsplit.clone_from(&delivery.unsplit);
        if let (Some(program), Some(words)) = (&options.program, &delivery.spelling) {
            step.variables.push(program.mark(words));
        }
    }
    step
}

fn success(Ran { step, outcome }: &Ran) -> Result<&Outcome, Halt> {
    let outcome = outcome
        .as_ref()
        .map_err(|error| Halt::io("run", &step.program, error))?;
    if outcome.status.success() {
        return Ok(outcome);
    }
    let mut text = messages(step, outcome, false);
    let may_pass = matches!(
        outcome.source,
        Source::Uncacheable(Refusal::Signal | Refusal::TransientFailure)
    );
    if may_pass || text.is_empty() {
        text.extend(format!("{} failed with {}", step.program.display(), outcome.status).bytes());
    }
    Err(if may_pass {
        Halt::Passing(text.into())
    } else {
        Halt::error(text)
    })
}

/// What the tool printed, unless that is the caller's to show.
fn messages(step: &Step, outcome: &Outcome, stdout_is_value: bool) -> Vec<u8> {
    let text = match step.console {
        Console::Captured if stdout_is_value => outcome.transcript.bytes(Stream::Stderr),
        Console::Captured => outcome.transcript.merged(),
        Console::Live | Console::Deferred => return Vec::new(),
    };
    text.unwrap_or_else(|error| format!("its messages were lost: {error}").into())
}

/// Copies the file that the template named, or else the tool's standard output, to be the result.
fn keep_named(task: &mut Task, outcome: &Outcome, file: &Path) -> Result<PathBuf, Halt> {
    let copy = task.destination(0)?;
    let copied = if has_written(outcome, file) {
        fs::copy(file, &copy).map(drop)
    } else {
        outcome
            .transcript
            .bytes(Stream::Stdout)
            .and_then(|text| fs::write(&copy, text))
    };
    copied.map_err(|error| Halt::io("write", &copy, &error))?;
    Ok(copy)
}

/// Of a run that could not be watched, all that can be told is whether the file is there.
fn has_written(outcome: &Outcome, file: &Path) -> bool {
    let Ok(file) = file.canonicalize() else {
        return false;
    };
    let mut outputs = outcome.outputs.iter();
    match outcome.source {
        Source::Uncacheable(_) => file.is_file(),
        _ => outputs.any(|output| output.path.canonicalize().is_ok_and(|path| path == file)),
    }
}
