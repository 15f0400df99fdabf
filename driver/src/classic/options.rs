//! The options that the classic driver takes for itself, from anywhere on its command line.

use std::ffi::{OsStr, OsString};
use std::os::unix::ffi::OsStrExt;

use odin_descr::Invocation;

/// The level of a `-v` that gives none.
const DEFAULT_VERBOSITY: u32 = 2;

pub(super) const USAGE: &str =
    "[-v[N]] [-vn[N]] [-name NAME] [-descr DESCR] [-T DIR] [ARGUMENT]...";

#[derive(Debug)]
pub(super) struct Options {
    pub invocation: Invocation,
    description: Option<OsString>,
}

#[derive(Debug, PartialEq, Eq)]
pub(super) struct Misuse(pub String);

impl Options {
    pub fn parse(call_name: &OsStr, words: Vec<OsString>) -> Result<Options, Misuse> {
        let mut invocation = Invocation {
            call_name: call_name.into(),
            ..Invocation::default()
        };
        let mut description = None;
        let mut words = words.into_iter();
        while let Some(word) = words.next() {
            let mut value = || {
                let missing = || Misuse(format!("a word must follow {}", word.display()));
                words.next().ok_or_else(missing)
            };
            match word.as_bytes() {
                b"-name" => invocation.call_name = value()?,
                b"-descr" => description = Some(value()?),
                b"-T" => invocation.temporary_root = Some(value()?.into()),
                [b'-', b'T', root @ ..] => {
                    invocation.temporary_root = Some(OsStr::from_bytes(root).into())
                }
                [b'-', b'v', b'n', level @ ..] => {
                    invocation.is_rehearsal = true;
                    invocation.verbosity = verbosity(&word, level)?;
                }
                [b'-', b'v', level @ ..] => invocation.verbosity = verbosity(&word, level)?,
                _ => invocation.arguments.push(word),
            }
        }
        Ok(Options {
            invocation,
            description,
        })
    }

    /// The description's name, which is the call name unless `-descr` gives another.
    pub fn description(&self) -> &OsStr {
        self.description
            .as_ref()
            .unwrap_or(&self.invocation.call_name)
    }
}

fn verbosity(option: &OsStr, digits: &[u8]) -> Result<u32, Misuse> {
    if digits.is_empty() {
        return Ok(DEFAULT_VERBOSITY);
    }
    let append = |level: u32, &digit: &u8| {
        Some(
            level
                .saturating_mul(10)
                .saturating_add(char::from(digit).to_digit(10)?),
        )
    };
    let misuse = || {
        Misuse(format!(
            "{}: only a number may follow -v or -vn",
            option.display()
        ))
    };
    digits.iter().try_fold(0, append).ok_or_else(misuse)
}
