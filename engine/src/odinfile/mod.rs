//! The syntax of an Odinfile: its targets, and the files that hold further targets.

mod parse;
#[cfg(test)]
mod tests;

use std::path::PathBuf;

use bstr::{BString, ByteSlice, ByteVec};

use crate::expr::{Escaped, Expression};
use crate::text::{Source, Span};
pub use parse::parse;

/// One definition.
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

impl Entry {
    /// Appends the definition as an Odinfile would hold it, with its final newline.
    pub fn write_to(&self, text: &mut Vec<u8>) {
        match self {
            Entry::Target(target) => target.write_to(text),
            Entry::Nested(file) => text.push_str(format!("== {file}\n")),
        }
    }
}

impl Target {
    /// For a text target that was parsed from `source`: that file, and the text's first line in it.
    pub(crate) fn place_of_text(&self, source: &Source) -> Option<(PathBuf, usize)> {
        let Definition::Text { contents, .. } = &self.definition else {
            return None;
        };
        // The definition may be continued over several lines, and the text is verbatim.
        let name_end = self.span.range().end;
        let second_line = name_end + source.text()[name_end..].find_byte(b'\n')? + 1;
        let lines = contents.strip_suffix(b"\n").unwrap_or(contents);
        let start = second_line + source.text()[second_line..].find(lines)?;
        Some((source.path()?.to_owned(), source.line_at(start)))
    }

    /// Appends the definition as an Odinfile would hold it, with its final newline.
    pub fn write_to(&self, text: &mut Vec<u8>) {
        let percent = if self.is_virtual { "%" } else { "" };
        let mark = if self.is_command { " !" } else { "" };
        text.push_str(format!("{percent}{}{mark} == ", Escaped(&self.name)));
        match &self.definition {
            Definition::Expression(value) => text.push_str(format!("{value}\n")),
            Definition::Text {
                contents,
                executable,
            } => write_text(contents, *executable, text),
        }
    }
}

fn write_text(contents: &[u8], executable: bool, text: &mut Vec<u8>) {
    // A tag longer than any line that starts like it cannot end the text early.
    let rivals = contents.lines().filter(|line| line.starts_with(b"END"));
    let tag = "END".to_owned() + &"_".repeat(rivals.map(<[u8]>::len).max().unwrap_or(0));
    let is_whole_lines = contents.is_empty() || contents.ends_with(b"\n");
    let (escape, newline) = if is_whole_lines {
        ("", "")
    } else {
        ("\\\\\n", "\n")
    };
    text.push_str(format!(
        "{}<< {escape}{tag}\n",
        if executable { "!" } else { "" }
    ));
    text.push_str(contents);
    text.push_str(format!("{newline}{tag}\n"));
}
