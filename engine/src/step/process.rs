//! Starts a step's program, watched or not, and takes care of what it prints.

use std::ffi::OsString;
use std::fs::File;
use std::io::{self, Read, Write};
use std::os::fd::{AsFd, OwnedFd};
use std::process::{ExitStatus, Stdio};

use rustix::event::{PollFd, PollFlags, poll};

use super::distributed::credentials;
use super::environment::{OBSERVED_VARIABLE, is_terminal};
use super::record::Recorder;
use super::transcript::write_to_console;
use super::{Console, Stdin, Step, Stream, Transcript};
use crate::observe::{self, Escape, Failure, Launch, Options, PathCall, Watcher};
use crate::signals;

/// Where a step's output goes, whether it comes from the tool or from the cache.
pub(super) struct Sink {
    console: Console,
    redirection: Option<File>,
    pub transcript: Transcript,
    /// Some output did not reach its stream or file.
    pub undelivered: bool,
    /// Some output did.
    has_delivered: bool,
    /// The stream whose reader quit in the middle of a run.
    broken_pipe: Option<Stream>,
    /// Some output is missing from the transcript.
    pub incomplete: bool,
}

impl Sink {
    /// Opens the step's redirection, emptying the file as a shell would.
    pub fn open(step: &Step) -> io::Result<Self> {
        let redirection = step
            .stdout
            .as_ref()
            .map(|path| File::create(step.directory.join(path)))
            .transpose()?;
        Ok(Self {
            console: step.console,
            redirection,
            transcript: Transcript::default(),
            undelivered: false,
            has_delivered: false,
            broken_pipe: None,
            incomplete: false,
        })
    }

    /// Keeps what follows from our own streams.
    pub fn silence(&mut self) {
        self.console = Console::Deferred;
    }

    /// Sends on a recorded transcript.
    pub fn replay(&mut self, transcript: Transcript) {
        // If standard output fails, the tool is run after all, and its warnings must not come twice.
        let has_both = transcript
            .streams_used()
            .is_ok_and(|used| used == (true, true));
        let rounds: &[&[Stream]] = match has_both && is_stdout_apart() {
            true => &[&[Stream::Stdout], &[Stream::Stderr]],
            false => &[&[Stream::Stdout, Stream::Stderr]],
        };
        let read = rounds.iter().try_for_each(|streams| {
            transcript.each(|stream, bytes| match streams.contains(&stream) {
                true => self.deliver(stream, bytes),
                false => Ok(()),
            })
        });
        self.undelivered |= read.is_err();
        self.transcript = transcript;
    }

    pub fn take(&mut self, stream: Stream, bytes: &[u8]) {
        self.incomplete = self.incomplete || self.transcript.push(stream, bytes).is_err();
        if self.undelivered || self.broken_pipe == Some(stream) {
            return;
        }
        match self.deliver(stream, bytes) {
            Ok(()) => self.has_delivered = true,
            // A second run would repeat what has been shown.
            Err(error) if error.kind() == io::ErrorKind::BrokenPipe && self.has_delivered => {
                (self.broken_pipe, self.incomplete) = (Some(stream), true)
            }
            Err(_) => self.undelivered = true,
        }
    }

    fn deliver(&mut self, stream: Stream, bytes: &[u8]) -> io::Result<()> {
        match (stream, &mut self.redirection, self.console) {
            (Stream::Stdout, Some(file), _) => file.write_all(bytes),
            (_, _, Console::Live) => write_to_console(stream, bytes),
            _ => Ok(()),
        }
    }
}

/// Whether nobody can tell in which order our two output streams are written to.
fn is_stdout_apart() -> bool {
    let identity = |stream: Stream| {
        let stat = rustix::fs::fstat(stream.descriptor()).ok()?;
        Some((stat.st_dev, stat.st_ino))
    };
    identity(Stream::Stdout) != identity(Stream::Stderr)
        && !rustix::termios::isatty(Stream::Stdout.descriptor())
}

struct Watching<'a, 'b> {
    recorder: &'a mut Recorder<'b>,
    sink: &'a mut Sink,
}

impl Watcher for Watching<'_, '_> {
    fn path(&mut self, call: PathCall<'_>) {
        self.recorder.path(call);
    }

    fn asked_directory(&mut self) {
        self.recorder.asked_directory();
    }

    fn mapped_code(&mut self, pid: u32) {
        self.recorder.mapped_code(pid);
    }

    fn escaped(&mut self, escape: Escape) {
        self.recorder.escaped(escape);
    }

    fn output(&mut self, stream: Stream, bytes: &[u8]) {
        self.sink.take(stream, bytes);
    }

    fn broken_pipe(&self) -> Option<Stream> {
        self.sink.broken_pipe
    }
}

pub(super) fn observe(
    step: &Step,
    options: Options,
    recorder: &mut Recorder<'_>,
    sink: &mut Sink,
) -> Result<ExitStatus, Failure> {
    let stdin = stdin(step).map_err(Failure::Start)?;
    let mut variables = variables(step);
    variables.push((OBSERVED_VARIABLE.into(), "1".into()));
    let options = Options {
        terminal_stdout: is_terminal(step, Stream::Stdout),
        terminal_stderr: is_terminal(step, Stream::Stderr),
        ..options
    };
    observe::run(
        &launch(step, &variables, stdin.as_ref()),
        options,
        &mut Watching { recorder, sink },
    )
}

/// Runs the tool unwatched. On a live console it has our very streams, and leaves no transcript.
pub(super) fn run(step: &Step, sink: &mut Sink) -> io::Result<ExitStatus> {
    let stdin = stdin(step)?;
    let mut command = launch(step, &variables(step), stdin.as_ref()).command()?;
    let stream = || {
        if step.console == Console::Live {
            Stdio::inherit()
        } else {
            Stdio::piped()
        }
    };
    command.stderr(stream()).stdout(match &sink.redirection {
        Some(file) => file.try_clone()?.into(),
        None => stream(),
    });
    let mut tool = signals::spawn(&mut command)?;
    let stdout = tool
        .stdout
        .take()
        .map(|pipe| (Stream::Stdout, OwnedFd::from(pipe).into()));
    let stderr = tool
        .stderr
        .take()
        .map(|pipe| (Stream::Stderr, OwnedFd::from(pipe).into()));
    let drained = drain(stdout.into_iter().chain(stderr).collect(), sink);
    let status = tool.wait()?;
    drained.map(|()| status)
}

fn drain(mut pipes: Vec<(Stream, File)>, sink: &mut Sink) -> io::Result<()> {
    let mut buffer = [0; 16 << 10];
    while !pipes.is_empty() {
        let mut waits: Vec<_> = pipes
            .iter()
            .map(|(_, pipe)| PollFd::new(pipe, PollFlags::IN))
            .collect();
        rustix::io::retry_on_intr(|| poll(&mut waits, None))?;
        let ready = waits
            .iter()
            .position(|wait| !wait.revents().is_empty())
            .unwrap_or(0);
        let (stream, pipe) = &mut pipes[ready];
        match pipe.read(&mut buffer)? {
            0 => drop(pipes.remove(ready)),
            count => sink.take(*stream, &buffer[..count]),
        }
    }
    Ok(())
}

/// The step's own variables, and blanks in place of credentials.
fn variables(step: &Step) -> Vec<(OsString, OsString)> {
    let own = step.variables.iter().cloned();
    own.chain(credentials::blanks()).collect()
}

fn stdin(step: &Step) -> io::Result<Option<File>> {
    match &step.stdin {
        Stdin::Inherit => Ok(None),
        Stdin::Null => File::open("/dev/null").map(Some),
        Stdin::File(path) => File::open(step.directory.join(path)).map(Some),
    }
}

fn launch<'a>(
    step: &'a Step,
    variables: &'a [(OsString, OsString)],
    stdin: Option<&'a File>,
) -> Launch<'a> {
    Launch {
        program: &step.program,
        call_name: step.call_name.as_deref(),
        arguments: step.words(),
        variables,
        directory: &step.directory,
        stdin: stdin.map(File::as_fd),
    }
}
