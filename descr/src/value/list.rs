//! The value of a variable.

use std::collections::VecDeque;

use crate::Word;
use crate::syntax::Token;

/// Tokens, with a summary that spares an assignment from walking them.
#[derive(Clone, Debug, Default)]
pub(crate) struct List {
    tokens: VecDeque<Token>,
    /// The variables of its substs, each once.
    mentions: Vec<Word>,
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
        let known = self.mentions.len();
        for token in tokens {
            self.size += token.size();
            match token {
                Token::Subst(name) => self.mentions.push(name.clone()),
                Token::Operator(_) => self.has_operators = true,
                _ => {}
            }
        }
        if self.mentions.len() > known {
            self.mentions.sort_by(|a, b| a[..].cmp(b));
            self.mentions.dedup();
        }
    }

    pub fn tokens(&self) -> std::collections::vec_deque::Iter<'_, Token> {
        self.tokens.iter()
    }

    pub fn mentions(&self) -> &[Word] {
        &self.mentions
    }

    pub fn has_operators(&self) -> bool {
        self.has_operators
    }

    pub fn size(&self) -> usize {
        self.size
    }
}
