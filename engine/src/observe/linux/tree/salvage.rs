//! Keeps the build going after a panic of ours.
//!
//! The programs abort on a panic, so nothing unwinds. The panic hook lets go of the call in hand,
//! and takes up the thread's duty again, now with the supervisor left out.

use std::cell::{Cell, OnceCell};
use std::ffi::c_int;
use std::process::ExitStatus;
use std::sync::atomic::Ordering::SeqCst;
use std::sync::{Arc, Mutex, MutexGuard, Once, TryLockError};
use std::time::Duration;
use std::{panic, thread};

use crossbeam_channel::Sender;

use super::tracing::{self, Tracer};
use super::{Answer, Ticket, Tree};
use crate::observe::linux::ptrace::Stop;

/// How often a thread yields to the holder of a lock before it sleeps between tries.
const QUICK_TRIES: usize = 20;

#[derive(Clone)]
pub(super) enum Duty {
    Receiving,
    Working,
    /// With the first process, and where to send its status.
    Tracing(c_int, Sender<Option<ExitStatus>>),
}

#[derive(Clone, Copy)]
pub(super) enum InHand {
    Nothing,
    Call(Ticket),
    Stop(c_int, Stop),
}

thread_local! {
    static POST: OnceCell<(Arc<Tree>, Duty)> = const { OnceCell::new() };
    static IN_HAND: Cell<InHand> = const { Cell::new(InHand::Nothing) };
}

/// Notes what waits for this thread.
pub(super) fn hold(waiting: InHand) {
    IN_HAND.set(waiting);
}

pub(super) fn install() {
    static INSTALLED: Once = Once::new();
    INSTALLED.call_once(|| {
        let report = panic::take_hook();
        panic::set_hook(Box::new(move |panic| {
            report(panic);
            abandon();
        }));
    });
}

pub(super) fn perform(tree: &Arc<Tree>, duty: Duty) {
    POST.with(|post| _ = post.set((Arc::clone(tree), duty.clone())));
    match duty {
        Duty::Receiving => tree.receive(),
        Duty::Working => tree.workers.serve(),
        Duty::Tracing(root, statuses) => Tracer::new(tree, root, statuses).serve(),
    }
}

/// Takes a lock of the supervisor's, which a thread that has panicked may hold for ever.
pub(crate) fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    for tries in 0.. {
        match mutex.try_lock() {
            Ok(guard) => return guard,
            Err(TryLockError::Poisoned(error)) => return error.into_inner(),
            Err(TryLockError::WouldBlock) if tries < QUICK_TRIES => thread::yield_now(),
            Err(TryLockError::WouldBlock) => {
                if post().is_some_and(|(tree, _)| tree.is_abandoned.load(SeqCst)) {
                    abandon();
                }
                thread::sleep(Duration::from_micros(50));
            }
        }
    }
    unreachable!("the range has no end")
}

fn post() -> Option<(Arc<Tree>, Duty)> {
    POST.with(|post| post.get().cloned())
}

/// Returns only on a thread that is not the observer's.
fn abandon() {
    let Some((tree, duty)) = post() else { return };
    tree.is_abandoned.store(true, SeqCst);
    tree.is_over.store(true, SeqCst);
    match IN_HAND.replace(InHand::Nothing) {
        InHand::Nothing => {}
        InHand::Call(ticket) => tree.answer(ticket, Answer::Resume),
        InHand::Stop(thread, stop) => stop.resume(thread),
    }
    match &duty {
        Duty::Receiving => {}
        Duty::Working => tree.workers.finish_one(),
        Duty::Tracing(..) => tracing::resume_all_stopped(),
    }
    perform(&tree, duty);
    loop {
        thread::park();
    }
}
