//! What one run of make or Ninja believes about the build.

use std::collections::HashSet;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use bstr::{BStr, BString, ByteSlice};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Tool {
    Make,
    Ninja,
}

pub(super) struct Plan {
    pub tool: Tool,
    /// Where the recipes run, and where the names start from.
    pub directory: PathBuf,
    pub rules: Vec<Rule>,
    /// The files that the rules were read from, the main one first.
    pub makefiles: Vec<PathBuf>,
    /// The rules that bring those files up to date, before all others.
    pub makefile_rules: Vec<usize>,
    /// One recipe runs at a time, whatever `-j` says.
    pub serial: bool,
    /// Folders that the makefiles name as holding sources.
    pub source_folders: Vec<PathBuf>,
    /// The names of the variables, which show what generated the makefiles.
    pub variables: HashSet<BString>,
}

#[derive(Debug, Default)]
pub(super) struct Rule {
    pub target: BString,
    /// The file whose time stands for the target. It differs under `VPATH` and for archive members.
    pub path: PathBuf,
    pub prerequisites: Vec<Prerequisite>,
    pub recipe: Recipe,
    /// Where the recipe is. Built-in ones are nowhere.
    pub location: Option<Location>,
    /// The goals lead to it.
    pub wanted: bool,
    /// It runs in every build that wants it.
    pub phony: bool,
    /// Whenever it runs, so do the rules that depend on it, even if its file is left untouched.
    pub dirties_dependents: bool,
    pub double_colon: bool,
    /// Its recipe uses `$^` or the like, so a further prerequisite would change the command.
    pub lists_prerequisites: bool,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Prerequisite {
    pub rule: usize,
    pub edge: Edge,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Edge {
    Normal,
    /// Orders the two rules, but never causes a rebuild.
    OrderOnly,
    /// From a depfile that the recipe itself writes. It causes rebuilds, but a clean build does not
    /// know of it in time to be ordered by it.
    Discovered,
}

#[derive(Debug, Default, PartialEq, Eq)]
pub(super) enum Recipe {
    #[default]
    None,
    /// `target: ;`
    Empty,
    /// Ninja's `phony`: another name for the prerequisites.
    Alias,
    Commands {
        /// As written.
        text: BString,
        /// With the variables expanded, in the form that [`normalize`] gives.
        lines: Vec<BString>,
    },
}

#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(super) struct Location {
    pub file: Arc<Path>,
    pub line: usize,
}

impl Rule {
    pub fn has_commands(&self) -> bool {
        matches!(self.recipe, Recipe::Commands { .. })
    }

    pub fn text(&self) -> &BStr {
        match &self.recipe {
            Recipe::Commands { text, .. } => text.as_bstr(),
            _ => BStr::new(""),
        }
    }

    pub fn lines(&self) -> &[BString] {
        match &self.recipe {
            Recipe::Commands { lines, .. } => lines,
            _ => &[],
        }
    }

    pub fn prerequisites_but(&self, excluded: Edge) -> impl Iterator<Item = usize> {
        let kept = self.prerequisites.iter();
        kept.filter(move |prerequisite| prerequisite.edge != excluded)
            .map(|prerequisite| prerequisite.rule)
    }
}

/// The rules that a clean build finishes no later than `starts`, which are among them.
pub(super) fn closure(rules: &[Rule], starts: impl IntoIterator<Item = usize>) -> HashSet<usize> {
    let mut reached = HashSet::new();
    let mut pending = Vec::from_iter(starts);
    while let Some(rule) = pending.pop() {
        if reached.insert(rule) {
            pending.extend(rules[rule].prerequisites_but(Edge::Discovered));
        }
    }
    reached
}

/// A command's words without their quoting, so that it reads the same whether make gave it to a
/// shell or split it up itself.
pub(super) fn normalize(command: &[u8]) -> BString {
    let mut bare = command.to_vec();
    bare.retain(|byte| !b"\\'\"".contains(byte));
    let words = bare.split(u8::is_ascii_whitespace);
    bstr::join(" ", words.filter(|word| !word.is_empty())).into()
}
