//! The judge: a pure function from a log and a policy to a trace or a refusal.
//!
//! `accesses` goes through the events and sums them up in a `view`. From that, `facts` says what
//! was read and `effects` what was written. `names`, `times` and `variables` add the ties: what else
//! the result depends on. `clock` and `failure` may refuse it.

mod accesses;
mod changes;
mod clock;
mod compressed;
mod effects;
mod facts;
mod failure;
mod idle;
mod kernel;
mod names;
mod options;
mod scan;
mod searches;
#[cfg(test)]
mod tests;
mod times;
mod variables;
pub(super) mod view;

use std::io;
use std::path::{Path, PathBuf};
use std::process::ExitStatus;
use std::time::SystemTime;

use bstr::ByteSlice;

use self::accesses::Conduct;
use self::effects::Left;
use self::options::HiddenOptions;
pub(crate) use self::scan::{Scan, scan};
use self::times::Timed;
pub(crate) use self::variables::Surroundings;
use self::view::{Entry, EntryId, NodeId, View};
use super::evidence::Evidence;
use super::log::Log;
use super::policy::Policy;
use crate::step::places::{Anchor, Anchors};
use crate::step::rules::{Known, Rule, any_matches};
use crate::step::search::Seeker;
use crate::step::toolchain::matches_any;
use crate::step::trace::{Action, Effect, Facts, Tie, Trace, as_bytes};
use crate::step::{Observed, Refusal, Step, Transcript, key};

/// All that the judge is given besides the log.
pub(crate) struct Case<'a> {
    pub step: &'a Step,
    pub observed: &'a Observed,
    pub anchors: &'a Anchors,
    /// The physical path of the step's own program.
    pub program: &'a Path,
    pub surroundings: &'a Surroundings,
    pub policy: &'a Policy<'a>,
    pub evidence: &'a dyn Evidence,
    /// The observer let `readlink` and `getcwd` pass unseen.
    pub links_unwatched: bool,
}

/// How a run ended.
#[derive(Clone, Copy)]
pub(crate) struct Ending<'a> {
    pub status: ExitStatus,
    pub transcript: &'a Transcript,
    pub started: SystemTime,
    pub ended: SystemTime,
    /// Only a scan was watched. The outputs are a worker's, which may have read its clock.
    pub ran_elsewhere: bool,
}

pub(crate) struct Verdict<'a> {
    /// The files' contents are left empty, to be stored by the caller.
    pub trace: Result<Trace, Refusal>,
    /// What the run touched, even if its result cannot be kept.
    pub facts: Facts,
    /// The run can have read only the variables in its toolchain's key, and those that are tied.
    pub reads_listed_variables: bool,
    /// The programs, and the options that files gave them, allow early cutoff.
    pub allows_cutoff: bool,
    /// What the trace would be, if the run allows cutoff and only the clock refuses it.
    pub dated: Option<Trace>,
    pub view: View<'a>,
    /// The node that each effect is about.
    pub left: Vec<NodeId>,
}

/// What has been made of a log, for the modules that add ties.
struct Run<'a> {
    log: &'a Log,
    ending: Ending<'a>,
    view: &'a View<'a>,
    conduct: &'a Conduct,
    facts: &'a Facts,
    fact_entries: Vec<EntryId>,
    left: Vec<Left>,
    /// Each tree's path with its links resolved.
    physical_trees: Vec<PathBuf>,
    toolchains: Vec<&'a Known>,
    hidden: HiddenOptions,
    /// It may have compiled a source, and did not only join objects.
    compiles: bool,
    reads_listed_variables: bool,
}

/// The first reason that a run gave for not keeping it.
#[derive(Default)]
struct Refusals(Option<Refusal>);

impl Refusals {
    fn add(&mut self, refusal: Refusal) {
        self.0.get_or_insert(refusal);
    }
}

pub(crate) fn judge<'a>(log: &Log, ending: Ending<'_>, case: &Case<'a>) -> Verdict<'a> {
    let (mut view, conduct, mut refusals) = accesses::sum_up(log, case);
    let mut ties = conduct.searches.settle(&mut view, case);
    let left = effects::settle(&mut view, case, &mut ties, &mut refusals);
    let (facts, fact_entries) = facts::gather(&view, &conduct, case, &mut refusals);
    let physical_trees = (0..case.anchors.trees.len() as u16)
        .map(|number| view.physical(Anchor::Tree(number)))
        .collect();

    let toolchains = case.policy.toolchains();
    let hidden = HiddenOptions::gather(&view, &toolchains, case);
    let hidden = hidden.unwrap_or_else(|error| {
        refusals.add(unreadable(error));
        HiddenOptions::default()
    });
    let reads_listed_variables = variables::are_listed(&hidden.words, case);
    // It outranks other refusals, which watching in full may not meet.
    let refusal = unwatched_stranger(log, case).or(refusals.0);
    let allows_hidden = |known: &Known| {
        let mut words = hidden.words.iter();
        words.all(|word| known.rules.cutoff.allows_hidden(as_bytes(word)))
    };
    let allows_cutoff = reads_listed_variables
        && !ending.ran_elsewhere
        && case.policy.covers(Rule::EarlyCutoff)
        && case.policy.own.is_some_and(allows_hidden);
    let mut dated = None;
    let trace = refusal.map_or(Ok(()), Err).and_then(|()| {
        let describe = |&node| effects::describe(node, &view, &conduct, case, &mut ties);
        let run = Run {
            log,
            ending,
            view: &view,
            conduct: &conduct,
            facts: &facts,
            fact_entries,
            left: left.iter().map(describe).collect::<Result<_, _>>()?,
            physical_trees,
            toolchains,
            compiles: compiles(&view, &conduct, &hidden, case),
            hidden,
            reads_listed_variables,
        };
        run.check_repeatable(case)?;
        if clock::was_used(&run, case) {
            dated = allows_cutoff
                .then(|| run.into_trace(ties, case).ok())
                .flatten();
            return Err(Refusal::Clock);
        }
        run.into_trace(ties, case)
    });
    Verdict {
        trace,
        facts,
        reads_listed_variables,
        allows_cutoff,
        dated,
        view,
        left,
    }
}

/// A program for which calls were let pass that no rule excuses.
fn unwatched_stranger(log: &Log, case: &Case<'_>) -> Option<Refusal> {
    let process = case.policy.first_without(Rule::UnwatchedLinks);
    let process = process.filter(|_| case.links_unwatched)?;
    let unknown = case.policy.standings()[process.0].unknown.as_ref();
    let program = unknown.unwrap_or(&log.processes[process.0].program);
    Some(Refusal::Stranger(as_bytes(program).into()))
}

/// A run only joins objects if all its inputs are such, and no argument names a source it read.
fn compiles(view: &View<'_>, conduct: &Conduct, hidden: &HiddenOptions, case: &Case<'_>) -> bool {
    let is_object = |path: &Path| {
        let head = case.evidence.split(&case.step.directory.join(path));
        head.is_ok_and(|(head, _)| names::is_object(&head))
    };
    let words = case.step.words().iter().chain(&hidden.words).map(Path::new);
    let mut named_sources = words.filter(|&word| conduct.source_names.contains(word));
    let has_response_file = || {
        let mut words = case.step.words().iter();
        words.any(|word| as_bytes(word).starts_with(b"@"))
    };
    view.inputs().any(|entry| entry.usage.as_source)
        && (case.step.inputs.is_empty()
            || !case.policy.covers(Rule::FolderName)
            || !key::inputs(case.step).all(is_object)
            || !named_sources.all(is_object)
            || has_response_file())
}

impl Run<'_> {
    fn check_repeatable(&self, case: &Case<'_>) -> Result<(), Refusal> {
        failure::check(self, case)?;
        let asks_for_chance = |known: &&Known| {
            let patterns = &known.rules.chance_arguments;
            any_matches(patterns, case.step.words()) || any_matches(patterns, &self.hidden.words)
        };
        if self.toolchains.iter().any(asks_for_chance) {
            return Err(Refusal::Stated("asked for random bytes".into()));
        }
        Ok(())
    }

    fn into_trace(self, mut ties: Vec<Tie>, case: &Case<'_>) -> Result<Trace, Refusal> {
        let timed = Timed::among(&self, case);
        let facts = (self.facts, &self.fact_entries[..]);
        // The commonest reasons for a miss come first, since the first to fail is the one told.
        let mut all = names::ties(&self, case, timed.exist()).map_err(unreadable)?;
        all.extend(variables::ties(&self, case)?);
        all.append(&mut ties);
        all.extend(times::ties(&self, case, &timed));
        all.extend(times::twins(self.view, facts, &self.toolchains, case));
        all.extend(times::reentries(self.facts, &self.fact_entries));
        for tie in all {
            if matches!(tie, Tie::Time { .. } | Tie::Twins { .. }) || !ties.contains(&tie) {
                ties.push(tie);
            }
        }
        Ok(Trace {
            ties,
            facts: self.facts.clone(),
            effects: self.left.into_iter().map(|left| left.effect).collect(),
            exit_code: self.ending.status.code().unwrap_or(1) as u8,
            ..Trace::default()
        })
    }

    fn effects(&self) -> impl Iterator<Item = &Effect> {
        self.left.iter().map(|left| &left.effect)
    }

    fn written_files(&self) -> impl Iterator<Item = &Entry> {
        let entries = self.left.iter().map(|left| self.view.entry(left.node));
        entries.filter(|entry| entry.last.file().is_some())
    }

    /// Looks through all that the run wrote and printed.
    fn look_in_outputs(&self, seeker: &mut impl Seeker, case: &Case<'_>) -> io::Result<()> {
        self.look_in_files(seeker, case)?;
        seeker.look_in_transcript(self.ending.transcript)
    }

    fn look_in_files(&self, seeker: &mut impl Seeker, case: &Case<'_>) -> io::Result<()> {
        for left in &self.left {
            match (&left.relocated_text, &left.effect.action) {
                (Some(text), _) | (_, Action::MakeLink(text)) => seeker.look(text),
                (_, Action::Write(_)) => {
                    seeker.look_in(case.evidence.open(&self.view.entry(left.node).path)?)?
                }
                _ => {}
            }
        }
        Ok(())
    }
}

impl Case<'_> {
    /// Whether an argument, or a variable that the toolchain lists, has a text in it.
    fn mentions(&self, text: &[u8]) -> bool {
        let listed = self.policy.own.map(|known| &known.toolchain.variables);
        let variables = self.surroundings.variables.iter();
        let variables = variables
            .filter(|(name, _)| listed.is_some_and(|listed| matches_any(listed, as_bytes(name))));
        let mut words = (self.step.words().iter()).chain(variables.map(|(_, value)| value));
        words.any(|word| as_bytes(word).contains_str(text))
    }
}

fn unreadable(error: io::Error) -> Refusal {
    Refusal::UnreadableInput(error.to_string().into())
}
