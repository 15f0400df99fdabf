//! Runs a tool and reports every path that it, or any process it starts, names to the kernel.
//!
//! This module only decodes. What an access means for the cache is decided by its [`Watcher`].
//!
//! A seccomp [`filter`], built from the table in [`calls`], stops the tool at each call of
//! interest. One of two observers, [`listener`] or [`tracer`], hands over the stopped call, and
//! [`decode`] turns it into reports. [`session`] is the loop that joins them and collects output.
//! Where no filter can be installed, the tracer stops [`every_call`] and picks among them itself.
//! A whole build has an observer of its own, [`tree`], made of the same parts.

mod affinity;
mod calls;
mod capture;
mod decode;
mod detached;
mod every_call;
mod filter;
mod launch;
mod listener;
mod process;
mod ptrace;
mod registers;
mod restart;
mod session;
#[cfg(test)]
mod tests;
mod tracer;
pub(crate) mod tree;

use std::io;
use std::path::Path;
use std::process::ExitStatus;

use capture::Capture;
pub(crate) use launch::Launch;
use launch::Prepared;
use listener::{Listener, Waking};
use session::Observer;
use tracer::{Stopping, Tracer};

use crate::signals;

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

/// A way of receiving the calls that the filter stops.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Method {
    Seccomp(Waking),
    Ptrace(Stopping),
}

impl Method {
    /// The methods to try, best first. `$ODINOBSERVER` narrows the choice.
    fn allowed() -> Result<&'static [Method], Failure> {
        let choice = std::env::var_os("ODINOBSERVER").unwrap_or_default();
        match choice.as_encoded_bytes() {
            b"" => Ok(&[
                Method::Seccomp(Waking::Best),
                Method::Ptrace(Stopping::Best),
            ]),
            b"seccomp" => Ok(&[Method::Seccomp(Waking::Best)]),
            b"seccomp-spin" => Ok(&[Method::Seccomp(Waking::Spin)]),
            b"ptrace" => Ok(&[Method::Ptrace(Stopping::Best)]),
            b"ptrace-syscall" => Ok(&[Method::Ptrace(Stopping::EveryCall)]),
            b"none" => Err(Failure::Unavailable("ODINOBSERVER is none".into())),
            _ => Err(Failure::Unavailable(
                "ODINOBSERVER is not seccomp, seccomp-spin, ptrace, ptrace-syscall or none".into(),
            )),
        }
    }

    fn start(self, tool: &Prepared<'_>) -> Result<Box<dyn Observer>, Failure> {
        Ok(match self {
            Method::Seccomp(waking) => Box::new(Listener::start(tool, waking)?),
            Method::Ptrace(stopping) => Box::new(Tracer::start(tool, stopping)?),
        })
    }
}

/// Runs a tool to its end under the best observer that works here.
///
/// Its standard output and error go to the watcher.
pub(crate) fn run(
    launch: &Launch<'_>,
    options: Options,
    watcher: &mut dyn Watcher,
) -> Result<ExitStatus, Failure> {
    run_under(Method::allowed()?, launch, options, watcher).map(|(status, _)| status)
}

/// Names the observer that works here, or says why none does, by watching a shell start.
pub fn probe() -> Result<&'static str, String> {
    #[derive(Default)]
    struct FirstEscape(Option<Escape>);

    impl Watcher for FirstEscape {
        fn path(&mut self, _: PathCall<'_>) {}
        fn asked_directory(&mut self) {}
        fn output(&mut self, _: Stream, _: &[u8]) {}
        fn escaped(&mut self, escape: Escape) {
            self.0.get_or_insert(escape);
        }
    }

    let launch = Launch {
        program: Path::new("/bin/sh"),
        call_name: None,
        arguments: &["-c".into(), "test -d /".into()],
        variables: &[],
        directory: Path::new("/"),
        stdin: None,
    };
    let mut watcher = FirstEscape::default();
    let (_, name) = Method::allowed()
        .and_then(|methods| run_under(methods, &launch, Options::default(), &mut watcher))
        .map_err(|failure| failure.to_string())?;
    match watcher.0 {
        None => Ok(name),
        Some(escape) => Err(format!("under {name}, a shell that does nothing {escape}")),
    }
}

/// Runs a tool under the first of `methods` that works, and gives that observer's name too.
fn run_under(
    methods: &[Method],
    launch: &Launch<'_>,
    options: Options,
    watcher: &mut dyn Watcher,
) -> Result<(ExitStatus, &'static str), Failure> {
    process::check_visible()?;
    let _held = signals::hold();
    let (capture, outlets) = Capture::new(options)
        .map_err(|error| Failure::Unavailable(format!("cannot capture output: {error}")))?;
    let tool = Prepared::new(launch, outlets, options).map_err(Failure::Start)?;
    // The filter lets our own `execve` pass, since nobody could answer it yet.
    watcher.path(PathCall {
        pid: std::process::id(),
        path: launch.program,
        follow: true,
        access: Access::Execute,
    });
    let mut observer = start_first(methods, &tool)?;
    drop(tool);
    let status = session::attend(&mut *observer, capture, launch, options, watcher)?;
    Ok((status, observer.name()))
}

fn start_first(methods: &[Method], tool: &Prepared<'_>) -> Result<Box<dyn Observer>, Failure> {
    let mut reasons = Vec::new();
    for method in methods {
        match method.start(tool) {
            Err(Failure::Unavailable(reason)) => reasons.push(reason),
            started => return started,
        }
    }
    Err(Failure::Unavailable(reasons.join("; ")))
}
