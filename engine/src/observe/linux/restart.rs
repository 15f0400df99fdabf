//! Keeps a signal from failing a call that waits for the listener.
//!
//! The kernel ends that wait with `ERESTARTSYS`, which a handler without `SA_RESTART` turns into
//! `EINTR`. No program expects that of `stat` or `exit_group`: dash takes a file for absent, or
//! crashes. So the tool is traced for its signals alone, and such a call is made again.

use std::collections::HashSet;
use std::ffi::c_int;
use std::os::unix::process::ExitStatusExt;
use std::process::ExitStatus;
use std::sync::atomic::{AtomicBool, Ordering::SeqCst};
use std::sync::{Arc, Mutex, PoisonError};
use std::thread;
use std::time::Duration;

use crossbeam_channel::Receiver;
use rustix::event::{PollFd, PollFlags, Timespec};
use rustix::fs::FileType;
use rustix::process::{Pid, Signal};

use super::calls::{Argument, Meaning, Operand};
use super::process::Thread;
use super::ptrace::{self, Stop};
use super::registers::{ERESTARTNOINTR, Registers};
use super::session::Call;
use crate::signals;

/// How long to wait between two looks at whether a thread has been let go.
const RETRY_PAUSE: Duration = Duration::from_micros(200);

/// The thread that traces one tool. It ends with the tool's last process.
pub(super) struct Restarter {
    shared: Arc<Shared>,
    status: Receiver<ExitStatus>,
    tracer: u32,
}

#[derive(Default)]
struct Shared {
    /// Threads to let go of at their next stop.
    wanted_by_debugger: Mutex<HashSet<c_int>>,
    has_let_go: AtomicBool,
}

impl Restarter {
    /// Seizes a tool that has made no stopped call yet.
    pub fn start(tool: Pid) -> Option<Self> {
        let shared = Arc::<Shared>::default();
        let (seized, has_seized) = crossbeam_channel::bounded(1);
        let (ended, status) = crossbeam_channel::bounded(1);
        let (theirs, tool) = (Arc::clone(&shared), tool.as_raw_pid());
        let trace = move || {
            if ptrace::seize(tool, ptrace::FOLLOW_CHILDREN).is_ok() {
                let _ = seized.send(rustix::thread::gettid().as_raw_pid() as u32);
            }
            while let Ok((thread, status)) = ptrace::wait(0) {
                if libc::WIFSTOPPED(status) {
                    theirs.serve(thread, Stop::of(status));
                } else if thread == tool {
                    let _ = ended.try_send(ExitStatus::from_raw(status));
                }
            }
        };
        let blocked = signals::Blocked::all();
        thread::Builder::new()
            .stack_size(128 << 10)
            .spawn(trace)
            .ok()?;
        drop(blocked);
        let tracer = has_seized.recv().ok()?;
        Some(Self {
            shared,
            status,
            tracer,
        })
    }

    /// Whether every thread of the tool is still traced, so that no call of its can have failed.
    pub fn holds_all(&self) -> bool {
        !self.shared.has_let_go.load(SeqCst)
    }

    /// The tool's status, if it was the tracing thread that reaped it.
    pub fn status(&self) -> Option<ExitStatus> {
        self.status.recv().ok()
    }

    /// Lets go of a thread that `call` wants to trace, since a thread has one tracer.
    ///
    /// Gives the error with which to answer the call, or zero. Only a stopped thread can be let
    /// go, so one that asks to be traced is sent back to make its call again.
    pub fn make_way(&self, call: &Call) -> c_int {
        let Some(target) = traced_by(call).filter(|target| target.tracer() == Some(self.tracer))
        else {
            return 0;
        };
        self.shared.has_let_go.store(true, SeqCst);
        let wanted = &self.shared.wanted_by_debugger;
        wanted
            .lock()
            .unwrap_or_else(PoisonError::into_inner)
            .insert(target.0 as c_int);
        target.signal(WAKE_UP);
        if target.0 == call.thread {
            return ERESTARTNOINTR;
        }
        for _ in 0..MOST_RETRIES {
            if target.tracer() != Some(self.tracer) {
                break;
            }
            thread::sleep(RETRY_PAUSE);
        }
        0
    }
}

/// Makes a tracee stop, whatever signals it blocks. It is never delivered.
const WAKE_UP: Signal = Signal::STOP;

/// A thread that waits in `vfork` or on a disk does not stop, and the debugger's call then fails.
const MOST_RETRIES: usize = 5000;

impl Shared {
    fn serve(&self, thread: c_int, stop: Stop) {
        let wanted = &self.wanted_by_debugger;
        if let Stop::Signal(signal) = stop {
            restart_if_ours(thread);
            if signal == WAKE_UP.as_raw()
                && wanted
                    .lock()
                    .unwrap_or_else(PoisonError::into_inner)
                    .remove(&thread)
            {
                return Stop::Other.detach(thread);
            }
        }
        stop.resume(thread);
    }
}

/// The thread that a call would begin to trace.
pub(super) fn traced_by(call: &Call) -> Option<Thread> {
    if call.row()?.name != "ptrace" {
        return None;
    }
    let is = |request| call.arguments[0] == request;
    if is(libc::PTRACE_TRACEME as u64) {
        Some(Thread(call.thread))
    } else {
        (is(libc::PTRACE_ATTACH as u64) || is(libc::PTRACE_SEIZE as u64))
            .then_some(Thread(call.arguments[1] as u32))
    }
}

/// At a signal: has a call that only we can have kept waiting made again after the handler.
pub(super) fn restart_if_ours(thread: c_int) {
    if let Some(registers) = Registers::of(thread).filter(Registers::is_interrupted)
        && !would_wait(&registers.call())
    {
        registers.restart_after_handler();
    }
}

/// Whether the call would have waited without us, so that the program must be ready for `EINTR`,
/// and may rely on it.
fn would_wait(call: &Call) -> bool {
    let thread = Thread(call.thread);
    let is_unready = |argument: Option<Argument>, event| {
        argument.is_some_and(|argument| !is_ready(thread, call.arguments[argument] as i32, event))
    };
    match call.row().map(|row| row.meaning) {
        None => true,
        Some(Meaning::Transfer { from, to }) => {
            is_unready(from, PollFlags::IN) || is_unready(to, PollFlags::OUT)
        }
        Some(Meaning::Connect | Meaning::SendTo | Meaning::Socket) => {
            is_unready(Some(0), PollFlags::OUT)
        }
        Some(Meaning::Control) => {
            [libc::F_SETLKW, libc::F_OFD_SETLKW].contains(&(call.arguments[1] as i32))
        }
        Some(Meaning::DeviceControl) => {
            !super::calls::CLONING.contains(&(call.arguments[1] as u32))
        }
        Some(Meaning::Open(operand, _)) => opens_fifo(call, operand),
        Some(_) => false,
    }
}

fn is_ready(thread: Thread, descriptor: i32, event: PollFlags) -> bool {
    let Ok(copy) = thread.copy_descriptor(descriptor) else {
        let status = thread.descriptor_status(descriptor);
        return !status.is_ok_and(|status| FileType::from_raw_mode(status.st_mode).is_socket());
    };
    rustix::event::poll(&mut [PollFd::new(&copy, event)], Some(&Timespec::default())) != Ok(0)
}

fn opens_fifo(call: &Call, operand: Operand) -> bool {
    let thread = Thread(call.thread);
    let start = match operand
        .directory
        .map(|argument| call.arguments[argument] as i32)
    {
        None | Some(libc::AT_FDCWD) => thread.file("cwd"),
        Some(descriptor) => thread.descriptor(descriptor),
    };
    thread
        .read_path(call.arguments[operand.path])
        .and_then(|path| rustix::fs::stat(std::path::Path::new(&start).join(path)))
        .is_ok_and(|status| FileType::from_raw_mode(status.st_mode).is_fifo())
}
