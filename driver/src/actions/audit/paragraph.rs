//! Words the findings for a reader: one paragraph for each cause.

use std::collections::{BTreeMap, BTreeSet};
use std::fmt;

use bstr::{BStr, ByteSlice};
use serde::Serialize;

use crate::actions::figures::counted;
use crate::actions::wording::printable;
use crate::audit::{Finding, Form, Kind};

const MOST_NAMES: usize = 6;
/// A line to add is of use only when it is whole, so it may be longer.
const MOST_NAMES_TO_ADD: usize = 16;
const MOST_ADDITIONS: usize = 4;
const LONGEST_COMMAND: usize = 160;

/// A recipe that gives more paragraphs of one kind than this lacks a way to find its inputs, and
/// that is one cause.
const MOST_PER_RECIPE: usize = 4;

/// All its text is safe to print.
#[derive(Debug, Serialize)]
pub(crate) struct Paragraph {
    /// `Makefile:12`
    place: String,
    kind: Kind,
    headline: String,
    details: Vec<String>,
}

impl fmt::Display for Paragraph {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        writeln!(
            out,
            "{}: warning: {} [{}]",
            self.place,
            self.headline,
            self.kind.name()
        )?;
        self.details
            .iter()
            .try_for_each(|line| writeln!(out, "    {line}"))
    }
}

type Group<'a> = Vec<&'a Finding>;

/// The findings must be sorted.
pub(super) fn paragraphs(findings: &[Finding]) -> Vec<Paragraph> {
    let by_file = findings.iter().map(|finding| vec![finding]);
    let by_file = merge(by_file, |group| (group[0].kind, &group[0].file));
    let by_targets = merge(by_file, |group| {
        (group[0].kind, names(group, |finding| &finding.target))
    });
    let mut by_recipe: BTreeMap<_, Vec<Group>> = BTreeMap::new();
    for group in by_targets {
        by_recipe
            .entry((group[0].kind, &group[0].recipe))
            .or_default()
            .push(group);
    }
    let mut groups = Vec::new();
    for mut alike in by_recipe.into_values() {
        if alike.len() > MOST_PER_RECIPE {
            alike.sort_by_key(|group| std::cmp::Reverse(group.len()));
            alike = vec![alike.concat()];
        }
        groups.extend(alike);
    }
    groups.sort_by_key(|group| (&group[0].place, &group[0].target, group[0].kind));
    groups.iter().map(paragraph).collect()
}

fn merge<'a, Key: Ord>(
    groups: impl IntoIterator<Item = Group<'a>>,
    key: impl Fn(&Group<'a>) -> Key,
) -> Vec<Group<'a>> {
    let mut merged: BTreeMap<Key, Group> = BTreeMap::new();
    for group in groups {
        merged.entry(key(&group)).or_default().extend(group);
    }
    merged.into_values().collect()
}

fn names<'a>(
    group: &Group<'a>,
    name: impl Fn(&'a Finding) -> &'a bstr::BString,
) -> BTreeSet<&'a BStr> {
    group
        .iter()
        .map(|finding| name(finding).as_bstr())
        .collect()
}

fn paragraph(group: &Group) -> Paragraph {
    let first = group[0];
    let (target, file) = (printable(&first.target), printable(&first.file));
    let other = first
        .other
        .as_ref()
        .map(|other| printable(other))
        .unwrap_or_default();
    let headline = match first.kind {
        Kind::Missing => format!("{target} reads {file}, but is not rebuilt when that changes"),
        Kind::Race if other == file => {
            format!("{target} needs {file}, but may run before that is made")
        }
        Kind::Race => format!("{target} needs {file}, but may run before {other}, which makes it"),
        Kind::Clash if other == target => format!(
            "{target} writes {file}, and a second make may run the same rule at the same time"
        ),
        Kind::Clash => {
            format!("{target} writes {file}, as does {other}, which may run at the same time")
        }
    };
    let mut details = vec![format!("command: {}", shortened(&first.command))];
    let mut targets = names(group, |finding| &finding.target);
    let mut files = names(group, |finding| &finding.file);
    targets.remove(first.target.as_bstr());
    files.remove(first.file.as_bstr());
    if first.kind == Kind::Clash {
        targets.retain(|target| Some(*target) != first.other.as_ref().map(|other| other.as_bstr()));
    }
    for (noun, others) in [("more target", targets), ("more file", files)] {
        if !others.is_empty() {
            details.push(format!(
                "likewise {}: {}",
                counted(others.len() as u64, noun),
                list(&others, MOST_NAMES)
            ));
        }
    }
    if group
        .iter()
        .all(|finding| finding.kind == Kind::Clash && finding.is_twin)
    {
        details
            .push("the recipe runs once for each target; write `&:` for the rule's colon".into());
    } else {
        details.extend(additions(group));
    }
    Paragraph {
        place: format!("{}:{}", printable(&first.place.makefile), first.place.line),
        kind: first.kind,
        headline,
        details,
    }
}

/// Prerequisites that the same targets lack share a line.
fn additions(group: &Group) -> Vec<String> {
    let mut targets: BTreeMap<(&BStr, Form, &BStr), BTreeSet<&BStr>> = BTreeMap::new();
    for advice in group.iter().filter_map(|finding| finding.advice.as_ref()) {
        let key = (
            advice.makefile.as_bstr(),
            advice.form,
            advice.prerequisite.as_bstr(),
        );
        targets
            .entry(key)
            .or_default()
            .insert(advice.target.as_bstr());
    }
    let mut lines: BTreeMap<_, BTreeSet<&BStr>> = BTreeMap::new();
    for ((makefile, form, prerequisite), targets) in targets {
        lines
            .entry((makefile, form, targets))
            .or_default()
            .insert(prerequisite);
    }
    let shown =
        lines
            .iter()
            .take(MOST_ADDITIONS)
            .map(|((makefile, form, targets), prerequisites)| {
                format!(
                    "add to {}: {}",
                    printable(makefile),
                    form.line(
                        &list(targets, MOST_NAMES_TO_ADD),
                        &list(prerequisites, MOST_NAMES_TO_ADD)
                    )
                )
            });
    let rest = lines
        .len()
        .checked_sub(MOST_ADDITIONS)
        .filter(|&rest| rest > 0);
    shown
        .chain(rest.map(|rest| format!("and {}", counted(rest as u64, "more line"))))
        .collect()
}

fn list(names: &BTreeSet<&BStr>, most: usize) -> String {
    let shown = names.iter().take(most).map(|name| printable(name));
    let rest = (names.len() > most).then(|| "…".into());
    Vec::from_iter(shown.chain(rest)).join(" ")
}

/// The end of a command names its files, so the middle is what goes.
fn shortened(command: &[u8]) -> String {
    let words = command.replace("\\\n", " ");
    let words = words
        .split(u8::is_ascii_whitespace)
        .filter(|word| !word.is_empty());
    let mut text = printable(&bstr::join(" ", words));
    if text.len() > LONGEST_COMMAND {
        let middle = text.floor_char_boundary(LONGEST_COMMAND / 2)
            ..text.ceil_char_boundary(text.len() - LONGEST_COMMAND / 2);
        text.replace_range(middle, " … ");
    }
    text
}
