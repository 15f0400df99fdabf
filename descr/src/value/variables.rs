//! The table of variables, and who may change them.

use foldhash::{HashMap, HashSet};

use super::List;
use super::budget::{Budget, too_large};
use super::capture::Capture;
use super::expansion::{Expansion, implode};
use crate::syntax::Token;
use crate::word::Names;
use crate::{Error, Word, limits};

/// The names of `$*`, `$<` and `$>`.
pub(crate) const INPUT: &[u8] = b"*";
pub(crate) const STEM: &[u8] = b"<";
pub(crate) const OUTPUT: &[u8] = b">";

pub(crate) struct Variables {
    table: HashMap<Word, Variable>,
    /// The sum of the values' sizes.
    size: usize,
    /// Every variable that some value has had a subst of.
    mentioned: HashSet<Word>,
    /// Whether one of those has been local since.
    has_mentioned_locals: bool,
    pub names: Names,
}

#[derive(Default)]
pub(crate) struct Variable {
    /// Absent while the variable is undefined.
    value: Option<List>,
    access: Access,
}

/// All but global variables taint the substs that lead to them.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub(crate) enum Access {
    #[default]
    Global,
    Local,
    ReadOnly,
}

impl Variables {
    pub fn new() -> Variables {
        let special = |name| {
            let variable = Variable {
                value: None,
                access: Access::ReadOnly,
            };
            (Word::new(name), variable)
        };
        Variables {
            table: [INPUT, STEM, OUTPUT].into_iter().map(special).collect(),
            size: 0,
            mentioned: HashSet::default(),
            has_mentioned_locals: false,
            names: Names::default(),
        }
    }

    pub fn value(&self, name: &[u8]) -> Option<&List> {
        self.table.get(name)?.value.as_ref()
    }

    pub fn is_local(&self, name: &[u8]) -> bool {
        self.access(name) != Access::Global
    }

    /// False if no value can lead to `target` or to a local variable, which spares following any.
    pub fn may_hold_taint(&self, target: &[u8]) -> bool {
        self.has_mentioned_locals || self.mentioned.contains(target)
    }

    fn access(&self, name: &[u8]) -> Access {
        let variable = self.table.get(name);
        variable.map_or(Access::Global, |variable| variable.access)
    }

    /// Makes a variable local. The result is what it was before, for [`Variables::exchange`].
    pub fn bind(&mut self, name: &[u8], value: List, access: Access) -> Variable {
        let value = Some(value);
        self.exchange(name, Variable { value, access })
    }

    pub fn exchange(&mut self, name: &[u8], mut new: Variable) -> Variable {
        for mention in new.value.iter_mut().flat_map(List::new_mentions) {
            self.has_mentioned_locals |= self.is_local(mention);
            self.mentioned.insert(mention.clone());
        }
        self.has_mentioned_locals |= new.access != Access::Global && self.mentioned.contains(name);
        let size = |variable: &Variable| variable.value.as_ref().map_or(0, List::size);
        self.size += size(&new);
        let old = match self.table.get_mut(name) {
            Some(variable) => std::mem::replace(variable, new),
            None => self.table.insert(Word::new(name), new).unwrap_or_default(),
        };
        self.size -= size(&old);
        old
    }

    /// Defines a variable, or with no value undefines it. The result is its old value.
    pub fn set(&mut self, name: &[u8], value: Option<List>) -> Result<Option<List>, Error> {
        let access = self.access(name);
        if access == Access::ReadOnly {
            return Err(read_only(name));
        }
        let old = self.exchange(name, Variable { value, access });
        if self.size > limits::EXPANSION {
            return Err(too_large());
        }
        Ok(old.value)
    }

    /// `name = tokens`
    pub fn assign(&mut self, name: &Word, tokens: &[Token]) -> Result<(), Error> {
        let mut capture = Capture::new(self, name);
        let value = match capture.around_old_value(tokens)? {
            Some((before, after)) => {
                let mut value = self.set(name, None)?.unwrap_or_default();
                value.surround(before, after);
                value
            }
            None => List::new(capture.list(tokens.iter())?),
        };
        self.set(name, Some(value)).map(drop)
    }

    /// Full evaluation. What is left is words, choices and redirections.
    pub fn expand<'t>(
        &self,
        tokens: impl IntoIterator<Item = &'t Token>,
    ) -> Result<Vec<Token>, Error> {
        Expansion::of(self, &mut tokens.into_iter(), &mut Budget::default())
    }

    /// Implosive evaluation, where a redirection has no place.
    pub fn words<'t>(
        &self,
        tokens: impl IntoIterator<Item = &'t Token>,
    ) -> Result<Vec<Word>, Error> {
        let misplaced =
            || Error::fault("`<` and `>` belong in a command; quote them to make a word");
        let tokens = self.expand(tokens)?.into_iter();
        tokens
            .map(|token| implode(token).map_err(|_| misplaced()))
            .collect()
    }

    /// The words of a variable.
    pub fn words_of(&self, name: &[u8]) -> Result<Vec<Word>, Error> {
        self.value(name)
            .map_or(Ok(Vec::new()), |value| self.words(value.tokens()))
    }

    /// Implosive evaluation that must give one word. `what` says what it is for.
    pub fn word(&self, tokens: &[Token], what: &str) -> Result<Word, Error> {
        match tokens {
            [Token::Word(word)] => Ok(word.clone()),
            _ => only_word(self.words(tokens)?, what),
        }
    }

    /// The one word of `$*` or `$>`.
    pub fn file(&self, name: &[u8]) -> Result<Word, Error> {
        let what = format!("`${}`", bstr::BStr::new(name));
        only_word(self.words_of(name)?, &what)
    }
}

pub(crate) fn read_only(name: &[u8]) -> Error {
    Error::fault(format!("`${}` is read-only here", bstr::BStr::new(name)))
}

fn only_word(words: Vec<Word>, what: &str) -> Result<Word, Error> {
    const SHOWN: usize = 5;
    <[Word; 1]>::try_from(words)
        .map(|[word]| word)
        .map_err(|words| {
            let shown: Vec<_> = words.iter().take(SHOWN).map(Word::to_string).collect();
            let more = if words.len() > SHOWN { " ..." } else { "" };
            Error::fault(format!(
                "{what} must be one word, but is ({}{more})",
                shown.join(" ")
            ))
        })
}
