//! Puts lexemes together as words, strings, lists and lines.

use std::ops::Range;
use std::rc::Rc;

use odin_engine::text::{Diagnostic, Source};
use winnow::combinator::opt;
use winnow::prelude::*;
use winnow::stream::{Location, Stream};

use super::lexeme::{self, Fault, Input};
use super::{Operator, Program, Token};
use crate::{Word, limits};

pub(crate) fn parse(source: &Rc<Source>) -> Result<Program, Diagnostic> {
    /// The text that a token and a statement usually take, so that neither table has to grow.
    const BYTES_PER_TOKEN: usize = 6;
    const BYTES_PER_STATEMENT: usize = 16;

    let size = source.text().len().min(1 << 20);
    let mut parser = Reader {
        source,
        program: Program::default(),
        letters: Letters::None,
    };
    parser.program.tokens.reserve(size / BYTES_PER_TOKEN);
    parser
        .program
        .statements
        .reserve(size / BYTES_PER_STATEMENT);
    parser
        .lines(&mut Input::new(source.text()))
        .map_err(|fault| source.error(fault.span, fault.message))?;
    parser.program.link_bodies();
    parser.program.index_arg_rules();
    Ok(parser.program)
}

struct Reader<'a> {
    source: &'a Rc<Source>,
    program: Program,
    /// The letters read since the last subst of the word at hand.
    letters: Letters,
}

enum Letters {
    None,
    Written(Range<usize>),
    /// Quotes or escapes came between them.
    Joined(Vec<u8>),
}

impl Reader<'_> {
    fn lines(&mut self, input: &mut Input) -> Result<(), Fault> {
        let mut indent = 0;
        while !input.is_empty() {
            let column = lexeme::indentation(input)?;
            if !matches!(input.peek_token(), None | Some(b'\n')) {
                indent = column;
            }
            opt(lexeme::comment).parse_next(input)?;
            self.statement(input, indent)?;
            while input.next_token() == Some(b';') {
                opt(|input: &mut Input| lexeme::gap(input, lexeme::is_blank)).parse_next(input)?;
                if !matches!(input.peek_token(), None | Some(b'\n' | b';')) {
                    self.statement(input, indent)?;
                }
            }
        }
        Ok(())
    }

    /// Reads up to the semicolon or newline that stands outside all parentheses.
    fn statement(&mut self, input: &mut Input, indent: u32) -> Result<(), Fault> {
        let first = self.program.tokens.len();
        let start = input.current_token_start();
        let mut end = start;
        let mut open = Vec::new();
        while let Some(byte) = input.peek_token() {
            match byte {
                b'\n' | b';' if open.is_empty() => break,
                b'\n' => lexeme::gap(input, lexeme::is_space)?,
                _ if lexeme::is_blank(byte) => lexeme::gap(input, lexeme::is_blank)?,
                _ if lexeme::ends_word(byte) => self.punctuation(input, &mut open)?,
                _ => self.word(input)?,
            }
            if !lexeme::is_space(byte) {
                end = input.current_token_start();
            }
            self.check_size(input)?;
        }
        if let Some(&at) = open.last() {
            return Err(Fault::since(at, input, "this `(` is never closed"));
        }
        self.program.push(first, indent, (start..end).into());
        self.check_size(input)
    }

    fn check_size(&self, input: &Input) -> Result<(), Fault> {
        if self.program.tokens.len().max(self.program.statements.len()) > limits::TOKENS {
            let message = "the description is longer than the limit of two million words";
            return Err(Fault::since(input.current_token_start(), input, message));
        }
        Ok(())
    }

    /// `open` holds the places of the parentheses that are not closed yet.
    fn punctuation(&mut self, input: &mut Input, open: &mut Vec<usize>) -> Result<(), Fault> {
        let at = input.current_token_start();
        let token = match input.next_token() {
            Some(b'(') if open.len() == limits::NESTING => {
                let message = "parentheses are nested deeper than the limit";
                return Err(Fault::since(at, input, message));
            }
            Some(b'(') => {
                open.push(at);
                Token::Open
            }
            Some(b')') => match open.pop() {
                Some(_) => Token::Close,
                None => return Err(Fault::since(at, input, "this `)` closes nothing")),
            },
            Some(b'<') => Token::Operator(Operator::Input),
            Some(b'>') => Token::Operator(Operator::Output),
            _ => return Ok(()),
        };
        self.program.tokens.push(token);
        Ok(())
    }

    fn word(&mut self, input: &mut Input) -> Result<(), Fault> {
        let letters = lexeme::letters(input)?;
        if input
            .peek_token()
            .is_some_and(|next| !lexeme::ends_word(next))
        {
            self.add_written(letters);
            return self.compound_word(input);
        }
        let word = Word::written(self.source, letters);
        let token = operator(&word).map_or(Token::Word(word), Token::Operator);
        self.program.tokens.push(token);
        Ok(())
    }

    /// The rest of a word that has quotes, escapes or substs in it.
    fn compound_word(&mut self, input: &mut Input) -> Result<(), Fault> {
        let first = self.program.tokens.len();
        let (mut is_quoted, mut is_escaped) = (false, false);
        loop {
            match input.peek_token() {
                Some(b'"') => {
                    is_quoted = true;
                    self.quotation(input)?;
                }
                Some(b'$') => self.subst(input)?,
                Some(b'\\') => is_escaped |= self.escape(input)?,
                Some(byte) if !lexeme::ends_word(byte) => self.add_written(lexeme::letters(input)?),
                _ => break,
            }
        }
        self.end_letters();
        let tokens = &mut self.program.tokens;
        match &tokens[first..] {
            [] if is_quoted => tokens.push(Token::Word(Word::written(self.source, 0..0))),
            [Token::Word(word)] if !is_quoted && !is_escaped => {
                if let Some(operator) = operator(word) {
                    tokens[first] = Token::Operator(operator);
                }
            }
            [] | [Token::Word(_)] => {}
            [Token::Subst(_)] if !is_quoted => {}
            _ => {
                tokens.insert(first, Token::StringStart);
                tokens.push(Token::StringEnd);
            }
        }
        Ok(())
    }

    fn quotation(&mut self, input: &mut Input) -> Result<(), Fault> {
        let start = input.current_token_start();
        b'"'.parse_next(input)?;
        loop {
            self.add_written(lexeme::quoted_letters(input)?);
            match input.peek_token() {
                Some(b'"') => return b'"'.void().parse_next(input),
                Some(b'$') => self.subst(input)?,
                Some(b'\\') => _ = self.escape(input)?,
                _ => {
                    return Err(Fault::since(
                        start,
                        input,
                        "this quote is not closed on its line",
                    ));
                }
            }
        }
    }

    fn subst(&mut self, input: &mut Input) -> Result<(), Fault> {
        let name = Word::written(self.source, lexeme::subst(input)?);
        self.end_letters();
        self.program.tokens.push(Token::Subst(name));
        self.check_size(input)
    }

    /// Tells whether the escape made a letter.
    fn escape(&mut self, input: &mut Input) -> Result<bool, Fault> {
        let letter = lexeme::escape(input)?;
        if let Some(letter) = letter {
            self.add_joined(&[letter]);
        }
        Ok(letter.is_some())
    }

    fn add_written(&mut self, range: Range<usize>) {
        match self.letters {
            _ if range.is_empty() => {}
            Letters::None => self.letters = Letters::Written(range),
            _ => self.add_joined(&self.source.text()[range]),
        }
    }

    fn add_joined(&mut self, more: &[u8]) {
        let mut letters = match std::mem::replace(&mut self.letters, Letters::None) {
            Letters::None => Vec::new(),
            Letters::Written(range) => self.source.text()[range].to_vec(),
            Letters::Joined(letters) => letters,
        };
        letters.extend(more);
        self.letters = Letters::Joined(letters);
    }

    fn end_letters(&mut self) {
        let word = match std::mem::replace(&mut self.letters, Letters::None) {
            Letters::None => return,
            Letters::Written(range) => Word::written(self.source, range),
            Letters::Joined(letters) => Word::new(&letters),
        };
        self.program.tokens.push(Token::Word(word));
    }
}

/// The operator that a bare word is, if it is one.
fn operator(word: &[u8]) -> Option<Operator> {
    match word {
        b"=" => Some(Operator::Equals),
        b"+" => Some(Operator::Plus),
        b"-" => Some(Operator::Minus),
        b"*" => Some(Operator::Star),
        _ => None,
    }
}
