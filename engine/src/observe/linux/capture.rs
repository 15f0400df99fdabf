//! The pipes or terminals that receive a tool's standard output and error.

use std::mem::MaybeUninit;
use std::os::fd::{AsFd, AsRawFd, BorrowedFd, OwnedFd};

use rustix::event::PollFlags;
use rustix::fs::OFlags;
use rustix::io::{Errno, Result};
use rustix::pipe::PipeFlags;
use rustix::pty::{self, OpenptFlags};
use rustix::termios::{self, OptionalActions};

use super::{Options, Stream};

const STREAMS: [Stream; 2] = [Stream::Stdout, Stream::Stderr];

const CHUNK_BYTES: usize = 64 * 1024;

/// More than any pipe holds, so that a writer who keeps up with us cannot keep us here.
const MOST_BYTES_AT_ONCE: usize = 2 * 1024 * 1024;

/// Our ends of a tool's two streams, for as long as they have writers.
pub(super) struct Capture([Option<OwnedFd>; 2]);

impl Capture {
    /// Gives the tool's ends too.
    pub fn new(options: Options) -> Result<(Self, [OwnedFd; 2])> {
        let (stdout, stdout_outlet) = open(Stream::Stdout, options.terminal_stdout)?;
        let (stderr, stderr_outlet) = open(Stream::Stderr, options.terminal_stderr)?;
        Ok((
            Self([Some(stdout), Some(stderr)]),
            [stdout_outlet, stderr_outlet],
        ))
    }

    pub fn descriptors(&self) -> [Option<BorrowedFd<'_>>; 2] {
        self.0
            .each_ref()
            .map(|source| source.as_ref().map(AsFd::as_fd))
    }

    /// Hands over all that waits in the streams that are `ready`.
    pub fn drain(&mut self, ready: [PollFlags; 2], mut receive: impl FnMut(Stream, &[u8])) {
        for ((source, stream), ready) in self.0.iter_mut().zip(STREAMS).zip(ready) {
            if !ready.is_empty() {
                source.take_if(|source| !read_waiting(source, |bytes| receive(stream, bytes)));
            }
        }
    }

    pub fn close(&mut self, stream: Stream) {
        self.0[usize::from(stream == Stream::Stderr)] = None;
    }

    /// Our own streams that captured ones still stand for.
    pub fn destinations(&self) -> [Option<BorrowedFd<'static>>; 2] {
        [0, 1].map(|index| self.0[index].as_ref().map(|_| own(STREAMS[index])))
    }
}

/// Our own stream of that name.
pub(super) fn own(stream: Stream) -> BorrowedFd<'static> {
    match stream {
        Stream::Stdout => rustix::stdio::stdout(),
        Stream::Stderr => rustix::stdio::stderr(),
    }
}

/// Returns whether more may come.
fn read_waiting(source: &OwnedFd, mut receive: impl FnMut(&[u8])) -> bool {
    let mut buffer = [MaybeUninit::uninit(); CHUNK_BYTES];
    let mut total = 0;
    while total < MOST_BYTES_AT_ONCE {
        match rustix::io::read(source, &mut buffer) {
            Err(Errno::AGAIN) => break,
            Err(Errno::INTR) => {}
            // A terminal with no writer left gives an error where a pipe gives its end.
            Ok(([], _)) | Err(_) => return false,
            Ok((bytes, _)) => {
                total += bytes.len();
                receive(bytes);
            }
        }
    }
    true
}

fn open(stream: Stream, as_terminal: bool) -> Result<(OwnedFd, OwnedFd)> {
    let (source, outlet) = if as_terminal {
        terminal_like(own(stream))?
    } else {
        rustix::pipe::pipe_with(PipeFlags::CLOEXEC)?
    };
    rustix::fs::fcntl_setfl(&source, OFlags::NONBLOCK)?;
    Ok((above_standard(source)?, above_standard(outlet)?))
}

/// A terminal of the same size as `model` that passes bytes on unchanged.
fn terminal_like(model: BorrowedFd<'_>) -> Result<(OwnedFd, OwnedFd)> {
    let flags = OpenptFlags::RDWR | OpenptFlags::NOCTTY | OpenptFlags::CLOEXEC;
    let source = pty::openpt(flags)?;
    pty::unlockpt(&source)?;
    let outlet = pty::ioctl_tiocgptpeer(&source, flags)?;
    let mut modes = termios::tcgetattr(&outlet)?;
    modes.make_raw();
    termios::tcsetattr(&outlet, OptionalActions::Now, &modes)?;
    if let Ok(size) = termios::tcgetwinsize(model) {
        termios::tcsetwinsize(&outlet, size)?;
    }
    Ok((source, outlet))
}

/// Moves a descriptor out of the three places that the tool's streams will take.
pub(super) fn above_standard(descriptor: OwnedFd) -> Result<OwnedFd> {
    match descriptor.as_raw_fd() {
        0..3 => rustix::io::fcntl_dupfd_cloexec(descriptor, 3),
        _ => Ok(descriptor),
    }
}
