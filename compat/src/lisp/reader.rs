//! The Lisp reader, and the writing of names and strings so that it reads them back.

use std::sync::Arc;

use odin_engine::limits;
use odin_engine::text::Source;
use winnow::Parser;
use winnow::ascii::multispace1;
use winnow::combinator::{alt, opt, peek, preceded, repeat};
use winnow::token::{any, none_of, take_till, take_until, take_while};

use super::{Datum, Form, Result, Symbol};
use crate::syntax::{Input, Parsed, Site, next_byte, parse, refuse};

/// All the forms of a file.
pub fn read(source: Source) -> Result<Vec<Form>> {
    let source = Arc::new(source);
    let reader = Reader { source: &source };
    parse(&source, 0..source.text().len(), |input: &mut Input| {
        let forms = reader.forms(input, 0)?;
        if input.is_empty() {
            Ok(forms)
        } else {
            refuse(next_byte(input), "this parenthesis closes nothing")
        }
    })
}

struct Reader<'s> {
    source: &'s Arc<Source>,
}

impl Reader<'_> {
    /// The forms up to a closing parenthesis or the end.
    fn forms(&self, input: &mut Input, depth: usize) -> Parsed<Vec<Form>> {
        let mut forms = Vec::new();
        loop {
            blank(input)?;
            if matches!(input.first(), None | Some(b')')) {
                return Ok(forms);
            }
            forms.push(self.form(input, depth)?);
        }
    }

    fn form(&self, input: &mut Input, depth: usize) -> Parsed<Form> {
        if depth > limits::NESTING {
            let limit = limits::NESTING;
            return refuse(
                next_byte(input),
                format_args!("forms nest more than {limit} deep"),
            );
        }
        let datum = |input: &mut Input| match input[..] {
            [b'(', ..] => self.list(input, depth),
            [b'"', ..] => delimited_text(input, "string").map(|text| Datum::String(text.into())),
            [b'\'', ..] => self.abbreviation(input, "'", "QUOTE", depth),
            [b'#', b'\'', ..] => self.abbreviation(input, "#'", "FUNCTION", depth),
            [b'#' | b'`' | b',', ..] => refuse(
                next_byte(input),
                "this syntax is outside the Lisp that BUILD reads",
            ),
            [] | [b')', ..] => refuse(next_byte(input), "expected a form"),
            _ => atom(input),
        };
        let (datum, range) = datum.with_span().parse_next(input)?;
        let site = Site::new(self.source, range);
        Ok(Form { datum, site })
    }

    fn list(&self, input: &mut Input, depth: usize) -> Parsed<Datum> {
        let opening = '('.span().parse_next(input)?;
        let forms = self.forms(input, depth + 1)?;
        match opt(')').parse_next(input)? {
            Some(_) => Ok(Datum::List(forms.into())),
            None => refuse(opening, "this parenthesis is never closed"),
        }
    }

    fn abbreviation(&self, input: &mut Input, mark: &str, of: &str, depth: usize) -> Parsed<Datum> {
        let operator = Form {
            datum: Datum::Symbol(Symbol::new(of)),
            site: Site::new(self.source, mark.span().parse_next(input)?),
        };
        blank(input)?;
        Ok(Datum::List([operator, self.form(input, depth + 1)?].into()))
    }
}

fn blank(input: &mut Input) -> Parsed<()> {
    let line_comment = (';', take_till(0.., b'\n')).void();
    let page_break = '\x0c'.void();
    repeat(
        0..,
        alt((multispace1.void(), page_break, line_comment, block_comment)),
    )
    .parse_next(input)
}

fn block_comment(input: &mut Input) -> Parsed<()> {
    let opening = "#|".span().parse_next(input)?;
    match opt((take_until(0.., "|#"), "|#")).parse_next(input)? {
        Some(_) => Ok(()),
        None => refuse(opening, "this comment is never closed"),
    }
}

/// The text from the next byte to the next of its kind, in which a backslash escapes.
fn delimited_text(input: &mut Input, what: &str) -> Parsed<Vec<u8>> {
    let (delimiter, opening) = any.with_span().parse_next(input)?;
    let byte = alt((preceded('\\', any), none_of(delimiter)));
    match (repeat(0.., byte), opt(delimiter)).parse_next(input)? {
        (text, Some(_)) => Ok(text),
        (_, None) => refuse(opening, format_args!("this {what} is never closed")),
    }
}

fn is_constituent(byte: u8) -> bool {
    !byte.is_ascii_whitespace() && !b"()\"';`,|".contains(&byte)
}

fn atom(input: &mut Input) -> Parsed<Datum> {
    if opt(peek('|')).parse_next(input)?.is_some() {
        return Ok(Datum::Symbol(Symbol::new(delimited_text(input, "name")?)));
    }
    let token: &[u8] = take_while(1.., is_constituent).parse_next(input)?;
    Ok(integer(token).map_or_else(|| Datum::Symbol(Symbol::new(token)), Datum::Integer))
}

/// Only a number that prints as it was written: `007` may be a module's name.
fn integer(token: &[u8]) -> Option<i64> {
    let number: i64 = str::from_utf8(token).ok()?.parse().ok()?;
    (number.to_string().as_bytes() == token).then_some(number)
}

pub fn write_string(text: &[u8]) -> Vec<u8> {
    write_delimited(text, b'"')
}

pub fn write_symbol(symbol: &Symbol) -> Vec<u8> {
    let name: &[u8] = symbol.as_ref();
    if name.first().is_some_and(|&byte| byte != b'#') && name.iter().copied().all(is_constituent) {
        name.to_vec()
    } else {
        write_delimited(name, b'|')
    }
}

fn write_delimited(text: &[u8], delimiter: u8) -> Vec<u8> {
    let mut written = vec![delimiter];
    for &byte in text {
        if byte == delimiter || byte == b'\\' {
            written.push(b'\\');
        }
        written.push(byte);
    }
    written.push(delimiter);
    written
}
