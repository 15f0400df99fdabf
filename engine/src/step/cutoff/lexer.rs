//! Tells the tokens of a C or C++ source from its comments and blanks.
//!
//! The preprocessor's own output decides what a source says. This decides only where it says it,
//! so a mistake here, on text that no compiler would take, cannot hide an edit to a token.

use std::ops::Range;

use bstr::ByteSlice;

/// What one byte of a source belongs to.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Class {
    Blank,
    Comment,
    /// A comment by which gcc is told that a `case` falls through on purpose.
    Annotation,
    Token,
}

/// A line as the preprocessor sees it: it goes on past a backslash, and inside a comment.
#[derive(Debug)]
pub(super) struct LogicalLine<'a> {
    pub bytes: Range<usize>,
    /// It starts with `#`.
    pub is_directive: bool,
    /// Its identifiers and numbers, in order.
    pub words: Vec<&'a [u8]>,
}

pub(super) struct Lexer<'a> {
    text: &'a [u8],
    at: usize,
    /// One for each byte of the text, known as far as the lines that were taken.
    pub classes: Vec<Class>,
}

impl<'a> Lexer<'a> {
    pub fn new(text: &'a [u8]) -> Self {
        Self {
            text,
            at: 0,
            classes: vec![Class::Blank; text.len()],
        }
    }

    pub fn next_line(&mut self) -> Option<LogicalLine<'a>> {
        let start = self.at;
        self.text.get(start)?;
        let (mut words, mut first_token) = (Vec::new(), None);
        while let Some(&byte) = self.text.get(self.at) {
            let rest = &self.text[self.at..];
            let (length, class) = match rest {
                _ if splice(rest) > 0 => (splice(rest), Class::Blank),
                _ if byte.is_ascii_whitespace() => (1, Class::Blank),
                [b'/', b'*', inside @ ..] => {
                    comment(rest, inside.find("*/").map_or(rest.len(), |end| end + 4))
                }
                [b'/', b'/', ..] => comment(rest, line_length(rest)),
                [b'"' | b'\'', ..] => (quoted_length(rest), Class::Token),
                _ if is_word_byte(byte) => {
                    let length = word_length(rest);
                    words.push(&rest[..length]);
                    (length + raw_string_length(rest, length), Class::Token)
                }
                _ => (1, Class::Token),
            };
            if class == Class::Token {
                first_token.get_or_insert(byte);
            }
            self.classes[self.at..][..length].fill(class);
            self.at += length;
            if byte == b'\n' {
                break;
            }
        }
        Some(LogicalLine {
            bytes: start..self.at,
            is_directive: first_token == Some(b'#'),
            words,
        })
    }
}

/// The identifiers and numbers in a line of preprocessed text, and the words in its strings.
pub(super) fn words(text: &[u8]) -> impl Iterator<Item = &[u8]> {
    text.split(|&byte| !is_word_byte(byte))
        .filter(|word| !word.is_empty())
}

fn is_word_byte(byte: u8) -> bool {
    byte.is_ascii_alphanumeric() || matches!(byte, b'_' | b'$' | 0x80..)
}

/// The length of the backslash and newline that `text` starts with, or 0.
fn splice(text: &[u8]) -> usize {
    match text {
        [b'\\', b'\n', ..] => 2,
        [b'\\', b'\r', b'\n', ..] => 3,
        _ => 0,
    }
}

fn comment(text: &[u8], length: usize) -> (usize, Class) {
    let lower = text[..length].to_ascii_lowercase();
    if lower.contains_str("fall") && lower.contains_str("thr") {
        (length, Class::Annotation)
    } else {
        (length, Class::Comment)
    }
}

/// How far it is to the first newline that no backslash hides.
fn line_length(text: &[u8]) -> usize {
    let is_hidden = |end: usize| text[..end].ends_with(b"\\") || text[..end].ends_with(b"\\\r");
    let mut ends = text.find_iter("\n");
    ends.find(|&end| !is_hidden(end)).unwrap_or(text.len())
}

/// A quote that is never closed, as in `#error can't`, ends with its line.
fn quoted_length(text: &[u8]) -> usize {
    let mut at = 1;
    while let Some(&byte) = text.get(at) {
        match byte {
            b'\\' => at += splice(&text[at..]).max(2),
            b'\n' => return at,
            _ if byte == text[0] => return at + 1,
            _ => at += 1,
        }
    }
    text.len()
}

fn word_length(text: &[u8]) -> usize {
    let is_separator = |at: usize| {
        text[0].is_ascii_digit()
            && text[at] == b'\''
            && text.get(at + 1).is_some_and(u8::is_ascii_alphanumeric)
    };
    (0..text.len())
        .find(|&at| !is_word_byte(text[at]) && !is_separator(at))
        .unwrap_or(text.len())
}

/// The length of the raw string that the word at the start of `text` opens, or 0.
fn raw_string_length(text: &[u8], word: usize) -> usize {
    let (b"R" | b"LR" | b"uR" | b"UR" | b"u8R", [b'"', rest @ ..]) = text.split_at(word) else {
        return 0;
    };
    let Some(open) = rest.iter().take(17).position(|&byte| byte == b'(') else {
        return 0;
    };
    let closing = [b")", &rest[..open], b"\""].concat();
    1 + rest
        .find(&closing)
        .map_or(rest.len(), |end| end + closing.len())
}
