//! The value of a variable.

use std::collections::VecDeque;

use foldhash::fast::FixedState;
use indexmap::IndexSet;

use crate::Word;
use crate::syntax::Token;

/// Tokens, with a summary that spares an assignment from walking them.
#[derive(Clone, Debug, Default)]
pub(crate) struct List {
    tokens: VecDeque<Token>,
    /// The variables of its substs.
    mentions: IndexSet<Word, FixedState>,
    /// How many of those [`List::new_mentions`] has given.
    given_mentions: usize,
    has_operators: bool,
    size: usize,
}

impl List {
    pub fn of_words(words: impl IntoIterator<Item = Word>) -> List {
        List::new(words.into_iter().map(Token::Word).collect())
    }

    pub fn new(tokens: Vec<Token>) -> List {
        let mut list = List::default();
        list.summarize(&tokens);
        list.tokens = tokens.into();
        list
    }

    /// Puts the list between others, at a cost that does not depend on its own length.
    pub fn surround(&mut self, mut before: Vec<Token>, mut after: Vec<Token>) {
        // Its operators must not reach the newcomers.
        if self.has_operators {
            before.push(Token::Open);
            after.insert(0, Token::Close);
        }
        self.summarize(&before);
        self.summarize(&after);
        for token in before.into_iter().rev() {
            self.tokens.push_front(token);
        }
        self.tokens.extend(after);
    }

    fn summarize(&mut self, tokens: &[Token]) {
        for token in tokens {
            self.size += token.size();
            match token {
                Token::Subst(name) => _ = self.mentions.insert(name.clone()),
                Token::Operator(_) => self.has_operators = true,
                _ => {}
            }
        }
    }

    pub fn tokens(&self) -> std::collections::vec_deque::Iter<'_, Token> {
        self.tokens.iter()
    }

    pub fn mentions(&self) -> &IndexSet<Word, FixedState> {
        &self.mentions
    }

    /// The mentions that have come since the last call.
    pub fn new_mentions(&mut self) -> impl Iterator<Item = &Word> {
        let first = std::mem::replace(&mut self.given_mentions, self.mentions.len());
        self.mentions[first..].iter()
    }

    pub fn has_operators(&self) -> bool {
        self.has_operators
    }

    pub fn size(&self) -> usize {
        self.size
    }
}
