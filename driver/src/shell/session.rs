//! The interpreter's state, and the running of lines of commands.

use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::{env, io};

use bstr::ByteSlice;
use odin_engine::eval::{Built, Evaluator, Object};
use odin_engine::expr::{Command, Expression, Root, Script, Topic};
use odin_engine::graph::Graph;
use odin_engine::signals;
use odin_engine::step::Runner;
use odin_engine::text::{Diagnostic, Source, Span};

use super::completion::correction;
use super::console::{Console, WHOLE_COMMANDS, complain, note};
use super::variables::{Detail, Values, Verification};
use super::view::{self, View};
use super::watch::Watched;
use crate::classic;
use crate::options::ShellOptions;
use crate::settings::Settings;

/// Why commands stop.
pub(super) enum Stop {
    /// A command has failed, and the user has yet to hear why.
    Fault(Diagnostic),
    /// A command has failed, and all has been said.
    Failed,
    /// Scripts nest without end. None of them goes on, or each would start the descent again.
    Runaway(Diagnostic),
    Quit,
    Signal(i32),
}

pub(super) type Done = Result<(), Stop>;

pub(super) struct Session {
    pub evaluator: Evaluator,
    pub graph: Arc<Graph>,
    pub runner: Arc<Runner>,
    pub settings: Settings,
    pub values: Values,
    /// Where relative names start, and where host commands run.
    pub directory: PathBuf,
    /// Where `odin` started, and so where the paths in its messages do.
    pub start: PathBuf,
    /// How many scripts are running, one within another.
    pub depth: usize,
    /// Whether another program may have changed files since they were last looked at.
    pub is_unverified: bool,
    /// Under `--watch`, the sources behind the requests so far.
    pub watched: Option<Watched>,
    // Last, so that a temporary one outlives the evaluator.
    pub view: View,
}

impl Session {
    pub fn open(options: &ShellOptions, mut settings: Settings) -> Result<Session, Diagnostic> {
        let enclosing = view::enclosing();
        let is_nested = enclosing.is_some();
        if let Some(root) = enclosing.as_deref().and_then(Path::parent) {
            if options.reset || options.reinstall {
                return Err(Diagnostic::new(
                    "a tool may not reset the cache that it is running in",
                ));
            }
            settings.use_cache(root);
        }
        let mut values = Values::from_environment(&settings)?;
        values.max_builds = options.jobs.map(usize::from).or(values.max_builds);
        if options.verbose {
            values.log_level = values.log_level.max(WHOLE_COMMANDS);
        }
        if is_nested {
            values.log_level = 0;
        }
        let directory =
            env::current_dir().map_err(|error| Diagnostic::io("find", Path::new("."), &error))?;
        let runner = Arc::new(settings.runner());
        let view = View::open(runner.cache(), enclosing, &settings.packages)?;
        if settings.recache && !is_nested {
            view.reset()?;
        }
        let mut graph = view.load(options, values.log_level == 0)?;
        let natives = classic::add_packages(&options.descr, &mut graph)?;
        let graph = Arc::new(graph);
        let mut evaluator = Evaluator::persistent(
            graph.clone(),
            runner.clone(),
            directory.clone(),
            &view.directory,
        );
        evaluator.set_natives(natives);
        Ok(Session {
            evaluator,
            graph,
            runner,
            settings,
            values,
            start: directory.clone(),
            directory,
            depth: 0,
            is_unverified: false,
            watched: None,
            view,
        })
    }

    /// Runs every one of `texts`, even after one has failed.
    pub fn run_each(&mut self, texts: &[Source]) -> Done {
        let mut outcome = Ok(());
        for text in texts {
            carry_on(self.run(text), &mut outcome)?;
        }
        outcome
    }

    /// Runs the lines of `source`, up to the first that fails.
    pub fn run(&mut self, source: &Source) -> Done {
        let mut script = Script::new(source);
        while script.start_line() {
            let mut outcome = Ok(());
            while let Some(command) = script.command(self) {
                let done = command
                    .map_err(Stop::from)
                    .and_then(|(command, span)| self.command(command, source, span));
                carry_on(done, &mut outcome)?;
            }
            outcome?;
        }
        Ok(())
    }

    fn command(&mut self, command: Command, source: &Source, span: Span) -> Done {
        if self.depth > 0 && self.values.log_level >= 2 {
            note(format_args!("-> {}", source.text()[span.range()].as_bstr()));
        }
        if self.values.verification == Verification::EachCommand
            && std::mem::take(&mut self.is_unverified)
        {
            self.evaluator.test_all();
        }
        let done = match command {
            Command::Query(object) if self.asks_for_help(&object) => self.help(Topic::Odin, source),
            Command::Query(object) => {
                self.query(self.default_target(&object).unwrap_or(object), source)
            }
            Command::Copy { from, to } => self.copy(from, to, source),
            Command::Display(object) => self.display(object, source),
            Command::Edit(object) => self.edit(object, source),
            Command::Execute(object) => self
                .make(object, source)
                .and_then(|built| self.execute(&built)),
            Command::Host(object, text) => self.host_command(object, &text, source),
            Command::Utility(object, name) => self.utility(object, &name, source),
            Command::Show(name) => self.show(&name, source),
            Command::Assign(name, value) => self.assign(&name, value, source),
            Command::Export(name, text) => self.export(&name, &text, source),
            Command::Help(topic) => self.help(topic, source),
        };
        match (signals::received(), done) {
            (Some(signal), _) => Err(Stop::Signal(signal)),
            // On a command line, the user can see which command is meant.
            (None, Err(Stop::Fault(fault))) if source.path().is_some() => {
                Err(fault.at(source, span).into())
            }
            (None, done) => done,
        }
    }

    pub fn query(&mut self, object: Expression, source: &Source) -> Done {
        let built = self.make(object, source)?;
        if built.is_command {
            self.execute(&built)
        } else {
            Ok(())
        }
    }

    /// The object that an expression names. Nothing is built.
    pub fn resolve(
        &mut self,
        expression: Expression,
        source: &Source,
    ) -> Result<Object, Diagnostic> {
        self.evaluator
            .objects()
            .resolve(expression, &self.directory, Some(source))
    }

    /// Brings an object up to date, and stops unless it is fit for use.
    pub fn make(&mut self, expression: Expression, source: &Source) -> Result<Built, Stop> {
        let name = expression.to_string();
        let root = expression.root.clone();
        let object = self.resolve(expression, source)?;
        let mut console = self.console();
        let built = self.evaluator.request(object, &mut console);
        if let Some(signal) = signals::received() {
            return Err(Stop::Signal(signal));
        }
        console.conclude(&name, &built);
        if let Some(watched) = &mut self.watched {
            watched.add(self.evaluator.sources(object));
        }
        if built.status.is_sound() {
            return Ok(built);
        }
        if let Root::Path(root) = root
            && self.values.errors != Detail::Silent
            && let Some(meant) = correction(self, &root)
        {
            note(format_args!("odin: did you mean `{meant}`?"));
        }
        Err(Stop::Failed)
    }

    /// Hands the variables to the evaluator, and makes the console for its next request.
    pub fn console(&mut self) -> Console {
        let options = &mut self.evaluator.options;
        options.max_builds = self.values.max_builds;
        options.keep_going = self.values.keep_going;
        options.verbose = self.values.log_level > 0;
        Console::new(&self.values, &self.start, &self.view.directory)
    }
}

/// Notes a failure in `outcome`, and passes on only what must end everything.
fn carry_on(done: Done, outcome: &mut Done) -> Done {
    match done.map_err(Stop::reported) {
        Err(Stop::Failed) => *outcome = Err(Stop::Failed),
        // Leaving does not undo a failure.
        Err(Stop::Quit) if outcome.is_err() => return Err(Stop::Failed),
        other => return other,
    }
    Ok(())
}

impl Stop {
    /// Shows a fault, which leaves a plain failure.
    pub fn reported(self) -> Stop {
        match self {
            Stop::Fault(fault) => {
                complain(&fault);
                Stop::Failed
            }
            other => other,
        }
    }

    /// A failure to write to standard output. A reader that has left needs no message.
    pub fn output(error: io::Error) -> Stop {
        match error.kind() {
            io::ErrorKind::BrokenPipe => Stop::Failed,
            _ => Diagnostic::io("write to", Path::new("standard output"), &error).into(),
        }
    }
}

impl From<Diagnostic> for Stop {
    fn from(fault: Diagnostic) -> Stop {
        Stop::Fault(fault)
    }
}
