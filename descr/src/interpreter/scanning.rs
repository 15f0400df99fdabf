//! The scanning phase: `arg` rules take options off the command line, and the rest are files.

use std::ops::Range;

use foldhash::HashSet;

use super::{Interpreter, Phase};
use crate::pattern::{Binding, match_arguments};
use crate::syntax::{Lead, Token};
use crate::value::{Access, INPUT, List, OUTPUT, too_large};
use crate::{Description, Error, Line, Word, limits};

#[derive(Default)]
pub(super) struct ArgRules {
    /// Stretches of descriptions' rules, in the order posted.
    rules: Vec<(Description, Range<usize>)>,
    /// The lines that posted a rule during the scan. To post one again would change nothing.
    late: HashSet<(usize, usize)>,
}

/// A rule that fits the arguments at the front.
struct Match {
    rule: Line,
    count: usize,
    bindings: Vec<(Word, Word)>,
}

impl Interpreter<'_> {
    pub(super) fn post_arg_rule(&mut self, line: &Line) {
        let ArgRules { rules, late } = &mut self.arg_rules;
        if self.phase == Phase::Initializing
            || (self.phase == Phase::Scanning && late.insert(line.identity()))
        {
            let own = line.arg_rule();
            rules.push((line.description.clone(), own..own + 1));
        }
    }

    /// Posts all but the last of the run of rules that starts at `line`, and gives the line of that.
    pub(super) fn post_arg_run(&mut self, line: &Line) -> Option<usize> {
        let (all, first) = (line.description.arg_rules(), line.arg_rule());
        let last = first + all[first].run as usize;
        (self.phase == Phase::Initializing && last > first).then(|| {
            self.usage.lines_run += last - first - 1;
            self.arg_rules
                .rules
                .push((line.description.clone(), first..last));
            all[last].line as usize
        })
    }

    pub(super) fn scan(&mut self) -> Result<(), Error> {
        if self.phase != Phase::Initializing {
            return Ok(());
        }
        self.phase = Phase::Scanning;
        let mut arguments = std::mem::take(&mut self.arguments).into_iter();
        while !arguments.as_slice().is_empty() {
            match self.first_match(arguments.as_slice()) {
                Some(found) => {
                    let matched = List::of_words(arguments.by_ref().take(found.count));
                    self.run_arg_body(found, matched)?;
                }
                None => self.files.extend(arguments.next().map(Token::Word)),
            }
        }
        self.phase = Phase::Scanned;
        Ok(())
    }

    fn first_match(&self, arguments: &[Word]) -> Option<Match> {
        let front = Lead::of(&arguments[0]);
        let mut candidates = self
            .arg_rules
            .rules
            .iter()
            .flat_map(|(description, stretch)| {
                let rules = description.arg_rules()[stretch.clone()].iter();
                let admitted = rules.filter(|rule| rule.lead.admits(front));
                admitted.map(|rule| description.line(rule.line as usize))
            });
        candidates.find_map(|rule| {
            let mut bindings = Vec::new();
            let count = match_arguments(&rule.tokens()[1..], arguments, &mut bindings)?;
            let own = |(name, text): &Binding| ((*name).clone(), self.variables.names.word(text));
            self.can_bind(&bindings).then(|| Match {
                rule: rule.clone(),
                count,
                bindings: bindings.iter().map(own).collect(),
            })
        })
    }

    /// A pattern fails if it uses a variable that is bound already, be it by the same rule.
    fn can_bind(&self, bindings: &[Binding]) -> bool {
        let mut seen = HashSet::default();
        bindings.iter().all(|(name, _)| {
            !self.variables.is_local(name) && (bindings.len() == 1 || seen.insert(*name))
        })
    }

    fn run_arg_body(&mut self, found: Match, matched: List) -> Result<(), Error> {
        let variables = &mut self.variables;
        let mut saved = Vec::with_capacity(found.bindings.len() + 2);
        saved.push((INPUT, variables.bind(INPUT, matched, Access::ReadOnly)));
        saved.push((
            OUTPUT,
            variables.bind(OUTPUT, List::default(), Access::Local),
        ));
        for (name, word) in &found.bindings {
            let value = List::of_words([word.clone()]);
            saved.push((name, variables.bind(name, value, Access::ReadOnly)));
        }

        self.usage.lines_run = 0;
        self.run_body(&found.rule)?;

        if let Some(added) = self
            .variables
            .value(OUTPUT)
            .filter(|added| added.size() > 0)
        {
            self.usage.added_files += added.size();
            if self.usage.added_files > limits::EXPANSION {
                return Err(too_large().at(&found.rule));
            }
            self.files.push(Token::Open);
            self.files.extend(added.tokens().cloned());
            self.files.push(Token::Close);
        }
        for (name, variable) in saved {
            self.variables.exchange(name, variable);
        }
        Ok(())
    }
}
