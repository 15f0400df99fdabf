//! Turns a line that is no builtin into a command for the host.

use super::{Interpreter, Phase};
use crate::syntax::{Operator, Token};
use crate::value::{INPUT, implode};
use crate::{Command, Direction, Error, Redirection};

impl Interpreter<'_> {
    pub(super) fn command(&mut self, tokens: &[Token], is_uncached: bool) -> Result<(), Error> {
        let expanded = self.variables.expand(tokens)?;
        let is_pass = self.phase == Phase::Compiling;
        let mut command = Command {
            words: Vec::with_capacity(expanded.len()),
            redirections: Vec::new(),
            is_uncached,
            sources: is_pass
                .then(|| self.variables.words_of(INPUT))
                .transpose()?,
        };
        let mut items = expanded.into_iter().map(implode);
        while let Some(item) = items.next() {
            match item {
                Ok(word) => command.words.push(word),
                Err(sign) => command.redirections.push(Redirection {
                    direction: if sign.is(Operator::Input) {
                        Direction::Input
                    } else {
                        Direction::Output
                    },
                    file: items.next().and_then(Result::ok).ok_or_else(missing_file)?,
                    position: command.words.len(),
                }),
            }
        }
        if command.words.is_empty() {
            return Err(Error::fault(
                "this command has no words once it is evaluated",
            ));
        }
        self.host.run(command)
    }
}

pub(crate) fn missing_file() -> Error {
    Error::fault("a file's name must follow each `<` and `>`; there is no `>>`")
}
