//! The `#include` lines of a source, and the files that they mean. Conditions are not heeded.

use std::collections::{HashMap, HashSet};
use std::ffi::OsStr;
use std::path::{Path, PathBuf};

use odin_engine::text::Source;
use winnow::Parser;
use winnow::ascii::space0;
use winnow::combinator::{alt, delimited, iterator, opt, preceded, repeat};
use winnow::error::EmptyError;
use winnow::token::{any, none_of, rest, take_till, take_until};

use crate::paths;

/// The files of a folder, by their paths from it.
pub struct Search<'s> {
    folder: &'s Path,
    all: &'s HashSet<PathBuf>,
    by_name: HashMap<&'s OsStr, &'s Path>,
}

/// The name after `#include`.
#[derive(Clone, Debug, PartialEq, Eq)]
enum Included<'t> {
    Quoted(&'t [u8]),
    Bracketed(&'t [u8]),
}

impl<'s> Search<'s> {
    pub fn new(folder: &'s Path, all: &'s HashSet<PathBuf>) -> Search<'s> {
        let mut sorted = Vec::from_iter(all);
        sorted.sort();
        let named = sorted
            .into_iter()
            .rev()
            .filter_map(|path| Some((path.file_name()?, &**path)));
        Search {
            folder,
            all,
            by_name: named.collect(),
        }
    }

    /// What is not text includes nothing. If it is a source, the compiler will say so.
    pub fn included_by(&self, file: &Path) -> Vec<&'s Path> {
        let file = self.folder.join(file);
        let Ok(source) = Source::read(&file) else {
            return Vec::new();
        };
        let names = included_names(source.text()).into_iter();
        names
            .filter_map(|name| self.find(&name, &file.with_file_name("")))
            .collect()
    }

    fn find(&self, included: &Included, beside: &Path) -> Option<&'s Path> {
        let (Included::Quoted(name) | Included::Bracketed(name)) = included;
        let name = paths::from_bytes(name);
        let from = |start| {
            self.all
                .get(paths::locate(start, name).strip_prefix(self.folder).ok()?)
        };
        match (from(beside).or_else(|| from(self.folder)), included) {
            (Some(path), _) => Some(path),
            // The folder of a grain that the model says is included is searched as well.
            (None, Included::Quoted(_)) => self.by_name.get(name.as_os_str()).copied(),
            (None, Included::Bracketed(_)) => None,
        }
    }
}

fn included_names(mut text: &[u8]) -> Vec<Included<'_>> {
    let token = alt((directive.map(Some), unread.value(None)));
    iterator(&mut text, token).flatten().collect()
}

fn directive<'t>(text: &mut &'t [u8]) -> Result<Included<'t>, EmptyError> {
    let name = |close: u8| take_till(1.., [close, b'\n']);
    let quoted = delimited('"', name(b'"'), '"').map(Included::Quoted);
    let bracketed = preceded('<', name(b'>')).map(Included::Bracketed);
    preceded(('#', space0, "include", space0), alt((quoted, bracketed))).parse_next(text)
}

/// A comment, a literal, or else one byte.
fn unread(text: &mut &[u8]) -> Result<(), EmptyError> {
    let block = ("/*", alt((take_until(0.., "*/"), rest))).void();
    let line = ("//", take_till(0.., b'\n')).void();
    alt((block, line, literal(b'"'), literal(b'\''), any.void())).parse_next(text)
}

fn literal<'t>(quote: u8) -> impl Parser<&'t [u8], (), EmptyError> {
    let byte = alt((preceded('\\', any), none_of([quote, b'\n'])));
    (quote, repeat::<_, _, (), _, _>(0.., byte), opt(quote)).void()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn comments_and_literals_hide_a_directive() {
        let text = b"/* #include \"a\" */ # include <b>\n// #include <c>\n\
                     char *s = \"/* \\\" #include <d>\", q = '\"';\n#include \"e\" /* open";
        assert_eq!(
            included_names(text),
            [Included::Bracketed(b"b"), Included::Quoted(b"e")]
        );
    }
}
