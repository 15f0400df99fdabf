//! The end of a command that is still being typed.

use super::piece::{Dialect, Piece, piece};

/// The last word of a line, which may be empty, and the path that leads up to it.
#[derive(Debug, Default, PartialEq, Eq)]
pub struct Unfinished {
    /// The offset of the word.
    pub word: usize,
    /// The word so far, without its escapes.
    pub typed: Vec<u8>,
    /// The offset of the selections before the word.
    pub path: usize,
}

impl Unfinished {
    pub fn at_end_of(line: &[u8]) -> Unfinished {
        let mut unfinished = Unfinished::default();
        let mut rest = line;
        while let Some(&first) = rest.first() {
            let before = rest;
            let scanned = piece(&mut rest, Dialect::Commands, false);
            let end = line.len() - rest.len();
            match scanned {
                Ok(Piece::Plain(text) | Piece::Escaped(text)) => unfinished.typed.extend(text),
                Ok(Piece::Quoted(text)) => unfinished.typed.extend(text.iter()),
                Ok(Piece::Sign(b'/' | b'%') | Piece::Variable(_)) => {
                    unfinished = Unfinished {
                        word: end,
                        typed: Vec::new(),
                        ..unfinished
                    };
                }
                Ok(_) => {
                    unfinished = Unfinished {
                        word: end,
                        typed: Vec::new(),
                        path: end,
                    }
                }
                // A quote that is still open.
                Err(_) => {
                    unfinished
                        .typed
                        .extend(&before[usize::from(first == b'\'')..]);
                    break;
                }
            }
        }
        unfinished
    }
}
