//! From the text of a description to its statements.

mod arg_rule;
mod builtin;
mod lexeme;
mod parser;
mod statement;
#[cfg(test)]
mod tests;
mod token;

pub(crate) use arg_rule::{ArgRule, Lead};
pub(crate) use builtin::Builtin;
pub(crate) use parser::parse;
pub(crate) use statement::{Kind, Program, Statement};
pub(crate) use token::{Operator, Token, elements};

/// Which words a file may use as builtins. Its first command tells.
///
/// The marks start with `=`, which always fails in the original language. So no description
/// written for the original changes its meaning.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Dialect {
    #[default]
    Classic,
    /// `= odin`: the classic language and `uncached`.
    Extended,
    /// `= odin call`: restates a compiler's command line as an Odin expression.
    Call,
}
