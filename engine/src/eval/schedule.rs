//! Decides which task to start next, and wakes those that waited for it.

use std::collections::VecDeque;
use std::rc::Rc;

use foldhash::HashSet;

use super::node::{Checked, Node, State, Value};
use super::object::{Key, ObjectId};
use super::status::Remark;
use super::task::{Attempt, Ending};
use super::{Evaluator, Job, Message, Progress, Ran, Reporter, Status, Task};
use crate::signals;
use crate::step::Step;

/// How often a request starts over because sources changed while it ran.
const ROUNDS: usize = 4;

/// The scheduler's lists, and what it has learnt during a request.
#[derive(Default)]
pub(super) struct Agenda {
    /// Tasks to start. It is a stack, so that a deep graph is finished branch by branch.
    ready: Vec<ObjectId>,
    /// Tasks that have a step to run, in the order in which they found the pool full.
    parked: VecDeque<ObjectId>,
    /// Steps started by all requests so far. It serves as a clock.
    pub started: usize,
    finished_now: usize,
    /// The tasks that have ended in this round.
    pub finished: Vec<ObjectId>,
    /// No further task is started: a tool has failed, or a signal has come.
    pub is_stopped: bool,
    /// Values that must not outlast the round, because their inputs changed under them.
    pub suspects: Vec<ObjectId>,
    /// Failures that must not outlast the request, and tasks that it gave up.
    passing: Vec<ObjectId>,
    /// The objects whose messages the reporter has had.
    pub reported: HashSet<ObjectId>,
    /// While browsing, when no tool runs: each node that was started, as it was before.
    pub dry: Option<Vec<(ObjectId, Node)>>,
    pub has_grown_cache: bool,
}

impl Agenda {
    pub fn restart(&mut self) {
        self.finished_now = 0;
        self.is_stopped = false;
        self.reported.clear();
    }

    /// The nodes that the request has left untrustworthy.
    pub fn take_untrusted(&mut self) -> Vec<ObjectId> {
        self.passing
            .drain(..)
            .chain(self.suspects.drain(..))
            .collect()
    }
}

impl Evaluator {
    /// Evaluates `roots`, and does so again if a file was edited meanwhile.
    pub(super) fn bring_up_to_date(&mut self, roots: &[ObjectId], reporter: &mut dyn Reporter) {
        for round in 1..=ROUNDS {
            let started = self.agenda.started;
            self.evaluate(roots, reporter);
            let steps = self.agenda.started - started;
            let took_time = steps > 0 || !self.agenda.suspects.is_empty();
            let may_repeat = round < ROUNDS && self.is_persistent() && !self.agenda.is_stopped;
            if !(took_time && may_repeat && self.drop_outdated(steps)) {
                return;
            }
        }
    }

    /// Works until `roots` are done, or until the request is stopped.
    pub(super) fn evaluate(&mut self, roots: &[ObjectId], reporter: &mut dyn Reporter) {
        self.agenda.finished.clear();
        roots
            .iter()
            .for_each(|&root| self.verify(root, Checked::Everything));
        loop {
            roots.iter().rev().for_each(|&root| self.demand(root));
            self.run_until_quiet(reporter);
            if self.agenda.is_stopped {
                return self.abandon();
            }
            let has_work =
                self.iterate(reporter) || self.release() || self.break_cycle(roots, reporter);
            if !has_work && roots.iter().all(|&root| self.nodes[root].is_done()) {
                return;
            }
        }
    }

    fn run_until_quiet(&mut self, reporter: &mut dyn Reporter) {
        loop {
            self.agenda.is_stopped |= signals::received().is_some() && self.agenda.dry.is_none();
            if self.agenda.is_stopped {
                return self.drain(reporter);
            }
            if let Some((id, ran)) = self.pool.poll() {
                self.step_finished(id, ran, reporter);
            } else if let Some(id) = self.next_task() {
                self.attempt(id, reporter);
            } else if let Some((id, ran)) = self.pool.wait() {
                self.step_finished(id, ran, reporter);
            } else {
                return;
            }
        }
    }

    fn next_task(&mut self) -> Option<ObjectId> {
        let has_room = self.pool.room() > 0;
        let parked = self.agenda.parked.pop_front_if(|_| has_room);
        parked.or_else(|| self.agenda.ready.pop())
    }

    /// Lets the running steps end, and keeps what they have made.
    fn drain(&mut self, reporter: &mut dyn Reporter) {
        for (id, ran) in self.pool.cancel() {
            reporter.finished(&self.job(id), &ran, self.progress());
        }
        while let Some((id, ran)) = self.pool.wait() {
            self.step_finished(id, ran, reporter);
        }
    }

    fn abandon(&mut self) {
        self.agenda.ready.clear();
        self.agenda.parked.clear();
        self.agenda.passing.extend(self.nodes.abandon());
        self.work.clear();
        self.abandon_cycles();
    }

    pub(super) fn demand(&mut self, id: ObjectId) {
        let node = &self.nodes[id];
        if !node.is_done() && !node.is_under_way() {
            if let Some(dry) = &mut self.agenda.dry {
                dry.push((id, node.clone()));
            }
            self.nodes[id].state = State::Active;
            self.agenda.ready.push(id);
        }
    }

    /// Tells a waiting task that one of the things it waits for is there.
    pub(super) fn wake(&mut self, id: ObjectId) {
        let state = &mut self.nodes[id].state;
        match *state {
            State::Waiting(1) => {
                *state = State::Active;
                self.agenda.ready.push(id);
            }
            State::Waiting(count) => *state = State::Waiting(count - 1),
            _ => {}
        }
    }

    fn attempt(&mut self, id: ObjectId, reporter: &mut dyn Reporter) {
        match Task::attempt(self, id, reporter) {
            Attempt::Waits(inputs) => {
                self.nodes[id].state = State::Waiting(inputs.len() as u32);
                for &input in inputs.iter().rev() {
                    self.nodes[input].waiters.push(id);
                    self.demand(input);
                }
            }
            Attempt::Parks => self.agenda.parked.push_back(id),
            Attempt::Runs(step) => self.start_step(id, *step, reporter),
            Attempt::Ends(ending) => self.finish(id, ending, reporter),
        }
    }

    fn start_step(&mut self, id: ObjectId, step: Step, reporter: &mut dyn Reporter) {
        self.agenda.started += 1;
        self.work.entry(id).or_default().started = self.agenda.started;
        let mut progress = self.progress();
        progress.total += 1;
        reporter.started(&self.job(id), &step, progress);
        self.pool.submit(id, step);
    }

    fn step_finished(&mut self, id: ObjectId, ran: Ran, reporter: &mut dyn Reporter) {
        self.agenda.finished_now += 1;
        reporter.finished(&self.job(id), &ran, self.progress());
        self.work.entry(id).or_default().runs.push(Rc::new(ran));
        self.attempt(id, reporter);
    }

    pub(super) fn finish(&mut self, id: ObjectId, ending: Ending, reporter: &mut dyn Reporter) {
        let runs = self
            .work
            .remove(&id)
            .map(|work| work.runs.clone())
            .unwrap_or_default();
        if reporter.wants_names()
            && !matches!(
                self.objects.key(id),
                Key::Source(_) | Key::Word(_) | Key::Chore(..)
            )
        {
            reporter.made(
                &self.objects.name(id.into()),
                ending.status,
                !runs.is_empty(),
            );
        }
        if !runs.is_empty() {
            let has_errors = ending.is_news && ending.status == Status::Error;
            self.agenda.is_stopped |= has_errors && !self.options.keep_going;
            if !self.is_persistent() {
                self.history.insert(id, runs);
            }
        }
        if ending.is_passing {
            self.agenda.is_stopped = true;
            self.agenda.passing.push(id);
        }
        if ending.is_news {
            self.report_remarks(id, &ending.remarks, reporter);
        }
        let node = &mut self.nodes[id];
        (node.status, node.value) = (ending.status, ending.value);
        (node.fingerprint, node.remarks) = (ending.fingerprint, ending.remarks.into());
        if node.is_costly() {
            node.previous = None;
        }
        let waiters = std::mem::take(&mut node.waiters);
        self.nodes.settle(id);
        self.agenda.finished.push(id);
        for waiter in waiters {
            self.wake(waiter);
        }
    }

    /// Ends a task that cannot end by itself.
    pub(super) fn fail(
        &mut self,
        id: ObjectId,
        remark: Remark,
        is_passing: bool,
        reporter: &mut dyn Reporter,
    ) {
        let (status, value, remarks) = (remark.status, Value::Nothing, vec![remark]);
        self.finish(
            id,
            Ending {
                status,
                value,
                remarks,
                fingerprint: None,
                is_news: true,
                is_passing,
            },
            reporter,
        );
    }

    fn report_remarks(&mut self, id: ObjectId, remarks: &[Remark], reporter: &mut dyn Reporter) {
        // Whether an absent file is a fault depends on who asked for it.
        if !remarks.is_empty() && remarks.iter().all(|remark| remark.status != Status::NoFile) {
            self.agenda.reported.insert(id);
            remarks
                .iter()
                .for_each(|remark| reporter.message(&self.message(id, remark)));
        }
    }

    pub(super) fn message(&mut self, id: ObjectId, remark: &Remark) -> Message {
        Message {
            object: self.objects.name(id.into()),
            status: remark.status,
            text: self.with_places(id, &remark.text),
            was_reported: self.agenda.reported.contains(&id),
        }
    }

    fn job(&self, id: ObjectId) -> Job {
        Job {
            number: id.index(),
            label: self.objects.label(id.into()),
        }
    }

    fn progress(&self) -> Progress {
        let done = self.agenda.finished_now;
        Progress {
            done,
            total: done + self.pool.load() + self.agenda.parked.len(),
        }
    }
}
