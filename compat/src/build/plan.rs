//! A task graph with all its forms evaluated, so that a fault in one is found before any work.

use std::collections::BTreeSet;
use std::ops::Index;
use std::path::{Path, PathBuf};

use indexmap::IndexSet;

use super::actions::{Action, Recorder, actions_of};
use super::task_graph::{ProcessId, TaskGraph};
use crate::lisp::{Interpreter, Result, Symbol};

pub struct Plan {
    /// The model's folder, in which tools run.
    pub folder: PathBuf,
    /// Each process after its suppliers.
    pub order: Vec<ProcessId>,
    jobs: Vec<Job>,
}

/// The work of one process.
pub struct Job {
    pub process_type: Symbol,
    pub description: Vec<u8>,
    /// What it prints before its first other action.
    pub announcement: Vec<u8>,
    pub actions: Vec<Action>,
    /// The files that it is made from. A grain that is no file counts as its own ingredients.
    pub inputs: IndexSet<PathBuf>,
    pub outputs: Vec<PathBuf>,
    pub suppliers: IndexSet<ProcessId>,
    /// The processes before it that load Lisp binaries.
    pub loaders: BTreeSet<ProcessId>,
    /// Whether no process uses what it makes.
    pub is_goal: bool,
}

impl Plan {
    pub fn new(graph: &TaskGraph, folder: &Path) -> Result<Plan> {
        let order = graph.in_order()?;
        let (_, jobs) = Interpreter::run(Recorder::new(folder), |lisp| {
            graph
                .processes()
                .map(|process| Job::new(lisp, graph, process))
                .collect()
        })?;
        let mut plan = Plan {
            folder: folder.to_owned(),
            order,
            jobs,
        };
        for process in plan.order.clone() {
            plan.inherit(graph, process);
        }
        Ok(plan)
    }

    /// Gives a job what it takes over from its suppliers.
    fn inherit(&mut self, graph: &TaskGraph, process: ProcessId) {
        let (mut inputs, mut loaders) = (IndexSet::new(), BTreeSet::new());
        for grain in graph.inputs(process) {
            inputs.extend(grain.is_file.then(|| grain.path.to_path_buf()));
            let Some(supplier) = grain.creator else {
                continue;
            };
            self.jobs[supplier.0].is_goal = false;
            if !grain.is_file {
                inputs.extend(self[supplier].inputs.iter().cloned());
            }
            loaders.extend(&self[supplier].loaders);
            loaders.extend(self[supplier].binaries().next().map(|_| supplier));
        }
        let job = &mut self.jobs[process.0];
        (job.inputs, job.loaders) = (inputs, loaders);
    }

    /// The processes that fill the Lisp with which the request ends: none, unless one is a goal.
    pub fn final_loaders(&self) -> Vec<ProcessId> {
        let loaders = (0..self.jobs.len())
            .map(ProcessId)
            .filter(|&process| self[process].only_loads());
        let loaders: Vec<_> = loaders.collect();
        if loaders.iter().any(|&process| self[process].is_goal) {
            loaders
        } else {
            Vec::new()
        }
    }
}

impl Job {
    fn new(lisp: &mut Interpreter<Recorder>, graph: &TaskGraph, process: ProcessId) -> Result<Job> {
        let process_type = &graph.process(process).process_type;
        let describe = &process_type.describe;
        let mut described = actions_of(lisp, std::slice::from_ref(describe), graph, process)?;
        let description = take_leading_text(&mut described);
        if !described.is_empty() {
            return Err(describe.site.error("a describe form may only print"));
        }
        let mut actions = actions_of(lisp, &process_type.construct, graph, process)?;
        let files = graph.outputs(process).filter(|grain| grain.is_file);
        Ok(Job {
            process_type: process_type.name.clone(),
            description,
            announcement: take_leading_text(&mut actions),
            actions,
            inputs: IndexSet::new(),
            outputs: files.map(|grain| grain.path.to_path_buf()).collect(),
            suppliers: graph.suppliers(process).collect(),
            loaders: BTreeSet::new(),
            is_goal: true,
        })
    }

    /// The Lisp binaries that it loads.
    pub fn binaries(&self) -> impl Iterator<Item = &Path> {
        self.actions.iter().filter_map(|action| match action {
            Action::LoadLisp(binary) => Some(&**binary),
            _ => None,
        })
    }

    /// Such a job is no step of its own: it is done in each Lisp that needs it.
    pub fn only_loads(&self) -> bool {
        !self.actions.is_empty() && self.binaries().count() == self.actions.len()
    }
}

fn take_leading_text(actions: &mut Vec<Action>) -> Vec<u8> {
    let mut text = Vec::new();
    let mut is_leading = true;
    actions.retain(|action| {
        match action {
            Action::Print(more) if is_leading => text.extend_from_slice(more),
            _ => is_leading = false,
        }
        !is_leading
    });
    text
}

impl Index<ProcessId> for Plan {
    type Output = Job;

    fn index(&self, process: ProcessId) -> &Job {
        &self.jobs[process.0]
    }
}
