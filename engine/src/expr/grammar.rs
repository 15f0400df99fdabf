//! The grammar of expressions, over tokens. Odinfiles, commands and packages build on it.

use std::ffi::OsString;
use std::os::unix::ffi::OsStringExt;
use std::path::PathBuf;

use bstr::BString;
use winnow::combinator::{
    alt, cut_err, delimited, dispatch, empty, eof, fail, opt, peek, preceded, repeat, terminated,
};
use winnow::error::{ContextError, ErrMode};
use winnow::prelude::*;
use winnow::stream::TokenSlice;
use winnow::token::any;

use super::lexer::{Kind, Statement, Token};
use super::{Escaped, Expression, Name, Operation, Root, SecondOrder, Value};
use crate::text::{Diagnostic, Span};

pub(crate) type Tokens<'t> = TokenSlice<'t, Token<'t>>;

/// The context of a failure is what was expected.
pub(crate) type Failure = ErrMode<ContextError<&'static str>>;

pub(crate) type Parsed<T> = Result<T, Failure>;

/// Where an expression stands, which decides what it may start with.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Setting {
    Ordinary,
    ToolInput,
}

impl Statement<'_> {
    /// Runs `parser`, which must take every token.
    pub fn parse<'t, T>(
        &'t self,
        parser: impl Parser<Tokens<'t>, T, Failure>,
    ) -> Result<T, Diagnostic> {
        self.parse_part(&self.tokens, parser)
    }

    /// Runs `parser` on some of the tokens, all of which it must take.
    pub fn parse_part<'t, T>(
        &self,
        tokens: &'t [Token<'t>],
        parser: impl Parser<Tokens<'t>, T, Failure>,
    ) -> Result<T, Diagnostic> {
        let mut input = Tokens::new(tokens);
        terminated(parser, eof)
            .parse_next(&mut input)
            .map_err(|failure| {
                let expected = failure
                    .into_inner()
                    .ok()
                    .and_then(|error| error.context().next().copied());
                let (before, after) = tokens.split_at(tokens.len() - input.len());
                self.syntax_error(expected, before.last(), after.first())
            })
    }

    fn syntax_error(
        &self,
        expected: Option<&str>,
        previous: Option<&Token<'_>>,
        found: Option<&Token<'_>>,
    ) -> Diagnostic {
        let shown = found.map(|token| match &token.kind {
            Kind::Word { text, .. } => format!("`{}`", Escaped(text)),
            Kind::Sign(sign) => format!("`{}`", char::from(*sign)),
            Kind::HostCommand(_) => "a host command".to_owned(),
        });
        let message = match (expected, shown) {
            (Some(expected), Some(shown)) => format!("expected {expected}, found {shown}"),
            (Some(expected), None) => format!("expected {expected}"),
            (None, Some(shown)) => format!("unexpected {shown}"),
            (None, None) => "this ends too soon".to_owned(),
        };
        let end = previous.map_or(self.span().end, |token| token.span.end);
        let error = self.source.error(
            found.map_or(Span { start: end, end }, |token| token.span),
            message,
        );
        match previous.zip(found) {
            Some((previous, found)) if previous.is_sign(b'=') && found.is_sign(b'/') => {
                error.hint("put a file in parentheses, and a word that holds `/` in quotes")
            }
            Some((previous, found))
                if expected.is_none() && found.is_sign(b'=') && previous.word().is_some() =>
            {
                error.hint("put quotes round a value that holds `=`, as in `+cc_flags='-std=c99'`")
            }
            Some((previous, found))
                if expected.is_none() && previous.word().and(found.word()).is_some() =>
            {
                error.hint(
                    "put `;` between two expressions, and quotes round a name that holds a blank",
                )
            }
            _ => error,
        }
    }
}

pub(crate) fn sign<'t>(sign: u8) -> impl Parser<Tokens<'t>, Span, Failure> {
    any.verify_map(move |token: &Token<'_>| token.is_sign(sign).then_some(token.span))
}

pub(crate) fn word(input: &mut Tokens<'_>) -> Parsed<BString> {
    name.map(|name| name.text).parse_next(input)
}

pub(crate) fn name(input: &mut Tokens<'_>) -> Parsed<Name> {
    any.verify_map(Token::name).parse_next(input)
}

/// Nothing but `parser` can come next; `what` describes it.
pub(crate) fn expect<'t, T>(
    what: &'static str,
    parser: impl Parser<Tokens<'t>, T, Failure>,
) -> impl Parser<Tokens<'t>, T, Failure> {
    cut_err(parser).context(what)
}

/// `:name`
pub(crate) fn type_name(input: &mut Tokens<'_>) -> Parsed<Name> {
    preceded(sign(b':'), expect("the name of a type after `:`", name)).parse_next(input)
}

/// `+name`
pub(crate) fn parameter_name(input: &mut Tokens<'_>) -> Parsed<Name> {
    preceded(
        sign(b'+'),
        expect("the name of a parameter after `+`", name),
    )
    .parse_next(input)
}

/// The sign that comes next, or `None` for another token. Takes nothing.
pub(crate) fn next_sign(input: &mut Tokens<'_>) -> Parsed<Option<u8>> {
    let sign = |token: &Token<'_>| match token.kind {
        Kind::Sign(sign) => Some(sign),
        _ => None,
    };
    peek(any).map(sign).parse_next(input)
}

/// An expression outside any package.
pub(crate) fn expression(input: &mut Tokens<'_>) -> Parsed<Expression> {
    Setting::Ordinary.expression(input)
}

/// Operations outside any package.
pub(crate) fn operations(input: &mut Tokens<'_>) -> Parsed<Vec<Operation>> {
    Setting::Ordinary.operations(input)
}

impl Setting {
    fn expression(self, input: &mut Tokens<'_>) -> Parsed<Expression> {
        let is_bare = input.first().is_some_and(|first| first.is_sign(b'%'));
        let mut ends_in_slash = false;
        let mut expression =
            expect("an expression", |input: &mut Tokens<'_>| self.root(input)).parse_next(input)?;
        if let (Root::Path(path), []) = (&mut expression.root, &expression.operations[..]) {
            ends_in_slash = select_from(path, input)?;
            // A bare `%name` may be a target of the file that it stands in, and `.%name` may not.
            if !is_bare
                && path.as_os_str() == "."
                && input.first().is_some_and(|next| next.is_sign(b'%'))
            {
                *path = "./".into();
            }
        }
        expression.operations.append(&mut self.operations(input)?);
        // The destination of a copy is a directory if it is written like one.
        if let (Root::Path(path), [], true) = (
            &mut expression.root,
            &expression.operations[..],
            ends_in_slash,
        ) {
            path.push("");
        }
        Ok(expression)
    }

    fn root(self, input: &mut Tokens<'_>) -> Parsed<Expression> {
        let path = |text: BString| Expression::path(OsString::from_vec(text.into()));
        let in_tool = self == Setting::ToolInput;
        dispatch! {next_sign;
            None => word.map(path),
            Some(b'/') => empty.value(Expression::path("/")),
            Some(b'%') => empty.value(Expression::path(".")),
            Some(b'(') => self.parenthesized(),
            Some(b'=') => preceded(any, expect("a string after `=`", word)).map(|text| Root::String(text).into()),
            Some(b':') if in_tool => type_name.map(|name| Root::Type(name).into()),
            Some(b'+') if in_tool => parameter_name.map(|name| Root::Parameter(name).into()),
            _ => fail,
        }
        .parse_next(input)
    }

    /// `(expression)`, or `()` for the empty file.
    pub(crate) fn parenthesized<'t>(self) -> impl Parser<Tokens<'t>, Expression, Failure> {
        let nothing = peek(sign(b')')).map(|_| Root::Empty.into());
        let inside = alt((nothing, move |input: &mut Tokens<'t>| {
            self.expression(input)
        }));
        delimited(sign(b'('), inside, expect("`)`", sign(b')')))
    }

    fn operations(self, input: &mut Tokens<'_>) -> Parsed<Vec<Operation>> {
        let mut operations = Vec::new();
        while let Some(operation) =
            opt(|input: &mut Tokens<'_>| self.operation(input)).parse_next(input)?
        {
            operations.extend(operation);
        }
        Ok(operations)
    }

    /// A slash with no key after it is allowed, and does nothing.
    fn operation(self, input: &mut Tokens<'_>) -> Parsed<Option<Operation>> {
        dispatch! {next_sign;
            Some(b'/') => preceded(any, opt(word.map(Operation::Select))),
            Some(b'%') => preceded(any, expect("the name of a virtual target after `%`", word)).map(|key| Some(Operation::Virtual(key))),
            Some(b':') => derivation.map(Some),
            Some(b'+') => (|input: &mut Tokens<'_>| self.parameter(input)).map(Some),
            _ => fail,
        }
        .parse_next(input)
    }

    fn parameter(self, input: &mut Tokens<'_>) -> Parsed<Operation> {
        if let Some(file) = opt(preceded(sign(b'+'), self.parenthesized())).parse_next(input)? {
            return Ok(Operation::ParameterFile(file));
        }
        let value = alt((
            word.map(Value::Word),
            self.parenthesized().map(Value::Object),
        ));
        let values = preceded(sign(b'='), expect("a value after `=`", repeat(1.., value)));
        let (name, values) = (parameter_name, opt(values)).parse_next(input)?;
        Ok(Operation::Parameter(name, values.unwrap_or_default()))
    }
}

/// Adds the selections that come next to a host path, and says if the last is a lone slash.
fn select_from(path: &mut PathBuf, input: &mut Tokens<'_>) -> Parsed<bool> {
    let mut ends_in_slash = false;
    let mut bytes = std::mem::take(path).into_os_string().into_vec();
    while let Some(key) =
        opt(preceded(sign(b'/'), opt(any.verify_map(Token::word)))).parse_next(input)?
    {
        ends_in_slash = key.is_none();
        if let Some(key) = key {
            if !bytes.ends_with(b"/") {
                bytes.push(b'/');
            }
            bytes.extend_from_slice(key);
        }
    }
    *path = OsString::from_vec(bytes).into();
    Ok(ends_in_slash)
}

fn derivation(input: &mut Tokens<'_>) -> Parsed<Operation> {
    let name = type_name(input)?;
    if let Some(order) = SecondOrder::ALL
        .into_iter()
        .find(|order| name.text == order.name())
        && let Some(argument) =
            opt(preceded(sign(b'='), expect("`:type` after `=`", type_name))).parse_next(input)?
    {
        return Ok(Operation::SecondOrder(order, argument));
    }
    Ok(Operation::Derive(name))
}
