//! Caches a whole build: each command that it starts, at any depth, is a step, and steps nest.
//!
//! The `supervisor` hears of every call from the observer. It looks at the `disk`, and the `tables`
//! enter what it found in the `ledger` of each `frame`: a step that is under way. At an `execve`,
//! `steps` looks for a `trace` to `replay`; at an exit, the `conclusion` stores one.
//! `tools` says what is known
//! of each program. A `compiler` is left to `acd`, as if it had been called through a link.

mod command;
#[cfg(target_os = "linux")]
mod compiler;
#[cfg(target_os = "linux")]
mod conclusion;
mod disk;
#[cfg(target_os = "linux")]
mod frame;
#[cfg(target_os = "linux")]
mod ledger;
mod log;
mod manifest;
#[cfg(target_os = "linux")]
mod replay;
#[cfg(target_os = "linux")]
mod sharing;
#[cfg(target_os = "linux")]
mod sight;
#[cfg(target_os = "linux")]
mod steps;
#[cfg(target_os = "linux")]
mod streams;
#[cfg(target_os = "linux")]
mod supervisor;
#[cfg(target_os = "linux")]
mod tables;
mod tools;
mod trace;

use std::ffi::OsString;
use std::io;
use std::path::PathBuf;
use std::process::ExitStatus;
use std::sync::Arc;

pub use self::log::{Kind, Process, Touch};
pub use self::manifest::verify;
#[cfg(target_os = "linux")]
use self::supervisor::Session;
pub use self::tools::{DescriptionError, Tools};
use crate::journal::Record;
use crate::observe::{Failure, tree};
use crate::step::Runner;
pub use crate::step::outline::{decline_call, report_to_build, served_call};

/// How a build is to be run. Start from the default.
#[derive(Clone, Default)]
#[non_exhaustive]
pub struct Options {
    /// Replays any command. Without it, only compilers are cached, and all else runs.
    pub caches_commands: bool,
    pub detail: Detail,
    /// The program that serves compilers' calls. Without it, they are commands like any other.
    pub acd: Option<PathBuf>,
    /// Variables for the build, on top of this process's environment.
    pub variables: Vec<(OsString, OsString)>,
    /// Variables for `acd` alone.
    pub acd_variables: Vec<(OsString, OsString)>,
    pub tools: Tools,
    /// Patterns for the programs and command lines that always run, as do the steps around them.
    pub never_cached: Vec<OsString>,
    /// Patterns for the variables that no result depends on.
    pub ignored_variables: Vec<OsString>,
    /// Patterns for the files that no result depends on.
    pub ignored_files: Vec<OsString>,
    /// The settings that change what a compiler writes.
    pub compiler_settings: Vec<OsString>,
    /// Lets results that rest on two equal runs go to a shared cache.
    pub shares_unvouched: bool,
    /// Is told of each step as it ends.
    pub progress: Option<Progress>,
}

pub type Progress = Arc<dyn Fn(&Record) + Send + Sync>;

/// How much of [`Build::processes`] is wanted.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub enum Detail {
    #[default]
    Nothing,
    Processes,
    /// With their environments and accesses.
    Accesses,
}

#[derive(Debug)]
#[non_exhaustive]
pub struct Build {
    pub status: ExitStatus,
    /// In the order in which they started.
    pub processes: Vec<Process>,
    /// The steps, in the order in which they ended.
    pub records: Vec<Record>,
    /// A fault of ours let the rest of the build run unseen, so the two lists are empty.
    pub was_abandoned: bool,
}

#[derive(Debug, thiserror::Error)]
pub enum Error {
    /// Nothing has run.
    #[error("{0}")]
    NoObserver(String),
    /// The first program could not be started.
    #[error(transparent)]
    Start(io::Error),
}

/// Runs a command, which is sought on `PATH`, and all that it starts.
#[cfg(target_os = "linux")]
pub fn run(words: &[OsString], runner: &Runner, options: &Options) -> Result<Build, Error> {
    let session = Arc::new(Session::new(runner.clone(), options.clone()));
    let ending = tree::run(words, &options.variables, session.clone());
    let ending = ending.map_err(|failure| match failure {
        Failure::Unavailable(reason) => Error::NoObserver(reason),
        Failure::Start(error) => Error::Start(error),
    })?;
    let log = (!ending.was_abandoned).then(|| session.finish());
    let (processes, records) = log.unwrap_or_default();
    Ok(Build {
        status: ending.status,
        processes,
        records,
        was_abandoned: ending.was_abandoned,
    })
}

#[cfg(not(target_os = "linux"))]
pub fn run(_: &[OsString], _: &Runner, _: &Options) -> Result<Build, Error> {
    Err(Error::NoObserver("only Linux has an observer".into()))
}
