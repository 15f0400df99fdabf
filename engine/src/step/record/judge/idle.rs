//! Ties a trace to the variables that its key leaves out, unless they had no effect on the run.

use std::path::PathBuf;

use bstr::ByteSlice;

use super::view::Entry;
use super::{Case, Run, clock};
use crate::step::idle;
use crate::step::library_path::{self, LibrarySearch};
use crate::step::rules::{Known, Rule};
use crate::step::toolchain::matches_any;
use crate::step::trace::{Tie, as_bytes, as_path};

pub(super) fn ties(run: &Run<'_>, case: &Case<'_>, known: &Known) -> Vec<Tie> {
    let (policy, surroundings) = (case.policy, case.surroundings);
    let is_plain = policy.covers(Rule::IdleVariables)
        && run.ending.status.success()
        && (run.written_files()).all(|file| is_plain_output(file, case, known));

    let mut names = Vec::new();
    if !policy.apply(
        Rule::IdleVariables,
        is_plain && run.ending.transcript.is_empty(),
    ) {
        names.extend(idle::setting_variables(known));
    }
    let is_set = |name: &[u8]| surroundings.variable(as_path(name)).is_some();
    // With these set, the C library may open no time zone's file.
    let may_be_unseen = run.ending.ran_elsewhere || idle::clock_variables(known).any(is_set);
    let may_tell_time = !run.conduct.clock_readers.is_empty()
        || may_be_unseen && clock::asks_the_time(run, case, known);
    if !is_plain || may_tell_time {
        names.extend(idle::clock_variables(known));
    }
    let is_inner = |role: &[u8]| {
        known
            .rules
            .inner_programs
            .iter()
            .any(|(_, it)| as_bytes(&it.role) == role)
    };
    if policy
        .standings()
        .iter()
        .any(|standing| is_inner(standing.role))
    {
        names.extend(known.rules.inner_variables.iter().map(as_bytes));
    }
    let ties = names.into_iter().map(|name| {
        // A package that lists the empty value says that it is the same as none.
        let mut settings = known.rules.idle_settings.iter().map(as_bytes);
        let is_blank = surroundings
            .variable(as_path(name))
            .is_none_or(|value| value.is_empty());
        match is_blank && settings.any(|setting| setting.strip_suffix(b"=") == Some(name)) {
            true => Tie::Blank(name.into()),
            false => surroundings.tie(name),
        }
    });
    ties.chain(library_ties(run, case, known)).collect()
}

/// Whether an output is of a kind that holds neither messages nor its time of making.
pub(super) fn is_plain_output(file: &Entry, case: &Case<'_>, known: &Known) -> bool {
    let is_elf = |(head, _): (Vec<u8>, _)| head.starts_with(b"\x7fELF");
    matches_any(&known.rules.plain_outputs, as_bytes(&file.path))
        || case.evidence.split(&file.path).is_ok_and(is_elf)
}

fn library_ties(run: &Run<'_>, case: &Case<'_>, known: &Known) -> Vec<Tie> {
    let name = library_path::VARIABLE.as_bytes();
    if !matches_any(&known.toolchain.variables, name) {
        return Vec::new();
    }
    let value = case.surroundings.variable(library_path::VARIABLE);
    let text = value.map_or(&b""[..], as_bytes);
    // Facts about paths below a tree move with it, while the variable stays as it is.
    let named = (0..)
        .zip(&case.anchors.trees)
        .filter(|(_, tree)| tree.named);
    let named = named.filter(|(_, tree)| text.contains_str(as_bytes(&tree.path)));
    let trees: Vec<_> = named
        .map(|(number, _)| Tie::Tree(number, case.anchors.tree_digest(number)))
        .collect();
    let supplied = |folder: &&[u8]| {
        let folder = as_path(folder);
        let is_below = |found: &PathBuf| {
            found.starts_with(folder) && found.is_absolute() == folder.is_absolute()
        };
        run.conduct.library_folders.iter().any(is_below)
    };

    let suppliers: Vec<_> = library_path::folders(value).filter(supplied).collect();
    if !library_path::is_literal(text)
        || !trees.is_empty() && !suppliers.is_empty()
        || !case.policy.relaxes_all(Rule::LibraryPath)
    {
        return [trees, vec![case.surroundings.tie(name)]].concat();
    }
    vec![Tie::LibrarySearch(LibrarySearch {
        known_value: trees.is_empty().then(|| library_path::digest(value)),
        names: run.conduct.libraries.iter().cloned().collect(),
        suppliers: suppliers.into_iter().map(Into::into).collect(),
    })]
}
