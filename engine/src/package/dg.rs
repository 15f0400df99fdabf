//! The syntax of a `.dg` file, one entry at a time.

use std::borrow::Cow;
use std::ops::Range;

use bstr::{BString, ByteSlice};
use winnow::combinator::{alt, delimited, dispatch, fail, not, opt, preceded, repeat, terminated};
use winnow::prelude::*;
use winnow::token::{any, rest};

use crate::expr::grammar::{
    Failure, Parsed, Setting, Tokens, expect, name, next_sign, parameter_name, sign, type_name,
    word,
};
use crate::expr::lexer::{Kind, Lexer, Statement, Token};
use crate::expr::{Dialect, Expression, Name, Variables};
use crate::graph::{Graph, Help, Pattern, Reliance, ToolKind};
use crate::limits;
use crate::text::{Diagnostic, Source};

/// An entry that can be understood before the variables have their values.
pub(super) enum Declaration {
    Banner(BString),
    Source(Pattern, Name),
    ObjectType {
        name: Name,
        help: Help,
        supertypes: Vec<Supertype>,
    },
    Parameter {
        name: Name,
        help: Help,
        form: Name,
    },
    /// The default value is the statement's tokens from `value_at` on.
    Variable {
        name: Name,
        help: Help,
        value_at: usize,
    },
    /// To be parsed by [`tool`].
    Tool(ToolKind),
    /// To be parsed by [`arguments`].
    Arguments,
    /// To be parsed by [`toolchain`].
    Toolchain,
}

pub(super) enum Supertype {
    Plain(Name),
    Base(Name),
}

pub(super) struct ToolText {
    pub inputs: Vec<InputText>,
    pub needs: Vec<InputText>,
    pub outputs: Vec<Name>,
}

pub(super) enum InputText {
    Word(BString),
    Object(Expression, Reliance),
    /// `USE name`
    Use(Name),
}

const TOOLS: [(&str, ToolKind); 5] = [
    ("EXEC", ToolKind::Exec),
    ("COLLECT", ToolKind::Collect),
    ("READ-LIST", ToolKind::ReadList),
    ("READ-REFERENCE", ToolKind::ReadReference),
    ("OBSERVE", ToolKind::Observe),
];

/// The entries in a part of a file, as tokens.
pub(super) fn statements(
    source: &Source,
    range: Range<usize>,
) -> impl Iterator<Item = Result<Statement<'_>, Diagnostic>> {
    let mut lexer = Lexer::within(source, range, Dialect::Graph);
    // This dialect leaves `$` to the parser, so the lexer needs no variables.
    let no_variables = Graph::default();
    std::iter::from_fn(move || lexer.filled_statement(&no_variables).transpose())
}

/// The file named, if this is an INCLUDE entry.
pub(super) fn include(statement: &Statement<'_>) -> Result<Option<Name>, Diagnostic> {
    if !starts_with_keyword(statement, "INCLUDE") {
        return Ok(None);
    }
    statement
        .parse(preceded(
            any,
            expect("the name of a file after INCLUDE", name),
        ))
        .map(Some)
}

/// A word before a `*` is the prefix of a pattern, however it is spelt.
fn starts_with_keyword(statement: &Statement<'_>, keyword: &str) -> bool {
    match &statement.tokens[..] {
        [_, second, ..] if second.is_sign(b'*') => false,
        tokens => tokens
            .first()
            .is_some_and(|first| first.is_keyword(keyword)),
    }
}

fn keywords() -> impl Iterator<Item = &'static str> {
    let others = ["ARGUMENTS", "BANNER", "INCLUDE", "TOOLCHAIN"];
    TOOLS.map(|(keyword, _)| keyword).into_iter().chain(others)
}

/// The word that an entry starts with, unless that is the prefix of a pattern.
pub(super) fn kind<'s>(statement: &'s Statement<'_>) -> Option<&'s [u8]> {
    match &statement.tokens[..] {
        [_, second, ..] if second.is_sign(b'*') => None,
        tokens => tokens.first()?.word(),
    }
}

pub(super) fn is_of_unknown_kind(statement: &Statement<'_>) -> bool {
    kind(statement).is_some_and(|kind| !keywords().any(|known| known.as_bytes() == kind))
}

pub(super) fn declaration(statement: &Statement<'_>) -> Result<Declaration, Diagnostic> {
    if let Some((_, kind)) = TOOLS
        .into_iter()
        .find(|(keyword, _)| starts_with_keyword(statement, keyword))
    {
        return Ok(Declaration::Tool(kind));
    }
    if starts_with_keyword(statement, "ARGUMENTS") {
        return Ok(Declaration::Arguments);
    }
    if starts_with_keyword(statement, "TOOLCHAIN") {
        return Ok(Declaration::Toolchain);
    }
    if starts_with_keyword(statement, "BANNER") {
        return statement
            .parse(preceded(any, expect("the banner's text", word)))
            .map(Declaration::Banner);
    }
    if let Some(word) = kind(statement) {
        let error = statement.source.error(
            statement.tokens[0].span,
            format!("unknown kind of entry `{}`", word.as_bstr()),
        );
        return Err(error.suggest("", word, keywords()));
    }
    let length = statement.tokens.len();
    statement.parse(dispatch! {next_sign;
        Some(b':') => object_type,
        Some(b'+') => parameter,
        Some(b'$') => |input: &mut Tokens<'_>| variable(input, length),
        Some(b'*') | None => source,
        _ => expect("a declaration", fail),
    })
}

fn arrow(input: &mut Tokens<'_>) -> Parsed<()> {
    expect("`=>`", (sign(b'='), sign(b'>')))
        .void()
        .parse_next(input)
}

fn help(input: &mut Tokens<'_>) -> Parsed<Help> {
    let (text, mark) =
        (expect("a description in quotes", word), opt(sign(b'?'))).parse_next(input)?;
    let text = String::from_utf8(text.into())
        .unwrap_or_else(|latin| latin.as_bytes().iter().copied().map(char::from).collect());
    Ok(Help {
        text: text.into(),
        is_common: mark.is_some(),
    })
}

fn source(input: &mut Tokens<'_>) -> Parsed<Declaration> {
    let prefix = terminated(word, sign(b'*')).map(Pattern::Prefix);
    let suffix =
        preceded(sign(b'*'), opt(word)).map(|suffix| Pattern::Suffix(suffix.unwrap_or_default()));
    let (pattern, (), ty) =
        (alt((prefix, suffix)), arrow, expect("`:type`", type_name)).parse_next(input)?;
    Ok(Declaration::Source(pattern, ty))
}

fn object_type(input: &mut Tokens<'_>) -> Parsed<Declaration> {
    let base = delimited(
        sign(b'<'),
        expect("`:type`", type_name),
        expect("`>`", sign(b'>')),
    );
    let supertype = alt((type_name.map(Supertype::Plain), base.map(Supertype::Base)));
    let supertypes = expect("a supertype, such as `:FILE`", repeat(1.., supertype));
    let (name, help, (), supertypes) = (type_name, help, arrow, supertypes).parse_next(input)?;
    Ok(Declaration::ObjectType {
        name,
        help,
        supertypes,
    })
}

fn parameter(input: &mut Tokens<'_>) -> Parsed<Declaration> {
    let form = expect("a type, such as `:first`, `:cat` or `:ls`", type_name);
    let (name, help, (), form) = (parameter_name, help, arrow, form).parse_next(input)?;
    Ok(Declaration::Parameter { name, help, form })
}

fn variable(input: &mut Tokens<'_>, length: usize) -> Parsed<Declaration> {
    let name = preceded(sign(b'$'), expect("the name of a variable after `$`", name));
    let (name, help, _) = (name, help, expect("`=`", sign(b'='))).parse_next(input)?;
    let value_at = length - rest.parse_next(input).map(<[Token<'_>]>::len)?;
    Ok(Declaration::Variable {
        name,
        help,
        value_at,
    })
}

/// Makes each `$NAME` from the token `start` on one word, whatever its value holds.
pub(super) fn replace_variables(
    statement: &mut Statement<'_>,
    start: usize,
    graph: &Graph,
) -> Result<(), Diagnostic> {
    if !statement.tokens[start..]
        .iter()
        .any(|token| token.is_sign(b'$'))
    {
        return Ok(());
    }
    let mut size = 0;
    let mut tokens = statement.tokens.split_off(start).into_iter();
    while let Some(token) = tokens.next() {
        if !token.is_sign(b'$') {
            statement.tokens.push(token);
            continue;
        }
        let Some(name) = tokens.next().as_ref().and_then(Token::name) else {
            return Err(statement
                .source
                .error(token.span, "`$` must be followed by the name of a variable"));
        };
        let span = token.span.to(name.span);
        let value = graph
            .value(&name.text)
            .map_err(|error| error.at(statement.source, span))?;
        size += value.len();
        if size > limits::EXPANSION_SIZE {
            let message = format!(
                "variables expand past the limit of {} MB",
                limits::EXPANSION_SIZE >> 20
            );
            return Err(statement.source.error(span, message));
        }
        statement.tokens.push(Token {
            kind: Kind::Word {
                text: Cow::Owned(value.into_owned()),
                is_bare: false,
            },
            span,
        });
    }
    Ok(())
}

/// A variable's default value, once the variables in it are replaced.
pub(super) fn default_value(
    statement: &Statement<'_>,
    value_at: usize,
) -> Result<InputText, Diagnostic> {
    let file = Setting::Ordinary
        .parenthesized()
        .map(|file| InputText::Object(file, Reliance::Name));
    let value = expect("a default value", alt((word.map(InputText::Word), file)));
    statement.parse_part(&statement.tokens[value_at..], value)
}

/// A tool, once the variables in it are replaced.
pub(super) fn tool(statement: &Statement<'_>) -> Result<ToolText, Diagnostic> {
    let output = delimited(
        sign(b'('),
        expect("`:type`", type_name),
        expect("`)`", sign(b')')),
    );
    let outputs = expect("an output, such as `(:o)`", repeat(1.., output));
    let needs = opt(preceded(keyword("NEEDS"), inputs)).map(Option::unwrap_or_default);
    let is_observed = starts_with_keyword(statement, "OBSERVE");
    let inputs = if is_observed { template } else { inputs };
    let (_, inputs, needs, (), outputs) = statement.parse((any, inputs, needs, arrow, outputs))?;
    Ok(ToolText {
        inputs,
        needs,
        outputs,
    })
}

/// `ARGUMENTS name input...`, once the variables in it are replaced.
pub(super) fn arguments(statement: &Statement<'_>) -> Result<(Name, Vec<InputText>), Diagnostic> {
    statement.parse(preceded(
        any,
        (expect("a name for the arguments", name), template),
    ))
}

/// `TOOLCHAIN name fact word...`
pub(super) fn toolchain(
    statement: &Statement<'_>,
) -> Result<(BString, Name, Vec<BString>), Diagnostic> {
    let words = expect("a word; a pattern with `*` needs quotes", repeat(1.., word));
    let (toolchain, fact) = (
        expect("the toolchain's name", word),
        expect("the name of a fact", name),
    );
    statement.parse(preceded(any, (toolchain, fact, words)))
}

fn keyword<'t>(keyword: &'static str) -> impl Parser<Tokens<'t>, (), Failure> {
    any.verify(move |token: &&Token<'_>| token.is_keyword(keyword))
        .void()
}

const INPUT: &str = "an input: a word, or an expression in parentheses";

fn inputs(input: &mut Tokens<'_>) -> Parsed<Vec<InputText>> {
    expect(INPUT, repeat(1.., one_input)).parse_next(input)
}

/// The inputs of an observed tool, which may use declared arguments.
fn template(input: &mut Tokens<'_>) -> Parsed<Vec<InputText>> {
    let used = preceded(keyword("USE"), expect("the name of some ARGUMENTS", name));
    expect(
        INPUT,
        repeat(1.., alt((used.map(InputText::Use), one_input))),
    )
    .parse_next(input)
}

fn one_input(input: &mut Tokens<'_>) -> Parsed<InputText> {
    let plain = preceded(not(keyword("NEEDS")), word).map(InputText::Word);
    let mark = alt((
        sign(b'@').value(Reliance::Name),
        sign(b'&').value(Reliance::AnyStatus),
    ));
    let object = (Setting::ToolInput.parenthesized(), opt(mark))
        .map(|(object, mark)| InputText::Object(object, mark.unwrap_or(Reliance::Value)));
    alt((plain, object)).parse_next(input)
}
