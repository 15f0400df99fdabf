//! What the interpreter asks of its surroundings. It starts no program and writes no file itself.

use std::path::{Path, PathBuf};

use odin_engine::text::Diagnostic;

use crate::{Description, Error, Line, Word};

/// A line that is no builtin of the language, fully evaluated.
#[derive(Debug, Default)]
pub struct Command {
    /// The program and its arguments. There is at least one word.
    pub words: Vec<Word>,
    /// In the order written. All files are opened, and the last of each kind is used.
    pub redirections: Vec<Redirection>,
    /// The line began with the builtin `uncached`.
    pub is_uncached: bool,
    /// In the body of a `transform` or a `combine`, the files of `$*`.
    pub sources: Option<Vec<Word>>,
}

#[derive(Debug)]
pub struct Redirection {
    pub direction: Direction,
    pub file: Word,
    /// How many of the command's words were written before it.
    pub position: usize,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Direction {
    /// `<`
    Input,
    /// `>`
    Output,
}

impl Command {
    /// The file that takes the place of standard input or output.
    pub(crate) fn redirected(&self, direction: Direction) -> Option<&Word> {
        let mut all = self.redirections.iter();
        all.rfind(|own| own.direction == direction)
            .map(|own| &own.file)
    }
}

pub trait Host {
    /// Carries out a command. A fault is given the command's line.
    fn run(&mut self, command: Command) -> Result<(), Error>;

    /// A name that ends in `suffix` and has not been given before.
    fn temporary(&mut self, _suffix: &[u8]) -> Result<PathBuf, Error> {
        Err(Error::fault("this description can have no temporary files"))
    }

    /// Disposes of a temporary, which may never have been created.
    fn remove(&mut self, _temporary: &Path) {}

    /// Is told of each line before it is carried out.
    fn reached(&mut self, _line: &Line) {}

    /// Is told of each description before its first line is carried out.
    fn loaded(&mut self, _description: &Description) {}

    fn warn(&mut self, _warning: &Diagnostic) {}
}
