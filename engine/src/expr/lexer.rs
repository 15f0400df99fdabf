//! Cuts a text into statements of tokens, replacing variables on the way.

use std::borrow::Cow;
use std::collections::VecDeque;
use std::ops::Range;

use bstr::ByteSlice;

use super::home::login_directory;
use super::piece::{Dialect, Piece, host_command, piece};
use super::{Name, Variables};
use crate::limits;
use crate::text::{Diagnostic, Source, Span};

#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Token<'s> {
    pub kind: Kind<'s>,
    /// For a token from a variable's value, where the variable stands.
    pub span: Span,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) enum Kind<'s> {
    /// An identifier. Only a bare one, with nothing quoted or replaced in it, can be a keyword.
    Word {
        text: Cow<'s, [u8]>,
        is_bare: bool,
    },
    Sign(u8),
    /// The rest of the line after a `!`.
    HostCommand(Vec<u8>),
}

/// The tokens up to a semicolon or the end of a line. There may be none.
#[derive(Debug)]
pub(crate) struct Statement<'s> {
    pub source: &'s Source,
    pub tokens: Vec<Token<'s>>,
    /// Whether the line ends here too.
    pub ends_line: bool,
}

pub(crate) struct Lexer<'s> {
    source: &'s Source,
    dialect: Dialect,
    /// The part of the source that has not been read.
    unread: Range<usize>,
    /// Finished statements. A variable's value can hold several.
    ready: VecDeque<Statement<'s>>,
    tokens: Vec<Token<'s>>,
    last: Last,
    /// How many bytes variables have added since the last statement was taken.
    expanded: usize,
    /// How many statements and tokens there have been, in a text that is kept whole once parsed.
    kept: (usize, usize),
}

/// What the previous piece was, as far as it matters to the next.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Last {
    Blank,
    Sign,
    Word,
    Quote,
}

impl<'s> Lexer<'s> {
    pub fn new(source: &'s Source, dialect: Dialect) -> Lexer<'s> {
        Lexer::within(source, 0..source.text().len(), dialect)
    }

    pub fn within(source: &'s Source, unread: Range<usize>, dialect: Dialect) -> Lexer<'s> {
        Lexer {
            source,
            dialect,
            unread,
            ready: VecDeque::new(),
            tokens: Vec::new(),
            last: Last::Blank,
            expanded: 0,
            kept: (0, 0),
        }
    }

    /// The text that has not been read.
    pub fn rest(&self) -> &'s [u8] {
        &self.source.text()[self.unread.clone()]
    }

    /// Passes over text that the caller has taken verbatim.
    pub fn skip(&mut self, length: usize) {
        self.unread.start += length;
    }

    /// The next statement. After an error, reading goes on with the next line.
    pub fn statement(
        &mut self,
        variables: &dyn Variables,
    ) -> Result<Option<Statement<'s>>, Diagnostic> {
        self.expanded = 0;
        while self.ready.is_empty() && !self.unread.is_empty() {
            if let Err(error) = self.advance(variables) {
                self.abandon_line();
                return Err(error);
            }
        }
        if self.ready.is_empty() && !self.tokens.is_empty() {
            self.end_statement(true);
        }
        self.ready
            .pop_front()
            .map(Statement::within_nesting_limit)
            .transpose()
    }

    /// The next statement that has any tokens.
    pub fn filled_statement(
        &mut self,
        variables: &dyn Variables,
    ) -> Result<Option<Statement<'s>>, Diagnostic> {
        loop {
            match self.statement(variables)? {
                Some(statement) if statement.tokens.is_empty() => {}
                other => return Ok(other),
            }
        }
    }

    fn abandon_line(&mut self) {
        let rest = self.rest();
        self.skip(rest.find_byte(b'\n').map_or(rest.len(), |at| at + 1));
        self.ready.clear();
        self.tokens.clear();
        self.last = Last::Blank;
    }

    /// Takes one piece of the source.
    fn advance(&mut self, variables: &dyn Variables) -> Result<(), Diagnostic> {
        // Half of all pieces are a space, and every compiler call reads several packages.
        if let [b' ', _, ..] = self.rest() {
            self.skip(1);
            self.last = Last::Blank;
        }
        let (source, start) = (self.source, self.unread.start);
        let mut rest = self.rest();
        let piece = self
            .scan(&mut rest)
            .map_err(|error| error.at(source, start..start + 1))?;
        let span = Span::from(start..self.unread.end - rest.len());
        let added = self.add(
            piece,
            &mut rest,
            span,
            Cow::clone,
            &Expansion {
                variables,
                depth: 0,
            },
        );
        self.unread.start = self.unread.end - rest.len();
        added
            .and_then(|()| self.check_size())
            .map_err(|error| error.at(source, span))
    }

    fn check_size(&self) -> Result<(), Diagnostic> {
        let (statements, tokens) = self.kept;
        let (whole, limit, parts) = if self.tokens.len() > limits::STATEMENT_TOKENS {
            ("statement", limits::STATEMENT_TOKENS, "words and signs")
        } else if tokens > limits::TOKENS {
            ("file", limits::TOKENS, "words and signs")
        } else if statements > limits::STATEMENTS {
            ("file", limits::STATEMENTS, "statements")
        } else {
            return Ok(());
        };
        Err(Diagnostic::new(format!(
            "this {whole} is longer than the limit of {} million {parts}",
            limit / 1_000_000
        )))
    }

    fn scan<'t>(&self, rest: &mut &'t [u8]) -> Result<Piece<'t>, Diagnostic> {
        piece(rest, self.dialect, self.last == Last::Blank).map_err(|error| {
            let message = error
                .into_inner()
                .ok()
                .and_then(|error| error.context().next().copied());
            Diagnostic::new(message.unwrap_or("this cannot be read"))
        })
    }

    /// Adds a piece of some text. `keep` makes a part of that text last as long as the source.
    fn add<'t>(
        &mut self,
        piece: Piece<'t>,
        rest: &mut &'t [u8],
        span: Span,
        keep: fn(&Cow<'t, [u8]>) -> Cow<'s, [u8]>,
        expansion: &Expansion<'_>,
    ) -> Result<(), Diagnostic> {
        match piece {
            Piece::Blank => self.last = Last::Blank,
            Piece::Newline => self.end_statement(true),
            Piece::Sign(b';') => self.end_statement(false),
            Piece::Sign(sign) => {
                self.push(Kind::Sign(sign), span);
                if sign == b'!'
                    && self.dialect == Dialect::Commands
                    && let Ok(Some(text)) = host_command(rest)
                {
                    self.push(Kind::HostCommand(text), span);
                }
            }
            Piece::Plain([b'~', user @ ..])
                if self.dialect != Dialect::Graph && !self.in_word() =>
            {
                let unknown =
                    || Diagnostic::new(format!("there is no user named `{}`", user.as_bstr()));
                self.extend_word(
                    login_directory(user).ok_or_else(unknown)?.into(),
                    false,
                    span,
                );
            }
            Piece::Plain(text) => self.extend_word(keep(&text.into()), expansion.depth == 0, span),
            Piece::Escaped(text) => self.extend_word(keep(&text.into()), false, span),
            Piece::Quoted(text) => {
                self.extend_word(keep(&text), false, span);
                self.last = Last::Quote;
            }
            Piece::Variable(name) => self.expand(name, span, expansion)?,
        }
        Ok(())
    }

    /// Reads a variable's value as if it stood in the variable's place, or literally after a quote.
    fn expand(&mut self, name: &[u8], span: Span, outer: &Expansion<'_>) -> Result<(), Diagnostic> {
        let value = outer.variables.value(name)?;
        self.expanded += value.len() + 1;
        let refuse = |cause| Err(Diagnostic::new(format!("`${}` {cause}", name.as_bstr())));
        if outer.depth >= limits::EXPANSION_DEPTH {
            return refuse(format!(
                "refers to itself, or to variables more than {} deep",
                limits::EXPANSION_DEPTH
            ));
        }
        if self.expanded > limits::EXPANSION_SIZE {
            return refuse(format!(
                "expands past the limit of {} MB",
                limits::EXPANSION_SIZE >> 20
            ));
        }
        if self.last == Last::Quote {
            self.extend_word(value.into_owned().into(), false, span);
            return Ok(());
        }
        let inner = Expansion {
            depth: outer.depth + 1,
            ..*outer
        };
        let mut rest = &*value;
        while !rest.is_empty() {
            let piece = self.scan(&mut rest).map_err(|error| {
                error.hint(format!("`${}` is `{}`", name.as_bstr(), value.as_bstr()))
            })?;
            self.add(piece, &mut rest, span, |text| text.to_vec().into(), &inner)?;
        }
        Ok(())
    }

    fn in_word(&self) -> bool {
        matches!(self.last, Last::Word | Last::Quote)
    }

    fn extend_word(&mut self, more: Cow<'s, [u8]>, is_bare: bool, span: Span) {
        let in_word = self.in_word();
        match self.tokens.last_mut() {
            Some(Token {
                kind: Kind::Word { text, is_bare },
                span: whole,
            }) if in_word => {
                text.to_mut().extend_from_slice(&more);
                *is_bare = false;
                *whole = whole.to(span);
            }
            _ => self.push(
                Kind::Word {
                    text: more,
                    is_bare,
                },
                span,
            ),
        }
        self.last = Last::Word;
    }

    fn push(&mut self, kind: Kind<'s>, span: Span) {
        const USUAL_LENGTH: usize = 8;
        if self.tokens.is_empty() {
            self.tokens.reserve(USUAL_LENGTH);
        }
        self.tokens.push(Token { kind, span });
        self.last = Last::Sign;
    }

    fn end_statement(&mut self, ends_line: bool) {
        let tokens = std::mem::take(&mut self.tokens);
        if self.dialect != Dialect::Commands && !tokens.is_empty() {
            self.kept = (self.kept.0 + 1, self.kept.1 + tokens.len());
        }
        self.ready.push_back(Statement {
            source: self.source,
            tokens,
            ends_line,
        });
        self.last = Last::Blank;
    }
}

/// The variables at hand, and how many of them are being replaced, one within another.
#[derive(Clone, Copy)]
struct Expansion<'v> {
    variables: &'v dyn Variables,
    depth: usize,
}

impl Statement<'_> {
    /// From the first token to the last.
    pub fn span(&self) -> Span {
        let ends = self.tokens.first().zip(self.tokens.last());
        ends.map(|(first, last)| first.span.to(last.span))
            .unwrap_or_default()
    }

    /// Checking here lets the parsers, and all that walks their trees, recurse freely.
    fn within_nesting_limit(self) -> Result<Self, Diagnostic> {
        let mut depth = 0usize;
        for token in &self.tokens {
            match token.kind {
                Kind::Sign(b'(') => depth += 1,
                Kind::Sign(b')') => depth = depth.saturating_sub(1),
                _ => {}
            }
            if depth > limits::NESTING {
                let message = format!("parentheses nest more than {} deep", limits::NESTING);
                return Err(self.source.error(token.span, message));
            }
        }
        Ok(self)
    }
}

impl Token<'_> {
    pub fn is_sign(&self, sign: u8) -> bool {
        matches!(self.kind, Kind::Sign(own) if own == sign)
    }

    pub fn word(&self) -> Option<&[u8]> {
        match &self.kind {
            Kind::Word { text, .. } => Some(text),
            _ => None,
        }
    }

    pub fn name(&self) -> Option<Name> {
        Some(Name {
            text: self.word()?.into(),
            span: self.span,
        })
    }

    pub fn is_keyword(&self, keyword: &str) -> bool {
        matches!(&self.kind, Kind::Word { text, is_bare: true } if **text == *keyword.as_bytes())
    }
}
