//! The syntax of Odin's commands.

use bstr::{BString, ByteVec};
use winnow::combinator::{alt, eof, opt, preceded};
use winnow::prelude::*;
use winnow::token::any;

use super::grammar::{Parsed, Tokens, expect, expression, name, sign};
use super::lexer::{Kind, Lexer, Statement, Token};
use super::{Dialect, Expression, Name, Variables};
use crate::text::{Diagnostic, Source, Span};

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Command {
    /// `object`
    Query(Expression),
    /// `from > to` or `to < from`
    Copy { from: Expression, to: Expression },
    /// `object >`
    Display(Expression),
    /// `object <`
    Edit(Expression),
    /// `object !`
    Execute(Expression),
    /// `object !text` or `!text`
    Host(Option<Expression>, BString),
    /// `object !:name` or `!:name`
    Utility(Option<Expression>, Name),
    /// `name =`
    Show(Name),
    /// `name = value`
    Assign(Name, Assigned),
    /// `NAME = !text`
    Export(Name, BString),
    /// Any command with a `?` in it.
    Help(Topic),
}

/// The right side of an assignment, both ways that a variable may want it.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Assigned {
    pub text: BString,
    pub expression: Result<Expression, Diagnostic>,
    pub span: Span,
}

/// What a `?` asks about, going by where it stands.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Topic {
    /// `?` alone
    Odin,
    /// `? =`
    Variables,
    /// `name = ?`
    Values(Name),
    /// `prog?`
    SourceTypes,
    /// `object :?`
    Derivations(Expression),
    /// `object +?`, or `object +? :type`
    Parameters(Expression, Option<Name>),
    /// `!:?`
    Utilities,
    /// Anywhere else.
    Syntax,
}

/// Reads commands one at a time, since each can set variables that the next one uses.
pub struct Script<'s> {
    lexer: Lexer<'s>,
    at_end_of_line: bool,
}

impl<'s> Script<'s> {
    pub fn new(source: &'s Source) -> Script<'s> {
        Script {
            lexer: Lexer::new(source, Dialect::Commands),
            at_end_of_line: false,
        }
    }

    /// Whether any line is left. If so, [`Script::command`] gives its commands.
    pub fn start_line(&mut self) -> bool {
        self.at_end_of_line = false;
        !self.lexer.rest().is_empty()
    }

    /// The next command of the line, and where it stands.
    pub fn command(
        &mut self,
        variables: &dyn Variables,
    ) -> Option<Result<(Command, Span), Diagnostic>> {
        while !self.at_end_of_line {
            self.at_end_of_line = true;
            let statement = match self.lexer.statement(variables).transpose()? {
                Ok(statement) => statement,
                Err(error) => return Some(Err(error)),
            };
            self.at_end_of_line = statement.ends_line;
            if !statement.tokens.is_empty() {
                return Some(parse(&statement).map(|command| (command, statement.span())));
            }
        }
        None
    }
}

fn parse(statement: &Statement<'_>) -> Result<Command, Diagnostic> {
    let tokens = &statement.tokens[..];
    if let Some(mark) = tokens.iter().position(|token| token.is_sign(b'?')) {
        return topic(statement, &tokens[..mark], &tokens[mark + 1..]).map(Command::Help);
    }
    match tokens {
        [variable, equals, value @ ..] if equals.is_sign(b'=') => match variable.name() {
            Some(variable) => Ok(assignment(statement, variable, value)),
            None => statement.parse(command),
        },
        _ => statement.parse(command),
    }
}

fn assignment(statement: &Statement<'_>, variable: Name, value: &[Token<'_>]) -> Command {
    match value {
        [] => Command::Show(variable),
        [mark] if mark.is_sign(b'!') => Command::Export(variable, BString::default()),
        [
            _,
            Token {
                kind: Kind::HostCommand(text),
                ..
            },
        ] => Command::Export(variable, text.clone().into()),
        [first, ..] => {
            let expression = statement.parse_part(value, expression);
            let span = first.span.to(statement.span());
            Command::Assign(
                variable,
                Assigned {
                    text: spell(value),
                    expression,
                    span,
                },
            )
        }
    }
}

/// The tokens as plain text, with a blank wherever one was written.
fn spell(tokens: &[Token<'_>]) -> BString {
    let mut text = BString::default();
    for (index, token) in tokens.iter().enumerate() {
        let is_apart = |previous: &Token<'_>| {
            previous.span.end < token.span.start || previous.word().and(token.word()).is_some()
        };
        if tokens[..index].last().is_some_and(is_apart) {
            text.push(b' ');
        }
        match &token.kind {
            Kind::Word { text: word, .. } => text.push_str(word),
            Kind::HostCommand(rest) => text.push_str(rest),
            Kind::Sign(sign) => text.push(*sign),
        }
    }
    text
}

fn command(input: &mut Tokens<'_>) -> Parsed<Command> {
    if opt(sign(b'!')).parse_next(input)?.is_some() {
        return execution(input, None);
    }
    let object = expression(input)?;
    let mut other = alt((eof.value(None), expression.map(Some)));
    if opt(sign(b'>')).parse_next(input)?.is_some() {
        Ok(match other.parse_next(input)? {
            Some(to) => Command::Copy { from: object, to },
            None => Command::Display(object),
        })
    } else if opt(sign(b'<')).parse_next(input)?.is_some() {
        Ok(match other.parse_next(input)? {
            Some(from) => Command::Copy { from, to: object },
            None => Command::Edit(object),
        })
    } else if opt(sign(b'!')).parse_next(input)?.is_some() {
        execution(input, Some(object))
    } else {
        Ok(Command::Query(object))
    }
}

/// What follows a `!`.
fn execution(input: &mut Tokens<'_>, object: Option<Expression>) -> Parsed<Command> {
    let host_command = any.verify_map(|token: &Token<'_>| match &token.kind {
        Kind::HostCommand(text) => Some(text.clone().into()),
        _ => None,
    });
    if let Some(text) = opt(host_command).parse_next(input)? {
        return Ok(Command::Host(object, text));
    }
    let utility = preceded(sign(b':'), expect("the name of a utility after `!:`", name));
    match object {
        Some(object) if input.is_empty() => Ok(Command::Execute(object)),
        _ => Ok(Command::Utility(
            object,
            expect("a host command or `:utility` after `!`", utility).parse_next(input)?,
        )),
    }
}

fn topic(
    statement: &Statement<'_>,
    before: &[Token<'_>],
    after: &[Token<'_>],
) -> Result<Topic, Diagnostic> {
    let object = |tokens| statement.parse_part(tokens, expression);
    let is_path = |token: &Token<'_>| token.word().is_some() || token.is_sign(b'/');
    Ok(match (before, after) {
        ([], []) => Topic::Odin,
        ([], [equals, ..]) if equals.is_sign(b'=') => Topic::Variables,
        ([variable, equals], _) if equals.is_sign(b'=') => {
            variable.name().map_or(Topic::Syntax, Topic::Values)
        }
        ([.., mark, colon], _) if mark.is_sign(b'!') && colon.is_sign(b':') => Topic::Utilities,
        ([rest @ .., colon], _) if colon.is_sign(b':') => {
            Topic::Derivations(object(innermost(rest))?)
        }
        ([rest @ .., plus], _) if plus.is_sign(b'+') => {
            let goal = after
                .windows(2)
                .find(|pair| pair[0].is_sign(b':'))
                .and_then(|pair| pair[1].name());
            Topic::Parameters(object(innermost(rest))?, goal)
        }
        _ if !innermost(before).is_empty() && innermost(before).iter().all(is_path) => {
            Topic::SourceTypes
        }
        _ => Topic::Syntax,
    })
}

/// The expression that is still being written at the end of `tokens`.
fn innermost<'t, 's>(tokens: &'t [Token<'s>]) -> &'t [Token<'s>] {
    let mut closed = 0;
    for (index, token) in tokens.iter().enumerate().rev() {
        match token.kind {
            Kind::Sign(b')') => closed += 1,
            Kind::Sign(b'(') if closed > 0 => closed -= 1,
            Kind::Sign(b'(' | b'<' | b'>') => return &tokens[index + 1..],
            _ => {}
        }
    }
    tokens
}
