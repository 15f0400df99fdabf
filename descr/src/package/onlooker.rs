//! A host that does nothing.

use std::path::PathBuf;

use crate::{Command, Error, Host};

/// The surroundings of a description that is run only to see what it would do.
#[derive(Default)]
pub(super) struct Onlooker {
    temporaries: usize,
}

impl Host for Onlooker {
    fn run(&mut self, _command: Command) -> Result<(), Error> {
        Ok(())
    }

    fn temporary(&mut self, suffix: &[u8]) -> Result<PathBuf, Error> {
        self.temporaries += 1;
        Ok(format!("/dev/null/{}{}", self.temporaries, bstr::BStr::new(suffix)).into())
    }
}
