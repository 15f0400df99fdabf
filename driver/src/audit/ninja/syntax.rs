//! Splits a Ninja file into its statements. Ninja has accepted the file, so little is checked.

use bstr::{BStr, BString, ByteSlice};

/// Text with `$` escapes and variables still in it.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub(super) struct Template(BString);

pub(super) type Bindings = Vec<(BString, Template)>;

#[derive(Debug, PartialEq, Eq)]
pub(super) enum Statement {
    Variable(BString, Template),
    Rule(BString, Bindings),
    Build(Build),
    Include(Template),
    Subninja(Template),
}

#[derive(Debug, Default, PartialEq, Eq)]
pub(super) struct Build {
    pub line: usize,
    pub outputs: Vec<Template>,
    pub implicit_outputs: Vec<Template>,
    pub rule: BString,
    pub inputs: Vec<Template>,
    pub implicit_inputs: Vec<Template>,
    pub order_only: Vec<Template>,
    pub bindings: Bindings,
}

impl Template {
    pub fn expand(&self, lookup: &mut dyn FnMut(&BStr) -> BString) -> BString {
        let mut text = BString::default();
        let mut rest = self.0.as_bytes();
        while let Some((plain, after)) = rest.split_once_str("$") {
            text.extend_from_slice(plain);
            let in_name = |byte: &&u8| byte.is_ascii_alphanumeric() || b"_-".contains(byte);
            let (name, after) = match after.strip_prefix(b"{") {
                Some(braced) => braced.split_once_str("}").unwrap_or((braced, b"")),
                None => after.split_at(after.iter().take_while(in_name).count()),
            };
            rest = after;
            if !name.is_empty() {
                text.extend_from_slice(&lookup(name.as_bstr()));
            } else if let Some((&escaped, after)) = after.split_first() {
                text.push(escaped);
                rest = after;
            }
        }
        text.extend_from_slice(rest);
        text
    }
}

pub(super) fn parse(text: &[u8]) -> Vec<Statement> {
    let mut statements = Vec::new();
    // A pool's bindings are of no interest, and must not go to the statement before it.
    let mut takes_bindings = false;
    for (number, line) in logical_lines(text) {
        if !line.starts_with(b" ") {
            let statement = parse_statement(&line, number);
            takes_bindings = statement.is_some();
            statements.extend(statement);
        } else if takes_bindings
            && let Some(Statement::Rule(_, bindings) | Statement::Build(Build { bindings, .. })) =
                statements.last_mut()
        {
            bindings.extend(parse_binding(&line));
        }
    }
    statements
}

/// The lines with their numbers, joined where `$` ends one, and without comments.
fn logical_lines(text: &[u8]) -> Vec<(usize, Vec<u8>)> {
    let mut lines: Vec<(usize, Vec<u8>)> = Vec::new();
    let mut continued = false;
    for (index, line) in text.lines().enumerate() {
        let content = line.trim_ascii_start();
        let whole = match lines.last_mut() {
            Some((_, whole)) if continued => {
                whole.extend_from_slice(content);
                whole
            }
            _ if content.is_empty() || content.starts_with(b"#") => continue,
            _ => {
                lines.push((index + 1, line.to_vec()));
                let last = lines.len() - 1;
                &mut lines[last].1
            }
        };
        continued = line.iter().rev().take_while(|&&byte| byte == b'$').count() % 2 == 1;
        if continued {
            whole.pop();
        }
    }
    lines
}

fn parse_statement(line: &[u8], number: usize) -> Option<Statement> {
    let (keyword, rest) = line.split_once_str(" ").unwrap_or((line, b""));
    let rest = rest.trim_ascii();
    match keyword {
        b"rule" => Some(Statement::Rule(rest.into(), Vec::new())),
        b"build" => Some(Statement::Build(parse_build(rest, number))),
        b"include" => Some(Statement::Include(Template(rest.into()))),
        b"subninja" => Some(Statement::Subninja(Template(rest.into()))),
        b"default" | b"pool" => None,
        _ => parse_binding(line).map(|(name, value)| Statement::Variable(name, value)),
    }
}

fn parse_binding(line: &[u8]) -> Option<(BString, Template)> {
    let (name, value) = line.split_once_str("=")?;
    Some((
        name.trim_ascii().into(),
        Template(value.trim_ascii_start().into()),
    ))
}

fn parse_build(text: &[u8], line: usize) -> Build {
    let mut build = Build {
        line,
        ..Build::default()
    };
    let mut validations = Vec::new();
    let mut list = &mut build.outputs;
    let mut past_colon = false;
    let mut tokens = tokens(text);
    while let Some(token) = tokens.next() {
        match token {
            b":" => {
                past_colon = true;
                build.rule = tokens.next().unwrap_or_default().into();
                list = &mut build.inputs;
            }
            b"|" if past_colon => list = &mut build.implicit_inputs,
            b"|" => list = &mut build.implicit_outputs,
            b"||" => list = &mut build.order_only,
            b"|@" => list = &mut validations,
            path => list.push(Template(path.into())),
        }
    }
    build
}

fn tokens(mut rest: &[u8]) -> impl Iterator<Item = &[u8]> {
    std::iter::from_fn(move || {
        rest = rest.trim_ascii_start();
        let mut length = 0;
        while let Some(byte) = rest.get(length).filter(|byte| !b" :|".contains(byte)) {
            length += if *byte == b'$' { 2 } else { 1 };
        }
        if length == 0 {
            length = if matches!(rest, [b'|', b'|' | b'@', ..]) {
                2
            } else {
                1
            };
        }
        let token;
        (token, rest) = rest.split_at(length.min(rest.len()));
        (!token.is_empty()).then_some(token)
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    fn templates(texts: &[&str]) -> Vec<Template> {
        texts.iter().map(|&text| Template(text.into())).collect()
    }

    #[test]
    fn reads_every_part_of_a_build_statement() {
        let text =
            "# a$\nbuild a$ b|c: cc d$:e $\n   f | g || h |@ i\n  x = $$\npool p\n  depth = 1\n";
        let build = Build {
            line: 2,
            outputs: templates(&["a$ b"]),
            implicit_outputs: templates(&["c"]),
            rule: "cc".into(),
            inputs: templates(&["d$:e", "f"]),
            implicit_inputs: templates(&["g"]),
            order_only: templates(&["h"]),
            bindings: vec![("x".into(), Template("$$".into()))],
        };
        assert_eq!(parse(text.as_bytes()), [Statement::Build(build)]);
    }

    #[test]
    fn expands_variables_and_escapes() {
        let template = Template("$a.${b.c}$ $$d$:$".into());
        assert_eq!(
            template.expand(&mut |name| format!("<{name}>").into()),
            "<a>.<b.c> $d:"
        );
    }
}
