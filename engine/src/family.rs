//! What TOOLCHAIN declarations say of a family of compilers, and what follows for one command line.

use std::ffi::{OsStr, OsString};
use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use bstr::ByteSlice;

use crate::step::{Observed, Toolchain, matches_any};

/// The facts declared under one toolchain's name.
#[derive(Clone, Debug, Default)]
pub(crate) struct Family {
    /// The facts about a run, which the step layer applies.
    toolchain: Arc<Toolchain>,
    /// Patterns for arguments that tune the output to this processor.
    native_arguments: Vec<OsString>,
    /// Patterns for arguments that ask for debug information.
    debug_arguments: Vec<OsString>,
    /// Patterns for arguments that may put the directory's name where a search cannot find it.
    directory_arguments: Vec<OsString>,
    /// How an argument starts that goes on with `OLD=NEW`, for debug information.
    debug_prefix_maps: Vec<OsString>,
    /// The same for macros.
    macro_prefix_maps: Vec<OsString>,
}

/// Where a fact's words are kept.
enum Slot {
    Many(fn(&mut Family) -> &mut Vec<OsString>),
    One(fn(&mut Family) -> &mut Option<OsString>),
}

#[rustfmt::skip]
const FACTS: &[(&str, Slot)] = &[
    ("clock-variable", Slot::One(|family| &mut family.run().clock_variable)),
    ("clock-words", Slot::Many(|family| &mut family.run().clock_words)),
    ("dated-outputs", Slot::Many(|family| &mut family.run().dated_outputs)),
    ("debug-arguments", Slot::Many(|family| &mut family.debug_arguments)),
    ("debug-prefix-maps", Slot::Many(|family| &mut family.debug_prefix_maps)),
    ("directory-arguments", Slot::Many(|family| &mut family.directory_arguments)),
    ("draft-suffix", Slot::One(|family| &mut family.run().draft_suffix)),
    ("drivers", Slot::Many(|family| &mut family.run().drivers)),
    ("failure-statuses", Slot::Many(|family| &mut family.run().failure_statuses)),
    ("harmless-paths", Slot::Many(|family| &mut family.run().harmless_paths)),
    ("helpers", Slot::Many(|family| &mut family.run().helpers)),
    ("identity-words", Slot::Many(|family| &mut family.run().identity_words)),
    ("local-arguments", Slot::Many(|family| &mut family.run().local_arguments)),
    ("local-words", Slot::Many(|family| &mut family.run().local_words)),
    ("macro-prefix-maps", Slot::Many(|family| &mut family.macro_prefix_maps)),
    ("message-variables", Slot::Many(|family| &mut family.run().message_variables)),
    ("native-arguments", Slot::Many(|family| &mut family.native_arguments)),
    ("path-words", Slot::Many(|family| &mut family.run().path_words)),
    ("rule-layouts", Slot::Many(|family| &mut family.run().rule_layouts)),
    ("scan-arguments", Slot::Many(|family| &mut family.run().scan_arguments)),
    ("time-words", Slot::Many(|family| &mut family.run().time_words)),
    ("timed-magic", Slot::Many(|family| &mut family.run().timed_magic)),
    ("variables", Slot::Many(|family| &mut family.run().variables)),
    ("verbatim-arguments", Slot::Many(|family| &mut family.run().verbatim_arguments)),
];

impl Family {
    pub(crate) fn fact_names() -> impl Iterator<Item = &'static str> {
        FACTS.iter().map(|(name, _)| *name)
    }

    /// Adds words to a fact; of a fact with one word, the last stands. False if there is no such fact.
    pub(crate) fn declare(&mut self, fact: &[u8], words: impl Iterator<Item = OsString>) -> bool {
        match FACTS.iter().find(|(name, _)| name.as_bytes() == fact) {
            Some((_, Slot::Many(list))) => list(self).extend(words),
            Some((_, Slot::One(word))) => *word(self) = words.last(),
            None => return false,
        }
        true
    }

    fn run(&mut self) -> &mut Toolchain {
        Arc::make_mut(&mut self.toolchain)
    }

    /// What the step layer needs to know of a command line, and the trees that it keeps out of the output.
    pub(crate) fn judge(
        &self,
        arguments: &[OsString],
        directory: &Path,
    ) -> (Observed, Vec<PathBuf>) {
        let has = |patterns: &[OsString]| {
            arguments
                .iter()
                .any(|word| matches_any(patterns, word.as_bytes()))
        };
        let debug_information = has(&self.debug_arguments);
        let mut trees = mapped_trees(&self.debug_prefix_maps, arguments, directory);
        let hidden = mapped_trees(&self.macro_prefix_maps, arguments, directory);
        if !debug_information {
            trees.retain(|tree| !hidden.contains(tree));
            trees.extend_from_slice(&hidden);
        }
        let observed = Observed {
            toolchain: Some(Arc::clone(&self.toolchain)),
            names_directory: has(&self.directory_arguments),
            debug_information,
            trees_hidden: !trees.is_empty() && trees.iter().all(|tree| hidden.contains(tree)),
            native: has(&self.native_arguments),
            ..Observed::default()
        };
        (observed, trees)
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
