//! What the targets share.

use std::borrow::Cow;

use odin_engine::expr::Variables;
use odin_engine::text::{Diagnostic, Source};

/// A few variables: a path, one that holds syntax, and one that refers to itself.
pub struct Sample;

impl Variables for Sample {
    fn value(&self, name: &[u8]) -> Result<Cow<'_, [u8]>, Diagnostic> {
        match name {
            b"HOME" => Ok(b"/home/user".into()),
            b"A" => Ok(b"a :o; $HOME".into()),
            b"B" => Ok(b"$B".into()),
            _ => Err(Diagnostic::new("no such variable")),
        }
    }
}

/// The bytes as a file that the user saved, unless they are not text.
pub fn source(bytes: &[u8]) -> Option<Source> {
    Source::decode("input", bytes.to_vec()).ok()
}

/// A refusal can be shown, and says something.
pub fn show(fault: &Diagnostic) {
    assert!(!fault.render(false).is_empty());
}

/// A refusal can be shown, and names its line.
pub fn show_placed(fault: &Diagnostic) {
    show(fault);
    assert!(fault.line().is_some(), "{fault}");
}
