//! The loop that attends one tool: its stopped calls, its output and its end.

use std::os::fd::{BorrowedFd, OwnedFd};
use std::process::ExitStatus;
use std::time::{Duration, Instant};

use rustix::event::{PollFd, PollFlags, Timespec};
use rustix::io::Errno;
use rustix::net::{AddressFamily, SocketFlags, SocketType};
use rustix::process::Pid;

use super::affinity::{self, SharedProcessor};
use super::calls::{self, Architecture, Row};
use super::capture::{self, Capture};
use super::decode::Decoder;
use super::{Escape, Failure, Launch, Options, Stream, Watcher, detached};
use crate::signals;

/// How long a spinning observer stays awake. Calls come in bursts, with gaps shorter than this.
const SPIN: Duration = Duration::from_micros(300);
/// How long the other processes of an interrupted tool are waited for.
const GRACE: Duration = Duration::from_millis(500);

/// A system call that waits for our answer.
#[derive(Clone, Copy, Debug, serde::Serialize, serde::Deserialize)]
pub(super) struct Call {
    pub thread: u32,
    /// An `AUDIT_ARCH_*` value.
    pub architecture: u32,
    pub number: u32,
    pub arguments: [u64; 6],
}

impl Call {
    /// A call that could not be read. It is of no architecture, so the run is not kept.
    pub fn unknown(thread: i32) -> Self {
        Self {
            thread: thread as u32,
            architecture: 0,
            number: 0,
            arguments: [0; 6],
        }
    }

    pub fn is_native(&self) -> bool {
        Architecture::NATIVE.map(Architecture::audit_code) == Some(self.architecture)
    }

    pub fn row(&self) -> Option<&'static Row> {
        calls::native_row(self.number).filter(|_| self.is_native())
    }
}

pub(super) enum Event {
    Nothing,
    Call(Call),
    /// The tool has ended; `alone`, if every process that it started has too.
    Ended {
        status: ExitStatus,
        alone: bool,
    },
    /// The last process that outlived the tool has ended.
    AllEnded,
}

/// How to wait for an event.
#[derive(Clone, Copy)]
enum Wait {
    Sleep,
    SpinThenSleep,
    AtMost(Duration),
}

/// The source of a running tool's stopped calls.
pub(super) trait Observer {
    fn name(&self) -> &'static str;
    fn tool(&self) -> Pid;
    /// Whether waking us is so slow that we had better not sleep at once.
    fn spins(&self) -> bool;
    /// Whether the tool's calls come straight to this thread, with no process in between.
    fn is_direct(&self) -> bool {
        false
    }
    /// What to poll for the next event.
    fn descriptors(&self) -> [Option<BorrowedFd<'_>>; 2];
    /// The event that the result of that poll announces.
    fn next(&mut self, ready: [PollFlags; 2]) -> Result<Event, Failure>;
    /// Lets the last call go on. Returns false if a signal may have failed it, or one before it.
    fn resume(&mut self) -> bool;
}

/// A pair of sockets for messages between us and a process of ours.
pub(super) fn channel() -> Result<(OwnedFd, OwnedFd), Errno> {
    let (family, kind) = (AddressFamily::UNIX, SocketType::SEQPACKET);
    let (one, other) = rustix::net::socketpair(family, kind, SocketFlags::CLOEXEC, None)?;
    Ok((
        capture::above_standard(one)?,
        capture::above_standard(other)?,
    ))
}

/// Reports to `watcher` until the tool ends.
pub(super) fn attend(
    observer: &mut dyn Observer,
    mut capture: Capture,
    launch: &Launch<'_>,
    options: Options,
    watcher: &mut dyn Watcher,
) -> Result<ExitStatus, Failure> {
    let registration = signals::Registration::new(observer.tool());
    let mut decoder = Decoder::new(launch, observer.tool());
    let may_pin = options.single_threaded && observer.spins() && observer.is_direct();
    let mut processor = may_pin.then(SharedProcessor::new).flatten();
    let (status, alone) = loop {
        if let Some(stream) = watcher.broken_pipe() {
            capture.close(stream);
        }
        let wait = match &processor {
            Some(processor) if processor.is_pinned() => Wait::AtMost(affinity::PAUSE),
            None if observer.spins() => Wait::SpinThenSleep,
            _ => Wait::Sleep,
        };
        match next_event(observer, &mut capture, wait, |stream, bytes| {
            watcher.output(stream, bytes)
        })? {
            Event::Call(call) => {
                if let Some(processor) = &mut processor {
                    processor.pin(call.thread);
                }
                decoder.decode(&call, watcher);
                if !observer.resume() {
                    watcher.escaped(Escape::Interrupted);
                }
            }
            Event::Ended { status, alone } => break (status, alone),
            Event::Nothing | Event::AllEnded => {
                processor.iter_mut().for_each(SharedProcessor::unpin)
            }
        }
    };
    drop((processor, registration));
    let is_interrupted = status.code().is_none() && signals::received().is_some();
    let alone = alone || is_interrupted && await_others(observer, &mut capture, watcher);
    capture.drain([PollFlags::IN; 2], |stream, bytes| {
        watcher.output(stream, bytes)
    });
    if !alone {
        watcher.escaped(if status.code().is_some() {
            Escape::Straggler
        } else {
            Escape::Killed
        });
        detached::orphan(|| keep(observer, &mut capture));
    } else if !decoder.all_exited() {
        watcher.escaped(Escape::Killed);
    }
    Ok(status)
}

/// Gives the rest of an interrupted tool's processes a moment to end, and says whether they have.
/// Until then they may still make files.
fn await_others(
    observer: &mut dyn Observer,
    capture: &mut Capture,
    watcher: &mut dyn Watcher,
) -> bool {
    let start = Instant::now();
    while let Some(left) = GRACE.checked_sub(start.elapsed()) {
        let receive = |stream, bytes: &[u8]| watcher.output(stream, bytes);
        match next_event(observer, capture, Wait::AtMost(left), receive) {
            Ok(Event::Call(_)) => _ = observer.resume(),
            Ok(Event::Nothing | Event::Ended { .. }) => {}
            Ok(Event::AllEnded) => return true,
            Err(_) => break,
        }
    }
    false
}

/// Waits for something to happen, and passes on the output that came before it.
///
/// A write to either stream is a stopped call, so both are emptied before it goes ahead. That is
/// what keeps the order between them.
fn next_event(
    observer: &mut dyn Observer,
    capture: &mut Capture,
    wait: Wait,
    receive: impl FnMut(Stream, &[u8]),
) -> Result<Event, Failure> {
    let ([calls, end], [stdout, stderr]) = (observer.descriptors(), capture.descriptors());
    // The streams come last, so that they are looked at after a call is known to be waiting.
    let [calls, end, stdout, stderr] = poll([calls, end, stdout, stderr], wait);
    capture.drain([stdout, stderr], receive);
    observer.next([calls, end])
}

/// Waits until one of the descriptors is ready, or a signal comes.
fn poll(descriptors: [Option<BorrowedFd<'_>>; 4], wait: Wait) -> [PollFlags; 4] {
    let Some(filler) = descriptors.into_iter().flatten().next() else {
        return [PollFlags::empty(); 4];
    };
    let mut polled = descriptors
        .map(|descriptor| PollFd::from_borrowed_fd(descriptor.unwrap_or(filler), PollFlags::IN));
    let timeout = match wait {
        Wait::AtMost(duration) => Timespec::try_from(duration).ok(),
        Wait::Sleep | Wait::SpinThenSleep => None,
    };
    if !(matches!(wait, Wait::SpinThenSleep) && spin(&mut polled)) {
        let _ = rustix::event::poll(&mut polled, timeout.as_ref());
    }
    std::array::from_fn(|index| {
        descriptors[index].map_or(PollFlags::empty(), |_| polled[index].revents())
    })
}

/// Returns whether a descriptor became ready within [`SPIN`].
fn spin(polled: &mut [PollFd<'_>]) -> bool {
    let start = Instant::now();
    while start.elapsed() < SPIN {
        if rustix::event::poll(polled, Some(&Timespec::default())).is_ok_and(|ready| ready > 0) {
            return true;
        }
        // On a busy machine the processor is better spent on another compiler.
        std::thread::yield_now();
    }
    false
}

/// Answers for the processes that outlive the tool, and passes on their output.
fn keep(observer: &mut dyn Observer, capture: &mut Capture) {
    let mut open_streams = None;
    loop {
        // Whoever reads our streams waits for their end, so they are held no longer than needed.
        let destinations = capture.destinations();
        let open = destinations.map(|destination| destination.is_some());
        if open_streams.replace(open) != Some(open) {
            let kept = [observer.descriptors(), capture.descriptors(), destinations];
            detached::close_all_but({ kept }.as_flattened_mut());
        }
        match next_event(observer, capture, Wait::Sleep, relay) {
            Ok(Event::Call(_)) => _ = observer.resume(),
            Ok(Event::Nothing | Event::Ended { .. }) => {}
            Ok(Event::AllEnded) | Err(_) => return capture.drain([PollFlags::IN; 2], relay),
        }
    }
}

fn relay(stream: Stream, mut bytes: &[u8]) {
    while let Ok(written @ 1..) = rustix::io::write(capture::own(stream), bytes) {
        bytes = &bytes[written..];
    }
}
