//! A build as the audit sees it: what each run of make or Ninja believed, and what each rule did.

use std::collections::{BTreeMap, HashSet};
use std::path::Path;

use bstr::BString;

use super::files::{FileId, Files, Route};
use super::plan::{Plan, Rule};

pub(super) struct Build {
    pub files: Files,
    pub runs: Vec<Run>,
    /// The rules that ran.
    pub jobs: BTreeMap<RuleId, Job>,
    /// The lines that they ran, as the shell got them.
    pub commands: Vec<BString>,
    /// Files written by a command that may belong to any rule. Nothing is claimed about them.
    pub unexplained: HashSet<FileId>,
    /// Files that a recipe read by way of `..`, which shows that they lie in the same tree.
    pub neighbours: HashSet<FileId>,
}

/// One run of make or Ninja.
pub(super) struct Run {
    pub plan: Plan,
    pub start: u64,
    /// The rule whose recipe started it.
    pub parent: Option<RuleId>,
    /// The file of each rule.
    pub targets: Vec<Route>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(super) struct RuleId {
    pub run: usize,
    pub index: usize,
}

/// What a recipe did, apart from the runs of make that it started.
#[derive(Default)]
pub(super) struct Job {
    pub failed: bool,
    pub starts_runs: bool,
    pub reads: BTreeMap<FileId, Use>,
    /// The symbolic links on the way to those.
    pub links: BTreeMap<FileId, Use>,
    pub writes: BTreeMap<FileId, Write>,
    /// It sought these and did not find them.
    pub misses: BTreeMap<FileId, Use>,
    /// Folders that it made, or would have made.
    pub folders: BTreeMap<FileId, Use>,
    /// Folders that it asked about, each with the program that asked.
    pub probed: HashSet<(FileId, FileId)>,
    pub depfiles: Vec<FileId>,
    /// What its depfiles list, where the tool includes them only from the next build on.
    pub discovered: HashSet<FileId>,
}

/// The first time that a job did something to a file.
#[derive(Clone, Copy, Debug)]
pub(super) struct Use {
    pub time: u64,
    /// An index into [`Build::commands`].
    pub command: usize,
}

#[derive(Clone, Copy)]
pub(super) struct Write {
    pub first: Use,
    pub manner: Manner,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Manner {
    Replaced,
    Appended,
    /// The job made a new version, found it the same and dropped it, as gfortran does with modules.
    Kept,
}

impl RuleId {
    /// Another rule of the same run.
    pub fn sibling(self, index: usize) -> Self {
        Self { index, ..self }
    }
}

impl Build {
    pub fn plan(&self, rule: RuleId) -> &Plan {
        &self.runs[rule.run].plan
    }

    pub fn rule(&self, rule: RuleId) -> &Rule {
        &self.plan(rule).rules[rule.index]
    }

    pub fn target(&self, rule: RuleId) -> &Route {
        &self.runs[rule.run].targets[rule.index]
    }

    pub fn directory(&self, rule: RuleId) -> &Path {
        &self.plan(rule).directory
    }

    pub fn rules(&self) -> impl Iterator<Item = RuleId> {
        let runs = self.runs.iter().enumerate();
        runs.flat_map(|(run, known)| {
            (0..known.targets.len()).map(move |index| RuleId { run, index })
        })
    }

    pub fn wanted_rules(&self) -> impl Iterator<Item = RuleId> {
        self.rules().filter(|&rule| self.rule(rule).wanted)
    }

    /// The rule, the rule that started its make, and so on.
    pub fn lineage(&self, rule: RuleId) -> impl Iterator<Item = RuleId> {
        std::iter::successors(Some(rule), |rule| self.runs[rule.run].parent)
    }
}
