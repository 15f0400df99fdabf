//! The ways in which running a description ends early.

use bstr::BString;
use odin_engine::text::Diagnostic;

use crate::Line;

#[derive(Debug, thiserror::Error)]
pub enum Error {
    /// A description cannot be found or read.
    #[error("{0}")]
    Unreadable(Diagnostic),
    /// A description is wrong, or cannot do what was asked of it.
    #[error("{0}")]
    Fault(Diagnostic),
    /// The words of the `error` builtin.
    #[error("{0}")]
    Stated(BString),
    /// A pass failed or was interrupted, and has spoken for itself.
    #[error("a pass failed")]
    PassFailed,
}

impl Error {
    pub(crate) fn fault(message: impl std::fmt::Display) -> Error {
        Error::Fault(Diagnostic::new(message))
    }

    /// Places the error at `line`, unless it has a place already.
    pub(crate) fn at(self, line: &Line) -> Error {
        match self {
            Error::Unreadable(report) => Error::Unreadable(line.place(report)),
            Error::Fault(report) => Error::Fault(line.place(report)),
            other => other,
        }
    }
}

impl From<Diagnostic> for Error {
    fn from(report: Diagnostic) -> Error {
        Error::Fault(report)
    }
}

impl From<Error> for Diagnostic {
    fn from(error: Error) -> Diagnostic {
        match error {
            Error::Fault(report) | Error::Unreadable(report) => report,
            other => Diagnostic::new(other),
        }
    }
}

impl From<String> for Error {
    fn from(message: String) -> Error {
        Error::fault(message)
    }
}
