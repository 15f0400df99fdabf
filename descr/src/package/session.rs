//! One run of a description on behalf of the evaluator.
//!
//! The evaluator's tasks stop and start again whenever they wait, which a description cannot do:
//! its tests look at files that later passes change. So it runs on a thread of its own, hands over
//! one step at a time, and sleeps until it is told how that step ended.

use std::fs;
use std::io;
use std::path::{Path, PathBuf};
use std::process::ExitStatus;
use std::sync::mpsc::{Receiver, Sender, channel};
use std::thread;

use bstr::BString;
use odin_engine::step::Step;
use odin_engine::text::{Diagnostic, Source};

use crate::{Description, Error, Interpreter, Invocation, Passes, RunStep, Word};

/// What is to be made.
pub(super) struct Order {
    pub description: Source,
    pub invocation: Invocation,
    /// A file, and the suffix that it is to count as having.
    pub treated: Option<(BString, BString)>,
    pub goal: BString,
    /// Where the last rule's `$>` is copied to, if that file is made.
    pub destination: PathBuf,
}

pub(super) enum Event {
    Wants(Box<Step>),
    Ended(Result<(), Error>),
}

/// To drop it ends the run at its next step.
pub(super) struct Session {
    events: Receiver<Event>,
    answers: Sender<io::Result<ExitStatus>>,
}

impl Session {
    pub fn start(order: Order) -> io::Result<Session> {
        let (tell, events) = channel();
        let (answers, hear) = channel();
        thread::Builder::new().spawn(move || {
            let run_step = |step| {
                let answer = tell
                    .send(Event::Wants(Box::new(step)))
                    .ok()
                    .and_then(|()| hear.recv().ok());
                answer.unwrap_or_else(|| Err(io::ErrorKind::Interrupted.into()))
            };
            // Nobody may be left to hear it.
            let _ = tell.send(Event::Ended(order.carry_out(&run_step)));
        })?;
        Ok(Session { events, answers })
    }

    /// Waits for the description to reach its next command or its end.
    pub fn next(&self) -> Event {
        let lost = |_| Event::Ended(Err(Error::fault("the description's thread has ended")));
        self.events.recv().unwrap_or_else(lost)
    }

    pub fn answer(&self, ending: io::Result<ExitStatus>) {
        // If the thread is gone, `next` says so.
        let _ = self.answers.send(ending);
    }
}

impl Order {
    fn carry_out(self, run_step: RunStep) -> Result<(), Error> {
        let Invocation {
            call_name,
            arguments,
            ..
        } = &self.invocation;
        let description = Description::parse(self.description)?;
        let mut passes = Passes::new(&self.invocation, run_step)?;
        let mut interpreter = Interpreter::new(call_name, arguments, &mut passes);
        interpreter.aim_at(Word::new(&self.goal));
        if let Some((file, suffix)) = &self.treated {
            interpreter.treat(file, Word::new(suffix));
        }
        interpreter.run(&description)?;
        interpreter.compile()?;
        match interpreter.result().map(Word::as_path) {
            Some(result) if result.exists() => Ok(copy(result, &self.destination)?),
            Some(_) => Ok(()),
            None => Err(Error::fault(
                "the description has taken the file for an option",
            )),
        }
    }
}

pub(super) fn copy(from: &Path, to: &Path) -> Result<(), Diagnostic> {
    fs::copy(from, to)
        .map(drop)
        .map_err(|error| Diagnostic::io("copy", from, &error))
}
