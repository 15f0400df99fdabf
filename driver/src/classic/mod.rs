//! The classic driver: runs, checks or restates a description, and turns the end into a status.

mod options;

use std::ffi::{OsStr, OsString};
use std::io::{self, Write};
use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};
use std::process::ExitCode;
use std::rc::Rc;

use odin_descr::{Description, Error, Interpreter, Invocation, Passes};
use odin_engine::eval::Native;
use odin_engine::graph::Graph;
use odin_engine::signals;
use odin_engine::text::Diagnostic;

use crate::settings::Settings;
use options::{Misuse, Options, USAGE};

/// The status for a bad command line or a description that cannot be read. Other errors give 1.
const UNUSABLE: u8 = 255;

/// A command line, and the description that its call name and options select.
pub(crate) struct Request {
    pub description: Description,
    pub invocation: Invocation,
}

impl Request {
    /// A fault is reported here, and the error is the status to end with.
    pub fn read(call_name: &OsStr, words: &[OsString]) -> Result<Self, ExitCode> {
        let options = Options::parse(call_name, words.to_vec()).map_err(|Misuse(cause)| {
            let usage = format!("{cause}\nusage: {} {USAGE}", call_name.display());
            complain(call_name, usage.as_bytes());
            ExitCode::from(UNUSABLE)
        })?;
        let found = Description::find(options.description());
        let invocation = options.invocation;
        Ok(Self {
            description: found.map_err(|error| conclude(&invocation.call_name, Err(error)))?,
            invocation,
        })
    }

    pub fn run(&self) -> ExitCode {
        let ending = run(&self.description, &self.invocation);
        conclude(&self.invocation.call_name, ending)
    }

    pub fn print_expressions(&self) -> ExitCode {
        let ending = print_expressions(&self.description, &self.invocation);
        conclude(&self.invocation.call_name, ending)
    }
}

/// `odin --descr`: adds each description to `graph` as a package, and gives the code of their tools.
pub(crate) fn add_packages(
    files: &[PathBuf],
    graph: &mut Graph,
) -> Result<Vec<Rc<dyn Native>>, Diagnostic> {
    let mut natives = Vec::new();
    for file in files {
        let description = named(file.as_os_str())?;
        graph.extend(|builder| odin_descr::add_package(&description, builder, &mut natives))?;
    }
    Ok(natives)
}

/// Our long options take any file's path, and otherwise what `-descr` takes.
fn named(file: &OsStr) -> Result<Description, Error> {
    let path = Path::new(file);
    // A driver's link has the name of its description, and is often in the current folder.
    let is_link = path.is_symlink() && path.canonicalize().is_ok_and(|real| real.ends_with("acd"));
    if path.is_file() && !is_link {
        Description::read(path)
    } else {
        Description::find(file)
    }
}

fn run(description: &Description, invocation: &Invocation) -> Result<(), Error> {
    let settings = Settings::load();
    let runner = settings.runner();
    let invocation = Invocation {
        is_uncached: settings.disabled,
        ..invocation.clone()
    };
    let run_step = |step| runner.run(&step).map(|outcome| outcome.status);
    // Dropped last, so that no signal ends us before the temporaries are gone.
    let _held = signals::hold();
    let mut passes = Passes::new(&invocation, &run_step)?;
    let mut interpreter =
        Interpreter::new(&invocation.call_name, &invocation.arguments, &mut passes);
    interpreter.run(description)?;
    interpreter.compile()
}

fn print_expressions(description: &Description, invocation: &Invocation) -> Result<(), Error> {
    for expression in odin_descr::expressions(description, invocation)? {
        writeln!(io::stdout(), "{expression}")
            .map_err(|error| Diagnostic::io("write", Path::new("the expression"), &error))?;
    }
    Ok(())
}

/// `acd --check FILE...`
pub(crate) fn check_all(files: &[OsString]) -> ExitCode {
    if files.is_empty() {
        complain("acd".as_ref(), b"usage: acd --check FILE");
        return UNUSABLE.into();
    }
    let mut status = ExitCode::SUCCESS;
    for file in files {
        match named(file).map(|description| odin_descr::check(&description)) {
            Ok(faults) => {
                for fault in faults {
                    status = conclude("acd".as_ref(), Err(fault.into()));
                }
            }
            Err(error) => status = conclude("acd".as_ref(), Err(error)),
        }
    }
    status
}

fn conclude(call_name: &OsStr, ending: Result<(), Error>) -> ExitCode {
    if let Some(signal) = signals::received() {
        signals::die_of(signal);
    }
    match &ending {
        Ok(()) | Err(Error::PassFailed) => {}
        Err(Error::Stated(words)) => complain(call_name, words),
        Err(Error::Fault(report) | Error::Unreadable(report)) => {
            complain(call_name, report.to_string().as_bytes());
        }
    }
    match ending {
        Ok(()) => ExitCode::SUCCESS,
        Err(Error::Unreadable(_)) => UNUSABLE.into(),
        Err(_) => ExitCode::FAILURE,
    }
}

fn complain(call_name: &OsStr, message: &[u8]) {
    // With standard error closed, the status is all that can be said.
    let _ = io::stderr().write_all(&[call_name.as_bytes(), b": ", message, b"\n"].concat());
}
