//! The observers of Linux.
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

use std::path::Path;
use std::process::ExitStatus;

use capture::Capture;
use launch::Prepared;
use listener::{Listener, Waking};
use session::Observer;
use tracer::{Stopping, Tracer};

use super::{Access, Escape, Failure, Launch, Options, PathCall, Stream, Watcher, WriteMode};
use crate::signals;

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
