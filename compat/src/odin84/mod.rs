//! The 1984 Odin: its commands, its specifications, and sentinels.
//!
//! A command's names are resolved to objects (`name`, `objects`, `plan`) under a specification
//! (`spec`). The engine then builds them (`evaluation`), and the `session` shows or copies them.

mod command;
mod copies;
mod evaluation;
#[cfg(fuzzing)]
pub(crate) mod fuzz;
mod listing;
mod macros;
mod name;
mod objects;
mod plan;
mod session;
mod shipped;
mod spec;
mod workspace;

use std::ffi::OsString;
use std::fs;
use std::io::{self, BufRead, IsTerminal, Read, Write};
use std::path::Path;

use odin_engine::text::{Diagnostic, Source};
use odin_engine::{limits, signals};

use crate::{Engine, paths, syntax};
use evaluation::Evaluation;
use session::Session;
use spec::Spec;
use workspace::Workspace;

/// The sentinels, in the part of the cache that is the user's own: one name a line.
/// Another format needs another number.
const SENTINEL_LIST: &str = "user/sentinels-v1";

/// Carries out `commands`, or with none the lines of standard input. True if all succeeded.
pub fn run(
    engine: &Engine,
    specification: Option<&Path>,
    commands: &[OsString],
) -> Result<bool, Diagnostic> {
    let mut session = open(engine, specification)?;
    for command in commands {
        session.run(&Source::inline(command.as_encoded_bytes()));
    }
    if commands.is_empty() {
        converse(&mut session);
    }
    Ok(!session.has_failed)
}

fn open(engine: &Engine, specification: Option<&Path>) -> Result<Session, Diagnostic> {
    let evaluator = engine.lasting_evaluator();
    let files = evaluator.files_directory();
    let unusable = |error| Diagnostic::io("write in", files, &error);
    let workspace = Workspace::open(files).map_err(unusable)?;
    let spec = match specification {
        Some(file) => Spec::new(
            syntax::read(file, file)?,
            paths::folder_of(&engine.directory, Some(file)),
        )?,
        None => shipped::install(&workspace)
            .map_err(unusable)
            .and_then(|(text, folder)| Spec::new(text, folder))?,
    };
    let home = engine.runner.cache().root().unwrap_or(files);
    let list = home.join(SENTINEL_LIST);
    // Without it there are no sentinels, and the first attempt to set one says why.
    let _ = list
        .parent()
        .map_or(Ok(()), fs::create_dir_all)
        .and_then(|()| fs::File::create_new(&list));
    let list = paths::locate(&engine.directory, list);
    Ok(Session::new(Evaluation::new(
        engine, evaluator, spec, workspace, list,
    )))
}

/// Reads commands until the input ends. At a terminal, an interrupt ends only the one in progress.
fn converse(session: &mut Session) {
    let is_terminal = io::stdin().is_terminal();
    while signals::received().is_none() {
        if is_terminal {
            let _ = io::stderr().write_all(b"-> ");
        }
        let Some(line) = next_input() else { return };
        match Source::decode("standard input", line) {
            Ok(decoded) => session.run(&Source::inline(decoded.text())),
            Err(fault) => return session.report(fault),
        }
        if is_terminal && signals::received() == Some(rustix::process::Signal::INT.as_raw()) {
            signals::clear();
        }
    }
}

/// The next line of standard input; or all of it if it is UTF-16, whose lines end inside a unit.
fn next_input() -> Option<Vec<u8>> {
    let mut input = io::stdin().lock().take(limits::FILE_SIZE as u64 + 1);
    let mut text = Vec::new();
    input.read_until(b'\n', &mut text).ok()?;
    if text.contains(&0) || text.starts_with(b"\xff\xfe") {
        input.read_to_end(&mut text).ok()?;
    }
    (!text.is_empty()).then_some(text)
}
