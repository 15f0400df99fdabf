//! Turns a line that is no builtin into a command for the host.

use super::{Interpreter, Phase};
use crate::syntax::{Operator, Token};
use crate::value::implode;
use crate::{Command, Error};

impl Interpreter<'_> {
    pub(super) fn command(&mut self, tokens: &[Token], is_uncached: bool) -> Result<(), Error> {
        let expanded = self.variables.expand(tokens)?;
        let mut command = Command {
            words: Vec::with_capacity(expanded.len()),
            is_uncached,
            is_pass: self.phase == Phase::Compiling,
            ..Command::default()
        };
        let mut items = expanded.into_iter().map(implode);
        while let Some(item) = items.next() {
            match item {
                Ok(word) => command.words.push(word),
                Err(redirection) => {
                    let file = items.next().and_then(Result::ok).ok_or_else(|| {
                        Error::fault("a file's name must follow each `<` and `>`; there is no `>>`")
                    })?;
                    if redirection.is(Operator::Input) {
                        command.inputs.push(file);
                    } else {
                        command.outputs.push(file);
                    }
                }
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
