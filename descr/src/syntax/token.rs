//! The items of a list. Sublists and strings are bracketed, not nested, so that a list of any depth
//! can be walked, copied and dropped in a loop.

use std::rc::Rc;

use crate::Word;
use crate::limits::BYTES_PER_UNIT;

#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) enum Token {
    /// A word or, in a string, a run of letters.
    Word(Word),
    /// `$name`
    Subst(Word),
    Operator(Operator),
    Open,
    Close,
    StringStart,
    StringEnd,
    /// An evaluated string that has several spellings. Implosion picks one.
    Choice(Rc<[Word]>),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Operator {
    Equals,
    Plus,
    Minus,
    Star,
    Input,
    Output,
}

impl Token {
    pub fn is(&self, operator: Operator) -> bool {
        matches!(self, Token::Operator(own) if *own == operator)
    }

    /// What the token counts for against the limit on expansion.
    pub fn size(&self) -> usize {
        let size = |word: &Word| 1 + word.len() / BYTES_PER_UNIT;
        match self {
            Token::Word(word) => size(word),
            Token::Choice(words) => words.iter().map(size).sum(),
            _ => 1,
        }
    }

    /// How the token changes the depth of brackets.
    pub fn nesting(&self) -> isize {
        match self {
            Token::Open | Token::StringStart => 1,
            Token::Close | Token::StringEnd => -1,
            _ => 0,
        }
    }
}

/// Splits a list into its elements: single tokens, whole sublists and whole strings.
pub(crate) fn elements(mut tokens: &[Token]) -> impl Iterator<Item = &[Token]> {
    std::iter::from_fn(move || {
        let mut depth = 0;
        let last = tokens.iter().position(|token| {
            depth += token.nesting();
            depth == 0
        })?;
        tokens.split_off(..=last)
    })
}
