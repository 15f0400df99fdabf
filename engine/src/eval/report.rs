//! What the evaluator tells a front end while it works. It prints nothing itself.

use std::path::Path;

use bstr::BString;

use super::{Message, Ran, Status};
use crate::step::Step;

/// Receives the events of a request, on the thread that made it.
pub trait Reporter {
    /// A step was handed to the runner, which may yet find it in the cache.
    fn started(&mut self, _job: &Job, _step: &Step, _progress: Progress) {}

    /// The outcome tells whether the tool really ran, and holds what it printed.
    fn finished(&mut self, _job: &Job, _ran: &Ran, _progress: Progress) {}

    /// Errors or warnings that are news: not those of results that were remembered.
    fn message(&mut self, _message: &Message) {}

    /// A target is about to get its new value.
    fn copying(&mut self, _target: &Path) {}

    /// Whether to call [`Reporter::made`], whose names take time to work out.
    fn wants_names(&self) -> bool {
        false
    }

    /// A derived object was computed, by a step or else by the engine itself.
    fn made(&mut self, _name: &str, _status: Status, _by_step: bool) {}
}

/// The reporter that drops everything.
pub struct Silent;

impl Reporter for Silent {}

/// A step in progress.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Job {
    /// Unique among the jobs in progress.
    pub number: usize,
    /// The label of the object being made.
    pub label: BString,
}

/// The steps of a request. The total grows as the evaluator finds more.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Progress {
    pub done: usize,
    pub total: usize,
}
