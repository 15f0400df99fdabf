//! Ways in to the private parsers, for the targets of `tests/fuzz`.

use crate::graph::Graph;
use crate::text::Diagnostic;
use crate::{eval, package, step};

/// The checked graph of a package. `other.dg` holds the same text, for `INCLUDE` to find.
pub fn package(text: &[u8]) -> Result<Graph, Diagnostic> {
    package::graph_of_files(&[("t.dg", text), ("other.dg", text)])
}

/// Reads `bytes` as each kind of file that a step's cache holds or that a tool leaves.
pub fn records(bytes: &[u8]) {
    step::fuzz::stored(bytes);
    step::fuzz::dependency_file(bytes);
    step::fuzz::program(bytes);
}

pub fn hooks(text: &[u8]) {
    eval::check_hooks(text);
}
