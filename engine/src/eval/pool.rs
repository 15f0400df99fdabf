//! The threads that run steps, within MaxBuilds and what make's jobserver allows.
//!
//! The pool knows nothing of objects. It starts no thread while there is only one step to run.

use std::collections::VecDeque;
use std::io;
use std::panic::{self, AssertUnwindSafe};
use std::sync::Arc;
use std::thread;
use std::time::{Duration, Instant};

use crossbeam_channel::{Receiver, Sender};
use jobserver::{Acquired, HelperThread};

use super::make::inherited_jobserver;
use super::object::ObjectId;
use crate::signals;
use crate::step::{Outcome, Runner, Step};

/// After a step this short, the wait for the next order would be much of a worker's time.
const BRIEF: Duration = Duration::from_millis(20);

/// A step, and what became of it.
#[derive(Debug)]
pub struct Ran {
    pub step: Step,
    /// An error if the program could not be started.
    pub outcome: io::Result<Outcome>,
}

struct Order {
    id: ObjectId,
    step: Step,
    runner: Arc<Runner>,
}

enum Event {
    Finished(ObjectId, Box<Ran>, Duration),
    /// None if the jobserver has broken down.
    Token(Option<Acquired>),
}

pub(super) struct Pool {
    pub runner: Arc<Runner>,
    width: usize,
    /// Whether a step may begin before the end of the one before it has been looked at.
    may_run_ahead: bool,
    steps_are_brief: bool,
    queued: VecDeque<Order>,
    /// The steps that the workers have, or will take as soon as they are free.
    running: usize,
    workers: Option<Workers>,
}

struct Workers {
    count: usize,
    orders: (Sender<Order>, Receiver<Order>),
    events: (Sender<Event>, Receiver<Event>),
    jobserver: Option<HelperThread>,
    /// One for each step beyond the first, which runs on the slot that make gave this process.
    tokens: Vec<Acquired>,
    tokens_asked: usize,
}

/// How many tools run at once unless MaxBuilds says otherwise.
#[cfg(target_os = "linux")]
pub fn processors() -> usize {
    // The standard library's count reads several files, which a compiler call cannot afford.
    rustix::thread::sched_getaffinity(None).map_or(1, |set| set.count() as usize)
}

#[cfg(not(target_os = "linux"))]
pub fn processors() -> usize {
    std::thread::available_parallelism().map_or(1, usize::from)
}

impl Pool {
    pub fn new(runner: Arc<Runner>) -> Pool {
        Pool {
            runner,
            width: 1,
            may_run_ahead: false,
            steps_are_brief: false,
            queued: VecDeque::new(),
            running: 0,
            workers: None,
        }
    }

    /// Sets how many steps may be under way at once.
    pub fn set_width(&mut self, max_builds: Option<usize>, keep_going: bool) {
        let local = max_builds.unwrap_or_else(processors).max(1);
        self.runner.set_local_slots(local);
        self.width = local.saturating_add(self.runner.remote_slots());
        self.may_run_ahead = keep_going && local > 1 && self.width == local;
        self.steps_are_brief = false;
        if let Some(workers) = self.workers.as_ref().filter(|_| self.running == 0)
            && workers.count > self.width
        {
            self.workers = None;
        }
    }

    /// The steps that were submitted and have not come back.
    pub fn load(&self) -> usize {
        self.queued.len() + self.running
    }

    pub fn room(&self) -> usize {
        let has_own_slots =
            (self.workers.as_ref()).is_some_and(|workers| workers.jobserver.is_none());
        let runs_ahead = self.may_run_ahead && self.steps_are_brief && has_own_slots;
        let orders_per_worker = if runs_ahead { 2 } else { 1 };
        let capacity = self.width.saturating_mul(orders_per_worker);
        capacity.saturating_sub(self.load())
    }

    pub fn submit(&mut self, id: ObjectId, step: Step) {
        let runner = self.runner.clone();
        self.queued.push_back(Order { id, step, runner });
        if self.load() > 1 {
            self.dispatch();
        }
    }

    /// A step that has finished, if one has.
    pub fn poll(&mut self) -> Option<(ObjectId, Ran)> {
        loop {
            let event = self.workers.as_ref()?.events.1.try_recv().ok()?;
            if let Some(finished) = self.handle(event) {
                return Some(finished);
            }
        }
    }

    /// Waits for a step to finish. None means that there is none to wait for.
    pub fn wait(&mut self) -> Option<(ObjectId, Ran)> {
        if self.running == 0 {
            return self.queued.pop_front().map(Order::carry_out);
        }
        loop {
            let event = self.workers.as_ref()?.events.1.recv().ok()?;
            if let Some(finished) = self.handle(event) {
                return Some(finished);
            }
        }
    }

    /// Gives up the steps that have not begun.
    pub fn cancel(&mut self) -> Vec<(ObjectId, Ran)> {
        let waiting = self
            .workers
            .iter()
            .flat_map(|workers| workers.orders.1.try_iter());
        let mut cancelled: Vec<_> = waiting.map(Order::cancel).collect();
        self.running -= cancelled.len();
        cancelled.extend(self.queued.drain(..).map(Order::cancel));
        cancelled
    }

    fn handle(&mut self, event: Event) -> Option<(ObjectId, Ran)> {
        let workers = self.workers.as_mut()?;
        let mut finished = None;
        match event {
            Event::Finished(id, ran, duration) => {
                self.running -= 1;
                self.steps_are_brief = duration < BRIEF;
                finished = Some((id, *ran));
            }
            Event::Token(Some(token)) => {
                workers.tokens_asked -= 1;
                workers.tokens.push(token);
            }
            Event::Token(None) => workers.jobserver = None,
        }
        self.dispatch();
        finished
    }

    fn dispatch(&mut self) {
        let tokens_needed = self.load().saturating_sub(self.free_slots());
        let free_slots = self.free_slots();
        let workers = self.workers.get_or_insert_with(Workers::new);
        workers.tokens.truncate(tokens_needed);
        while workers.jobserver.is_none() || self.running < free_slots + workers.tokens.len() {
            let lacks_worker = workers.count <= self.running && workers.count < self.width;
            if self.queued.is_empty() || (lacks_worker && workers.hire().is_err()) {
                break;
            }
            if let Some(order) = self.queued.pop_front() {
                self.running += 1;
                // The pool holds a receiver too, so this cannot fail.
                let _ = workers.orders.0.send(order);
            }
        }
        if let Some(jobserver) = &workers.jobserver {
            while workers.tokens.len() + workers.tokens_asked < tokens_needed {
                workers.tokens_asked += 1;
                jobserver.request_token();
            }
        }
    }

    /// How many steps may run without a token.
    fn free_slots(&self) -> usize {
        1 + self.runner.remote_slots()
    }
}

impl Order {
    fn carry_out(self) -> (ObjectId, Ran) {
        let Order { id, step, runner } = self;
        // A worker that died in silence would leave the evaluator waiting for ever.
        let outcome = panic::catch_unwind(AssertUnwindSafe(|| runner.run(&step)))
            .unwrap_or_else(|_| Err(io::Error::other("the runner failed")));
        (id, Ran { step, outcome })
    }

    fn cancel(self) -> (ObjectId, Ran) {
        let Order { id, step, .. } = self;
        let outcome = Err(io::ErrorKind::Interrupted.into());
        (id, Ran { step, outcome })
    }
}

impl Workers {
    fn new() -> Workers {
        let events = crossbeam_channel::unbounded();
        let sender = events.0.clone();
        let forward = move |token: io::Result<Acquired>| _ = sender.send(Event::Token(token.ok()));
        Workers {
            count: 0,
            orders: crossbeam_channel::unbounded(),
            events,
            jobserver: inherited_jobserver()
                .and_then(|client| client.into_helper_thread(forward).ok()),
            tokens: Vec::new(),
            tokens_asked: 0,
        }
    }

    /// Starts a thread, which ends when the pool is dropped.
    fn hire(&mut self) -> io::Result<()> {
        let (orders, events) = (self.orders.1.clone(), self.events.0.clone());
        thread::Builder::new().name("step".into()).spawn(move || {
            for order in orders {
                let start = Instant::now();
                let (id, ran) = match signals::received() {
                    None => order.carry_out(),
                    Some(_) => order.cancel(),
                };
                let _ = events.send(Event::Finished(id, Box::new(ran), start.elapsed()));
            }
        })?;
        self.count += 1;
        Ok(())
    }
}
