//! The scanning phase: `arg` rules take options off the command line, and the rest are files.

use foldhash::HashSet;

use super::{Interpreter, Phase};
use crate::pattern::{Binding, Lead, match_arguments};
use crate::syntax::Token;
use crate::value::{Access, INPUT, List, OUTPUT};
use crate::{Error, Line, Word, limits};

#[derive(Default)]
pub(super) struct ArgRules {
    /// In the order posted.
    rules: Vec<(Lead, Line)>,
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
            rules.push((Lead::of_patterns(&line.tokens()[1..]), line.clone()));
        }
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
        let mut bindings = Vec::new();
        let candidates = self.arg_rules.rules.iter();
        candidates
            .filter(|(lead, _)| lead.admits(front))
            .find_map(|(_, rule)| {
                bindings.clear();
                let count = match_arguments(&rule.tokens()[1..], arguments, &mut bindings)?;
                let own =
                    |(name, text): &Binding| ((*name).clone(), self.variables.names.word(text));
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
                return Err(limits::too_large().at(&found.rule));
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
