//! Carries out a classic description's commands as steps of the engine, or only shows them.

mod scratch;
mod step;
mod trace;

use std::ffi::OsString;
use std::fs::{self, File};
use std::io::{self, Write};
use std::os::unix::process::ExitStatusExt;
use std::path::{Path, PathBuf};
use std::process::ExitStatus;

use odin_engine::signals;
use odin_engine::step::{Step, Watch};
use odin_engine::text::Diagnostic;

use crate::{Command, Description, Direction, Error, Host, Line, Redirection};
use scratch::Scratch;
use trace::Trace;

/// How one call of the driver is to go.
#[derive(Clone, Debug, Default)]
pub struct Invocation {
    pub call_name: OsString,
    /// The words for the description.
    pub arguments: Vec<OsString>,
    /// The level of `-v`.
    pub verbosity: u32,
    /// `-vn`: nothing is run, made or removed.
    pub is_rehearsal: bool,
    /// Every command runs, and nothing is kept.
    pub is_uncached: bool,
    /// `-T`: where the folder for temporaries goes, in preference to `$TMPDIR` and `/tmp`.
    pub temporary_root: Option<PathBuf>,
}

/// Takes a step to its end, here or on an evaluator's pool. An error means that it did not start.
pub type RunStep<'a> = &'a dyn Fn(Step) -> io::Result<ExitStatus>;

/// The [`Host`] of a classic run. To drop it removes the folder of temporaries.
pub struct Passes<'a> {
    invocation: &'a Invocation,
    run_step: RunStep<'a>,
    directory: PathBuf,
    scratch: Scratch,
    trace: Trace,
}

impl<'a> Passes<'a> {
    pub fn new(invocation: &'a Invocation, run_step: RunStep<'a>) -> Result<Passes<'a>, Error> {
        let directory = std::env::current_dir()
            .map_err(|error| Diagnostic::io("find", Path::new("the current folder"), &error))?;
        Ok(Passes {
            invocation,
            run_step,
            scratch: Scratch::new(invocation, &directory),
            directory,
            trace: Trace::new(invocation.verbosity),
        })
    }

    fn reason_not_to_cache(&self, command: &Command) -> Option<&'static str> {
        if self.invocation.is_uncached {
            Some("the cache is turned off")
        } else if command.is_uncached {
            Some("marked `uncached` in its description")
        } else if command.sources.is_none() {
            Some("a command outside the rules of its description")
        } else {
            None
        }
    }

    fn step(&self, command: &Command) -> Result<Step, Diagnostic> {
        let driver = &self.invocation.call_name;
        let mut step = step::for_command(command, driver, &self.directory, &self.scratch)?;
        if let Some(reason) = self.reason_not_to_cache(command) {
            step.watch = Watch::Never(reason.into());
        }
        Ok(step)
    }

    fn execute(&self, command: &Command) -> Result<ExitStatus, Diagnostic> {
        open_all(overridden(command))?;
        let status = match (self.run_step)(self.step(command)?) {
            Err(error) if step::is_bare_script(&error) => {
                (self.run_step)(step::by_shell(self.step(command)?))
            }
            status => status,
        };
        status.or_else(|error| {
            open_all(command.redirections.iter())?;
            Err(Diagnostic::io("run", command.words[0].as_path(), &error))
        })
    }
}

impl Host for Passes<'_> {
    fn run(&mut self, command: Command) -> Result<(), Error> {
        stop_if_signalled()?;
        self.trace.command(&command)?;
        if self.invocation.is_rehearsal {
            return Ok(());
        }
        let status = self.execute(&command)?;
        stop_if_signalled()?;
        match status.signal() {
            Some(signal) => Err(Error::fault(format!(
                "{} died of signal {signal}",
                command.words[0]
            ))),
            None if status.success() => Ok(()),
            None => Err(Error::PassFailed),
        }
    }

    fn temporary(&mut self, suffix: &[u8]) -> Result<PathBuf, Error> {
        if self.scratch.folder().is_none() {
            self.trace.upkeep("mkdir", self.scratch.begin()?);
        }
        Ok(self.scratch.next_name(suffix))
    }

    fn remove(&mut self, temporary: &Path) {
        self.trace.upkeep("rm -f", temporary);
        if !self.invocation.is_rehearsal {
            // It may never have been made. What is left in our own folder goes with the folder.
            let _ = fs::remove_file(temporary);
        }
    }

    fn reached(&mut self, line: &Line) {
        self.trace.line(line);
    }

    fn loaded(&mut self, description: &Description) {
        self.trace.description(description);
    }

    fn warn(&mut self, warning: &Diagnostic) {
        let text = warning.to_string().replacen("error", "warning", 1);
        let _ = writeln!(
            io::stderr(),
            "{}: {text}",
            self.invocation.call_name.display()
        );
    }
}

impl Drop for Passes<'_> {
    fn drop(&mut self) {
        if let Some(folder) = self.scratch.folder() {
            self.trace.upkeep("rmdir", folder);
        }
    }
}

fn stop_if_signalled() -> Result<(), Error> {
    signals::received().map_or(Ok(()), |_| Err(Error::PassFailed))
}

/// The redirections to a file that a later one replaces.
fn overridden(command: &Command) -> impl Iterator<Item = &Redirection> {
    let all = command.redirections.iter();
    all.filter(|own| command.redirected(own.direction) != Some(&own.file))
}

/// Opens files as a shell would, for the effects and the errors.
fn open_all<'a>(redirections: impl Iterator<Item = &'a Redirection>) -> Result<(), Diagnostic> {
    for Redirection {
        direction, file, ..
    } in redirections
    {
        let (verb, opened) = match direction {
            Direction::Input => ("read", File::open(file.as_path())),
            Direction::Output => ("write", File::create(file.as_path())),
        };
        opened.map_err(|error| Diagnostic::io(verb, file.as_path(), &error))?;
    }
    Ok(())
}
