//! Runs a tool and reports every path that it, or any process it starts, names to the kernel.
//!
//! This module only decodes. What an access means for the cache is decided by its [`Watcher`].

use std::io;
use std::path::Path;
use std::process::{Command, ExitStatus};

/// What a call does with a path.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Access<'a> {
    /// Asks whether it exists or is permitted: `access`, `chdir`, `O_PATH`, `statfs`, `getxattr`.
    Probe,
    /// Asks for its metadata, size and times included.
    Stat,
    ReadLink,
    /// Opens it without the right to write. It may be a directory.
    Read,
    Execute,
    /// Opens it for writing, or truncates it.
    Write(WriteMode),
    MakeDirectory,
    /// Unlinks a file or removes a directory.
    Remove,
    /// Moves it to `to`, which is spelt like the path itself.
    Rename {
        to: &'a Path,
    },
    /// Gives it the further name `to`.
    HardLink {
        to: &'a Path,
    },
    /// Makes it a symbolic link.
    Symlink,
    ChangeMode,
    /// Sets its times, owner or extended attributes.
    ChangeMetadata,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct WriteMode {
    pub create: bool,
    pub exclusive: bool,
    pub truncate: bool,
    pub append: bool,
}

/// One path in one call, reported before the kernel acts on it.
#[derive(Clone, Copy, Debug)]
pub(crate) struct PathCall<'a> {
    pub pid: u32,
    /// Absolute, or relative to the directory that the tool was started in. A path given from a
    /// descriptor or from another working directory has that directory's absolute path in front.
    pub path: &'a Path,
    /// Whether a symbolic link in the last place is followed.
    pub follow: bool,
    pub access: Access<'a>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, serde::Serialize, serde::Deserialize)]
pub enum Stream {
    Stdout,
    Stderr,
}

/// Something a tool did that no list of paths describes.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) enum Escape {
    Socket,
    StandardInput,
    /// Some process of the tool ended without calling `exit`.
    Killed,
    /// A call that the observer does not model, by name.
    Call(&'static str),
}

/// Receives what a tool does. The calling process waits until each method returns.
pub(crate) trait Watcher {
    fn path(&mut self, call: PathCall<'_>);
    /// A process asked for the name of its working directory.
    fn asked_directory(&mut self);
    fn escaped(&mut self, escape: Escape);
    /// Output, in the order in which it was written across both streams.
    fn output(&mut self, stream: Stream, bytes: &[u8]);
}

#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Options {
    /// Lets `readlink` and `getcwd` pass unseen.
    pub waive_readlink: bool,
    /// Gives the tool a terminal like ours on that stream, instead of a pipe.
    pub terminal_stdout: bool,
    pub terminal_stderr: bool,
}

#[derive(Debug, thiserror::Error)]
pub(crate) enum Failure {
    /// No observer works here. The tool has not run.
    #[error("{0}")]
    Unavailable(String),
    /// The tool could not be started.
    #[error(transparent)]
    Start(io::Error),
}

/// Runs `command` to its end under the best observer that works here.
///
/// Standard output and error go to the watcher; standard input is left as `command` has it.
pub(crate) fn run(
    _command: Command,
    _options: Options,
    _watcher: &mut dyn Watcher,
) -> Result<ExitStatus, Failure> {
    Err(Failure::Unavailable("no observer".into()))
}
