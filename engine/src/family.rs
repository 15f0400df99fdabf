//! What TOOLCHAIN declarations say of a family of compilers, and what follows for one command line.

use std::ffi::{OsStr, OsString};
use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};
use std::sync::{Arc, OnceLock};

use bstr::{BStr, ByteSlice};
use serde::de::Error;
use serde::{Deserialize, Deserializer, Serialize, Serializer};

use crate::step::rules::{Grant, Known, KnownProgram, Rule, RuleSet, Rules, any_matches};
use crate::step::{Observed, Toolchain};
use crate::store::{Digest, sealed};

/// The facts declared under one toolchain's name.
#[derive(Clone, Debug, Default)]
pub(crate) struct Family {
    /// The facts about a run, which the step layer applies.
    toolchain: Arc<Toolchain>,
    rules: Arc<Rules>,
    /// How an argument starts that goes on with `OLD=NEW`, for debug information.
    debug_prefix_maps: Vec<OsString>,
    /// The same for macros.
    macro_prefix_maps: Vec<OsString>,
    /// Arguments of which only the last counts. The first of them asks for no debug information.
    debug_levels: Vec<OsString>,
    /// All the above as it was declared, each a [`Declaration`]. A prepared graph stores this.
    declarations: Vec<u8>,
    digest: OnceLock<Digest>,
}

/// The place of a fact in [`FACTS`], and its words.
type Declaration<'a> = (usize, Vec<&'a BStr>);

/// Where a fact's words are kept.
enum Slot {
    Many(fn(&mut Family) -> &mut Vec<OsString>),
    One(fn(&mut Family) -> &mut Option<OsString>),
    /// The words make up one item. The error says what is wrong with them.
    Item(fn(&mut Family, Vec<OsString>) -> Result<(), String>),
}

/// Why a declaration was not taken.
pub(crate) enum Fault {
    UnknownFact,
    Words(String),
}

#[rustfmt::skip]
const FACTS: &[(&str, Slot)] = &[
    ("chance-arguments", Slot::Many(|family| &mut family.rules().chance_arguments)),
    ("clock-variable", Slot::One(|family| &mut family.run().clock_variable)),
    ("clock-words", Slot::Many(|family| &mut family.run().clock_words)),
    ("dated-outputs", Slot::Many(|family| &mut family.run().dated_outputs)),
    ("compression-arguments", Slot::Many(|family| &mut family.rules().compression_arguments)),
    ("cutoff-allowed-arguments", Slot::Many(|family| &mut family.rules().cutoff.allowed_arguments)),
    ("cutoff-blocking-pragmas", Slot::Many(|family| &mut family.rules().cutoff.blocking_pragmas)),
    ("cutoff-blocking-words", Slot::Many(|family| &mut family.rules().cutoff.blocking_words)),
    ("cutoff-checksum-arguments", Slot::Many(|family| &mut family.rules().cutoff.checksum_arguments)),
    ("cutoff-checksum-macros", Slot::Many(|family| &mut family.rules().cutoff.checksum_macros)),
    ("cutoff-compile-arguments", Slot::Many(|family| &mut family.rules().cutoff.compile_arguments)),
    ("cutoff-depfile-arguments", Slot::Many(|family| &mut family.rules().cutoff.depfile_arguments)),
    ("cutoff-depfile-options", Slot::Many(|family| &mut family.rules().cutoff.depfile_options)),
    ("cutoff-depfile-passed-options", Slot::Many(|family| &mut family.rules().cutoff.depfile_passed_options)),
    ("cutoff-depfile-styles", Slot::Many(|family| &mut family.rules().cutoff.depfile_styles)),
    ("cutoff-locating-arguments", Slot::Many(|family| &mut family.rules().cutoff.locating_arguments)),
    ("cutoff-locating-words", Slot::Many(|family| &mut family.rules().cutoff.locating_words)),
    ("cutoff-macro-options", Slot::Many(|family| &mut family.rules().cutoff.macro_options)),
    ("cutoff-map-options", Slot::Many(|family| &mut family.rules().cutoff.map_options)),
    ("cutoff-message-arguments", Slot::Many(|family| &mut family.rules().cutoff.message_arguments)),
    ("cutoff-output-options", Slot::Many(|family| &mut family.rules().cutoff.output_options)),
    ("cutoff-paired-options", Slot::Many(|family| &mut family.rules().cutoff.paired_options)),
    ("cutoff-preprocess-arguments", Slot::Many(|family| &mut family.rules().cutoff.preprocess_arguments)),
    ("cutoff-recorded-arguments", Slot::Many(|family| &mut family.rules().cutoff.recorded_arguments)),
    ("cutoff-search-options", Slot::Many(|family| &mut family.rules().cutoff.search_options)),
    ("cutoff-sources", Slot::Many(|family| &mut family.rules().cutoff.sources)),
    ("cutoff-target-options", Slot::Many(|family| &mut family.rules().cutoff.target_options)),
    ("debug-arguments", Slot::Many(|family| &mut family.rules().debug_arguments)),
    ("debug-levels", Slot::Many(|family| &mut family.debug_levels)),
    ("debug-prefix-maps", Slot::Many(|family| &mut family.debug_prefix_maps)),
    ("directory-arguments", Slot::Many(|family| &mut family.rules().directory_arguments)),
    ("draft-suffix", Slot::One(|family| &mut family.run().draft_suffix)),
    ("drivers", Slot::Many(|family| &mut family.run().drivers)),
    ("error-messages", Slot::Many(|family| &mut family.rules().error_messages)),
    ("failure-messages", Slot::Many(|family| &mut family.rules().failure_messages)),
    ("failure-statuses", Slot::Many(|family| &mut family.run().failure_statuses)),
    ("foreign-arguments", Slot::Many(|family| &mut family.rules().foreign_arguments)),
    ("harmless-calls", Slot::Many(|family| &mut family.rules().harmless_calls)),
    ("harmless-paths", Slot::Many(|family| &mut family.run().harmless_paths)),
    ("helpers", Slot::Many(|family| &mut family.run().helpers)),
    ("identity-words", Slot::Many(|family| &mut family.run().identity_words)),
    ("idle-settings", Slot::Many(|family| &mut family.rules().idle_settings)),
    ("inner-program", Slot::Item(Family::add_inner_program)),
    ("inner-variables", Slot::Many(|family| &mut family.rules().inner_variables)),
    ("libraries", Slot::Many(|family| &mut family.rules().libraries)),
    ("literal-headers", Slot::Many(|family| &mut family.rules().literal_headers)),
    ("local-arguments", Slot::Many(|family| &mut family.run().local_arguments)),
    ("local-words", Slot::Many(|family| &mut family.run().local_words)),
    ("location-variables", Slot::Many(|family| &mut family.rules().location_variables)),
    ("macro-prefix-maps", Slot::Many(|family| &mut family.macro_prefix_maps)),
    ("message-variables", Slot::Many(|family| &mut family.run().message_variables)),
    ("native-arguments", Slot::Many(|family| &mut family.rules().native_arguments)),
    ("native-signatures", Slot::Many(|family| &mut family.rules().native_signatures)),
    ("other-modes", Slot::Many(|family| &mut family.rules().other_modes)),
    ("path-words", Slot::Many(|family| &mut family.run().path_words)),
    ("pathless-outputs", Slot::Many(|family| &mut family.rules().pathless_outputs)),
    ("plain-outputs", Slot::Many(|family| &mut family.rules().plain_outputs)),
    ("program", Slot::Item(Family::add_program)),
    ("rule", Slot::Item(Family::add_rule)),
    ("rule-layouts", Slot::Many(|family| &mut family.run().rule_layouts)),
    ("scan-arguments", Slot::Many(|family| &mut family.run().scan_arguments)),
    ("scratch-directories", Slot::Many(|family| &mut family.rules().scratch_directories)),
    ("scratch-folder-marks", Slot::Many(|family| &mut family.rules().scratch_folder_marks)),
    ("scratch-inputs", Slot::Many(|family| &mut family.rules().scratch_inputs)),
    ("scripts", Slot::Many(|family| &mut family.rules().scripts)),
    ("searchable-magic", Slot::Many(|family| &mut family.rules().searchable_magic)),
    ("single-threaded-arguments", Slot::Many(|family| &mut family.rules().single_threaded_arguments)),
    ("stdin-arguments", Slot::Many(|family| &mut family.rules().stdin_arguments)),
    ("strict-arguments", Slot::Many(|family| &mut family.rules().strict_arguments)),
    ("summary-messages", Slot::Many(|family| &mut family.rules().summary_messages)),
    ("time-words", Slot::Many(|family| &mut family.run().time_words)),
    ("timed-magic", Slot::Many(|family| &mut family.run().timed_magic)),
    ("timeless-arguments", Slot::Many(|family| &mut family.rules().timeless_arguments)),
    ("type-words", Slot::Many(|family| &mut family.rules().type_words)),
    ("variable-words", Slot::Many(|family| &mut family.rules().variable_words)),
    ("variables", Slot::Many(|family| &mut family.run().variables)),
    ("verbatim-arguments", Slot::Many(|family| &mut family.run().verbatim_arguments)),
    ("zone-variables", Slot::Many(|family| &mut family.rules().zone_variables)),
];

impl Family {
    pub(crate) fn fact_names() -> impl Iterator<Item = &'static str> {
        FACTS.iter().map(|(name, _)| *name)
    }

    /// Adds words to a fact; of a fact with one word, the last stands.
    pub(crate) fn declare(
        &mut self,
        fact: &[u8],
        words: impl Iterator<Item = OsString>,
    ) -> Result<(), Fault> {
        let row = FACTS.iter().position(|(name, _)| name.as_bytes() == fact);
        let words = Vec::from_iter(words);
        let declaration: Declaration = (
            row.ok_or(Fault::UnknownFact)?,
            words.iter().map(|word| word.as_bytes().into()).collect(),
        );
        self.declarations.extend(sealed::encode(&declaration));
        self.digest.take();
        self.apply(&declaration).map_err(Fault::Words)
    }

    fn apply(&mut self, (row, words): &Declaration) -> Result<(), String> {
        let mut words = words.iter().map(|word| OsStr::from_bytes(word).to_owned());
        match FACTS[*row].1 {
            Slot::Many(list) => list(self).extend(words),
            Slot::One(word) => *word(self) = words.next_back(),
            Slot::Item(add) => add(self, words.collect())?,
        }
        Ok(())
    }

    fn digest(&self) -> Digest {
        *self
            .digest
            .get_or_init(|| Known::digest_of(&self.toolchain, &self.rules))
    }

    /// `program ROLE SIGNATURE NAME...`
    fn add_program(&mut self, words: Vec<OsString>) -> Result<(), String> {
        let [role, signature, names @ ..] = &words[..] else {
            return Err("a program needs a role, a text from its file, and its names".into());
        };
        if signature.is_empty() || names.is_empty() {
            return Err("a program needs a text from its file, and at least one name".into());
        }
        self.rules().programs.push(KnownProgram {
            role: role.clone(),
            signature: signature.clone(),
            names: names.to_vec(),
        });
        Ok(())
    }

    /// `inner-program OUTER_ROLE ROLE SIGNATURE NAME...`
    fn add_inner_program(&mut self, words: Vec<OsString>) -> Result<(), String> {
        let (outer, rest) = words
            .split_first()
            .ok_or("an inner program needs the role that starts it")?;
        self.add_program(rest.to_vec())?;
        let rules = self.rules();
        rules
            .inner_programs
            .extend(rules.programs.pop().map(|program| (outer.clone(), program)));
        Ok(())
    }

    /// `rule NAME REASON ROLE...`. The reason is for whoever reads the package.
    fn add_rule(&mut self, words: Vec<OsString>) -> Result<(), String> {
        let (name, roles) = match &words[..] {
            [name, reason, roles @ ..]
                if reason.as_bytes().contains(&b' ') && !roles.is_empty() =>
            {
                (name, roles.to_vec())
            }
            _ => {
                return Err(
                    "a rule needs its name, a reason in quotes, and the roles that get it".into(),
                );
            }
        };
        let rule = Rule::named(name.as_bytes()).ok_or_else(|| {
            let names = Vec::from_iter(RuleSet::all().names()).join(", ");
            format!("unknown rule `{}`; the rules are {names}", name.display())
        })?;
        self.rules().grants.push(Grant { rule, roles });
        Ok(())
    }

    /// Has each rule name the roles that it now stands for, so that no later program matches it.
    pub(crate) fn close_grants(&mut self) {
        let Rules {
            programs, grants, ..
        } = self.rules();
        for grant in grants {
            let roles = programs.iter().map(|program| program.role.clone());
            let granted = |role: &OsString| any_matches(&grant.roles, std::slice::from_ref(role));
            grant.roles = roles.filter(granted).collect();
        }
    }

    fn run(&mut self) -> &mut Toolchain {
        Arc::make_mut(&mut self.toolchain)
    }

    fn rules(&mut self) -> &mut Rules {
        Arc::make_mut(&mut self.rules)
    }

    /// What a runner is to be told of it.
    pub(crate) fn known_as(&self, name: &BStr) -> Known {
        Known {
            name: name.to_owned(),
            toolchain: Arc::clone(&self.toolchain),
            rules: Arc::clone(&self.rules),
            digest: self.digest(),
        }
    }

    fn asks_for_debug_information(&self, arguments: &[OsString]) -> bool {
        let is_level = |word: &&OsString| self.debug_levels.contains(word);
        let is_off = arguments.iter().rfind(is_level) == self.debug_levels.first();
        let mut words = arguments.iter().filter(|word| !(is_off && is_level(word)));
        words.any(|word| any_matches(&self.rules.debug_arguments, std::slice::from_ref(word)))
    }

    /// What the step layer needs to know of a command line, and the trees that it keeps out of the output.
    pub(crate) fn judge(
        &self,
        arguments: &[OsString],
        directory: &Path,
    ) -> (Observed, Vec<PathBuf>) {
        let has = |patterns: &[OsString]| any_matches(patterns, arguments);
        let debug_information = self.asks_for_debug_information(arguments);
        let mut trees = mapped_trees(&self.debug_prefix_maps, arguments, directory);
        let hidden = mapped_trees(&self.macro_prefix_maps, arguments, directory);
        if !debug_information {
            trees.retain(|tree| !hidden.contains(tree));
            trees.extend_from_slice(&hidden);
        }
        let observed = Observed {
            toolchain: Some(Arc::clone(&self.toolchain)),
            names_directory: has(&self.rules.directory_arguments),
            debug_information,
            trees_hidden: !trees.is_empty() && trees.iter().all(|tree| hidden.contains(tree)),
            native: has(&self.rules.native_arguments),
            ..Observed::default()
        };
        (observed, trees)
    }
}

impl Serialize for Family {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        (self.digest(), self.declarations.as_bstr()).serialize(serializer)
    }
}

impl<'de> Deserialize<'de> for Family {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        let (digest, mut rest): (Digest, &[u8]) = Deserialize::deserialize(deserializer)?;
        let mut family = Family {
            declarations: rest.into(),
            digest: digest.into(),
            ..Family::default()
        };
        while !rest.is_empty() {
            let declaration;
            (declaration, rest) = postcard::take_from_bytes(rest).map_err(D::Error::custom)?;
            family.apply(&declaration).map_err(D::Error::custom)?;
        }
        Ok(family)
    }
}

/// The old prefixes of the maps among `arguments`, where it is plain which tree they cover.
fn mapped_trees(maps: &[OsString], arguments: &[OsString], directory: &Path) -> Vec<PathBuf> {
    let old_prefix = |argument: &OsString| {
        let mut maps = maps.iter();
        let map = maps.find_map(|start| argument.as_bytes().strip_prefix(start.as_bytes()))?;
        let (old, new) = map.split_once_str("=")?;
        let tree = Path::new(OsStr::from_bytes(old));
        // Compilers differ on which `=` divides a map, and `DIR/` does not cover `DIR` itself.
        let is_doubtful = new.contains(&b'=') || old.ends_with(b"/") && tree == directory;
        (tree.is_absolute() && tree.parent().is_some() && !is_doubtful)
            .then(|| tree.components().collect())
    };
    let mut trees = Vec::new();
    for tree in arguments.iter().filter_map(old_prefix) {
        if !trees.contains(&tree) {
            trees.push(tree);
        }
    }
    trees
}
