//! Steps: one run of one tool, replayed from the cache when its recorded trace still holds.
//!
//! This layer knows nothing of objects or derivations, and nothing of any compiler.
//!
//! A step's `key` holds what is known before it runs, and names a `manifest` of candidate
//! `trace`s. The `runner` looks for one that passes its `check` and does a `replay`; failing that
//! it runs the tool and makes a `record`, under the `rules` that packages give.

mod cause;
mod check;
mod cutoff;
mod declared;
mod depfile;
pub mod distributed;
mod environment;
#[cfg(fuzzing)]
pub(crate) mod fuzz;
mod idle;
mod key;
mod lacking;
mod library_path;
pub(crate) mod loader;
mod lookup;
mod manifest;
mod metadata;
mod nearest;
mod outcome;
pub(crate) mod outline;
mod places;
mod premise;
mod process;
mod record;
mod replay;
pub(crate) mod rules;
mod runner;
mod scratch;
mod search;
mod stdin;
mod stopwatch;
pub(crate) mod toolchain;
mod trace;
mod transcript;

use std::ffi::OsString;
use std::path::{Path, PathBuf};
use std::sync::Arc;

pub use crate::observe::Stream;
pub use cause::Cause;

/// The name under which `distributed` was first exported.
#[doc(hidden)]
pub use distributed as remote;
pub use environment::OBSERVED_VARIABLE;
pub use manifest::{Verified, verify};
pub use outcome::{Outcome, Output, Refusal, Source};
pub(crate) use premise::Premise;
pub(crate) use record::POLICY_REMARK;
pub use runner::Runner;
pub use toolchain::Toolchain;
pub use transcript::Transcript;

/// A command, and what is known about it before it runs.
#[derive(Clone, Debug)]
pub struct Step {
    pub kind: Kind,
    /// The program's path. It is never sought on `PATH`.
    pub program: PathBuf,
    /// What the program sees as its own name, if not its path.
    pub call_name: Option<OsString>,
    /// The arguments that name the step in the cache.
    pub arguments: Vec<OsString>,
    /// The caller's own words for `arguments`. They mean the same, and are the ones that run.
    pub spelling: Option<Vec<OsString>>,
    /// The absolute, physical path of the directory to run in.
    pub directory: PathBuf,
    /// Variables set on top of this process's environment.
    pub variables: Vec<(OsString, OsString)>,
    /// Files known to be read, absolute or from `directory`. Their contents enter the key.
    pub inputs: Vec<PathBuf>,
    /// Absolute paths whose names are expected not to matter.
    pub places: Vec<Place>,
    pub stdin: Stdin,
    /// A file that receives standard output, as with the shell's `>`.
    pub stdout: Option<PathBuf>,
    pub console: Console,
    pub watch: Watch,
    /// Runs the tool even if a recorded trace holds, and records it anew.
    pub redo: bool,
}

impl Step {
    /// An observed step of an unknown program, which talks to our own streams.
    pub fn new(program: PathBuf, arguments: Vec<OsString>, directory: PathBuf) -> Self {
        Self {
            kind: Kind::Other,
            program,
            call_name: None,
            arguments,
            spelling: None,
            directory,
            variables: Vec::new(),
            inputs: Vec::new(),
            places: Vec::new(),
            stdin: Stdin::default(),
            stdout: None,
            console: Console::default(),
            watch: Watch::Observed(Observed::default()),
            redo: false,
        }
    }

    /// The arguments that the program is given.
    pub fn words(&self) -> &[OsString] {
        self.spelling.as_deref().unwrap_or(&self.arguments)
    }

    /// The file among an observed step's places that is not one of its inputs.
    fn destination(&self) -> Option<&Path> {
        self.observed()?;
        self.places.iter().find_map(|place| match place {
            Place::File(path) | Place::Scratch(path) if !self.inputs.contains(path) => {
                Some(&**path)
            }
            _ => None,
        })
    }

    fn observed(&self) -> Option<&Observed> {
        match &self.watch {
            Watch::Observed(observed) => Some(observed),
            _ => None,
        }
    }

    fn toolchain(&self) -> Option<&Toolchain> {
        self.observed()?.toolchain.as_deref()
    }
}

/// What the statistics count a step as. It decides nothing about the result.
#[derive(
    Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, serde::Serialize, serde::Deserialize,
)]
pub enum Kind {
    Compile,
    Link,
    Fortran,
    Other,
}

/// A path that is left out of the key, so that steps which differ only in it share results.
///
/// A run that gives the name away, in an output or a message, is tied to that name.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Place {
    /// One file: the destination of a compile, or an intermediate.
    File(PathBuf),
    /// A file whose name we chose and nobody relies on. A step with no spelling, whose files are
    /// all of this kind, takes a result that is tied to any other name.
    Scratch(PathBuf),
    /// A directory with all below it: a scratch directory, or a checkout hidden by a prefix map.
    Tree(PathBuf),
}

#[derive(Clone, Debug, Default)]
pub enum Stdin {
    #[default]
    Inherit,
    Null,
    /// A file, as with the shell's `<`. It is an input.
    File(PathBuf),
}

/// Where a step's messages go. They are in [`Outcome::transcript`] either way.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Console {
    /// To our own streams, as they are written.
    #[default]
    Live,
    /// Nowhere yet, but written as if to our own streams: in colour, on a terminal.
    Deferred,
    /// Nowhere, and written as if to a file.
    Captured,
}

/// How the engine learns what a step depends on.
#[derive(Clone, Debug)]
pub enum Watch {
    /// By watching it. A package may vouch for the programs that it expects to run.
    Observed(Observed),
    /// From [`Step::inputs`] alone, which may be directories. Neither the directory's name nor the
    /// inherited environment is part of the key. Failures are not kept. Results move to other
    /// places only through a shared cache.
    Declared {
        /// Files or directories, absolute or from the step's directory. Any may stay absent.
        outputs: Vec<OsString>,
        /// A digest of further ingredients that the caller has gathered.
        extra: crate::store::Digest,
    },
    /// It does not: the step always runs, and is counted with this reason.
    Never(String),
}

/// What a package says of one observed step.
#[derive(Clone, Debug, Default)]
pub struct Observed {
    pub toolchain: Option<Arc<Toolchain>>,
    /// The output holds the directory's name in a form that a search may not find.
    pub names_directory: bool,
    /// Debug information names the directory, unless a [`Place::Tree`] covers it.
    pub debug_information: bool,
    /// Prefix maps keep the [`Place::Tree`]s out of macros such as `__FILE__`.
    pub trees_hidden: bool,
    /// The output depends on the processor that the tool runs on.
    pub native: bool,
    /// Only the outputs are wanted, so a file that the tool just appends to is no input or effect.
    /// Such a run is replayed only while this value, which changes with `odin -r`, is the same.
    pub logs_ignored: Option<crate::store::Digest>,
    /// Why a front end could not break the call into parts, for the statistics.
    pub unsplit: Option<String>,
    /// The main output, from the step's directory, if its name matters and so it is no [`Place`].
    pub named_output: Option<PathBuf>,
}

#[cfg(test)]
mod tests;
