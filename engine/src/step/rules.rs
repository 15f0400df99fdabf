//! The named rules by which packages relax the strict policy, and the programs that get them.
//!
//! `docs/relaxations.md` gives each rule's reason, and where it ends.

use std::ffi::OsString;
use std::sync::{Arc, PoisonError, RwLock};

use bstr::BString;
use serde::{Deserialize, Serialize};

use super::Toolchain;
use super::cutoff::CutoffRules;
use super::toolchain::matches_any;
use super::trace::as_bytes;
use crate::store::{Digest, sealed};

/// Something that a package may promise of a program.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) enum Rule {
    /// It reads only the toolchain's `variables`.
    ListedVariables,
    /// A folder's name reaches its output only as plain text, or in the ways that are listed.
    FolderName,
    /// The same for the name of its main output.
    OutputName,
    /// What it learns from `readlink` and `getcwd` shows in the paths that it then uses.
    UnwatchedLinks,
    /// It does the same whatever the times, owners and modes of the files that it examines.
    FileTimes,
    /// It looks at an output only to clear the way.
    OwnOutputs,
    /// It looks along `PATH` only to find programs.
    PathSearch,
    /// A file that it creates under a new name and removes again is no lock.
    Temporaries,
    /// It keeps the caller's umask, and sets only modes that follow from it.
    UmaskModes,
    HarmlessPaths,
    /// It reads an old output only to compare it with the draft of a new one.
    Drafts,
    /// Its dependency files can be rewritten for another checkout.
    Depfiles,
    /// Its messages tell whether the inputs caused a failure.
    Failures,
    /// It reads no source code, so words such as `__FILE__` mean nothing to it.
    NoSources,
    /// It takes the time from the toolchain's `clock-variable`, when that is set.
    FixedClock,
    /// It puts no path into the names of types.
    PathlessTypes,
    DatedOutputs,
    /// The `idle-settings` change only its messages, and it is indifferent to a clock that it does not read.
    IdleVariables,
    /// It uses `LD_LIBRARY_PATH` only to find libraries.
    LibraryPath,
    /// It formats the time as it starts, whether or not a source asks.
    EagerClock,
    /// It lists folders to no effect.
    IdleListings,
    /// It makes the `harmless-calls` only for a library that changes nothing in its result.
    HarmlessCalls,
    /// With one of the `timeless-arguments`, it heeds only the times that a timed file holds.
    TimelessFiles,
    /// Its compiles are as the `cutoff-` facts say.
    EarlyCutoff,
    /// A dependency file that is asked for through its preprocessor names its output.
    OutputTargets,
    /// It lists the temporary folder only to find its own files.
    TemporaryListing,
}

const RULE_NAMES: &[(&str, Rule)] = &[
    ("listed-variables", Rule::ListedVariables),
    ("folder-name", Rule::FolderName),
    ("output-name", Rule::OutputName),
    ("unwatched-links", Rule::UnwatchedLinks),
    ("file-times", Rule::FileTimes),
    ("own-outputs", Rule::OwnOutputs),
    ("path-search", Rule::PathSearch),
    ("temporaries", Rule::Temporaries),
    ("umask-modes", Rule::UmaskModes),
    ("harmless-paths", Rule::HarmlessPaths),
    ("drafts", Rule::Drafts),
    ("depfiles", Rule::Depfiles),
    ("failures", Rule::Failures),
    ("no-sources", Rule::NoSources),
    ("fixed-clock", Rule::FixedClock),
    ("pathless-types", Rule::PathlessTypes),
    ("dated-outputs", Rule::DatedOutputs),
    ("idle-variables", Rule::IdleVariables),
    ("library-path", Rule::LibraryPath),
    ("eager-clock", Rule::EagerClock),
    ("idle-listings", Rule::IdleListings),
    ("harmless-calls", Rule::HarmlessCalls),
    ("timeless-files", Rule::TimelessFiles),
    ("early-cutoff", Rule::EarlyCutoff),
    ("output-targets", Rule::OutputTargets),
    ("temporary-listing", Rule::TemporaryListing),
];

impl Rule {
    pub fn named(name: &[u8]) -> Option<Self> {
        let found = RULE_NAMES.iter().find(|row| row.0.as_bytes() == name);
        found.map(|&(_, rule)| rule)
    }
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct RuleSet(u64);

impl RuleSet {
    pub fn all() -> Self {
        RULE_NAMES.iter().map(|&(_, rule)| rule).collect()
    }

    /// What `drivers` and `helpers` promise of the programs that they name.
    pub fn of_compilers() -> Self {
        let rules = RULE_NAMES.iter().map(|&(_, rule)| rule);
        let implied = rules.take_while(|&rule| rule != Rule::IdleVariables);
        implied.filter(|&rule| rule != Rule::NoSources).collect()
    }

    pub fn has(self, rule: Rule) -> bool {
        self.0 & 1 << rule as u8 != 0
    }

    pub fn with(self, rule: Rule) -> Self {
        Self(self.0 | 1 << rule as u8)
    }

    pub fn names(self) -> impl Iterator<Item = &'static str> {
        let held = RULE_NAMES.iter().filter(move |row| self.has(row.1));
        held.map(|&(name, _)| name)
    }
}

impl FromIterator<Rule> for RuleSet {
    fn from_iter<I: IntoIterator<Item = Rule>>(rules: I) -> Self {
        rules.into_iter().fold(Self::default(), Self::with)
    }
}

/// How to know one of a toolchain's programs, or a library that it loads as it runs.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct KnownProgram {
    /// What rules call it.
    pub role: OsString,
    /// A text in its file that no wrapper has.
    pub signature: OsString,
    /// Patterns for its file name.
    pub names: Vec<OsString>,
}

/// A rule, and patterns for the roles that get it.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct Grant {
    pub rule: Rule,
    pub roles: Vec<OsString>,
}

/// What a package declares of a toolchain beyond [`Toolchain`]'s own fields.
///
/// Lists of arguments are patterns. They are also held against the words of specs, configuration
/// and response files.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub(crate) struct Rules {
    pub programs: Vec<KnownProgram>,
    /// Programs that are known only below a process of the role that is given with each.
    pub inner_programs: Vec<(OsString, KnownProgram)>,
    /// The variables that only those read.
    pub inner_variables: Vec<OsString>,
    /// Patterns for the package's own scripts. All that they start has the role `script`.
    pub scripts: Vec<OsString>,
    pub grants: Vec<Grant>,
    /// Patterns for call names that make one of the programs behave as another.
    pub other_modes: Vec<OsString>,
    /// Patterns for the paths of libraries that are loaded on demand and are no plugins.
    pub libraries: Vec<OsString>,

    /// Variables that name a folder, and matter only to a run that uses it.
    pub location_variables: Vec<OsString>,
    /// Texts that, in a file of options, are followed by the name of a variable to be read.
    pub variable_words: Vec<OsString>,
    /// Arguments with which any variable may be read.
    pub strict_arguments: Vec<OsString>,
    /// Arguments that are likely to bring in an unknown program, so that no call may pass unseen.
    pub foreign_arguments: Vec<OsString>,
    /// Arguments with which the programs start no threads.
    pub single_threaded_arguments: Vec<OsString>,
    /// Arguments that put random bytes in the output on purpose.
    pub chance_arguments: Vec<OsString>,
    /// Arguments that tune the output to this processor.
    pub native_arguments: Vec<OsString>,
    /// Texts in a compiler that does so unasked.
    pub native_signatures: Vec<OsString>,
    /// Arguments that ask for debug information.
    pub debug_arguments: Vec<OsString>,
    /// Arguments that may put a folder's name where a search cannot find it.
    pub directory_arguments: Vec<OsString>,

    /// Texts among the first bytes of binary outputs in which a search would find a folder's name.
    pub searchable_magic: Vec<OsString>,
    /// Patterns for outputs that hold no folder's name.
    pub pathless_outputs: Vec<OsString>,
    /// Words by which a source can learn a type's name, which may hold a path that no map covers.
    pub type_words: Vec<OsString>,
    /// Patterns for headers that only pass such a name on as text.
    pub literal_headers: Vec<OsString>,

    /// Patterns for the lines of messages that blame the inputs.
    pub failure_messages: Vec<OsString>,
    /// Patterns for lines that report a failure. Each must also blame the inputs, or sum up.
    pub error_messages: Vec<OsString>,
    pub summary_messages: Vec<OsString>,

    /// Patterns for `NAME=VALUE` that can change only messages.
    pub idle_settings: Vec<OsString>,
    /// Variables that matter only to a run that asks the time.
    pub zone_variables: Vec<OsString>,
    /// Patterns for outputs that, like ELF files, hold neither messages nor their time of making.
    pub plain_outputs: Vec<OsString>,
    /// The names of system calls.
    pub harmless_calls: Vec<OsString>,
    /// Arguments that keep times out of the files that would record them.
    pub timeless_arguments: Vec<OsString>,
    /// Arguments that compress an object's debug information.
    pub compression_arguments: Vec<OsString>,
    /// Patterns for a `-` and the word before it, with which standard input is read to its end.
    pub stdin_arguments: Vec<OsString>,
    /// Patterns for inputs whose names a build system draws at random.
    pub scratch_inputs: Vec<OsString>,
    /// Patterns for arguments that lie in a folder with such a name.
    pub scratch_folder_marks: Vec<OsString>,
    /// Patterns for working directories with such a name, which messages are rewritten for.
    pub scratch_directories: Vec<OsString>,
    pub cutoff: CutoffRules,
}

impl Rules {
    pub fn of_role(&self, role: &[u8]) -> RuleSet {
        let grants = self.grants.iter();
        let granted = grants.filter(|grant| matches_any(&grant.roles, role));
        granted.map(|grant| grant.rule).collect()
    }
}

/// All that is declared under one toolchain's name.
#[derive(Clone, Debug, Default)]
pub(crate) struct Known {
    pub name: BString,
    pub toolchain: Arc<Toolchain>,
    pub rules: Arc<Rules>,
    /// Of those two, for keys.
    pub digest: Digest,
}

impl Known {
    pub fn digest_of(toolchain: &Toolchain, rules: &Rules) -> Digest {
        Digest::of(&sealed::encode(&(toolchain, rules)))
    }
}

/// The toolchains that a runner has been told of. A program that none knows gets no rule.
#[derive(Debug, Default)]
pub(crate) struct Rulebook(RwLock<Vec<Known>>);

impl Rulebook {
    /// Adds toolchains, each in the place of any of the same name.
    pub fn learn(&self, toolchains: impl IntoIterator<Item = Known>) {
        let mut book = self.0.write().unwrap_or_else(PoisonError::into_inner);
        for known in toolchains {
            book.retain(|old| old.name != known.name);
            book.push(known);
        }
        book.sort_by(|a, b| a.name.cmp(&b.name));
    }

    pub fn all(&self) -> Vec<Known> {
        let book = self.0.read().unwrap_or_else(PoisonError::into_inner);
        book.clone()
    }

    /// The entry for a step's toolchain. One that no package declared has only its own fields.
    pub fn entry_for(&self, toolchain: &Arc<Toolchain>) -> Known {
        let book = self.0.read().unwrap_or_else(PoisonError::into_inner);
        let mut entries = book.iter();
        let entry = entries.find(|known| Arc::ptr_eq(&known.toolchain, toolchain));
        entry.cloned().unwrap_or_else(|| Known {
            toolchain: Arc::clone(toolchain),
            digest: Known::digest_of(toolchain, &Rules::default()),
            ..Known::default()
        })
    }
}

/// Whether any of the words matches any of the patterns.
pub(crate) fn any_matches(patterns: &[OsString], words: &[OsString]) -> bool {
    let mut words = words.iter();
    words.any(|word| matches_any(patterns, as_bytes(word)))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_manual_has_a_row_for_each_rule() {
        let page = include_str!("../../../docs/relaxations.md");
        for name in RuleSet::all().names() {
            assert!(page.contains(&format!("\n| `{name}` |")), "{name}");
        }
    }
}
