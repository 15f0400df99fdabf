//! What a package knows about a family of compilers.

use std::ffi::OsString;

/// Facts that let a step be shared more widely than an unknown program's.
///
/// They apply only to a run in which every program is a native one that `drivers` or `helpers`
/// names. A pattern is a name in which `*` stands for any bytes.
#[derive(Clone, Debug, Default)]
pub struct Toolchain {
    /// Patterns for the file name of the step's own program, links resolved.
    pub drivers: Vec<OsString>,
    /// Patterns for the file names of the programs that it starts.
    pub helpers: Vec<OsString>,
    /// Patterns for the variables that these programs read. `PATH` needs no mention.
    pub variables: Vec<OsString>,
    /// Patterns for the variables that only change how messages look.
    pub message_variables: Vec<OsString>,
    /// Patterns for devices and kernel files that they read with no effect on the result.
    pub harmless_paths: Vec<OsString>,
    /// Patterns for arguments whose text reaches the output, so that places in them count.
    pub verbatim_arguments: Vec<OsString>,
    /// Words by which a source can learn its own path.
    pub path_words: Vec<OsString>,
    /// Words by which a source can learn the time.
    pub clock_words: Vec<OsString>,
    /// The variable that, when set, stands in for the clock.
    pub clock_variable: Option<OsString>,
    /// Patterns for outputs that note their time of making to no effect.
    pub dated_outputs: Vec<OsString>,
    /// Words that make it matter whether two files of equal content are the same file.
    pub identity_words: Vec<OsString>,
    /// The first bytes of files that record the times of their sources.
    pub timed_magic: Vec<OsString>,
    /// An output is first drafted under its name plus this suffix, and left alone if the same.
    pub draft_suffix: Option<OsString>,
    /// The statuses of failures that the inputs alone explain.
    pub failure_statuses: Vec<OsString>,
}
