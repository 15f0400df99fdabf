//! The options that reached a tool other than by its command line: from specs, configuration and
//! response files, from wrapper scripts, and from variables.

use std::collections::BTreeSet;
use std::ffi::OsString;
use std::io::{self, Read};
use std::os::unix::ffi::OsStringExt;

use bstr::{BString, ByteSlice};

use super::Case;
use super::view::View;
use crate::step::rules::Known;
use crate::step::toolchain::{matches, matches_any};
use crate::step::trace::as_bytes;

#[derive(Default)]
pub(super) struct HiddenOptions {
    pub words: Vec<OsString>,
    /// The variables that those files take words from.
    pub variables: BTreeSet<BString>,
}

/// A word that starts with a dash, and the conditions of a specs file under which it is used.
struct Candidate {
    word: BString,
    conditions: Vec<BString>,
}

impl HiddenOptions {
    pub fn gather(view: &View<'_>, toolchains: &[&Known], case: &Case<'_>) -> io::Result<Self> {
        let mut options = Self::default();
        if toolchains.is_empty() {
            return Ok(options);
        }
        let marks = toolchains
            .iter()
            .flat_map(|known| &known.rules.variable_words);
        let marks: Vec<&[u8]> = marks.map(as_bytes).collect();
        let mut candidates = Vec::new();
        for entry in view.inputs().filter(|entry| entry.usage.as_options) {
            let (mut text, mut rest) = case.evidence.split(&entry.path)?;
            if !text.contains(&0) {
                rest.read_to_end(&mut text)?;
                options.variables.extend(variables_in(&text, &marks));
                // A mark is no part of the word before it.
                let text = marks
                    .iter()
                    .fold(text, |text, mark| text.replace(mark, " "));
                let lines = text
                    .lines_with_terminator()
                    .filter(|line| !line.starts_with(b"#"));
                candidates.extend(candidates_in(&bstr::concat(lines)));
            }
        }
        // A driver has specs of its own built in.
        let has_mark = |mark: &&[u8]| case.evidence.contains(case.program, mark);
        if marks.iter().any(has_mark) {
            let text = case.evidence.read(case.program)?;
            options.variables.extend(variables_in(&text, &marks));
        }
        for (name, value) in &case.surroundings.variables {
            let name = as_bytes(name);
            let is_listed = |known: &&Known| matches_any(&known.toolchain.variables, name);
            if options.variables.contains(name.as_bstr()) || toolchains.iter().any(is_listed) {
                candidates.extend(candidates_in(as_bytes(value)));
            }
        }
        options.words = used(candidates, case.step.words());
        Ok(options)
    }
}

fn variables_in<'t>(text: &'t [u8], marks: &'t [&[u8]]) -> impl Iterator<Item = BString> + 't {
    let ends = marks.iter().flat_map(|mark| {
        let starts = text.find_iter(mark);
        starts.map(|start| start + mark.len())
    });
    let names = ends.filter_map(|end| {
        let rest = text[end..].trim_ascii_start();
        rest.split(|byte| b" \t\n)\0".contains(byte)).next()
    });
    let is_name = |name: &&[u8]| !name.is_empty() && name.iter().all(u8::is_ascii_graphic);
    names.filter(is_name).map(BString::from)
}

/// In a specs file, `%{condition:text}` uses the text only under the condition.
fn candidates_in(text: &[u8]) -> Vec<Candidate> {
    let mut candidates = Vec::new();
    let mut conditions: Vec<BString> = Vec::new();
    let mut rest = text;
    while let Some(&first) = rest.first() {
        let mut length = 1;
        if let Some(inside) = rest.strip_prefix(b"%{") {
            let condition = inside.find_byteset(b":}").unwrap_or(inside.len());
            conditions.push(inside[..condition].into());
            length = 2 + condition;
        } else if first == b'}' {
            conditions.pop();
        } else if let (b';', Some(condition)) = (first, conditions.last_mut()) {
            // What follows is for when the condition fails.
            condition.clear();
        } else if first == b'-' {
            length = rest.find_byteset(b" \t\r\n\"'%;})").unwrap_or(rest.len());
            candidates.push(Candidate {
                word: rest[..length].into(),
                conditions: conditions.clone(),
            });
        } else if first.is_ascii_alphanumeric() {
            let is_inside = |byte: &&u8| byte.is_ascii_alphanumeric() || **byte == b'-';
            length = rest.iter().take_while(is_inside).count();
        }
        rest = &rest[length..];
    }
    candidates
}

/// The words whose conditions may hold, given the arguments and each other.
fn used(mut candidates: Vec<Candidate>, arguments: &[OsString]) -> Vec<OsString> {
    let mut words: Vec<OsString> = Vec::new();
    loop {
        let is_given = |option: &[u8]| {
            let pattern = [b"-", option.trim_ascii()].concat();
            let mut given = arguments.iter().chain(&words);
            given.any(|word| matches(&pattern, as_bytes(word)))
        };
        // Only a plain list of options can be seen to fail.
        let may_hold = |condition: &BString| {
            condition.is_empty()
                || condition.find_byteset(b"!.,%").is_some()
                || condition.split(|byte| b"|&".contains(byte)).any(is_given)
        };
        let fresh = candidates.extract_if(.., |word| word.conditions.iter().all(may_hold));
        let fresh: Vec<_> = fresh.map(|candidate| candidate.word).collect();
        if fresh.is_empty() {
            return words;
        }
        words.extend(
            fresh
                .into_iter()
                .map(|word| OsString::from_vec(word.into())),
        );
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_word_counts_unless_its_condition_is_seen_to_fail() {
        for (text, expected) in [
            ("-O2 '-march=native'\n", "-O2 -march=native"),
            ("x86-gnu +-g", "-g"),
            ("%{!march=*:-march=native}", "-march=native"),
            ("%{gz|gz=*:--compress} %{c:-a}", "-a"),
            ("%{O*:-b} -O2", "-O2 -b"),
            ("%{shared:-a;:-b} %{S} -d", "-b -d"),
        ] {
            let words = used(candidates_in(text.as_bytes()), &["-c".into()]);
            assert_eq!(words.join(" ".as_ref()), expected, "{text}");
        }
    }

    #[test]
    fn a_variable_is_named_after_its_mark() {
        let text = b"-a%:getenv(ONE /x) %:getenv( TWO)";
        let names: Vec<_> = variables_in(text, &[b"%:getenv("]).collect();
        assert_eq!(names, ["ONE", "TWO"]);
    }
}
