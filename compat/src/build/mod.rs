//! BUILD: system models, and the task descriptions that turn a request into steps.
//!
//! The files are read into a `system` of `definitions` and `model`s. For each request, handlers
//! derive a `task_graph` (`derivation`, `access`), whose forms give a `plan` of `actions`. Each job
//! of the plan becomes one step (`lowering`), which the engine runs (`construction`).

mod access;
mod actions;
mod construction;
mod definitions;
mod derivation;
#[cfg(fuzzing)]
pub(crate) mod fuzz;
mod lowering;
mod model;
mod plan;
mod survey;
mod system;
mod task_graph;
#[cfg(test)]
mod tests;
mod transcript;

use std::io::{self, BufRead, Read, Write};
use std::path::PathBuf;
use std::rc::Rc;

use odin_engine::text::Diagnostic;

use crate::lisp::Symbol;
use crate::{Engine, syntax};
use construction::Construction;
use plan::Plan;
pub use survey::derive_model;
pub use system::Mode;
use system::{Request, System};
use transcript::Transcript;

/// What the command line says of the work to do.
#[derive(Default)]
pub struct Wishes<'w> {
    /// A request to make in place of those in the files.
    pub request: Option<&'w str>,
    pub module: Option<&'w str>,
    pub mode: Option<Mode>,
}

/// Loads model files and carries out their requests, up to the first fault.
pub fn run(engine: &Engine, files: &[PathBuf], wishes: &Wishes) -> Result<(), Diagnostic> {
    let sources = files
        .iter()
        .map(|file| syntax::read(file, file))
        .collect::<Result<_, _>>()?;
    let system = System::load(sources, &engine.directory)?;
    let symbol = |name| Symbol::new(name).bare();
    let module = wishes.module.map(symbol);
    let requests = match wishes.request {
        Some(name) => vec![system.request(symbol(name), module.as_ref())?],
        None => system.written_requests(module.as_ref())?,
    };
    let transcript = Rc::new(Transcript::default());
    requests.iter().try_for_each(|request| {
        let mode = wishes
            .mode
            .filter(|&mode| mode == Mode::Describe)
            .or(request.mode)
            .or(wishes.mode);
        carry_out(
            engine,
            &system,
            request,
            mode.unwrap_or_default(),
            &transcript,
        )
    })
}

fn carry_out(
    engine: &Engine,
    system: &System,
    request: &Request,
    mode: Mode,
    transcript: &Rc<Transcript>,
) -> Result<(), Diagnostic> {
    let (graph, remarks) = derivation::derive(request, &system.definitions)?;
    let plan = Plan::new(&graph, &request.model.folder)?;
    transcript.write(&remarks);
    let construction = Construction::new(engine, plan, transcript);
    let goes_ahead = match mode {
        Mode::NoConfirm => true,
        Mode::Normal => construction.describe() && confirm(),
        Mode::Describe => {
            construction.describe();
            false
        }
    };
    if goes_ahead {
        construction.run(engine)
    } else {
        Ok(())
    }
}

/// Asks until the answer is yes or no. The end of the input is no.
fn confirm() -> bool {
    const LONGEST_ANSWER: u64 = 1024;
    const ATTEMPTS: usize = 10;
    for _ in 0..ATTEMPTS {
        let _ = io::stderr().write_all(b"Go ahead? (y or n) ");
        let mut answer = Vec::new();
        let read = io::stdin()
            .lock()
            .take(LONGEST_ANSWER)
            .read_until(b'\n', &mut answer);
        match &answer.trim_ascii().to_ascii_lowercase()[..] {
            b"y" | b"yes" => return true,
            b"n" | b"no" => break,
            _ if read.unwrap_or(0) == 0 => break,
            _ => {}
        }
    }
    false
}
