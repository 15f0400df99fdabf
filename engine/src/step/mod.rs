//! Steps: one run of one tool, replayed from the cache when its recorded trace still holds.
//!
//! This layer knows nothing of objects or derivations, and nothing of any compiler.

mod toolchain;

use std::ffi::OsString;
use std::path::PathBuf;
use std::sync::Arc;

pub use crate::observe::Stream;
pub use toolchain::Toolchain;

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

/// What the statistics count a step as.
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
    /// From [`Step::inputs`] alone. The directory is empty and the step's own, and its name is not
    /// part of the key. Of the entries left there, `outputs` are the results. Failures are not kept.
    Declared {
        outputs: Vec<OsString>,
        /// A digest of further ingredients that the caller has gathered, such as inputs whose
        /// contents it has hashed already.
        extra: [u8; 24],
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
    /// Why a front end could not break the call into parts, for the statistics.
    pub unsplit: Option<String>,
}
