//! Reads target definitions, and the lines of text that some of them hold.

use bstr::{BString, ByteSlice};
use winnow::combinator::{alt, opt, peek, preceded};
use winnow::prelude::*;
use winnow::token::take;

use super::{Definition, Entry, Target};
use crate::expr::grammar::{Parsed, Tokens, expect, expression, name, sign};
use crate::expr::lexer::{Lexer, Statement};
use crate::expr::{Dialect, Name, Variables};
use crate::text::{Diagnostic, Source};

/// Parses an Odinfile, or any other file of targets. Entries come in the order written.
pub fn parse(source: &Source, variables: &dyn Variables) -> Result<Vec<Entry>, Diagnostic> {
    let mut reader = Reader {
        lexer: Lexer::new(source, Dialect::Expressions),
        has_padded_tags: false,
    };
    let mut entries = Vec::new();
    while let Some(statement) = reader.lexer.filled_statement(variables)? {
        let (mut entry, tag) = statement.parse(entry)?;
        if let Entry::Target(target) = &mut entry {
            check_name(target).map_err(|error| error.at(source, target.span))?;
            if let Definition::Text { contents, .. } = &mut target.definition {
                *contents = reader.text(&statement, tag)?;
            }
        }
        entries.push(entry);
    }
    Ok(entries)
}

/// A definition, and the tag of its text. The text itself is still to be read.
fn entry(input: &mut Tokens<'_>) -> Parsed<(Entry, Option<Name>)> {
    // Looking ahead first puts a fault at the start of the pair.
    let defines = || preceded(peek((sign(b'='), sign(b'='))), take(2usize));
    if let Some(file) = opt(preceded(defines(), expression)).parse_next(input)? {
        return Ok((Entry::Nested(file), None));
    }
    let is_virtual = opt(sign(b'%')).parse_next(input)?.is_some();
    let Name { text, span } = expect("the name of a target", name).parse_next(input)?;
    let is_command = opt(sign(b'!')).parse_next(input)?.is_some();
    expect("`==` after the target's name", defines()).parse_next(input)?;

    let here = (
        opt(sign(b'!')),
        sign(b'<'),
        expect("`<<`", sign(b'<')),
        opt(name),
    )
        .map(|(mark, _, _, tag)| {
            (
                Definition::Text {
                    contents: BString::default(),
                    executable: mark.is_some(),
                },
                tag,
            )
        });
    let value = expression.map(|value| (Definition::Expression(value), None));
    let (definition, tag) = alt((here, value)).parse_next(input)?;
    Ok((
        Entry::Target(Target {
            name: text,
            is_virtual,
            is_command,
            definition,
            span,
        }),
        tag,
    ))
}

fn check_name(target: &Target) -> Result<(), Diagnostic> {
    if matches!(&target.name[..], b"" | b"." | b"..") || target.name.contains(&b'/') {
        return Err(Diagnostic::new(
            "a target must be named like a file in the Odinfile's own directory",
        ));
    }
    Ok(())
}

struct Reader<'s> {
    lexer: Lexer<'s>,
    /// Set once an end tag was found only by overlooking blanks after it.
    has_padded_tags: bool,
}

impl<'s> Reader<'s> {
    /// Takes the lines after `header`, up to the tag or else a blank line.
    fn text(&mut self, header: &Statement<'_>, tag: Option<Name>) -> Result<BString, Diagnostic> {
        if !header.ends_line {
            return Err(header.source.error(
                header.span(),
                "a text target's definition must end its line",
            ));
        }
        let rest = self.lexer.rest();
        let Some(tag) = tag else {
            let (text, taken) = lines_before(rest, |line| line.trim_ascii().is_empty())
                .unwrap_or((rest, rest.len()));
            self.lexer.skip(taken);
            let newline: &[u8] = if text.is_empty() || text.ends_with(b"\n") {
                b""
            } else {
                b"\n"
            };
            return Ok([text, newline].concat().into());
        };
        let bare_tag = tag.text.strip_prefix(b"\n");
        let end = bare_tag.unwrap_or(&tag.text);
        let (text, taken) = self.lines_before_tag(end).ok_or_else(|| {
            let message = format!(
                "no line holds just `{}`, so this text never ends",
                end.as_bstr()
            );
            header.source.error(tag.span, message)
        })?;
        self.lexer.skip(taken);
        Ok(bare_tag
            .and(text.strip_suffix(b"\n"))
            .unwrap_or(text)
            .into())
    }

    fn lines_before_tag(&mut self, tag: &[u8]) -> Option<(&'s [u8], usize)> {
        let rest = self.lexer.rest();
        if !self.has_padded_tags
            && let Some(found) = lines_before(rest, |line| line == tag)
        {
            return Some(found);
        }
        self.has_padded_tags = true;
        lines_before(rest, |line| line.trim_ascii_end() == tag.trim_ascii_end())
    }
}

/// The lines before the first that `is_end`, and their length together with that one.
fn lines_before(text: &[u8], is_end: impl Fn(&[u8]) -> bool) -> Option<(&[u8], usize)> {
    let mut start = 0;
    for line in text.lines_with_terminator() {
        if is_end(line.strip_suffix(b"\n").unwrap_or(line)) {
            return Some((&text[..start], start + line.len()));
        }
        start += line.len();
    }
    None
}
