//! Statements, and how indentation groups them into bodies.

use std::ops::Range;

use odin_engine::text::Span;

use super::{ArgRule, Builtin, Dialect, Operator, Token, elements};

/// The statements of one file, in order.
#[derive(Debug, Default)]
pub(crate) struct Program {
    pub dialect: Dialect,
    pub statements: Vec<Statement>,
    /// The tokens of all statements, end to end.
    pub tokens: Vec<Token>,
    pub arg_rules: Vec<ArgRule>,
}

#[derive(Clone, Debug)]
pub(crate) struct Statement {
    pub kind: Kind,
    pub span: Span,
    pub indent: u32,
    pub tokens: Range<u32>,
    /// For a guard, the statements that it shares with the guards stacked on it. Empty if none do.
    pub body: Range<u32>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Kind {
    /// A comment or a blank line. It does nothing, but has an indentation.
    Null,
    Assignment,
    Builtin(Builtin),
    Command,
}

impl Statement {
    pub fn is_guard(&self) -> bool {
        matches!(self.kind, Kind::Builtin(builtin) if builtin.is_guard())
    }

    pub fn tokens(&self) -> Range<usize> {
        self.tokens.start as usize..self.tokens.end as usize
    }

    pub fn body(&self) -> Range<usize> {
        self.body.start as usize..self.body.end as usize
    }
}

impl Program {
    /// Makes a statement of the tokens from `first` on.
    pub fn push(&mut self, first: usize, indent: u32, span: Span) {
        if first == 0
            && let Some(dialect) = marked_dialect(&self.tokens)
        {
            self.dialect = dialect;
            self.tokens.clear();
        }
        let kind = classify(&self.tokens[first..], self.dialect);
        // Doing nothing at the level of the line before matters only where it ends a stack of guards.
        let adds_nothing = |last: &Statement| last.indent == indent && !last.is_guard();
        if kind == Kind::Null && self.statements.last().is_none_or(adds_nothing) {
            return;
        }
        self.statements.push(Statement {
            kind,
            span,
            indent,
            tokens: first as u32..self.tokens.len() as u32,
            body: 0..0,
        });
    }

    /// Gives each guard its body, from the last statement up.
    pub fn link_bodies(&mut self) {
        let statements = &mut self.statements;
        // The later statements that could end a body, nearest last.
        let mut enders: Vec<usize> = Vec::new();
        for at in (0..statements.len()).rev() {
            let indent = statements[at].indent;
            while enders
                .pop_if(|end| statements[*end].indent > indent)
                .is_some()
            {}
            let end = enders.last().copied().unwrap_or(statements.len());
            enders.push(at);
            if statements[at].is_guard() {
                statements[at].body = match statements.get(at + 1) {
                    Some(next) if next.indent == indent => next.body.clone(),
                    _ => at as u32 + 1..end as u32,
                };
            }
        }
    }
}

fn marked_dialect(tokens: &[Token]) -> Option<Dialect> {
    let is = |token: &Token, text: &[u8]| matches!(token, Token::Word(word) if **word == *text);
    match tokens {
        [equals, odin, kind @ ..] if equals.is(Operator::Equals) && is(odin, b"odin") => match kind
        {
            [] => Some(Dialect::Extended),
            [call] if is(call, b"call") => Some(Dialect::Call),
            _ => None,
        },
        _ => None,
    }
}

fn classify(tokens: &[Token], dialect: Dialect) -> Kind {
    let Some(first) = elements(tokens).next() else {
        return Kind::Null;
    };
    match (first, tokens.get(first.len())) {
        (_, Some(Token::Operator(Operator::Equals))) => Kind::Assignment,
        ([Token::Word(name)], _) => {
            Builtin::named(name, dialect).map_or(Kind::Command, Kind::Builtin)
        }
        _ => Kind::Command,
    }
}
