//! Ways in to the private parsers, for the targets of `tests/fuzz`.

use odin_engine::text::{Diagnostic, Source};

use crate::{build, odin84};

/// Reads a 1984 specification, and plans derivations under it.
pub fn specification(source: Source) -> Result<(), Diagnostic> {
    odin84::fuzz::specification(source)
}

/// Reads each line as a 1984 command, and as a line of a tool's script.
pub fn commands(source: &Source) -> Vec<Diagnostic> {
    odin84::fuzz::commands(source)
}

/// Reads a BUILD model with its Lisp, and plans its requests.
pub fn model(source: Source) -> Result<(), Diagnostic> {
    build::fuzz::model(source)
}
