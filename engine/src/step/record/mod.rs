//! Turns what the observer reports of a run into a trace.
//!
//! ```text
//! observer -> recorder -> log
//! log + packages' rules -> policy
//! log + policy -> judge -> a trace, or a refusal
//! ```
//!
//! The `recorder` works while the tool waits, and the `judge` only reads. What is left to this file
//! is to store the outputs, and to `confirm` that no input changed meanwhile.

mod confirm;
mod evidence;
mod judge;
mod leftovers;
mod log;
mod misses;
mod policy;
mod recorder;

use std::io;
use std::os::unix::process::ExitStatusExt;
use std::path::Path;
use std::process::ExitStatus;
use std::time::SystemTime;

use self::evidence::Disk;
pub(super) use self::judge::Scan;
use self::judge::{Case, Ending, Surroundings, Verdict};
use self::log::{Log, Process};
use self::policy::Policy;
pub(super) use self::recorder::Recorder;
use super::loader::{self, Format};
use super::metadata::Metadata;
use super::places::Anchors;
use super::rules::{Known, Rule, RuleSet, any_matches};
use super::trace::{Action, Facts, Trace};
use super::{Observed, Output, Refusal, Stdin, Step, Transcript};
use crate::observe::Options;
use crate::signals;
use crate::store::{Cache, Digests, open_regular};

/// How each note starts that tells `--why` of the policy. These are not counted in statistics.
pub(crate) const POLICY_REMARK: &str = "policy: ";

/// An observed step, and what packages say of its programs.
#[derive(Clone, Copy)]
pub(super) struct Subject<'a> {
    pub cache: &'a Cache,
    pub step: &'a Step,
    pub observed: &'a Observed,
    pub anchors: &'a Anchors,
    /// The toolchain that the step names.
    pub own: Option<&'a Known>,
    pub others: &'a [Known],
    /// The observer is to let `readlink` and `getcwd` pass, which are most of a compiler's calls.
    pub links_unwatched: bool,
    pub started: SystemTime,
}

/// What could be made of a run.
pub(super) struct Recording {
    pub trace: Result<Trace, Refusal>,
    /// What the run touched, even if its result cannot be kept.
    pub facts: Facts,
    pub outputs: Vec<Output>,
    /// The trace belongs under the key that has only the toolchain's variables.
    pub reads_listed_variables: bool,
    /// The rules that were applied, and the first program that had none.
    pub remarks: Vec<String>,
    /// Its programs, and the options that files gave them, allow early cutoff.
    pub allows_cutoff: bool,
    /// The trace, if the run allows cutoff and only the clock keeps it from being stored.
    pub dated: Option<Trace>,
}

/// The rules that a toolchain grants to a step's own program.
pub(super) fn rules_of_program(cache: &Cache, step: &Step, known: &Known) -> RuleSet {
    let Ok(program) = step.directory.join(&step.program).canonicalize() else {
        return RuleSet::default();
    };
    let process = Process {
        parent: None,
        called: step.program.clone(),
        is_native: matches!(loader::format_of(&program), Ok(Format::Native { .. })),
        program,
    };
    let standing = policy::identify(&process, known, &Disk::new(cache, Digests::new(cache)));
    standing.map(|standing| standing.rules).unwrap_or_default()
}

impl<'a> Subject<'a> {
    pub fn recorder(&self, digests: Digests<'a>) -> Recorder<'a> {
        let mut recorder = Recorder::new(&self.step.directory, digests);
        for tree in &self.anchors.trees[1..] {
            recorder.survey(&tree.path, true);
        }
        for file in &self.anchors.files {
            recorder.survey(file, false);
        }
        if let Stdin::File(path) = &self.step.stdin {
            recorder.given_input(path);
        }
        recorder
    }

    pub fn observer_options(&self) -> Options {
        let has_no_threads =
            |known: &Known| any_matches(&known.rules.single_threaded_arguments, self.step.words());
        Options {
            waive_readlink: self.links_unwatched,
            single_threaded: self.links_unwatched && self.own.is_some_and(has_no_threads),
            ..Options::default()
        }
    }

    /// Judges the log of a run that only scanned the inputs.
    pub fn scan(&self, recorder: &Recorder<'_>) -> Result<Scan, String> {
        let disk = Disk::new(self.cache, Digests::new(self.cache));
        let log = recorder.log();
        self.with_case(log, &disk, &Transcript::default(), |case| {
            judge::scan(log, case)
        })
    }

    pub fn conclude(
        &self,
        recorder: Recorder<'a>,
        status: ExitStatus,
        transcript: &Transcript,
        ran_elsewhere: bool,
    ) -> Recording {
        let (log, digests) = recorder.finish(status.success());
        let disk = Disk::new(self.cache, digests);
        let ending = Ending {
            status,
            transcript,
            started: self.started,
            ended: SystemTime::now(),
            ran_elsewhere,
        };
        self.with_case(&log, &disk, transcript, |case| {
            let mut verdict = judge::judge(&log, ending, case);
            if status.signal().is_some() && signals::received().is_some() {
                leftovers::remove(&verdict.view, case.policy);
            }
            let mut outputs = Vec::new();
            let trace = std::mem::replace(&mut verdict.trace, Err(Refusal::Signal));
            let dated = verdict.dated.take();
            let mut store = |mut trace: Trace| {
                outputs = self.store_outputs(&mut trace, &verdict)?;
                confirm::inputs(&verdict.view, &mut disk.digests.borrow_mut())?;
                confirm::lacks(&trace.facts, self.anchors)?;
                Ok(trace)
            };
            let trace = trace.and_then(&mut store);
            let dated = dated.and_then(|trace| store(trace).ok());
            if trace.is_err() {
                outputs = self.outputs_on_disk(&verdict);
            }
            Recording {
                trace,
                outputs,
                reads_listed_variables: verdict.reads_listed_variables,
                remarks: remarks(case.policy),
                facts: verdict.facts,
                allows_cutoff: verdict.allows_cutoff,
                dated,
            }
        })
    }

    fn with_case<T>(
        &self,
        log: &Log,
        disk: &Disk<'_>,
        transcript: &Transcript,
        work: impl FnOnce(&Case<'_>) -> T,
    ) -> T {
        let first = log.processes.first();
        work(&Case {
            step: self.step,
            observed: self.observed,
            anchors: self.anchors,
            program: first.map_or(Path::new(""), |process| &process.program),
            surroundings: &Surroundings::of(self.step, transcript),
            policy: &Policy::new(log, self.own, self.others, disk),
            evidence: disk,
            links_unwatched: self.links_unwatched,
        })
    }

    fn store_outputs(
        &self,
        trace: &mut Trace,
        verdict: &Verdict<'_>,
    ) -> Result<Vec<Output>, Refusal> {
        let unusable = |error: io::Error| Refusal::CacheUnusable(error.to_string());
        let mut outputs = Vec::new();
        for (effect, &node) in trace.effects.iter_mut().zip(&verdict.left) {
            let Action::Write(written) = &mut effect.action else {
                continue;
            };
            let entry = verdict.view.entry(node);
            let (file, _) = open_regular(&entry.path).map_err(unusable)?;
            written.contents = self.cache.put(file).map_err(unusable)?;
            let now = rustix::fs::lstat(&entry.path).ok();
            if now.map(|now| Metadata::of(&now)).as_ref() != entry.last.file() {
                return Err(Refusal::InputChanged(entry.name()));
            }
            let path = effect.location.resolve(self.anchors);
            outputs.push(Output {
                path: path.unwrap_or_else(|| entry.path.clone()),
                digest: written.contents.digest(),
            });
        }
        Ok(outputs)
    }

    /// The outputs of a run that is not being kept.
    fn outputs_on_disk(&self, Verdict { view, left, .. }: &Verdict<'_>) -> Vec<Output> {
        let files = left
            .iter()
            .filter(|&&node| view.entry(node).last.file().is_some());
        let paths = files.filter_map(|&node| view.location(node).resolve(self.anchors));
        let output = |path| {
            let digest = self.cache.digest_file(Path::new(&path)).ok()?;
            Some(Output { path, digest })
        };
        paths.filter_map(output).collect()
    }
}

fn remarks(policy: &Policy<'_>) -> Vec<String> {
    let mut standings = policy.standings().iter();
    let unknown = standings.find_map(|standing| standing.unknown.as_ref());
    let unknown = unknown.filter(|_| !policy.covers(Rule::ListedVariables));
    let strict = unknown.map(|program| {
        let program = program.display();
        format!("{POLICY_REMARK}strict for {program}, which no package knows")
    });
    let rules: Vec<_> = policy.applied().names().collect();
    let relaxed = (!rules.is_empty())
        .then(|| format!("{POLICY_REMARK}relaxed by the rules {}", rules.join(", ")));
    strict.into_iter().chain(relaxed).collect()
}
