//! Source declarations: the type that a file gets from its name.

use bstr::BString;
use serde::{Deserialize, Serialize};

use super::{Graph, TypeId};

/// The file names that a source declaration matches.
#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub enum Pattern {
    /// `s.*`
    Prefix(BString),
    /// `*.c`; a lone `*` is the empty suffix.
    Suffix(BString),
}

impl Pattern {
    /// What is left of `key` without the part that matches.
    fn root<'k>(&self, key: &'k [u8]) -> Option<&'k [u8]> {
        match self {
            Pattern::Prefix(prefix) => key.strip_prefix(prefix.as_slice()),
            Pattern::Suffix(suffix) => key.strip_suffix(suffix.as_slice()),
        }
    }

    /// Any prefix beats any suffix, and then the longer pattern wins.
    fn rank(&self) -> (bool, usize) {
        match self {
            Pattern::Prefix(prefix) => (true, prefix.len()),
            Pattern::Suffix(suffix) => (false, suffix.len()),
        }
    }
}

impl Graph {
    /// The type of a file named `key`, and the root: the name less the pattern that matched.
    pub fn classify<'k>(&self, key: &'k [u8]) -> (TypeId, &'k [u8]) {
        self.patterns()
            .filter_map(|(pattern, ty)| Some((pattern.rank(), ty, pattern.root(key)?)))
            .max_by_key(|(rank, ..)| *rank)
            .map_or((TypeId::FILE, key), |(_, ty, root)| (ty, root))
    }

    /// The source declarations, in order.
    pub fn patterns(&self) -> impl Iterator<Item = (&Pattern, TypeId)> {
        self.patterns.iter().map(|(pattern, &ty)| (pattern, ty))
    }
}
