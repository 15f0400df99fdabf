//! The tool that takes an object from one suffix of a description to another.

use std::cell::RefCell;
use std::ffi::{OsStr, OsString};
use std::fs;
use std::io;
use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};
use std::rc::Rc;

use bstr::BString;
use foldhash::HashMap;
use odin_engine::eval::{Halt, Native, Object, Product, Ran, Task};
use odin_engine::graph::{Input, ParameterId, TypeId};
use odin_engine::paths::shorten;
use odin_engine::step::{Outcome, Stdin, Step, Stream};
use odin_engine::text::Diagnostic;

use super::session::{Event, Order, Session, copy};
use super::{DEFAULT_NAME, Parameters};
use crate::{Description, Error, Invocation, Word};

pub(super) struct Way {
    description: Description,
    parameters: Parameters,
    input: TypeId,
    from: Word,
    to: Word,
    /// The runs that have not ended, by the folder of their temporaries.
    runs: RefCell<HashMap<PathBuf, Run>>,
}

/// How a run of the description ended.
type Ending = Result<(), Error>;

struct Run {
    session: Session,
    /// The steps that it has asked for. It waits for the last.
    steps: Vec<Step>,
}

impl Native for Way {
    fn make(&self, task: &mut Task) -> Result<Product, Halt> {
        let order = self.order(task)?;
        let destination = order.destination.clone();
        let folder = order.invocation.temporary_root.clone().unwrap_or_default();
        let mut runs = self.runs.borrow_mut();
        // The task's folder is emptied when it has to start over, and so tells a run that is stale.
        if fs::create_dir(&folder).is_ok() {
            let session =
                Session::start(order).map_err(|error| Halt::Passing(error.to_string().into()))?;
            runs.insert(
                folder.clone(),
                Run {
                    session,
                    steps: Vec::new(),
                },
            );
        }
        let run = runs
            .get_mut(&folder)
            .ok_or_else(|| Halt::Passing("cannot make a scratch folder".into()))?;
        let (ending, ran) = run.go_on(task)?;
        runs.remove(&folder);

        let outcomes: Vec<&Outcome> = ran
            .iter()
            .filter_map(|ran| ran.outcome.as_ref().ok())
            .collect();
        let complaints = outcomes
            .iter()
            .flat_map(|outcome| outcome.transcript.bytes(Stream::Stderr));
        let complaints: BString = complaints.collect::<Vec<_>>().concat().into();
        if let Err(error) = ending {
            return Err(Halt::error(explain(&error, complaints, ran.last())));
        }
        task.warn(complaints);
        if let Some(last) = ran.last().filter(|_| !destination.exists()) {
            salvage(last, &destination)?;
        }
        Ok(Product::Files(vec![destination]))
    }
}

impl Way {
    pub fn new(
        description: &Description,
        parameters: Parameters,
        (from, input): (&Word, TypeId),
        to: &Word,
    ) -> Way {
        Way {
            description: description.clone(),
            parameters,
            input,
            from: from.clone(),
            to: to.clone(),
            runs: RefCell::default(),
        }
    }

    fn order(&self, task: &mut Task) -> Result<Order, Halt> {
        let file = task
            .input(&Input::derived(self.input))?
            .unwrap_or(task.base());
        let file = spelling(task, file);
        let Parameters { name, flags, more } = self.parameters;
        let [name, flags, more] = [name, flags, more].map(|parameter| words(task, parameter));
        let (file, mut name, flags, more) = (file?, name?, flags?, more?);

        let lacks_suffix = !file.as_bytes().ends_with(&self.from);
        Ok(Order {
            description: self.description.source().clone(),
            treated: lacks_suffix.then(|| (file.as_bytes().into(), self.from[..].into())),
            goal: self.to[..].into(),
            destination: task.destination(0)?,
            invocation: Invocation {
                call_name: name.pop().unwrap_or(DEFAULT_NAME.into()),
                arguments: [flags, vec![file], more].concat(),
                temporary_root: Some(task.scratch()?.join("temporaries")),
                ..Invocation::default()
            },
        })
    }
}

impl Run {
    /// Has the task run steps until the description ends, and gives that end with all of them.
    fn go_on(&mut self, task: &mut Task) -> Result<(Ending, Vec<Rc<Ran>>), Halt> {
        let ran = self.steps.iter().map(|step| task.run(step.clone()));
        let mut ran = ran.collect::<Result<Vec<_>, _>>()?;
        loop {
            if let Some(last) = ran.last() {
                let same = |error: &io::Error| {
                    error
                        .raw_os_error()
                        .map_or(error.kind().into(), io::Error::from_raw_os_error)
                };
                self.session.answer(
                    last.outcome
                        .as_ref()
                        .map(|outcome| outcome.status)
                        .map_err(same),
                );
            }
            let mut step = match self.session.next() {
                Event::Wants(step) => *step,
                Event::Ended(ending) => return Ok((ending, ran)),
            };
            step.console = task.options().console;
            step.variables.clone_from(&task.options().variables);
            if let Stdin::Inherit = step.stdin {
                step.stdin = Stdin::Null;
            }
            self.steps.push(step.clone());
            ran.push(task.run(step)?);
        }
    }
}

/// A parameter's values as arguments. The files among them are built.
fn words(task: &mut Task, parameter: ParameterId) -> Result<Vec<OsString>, Halt> {
    let values = task.each(task.parameter(parameter), Task::elements)?;
    task.each(values.concat(), spelling)
}

/// A string's text, or a file's path as a caller of `acd` would write it, so that steps are shared.
fn spelling(task: &mut Task, object: Object) -> Result<OsString, Halt> {
    if let Some(text) = task.objects().word_text(object) {
        return Ok(OsStr::from_bytes(text).into());
    }
    let path = task.path(object)?;
    Ok(shorten(&path, &task.options().directory).into())
}

/// What the passes said, and then the cause of the failure if they have not given it.
fn explain(error: &Error, mut text: BString, last: Option<&Rc<Ran>>) -> BString {
    if let (
        Error::PassFailed,
        Some(Ran {
            step,
            outcome: Ok(outcome),
        }),
    ) = (error, last.map(Rc::as_ref))
    {
        if step.stdout.is_none() {
            text.extend(outcome.transcript.bytes(Stream::Stdout).unwrap_or_default());
        }
        if text.is_empty() {
            text = format!("{} failed with {}", step.program.display(), outcome.status).into();
        }
    } else {
        text.extend(error.to_string().bytes());
    }
    text
}

/// A last rule may ignore `$>`. The result is then the one file that its last command wrote, or
/// what that printed.
fn salvage(Ran { step, outcome }: &Ran, destination: &Path) -> Result<(), Diagnostic> {
    let Ok(outcome) = outcome else {
        return Ok(());
    };
    match (&step.stdout, &outcome.outputs[..]) {
        (Some(file), _) => copy(file, destination),
        (None, [only]) => copy(&only.path, destination),
        (None, []) => {
            let printed = outcome.transcript.bytes(Stream::Stdout);
            let written = printed.and_then(|text| fs::write(destination, text));
            written.map_err(|error| Diagnostic::io("write", destination, &error))
        }
        _ => Ok(()),
    }
}
