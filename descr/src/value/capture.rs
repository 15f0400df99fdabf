//! Partial evaluation: an assignment replaces the tainted substs and leaves the others for later.

use std::iter;

use foldhash::HashMap;

use super::budget::Budget;
use super::expansion::{Expansion, stray_equals};
use super::{List, Variables};
use crate::syntax::{Operator, Token, elements};
use crate::{Error, Word};

/// The evaluation of one assignment's right side.
pub(super) struct Capture<'a> {
    variables: &'a Variables,
    /// The variable being assigned. It counts as local, so no value can come to hold itself.
    target: &'a Word,
    taints: HashMap<&'a Word, bool>,
    budget: Budget,
    output: Vec<Token>,
}

/// What goes before a variable's old value, and what goes after it.
type Surroundings = (Vec<Token>, Vec<Token>);

impl<'a> Capture<'a> {
    pub fn new(variables: &'a Variables, target: &'a Word) -> Capture<'a> {
        Capture {
            variables,
            target,
            taints: HashMap::default(),
            budget: Budget::default(),
            output: Vec::new(),
        }
    }

    pub fn list(&mut self, tokens: impl Iterator<Item = &'a Token>) -> Result<Vec<Token>, Error> {
        self.append(tokens)?;
        Ok(std::mem::take(&mut self.output))
    }

    /// Evaluates all of `X = ... $X ...` but the `$X`, if that can stay as it is.
    ///
    /// This keeps a list that gathers one word for each argument from being copied each time.
    pub fn around_old_value(&mut self, tokens: &'a [Token]) -> Result<Option<Surroundings>, Error> {
        let Some(old) = self.variables.value(self.target) else {
            return Ok(None);
        };
        let target = self.target;
        let is_target = |token: &Token| matches!(token, Token::Subst(name) if name == target);
        let before = elements(tokens)
            .take_while(|element| !is_target(&element[0]) && !element[0].is(Operator::Star));
        let (before, rest) = tokens.split_at(before.map(<[Token]>::len).sum());
        let after = match rest {
            [own, after @ ..] if is_target(own) && !self.holds_taint(old)? => {
                self.list(after.iter())?
            }
            [star, own, after @ ..]
                if star.is(Operator::Star)
                    && is_target(own)
                    && old.mentions().is_empty()
                    && !old.has_operators()
                    && !after
                        .iter()
                        .any(|token| matches!(token, Token::Operator(_))) =>
            {
                self.list(iter::once(star).chain(after))?
            }
            _ => return Ok(None),
        };
        Ok(Some((self.list(before.iter())?, after)))
    }

    fn append(&mut self, tokens: impl Iterator<Item = &'a Token>) -> Result<(), Error> {
        let mut tokens = tokens.peekable();
        // Where each bracket that is still open starts in the output.
        let mut open: Vec<usize> = Vec::new();
        while let Some(token) = tokens.next() {
            self.budget.spend(token.size())?;
            match token {
                Token::Subst(name) if self.is_tainted(name)? => {
                    let is_in_string = open
                        .last()
                        .is_some_and(|&at| self.output[at] == Token::StringStart);
                    self.substitute(name, is_in_string)?;
                }
                Token::Operator(Operator::Equals) => return Err(stray_equals()),
                Token::Operator(Operator::Star) => {
                    let mut depth = 0;
                    let mut rest = iter::from_fn(|| {
                        tokens.next_if(|token| {
                            depth += token.nesting();
                            depth >= 0
                        })
                    });
                    let expanded = Expansion::of(self.variables, &mut rest, &mut self.budget)?;
                    self.output.extend(expanded);
                }
                Token::Open | Token::StringStart => {
                    open.push(self.output.len());
                    self.output.push(token.clone());
                }
                Token::Close | Token::StringEnd => {
                    self.output.push(token.clone());
                    if let (Some(start), Token::StringEnd) = (open.pop(), token) {
                        self.finish_string(start)?;
                    }
                }
                _ => self.output.push(token.clone()),
            }
        }
        Ok(())
    }

    fn substitute(&mut self, name: &Word, is_in_string: bool) -> Result<(), Error> {
        let Some(value) = self.variables.value(name) else {
            return Ok(());
        };
        let needs_brackets = is_in_string || value.has_operators();
        self.output.extend(needs_brackets.then_some(Token::Open));
        self.budget.descend()?;
        self.append(value.tokens())?;
        self.budget.ascend();
        self.output.extend(needs_brackets.then_some(Token::Close));
        Ok(())
    }

    /// A string with nothing left to look up, and one spelling, becomes a word.
    fn finish_string(&mut self, start: usize) -> Result<(), Error> {
        let string = &self.output[start..];
        if !string
            .iter()
            .any(|token| matches!(token, Token::Subst(_) | Token::Operator(_)))
        {
            let expanded = Expansion::of(self.variables, &mut string.iter(), &mut self.budget)?;
            if let [Token::Word(_)] = expanded[..] {
                self.output.splice(start.., expanded);
            }
        }
        Ok(())
    }

    fn is_tainted(&mut self, name: &'a Word) -> Result<bool, Error> {
        if name == self.target || self.variables.is_local(name) {
            return Ok(true);
        }
        let value = self.variables.value(name);
        let Some(value) = value.filter(|value| !value.mentions().is_empty()) else {
            return Ok(false);
        };
        if let Some(&known) = self.taints.get(name) {
            return Ok(known);
        }
        self.budget.descend()?;
        let is_tainted = self.holds_taint(value)?;
        self.budget.ascend();
        self.taints.insert(name, is_tainted);
        Ok(is_tainted)
    }

    fn holds_taint(&mut self, value: &'a List) -> Result<bool, Error> {
        if !self.variables.may_hold_taint(self.target) {
            return Ok(false);
        }
        for name in value.mentions() {
            if self.is_tainted(name)? {
                return Ok(true);
            }
        }
        Ok(false)
    }
}
