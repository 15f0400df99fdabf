//! The names of objects, as in `prog.c +lib=(util.c :lib) :output @DATA`.

use std::ops::Range;

use bstr::{BString, ByteSlice};
use odin_engine::limits;
use winnow::Parser;
use winnow::ascii::multispace0;
use winnow::combinator::{alt, not, opt, preceded, repeat};
use winnow::token::{any, one_of, take_till, take_while};

use crate::syntax::{Input, Parsed, expect, next_byte, refuse};

/// The bytes that end a word.
const MARKS: &[u8] = b"+:@=()<>'\\";

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Name {
    pub root: Root,
    /// Where the root was written.
    pub root_range: Range<usize>,
    pub operations: Vec<Operation>,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Root {
    File(BString),
    /// `|`
    Sentinels,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Operation {
    Parameter(BString, Argument<Name>),
    Derive(BString, Range<usize>),
    Select(BString),
}

/// The value of a parameter. `O` stands for an object.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub enum Argument<O> {
    None,
    Word(BString),
    Object(O),
}

impl<O: Copy> Argument<O> {
    pub fn object(&self) -> Option<O> {
        match self {
            Argument::Object(object) => Some(*object),
            _ => None,
        }
    }
}

pub fn name(input: &mut Input) -> Parsed<Name> {
    nested_name(input, 0)
}

/// The operations up to whatever is not one. A request for help, `: ?` or `+ ?`, is not.
pub fn operations(input: &mut Input) -> Parsed<Vec<Operation>> {
    nested_operations(input, 0)
}

fn nested_name(input: &mut Input, depth: usize) -> Parsed<Name> {
    if depth > limits::NESTING {
        let limit = limits::NESTING;
        return refuse(
            next_byte(input),
            format_args!("parameters nest more than {limit} deep"),
        );
    }
    let root = alt(('|'.value(Root::Sentinels), bare_word.map(Root::File)));
    let (root, root_range) = expect("a file name", root.with_span()).parse_next(input)?;
    multispace0(input)?;
    let operations = nested_operations(input, depth)?;
    Ok(Name {
        root,
        root_range,
        operations,
    })
}

fn nested_operations(input: &mut Input, depth: usize) -> Parsed<Vec<Operation>> {
    let mut operations = Vec::new();
    let mut sign = opt((one_of(b"+:@"), multispace0, not('?')));
    while let Some((sign, ..)) = sign.parse_next(input)? {
        if operations.len() == limits::GRAPH_DEPTH {
            let limit = limits::GRAPH_DEPTH;
            return refuse(
                next_byte(input),
                format_args!("a name has more than {limit} operations"),
            );
        }
        operations.push(match sign {
            b'+' => Operation::Parameter(
                expect("a parameter", word).parse_next(input)?,
                argument(input, depth)?,
            ),
            b'@' => Operation::Select(expect("a key", word).parse_next(input)?),
            _ => {
                let (name, range) =
                    expect("a file type", bare_word.with_span()).parse_next(input)?;
                multispace0(input)?;
                Operation::Derive(name, range)
            }
        });
    }
    Ok(operations)
}

fn argument(input: &mut Input, depth: usize) -> Parsed<Argument<Name>> {
    if !accept(input, '=')? {
        return Ok(Argument::None);
    }
    if !accept(input, '(')? {
        return expect("a value", word.map(Argument::Word)).parse_next(input);
    }
    let name = nested_name(input, depth + 1)?;
    expect("`)`", (')', multispace0)).parse_next(input)?;
    Ok(Argument::Object(name))
}

/// Takes a mark and the blanks after it, if it is next.
pub fn accept(input: &mut Input, mark: char) -> Parsed<bool> {
    Ok(opt((mark, multispace0)).parse_next(input)?.is_some())
}

/// A word and the blanks after it.
pub fn word(input: &mut Input) -> Parsed<BString> {
    (bare_word, multispace0)
        .map(|(word, _)| word)
        .parse_next(input)
}

/// Plain bytes, bytes after a backslash and text in single quotes, run together.
fn bare_word(input: &mut Input) -> Parsed<BString> {
    let piece = alt((
        take_while(1.., is_plain),
        preceded('\\', any.take()),
        quoted,
    ));
    let join = |mut word: BString, piece: &[u8]| {
        word.extend_from_slice(piece);
        word
    };
    repeat(1.., piece)
        .fold(BString::default, join)
        .parse_next(input)
}

fn quoted<'t>(input: &mut Input<'t>) -> Parsed<&'t [u8]> {
    let opening = '\''.span().parse_next(input)?;
    match (take_till(0.., b'\''), opt('\'')).parse_next(input)? {
        (text, Some(_)) => Ok(text),
        (_, None) => refuse(opening, "this quotation is never closed"),
    }
}

fn is_plain(byte: u8) -> bool {
    !byte.is_ascii_whitespace() && !MARKS.contains(&byte)
}

/// `text` as one word.
pub fn quote(text: &[u8]) -> BString {
    let starts_well = text.first().is_some_and(|first| !b"|?!%#".contains(first));
    if starts_well && text.iter().copied().all(is_plain) {
        return text.into();
    }
    [b"'", &text.replace("'", r"'\''")[..], b"'"]
        .concat()
        .into()
}
