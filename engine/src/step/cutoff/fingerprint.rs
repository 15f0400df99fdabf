//! The digest of all that the compiler proper can learn from its sources.
//!
//! That is the preprocessed text, the layout of the code that the text came from, and the macros
//! that this code can reach. Other comments, definitions and skipped code are left out.

use std::collections::BTreeSet;
use std::ffi::OsString;

use bstr::{BString, ByteSlice};
use foldhash::HashSet;

use super::layout::Layout;
use super::rules::CutoffRules;
use super::text::{Item, Text};
use crate::step::toolchain::matches_any;
use crate::step::trace::as_bytes;
use crate::store::{Digest, Hasher};

/// A file that the preprocessor entered.
pub(super) enum Entered {
    /// `<built-in>` or the like.
    Virtual,
    /// One of the system's headers. Nobody edits those, so its layout is not worked out.
    System(Digest),
    Project(Vec<u8>),
}

/// What the call's arguments let reach the output.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Exposure {
    /// The paths of files.
    pub paths: bool,
    /// Checksums of files, if the compiler is one that writes them.
    pub checksums: bool,
}

pub(super) struct Fingerprint {
    pub digest: Digest,
    /// The output may hold the paths of the files, so they have gone into the digest.
    pub has_paths: bool,
}

/// It is `None` if the compiler proper may learn more than a fingerprint can tell.
///
/// `files` stand for those of `text`. `hide` takes the checkout's name out of a path.
pub(super) fn fingerprint(
    rules: &CutoffRules,
    text: &Text,
    files: &[Entered],
    exposure: Exposure,
    hide: impl Fn(&[u8]) -> BString,
) -> Option<Fingerprint> {
    let code: Vec<u8> = bstr::join("\n", text.code().map(|code| code.text));
    let mentions = |words: &[OsString]| words.iter().any(|word| code.contains_str(as_bytes(word)));
    if mentions(&rules.blocking_words) || has_blocking_pragma(rules, text, files) {
        return None;
    }
    let has_paths = exposure.paths || mentions(&rules.locating_words);
    let has_checksums = exposure.checksums && defines_any(text, &rules.checksum_macros);

    let layouts: Vec<_> = files
        .iter()
        .map(|file| match file {
            Entered::Project(contents) => Layout::of(contents),
            _ => Layout::default(),
        })
        .collect();
    let mut hasher = Hasher::new();
    let mut words = HashSet::default();
    for (index, lines) in lines_with_code(text) {
        let layout = &layouts[index];
        match &files[index] {
            Entered::System(digest) => hasher.field(digest.as_bytes()),
            Entered::Project(contents) if has_checksums => hasher.field(contents),
            _ => hasher.field(b""),
        };
        for group in &layout.groups {
            if layout.is_renumbered || lines.range(group.lines.clone()).next().is_some() {
                hasher.field(&group.code);
                words.extend(&group.words);
            }
        }
    }

    let reached = text.macros_within_reach(words.into_iter());
    let macros = layouts.iter().flat_map(|layout| &layout.macros);
    for (_, digest) in macros.filter(|(name, _)| reached.contains(name)) {
        hasher.field(digest.as_bytes());
    }

    let path = |name: &[u8]| match has_paths {
        true => hide(name),
        false => name.rsplit_str("/").next().unwrap_or(name).into(),
    };
    hasher.field(&path(text.files.first()?));
    let mut origin = None;
    for item in &text.items {
        match item {
            Item::Macro {
                name,
                line,
                is_system,
            } if reached.contains(name) => {
                hasher.field(line).field(&[u8::from(*is_system)]);
            }
            Item::Macro { .. } => {}
            Item::Code(code) => {
                let flags = [code.file == 0, code.is_system].map(u8::from);
                if origin.replace((code.name, flags)) != Some((code.name, flags)) {
                    hasher.field(&path(code.name)).field(&flags);
                }
                hasher.field(&code.line.to_le_bytes()).field(code.text);
            }
        }
    }
    Some(Fingerprint {
        digest: hasher.finish(),
        has_paths,
    })
}

/// For the source and each other file that gave code, the lines that did.
fn lines_with_code(text: &Text) -> impl Iterator<Item = (usize, BTreeSet<usize>)> {
    let mut lines = vec![BTreeSet::new(); text.files.len()];
    for code in text.code() {
        lines[code.file].insert(code.line);
    }
    let files = lines.into_iter().enumerate();
    files.filter(|(index, lines)| *index == 0 || !lines.is_empty())
}

fn has_blocking_pragma(rules: &CutoffRules, text: &Text, files: &[Entered]) -> bool {
    let own = text
        .code()
        .filter(|code| !matches!(files[code.file], Entered::System(_)));
    own.filter(|code| code.is_pragma())
        .any(|code| matches_any(&rules.blocking_pragmas, code.text))
}

fn defines_any(text: &Text, names: &[OsString]) -> bool {
    let is_one = |item: &Item| matches!(item, Item::Macro { name, .. } if matches_any(names, name));
    text.items.iter().any(is_one)
}
