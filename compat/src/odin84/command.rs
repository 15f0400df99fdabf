//! The grammar of commands.

use std::ops::Range;

use bstr::BString;
use odin_engine::text::{Diagnostic, Source};
use winnow::Parser;
use winnow::ascii::multispace0;
use winnow::combinator::{alt, eof, opt, peek, terminated};
use winnow::token::rest;

use super::name::{Name, accept, name, word};
use crate::syntax::{self, Input, Parsed, expect};

#[derive(Debug, PartialEq, Eq)]
pub enum Command {
    Display(Name),
    Copy {
        origin: Name,
        destination: Name,
    },
    Edit(Name, Editor),
    /// `!`, with the entry that it picks.
    History(Option<BString>, Option<Editor>),
    Script(Name),
    GuardedCopy(Name),
    Host(BString),
    Help(Help),
    ShowVariable(BString),
    SetVariable(BString, BString),
}

/// The host tool after `>`. With none, the variable `Editor` names it.
#[derive(Debug, PartialEq, Eq)]
pub struct Editor(pub Option<BString>);

#[derive(Debug, PartialEq, Eq)]
pub enum Help {
    Topics,
    Topic(BString),
    BaseTypes,
    Derivations(Name),
    /// Those that bear on one derivation, or on any.
    Parameters(Name, Option<BString>),
    Variables,
    Variable(BString),
}

impl Command {
    pub fn parse(source: &Source, range: Range<usize>) -> Result<Command, Diagnostic> {
        let end = expect("the end of the command", eof);
        syntax::parse(source, range, terminated(command, end))
    }

    /// Whether it is one of the displays and transfers that the history keeps.
    pub fn is_basic(&self) -> bool {
        matches!(
            self,
            Command::Display(_) | Command::Copy { .. } | Command::Edit(..)
        )
    }
}

fn command(input: &mut Input) -> Parsed<Command> {
    multispace0(input)?;
    if accept(input, '%')? {
        expect("a host command", remainder.map(Command::Host)).parse_next(input)
    } else if accept(input, '!')? {
        let entry = opt(word).parse_next(input)?;
        let editor = if accept(input, '>')? {
            Some(editor(input)?)
        } else {
            None
        };
        Ok(Command::History(entry, editor))
    } else if accept(input, '<')? {
        let guarded = accept(input, '|')?;
        name.map(if guarded {
            Command::GuardedCopy
        } else {
            Command::Script
        })
        .parse_next(input)
    } else if accept(input, '?')? {
        general_help(input).map(Command::Help)
    } else if accept(input, ':')? {
        expect("a file name before `:`", ('?', multispace0)).parse_next(input)?;
        Ok(Command::Help(Help::BaseTypes))
    } else if let Some((variable, ..)) = opt((word, '=', multispace0)).parse_next(input)? {
        variable_command(input, variable)
    } else {
        object_command(input)
    }
}

/// The rest of the command: without its quotes if it is one word, else as it is written.
fn remainder(input: &mut Input) -> Parsed<BString> {
    let start = *input;
    if let Ok(word) = terminated(word, eof).parse_next(input) {
        return Ok(word);
    }
    *input = start;
    let text = rest.map(|text: &[u8]| BString::from(text.trim_ascii()));
    text.verify(|text: &BString| !text.is_empty())
        .parse_next(input)
}

fn editor(input: &mut Input) -> Parsed<Editor> {
    if !accept(input, ':')? {
        return Ok(Editor(None));
    }
    Ok(Editor(Some(
        expect("the name of a host tool", word).parse_next(input)?,
    )))
}

fn general_help(input: &mut Input) -> Parsed<Help> {
    Ok(if accept(input, '=')? {
        Help::Variables
    } else if accept(input, ':')? {
        Help::BaseTypes
    } else {
        opt(word)
            .parse_next(input)?
            .map_or(Help::Topics, Help::Topic)
    })
}

fn variable_command(input: &mut Input, variable: BString) -> Parsed<Command> {
    if opt(('?', multispace0, eof)).parse_next(input)?.is_some() {
        return Ok(Command::Help(Help::Variable(variable)));
    }
    Ok(match opt(remainder).parse_next(input)? {
        Some(value) => Command::SetVariable(variable, value),
        None => Command::ShowVariable(variable),
    })
}

fn object_command(input: &mut Input) -> Parsed<Command> {
    let object = name(input)?;
    if accept(input, '>')? {
        if opt(peek(alt((eof, ":")))).parse_next(input)?.is_some() {
            return Ok(Command::Edit(object, editor(input)?));
        }
        Ok(Command::Copy {
            origin: object,
            destination: name(input)?,
        })
    } else if accept(input, ':')? && accept(input, '?')? {
        Ok(Command::Help(Help::Derivations(object)))
    } else if accept(input, '+')? && accept(input, '?')? {
        let mut goal = expect("a file type", word.map(Some));
        let goal = if accept(input, ':')? {
            goal.parse_next(input)?
        } else {
            None
        };
        Ok(Command::Help(Help::Parameters(object, goal)))
    } else {
        Ok(Command::Display(object))
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::super::name::{Root, quote};
    use super::*;

    fn parse(text: impl Into<Vec<u8>>) -> Result<Command, Diagnostic> {
        let source = Source::inline(text);
        Command::parse(&source, 0..source.text().len())
    }

    #[test]
    fn each_form_is_told_from_the_others() {
        let is = |text: &str, wanted: fn(Command) -> bool| {
            assert!(wanted(parse(text).unwrap()), "{text}")
        };
        is(
            "a.c+p=(b.c:lib)+q= 2:run@k",
            |it| matches!(it, Command::Display(n) if n.operations.len() == 4),
        );
        is("a.c:run:err>:more", |it| {
            matches!(it, Command::Edit(_, Editor(Some(_))))
        });
        is("a.c >", |it| matches!(it, Command::Edit(_, Editor(None))));
        is(
            "list>|",
            |it| matches!(it, Command::Copy { destination: n, .. } if n.root == Root::Sentinels),
        );
        is("< | s", |it| matches!(it, Command::GuardedCopy(_)));
        is("!run > :vi", |it| {
            matches!(it, Command::History(Some(_), Some(_)))
        });
        is("a.c:fmt + ?:obj", |it| {
            matches!(it, Command::Help(Help::Parameters(_, Some(_))))
        });
        is("a.c :fmt : ?", |it| {
            matches!(it, Command::Help(Help::Derivations(_)))
        });
        is("Dir = ?", |it| {
            matches!(it, Command::Help(Help::Variable(_)))
        });
        is("Dir = 'a b'", |it| {
            it == Command::SetVariable("Dir".into(), "a b".into())
        });
        is("% 'ls > f'", |it| it == Command::Host("ls > f".into()));
        is("% echo 'a  b' \"it's\"", |it| {
            it == Command::Host("echo 'a  b' \"it's\"".into())
        });
    }

    #[test]
    fn names_meet_limits() {
        assert!(
            parse("a +p=(".repeat(100_000))
                .unwrap_err()
                .message()
                .contains("nest more than")
        );
        assert!(
            parse("a".to_owned() + &":b".repeat(100_000))
                .unwrap_err()
                .message()
                .contains("operations")
        );
    }

    proptest! {
        #![proptest_config(crate::seeded())]

        #[test]
        fn any_line_is_a_command_or_a_placed_fault(line in r"[a-c+:@=()<>'\\|?!% ]{0,12}") {
            if let Err(fault) = parse(line) {
                prop_assert_eq!(fault.line(), Some(1));
            }
        }

        #[test]
        fn a_quoted_file_name_reads_back(file in prop::collection::vec(any::<u8>(), 0..8)) {
            let command = parse(quote(&file)).unwrap();
            prop_assert!(matches!(command, Command::Display(name) if name.root == Root::File(file.into())));
        }
    }
}
