//! The syntax of an Odinfile: its targets, and the files that hold further targets.

use bstr::BString;

use crate::expr::{Expression, Variables};
use crate::text::{Diagnostic, Source, Span};

/// One definition. `Display` writes it back, with its final newline.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Entry {
    Target(Target),
    /// `== expression`: the object holds more definitions.
    Nested(Expression),
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Target {
    /// The file's name in the Odinfile's directory, without any `%`.
    pub name: BString,
    /// `%name`: the value is not copied into a host file.
    pub is_virtual: bool,
    /// `name ! ==`: a query also executes the target.
    pub is_command: bool,
    pub definition: Definition,
    /// Where the name stands.
    pub span: Span,
}

/// What stands to the right of a target's `==`.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Definition {
    Expression(Expression),
    /// `<< TAG`, or `!<< TAG` for an executable text.
    Text {
        contents: BString,
        executable: bool,
    },
}

/// Parses an Odinfile, or any other file of targets. Entries come in the order written.
pub fn parse(_source: &Source, _variables: &dyn Variables) -> Result<Vec<Entry>, Diagnostic> {
    todo!()
}
