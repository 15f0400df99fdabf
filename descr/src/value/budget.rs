//! Keeps one evaluation within the limits.

use crate::Error;
use crate::limits::{DEPTH, EXPANSION};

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
