//! Commands that are piped to standard input.

use std::io::{self, BufRead, BufReader, Read};
use std::path::Path;

use odin_engine::limits;
use odin_engine::text::{Diagnostic, Source};

use super::session::{Done, Session};

const NAME: &str = "standard input";

/// Runs each line as soon as it has come, so that another program can hold a conversation.
pub(super) fn run_standard_input(session: &mut Session) -> Done {
    let unreadable = |error| Diagnostic::io("read", Path::new(NAME), &error);
    let mut input = BufReader::new(io::stdin());
    if is_utf16(input.fill_buf().map_err(unreadable)?) {
        let mut bytes = Vec::new();
        input
            .take(limits::FILE_SIZE as u64 + 1)
            .read_to_end(&mut bytes)
            .map_err(unreadable)?;
        return session.run(&Source::decode(NAME, bytes)?);
    }
    let mut number = 1;
    loop {
        // Files may change while we wait.
        session.is_unverified |= input.buffer().is_empty();
        let line = logical_line(&mut input).map_err(unreadable)?;
        if line.is_empty() {
            return Ok(());
        }
        let count = line.iter().filter(|&&byte| byte == b'\n').count();
        session.run(&Source::decode(NAME, line)?.starting_at_line(number))?;
        number += count;
    }
}

fn is_utf16(start: &[u8]) -> bool {
    matches!(
        start,
        [0xff, 0xfe, ..] | [0xfe, 0xff, ..] | [0, ..] | [_, 0, ..]
    )
}

/// One line with its continuation lines, or nothing at the end of the input.
pub(super) fn logical_line(input: &mut impl BufRead) -> io::Result<Vec<u8>> {
    let mut input = input.take(limits::FILE_SIZE as u64 + 1);
    let mut text = Vec::new();
    loop {
        let start = text.len();
        if input.read_until(b'\n', &mut text)? == 0 || !is_continued(&text[start..]) {
            return Ok(text);
        }
    }
}

pub(super) fn is_continued(line: &[u8]) -> bool {
    line.trim_ascii_end().ends_with(b"\\")
}
