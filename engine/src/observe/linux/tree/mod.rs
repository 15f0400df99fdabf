//! Observes a whole build: one filter over all its processes, and several threads that answer.
//!
//! The build is also traced, which shows its forks, signals and ends, and lets a stopped call be
//! turned into an exit. What a call means for the cache is decided by the [`Supervisor`].

mod request;
mod salvage;
pub(crate) mod stand_in;
mod start;
#[cfg(test)]
mod tests;
mod tracing;
mod workers;

use std::ffi::{OsString, c_int};
use std::os::fd::{AsFd, OwnedFd};
use std::process::ExitStatus;
use std::sync::atomic::{AtomicBool, AtomicU32, Ordering::SeqCst};
use std::sync::{Arc, Mutex, MutexGuard, OnceLock, PoisonError};
use std::{io, thread};

use foldhash::{HashMap, HashSet};
use rustix::event::{EventfdFlags, PollFd, PollFlags, Timespec};
use rustix::io::Errno;
use rustix::process::{Pid, Signal};

pub(crate) use self::request::{Clock, Operation, Request, Source, Timing};
pub(crate) use self::salvage::lock;
use self::salvage::{Duty, InHand};
use self::workers::Workers;
pub(crate) use super::process::Thread;
use super::registers::ERESTARTNOINTR;
use super::session::Call;
use super::{Failure, Method, detached, listener, process};
use crate::signals;

/// Every call wakes all the threads that wait for one, so there are few.
const PROCESSORS_PER_RECEIVER: usize = 4;
const MOST_RECEIVERS: usize = 8;

/// Decides on what a build's processes do. Its methods are called from several threads.
pub(crate) trait Supervisor: Send + Sync + 'static {
    /// The first process exists, and is about to call `execve`.
    fn started(&self, process: u32);
    /// The call waits until it is answered or dropped.
    fn stopped(self: Arc<Self>, call: Stopped);
    /// A new thread or process, which has not run yet.
    fn spawned(&self, parent: u32, child: u32, is_thread: bool);
    /// An `execve` has succeeded. Gives whether the program's reads of the clock are to be seen.
    fn executed(&self, process: u32) -> bool;
    /// `unfinished` has the arguments of a call that the signal cut short, or that failed.
    fn signalled(&self, thread: u32, signal: c_int, unfinished: Option<[u64; 6]>);
    fn ended(&self, thread: u32, status: ExitStatus);
}

/// How a build ended.
pub(crate) struct Ending {
    pub status: ExitStatus,
    /// A fault of ours made us let the rest of the build pass unseen.
    pub was_abandoned: bool,
}

/// What the observer's threads share.
struct Tree {
    supervisor: Arc<dyn Supervisor>,
    /// Absent where the tracer gets the calls.
    listener: OnceLock<OwnedFd>,
    /// Readable once the receivers are to leave.
    closing: OwnedFd,
    /// The supervisor hears no more, and every call goes on.
    is_over: AtomicBool,
    is_abandoned: AtomicBool,
    tracer: AtomicU32,
    /// A traced process of ours. A signal to it wakes the tracer.
    bell: OnceLock<Pid>,
    orders: Mutex<Orders>,
    workers: Workers,
}

/// What the tracing thread, which alone may touch a tracee, is asked to do.
#[derive(Default)]
struct Orders {
    /// Threads whose call is to become an exit with this status.
    exits: HashMap<u32, u8>,
    /// Threads that a debugger wants.
    releases: HashSet<u32>,
    /// Answers to calls that the tracer holds.
    answers: Vec<(u32, Answer)>,
}

#[derive(Clone, Copy, Debug)]
enum Answer {
    Resume,
    Fail(c_int),
    Exit(u8),
}

/// All that is needed to answer a call.
#[derive(Clone, Copy)]
struct Ticket {
    thread: u32,
    /// The listener's number for it.
    id: u64,
}

/// A system call that waits for us. It goes on when this is dropped.
pub(crate) struct Stopped {
    tree: Arc<Tree>,
    call: Call,
    ticket: Ticket,
    answer: Answer,
}

impl Stopped {
    pub fn thread(&self) -> Thread {
        Thread(self.call.thread)
    }

    pub fn arguments(&self) -> [u64; 6] {
        self.call.arguments
    }

    pub fn requests(&self) -> Vec<Request> {
        request::decode(&self.call)
    }

    pub fn fail(mut self, errno: Errno) {
        self.answer = Answer::Fail(errno.raw_os_error());
    }

    /// Ends the process, in place of making its call.
    pub fn exit(mut self, code: u8) {
        self.answer = Answer::Exit(code);
    }

    /// Ends the process by a signal, or as a shell would report that.
    pub fn die_of(self, signal: c_int) {
        if let Some(signal) = Signal::from_named_raw(signal) {
            self.thread().signal(signal);
        }
        self.exit(128 + signal as u8);
    }

    /// Deals with the call on another thread, so that this one can take the next.
    pub fn later(self, work: impl FnOnce(Self) + Send + 'static) {
        let tree = Arc::clone(&self.tree);
        salvage::hold(InHand::Nothing);
        Workers::give(&tree, move || {
            salvage::hold(InHand::Call(self.ticket));
            work(self)
        });
    }
}

impl Drop for Stopped {
    fn drop(&mut self) {
        salvage::hold(InHand::Nothing);
        self.tree.answer(self.ticket, self.answer);
    }
}

/// Runs a command, sought on `PATH`, with our own streams, and supervises all that it starts.
pub(crate) fn run(
    words: &[OsString],
    variables: &[(OsString, OsString)],
    supervisor: Arc<dyn Supervisor>,
) -> Result<Ending, Failure> {
    process::check_visible()?;
    // A forked stand-in cannot work these out.
    process::inherited_descriptors();
    let methods = Method::allowed()?;
    let unavailable = |error: io::Error| Failure::Unavailable(error.to_string());
    let closing = rustix::event::eventfd(0, EventfdFlags::CLOEXEC);
    let tree = Arc::new(Tree {
        supervisor,
        listener: OnceLock::new(),
        closing: closing.map_err(|errno| unavailable(errno.into()))?,
        is_over: AtomicBool::new(false),
        is_abandoned: AtomicBool::new(false),
        tracer: AtomicU32::new(0),
        bell: OnceLock::new(),
        orders: Mutex::default(),
        workers: Workers::default(),
    });
    let _held = signals::hold();
    salvage::install();
    let (root, statuses) = tracing::start(&tree, methods, words, variables)?;
    let registration = signals::Registration::new(root.pid);
    if tree.listener.get().is_some() {
        let processors = thread::available_parallelism().map_or(1, usize::from);
        let wanted = processors.div_ceil(PROCESSORS_PER_RECEIVER);
        let started = (0..wanted.min(MOST_RECEIVERS)).map(|_| tree.spawn(Duty::Receiving));
        if started.filter(Result::is_ok).count() == 0 {
            let _ = rustix::process::kill_process(root.pid, Signal::KILL);
            return Err(Failure::Unavailable("cannot start a thread".into()));
        }
    }
    let status = statuses.recv().ok().flatten();
    drop(registration);
    tree.is_over.store(true, SeqCst);
    tree.workers.await_idle();
    match tree.bell.get() {
        // Without its tracer, a process that was left running would have every call fail.
        Some(&bell) => {
            let _ = rustix::process::kill_process(bell, Signal::KILL);
            let _ = statuses.recv();
        }
        None => tree.leave_keeper(),
    }
    root.check_started().map_err(Failure::Start)?;
    Ok(Ending {
        status: status.ok_or_else(|| Failure::Start(Errno::CHILD.into()))?,
        was_abandoned: tree.is_abandoned.load(SeqCst),
    })
}

impl Tree {
    fn orders(&self) -> MutexGuard<'_, Orders> {
        self.orders.lock().unwrap_or_else(PoisonError::into_inner)
    }

    fn supervisor(&self) -> Option<&Arc<dyn Supervisor>> {
        Some(&self.supervisor).filter(|_| !self.is_over.load(SeqCst))
    }

    /// Starts a thread that takes no signals.
    fn spawn(self: &Arc<Self>, duty: Duty) -> io::Result<()> {
        let (tree, _blocked) = (Arc::clone(self), signals::Blocked::all());
        let thread = thread::Builder::new().spawn(move || salvage::perform(&tree, duty));
        thread.map(drop)
    }

    /// Takes calls from the listener until the build is over.
    fn receive(self: &Arc<Self>) {
        let Some(listener) = self.listener.get() else {
            return;
        };
        loop {
            let mut polled = [listener, &self.closing].map(|fd| PollFd::new(fd, PollFlags::IN));
            let _ = rustix::event::poll(&mut polled, None);
            let [calls, closing] = polled.map(|polled| polled.revents());
            if calls.contains(PollFlags::HUP) || !closing.is_empty() {
                return;
            }
            if calls.contains(PollFlags::IN)
                && let Ok((id, call)) = listener::receive(listener.as_fd())
            {
                self.dispatch(call, id);
            }
        }
    }

    fn dispatch(self: &Arc<Self>, call: Call, id: u64) {
        let thread = call.thread;
        let mut stopped = Stopped {
            tree: Arc::clone(self),
            call,
            ticket: Ticket { thread, id },
            answer: Answer::Resume,
        };
        let exit = self.orders().exits.get(&thread).copied();
        match (exit, self.supervisor()) {
            (Some(code), _) if request::is_exit(&call, code) => {}
            // A `SIGCONT` has cancelled the signal that was to bring the thread to the tracer.
            (Some(code), _) => stopped.exit(code),
            (None, supervisor) => {
                salvage::hold(InHand::Call(stopped.ticket));
                if tracing::make_way(self, &call) {
                    stopped.answer = Answer::Fail(ERESTARTNOINTR);
                }
                if let Some(supervisor) = supervisor {
                    Arc::clone(supervisor).stopped(stopped);
                }
            }
        }
    }

    fn answer(&self, ticket: Ticket, answer: Answer) {
        let Some(listener) = self.listener.get() else {
            return tracing::answer(self, ticket.thread, answer);
        };
        let error = match answer {
            Answer::Resume => 0,
            Answer::Fail(error) => error,
            // The signal brings the thread to the tracer, which changes the call that it repeats.
            Answer::Exit(code) => {
                self.orders().exits.insert(ticket.thread, code);
                Thread(ticket.thread).signal(tracing::SUMMONS);
                ERESTARTNOINTR
            }
        };
        // This fails only if the thread has been killed or interrupted meanwhile.
        let _ = listener::answer(listener.as_fd(), ticket.id, error);
    }

    /// Leaves a process behind to answer for those that outlive the build, if there are any.
    fn leave_keeper(&self) {
        let _ = rustix::io::write(&self.closing, &1u64.to_ne_bytes());
        let Some(listener) = self.listener.get() else {
            return;
        };
        let has_users = |timeout: Option<&Timespec>| {
            let mut polled = [PollFd::new(listener, PollFlags::IN)];
            let _ = rustix::event::poll(&mut polled, timeout);
            !polled[0].revents().contains(PollFlags::HUP)
        };
        if has_users(Some(&Timespec::default())) {
            detached::orphan(|| {
                detached::close_all_but(&mut [Some(listener.as_fd())]);
                while has_users(None) {
                    if let Ok((id, _)) = listener::receive(listener.as_fd()) {
                        let _ = listener::answer(listener.as_fd(), id, 0);
                    }
                }
            });
        }
    }
}
