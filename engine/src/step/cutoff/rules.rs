//! What a package says of compiles that may be cut off after preprocessing.
//!
//! `docs/hits.md` describes each fact.

use std::ffi::OsString;
use std::os::unix::ffi::OsStrExt;

use crate::step::toolchain::matches;

#[derive(Clone, Debug, Default, serde::Serialize, serde::Deserialize)]
pub(crate) struct CutoffRules {
    pub compile_arguments: Vec<OsString>,
    pub preprocess_arguments: Vec<OsString>,
    pub sources: Vec<OsString>,
    pub output_options: Vec<OsString>,
    pub search_options: Vec<OsString>,
    pub macro_options: Vec<OsString>,
    pub map_options: Vec<OsString>,
    pub paired_options: Vec<OsString>,
    pub depfile_arguments: Vec<OsString>,
    pub depfile_options: Vec<OsString>,
    pub depfile_passed_options: Vec<OsString>,
    pub depfile_styles: Vec<OsString>,
    pub target_options: Vec<OsString>,
    pub message_arguments: Vec<OsString>,
    pub recorded_arguments: Vec<OsString>,
    pub allowed_arguments: Vec<OsString>,
    pub locating_arguments: Vec<OsString>,
    pub locating_words: Vec<OsString>,
    pub checksum_arguments: Vec<OsString>,
    pub checksum_macros: Vec<OsString>,
    pub blocking_words: Vec<OsString>,
    pub blocking_pragmas: Vec<OsString>,
}

impl CutoffRules {
    /// Whether an option that came from a specs or configuration file leaves cutoff sound.
    pub fn allows_hidden(&self, word: &[u8]) -> bool {
        let is_option = word
            .get(1)
            .is_some_and(|&second| second.is_ascii_alphabetic() || second == b'-');
        let mut steering = self.search_options.iter().chain(&self.macro_options);
        !is_option
            || steering.any(|option| word.starts_with(option.as_bytes()))
            || selects(&self.allowed_arguments, word) && !selects(&self.locating_arguments, word)
    }
}

/// Whether the first of the patterns that matches is not one that starts with `!`.
pub(in crate::step) fn selects(patterns: &[OsString], text: &[u8]) -> bool {
    let verdict = |pattern: &OsString| match pattern.as_bytes().strip_prefix(b"!") {
        Some(rest) => matches(rest, text).then_some(false),
        None => matches(pattern.as_bytes(), text).then_some(true),
    };
    patterns.iter().find_map(verdict).unwrap_or(false)
}
