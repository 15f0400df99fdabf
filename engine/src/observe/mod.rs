//! Runs a tool and reports every path that it, or any process it starts, names to the kernel.
//!
//! This module only decodes. What an access means for the cache is decided by its [`Watcher`].
//! Each system has a module of its own below this one.

mod launch;
#[cfg(target_os = "linux")]
mod linux;
#[cfg(not(target_os = "linux"))]
mod other;

use std::io;
use std::path::Path;

pub(crate) use launch::Launch;
#[cfg(target_os = "linux")]
use linux as platform;
#[cfg(not(target_os = "linux"))]
use other as platform;
pub use platform::probe;
pub(crate) use platform::{run, tree};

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
    /// With the permissions asked for, before the umask.
    MakeDirectory(u32),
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
    pub nonblocking: bool,
    /// The permissions asked for, before the umask, should the call create the file.
    pub permissions: u32,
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
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub(crate) enum Escape {
    #[error("used a socket")]
    Socket,
    #[error("read standard input")]
    StandardInput,
    /// Some process of the tool ended without calling `exit`.
    #[error("a process was killed")]
    Killed,
    #[error("left a process running")]
    Straggler,
    /// A call that was waiting for us was cut short, so it may have failed with `EINTR`.
    #[error("a signal interrupted a call")]
    Interrupted,
    /// A call that the observer does not model, by name.
    #[error("made a call that is not modelled: {0}")]
    Call(&'static str),
}

/// Receives what a tool does. The calling process waits until each method returns.
pub(crate) trait Watcher {
    fn path(&mut self, call: PathCall<'_>);
    /// A process asked for the name of its working directory.
    fn asked_directory(&mut self);
    /// A process mapped code from a file, as a loader does with the library that it just opened.
    fn mapped_code(&mut self, _pid: u32) {}
    fn escaped(&mut self, escape: Escape);
    /// Output, in the order in which it was written across both streams.
    fn output(&mut self, stream: Stream, bytes: &[u8]);
    /// A stream whose reader has gone. The tool's own pipe is then closed, so that it learns of it.
    fn broken_pipe(&self) -> Option<Stream> {
        None
    }
}

#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Options {
    /// Lets `readlink` and `getcwd` pass unseen.
    pub waive_readlink: bool,
    /// The tool starts no threads, so it loses nothing by being held on one processor for a while.
    pub single_threaded: bool,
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
