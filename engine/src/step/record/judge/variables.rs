//! What a result depends on around it: variables beyond its key's, the processor, the terminal.

use std::collections::BTreeMap;
use std::ffi::{OsStr, OsString};
use std::io;
use std::path::{Path, PathBuf};

use bstr::ByteSlice;

use super::names::plain_start;
use super::view::NodeId;
use super::{Case, Run};
use crate::step::places::Anchor;
use crate::step::record::log::ProcessId;
use crate::step::rules::{Known, Rule, any_matches};
use crate::step::search::Needles;
use crate::step::trace::{Tie, as_bytes};
use crate::step::{Refusal, Step, Transcript, environment, key};
use crate::store::Digest;

/// Where a program looks for the home folder when no variable names it.
const USERS: &str = "/etc/passwd";

/// What surrounded a run, which no system call filter can see.
#[derive(Clone, Debug, Default)]
pub(crate) struct Surroundings {
    pub variables: BTreeMap<OsString, OsString>,
    pub user: u32,
    pub umask: u32,
    pub limits: Digest,
    /// How the run's messages were shown, if it had any.
    pub terminal: Option<Tie>,
}

impl Surroundings {
    pub fn of(step: &Step, transcript: &Transcript) -> Self {
        Self {
            variables: environment::variables(step, |_| true),
            user: rustix::process::geteuid().as_raw(),
            umask: environment::umask(),
            limits: environment::limits_digest(),
            terminal: environment::terminal_tie(step, transcript),
        }
    }

    pub fn variable(&self, name: impl AsRef<OsStr>) -> Option<&OsStr> {
        self.variables.get(name.as_ref()).map(OsString::as_os_str)
    }

    pub fn search_path(&self) -> Vec<PathBuf> {
        environment::folders_of(self.variable("PATH"))
    }

    pub fn temporary_folder(&self) -> PathBuf {
        environment::temporary_folder(|name| self.variable(name))
    }

    /// A tie to one variable's value, or to its being unset.
    pub fn tie(&self, name: &[u8]) -> Tie {
        let value = self.variable(crate::step::trace::as_path(name));
        Tie::Variable(name.into(), value.map(|value| Digest::of(as_bytes(value))))
    }
}

/// Whether the run can have read only the variables that its toolchain lists, and those tied.
pub(super) fn are_listed(hidden: &[OsString], case: &Case<'_>) -> bool {
    let asks_for_more = |known: &Known| {
        let patterns = &known.rules.strict_arguments;
        any_matches(patterns, case.step.words()) || any_matches(patterns, hidden)
    };
    !case.policy.own.is_some_and(asks_for_more) && case.policy.relaxes_all(Rule::ListedVariables)
}

pub(super) fn ties(run: &Run<'_>, case: &Case<'_>) -> Result<Vec<Tie>, Refusal> {
    let (policy, surroundings) = (case.policy, case.surroundings);
    let mut ties = Vec::from_iter(surroundings.terminal.clone());
    if let Some(known) = policy.own.filter(|_| run.reads_listed_variables) {
        let names = run.hidden.variables.iter().map(|name| &name[..]);
        let search_path = (!policy.covers(Rule::PathSearch)).then_some(&b"PATH"[..]);
        let uses_locations = uses_locations(run, case, known).map_err(super::unreadable)?;
        let locations = known.rules.location_variables.iter().map(as_bytes);
        let names = names
            .chain(search_path)
            .chain(locations.filter(|_| uses_locations));
        ties.extend(names.map(|name| surroundings.tie(name)));
        ties.extend(super::idle::ties(run, case, known));
    }
    let mut processes = (0..policy.standings().len()).map(ProcessId);
    if !processes.all(|process| policy.relaxes(process, Rule::UmaskModes)) {
        ties.push(Tie::Umask(surroundings.umask));
    }
    if !case.observed.native && may_be_native(run, case) {
        let unknown = || key::unreadable(Path::new("/proc/cpuinfo"));
        ties.push(Tie::Processor(
            case.evidence.processor().ok_or_else(unknown)?,
        ));
    }
    if !run.ending.status.success() {
        ties.push(Tie::Limits(surroundings.limits));
    }
    let logs_ignored = case.observed.logs_ignored;
    ties.extend((logs_ignored.filter(|_| run.conduct.wrote_log)).map(Tie::LogsIgnored));
    Ok(ties)
}

/// Whether the run looked in a folder that a variable such as `HOME` names, or wrote its name.
fn uses_locations(run: &Run<'_>, case: &Case<'_>, known: &Known) -> io::Result<bool> {
    let values = known.rules.location_variables.iter();
    let values = values.filter_map(|name| case.surroundings.variable(name));
    // A checkout often lies in the home folder. Then only its hidden entries are a sign.
    let sign = |folder: &[u8]| {
        let folder = folder.trim_end_with(|letter| letter == '/');
        let is_mentioned = case.mentions(folder)
            || (run.physical_trees.iter()).any(|tree| as_bytes(tree).starts_with(folder));
        [folder, if is_mentioned { b"/." } else { b"" }].concat()
    };
    let folders = values.map(as_bytes).filter(|value| value.starts_with(b"/"));
    let signs: Vec<Vec<u8>> = folders.map(sign).collect();
    let view = &run.view;
    let is_sign = |node: NodeId| {
        let entry = view.entry(node);
        let is_below = |sign: &Vec<u8>| as_bytes(&entry.path).starts_with(sign);
        view.nodes[node.0].needed
            && view.anchor(node) == Anchor::Root
            && (entry.path == Path::new(USERS) || signs.iter().any(is_below))
    };
    if (0..view.nodes.len()).map(NodeId).any(is_sign) {
        return Ok(true);
    }
    let mut needles = Needles::any_of(signs.iter().map(|sign| plain_start(sign)));
    run.look_in_outputs(&mut needles, case)?;
    Ok(needles.any_found())
}

/// Whether a compiler may have been told to tune its output to this processor, out of our sight.
fn may_be_native(run: &Run<'_>, case: &Case<'_>) -> bool {
    let standings = case.policy.standings();
    let has_unknown = standings.iter().any(|standing| standing.known.is_none());
    let toolchains = standings.iter().filter_map(|standing| standing.known);
    let mut tunable = toolchains.filter(|known| !known.rules.native_arguments.is_empty());
    let is_signed = |text: &OsString| case.evidence.contains(case.program, as_bytes(text));
    let tunes = |known: &Known| {
        has_unknown
            || any_matches(&known.rules.native_arguments, &run.hidden.words)
            || known.rules.native_signatures.iter().any(is_signed)
    };
    // Every process of one toolchain gives the same answer.
    tunable.next().is_some_and(tunes)
}
