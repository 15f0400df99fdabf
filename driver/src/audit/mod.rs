//! Finds what a build's makefiles fail to say: `odin --audit` and `odin --deps`.
//!
//! ```text
//! log --survey--> plans --assembly--> build --analysis--> faults --> findings: JSON, text
//!                                                                \-> deps: a makefile
//! ```
//!
//! The log says what each process read and wrote, and a plan what one run of make or Ninja believes.
//! The analysis asks three things of the plans: who makes a file ([`makers`]), what is sure to run
//! first ([`order`]), and what causes a rebuild ([`triggers`]).

mod acceptance;
mod analysis;
mod assembly;
mod attribution;
mod build;
mod conventions;
mod depfile;
mod deps;
mod fault;
mod files;
mod finding;
mod json;
mod make;
mod makers;
mod ninja;
mod order;
mod pattern;
mod plan;
mod project;
mod spelling;
mod survey;
mod triggers;

use std::path::{Path, PathBuf};

pub(crate) use acceptance::Acceptance;
use analysis::Analysis;
use conventions::Conventions;
pub(crate) use deps::Deps;
pub(crate) use fault::Kind;
use finding::Narrator;
pub(crate) use finding::{Finding, Form};
use makers::Makers;
use odin_engine::whole::Process;
use order::Order;
use project::Project;
use spelling::Spelling;
use triggers::Triggers;

pub(crate) struct Request<'a> {
    /// The folder where the build started, free of links.
    pub start: &'a Path,
    /// Odin's own files and folders, which the compiler links write to.
    pub own_files: &'a [PathBuf],
    pub accepted: &'a [Acceptance],
}

pub(crate) struct Outcome {
    /// Sorted, and without the accepted ones.
    pub findings: Vec<Finding>,
    pub accepted: Vec<Finding>,
    /// How many rules ran.
    pub rules: usize,
    /// There were runs of make or Ninja, and all were audited.
    pub is_complete: bool,
    pub warnings: Vec<String>,
}

/// Audits the build that has just ended, and tells `deps` what it lacks.
pub(crate) fn audit(processes: &[Process], request: &Request, deps: Option<&mut Deps>) -> Outcome {
    let conventions = &Conventions::shipped();
    let survey = survey::survey(processes);
    let mut build = assembly::assemble(processes, survey.plans, &survey.restarts, conventions);
    let by_products = deps.as_ref().map(|deps| deps.by_products(&mut build));
    let build = &build;

    let order = &Order::new(build);
    let makers = &Makers::new(build, order, &by_products.unwrap_or_default());
    let project = &Project::new(build, request.start, request.own_files);
    let analysis = Analysis {
        build,
        order,
        makers,
        triggers: &Triggers::new(build, makers, conventions),
        project,
        conventions,
    };
    let faults = analysis.faults();

    let spelling = &Spelling::new(build);
    if let Some(deps) = deps {
        deps.update(build, spelling, makers, project, &faults);
    }
    let start = request.start;
    let narrator = Narrator {
        build,
        spelling,
        start,
    };
    let mut findings = Vec::from_iter(faults.iter().map(|fault| narrator.finding(fault)));
    findings.sort_by(|one, other| one.subject().cmp(&other.subject()));
    findings.dedup_by(|one, other| one.subject() == other.subject());
    let is_accepted = |finding: &Finding| {
        request
            .accepted
            .iter()
            .any(|accepted| accepted.covers(finding))
    };
    let (accepted, findings) = findings.into_iter().partition(is_accepted);
    Outcome {
        findings,
        accepted,
        rules: build.jobs.len(),
        is_complete: survey.is_complete,
        warnings: survey.warnings,
    }
}

impl Outcome {
    pub fn json(&self) -> serde_json::Result<String> {
        json::document(&self.findings, &self.accepted, &self.warnings)
    }
}
