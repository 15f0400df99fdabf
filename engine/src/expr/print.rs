//! Writes expressions so that they parse back, on one line, whatever bytes their names hold.

use std::fmt::{self, Display, Formatter, Write};
use std::os::unix::ffi::OsStrExt;
use std::path::Path;

use super::{Expression, Name, Operation, Root, Value};

/// The characters that an identifier holds only when they are escaped.
const SPECIAL: &str = ":+=()/%;?$<>! #\\'";

/// Displays bytes as one identifier. Special characters get a backslash; control characters and
/// bytes that are not UTF-8 are written `$'\x0a'`.
pub struct Escaped<'a>(pub &'a [u8]);

/// Displays a path as identifiers between slashes.
pub struct EscapedPath<'a>(pub &'a Path);

impl Display for Escaped<'_> {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        match self.0 {
            [] => return f.write_str("''"),
            // At the end of a line, a free-standing backslash and blank would continue it.
            b" " => return f.write_str("' '"),
            [b'~', ..] => f.write_char('\\')?,
            _ => {}
        }
        for chunk in self.0.utf8_chunks() {
            for c in chunk.valid().chars() {
                if c.is_control() || c == '\u{feff}' {
                    write_codes(f, c.encode_utf8(&mut [0; 4]).as_bytes())?;
                } else if SPECIAL.contains(c) {
                    write!(f, "\\{c}")?;
                } else {
                    f.write_char(c)?;
                }
            }
            write_codes(f, chunk.invalid())?;
        }
        // Nor may a backslash be the last thing on a line.
        f.write_str(if self.0.ends_with(b"\\") { "''" } else { "" })
    }
}

fn write_codes(f: &mut Formatter<'_>, bytes: &[u8]) -> fmt::Result {
    bytes
        .iter()
        .try_for_each(|byte| write!(f, "$'\\x{byte:02x}'"))
}

impl Display for EscapedPath<'_> {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        let path = self.0.as_os_str().as_bytes();
        if path.is_empty() {
            return f.write_str("''");
        }
        for (index, key) in path.split(|&byte| byte == b'/').enumerate() {
            if index > 0 {
                f.write_char('/')?;
            }
            if !key.is_empty() {
                Escaped(key).fmt(f)?;
            }
        }
        Ok(())
    }
}

impl Display for Expression {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        match (&self.root, self.operations.first()) {
            (Root::Path(path), Some(Operation::Virtual(_))) if path.as_os_str() == "." => {}
            (root, _) => root.fmt(f)?,
        }
        for operation in &self.operations {
            if !matches!(operation, Operation::Select(_) | Operation::Virtual(_)) {
                f.write_char(' ')?;
            }
            operation.fmt(f)?;
        }
        Ok(())
    }
}

impl Display for Root {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        match self {
            Root::Path(path) => EscapedPath(path).fmt(f),
            Root::String(text) => write!(f, "={}", Escaped(text)),
            Root::Empty => f.write_str("()"),
            Root::Type(name) => write!(f, ":{name}"),
            Root::Parameter(name) => write!(f, "+{name}"),
        }
    }
}

impl Display for Operation {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        match self {
            Operation::Select(key) => write!(f, "/{}", Escaped(key)),
            Operation::Virtual(key) => write!(f, "%{}", Escaped(key)),
            Operation::Derive(name) => write!(f, ":{name}"),
            Operation::SecondOrder(order, name) => write!(f, ":{}=:{name}", order.name()),
            Operation::ParameterFile(file) => write!(f, "+({file})"),
            Operation::Parameter(name, values) => {
                write!(f, "+{name}")?;
                for (index, value) in values.iter().enumerate() {
                    write!(f, "{}{value}", if index == 0 { '=' } else { ' ' })?;
                }
                Ok(())
            }
        }
    }
}

impl Display for Value {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        match self {
            Value::Word(word) => match str::from_utf8(word) {
                Ok(word) if reads_better_quoted(word) => write!(f, "'{word}'"),
                _ => Escaped(word).fmt(f),
            },
            Value::Object(object) => write!(f, "({object})"),
        }
    }
}

fn reads_better_quoted(word: &str) -> bool {
    let is_plain_in_quotes = |c: char| c.is_ascii() && !c.is_control() && !matches!(c, '\\' | '\'');
    word.contains(|c| SPECIAL.contains(c)) && word.chars().all(is_plain_in_quotes)
}

impl Display for Name {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        Escaped(&self.text).fmt(f)
    }
}
