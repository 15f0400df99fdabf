//! A decoded text with its name, and positions in it.

use std::borrow::Cow;
use std::fmt::Display;
use std::fs::File;
use std::io::{self, Read};
use std::ops::Range;
use std::path::{Path, PathBuf};

use serde::{Deserialize, Serialize};

use super::Diagnostic;
use super::decode::decode;
use crate::limits;

/// A range of bytes in a [`Source`].
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Span {
    pub start: u32,
    pub end: u32,
}

impl Span {
    /// From the start of this span to the end of `last`.
    pub fn to(self, last: Span) -> Span {
        Span {
            start: self.start,
            end: last.end.max(self.end),
        }
    }

    pub fn range(self) -> Range<usize> {
        self.start as usize..self.end as usize
    }
}

impl From<Range<usize>> for Span {
    fn from(range: Range<usize>) -> Span {
        let narrow = |offset| u32::try_from(offset).unwrap_or(u32::MAX);
        Span {
            start: narrow(range.start),
            end: narrow(range.end),
        }
    }
}

/// Text ready for a parser: no byte-order mark, no NUL, and `\n` between lines.
/// It need not be UTF-8, nor end in a newline.
#[derive(Clone, Debug)]
pub struct Source {
    path: Option<PathBuf>,
    text: Cow<'static, [u8]>,
    lines_before: usize,
}

impl Source {
    /// Reads and decodes a file of at most [`limits::FILE_SIZE`] bytes.
    pub fn read(path: &Path) -> Result<Source, Diagnostic> {
        Source::read_as(path, path)
    }

    /// Like [`Source::read`], for a file that the user knows by another name.
    pub fn read_as(path: &Path, name: &Path) -> Result<Source, Diagnostic> {
        Source::read_at_most(path, name, limits::FILE_SIZE)
    }

    /// Like [`Source::read_as`], with a lower limit on the size.
    pub fn read_at_most(path: &Path, name: &Path, limit: usize) -> Result<Source, Diagnostic> {
        let bytes =
            read_up_to(path, limit).map_err(|error| Diagnostic::io("read", name, &error))?;
        Source::decode_at_most(name.into(), bytes, limit)
    }

    /// Decodes the contents of the file `path`.
    pub fn decode(path: impl Into<PathBuf>, bytes: Vec<u8>) -> Result<Source, Diagnostic> {
        Source::decode_at_most(path.into(), bytes, limits::FILE_SIZE)
    }

    fn decode_at_most(path: PathBuf, bytes: Vec<u8>, limit: usize) -> Result<Source, Diagnostic> {
        let refuse = |cause: &dyn Display| Diagnostic::new(format!("{}: {cause}", path.display()));
        if bytes.len() > limit {
            let megabytes = limit >> 20;
            return Err(refuse(&format!(
                "the file is larger than the limit of {megabytes} MB"
            )));
        }
        let text = decode(bytes).map_err(|cause| refuse(&cause))?.into();
        Ok(Source {
            path: Some(path),
            text,
            lines_before: 0,
        })
    }

    /// A file compiled into the program, which needs neither decoding nor copying.
    pub fn embedded(path: impl Into<PathBuf>, text: &'static [u8]) -> Source {
        Source {
            path: Some(path.into()),
            text: text.into(),
            lines_before: 0,
        }
    }

    /// Text that is in no file, such as a command line. It is taken as it is.
    pub fn inline(text: impl Into<Vec<u8>>) -> Source {
        Source {
            path: None,
            text: text.into().into(),
            lines_before: 0,
        }
    }

    /// For a part of a longer text: numbers its first line `number`.
    #[must_use]
    pub fn starting_at_line(self, number: usize) -> Source {
        Source {
            lines_before: number.saturating_sub(1),
            ..self
        }
    }

    /// The number of the line that holds the byte at `offset`.
    pub(crate) fn line_at(&self, offset: usize) -> usize {
        self.lines_before + memchr::memchr_iter(b'\n', &self.text[..offset]).count() + 1
    }

    pub fn path(&self) -> Option<&Path> {
        self.path.as_deref()
    }

    pub fn text(&self) -> &[u8] {
        &self.text
    }

    /// A fault at `span` of this text.
    pub fn error(&self, span: impl Into<Span>, message: impl Display) -> Diagnostic {
        Diagnostic::new(message).at(self, span)
    }
}

/// Reads one byte past the limit, so that an endless file is refused like a huge one.
fn read_up_to(path: &Path, limit: usize) -> io::Result<Vec<u8>> {
    let file = File::open(path)?;
    let most = limit as u64 + 1;
    let mut bytes = Vec::with_capacity(file.metadata()?.len().min(most) as usize + 1);
    file.take(most).read_to_end(&mut bytes)?;
    Ok(bytes)
}
