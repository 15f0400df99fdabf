//! Bounds on a description, beyond those that every parsed file has.

pub(crate) use odin_engine::limits::{FILE_SIZE, INCLUDE_DEPTH, INCLUDES, NESTING};

use crate::Error;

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

/// Counts what one evaluation has used of its limits.
#[derive(Default)]
pub(crate) struct Budget {
    spent: usize,
    depth: usize,
}

impl Budget {
    pub fn spend(&mut self, units: usize) -> Result<(), Error> {
        self.spent = self.spent.saturating_add(units);
        if self.spent > EXPANSION {
            return Err(too_large());
        }
        Ok(())
    }

    pub fn descend(&mut self) -> Result<(), Error> {
        self.depth += 1;
        if self.depth > DEPTH {
            return Err(Error::fault(format!(
                "variables and strings are nested deeper than the limit of {DEPTH}"
            )));
        }
        Ok(())
    }

    pub fn ascend(&mut self) {
        self.depth -= 1;
    }
}

pub(crate) fn too_large() -> Error {
    Error::fault(format!(
        "the expansion is larger than the limit of {EXPANSION} words"
    ))
}
