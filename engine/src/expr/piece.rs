//! The smallest units of Odin's text. The lexer glues them into tokens.

use std::borrow::Cow;

use winnow::ascii::space0;
use winnow::combinator::{
    alt, cut_err, dispatch, empty, fail, opt, peek, preceded, repeat, terminated,
};
use winnow::error::{ContextError, ErrMode};
use winnow::prelude::*;
use winnow::token::{any, none_of, one_of, take, take_till, take_while};

/// The context of a failure is the message to show.
pub(super) type Scanned<T> = Result<T, ErrMode<ContextError<&'static str>>>;

/// The languages that share these lexical rules.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Dialect {
    /// Odinfiles and lists of expressions.
    Expressions,
    /// Like expressions, but `!` takes the rest of its line.
    Commands,
    /// `.dg` files: more signs, no replacement of variables, and lines mean nothing.
    Graph,
}

#[derive(Clone, Debug)]
pub(super) enum Piece<'s> {
    /// White space, a comment, or a continuation line.
    Blank,
    Newline,
    Sign(u8),
    Plain(&'s [u8]),
    Escaped(&'s [u8]),
    Quoted(Cow<'s, [u8]>),
    /// `$NAME`
    Variable(&'s [u8]),
}

impl Dialect {
    fn is_special(self, byte: u8) -> bool {
        match byte {
            b':' | b'+' | b'=' | b'(' | b')' | b'/' | b'%' | b';' | b'?' | b'$' | b'<' | b'>' => {
                true
            }
            b'\n' | b'#' | b'\\' | b'\'' => true,
            b'!' => self != Dialect::Graph,
            b'*' | b'@' | b'&' => self == Dialect::Graph,
            _ => is_blank(byte),
        }
    }
}

pub(super) fn is_blank(byte: u8) -> bool {
    matches!(byte, b' ' | b'\t' | b'\r' | b'\x0c')
}

/// The next piece. `after_blank` tells that white space or the start of a line comes before it.
pub(super) fn piece<'s>(
    input: &mut &'s [u8],
    dialect: Dialect,
    after_blank: bool,
) -> Scanned<Piece<'s>> {
    let plain = || take_till(1.., move |byte| dialect.is_special(byte));
    dispatch! {peek(any);
        b'\n' => any.value(if dialect == Dialect::Graph { Piece::Blank } else { Piece::Newline }),
        b'#' => comment.value(Piece::Blank),
        b'\\' => preceded(any, |input: &mut &'s [u8]| escape(input, after_blank)),
        b'\'' => |input: &mut &'s [u8]| quotation(input, dialect).map(Piece::Quoted),
        b'$' if dialect != Dialect::Graph => preceded(any, alt((
            byte_codes.map(|bytes| Piece::Quoted(bytes.into())),
            plain().map(Piece::Variable),
            cut_err(fail).context("`$` must be followed by the name of a variable"),
        ))),
        byte if is_blank(byte) => take_while(1.., is_blank).value(Piece::Blank),
        byte if dialect.is_special(byte) => any.map(Piece::Sign),
        _ => plain().map(Piece::Plain),
    }
    .parse_next(input)
}

/// A comment that ends in a backslash continues its statement, like any other line.
fn comment(input: &mut &[u8]) -> Scanned<()> {
    let text = take_till(0.., b'\n').parse_next(input)?;
    if text.ends_with(b"\\") {
        opt(b'\n').parse_next(input)?;
    }
    Ok(())
}

/// What follows a backslash.
fn escape<'s>(input: &mut &'s [u8], after_blank: bool) -> Scanned<Piece<'s>> {
    // Blanks that an editor left after a free-standing backslash do not undo the continuation.
    let line_end = || {
        (
            space0.verify(|blanks: &[u8]| after_blank || blanks.is_empty()),
            b'\n',
        )
    };
    alt((
        line_end().value(Piece::Blank),
        // The second backslash continues the line, so the first escapes the newline itself.
        (b'\\', line_end()).value(Piece::Escaped(b"\n")),
        take(1usize).map(Piece::Escaped),
        empty.value(Piece::Blank),
    ))
    .parse_next(input)
}

fn quotation<'s>(input: &mut &'s [u8], dialect: Dialect) -> Scanned<Cow<'s, [u8]>> {
    let interrupts =
        |byte| matches!(byte, b'\'' | b'\\') || byte == b'\n' && dialect != Dialect::Graph;
    let mut text = Cow::Borrowed(preceded(b'\'', take_till(0.., interrupts)).parse_next(input)?);
    while let Some((escaped, rest)) =
        opt(preceded(b'\\', (any, take_till(0.., interrupts)))).parse_next(input)?
    {
        text.to_mut().push(escaped);
        text.to_mut().extend_from_slice(rest);
    }
    cut_err(b'\'')
        .context("this quote is never closed")
        .parse_next(input)?;
    Ok(text)
}

/// `'\x0a\xff'` after a dollar sign: bytes that cannot be written on a line of text.
fn byte_codes(input: &mut &[u8]) -> Scanned<Vec<u8>> {
    let digit = || any.verify_map(|byte: u8| char::from(byte).to_digit(16));
    let code = preceded(b"\\x", (digit(), digit())).map(|(high, low)| (high * 16 + low) as u8);
    let byte = alt((code.verify(|&byte| byte != 0), none_of(b"'\\\n")));
    let codes = cut_err(terminated(repeat(0.., byte), b'\''));
    preceded(
        b'\'',
        codes.context("`$'` must be followed by codes such as `\\x0a` and a quote"),
    )
    .parse_next(input)
}

/// What follows a `!` in a command: the rest of the line, unless more of Odin's syntax comes first.
pub(super) fn host_command(input: &mut &[u8]) -> Scanned<Option<Vec<u8>>> {
    take_while(0.., is_blank).parse_next(input)?;
    if opt(peek(none_of(b":;=\n"))).parse_next(input)?.is_none() {
        return Ok(None);
    }
    opt((b'\\', peek(one_of(b":;= \t")))).parse_next(input)?;
    let mut text = Vec::new();
    loop {
        let line = take_till(0.., b'\n').parse_next(input)?;
        match line.strip_suffix(b"\\") {
            Some(continued) if opt(b'\n').parse_next(input)?.is_some() => {
                text.extend_from_slice(continued);
                text.push(b'\n');
            }
            _ => {
                let trimmed = line.trim_ascii_end();
                text.extend_from_slice(if trimmed.ends_with(b"\\") {
                    line
                } else {
                    trimmed
                });
                return Ok(Some(text));
            }
        }
    }
}
