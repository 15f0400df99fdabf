//! What is known of the programs that builds run. `docs/whole-builds.md` gives the format.
//!
//! A program that no description knows gets no rule, and is held to everything.

use std::ffi::{OsStr, OsString};
use std::os::unix::ffi::OsStrExt;
use std::sync::{Arc, Mutex};

use bstr::ByteSlice;
use foldhash::HashMap;

use super::command::Command;
use super::disk::{Found, Inode, Time, as_bytes, split};
use crate::observe::tree::lock;
use crate::step::toolchain::matches_any;
use crate::store::{Digest, Hasher};

/// A larger script is taken to have every word.
const MOST_SCANNED: u64 = 64 << 20;

/// Files that hold no program's script.
const NO_SCRIPTS: &[&str] = &[
    "*.so",
    "*.so.*",
    "/etc/*",
    "/usr/lib/locale/*",
    "/usr/share/locale/*",
    "*/gconv/*",
    "/proc/*",
    "/sys/*",
];

/// Something that a description may promise of a program.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Rule {
    /// It is quicker to run than to look up, so it is only ever part of a step.
    Quick,
    /// The same when its standard input is a pipe, which it is likely to read.
    Filter,
    /// It decides by the state of the tree, so it is no step.
    AlwaysRuns,
    /// `acd` can serve its calls.
    Compiler,
    /// Neither chance nor a process id reaches what it writes.
    NoChance,
    /// It does the same whatever the times of the files that it examines.
    FileTimes,
    /// What it reads from any clock stays out of what it writes.
    IdleClock,
    /// The same for the clocks that only measure intervals.
    IdleTimers,
    /// The same for its first read of the calendar, which it makes as it starts.
    IdleFirstRead,
    /// Its status 1 is an answer about its inputs.
    Answers,
    /// The machine's name and kernel stay out of what it writes.
    AnyMachine,
    /// It asks whether its input is a terminal only to decide how to read it.
    AnyInput,
    /// No promise but a warning: it copies the times of files into what it writes.
    RecordsTimes,
}

const RULE_NAMES: &[(&str, Rule)] = &[
    ("quick", Rule::Quick),
    ("filter", Rule::Filter),
    ("always-runs", Rule::AlwaysRuns),
    ("compiler", Rule::Compiler),
    ("no-chance", Rule::NoChance),
    ("file-times", Rule::FileTimes),
    ("idle-clock", Rule::IdleClock),
    ("idle-timers", Rule::IdleTimers),
    ("idle-first-read", Rule::IdleFirstRead),
    ("answers", Rule::Answers),
    ("any-machine", Rule::AnyMachine),
    ("any-input", Rule::AnyInput),
    ("records-times", Rule::RecordsTimes),
];

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(super) struct Rules(u16);

impl Rules {
    pub fn has(self, rule: Rule) -> bool {
        self.0 & 1 << rule as u8 != 0
    }

    pub fn union(self, other: Self) -> Self {
        Self(self.0 | other.0)
    }

    pub fn without(self, other: Self) -> Self {
        Self(self.0 & !other.0)
    }

    pub fn names(self) -> impl Iterator<Item = &'static str> {
        let held = RULE_NAMES.iter().filter(move |row| self.has(row.1));
        held.map(|&(name, _)| name)
    }
}

impl FromIterator<Rule> for Rules {
    fn from_iter<I: IntoIterator<Item = Rule>>(rules: I) -> Self {
        Self(rules.into_iter().fold(0, |set, rule| set | 1 << rule as u8))
    }
}

/// Descriptions of programs. Of two that know a program, the later one holds.
#[derive(Clone, Debug, Default)]
pub struct Tools {
    tools: Vec<Arc<Tool>>,
    /// Patterns for files that differ from run to run, and that no build reads.
    logs: Vec<OsString>,
    digest: Digest,
}

#[derive(Debug, Default)]
pub(super) struct Tool {
    number: usize,
    /// Patterns for the name of its file.
    names: Vec<OsString>,
    /// A text in its file that no wrapper has.
    signature: Option<String>,
    grants: Vec<Grant>,
    /// Patterns for its own scripts, which the rules already allow for.
    library: Vec<OsString>,
    /// Patterns for scripts among those that others have added.
    add_ons: Vec<OsString>,
    /// Patterns for devices and kernel files that it reads to no effect.
    harmless: Vec<OsString>,
    /// With no argument but options, it takes its script from standard input.
    interprets: bool,
}

#[derive(Debug)]
struct Grant {
    rule: Rule,
    /// The rule ends if one of these is in the program's arguments, variables or scripts.
    words: Vec<String>,
    /// It also ends if one of these patterns matches an argument.
    arguments: Vec<OsString>,
    /// If there are any of these patterns, it holds only if one matches an argument.
    required: Vec<OsString>,
}

#[derive(Debug, thiserror::Error)]
#[error("line {line}: {cause}")]
pub struct DescriptionError {
    line: usize,
    cause: String,
}

impl Tools {
    /// Adds the tools that a text describes. After an error, none of them is added.
    pub fn read(&mut self, text: &str) -> Result<(), DescriptionError> {
        let (mut tools, mut logs) = (Vec::new(), Vec::new());
        for (index, line) in text.trim_start_matches('\u{feff}').lines().enumerate() {
            let words = shell_words::split(line).map_err(|_| "a quote is not closed".to_owned());
            let taken = words.and_then(|words| declare(&words, &mut tools, &mut logs));
            let line = index + 1;
            taken.map_err(|cause| DescriptionError { line, cause })?;
        }
        for tool in tools {
            let number = self.tools.len();
            self.tools.push(Arc::new(Tool { number, ..tool }));
        }
        self.logs.append(&mut logs);
        self.digest = Hasher::new()
            .field(self.digest.as_bytes())
            .field(text.as_bytes())
            .finish();
        Ok(())
    }

    pub(super) fn digest(&self) -> Digest {
        self.digest
    }

    pub(super) fn is_log(&self, path: &[u8]) -> bool {
        matches_any(&self.logs, split(path).1)
    }
}

fn declare(
    words: &[String],
    tools: &mut Vec<Tool>,
    logs: &mut Vec<OsString>,
) -> Result<(), String> {
    let Some((keyword, values)) = words.split_first() else {
        return Ok(());
    };
    let patterns = || values.iter().map(OsString::from);
    let no_tool = || format!("`{keyword}` must follow a `tool` line");
    let no_rule = || format!("`{keyword}` must follow a `rule` line");
    let tool = tools.last_mut().ok_or_else(no_tool);
    match (keyword.as_str(), values) {
        _ if values.iter().any(String::is_empty) => return Err("a word is empty".into()),
        ("tool", [_, ..]) => tools.push(Tool {
            names: patterns().collect(),
            ..Tool::default()
        }),
        ("log", [_, ..]) => logs.extend(patterns()),
        ("signature", [text]) => tool?.signature = Some(text.clone()),
        ("library", [_, ..]) => tool?.library.extend(patterns()),
        ("add-ons", [_, ..]) => tool?.add_ons.extend(patterns()),
        ("harmless", [_, ..]) => tool?.harmless.extend(patterns()),
        ("interpreter", []) => tool?.interprets = true,
        ("rule", [name, _reason]) => {
            let Some(&(_, rule)) = RULE_NAMES.iter().find(|row| row.0 == name) else {
                let names = Vec::from_iter(RULE_NAMES.iter().map(|row| row.0)).join(", ");
                return Err(format!("there is no rule `{name}`; the rules are {names}"));
            };
            tool?.grants.push(Grant {
                rule,
                words: Vec::new(),
                arguments: Vec::new(),
                required: Vec::new(),
            });
        }
        ("unless-words", [_, ..]) => tool?
            .grants
            .last_mut()
            .ok_or_else(no_rule)?
            .words
            .extend_from_slice(values),
        ("unless-arguments", [_, ..]) => tool?
            .grants
            .last_mut()
            .ok_or_else(no_rule)?
            .arguments
            .extend(patterns()),
        ("only-arguments", [_, ..]) => tool?
            .grants
            .last_mut()
            .ok_or_else(no_rule)?
            .required
            .extend(patterns()),
        ("rule", _) => return Err("write `rule NAME 'REASON'`".into()),
        ("signature", _) => return Err("write `signature 'TEXT'`".into()),
        ("interpreter", _) => return Err("`interpreter` takes no words".into()),
        (
            "tool" | "log" | "library" | "add-ons" | "harmless" | "unless-words"
            | "unless-arguments" | "only-arguments",
            _,
        ) => {
            return Err(format!("`{keyword}` needs at least one word"));
        }
        _ => return Err(format!("no line starts with `{keyword}`")),
    }
    Ok(())
}

impl Tool {
    pub fn is_harmless(&self, path: &[u8]) -> bool {
        matches_any(&self.harmless, path)
    }

    /// Whether a rule could end by what is in this file.
    pub fn may_be_script(&self, path: &[u8]) -> bool {
        let matches = |pattern: &&str| crate::step::toolchain::matches(pattern.as_bytes(), path);
        self.grants.iter().any(|grant| !grant.words.is_empty())
            && !NO_SCRIPTS.iter().any(matches)
            && (!matches_any(&self.library, path) || matches_any(&self.add_ons, path))
    }

    /// The rules that hold for a command, as far as its arguments and variables show.
    pub fn rules_for(&self, command: &Command, has_script: bool) -> Rules {
        let arguments = || command.arguments.iter().skip(1).map(as_bytes);
        let operand =
            arguments().find(|word| !word.starts_with(b"-") || matches!(*word, b"-" | b"-s"));
        let is_piped = |word: &[u8]| word.starts_with(b"-") || word.starts_with(b"/dev/");
        let script_is_unseen = self.interprets && !has_script && operand.is_none_or(is_piped);
        let texts = || arguments().chain(command.variables().map(|(_, value)| value));
        let holds = |grant: &&Grant| {
            let is_ended = match grant.words.is_empty() {
                true => false,
                false => script_is_unseen || texts().any(|text| grant.is_ended_by(text)),
            };
            let has = |patterns| arguments().any(|word| matches_any(patterns, word));
            !is_ended
                && !has(&grant.arguments)
                && (grant.required.is_empty() || has(&grant.required))
        };
        self.grants
            .iter()
            .filter(holds)
            .map(|grant| grant.rule)
            .collect()
    }

    fn rules_ended_by(&self, script: Option<&[u8]>) -> Rules {
        let ends = |grant: &&Grant| {
            !grant.words.is_empty() && script.is_none_or(|script| grant.is_ended_by(script))
        };
        self.grants
            .iter()
            .filter(ends)
            .map(|grant| grant.rule)
            .collect()
    }
}

impl Grant {
    fn is_ended_by(&self, text: &[u8]) -> bool {
        let is_letter =
            |byte: Option<&u8>| byte.is_some_and(|&b| b.is_ascii_alphanumeric() || b == b'_');
        self.words.iter().map(String::as_bytes).any(|word| {
            let stands_alone = |at: usize| {
                let before = at.checked_sub(1).and_then(|at| text.get(at));
                let runs_in = is_letter(word.first()) && is_letter(before);
                let runs_on = is_letter(word.last()) && is_letter(text.get(at + word.len()));
                // In a compiled script a name follows its length, and any byte may come next.
                let is_counted = before.is_some_and(|&length| usize::from(length) == word.len());
                is_counted || !runs_in && !runs_on
            };
            word.len() <= text.len() && text.find_iter(word).any(stands_alone)
        })
    }
}

/// A file as it is now.
type Version = (Inode, u64, Time);

/// What has been read from programs and scripts in one build.
#[derive(Default)]
pub(super) struct Recognizer {
    signatures: Mutex<HashMap<(Version, usize), bool>>,
    scripts: Mutex<HashMap<(Version, usize), Rules>>,
}

impl Recognizer {
    /// The description of a command's script, or else of the program that will run.
    pub fn identify(&self, tools: &Tools, file: &Found) -> Option<Arc<Tool>> {
        let name = OsStr::from_bytes(split(&file.path).1);
        let is_signed = |tool: &Tool, signature: &String| {
            remember(&self.signatures, file, tool, || {
                std::fs::read(file.as_path()).is_ok_and(|bytes| bytes.contains_str(signature))
            })
        };
        let mut named = tools
            .tools
            .iter()
            .rev()
            .filter(|tool| matches_any(&tool.names, as_bytes(name)));
        named
            .find(|tool| {
                tool.signature
                    .as_ref()
                    .is_none_or(|text| is_signed(tool, text))
            })
            .cloned()
    }

    pub fn rules_ended_by(&self, tool: &Tool, script: &Found) -> Rules {
        remember(&self.scripts, script, tool, || {
            let bytes = (script.size <= MOST_SCANNED).then(|| std::fs::read(script.as_path()));
            tool.rules_ended_by(bytes.and_then(Result::ok).as_deref())
        })
    }
}

fn remember<T: Copy>(
    memo: &Mutex<HashMap<(Version, usize), T>>,
    file: &Found,
    tool: &Tool,
    work_out: impl FnOnce() -> T,
) -> T {
    let key = ((file.inode, file.size, file.changed), tool.number);
    if let Some(&known) = lock(memo).get(&key) {
        return known;
    }
    // A file that has just changed can change again and keep its times.
    let stat = rustix::fs::stat(file.as_path());
    let is_settled =
        stat.is_ok_and(|stat| crate::store::Stamp::believed(file.as_path(), &stat).is_some());
    let value = work_out();
    if is_settled {
        lock(memo).insert(key, value);
    }
    value
}
