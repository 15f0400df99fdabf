//! The thread that starts a build and traces it.

use std::cell::RefCell;
use std::ffi::{OsString, c_int};
use std::os::unix::process::ExitStatusExt;
use std::process::ExitStatus;
use std::sync::Arc;
use std::sync::atomic::Ordering::SeqCst;
use std::thread;
use std::time::Duration;

use crossbeam_channel::{Receiver, Sender};
use foldhash::HashSet;
use rustix::process::Signal;

use super::salvage::{self, Duty, InHand};
use super::start::{self, Root};
use super::{Answer, Tree, request};
use crate::observe::linux::process::Thread;
use crate::observe::linux::ptrace::{self, Stop};
use crate::observe::linux::registers::Registers;
use crate::observe::linux::session::Call;
use crate::observe::linux::{Failure, Method, restart};
use crate::signals;

/// Makes a tracee stop, whatever signals it blocks. It is never delivered.
pub(super) const SUMMONS: Signal = Signal::STOP;

/// How long a debugger's call waits for us to let go of its target.
const RELEASE_PAUSE: Duration = Duration::from_micros(200);
const MOST_RELEASE_PAUSES: usize = 5000;

thread_local! {
    /// New threads that wait until their parents have told of them.
    static UNANNOUNCED: RefCell<HashSet<c_int>> = RefCell::default();
}

/// Gives the first process, and the channel for its status.
pub(super) fn start(
    tree: &Arc<Tree>,
    methods: &'static [Method],
    words: &[OsString],
    variables: &[(OsString, OsString)],
) -> Result<(Root, Receiver<Option<ExitStatus>>), Failure> {
    let command = start::Command::new(words, variables).map_err(Failure::Start)?;
    let (started, has_started) = crossbeam_channel::bounded(1);
    let (ended, statuses) = crossbeam_channel::unbounded();
    let tree = Arc::clone(tree);
    let trace = move || {
        let blocked = signals::Blocked::all();
        let tracer = rustix::thread::gettid().as_raw_pid() as u32;
        tree.tracer.store(tracer, SeqCst);
        let root = start::under_first(methods, &command, &tree, &blocked);
        let pid = root.as_ref().ok().map(|root| root.pid.as_raw_pid());
        let _ = started.send(root);
        if let Some(pid) = pid {
            salvage::perform(&tree, Duty::Tracing(pid, ended));
        }
    };
    let no_thread = || Failure::Unavailable("cannot start a thread".into());
    thread::Builder::new()
        .spawn(trace)
        .map_err(|_| no_thread())?;
    Ok((has_started.recv().map_err(|_| no_thread())??, statuses))
}

pub(super) struct Tracer<'a> {
    tree: &'a Arc<Tree>,
    root: c_int,
    /// Gets the first process's status, and then nothing once the last process has ended.
    statuses: Sender<Option<ExitStatus>>,
    /// The threads whose start the supervisor has heard of.
    known: HashSet<c_int>,
}

impl<'a> Tracer<'a> {
    pub fn new(tree: &'a Arc<Tree>, root: c_int, statuses: Sender<Option<ExitStatus>>) -> Self {
        let known = HashSet::from_iter([root]);
        Self {
            tree,
            root,
            statuses,
            known,
        }
    }

    pub fn serve(mut self) {
        let bell = self.tree.bell.get().copied();
        while let Ok((thread, status)) = ptrace::wait(0) {
            if bell.is_some_and(|bell| bell.as_raw_pid() == thread) {
                Stop::Other.resume(thread);
                let answers = std::mem::take(&mut self.tree.orders().answers);
                for (thread, answer) in answers {
                    carry_out(thread, answer);
                }
            } else if libc::WIFSTOPPED(status) {
                self.stopped(thread, Stop::of(status));
            } else {
                self.ended(thread, ExitStatus::from_raw(status));
            }
        }
        let _ = self.statuses.send(None);
    }

    fn stopped(&mut self, thread: c_int, stop: Stop) {
        let supervisor = self.tree.supervisor();
        if self.known.insert(thread) && supervisor.is_some() {
            return UNANNOUNCED.with_borrow_mut(|waiting| _ = waiting.insert(thread));
        }
        salvage::hold(InHand::Stop(thread, stop));
        match stop {
            Stop::Call => {
                let call = ptrace::stopped_call(thread).unwrap_or(Call::unknown(thread));
                return self.tree.dispatch(call, 0);
            }
            Stop::Signal(signal) => return self.signalled(thread, signal),
            Stop::Spawned => self.announce(thread),
            Stop::Executed => {
                // A thread that was not the first of its process has taken the first one's number.
                let former = ptrace::event_message(thread).filter(|&former| former != thread);
                former.inspect(|former| _ = self.known.remove(former));
                if supervisor.is_some_and(|supervisor| supervisor.executed(thread as u32)) {
                    hide_vdso(thread);
                }
            }
            _ => {}
        }
        salvage::hold(InHand::Nothing);
        stop.resume(thread);
    }

    fn announce(&mut self, parent: c_int) {
        let Some(child) = ptrace::event_message(parent) else {
            return;
        };
        if let Some(supervisor) = self.tree.supervisor() {
            let is_thread = !Thread(child as u32).is_leader();
            supervisor.spawned(parent as u32, child as u32, is_thread);
        }
        self.known.insert(child);
        if UNANNOUNCED.with_borrow_mut(|waiting| waiting.remove(&child)) {
            Stop::Other.resume(child);
        }
    }

    fn signalled(&mut self, thread: c_int, signal: c_int) {
        let (id, is_summons) = (thread as u32, signal == SUMMONS.as_raw());
        let mut orders = self.tree.orders();
        let exit = orders.exits.get(&id).copied();
        let is_released = is_summons && orders.releases.remove(&id);
        drop(orders);
        match (Registers::of(thread), exit) {
            (Some(registers), Some(code)) => registers.become_exit(code),
            (Some(registers), None) => {
                let call = registers.call();
                // Outside a call, the registers may still hold the last one's arguments.
                let is_whole =
                    call.row().is_none() || registers.result() == call.arguments[2] as i64;
                if let Some(supervisor) = self.tree.supervisor() {
                    supervisor.signalled(id, signal, (!is_whole).then_some(call.arguments));
                }
                if registers.is_interrupted() && request::never_waits(&call) {
                    registers.restart_after_handler();
                } else {
                    restart::restart_if_ours(thread);
                }
            }
            (None, _) => {}
        }
        salvage::hold(InHand::Nothing);
        if is_released {
            self.known.remove(&thread);
            Stop::Other.detach(thread);
        } else if is_summons && exit.is_some() {
            Stop::Other.resume(thread);
        } else {
            Stop::Signal(signal).resume(thread);
        }
    }

    fn ended(&mut self, thread: c_int, status: ExitStatus) {
        self.known.remove(&thread);
        self.tree.orders().exits.remove(&(thread as u32));
        if let Some(supervisor) = self.tree.supervisor() {
            supervisor.ended(thread as u32, status);
        }
        if thread == self.root {
            let _ = self.statuses.send(Some(status));
        }
        // A parent that is killed as it forks never tells of its child.
        if status.signal().is_some() {
            resume_all_stopped();
        }
    }
}

pub(super) fn resume_all_stopped() {
    for thread in UNANNOUNCED.take() {
        Stop::Other.resume(thread);
    }
}

/// Answers a call that the tracer holds, from any thread.
pub(super) fn answer(tree: &Tree, thread: u32, answer: Answer) {
    if rustix::thread::gettid().as_raw_pid() as u32 == tree.tracer.load(SeqCst) {
        return carry_out(thread, answer);
    }
    tree.orders().answers.push((thread, answer));
    if let Some(&bell) = tree.bell.get() {
        let _ = rustix::process::kill_process(bell, start::RING);
    }
}

fn carry_out(thread: u32, answer: Answer) {
    let registers = || Registers::of(thread as c_int);
    match answer {
        Answer::Resume => {}
        Answer::Fail(error) => registers().into_iter().for_each(|at| at.skip_call(error)),
        Answer::Exit(code) => registers().into_iter().for_each(|at| at.become_exit(code)),
    }
    Stop::Call.resume(thread as c_int);
}

/// Lets go of a thread that `call` wants to trace, since a thread has one tracer.
///
/// Only a stopped thread can be let go. So this gives true if the caller is the one, and must be
/// sent back to make its call again.
pub(super) fn make_way(tree: &Tree, call: &Call) -> bool {
    let is_ours = |target: &Thread| target.tracer() == Some(tree.tracer.load(SeqCst));
    let target = restart::traced_by(call).filter(|_| tree.listener.get().is_some());
    let Some(target) = target.filter(is_ours) else {
        return false;
    };
    tree.orders().releases.insert(target.0);
    target.signal(SUMMONS);
    if target.0 == call.thread {
        return true;
    }
    let tries = (0..MOST_RELEASE_PAUSES).take_while(|_| is_ours(&target));
    tries.for_each(|_| thread::sleep(RELEASE_PAUSE));
    false
}

/// Strikes the vDSO from a new program's auxiliary vector, so that it asks the kernel for the time.
fn hide_vdso(thread: c_int) -> Option<()> {
    const WORD: u64 = size_of::<u64>() as u64;
    const CHUNK: u64 = 1024;

    let start = Registers::of(thread)?.stack_pointer();
    let chunks = (start / CHUNK..).map_while(|number| {
        let mut bytes = [[0; WORD as usize]; (CHUNK / WORD) as usize];
        let read = Thread(thread as u32).read(number * CHUNK, bytes.as_flattened_mut());
        let addresses = (number * CHUNK..).step_by(WORD as usize);
        read.ok()
            .map(|()| addresses.zip(bytes.map(u64::from_ne_bytes)))
    });
    // The stack holds a count, then the arguments and the variables, each ending in a null.
    let mut words = chunks.flatten().skip_while(|&(at, _)| at <= start);
    words.by_ref().filter(|&(_, word)| word == 0).nth(1)?;
    let mut kinds = words.step_by(2).take_while(|&(_, kind)| kind != 0);
    let (address, _) = kinds.find(|&(_, kind)| kind == libc::AT_SYSINFO_EHDR)?;
    ptrace::poke(thread, address, libc::AT_IGNORE)
}
