//! Runs a description: its lines in order, then the scan of the arguments, then the compilation.
//!
//! This file follows the indentation. What the builtins and the two later phases do is beside it.

mod builtins;
mod command;
mod compilation;
mod scanning;

use std::env::consts::ARCH;
use std::ffi::{OsStr, OsString};
use std::ops::Range;
use std::os::unix::ffi::OsStrExt;
use std::path::Path;

use bstr::BString;
use foldhash::{HashMap, HashSet};
use odin_engine::text::Diagnostic;

use crate::rules::{RuleId, Rules};
use crate::syntax::{Builtin, Kind, Token};
use crate::value::{Access, List, Variables};
use crate::{Description, Error, Host, Line, Word, limits};
pub(crate) use builtins::check_phase;
pub(crate) use command::missing_file;
use compilation::Goal;
use scanning::ArgRules;

/// The version of the language that is understood.
const VERSION: &str = "1.9";

/// The variables that are set before a description starts.
pub(crate) const PREDEFINED: [&str; 3] = ["PROGRAM", "VERSION", "ARCH"];

/// One run of a description. Its temporaries are removed when it is dropped.
pub struct Interpreter<'h> {
    host: &'h mut dyn Host,
    variables: Variables,
    phase: Phase,
    /// The arguments, until they are scanned.
    arguments: Vec<Word>,
    arg_rules: ArgRules,
    /// What the scan left for the compilation, not yet evaluated.
    files: Vec<Token>,
    /// The files whose turn has come, each with the last combine on its route.
    sources: Vec<(BString, Option<RuleId>)>,
    rules: Rules,
    stop: Option<Word>,
    /// Present when Odin wants an object, rather than a caller its targets.
    goal: Option<Goal>,
    /// The suffixes that `treat` has given to files.
    treated: HashMap<BString, Word>,
    /// The result of the test that finished last.
    last_test: bool,
    descriptions: Vec<Description>,
    /// What each `include` line brought in when it first ran.
    included: HashMap<(usize, usize), Description>,
    /// Temporaries whose names the description spells out, and so holds to the end.
    pinned: Vec<Word>,
    warned: HashSet<(usize, usize)>,
    usage: Usage,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Phase {
    Initializing,
    Scanning,
    /// The initialization goes on after `scan`.
    Scanned,
    Compiling,
    /// The initialization goes on after `compile`.
    Compiled,
}

/// How much of each limit has been used.
#[derive(Default)]
struct Usage {
    nesting: usize,
    include_depth: usize,
    included_tokens: usize,
    lines_run: usize,
    added_files: usize,
}

impl<'h> Interpreter<'h> {
    /// Every one of `arguments` is for the description: none is taken as an option of `acd`.
    pub fn new(call_name: &OsStr, arguments: &[OsString], host: &'h mut dyn Host) -> Self {
        let mut variables = Variables::new();
        let values = [call_name.as_bytes(), VERSION.as_bytes(), ARCH.as_bytes()];
        for (name, value) in PREDEFINED.into_iter().zip(values) {
            let value = List::of_words([Word::new(value)]);
            variables.bind(name.as_bytes(), value, Access::Global);
        }
        let word = |argument: &OsString| variables.names.word(argument.as_bytes());
        Interpreter {
            host,
            phase: Phase::Initializing,
            arguments: arguments.iter().map(word).collect(),
            variables,
            arg_rules: ArgRules::default(),
            files: Vec::new(),
            sources: Vec::new(),
            rules: Rules::default(),
            stop: None,
            goal: None,
            treated: HashMap::default(),
            last_test: true,
            descriptions: Vec::new(),
            included: HashMap::default(),
            pinned: Vec::new(),
            warned: HashSet::default(),
            usage: Usage::default(),
        }
    }

    /// Runs the initialization and the scan. Files are compiled only if the description says so.
    pub fn run(&mut self, description: &Description) -> Result<(), Error> {
        self.load(description);
        self.run_lines(description, 0..description.statements().len())?;
        self.scan()
    }

    /// The files that the scan has left to be compiled.
    pub(crate) fn files(&self) -> Result<Vec<Word>, Error> {
        self.variables.words(&self.files)
    }

    pub(crate) fn rules(&self) -> &Rules {
        &self.rules
    }

    /// Gives a file a suffix that its name need not have.
    pub(crate) fn treat(&mut self, file: &[u8], suffix: Word) {
        self.treated.insert(file.into(), suffix);
    }

    fn load(&mut self, description: &Description) {
        self.host.loaded(description);
        self.descriptions.push(description.clone());
    }

    fn run_body(&mut self, guard: &Line) -> Result<(), Error> {
        let body = guard.statement().body();
        if body.is_empty() {
            return Err(missing_body().at(guard));
        }
        self.run_lines(&guard.description, body)
    }

    fn run_lines(&mut self, description: &Description, lines: Range<usize>) -> Result<(), Error> {
        if self.usage.nesting == limits::NESTING {
            return Err(Error::fault(format!(
                "bodies, includes and applied rules are nested deeper than the limit of {}",
                limits::NESTING
            )));
        }
        self.usage.nesting += 1;
        let mut line = description.line(lines.start);
        let mut indent = None;
        while line.index < lines.end {
            if line.statement().kind == Kind::Null {
                line.index += 1;
                continue;
            }
            let own = line.statement().indent;
            // Lines whose guard was commented out stand one step from the margin, and pass.
            if own > 0 && *indent.get_or_insert(own) != own && self.warned.insert(line.identity()) {
                self.host.warn(&line.place(uneven_indentation()));
            }
            line.index = self.run_line(&line).map_err(|error| error.at(&line))?;
            self.remove_released();
        }
        self.usage.nesting -= 1;
        Ok(())
    }

    /// Gives the index of the line to go on with.
    fn run_line(&mut self, line: &Line) -> Result<usize, Error> {
        self.usage.lines_run += 1;
        if self.usage.lines_run > limits::LINES_RUN {
            let most = limits::LINES_RUN;
            return Err(Error::fault(format!(
                "more than the limit of {most} lines ran in a row"
            )));
        }
        self.host.reached(line);
        match line.statement().kind {
            Kind::Null => {}
            Kind::Assignment => self
                .variables
                .assign(line.variable()?, &line.tokens()[2..])?,
            Kind::Command => self.command(line.tokens(), false)?,
            Kind::Builtin(builtin) if builtin.is_guard() => return self.run_guard(builtin, line),
            Kind::Builtin(builtin) => self.builtin(builtin, line)?,
        }
        Ok(line.index + 1)
    }

    fn run_guard(&mut self, guard: Builtin, line: &Line) -> Result<usize, Error> {
        if guard == Builtin::Arg
            && let Some(last) = self.post_arg_run(line)
        {
            return Ok(last);
        }
        let is_test = guard.is_test();
        let holds = self.guard_holds(guard, line)?;
        if holds {
            self.run_body(line)?;
        } else if line.ends_guards() {
            return Err(missing_body());
        }
        if is_test {
            self.last_test = holds;
        }
        let body = line.statement().body();
        let is_last_guard = body.start == line.index + 1;
        Ok(if holds || is_last_guard {
            body.end
        } else {
            line.index + 1
        })
    }

    fn remove_released(&mut self) {
        for name in self.variables.names.take_released() {
            self.host.remove(Path::new(OsStr::from_bytes(&name)));
        }
    }
}

impl Drop for Interpreter<'_> {
    fn drop(&mut self) {
        self.variables.names.release_all();
        self.remove_released();
    }
}

pub(crate) fn missing_body() -> Error {
    let report = Diagnostic::new("this guard has no body").hint(
        "an indented body must follow it or the guards below it, with no other line in between",
    );
    report.into()
}

pub(crate) fn uneven_indentation() -> Diagnostic {
    Diagnostic::new("the indentation changes here, but no guard comes before")
}
