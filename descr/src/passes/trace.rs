//! What `-v` prints, on standard output.

use std::io::{self, Write};
use std::os::unix::ffi::OsStrExt;
use std::path::Path;

use odin_engine::text::Diagnostic;

use crate::{Command, Description, Direction, Line};

/// The levels from which each thing is shown.
const PROGRAMS: u32 = 1;
const COMMANDS: u32 = 2;
const LINES: u32 = 3;
const DESCRIPTIONS: u32 = 4;

/// A word with any of these is quoted, and all but the first two get a backslash.
const PUNCTUATION: &[u8] = b"`=~$^&*()\\|[]{};'\"<>?";

pub(super) struct Trace {
    level: u32,
}

impl Trace {
    pub fn new(level: u32) -> Trace {
        Trace { level }
    }

    /// Fails if nobody is reading, as a program does that is cut off in a pipeline.
    pub fn command(&self, command: &Command) -> Result<(), Diagnostic> {
        let printed = match self.level {
            PROGRAMS => print(command.words[0].base_name()),
            COMMANDS.. => print(&whole(command)),
            _ => Ok(()),
        };
        printed.map_err(|error| Diagnostic::io("write", Path::new("the trace"), &error))
    }

    /// The making or removal of a temporary, as the command that would do it.
    pub fn upkeep(&self, command: &str, path: &Path) {
        self.note(COMMANDS, || {
            [
                command.as_bytes(),
                b" ",
                &quoted(path.as_os_str().as_bytes()),
            ]
            .concat()
        });
    }

    pub fn line(&self, line: &Line) {
        self.note(LINES, || laid_out("+ ", line));
    }

    pub fn description(&self, description: &Description) {
        if self.level >= DESCRIPTIONS {
            for line in description.lines().filter(|line| !line.text().is_empty()) {
                self.note(DESCRIPTIONS, || laid_out("| ", &line));
            }
        }
    }

    fn note(&self, level: u32, text: impl FnOnce() -> Vec<u8>) {
        if self.level >= level {
            // The next command reports a stream that is closed.
            let _ = print(&text());
        }
    }
}

fn print(line: &[u8]) -> io::Result<()> {
    io::stdout().write_all(&[line, b"\n"].concat())
}

fn laid_out(mark: &str, line: &Line) -> Vec<u8> {
    let indentation = vec![b' '; line.statement().indent as usize];
    [mark.as_bytes(), &indentation, line.text()].concat()
}

fn whole(command: &Command) -> Vec<u8> {
    let mut parts: Vec<_> = command.words.iter().map(|word| quoted(word)).collect();
    for redirection in command.redirections.iter().rev() {
        let sign = match redirection.direction {
            Direction::Input => b"< ",
            Direction::Output => b"> ",
        };
        parts.insert(
            redirection.position,
            [sign, &quoted(&redirection.file)[..]].concat(),
        );
    }
    parts.join(&b' ')
}

fn quoted(word: &[u8]) -> Vec<u8> {
    if !word.iter().any(|byte| PUNCTUATION.contains(byte)) {
        return word.to_vec();
    }
    let mut text = vec![b'"'];
    for byte in word {
        if PUNCTUATION[2..].contains(byte) {
            text.push(b'\\');
        }
        text.push(*byte);
    }
    text.push(b'"');
    text
}
