//! How sound an object is, and what its tools had to say.

use std::fmt;

use bstr::BString;
use serde::{Deserialize, Serialize};

/// From the worst to the best.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub enum Status {
    /// Something that it is made from has failed.
    Abort,
    NoFile,
    /// It is needed to make itself.
    Circular,
    Error,
    Warning,
    #[default]
    Ok,
}

impl Status {
    /// Whether the object may be used.
    pub fn is_sound(self) -> bool {
        self >= Status::Warning
    }
}

impl fmt::Display for Status {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Status::Abort => "ABORT",
            Status::NoFile => "NOFILE",
            Status::Circular => "CIRCULAR",
            Status::Error => "ERROR",
            Status::Warning => "WARNING",
            Status::Ok => "OK",
        })
    }
}

/// The errors or the warnings of one object.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Message {
    /// The object's name.
    pub object: String,
    /// [`Status::Warning`] for warnings, and something worse for errors.
    pub status: Status,
    /// Whole lines.
    pub text: BString,
    /// Whether the [`Reporter`](super::Reporter) got it during this request.
    #[serde(skip)]
    pub was_reported: bool,
}

impl Message {
    /// The line that goes before the text.
    pub fn heading(&self) -> String {
        let kind = if self.status.is_sound() {
            "warnings"
        } else {
            "errors"
        };
        format!("--- <{}> generated {kind} ---", self.object)
    }
}

/// A message without its object's name, which costs too much to work out in advance.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(super) struct Remark {
    pub status: Status,
    pub text: BString,
}

impl Remark {
    pub fn new(status: Status, text: impl Into<BString>) -> Remark {
        let mut text = text.into();
        if !text.ends_with(b"\n") {
            text.push(b'\n');
        }
        Remark { status, text }
    }
}
