//! Full evaluation: substs are replaced, sublists flattened, strings spelled out and sets formed.

use std::ops::Range;

use foldhash::HashSet;
use odin_engine::text::Diagnostic;

use super::Variables;
use super::budget::Budget;
use crate::limits::BYTES_PER_UNIT;
use crate::syntax::{Operator, Token};
use crate::{Error, Word};

/// What making a word counts for, beside its length.
const NEW_WORD_SIZE: usize = 8;

type Tokens<'i, 't> = &'i mut dyn Iterator<Item = &'t Token>;

pub(super) struct Expansion<'a> {
    variables: &'a Variables,
    budget: &'a mut Budget,
    output: Vec<Token>,
    /// The stretch of the output that the last `+` or `-` gave, and its words. A list that has
    /// been added to many times would otherwise be gathered anew for each.
    set: (Range<usize>, HashSet<Word>),
}

/// A list that has been begun in the output.
struct Level {
    start: usize,
    /// The last `+` or `-`, and where its operands start.
    pending: Option<(Operator, usize)>,
}

impl Expansion<'_> {
    pub fn of(
        variables: &Variables,
        tokens: Tokens,
        budget: &mut Budget,
    ) -> Result<Vec<Token>, Error> {
        let mut expansion = Expansion {
            variables,
            budget,
            output: Vec::new(),
            set: Default::default(),
        };
        expansion.list(tokens)?;
        Ok(expansion.output)
    }

    /// Expands up to the end of the tokens, or of the sublist that they start in.
    fn list(&mut self, tokens: Tokens) -> Result<(), Error> {
        let mut outer = Vec::new();
        let mut level = self.new_level();
        while let Some(token) = tokens.next() {
            self.budget.spend(token.size())?;
            match token {
                Token::Subst(name) => self.variable(name)?,
                Token::StringStart => self.string(tokens)?,
                Token::Open => outer.push(std::mem::replace(&mut level, self.new_level())),
                Token::Close => match outer.pop() {
                    Some(next) => self.settle(&std::mem::replace(&mut level, next))?,
                    None => break,
                },
                Token::Operator(operator @ (Operator::Plus | Operator::Minus)) => {
                    self.settle(&level)?;
                    level.pending = Some((*operator, self.output.len()));
                }
                Token::Operator(Operator::Equals) => return Err(stray_equals()),
                Token::Operator(Operator::Star) => {}
                _ => self.output.push(token.clone()),
            }
        }
        self.settle(&level)
    }

    fn new_level(&self) -> Level {
        Level {
            start: self.output.len(),
            pending: None,
        }
    }

    fn variable(&mut self, name: &Word) -> Result<(), Error> {
        if let Some(value) = self.variables.value(name) {
            self.budget.descend()?;
            self.list(&mut value.tokens())?;
            self.budget.ascend();
        }
        Ok(())
    }

    /// Carries out the `+` or `-` that a list has pending.
    fn settle(&mut self, level: &Level) -> Result<(), Error> {
        let Some((operator, operands)) = level.pending else {
            return Ok(());
        };
        let operands = self.output.split_off(operands);
        let (known, members) = &mut self.set;
        if known.start != level.start || known.end > self.output.len() {
            (*known, *members) = (level.start..level.start, HashSet::default());
        }
        self.budget.spend(self.output.len() - known.end)?;
        for token in &mut self.output[known.end..] {
            if let Ok(word) = implode(token.clone()) {
                members.insert(word.clone());
                *token = Token::Word(word);
            }
        }

        let count = members.len();
        for operand in operands {
            match (operator, implode(operand)) {
                (Operator::Plus, Ok(word)) => {
                    self.output
                        .extend(members.insert(word.clone()).then_some(Token::Word(word)));
                }
                (_, Ok(word)) => _ = members.remove(&word),
                (_, Err(redirection)) => self.output.push(redirection),
            }
        }
        if members.len() < count {
            self.budget
                .spend((self.output.len() - level.start) / BYTES_PER_UNIT)?;
            let is_gone =
                |token: &mut Token| matches!(token, Token::Word(word) if !members.contains(word));
            self.output
                .extract_if(level.start.., is_gone)
                .for_each(drop);
        }
        known.end = self.output.len();
        Ok(())
    }

    /// Spells out a string in every way that its lists allow, the leftmost list varying slowest.
    fn string(&mut self, tokens: Tokens) -> Result<(), Error> {
        self.budget.descend()?;
        let start = self.output.len();
        let mut spellings = vec![Vec::new()];
        while let Some(token) = tokens.next() {
            self.budget.spend(1)?;
            match token {
                Token::Subst(name) => self.variable(name)?,
                Token::Open => self.list(tokens)?,
                Token::StringEnd => break,
                _ => self.output.push(token.clone()),
            }
            let endings = self.take_endings(start)?;
            self.multiply(&mut spellings, &endings)?;
        }
        let word = |spelling: &Vec<u8>| self.variables.names.word(spelling);
        self.output.push(match &spellings[..] {
            [only] => Token::Word(word(only)),
            several => Token::Choice(several.iter().map(word).collect()),
        });
        self.budget.ascend();
        Ok(())
    }

    /// Takes the output from `start` on, as the ways in which a string can go on.
    fn take_endings(&mut self, start: usize) -> Result<Vec<Word>, Error> {
        if self.set.0.end > start {
            self.set = Default::default();
        }
        let mut endings = Vec::new();
        for token in self.output.drain(start..) {
            match token {
                Token::Word(word) => endings.push(word),
                Token::Choice(words) => endings.extend_from_slice(&words),
                _ => return Err(Error::fault("a redirection cannot be part of a string")),
            }
        }
        Ok(endings)
    }

    fn multiply(&mut self, spellings: &mut Vec<Vec<u8>>, endings: &[Word]) -> Result<(), Error> {
        match endings {
            [] => {}
            [only] => {
                self.budget
                    .spend(spellings.len() * (1 + only.len() / BYTES_PER_UNIT))?;
                for spelling in spellings {
                    spelling.extend_from_slice(only);
                }
            }
            _ => {
                for start in std::mem::take(spellings) {
                    for ending in endings {
                        let length = start.len() + ending.len();
                        self.budget.spend(NEW_WORD_SIZE + length / BYTES_PER_UNIT)?;
                        spellings.push([&start[..], ending].concat());
                    }
                }
            }
        }
        Ok(())
    }
}

/// The word that an expanded token stands for now: of a choice, the first that names a file, or
/// else the very first. A redirection is handed back.
pub(crate) fn implode(token: Token) -> Result<Word, Token> {
    match token {
        Token::Word(word) => Ok(word),
        Token::Choice(words) => {
            let found = words.iter().find(|word| word.as_path().exists());
            Ok(found.unwrap_or(&words[0]).clone())
        }
        redirection => Err(redirection),
    }
}

pub(crate) fn stray_equals() -> Error {
    let report = Diagnostic::new("a lone `=` belongs only in an assignment or an `if`");
    report.hint("write \"=\" for the sign itself").into()
}
