//! What the parsers of this crate share: their input, their faults, and positions that outlive them.

use std::fmt::Display;
use std::ops::Range;
use std::path::Path;
use std::sync::Arc;

use odin_engine::limits;
use odin_engine::text::{Diagnostic, Source, Span};
use winnow::error::{ErrMode, ParserError};
use winnow::stream::{LocatingSlice, Location};
use winnow::{ModalResult, Parser};

pub type Input<'t> = LocatingSlice<&'t [u8]>;
pub type Parsed<T> = ModalResult<T, Fault>;

/// Why a parser stopped. One that merely did not match has no message.
#[derive(Debug)]
pub struct Fault {
    range: Range<usize>,
    message: Option<String>,
}

impl ParserError<Input<'_>> for Fault {
    type Inner = Fault;

    fn from_input(input: &Input) -> Fault {
        Fault {
            range: next_byte(input),
            message: None,
        }
    }

    fn into_inner(self) -> Result<Fault, Fault> {
        Ok(self)
    }
}

pub fn next_byte(input: &Input) -> Range<usize> {
    let offset = input.current_token_start();
    offset..offset + 1
}

/// Ends the parse: no alternative is tried.
pub fn refuse<T>(range: Range<usize>, message: impl Display) -> Parsed<T> {
    let message = Some(message.to_string());
    Err(ErrMode::Cut(Fault { range, message }))
}

/// Commits to `parser`: if it does not match, the fault is that `what` was expected.
pub fn expect<'t, T>(
    what: &'static str,
    mut parser: impl Parser<Input<'t>, T, ErrMode<Fault>>,
) -> impl Parser<Input<'t>, T, ErrMode<Fault>> {
    move |input: &mut Input<'t>| {
        let here = next_byte(input);
        match parser.parse_next(input) {
            Err(ErrMode::Backtrack(_)) => refuse(here, format_args!("expected {what}")),
            other => other,
        }
    }
}

/// Runs `parser` on `range` of `source`. The offsets that it sees start at that range.
pub fn parse<'t, T>(
    source: &'t Source,
    range: Range<usize>,
    mut parser: impl Parser<Input<'t>, T, ErrMode<Fault>>,
) -> Result<T, Diagnostic> {
    let base = range.start;
    let mut input = Input::new(&source.text()[range]);
    parser.parse_next(&mut input).map_err(|error| {
        let fault = error.into_inner();
        let Fault { range, message } = fault.unwrap_or_else(|_| Fault::from_input(&input));
        let message = message.as_deref().unwrap_or("this cannot stand here");
        source.error(base + range.start..base + range.end, message)
    })
}

/// Reads a file that is kept whole once parsed: a specification, a list or a model.
pub fn read(path: &Path, name: &Path) -> Result<Source, Diagnostic> {
    Source::read_at_most(path, name, limits::DENSE_FILE_SIZE)
}

/// The lines of `source` that hold more than blanks or a `#` comment, without their outer blanks.
pub fn statements(source: &Source) -> impl Iterator<Item = Range<usize>> {
    let lines = source.text().split(|&byte| byte == b'\n');
    let ranges = lines.scan(0, |offset, line| {
        let start = *offset + line.len() - line.trim_ascii_start().len();
        *offset += line.len() + 1;
        Some(start..start + line.trim_ascii().len())
    });
    ranges.filter(|range| !range.is_empty() && source.text()[range.start] != b'#')
}

/// Where something was written.
#[derive(Clone, Debug)]
pub struct Site {
    source: Arc<Source>,
    span: Span,
}

impl Site {
    pub fn new(source: &Arc<Source>, span: impl Into<Span>) -> Site {
        Site {
            source: Arc::clone(source),
            span: span.into(),
        }
    }

    pub fn error(&self, message: impl Display) -> Diagnostic {
        self.locate(Diagnostic::new(message))
    }

    /// Places a fault here, unless it has a place already.
    pub fn locate(&self, fault: Diagnostic) -> Diagnostic {
        fault.at(&self.source, self.span)
    }
}
