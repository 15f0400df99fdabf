//! One call of a compiler, from its words to its exit status.
//!
//! Whatever goes wrong on our side, the real compiler runs.

use std::env;
use std::ffi::{OsStr, OsString};
use std::fmt::Display;
use std::io::{self, Write};
use std::os::unix::process::ExitStatusExt;
use std::path::{Path, PathBuf};
use std::process::{self, Command, ExitCode, ExitStatus};
use std::sync::Arc;
use std::{mem, panic};

use odin_descr::call::Call;
use odin_descr::{Description, Error};
use odin_engine::eval::Evaluator;
use odin_engine::journal::{self, Record};
use odin_engine::program::Program;
use odin_engine::step::{Kind, OBSERVED_VARIABLE};
use odin_engine::{signals, whole};

use super::compiler::Compiler;
use super::evaluation::Evaluation;
use super::{Purpose, wrapper};
use crate::settings::Settings;

/// The shell's statuses for a program that is missing, and for one that cannot be started.
const NOT_FOUND: i32 = 127;
const NOT_STARTED: i32 = 126;

/// A call whose real compiler has been found.
#[derive(Clone)]
struct Invocation {
    /// The call name, which has chosen the description.
    name: OsString,
    /// The name or path by which the real compiler was found.
    compiler: OsString,
    program: Program,
    arguments: Vec<OsString>,
    is_through_link: bool,
}

/// Carries out the call of `compiler` under the call name `name`.
pub(super) fn serve(
    description: &Description,
    name: &OsStr,
    compiler: Compiler<'_>,
    arguments: &[OsString],
    purpose: Purpose,
) -> ExitCode {
    let directory = env::current_dir();
    let here = directory.as_deref().unwrap_or(Path::new("."));
    let is_through_link = !matches!(compiler, Compiler::Named(_));
    let (compiler, program) = compiler
        .find(here)
        .unwrap_or_else(|fault| give_up(NOT_FOUND, fault));
    let invocation = Invocation {
        name: name.to_owned(),
        compiler: compiler.to_owned(),
        program,
        arguments: arguments.to_vec(),
        is_through_link,
    };
    match purpose {
        Purpose::Run => invocation.run(description, directory),
        Purpose::PrintExpression => match directory
            .map_err(Into::into)
            .and_then(|here| invocation.print_expression(description, here))
        {
            Ok(()) => ExitCode::SUCCESS,
            Err(error) => give_up(1, error),
        },
    }
}

impl Invocation {
    fn run(mut self, description: &Description, directory: io::Result<PathBuf>) -> ! {
        if env::var_os(OBSERVED_VARIABLE).is_some() {
            self.become_compiler();
        }
        let settings = Settings::load();
        if settings.disabled {
            self.become_compiler();
        }
        if let Ok(directory) = &directory {
            self.rewrite(description, directory, &settings.base_directories);
        }
        let spare = self.clone();
        panic::set_hook(Box::new(move |_| {
            spare.pass_through(&Settings::load(), "a fault in acd")
        }));

        let ending = match directory {
            Ok(directory) => self.evaluate(description, directory, &settings),
            Err(_) => Err("the working directory has no name".into()),
        };
        match (ending, signals::received()) {
            (Ok(status), _) => {
                whole::served_call();
                signals::exit_as(status)
            }
            (Err(_), Some(signal)) => signals::exit_as(ExitStatus::from_raw(signal)),
            (Err(reason), None) => self.pass_through(&settings, &reason),
        }
    }

    /// Reads response files and applies `base_dir`. A faulty description is reported later.
    fn rewrite(&mut self, description: &Description, directory: &Path, bases: &[PathBuf]) {
        let names_file = |word: &OsString| word.as_encoded_bytes().starts_with(b"@");
        if bases.is_empty() && !self.arguments.iter().any(names_file) {
            return;
        }
        let rewritten = self
            .scan(description)
            .and_then(|call| call.rewrite(description, &self.name, directory, bases));
        if let Ok(Some(arguments)) = rewritten {
            self.arguments = arguments;
        }
    }

    /// Gives the compiler's status, or the reason why the call must be passed on.
    fn evaluate(
        &self,
        description: &Description,
        directory: PathBuf,
        settings: &Settings,
    ) -> Result<ExitStatus, String> {
        let call = self.scan(description).map_err(|error| {
            complain(error);
            "a fault in the description"
        })?;
        if let Some(wrapper) = call.wrapper() {
            match wrapper::command(wrapper, &self.program, &self.arguments) {
                Some(command) => self.become_program(command),
                // It will find the link for its compiler.
                None if self.is_through_link => self.become_compiler(),
                None => {}
            }
        }
        let mut evaluation = self
            .evaluation(&call, directory, settings)
            .map_err(|fault| fault.message().to_owned())?;
        let status = evaluation.carry_out(&self.arguments);
        // The evaluator's temporary folder must go before this process does.
        drop(evaluation);
        status
    }

    fn print_expression(
        mut self,
        description: &Description,
        directory: PathBuf,
    ) -> anyhow::Result<()> {
        let settings = Settings::load();
        self.rewrite(description, &directory, &settings.base_directories);
        let call = self
            .scan(description)
            .map_err(|error| anyhow::anyhow!("{error}"))?;
        let line = self.evaluation(&call, directory, &settings)?.expression();
        Ok(writeln!(io::stdout(), "{line}")?)
    }

    fn scan(&self, description: &Description) -> Result<Call<'_>, Error> {
        Call::scan(description, &self.name, &self.compiler, &self.arguments)
    }

    fn evaluation<'a>(
        &self,
        call: &'a Call<'a>,
        directory: PathBuf,
        settings: &Settings,
    ) -> Result<Evaluation<'a>, odin_engine::text::Diagnostic> {
        let mut graph = odin_pkg_lib::call_graph(&call.packages())?;
        call.add_facts_to(&mut graph);
        let graph = Arc::new(graph);
        // The process ends with the call, sooner than the graph could be freed.
        mem::forget(Arc::clone(&graph));
        let mut evaluator = Evaluator::transient(graph, Arc::new(settings.runner()), directory);
        evaluator.options.program = Some(self.program.clone());
        Ok(Evaluation::new(call, evaluator))
    }

    fn pass_through(&self, settings: &Settings, reason: &str) -> ! {
        let record =
            Record::passed_through(Kind::Other, &self.program.path, &self.arguments, reason);
        journal::append(&settings.cache(), record);
        self.become_compiler()
    }

    fn become_compiler(&self) -> ! {
        self.become_program(self.program.command(&self.arguments))
    }

    fn become_program(&self, mut command: Command) -> ! {
        whole::decline_call();
        let error = signals::exec(&mut command);
        let status = if error.kind() == io::ErrorKind::NotFound {
            NOT_FOUND
        } else {
            NOT_STARTED
        };
        give_up(
            status,
            format_args!("cannot run {}: {error}", self.program.path.display()),
        )
    }
}

fn complain(message: impl Display) {
    // With standard error gone, there is nobody to tell.
    let _ = writeln!(io::stderr(), "acd: {message}");
}

fn give_up(status: i32, message: impl Display) -> ! {
    complain(message);
    process::exit(status)
}
