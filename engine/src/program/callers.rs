//! The programs that `acd` has started on the way to this process.
//!
//! A wrapper that looks for the next compiler on `PATH` finds our link, and must not be started
//! again. A real compiler can reach the link too, through a helper, and must be. The two differ in
//! that a wrapper passes on the operands of its own call.

use std::env;
use std::ffi::{OsStr, OsString};
use std::fs::File;
use std::io::Read;
use std::os::unix::ffi::{OsStrExt, OsStringExt};
use std::path::Path;

use bstr::ByteSlice;

use crate::store::Digest;

/// Holds an entry for each caller, between colons: digests of its operands, `=`, and its file.
const VARIABLE: &str = "ODINCALLERS";

/// How many of a call's last operands an entry has, so that a long link does not fill the environment.
const OPERANDS: usize = 16;
/// The length of an operand's digest, in hexadecimal digits.
const DIGITS: usize = 6;

/// Whether a program may be run as the compiler.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Standing {
    Real,
    /// It runs only if there is no other.
    LikelyWrapper,
    LeadsBack,
}

pub(super) struct Callers(Vec<u8>);

impl Callers {
    pub fn of_this_process() -> Self {
        Self(env::var_os(VARIABLE).unwrap_or_default().into_vec())
    }

    pub fn standing(&self, file: &Path) -> Standing {
        let name = without_separator(file);
        let entries = self.0.split_str(":");
        let mut calls = entries
            .filter_map(|entry| entry.split_once_str("="))
            .filter(|(_, caller)| *caller == name);
        match (calls.next(), calls.next()) {
            (None, _) => Standing::Real,
            (Some(_), Some(_)) => Standing::LeadsBack,
            _ if is_script(file) => Standing::LeadsBack,
            (Some((operands, _)), None) if were_passed_on(operands) => Standing::LikelyWrapper,
            _ => Standing::Real,
        }
    }
}

/// The variable, with an entry added for a call of `file`.
pub(super) fn mark(file: &Path, arguments: &[impl AsRef<OsStr>]) -> (OsString, OsString) {
    let Callers(mut list) = Callers::of_this_process();
    if !list.is_empty() {
        list.push(b':');
    }
    let words = arguments.iter().map(|word| word.as_ref());
    let operands = words.filter(|word| !word.as_bytes().starts_with(b"-"));
    list.extend(operands.rev().take(OPERANDS).flat_map(short_digest));
    list.push(b'=');
    list.extend(without_separator(file));
    (VARIABLE.into(), OsString::from_vec(list))
}

fn were_passed_on(operands: &[u8]) -> bool {
    let ours = Vec::from_iter(env::args_os().map(|word| short_digest(&word)));
    operands
        .chunks(DIGITS)
        .all(|operand| ours.iter().any(|word| word == operand))
}

fn short_digest(word: &OsStr) -> Vec<u8> {
    Digest::of(word.as_bytes()).to_string()[..DIGITS].into()
}

fn without_separator(file: &Path) -> Vec<u8> {
    file.as_os_str().as_bytes().replace(":", "_")
}

fn is_script(file: &Path) -> bool {
    let mut start = [0; 2];
    let read = File::open(file).and_then(|mut file| file.read_exact(&mut start));
    read.is_ok() && start == *b"#!"
}
