//! The smallest pieces of a description: blanks, comments, letters, escapes and substs.

use std::ops::Range;

use winnow::LocatingSlice;
use winnow::combinator::{alt, opt, repeat};
use winnow::error::{EmptyError, ParserError};
use winnow::prelude::*;
use winnow::stream::{Location, Stream};
use winnow::token::{any, take_till, take_while};

pub(super) type Input<'a> = LocatingSlice<&'a [u8]>;

/// A syntax error.
#[derive(Debug)]
pub(super) struct Fault {
    pub span: Range<usize>,
    pub message: &'static str,
}

impl Fault {
    /// A fault in the text from `start` to what has been read.
    pub fn since(start: usize, input: &Input, message: &'static str) -> Fault {
        let span = start..input.current_token_start().max(start + 1);
        Fault { span, message }
    }
}

impl<'a> ParserError<Input<'a>> for Fault {
    type Inner = Fault;

    fn from_input(input: &Input<'a>) -> Fault {
        Fault::since(input.current_token_start(), input, "unexpected text")
    }

    fn into_inner(self) -> Result<Fault, Fault> {
        Ok(self)
    }
}

pub(super) const fn is_blank(byte: u8) -> bool {
    matches!(byte, b' ' | b'\t' | b'\r' | 0x0b | 0x0c)
}

pub(super) const fn is_space(byte: u8) -> bool {
    is_blank(byte) || byte == b'\n'
}

pub(super) const fn ends_word(byte: u8) -> bool {
    is_space(byte) || matches!(byte, b'(' | b')' | b'<' | b'>' | b';')
}

/// The bytes that stand for themselves outside quotes.
const IS_LETTER: [bool; 256] = {
    let mut table = [false; 256];
    let mut byte = 0;
    while byte < table.len() {
        table[byte] = !ends_word(byte as u8) && !matches!(byte as u8, b'"' | b'$' | b'\\');
        byte += 1;
    }
    table
};

pub(super) fn letters(input: &mut Input) -> Result<Range<usize>, Fault> {
    let is_letter = |byte: u8| IS_LETTER[usize::from(byte)];
    take_while(0.., is_letter).span().parse_next(input)
}

pub(super) fn quoted_letters(input: &mut Input) -> Result<Range<usize>, Fault> {
    take_till(0.., *b"\"$\\\n").span().parse_next(input)
}

/// Leading blanks, as the column that they reach.
pub(super) fn indentation(input: &mut Input) -> Result<u32, Fault> {
    const TAB_WIDTH: u32 = 8;
    let column = |blanks: &[u8]| {
        blanks.iter().fold(0, |column, blank| match blank {
            b'\t' => (column / TAB_WIDTH + 1) * TAB_WIDTH,
            b' ' => column + 1,
            _ => column,
        })
    };
    take_while(0.., is_blank).map(column).parse_next(input)
}

pub(super) fn comment(input: &mut Input) -> Result<(), Fault> {
    (b'#', take_till(0.., b'\n')).void().parse_next(input)
}

/// At least one byte of the class `is_space`, and the comment that may follow.
pub(super) fn gap(input: &mut Input, is_space: impl Fn(u8) -> bool) -> Result<(), Fault> {
    let spaces = take_while(1.., is_space);
    (spaces, opt(comment)).void().parse_next(input)
}

/// A backslash, and the letter that it makes. Before white space it makes none.
pub(super) fn escape(input: &mut Input) -> Result<Option<u8>, Fault> {
    let continuation = repeat(1.., |input: &mut Input| gap(input, is_space)).map(|()| None);
    let letter = any.map(|letter| if letter == b'n' { b'\n' } else { letter });
    b'\\'.parse_next(input)?;
    alt((continuation, opt(letter))).parse_next(input)
}

/// A subst, as the place of its variable's name.
pub(super) fn subst(input: &mut Input) -> Result<Range<usize>, Fault> {
    let start = input.current_token_start();
    let is_in_name = |byte: u8| byte.is_ascii_alphanumeric() || byte == b'_';
    b'$'.parse_next(input)?;
    match input.peek_token() {
        Some(b'{') => bracketed_name(input, b'}')
            .map_err(|_| Fault::since(start, input, "`${` needs a name without blanks, then `}`")),
        Some(b'(') => bracketed_name(input, b')')
            .map_err(|_| Fault::since(start, input, "`$(` needs a name without blanks, then `)`")),
        Some(byte) if is_in_name(byte) => take_while(1.., is_in_name).span().parse_next(input),
        Some(byte) if !is_space(byte) => any.span().parse_next(input),
        _ => Err(Fault::since(
            start,
            input,
            "`$` needs a variable's name; write `\\$` for the sign itself",
        )),
    }
}

fn bracketed_name(input: &mut Input, closer: u8) -> Result<Range<usize>, EmptyError> {
    let name = take_till(1.., |byte| byte == closer || is_space(byte)).span();
    winnow::combinator::delimited(any, name, closer).parse_next(input)
}
