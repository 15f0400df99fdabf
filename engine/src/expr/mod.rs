//! Odin expressions as they are written: the syntax tree, its parser and its printer.
//!
//! Nothing here knows which types exist; [`Graph::resolve`](crate::graph::Graph::resolve) checks that.

mod print;
mod tree;

use std::borrow::Cow;

use crate::text::{Diagnostic, Source};
pub use print::{Escaped, EscapedPath};
pub use tree::{Expression, Name, Operation, Root, SecondOrder, Value};

/// Where `$NAME` gets its value. A [`Graph`](crate::graph::Graph) supplies the declared variables.
pub trait Variables {
    /// The value of `$name`, or the reason why it has none.
    fn value(&self, name: &[u8]) -> Result<Cow<'_, [u8]>, Diagnostic>;
}

/// Parses a text that holds exactly one expression.
pub fn parse(_source: &Source, _variables: &dyn Variables) -> Result<Expression, Diagnostic> {
    todo!()
}

/// Parses expressions separated by newlines or semicolons, as in a system model.
pub fn parse_list(
    _source: &Source,
    _variables: &dyn Variables,
) -> Result<Vec<Expression>, Diagnostic> {
    todo!()
}

/// Parses operations with nothing before them: the file behind `+(file)` or `+apply`.
pub fn parse_operations(
    _source: &Source,
    _variables: &dyn Variables,
) -> Result<Vec<Operation>, Diagnostic> {
    todo!()
}
