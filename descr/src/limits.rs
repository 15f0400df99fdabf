//! Bounds on a description, beyond those that every parsed file has.

pub(crate) use odin_engine::limits::{FILE_SIZE, INCLUDE_DEPTH, INCLUDES, NESTING};

/// How many words, substs and operators one file may hold.
pub(crate) const TOKENS: usize = 2 << 20;

/// How deep variables and strings may lead to further ones.
pub(crate) const DEPTH: usize = 500;

/// The size of one evaluation, and of all variables together. A word counts for one, and one more
/// for every [`BYTES_PER_UNIT`] bytes.
pub(crate) const EXPANSION: usize = odin_engine::limits::EXPANSION_SIZE;
pub(crate) const BYTES_PER_UNIT: usize = 32;

/// How many lines may run for the initialization, for one argument, or for one rule of a route.
pub(crate) const LINES_RUN: usize = 4 << 20;
