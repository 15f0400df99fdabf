//! As much Lisp as BUILD's task descriptions need.
//!
//! The interpreter knows nothing of task graphs or tools: a [`Host`] adds those operators.

mod form;
mod format;
mod functions;
mod interpreter;
mod reader;
mod value;

pub use form::{Datum, Form, Symbol};
pub use interpreter::{Host, Interpreter, Primitive, Scope};
pub use reader::{read, write_string, write_symbol};
pub use value::{Value, exactly};

use odin_engine::text::Diagnostic;

pub type Result<T> = std::result::Result<T, Diagnostic>;

/// A fault with no position: the interpreter adds that of the form which it was evaluating.
pub fn fault<T>(message: impl std::fmt::Display) -> Result<T> {
    Err(Diagnostic::new(message))
}

#[cfg(test)]
mod tests;
