//! What `--deps` knows, kept in comments at the end of its makefile so that a later build can add to it.
//!
//! ```text
//! #: odin deps 1
//! #: NEED DIRECTORY TARGET FILE MAKER GUARD
//! ```
//! The fields are divided by spaces, and escaped as in `a\x20b`. An empty one is `\0`.

use bstr::{BString, ByteSlice, ByteVec};

pub(super) const VERSION_LINE: &str = "#: odin deps 1";

/// Says that some entries are for sub-makes.
pub(super) const RECURSIVE_LINE: &str = "#: recursive";

const EMPTY: &str = "\\0";

/// Names are as the makefile in `directory` has them.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Entry {
    /// From the folder of our makefile.
    pub directory: BString,
    pub need: Need,
    pub target: BString,
    pub file: BString,
    /// The rule that writes the file, if the file is not its target.
    pub maker: BString,
    /// A source of the file. Once that is deleted, the entry is void.
    pub guard: BString,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Need {
    /// The target reads the file, which no rule of its makefile makes.
    Source,
    /// The target reads the file, which one does.
    Product,
    /// The target must wait for the file.
    Wait,
    /// Like those two, where the file's rule has a double colon and so can have no line of ours.
    DoubleColonProduct,
    DoubleColonWait,
    /// The target's recipe writes the file too. A build in which it does not run could not tell.
    Makes,
}

const NEEDS: [(Need, &str); 6] = [
    (Need::Source, "source"),
    (Need::Product, "product"),
    (Need::Wait, "wait"),
    (Need::DoubleColonProduct, "product::"),
    (Need::DoubleColonWait, "wait::"),
    (Need::Makes, "makes"),
];

impl Entry {
    pub fn line(&self) -> String {
        let (_, need) = NEEDS[self.need as usize];
        let fields = [
            &self.directory,
            &self.target,
            &self.file,
            &self.maker,
            &self.guard,
        ];
        let fields = fields.map(|field| match field.is_empty() {
            true => EMPTY.into(),
            false => field.escape_bytes().to_string(),
        });
        format!("#: {need} {}", fields.join(" "))
    }

    pub fn parse(line: &[u8]) -> Option<Self> {
        let mut words = line.strip_prefix(b"#: ")?.to_str().ok()?.split(' ');
        let word = words.next()?;
        let &(need, _) = NEEDS.iter().find(|(_, name)| *name == word)?;
        let mut field = || {
            let word = words.next()?;
            Some(BString::from(Vec::unescape_bytes(if word == EMPTY {
                ""
            } else {
                word
            })))
        };
        Some(Self {
            need,
            directory: field()?,
            target: field()?,
            file: field()?,
            maker: field()?,
            guard: field()?,
        })
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    proptest! {
        #[test]
        fn any_name_survives_as_one_comment(name in prop::collection::vec(1..=u8::MAX, 0..12), need in 0..NEEDS.len()) {
            let entry = Entry {
                directory: ".".into(),
                need: NEEDS[need].0,
                target: name.clone().into(),
                file: "a b".into(),
                maker: "".into(),
                guard: name.into(),
            };
            let line = entry.line();
            let backslashes = line.bytes().rev().take_while(|&byte| byte == b'\\').count();
            prop_assert!(!line.contains(['\n', '\r']) && backslashes % 2 == 0);
            prop_assert_eq!(Entry::parse(line.as_bytes()), Some(entry));
        }
    }
}
