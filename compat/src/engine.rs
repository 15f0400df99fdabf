//! What the front ends are given of the engine, and how they put work on it.

use std::path::PathBuf;
use std::rc::Rc;
use std::sync::Arc;

use odin_engine::eval::{
    Delivery, Evaluator, Halt, Native, Object, Objects, Product, Ran, Silent, Task,
};
use odin_engine::graph::{Graph, TypeId};
use odin_engine::step::{Outcome, Runner, Watch};
use odin_engine::store::Digest;
use odin_engine::text::Diagnostic;

pub struct Engine {
    /// A graph with the standard packages for C and Fortran.
    pub graph: Arc<Graph>,
    pub runner: Arc<Runner>,
    /// The caller's directory: absolute and physical.
    pub directory: PathBuf,
    /// `$ODINCACHE`, where derived files are kept.
    pub cache: Option<PathBuf>,
    pub max_builds: Option<usize>,
}

impl Engine {
    /// An evaluator that keeps nothing: the results of its steps are in the runner's cache.
    pub(crate) fn evaluator(&self) -> Evaluator {
        self.configured(Evaluator::transient(
            self.graph.clone(),
            self.runner.clone(),
            self.directory.clone(),
        ))
    }

    /// An evaluator whose folder of derived files is the same from run to run.
    pub(crate) fn lasting_evaluator(&self) -> Evaluator {
        let Some(cache) = &self.cache else {
            return self.evaluator();
        };
        let (graph, runner) = (self.graph.clone(), self.runner.clone());
        self.configured(Evaluator::persistent(
            graph,
            runner,
            self.directory.clone(),
            cache,
        ))
    }

    fn configured(&self, mut evaluator: Evaluator) -> Evaluator {
        evaluator.options.max_builds = self.max_builds;
        evaluator
    }
}

struct Computation<F>(F);

impl<F: Fn(&mut Task) -> Result<(), Halt>> Native for Computation<F> {
    fn make(&self, task: &mut Task) -> Result<Product, Halt> {
        self.0(task).map(|()| Product::Void)
    }
}

/// The object that `compute` makes. It has no value: the front end keeps what it learns.
///
/// The evaluator starts `compute` afresh each time that what it waited for is done.
pub fn native(
    objects: &mut Objects,
    name: &str,
    compute: impl Fn(&mut Task) -> Result<(), Halt> + 'static,
) -> Object {
    objects.native(name.as_bytes(), TypeId::VOID, Rc::new(Computation(compute)))
}

/// Makes objects side by side.
pub fn evaluate(evaluator: &mut Evaluator, goals: Vec<Object>) -> Result<(), Diagnostic> {
    let _held = odin_engine::signals::hold();
    let goals = goals.into_iter().map(|goal| (goal, Delivery::default()));
    evaluator.deliver(goals.collect(), &mut Silent);
    match odin_engine::signals::received() {
        Some(_) => Err(Diagnostic::new("interrupted")),
        None => Ok(()),
    }
}

/// The outcome of a step, unless its program could not be started.
pub fn outcome(ran: &Ran) -> Result<&Outcome, Diagnostic> {
    ran.outcome
        .as_ref()
        .map_err(|error| Diagnostic::io("run", &ran.step.program, error))
}

/// How a step is known that reads only its inputs, and writes `outputs`.
pub fn declared(outputs: Vec<PathBuf>, extra: Digest) -> Watch {
    let outputs = outputs.into_iter().map(PathBuf::into_os_string).collect();
    Watch::Declared { outputs, extra }
}
