//! Has the engine make what a call asks for, so that the caller cannot tell it from the compiler.

use std::ffi::OsString;
use std::os::unix::process::ExitStatusExt;
use std::process::ExitStatus;
use std::sync::Arc;

use odin_descr::call::{Call, Goal, Plan};
use odin_engine::eval::{Built, Delivery, Evaluator, Object, Silent};
use odin_engine::graph::Graph;
use odin_engine::signals;
use odin_engine::step::{Console, Outcome};

/// Why a call that was planned in parts, or as one step of a package, was left whole after all.
const NO_ROUTE: &str = "no tool makes that from such a file";
const MISSING_INPUT: &str = "an input is missing";
const PARTS_DIFFER: &str = "one of several parts failed or quoted an option";

pub(super) struct Evaluation<'a> {
    call: &'a Call<'a>,
    graph: Arc<Graph>,
    evaluator: Evaluator,
    /// Parts need a temporary folder, which must go before a signal ends us. So this is dropped last.
    held: Option<signals::Held>,
}

impl<'a> Evaluation<'a> {
    pub fn new(call: &'a Call<'a>, mut evaluator: Evaluator) -> Self {
        let graph = Arc::clone(evaluator.objects().graph());
        Self {
            call,
            graph,
            evaluator,
            held: None,
        }
    }

    /// The call as a line for `odin`.
    pub fn expression(&mut self) -> String {
        let goals = match self.call.plan(&self.graph) {
            Plan::One(goal) => vec![goal],
            Plan::Parts(goals) => goals,
            Plan::Whole(_) | Plan::Uncached(_) => Vec::new(),
        };
        let expressions: Vec<_> = goals
            .iter()
            .map(|goal| goal.expression.to_string())
            .collect();
        if goals.is_empty() || goals.into_iter().any(|goal| self.resolve(goal).is_none()) {
            return self.call.whole(&self.graph).expression.to_string();
        }
        expressions.join("; ")
    }

    /// Gives the compiler's status, or the reason why no step can stand for the call.
    pub fn carry_out(&mut self, arguments: &[OsString]) -> Result<ExitStatus, String> {
        let attempt = match self.call.plan(&self.graph) {
            Plan::One(goal) => self.as_one_step(goal, arguments, None),
            Plan::Parts(goals) => self.in_parts(goals),
            Plan::Whole(reason) => Err(reason),
            Plan::Uncached(reason) => return Err(reason.into()),
        };
        let whole =
            |reason| self.as_one_step(self.call.whole(&self.graph), arguments, Some(reason));
        attempt
            .or_else(whole)
            .map_err(|_| "the compiler could not be started as a step".into())
    }

    /// Runs the caller's own words, with the caller's streams.
    fn as_one_step(
        &mut self,
        goal: Goal,
        arguments: &[OsString],
        unsplit: Option<&str>,
    ) -> Result<ExitStatus, &'static str> {
        let (object, mut delivery) = self.resolve(goal).ok_or(NO_ROUTE)?;
        delivery.spelling = Some(arguments.to_vec());
        delivery.unsplit = unsplit.map(str::to_owned);
        let built = self.deliver(vec![(object, delivery)], Console::Live);
        let outcome = outcomes(&built).last().ok_or(MISSING_INPUT)?;
        Ok(outcome.status)
    }

    /// Holds back the parts' messages until it is known that the whole call would print the same.
    fn in_parts(&mut self, goals: Vec<Goal>) -> Result<ExitStatus, &'static str> {
        let goals: Option<Vec<_>> = goals.into_iter().map(|goal| self.resolve(goal)).collect();
        let goals = goals.ok_or(NO_ROUTE)?;
        self.held = Some(signals::hold());
        let built = if self.call.is_ordered() {
            self.in_turn(goals)?
        } else {
            self.deliver(goals, Console::Deferred)
        };
        if let Some(signal) = signals::received() {
            return Ok(ExitStatus::from_raw(signal));
        }
        let are_sound = built.iter().all(|goal| goal.status.is_sound());
        if !are_sound || outcomes(&built).any(|outcome| outcome.tied_to_spelling) {
            return Err(PARTS_DIFFER);
        }
        for outcome in outcomes(&built) {
            outcome.transcript.replay().map_err(|_| PARTS_DIFFER)?;
        }
        Ok(ExitStatus::default())
    }

    /// Compiles one source after another, and stops at the first that fails.
    fn in_turn(&mut self, goals: Vec<(Object, Delivery)>) -> Result<Vec<Built>, &'static str> {
        self.evaluator.options.console = Console::Deferred;
        for expression in self.call.objects_to_link(&self.graph) {
            let part = Goal {
                expression,
                destination: None,
            };
            let (object, _) = self.resolve(part).ok_or(NO_ROUTE)?;
            let built = self.evaluator.request(object, &mut Silent);
            if !built.status.is_sound() {
                return Ok(vec![built]);
            }
        }
        let mut built = Vec::new();
        for goal in goals {
            built.extend(self.deliver(vec![goal], Console::Deferred));
            if built.last().is_some_and(|last| !last.status.is_sound()) {
                break;
            }
        }
        Ok(built)
    }

    fn resolve(
        &mut self,
        Goal {
            expression,
            destination,
        }: Goal,
    ) -> Option<(Object, Delivery)> {
        let directory = self.evaluator.options.directory.clone();
        let object = self
            .evaluator
            .objects()
            .resolve(expression, &directory, None)
            .ok()?;
        let destination = destination.map(|path| directory.join(path).components().collect());
        Some((
            object,
            Delivery {
                destination,
                ..Delivery::default()
            },
        ))
    }

    fn deliver(&mut self, goals: Vec<(Object, Delivery)>, console: Console) -> Vec<Built> {
        self.evaluator.options.console = console;
        self.evaluator.deliver(goals, &mut Silent)
    }
}

/// What became of each step that could be started, in the order in which the compiler would run them.
fn outcomes(built: &[Built]) -> impl Iterator<Item = &Outcome> {
    let steps = built.iter().flat_map(|goal| &goal.steps);
    steps.filter_map(|ran| ran.outcome.as_ref().ok())
}
