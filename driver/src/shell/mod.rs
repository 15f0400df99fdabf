//! Odin's command interpreter.
//!
//! Commands come from the command line, from standard input (`input`), from a terminal (`prompt`)
//! or from scripts. A `session` carries them out, and the `console` shows how builds are going.

mod completion;
mod console;
mod copy;
mod default_target;
pub(crate) mod dialects;
mod environment;
mod execute;
mod help;
mod input;
#[cfg_attr(not(target_os = "linux"), path = "no_notices.rs")]
mod notices;
mod picture;
mod prompt;
mod session;
mod utility;
mod variables;
mod view;
mod watch;

use std::ffi::OsString;
use std::io::{self, BufRead, IsTerminal};
use std::os::unix::ffi::OsStrExt;
use std::process::ExitCode;

use odin_engine::signals;
use odin_engine::text::Source;

use crate::options::ShellOptions;
use crate::settings::Settings;
pub(crate) use console::label_of;
use session::{Done, Session, Stop};

/// Runs `odin` with none of the long options that replace the interpreter.
pub(crate) fn run(options: &ShellOptions, settings: Settings) -> ExitCode {
    let done = Session::open(options, settings)
        .map_err(Stop::from)
        .and_then(|mut session| interpret(&mut session, options));
    match done.map_err(Stop::reported) {
        Ok(()) | Err(Stop::Quit) => ExitCode::SUCCESS,
        Err(Stop::Signal(signal)) => signals::die_of(signal),
        Err(_) => ExitCode::FAILURE,
    }
}

fn interpret(session: &mut Session, options: &ShellOptions) -> Done {
    let as_source = |command: &OsString| Source::inline(command.as_bytes());
    let commands: Vec<Source> = options.commands.iter().map(as_source).collect();
    if options.graph {
        picture::draw(session, &commands)
    } else if options.watch {
        watch::watch(session, &commands)
    } else if !commands.is_empty() {
        session.run_each(&commands)
    } else if wants_default(session, options) {
        session.build_default()
    } else if io::stdin().is_terminal() {
        prompt::converse(session)
    } else {
        input::run_standard_input(session)
    }
}

/// Commands on standard input come before the default target.
fn wants_default(session: &Session, options: &ShellOptions) -> bool {
    let is_empty = || io::stdin().lock().fill_buf().is_ok_and(<[u8]>::is_empty);
    !(options.interactive || options.reset || options.reinstall)
        && session.defines_default(&session.directory)
        && (io::stdin().is_terminal() || is_empty())
}
