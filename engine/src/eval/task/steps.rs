//! How a task runs steps, and how what an observed step read becomes a dependency.

use std::fs;
use std::path::PathBuf;
use std::rc::Rc;

use foldhash::HashSet;

use super::lists::Walk;
use super::{Attempt, Halt, Task};
use crate::eval::database::Table;
use crate::eval::node::Checked;
use crate::eval::object::ObjectId;
use crate::eval::target::{self, Definitions};
use crate::eval::{Evaluator, Ran, disk};
use crate::step::{Outcome, Refusal, Source, Step};

/// How often a step runs again because something that it read was edited under it.
const RERUNS: usize = 2;

/// What a task keeps from one attempt to the next.
#[derive(Default)]
pub struct Work {
    /// Its steps that have finished, in order.
    pub(crate) runs: Vec<Rc<Ran>>,
    /// The scheduler's clock when the last of them started.
    pub(crate) started: usize,
    pub(crate) partial: Option<Rc<Definitions>>,
    pub(super) walk: Option<Walk>,
    /// The files that its observed steps read or sought, step by step.
    consulted: Vec<Rc<[ObjectId]>>,
    reruns: usize,
    scratch: Option<PathBuf>,
}

impl Work {
    /// Forgets what may rest on values that have since changed.
    pub(crate) fn start_over(&mut self) {
        let partial = self.partial.take();
        *self = Work::default();
        self.partial = partial;
    }
}

impl Drop for Work {
    fn drop(&mut self) {
        if let Some(scratch) = &self.scratch {
            // What is left is removed when its name is wanted again.
            let _ = fs::remove_dir(scratch).or_else(|_| disk::remove(scratch));
        }
    }
}

impl Task<'_> {
    /// Runs `step` on the pool. When the task is started again, its n-th call gives the n-th result.
    ///
    /// A target or derived file that an observed step read or sought is brought up to date, and
    /// if that changes it, the step runs again.
    pub fn run(&mut self, mut step: Step) -> Result<Rc<Ran>, Halt> {
        if let Some(ran) = self.ran()? {
            return Ok(ran);
        }
        self.find_room()?;
        step.redo |= self.is_marked_for_redo();
        self.next = Some(Attempt::Runs(Box::new(step)));
        Err(Halt::Waiting)
    }

    /// An empty directory of the task's own, which lasts until it ends.
    pub fn scratch(&mut self) -> Result<PathBuf, Halt> {
        if let Some(scratch) = self
            .evaluator
            .work
            .get(&self.id)
            .and_then(|work| work.scratch.clone())
        {
            return Ok(scratch);
        }
        self.find_room()?;
        self.make_scratch()
    }

    pub(crate) fn make_scratch(&mut self) -> Result<PathBuf, Halt> {
        let scratch = self
            .evaluator
            .home
            .scratch(self.evaluator.objects.identity(self.id));
        let scratch = scratch
            .map_err(|error| Halt::io("make a directory beside", self.files_directory(), &error))?;
        Ok(self.work().scratch.insert(scratch).clone())
    }

    /// The result of the next step, if an earlier attempt has run it.
    pub(crate) fn ran(&mut self) -> Result<Option<Rc<Ran>>, Halt> {
        let index = self.steps_asked;
        let work = self.evaluator.work.get(&self.id);
        let Some(ran) = work.and_then(|work| work.runs.get(index)).cloned() else {
            return Ok(None);
        };
        if let Ok(outcome) = &ran.outcome
            && self.is_opaque
            && self.evaluator.is_persistent()
            && self.is_overtaken(index, &ran.step, outcome)?
        {
            let work = self.work();
            work.runs.truncate(index);
            work.consulted.truncate(index);
            return Ok(None);
        }
        let is_hit = matches!(&ran.outcome, Ok(outcome) if outcome.source == Source::Hit);
        self.is_news = !is_hit || (index > 0 && self.is_news);
        self.steps_asked += 1;
        Ok(Some(ran))
    }

    /// Whether the step has to run again, because a file that it consulted has changed.
    fn is_overtaken(&mut self, index: usize, step: &Step, outcome: &Outcome) -> Result<bool, Halt> {
        let consulted = self.consulted(index, step, outcome);
        self.inputs.extend(consulted.iter());
        let mut targets = target::among(self, &consulted)?;
        targets.extend(
            consulted
                .iter()
                .filter(|&&id| !self.evaluator.is_source(id)),
        );
        self.each(&targets, |task, &target| task.need(target))?;
        let work = self.work();
        let (started, is_last) = (work.started, work.runs.len() == index + 1);
        let was_edited = matches!(
            outcome.source,
            Source::Uncacheable(Refusal::InputChanged(_))
        );
        if is_last && was_edited && work.reruns < RERUNS {
            work.reruns += 1;
            return Ok(true);
        }
        let was_written = |target| {
            self.evaluator
                .written
                .get(target)
                .is_some_and(|&time| time >= started)
        };
        Ok(is_last && targets.iter().any(was_written))
    }

    fn consulted(&mut self, index: usize, step: &Step, outcome: &Outcome) -> Rc<[ObjectId]> {
        if let Some(known) = self.work().consulted.get(index) {
            return known.clone();
        }
        let mut paths = outcome.read();
        paths.extend(outcome.sought());
        let given: HashSet<_> = step.inputs.iter().collect();
        let Evaluator { home, objects, .. } = &mut *self.evaluator;
        // It may have come to a derived file by a link, as in a `:vir_dir`.
        let object = |path: &PathBuf| match home.owns(path) {
            true if given.contains(path) => None,
            true => objects.holder_of(path),
            false => Some(objects.source(path).id),
        };
        let consulted: Rc<[_]> = paths.iter().filter_map(object).collect();
        for &source in consulted.iter() {
            self.evaluator.verify(source, Checked::Everything);
        }
        self.work().consulted.push(consulted.clone());
        consulted
    }

    /// Has the value rest on `premises`, which lead to the `covered` inputs, and on nothing unseen.
    pub(in crate::eval) fn settle_on(
        &mut self,
        premises: &[ObjectId],
        covered: &HashSet<ObjectId>,
    ) {
        self.inputs.retain(|input| !covered.contains(input));
        self.inputs.extend(premises);
        self.is_opaque = false;
    }

    /// Halts unless a step could start now. So waiting tasks hold neither steps nor directories.
    pub fn find_room(&mut self) -> Result<(), Halt> {
        self.ready()?;
        if self.is_dry() {
            return Err(Halt::Passing("it has not been made".into()));
        }
        if self.evaluator.pool.room() == 0 || self.evaluator.agenda.is_stopped {
            self.next = Some(Attempt::Parks);
            return Err(Halt::Waiting);
        }
        Ok(())
    }

    /// A path that changes with each `odin -r`. A step that has it among its places then runs
    /// anew here, yet keeps the key that other machines know it by.
    pub fn generation(&self) -> Option<PathBuf> {
        self.evaluator.home.generation()
    }

    pub(crate) fn is_marked_for_redo(&self) -> bool {
        self.evaluator
            .redo
            .contains(&self.evaluator.objects.identity(self.id))
    }

    /// Does what is due when a task ends that may have run steps.
    pub(super) fn end_steps(&mut self, is_passing: bool) {
        if self.steps_asked == 0 || is_passing || !self.evaluator.is_persistent() {
            return;
        }
        let identity = self.evaluator.objects.identity(self.id);
        if self.evaluator.redo.remove(&identity) {
            self.evaluator.database.delete(Table::Redo, identity);
        }
    }

    pub(crate) fn work(&mut self) -> &mut Work {
        self.evaluator.work.entry(self.id).or_default()
    }
}
