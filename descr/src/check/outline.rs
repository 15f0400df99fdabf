//! A description read without running it: every line that could run, and under what conditions.

use std::ffi::OsString;

use foldhash::{HashMap, HashSet};

use crate::interpreter::{PREDEFINED, Phase};
use crate::syntax::{Builtin, Kind, Token};
use crate::value::{INPUT, OUTPUT, STEM, Variables};
use crate::{Description, Error, Line, Word, limits};

pub(crate) struct Outline {
    /// The lines in order, with those of included files in their places.
    pub entries: Vec<Entry>,
    /// What went wrong with the includes.
    pub errors: Vec<Error>,
    /// False if some included file could not be told or read.
    pub is_complete: bool,
    /// How many lines can set each variable.
    pub setters: HashMap<Word, usize>,
    /// The variables that have one value, whatever the arguments and the environment.
    constants: Variables,
    included: HashSet<OsString>,
    included_size: usize,
}

pub(crate) struct Entry {
    pub line: Line,
    pub setting: Setting,
}

#[derive(Clone, Copy)]
pub(crate) struct Setting {
    /// The phase in which the line runs, unless its guards are of several kinds.
    pub phase: Option<Phase>,
    /// The line runs on every call.
    pub is_certain: bool,
}

impl Outline {
    pub fn of(description: &Description) -> Outline {
        let special = PREDEFINED
            .map(str::as_bytes)
            .into_iter()
            .chain([INPUT, STEM, OUTPUT]);
        let mut outline = Outline {
            entries: Vec::new(),
            errors: Vec::new(),
            is_complete: true,
            setters: special.map(|name| (Word::new(name), 1)).collect(),
            constants: Variables::new(),
            included: HashSet::default(),
            included_size: 0,
        };
        let top = Setting {
            phase: Some(Phase::Initializing),
            is_certain: true,
        };
        outline.read(description, top, 0);
        outline
    }

    /// The words of `tokens`, if they are the same on every call.
    pub fn constant_words(&self, tokens: &[Token]) -> Option<Vec<Word>> {
        self.is_constant(tokens)
            .then(|| self.constants.words(tokens).ok())?
    }

    pub fn constant_word(&self, tokens: &[Token]) -> Option<Word> {
        let [word] = self.constant_words(tokens)?.try_into().ok()?;
        Some(word)
    }

    /// The well-formed uses of a builtin, with their operands.
    pub fn uses(&self, builtin: Builtin) -> impl Iterator<Item = (&Entry, [&[Token]; 3])> {
        let entries = self.entries.iter();
        let own =
            entries.filter(move |entry| entry.line.statement().kind == Kind::Builtin(builtin));
        own.filter_map(move |entry| Some((entry, entry.line.operands(builtin).ok()?)))
    }

    fn is_constant(&self, tokens: &[Token]) -> bool {
        let mut pending: Vec<&Word> = substs(tokens).collect();
        let mut seen = HashSet::default();
        while let Some(name) = pending.pop() {
            match self.constants.value(name) {
                Some(value) if seen.insert(name) => pending.extend(value.mentions()),
                Some(_) => {}
                None => return false,
            }
        }
        true
    }

    fn read(&mut self, description: &Description, outer: Setting, depth: usize) {
        // The bodies that enclose the line at hand: where each ends, and its setting.
        let mut bodies: Vec<(usize, Setting)> = Vec::new();
        let mut guards: Vec<Builtin> = Vec::new();
        for line in description.lines() {
            while bodies.pop_if(|(end, _)| *end <= line.index).is_some() {}
            let mut setting = bodies.last().map_or(outer, |&(_, setting)| setting);
            // A test that holds skips the guards stacked below it.
            setting.is_certain &= !guards.iter().any(|&guard| phase_of_body(guard).is_none());
            self.note_setters(&line, setting);
            self.entries.push(Entry {
                line: line.clone(),
                setting,
            });

            let statement = line.statement();
            match statement.kind {
                Kind::Builtin(guard) if guard.is_guard() => {
                    if !guards.contains(&guard) {
                        guards.push(guard);
                    }
                    if statement.body().start == line.index + 1 {
                        bodies.push((statement.body().end, setting.under(&guards)));
                        guards.clear();
                    }
                }
                Kind::Builtin(Builtin::Include) => self.include(&line, setting, depth),
                _ => guards.clear(),
            }
        }
    }

    fn note_setters(&mut self, line: &Line, setting: Setting) {
        let kind = line.statement().kind;
        let names: Vec<&Word> = match kind {
            Kind::Assignment | Kind::Builtin(Builtin::Import | Builtin::Mktemp) => {
                line.variable().into_iter().collect()
            }
            Kind::Builtin(Builtin::Arg) => substs(line.tokens()).collect(),
            _ => Vec::new(),
        };
        for name in names {
            let count = self.setters.entry(name.clone()).or_default();
            *count += 1;
            let is_constant = *count == 1 && kind == Kind::Assignment && setting.is_certain;
            if !is_constant || self.constants.assign(name, &line.tokens()[2..]).is_err() {
                // The special variables refuse this, but are no constants either.
                let _ = self.constants.set(name, None);
            }
        }
    }

    fn include(&mut self, line: &Line, setting: Setting, depth: usize) {
        let name = self.constant_word(&line.tokens()[1..]);
        let has_room = depth < limits::INCLUDE_DEPTH && self.included_size <= limits::TOKENS;
        match name.filter(|name| has_room && **name != *b"-") {
            Some(name) if self.included.insert(name.as_os_str().into()) => {
                match line.description.find_included(name.as_os_str()) {
                    Ok(description) => {
                        self.included_size += description.size();
                        self.read(&description, setting, depth + 1);
                    }
                    Err(error) => {
                        self.errors.push(error.at(line));
                        self.is_complete = false;
                    }
                }
            }
            Some(_) => {}
            None => self.is_complete = false,
        }
    }
}

impl Setting {
    /// The setting of the body that `guards` share.
    fn under(self, guards: &[Builtin]) -> Setting {
        let mut phases = guards
            .iter()
            .map(|&guard| phase_of_body(guard).or(self.phase));
        let first = phases.next().flatten();
        Setting {
            phase: first.filter(|_| phases.all(|phase| phase == first)),
            is_certain: false,
        }
    }
}

/// When a rule's body runs. The body of a test runs at once.
fn phase_of_body(guard: Builtin) -> Option<Phase> {
    match guard {
        Builtin::Arg => Some(Phase::Scanning),
        Builtin::Transform | Builtin::Combine => Some(Phase::Compiling),
        _ => None,
    }
}

pub(super) fn substs(tokens: &[Token]) -> impl Iterator<Item = &Word> {
    tokens.iter().filter_map(|token| match token {
        Token::Subst(name) => Some(name),
        _ => None,
    })
}
