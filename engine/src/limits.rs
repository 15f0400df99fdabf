//! Bounds on what a user's files may ask of a parser or an interpreter.
//!
//! Each lies far above real use. Past one, the input is refused with a message that names it.

/// The size in bytes of a file that is parsed: an Odinfile, a package, a description, a script.
pub const FILE_SIZE: usize = 64 << 20;

/// The same for all packages together, and for the files of the 1984 Odin and BUILD.
/// Parsed, these can take a hundred times their size.
pub const DENSE_FILE_SIZE: usize = 16 << 20;

/// How many words and signs an Odinfile or a list may hold. The lines of texts do not count.
pub(crate) const TOKENS: usize = 20_000_000;

/// How many statements those may make up, and how many of them one statement may hold.
pub(crate) const STATEMENTS: usize = 4_000_000;
pub(crate) const STATEMENT_TOKENS: usize = 2_000_000;

/// How deep parentheses, blocks and hooks may nest.
pub const NESTING: usize = 100;

/// How deep files may bring in other files: includes, nested targets, parameter files, scripts.
pub const INCLUDE_DEPTH: usize = 64;

/// How many times one file and those it brings in may include another.
pub const INCLUDES: usize = 10_000;

/// How deep a variable's value may refer to further variables.
pub(crate) const EXPANSION_DEPTH: usize = 32;

/// How many bytes the replacement of variables may add to one statement.
pub const EXPANSION_SIZE: usize = 4 << 20;

/// How many supertypes or tools may lie in a row in the derivation graph.
pub const GRAPH_DEPTH: usize = 500;

/// How many operations may lie between an object and its source, where files supply them.
pub(crate) const DERIVATION_DEPTH: usize = 250_000;

/// The inputs that `USE` may bring into the tools of all packages together.
pub(crate) const USED_INPUTS: usize = 100_000;
