//! Odin expressions and commands as they are written: the syntax tree, its parser and its printer.
//!
//! Nothing here knows which types exist; [`Graph::resolve`](crate::graph::Graph::resolve) checks that.

mod command;
pub(crate) mod grammar;
mod home;
pub(crate) mod lexer;
mod piece;
mod print;
#[cfg(test)]
pub(crate) mod tests;
mod tree;
mod unfinished;

use std::borrow::Cow;

use crate::text::{Diagnostic, Source, Span};
pub use command::{Assigned, Command, Script, Topic};
use lexer::Lexer;
pub(crate) use piece::Dialect;
pub use print::{Escaped, EscapedPath};
pub use tree::{Expression, Name, Operation, Root, SecondOrder, Value};
pub use unfinished::Unfinished;

/// Where `$NAME` gets its value. A [`Graph`](crate::graph::Graph) supplies the declared variables.
pub trait Variables {
    /// The value of `$name`, or the reason why it has none.
    fn value(&self, name: &[u8]) -> Result<Cow<'_, [u8]>, Diagnostic>;
}

/// Parses a text that holds exactly one expression.
pub fn parse(source: &Source, variables: &dyn Variables) -> Result<Expression, Diagnostic> {
    let mut lexer = Lexer::new(source, Dialect::Expressions);
    let Some(statement) = lexer.filled_statement(variables)? else {
        return Err(source.error(0..0, "expected an expression"));
    };
    let expression = statement.parse(grammar::expression)?;
    match lexer.filled_statement(variables)? {
        Some(extra) => Err(source.error(extra.span(), "only one expression may stand here")),
        None => Ok(expression),
    }
}

/// Parses expressions separated by newlines or semicolons, as in a system model.
pub fn parse_list(
    source: &Source,
    variables: &dyn Variables,
) -> Result<Vec<Expression>, Diagnostic> {
    let placed = parse_placed_list(source, variables)?.into_iter();
    Ok(placed.map(|(expression, _)| expression).collect())
}

/// The same, with the place of each expression.
pub(crate) fn parse_placed_list(
    source: &Source,
    variables: &dyn Variables,
) -> Result<Vec<(Expression, Span)>, Diagnostic> {
    let mut lexer = Lexer::new(source, Dialect::Expressions);
    let mut expressions = Vec::new();
    while let Some(statement) = lexer.filled_statement(variables)? {
        expressions.push((statement.parse(grammar::expression)?, statement.span()));
    }
    Ok(expressions)
}

/// Parses operations with nothing before them: the file behind `+(file)` or `+apply`.
pub fn parse_operations(
    source: &Source,
    variables: &dyn Variables,
) -> Result<Vec<Operation>, Diagnostic> {
    let mut lexer = Lexer::new(source, Dialect::Expressions);
    let mut operations = Vec::new();
    while let Some(statement) = lexer.filled_statement(variables)? {
        operations.append(&mut statement.parse(grammar::operations)?);
    }
    Ok(operations)
}
