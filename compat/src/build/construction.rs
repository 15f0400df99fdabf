//! Doing a plan's work, or telling of it. Each job is a native object of the engine's evaluator.

use std::cell::RefCell;
use std::collections::HashSet;
use std::fs;
use std::rc::Rc;
use std::sync::Arc;

use odin_engine::eval::{Halt, Object, Objects, Task};
use odin_engine::step::{Outcome, Runner};
use odin_engine::text::Diagnostic;

use super::lowering::Lowering;
use super::plan::Plan;
use super::task_graph::ProcessId;
use super::transcript::Transcript;
use crate::compilers::Compilers;
use crate::engine::{self, Engine};
use crate::lisp::Result;
use crate::paths;

pub struct Construction {
    plan: Plan,
    compilers: Compilers,
    runner: Arc<Runner>,
    transcript: Rc<Transcript>,
    /// The jobs that were found stale, and those of them that have begun.
    stale: RefCell<HashSet<ProcessId>>,
    announced: RefCell<HashSet<ProcessId>>,
    first_fault: RefCell<Option<Diagnostic>>,
}

impl Construction {
    pub fn new(engine: &Engine, plan: Plan, transcript: &Rc<Transcript>) -> Construction {
        Construction {
            plan,
            compilers: Compilers::new(engine),
            runner: Arc::clone(&engine.runner),
            transcript: Rc::clone(transcript),
            stale: RefCell::default(),
            announced: RefCell::default(),
            first_fault: RefCell::default(),
        }
    }

    fn lowering(&self) -> Lowering<'_> {
        Lowering {
            plan: &self.plan,
            compilers: &self.compilers,
        }
    }

    /// Prints the descriptions of the stale jobs and of all after them. True if there are any.
    pub fn describe(&self) -> bool {
        let (mut stale, mut loads) = (
            HashSet::new(),
            HashSet::<_>::from_iter(self.plan.final_loaders()),
        );
        for &process in &self.plan.order {
            let job = &self.plan[process];
            let is_current = || {
                job.only_loads()
                    || self
                        .lowering()
                        .step(job)
                        .is_ok_and(|step| self.runner.is_current(&step))
            };
            if job
                .suppliers
                .iter()
                .any(|supplier| stale.contains(supplier))
                || !is_current()
            {
                stale.insert(process);
                loads.extend(job.loaders.iter().filter(|_| !job.only_loads()));
            }
        }
        let mut work = self.plan.order.clone();
        work.retain(|&it| {
            if self.plan[it].only_loads() {
                loads.contains(&it)
            } else {
                stale.contains(&it)
            }
        });
        work.iter()
            .for_each(|&process| self.transcript.write(&self.plan[process].description));
        !work.is_empty()
    }

    pub fn run(self, engine: &Engine) -> Result<()> {
        let (this, mut evaluator) = (Rc::new(self), engine.evaluator());
        evaluator.options.keep_going = false;
        let goals = this
            .plan
            .order
            .iter()
            .map(|&process| this.native(evaluator.objects(), process))
            .collect();
        engine::evaluate(&mut evaluator, goals)?;
        this.first_fault
            .take()
            .map_or_else(|| this.load_lisp(), Err)
    }

    fn native(self: &Rc<Self>, objects: &mut Objects, process: ProcessId) -> Object {
        let this = Rc::clone(self);
        engine::native(objects, &format!("{process:?}"), move |task| {
            this.attempt(task, process)
        })
    }

    fn attempt(
        self: &Rc<Self>,
        task: &mut Task,
        process: ProcessId,
    ) -> std::result::Result<(), Halt> {
        let job = &self.plan[process];
        let statuses = task.each(&job.suppliers, |task, &supplier| {
            let supplier = self.native(task.objects(), supplier);
            task.settle(supplier)
        })?;
        if !statuses.iter().all(|status| status.is_sound()) {
            return Err(Halt::Aborted);
        }
        if job.only_loads() {
            return Ok(());
        }
        let step = self
            .lowering()
            .step(job)
            .map_err(|fault| self.fail(fault))?;
        if !self.stale.borrow().contains(&process) && self.runner.is_current(&step) {
            return Ok(());
        }
        self.stale.borrow_mut().insert(process);
        if !self.announced.borrow().contains(&process) {
            task.find_room()?;
            job.loaders.iter().for_each(|&loader| self.announce(loader));
            self.announce(process);
            self.remove_outputs(process);
        }
        let ran = task.run(step)?;
        engine::outcome(&ran)
            .and_then(|outcome| self.judge(process, outcome))
            .map_err(|fault| {
                self.remove_outputs(process);
                self.fail(fault)
            })
    }

    fn announce(&self, process: ProcessId) {
        if self.announced.borrow_mut().insert(process) {
            self.transcript.write(&self.plan[process].announcement);
        }
    }

    /// So that no tool adds to an old product, and no failure leaves half of a new one.
    fn remove_outputs(&self, process: ProcessId) {
        let job = &self.plan[process];
        for output in job.outputs.iter().filter(|_| !job.actions.is_empty()) {
            let _ = fs::remove_file(output);
        }
    }

    fn judge(&self, process: ProcessId, outcome: &Outcome) -> Result<()> {
        let _ = outcome.transcript.replay();
        if outcome.status.success() {
            return Ok(());
        }
        let job = &self.plan[process];
        let file = job.outputs.first().or(job.inputs.first());
        let file = file
            .map(|file| paths::shorten(file, &self.plan.folder))
            .unwrap_or_default();
        let (process_type, file, status) = (&job.process_type, file.display(), outcome.status);
        Err(Diagnostic::new(format!(
            "the {process_type} process for {file} failed with {status}"
        )))
    }

    fn fail(&self, fault: Diagnostic) -> Halt {
        self.first_fault
            .borrow_mut()
            .get_or_insert_with(|| fault.clone());
        fault.into()
    }

    /// Ends a request that asks for Lisp images, with one Lisp that loads them all.
    fn load_lisp(&self) -> Result<()> {
        let loaders = self.plan.final_loaders();
        if loaders.is_empty() {
            return Ok(());
        }
        let step = self.lowering().loading_step(&loaders)?;
        loaders
            .iter()
            .for_each(|&loader| self.transcript.write(&self.plan[loader].announcement));
        let outcome = self
            .runner
            .run(&step)
            .map_err(|error| Diagnostic::io("run", &step.program, &error))?;
        if outcome.status.success() {
            return Ok(());
        }
        Err(Diagnostic::new(format!(
            "loading into SBCL failed with {}",
            outcome.status
        )))
    }
}
