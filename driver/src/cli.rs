//! The command line of `odin`: reads it, and hands each action to the module that does it.

use std::io::{self, Write};
use std::process::ExitCode;

use anyhow::Result;
use odin_engine::text::Diagnostic;

use crate::options::Options;
use crate::settings::{Settings, Warning};
use crate::{actions, shell};

/// The whole of the program `odin`.
pub fn main() -> ExitCode {
    let options = match Options::read() {
        Ok(options) => options,
        Err(error) => {
            let _ = error.print();
            // Odin fails with 1, where clap would choose 2.
            return ExitCode::from(u8::from(error.use_stderr()));
        }
    };
    run(&options).unwrap_or_else(|error| {
        complain(&error);
        ExitCode::FAILURE
    })
}

fn complain(error: &anyhow::Error) {
    let cause = error.downcast_ref::<io::Error>().map(io::Error::kind);
    let message = match error.downcast_ref::<Diagnostic>() {
        Some(diagnostic) => diagnostic.render(true),
        None if cause == Some(io::ErrorKind::BrokenPipe) => return,
        None => format!("odin: {error:#}"),
    };
    let _ = writeln!(anstream::stderr(), "{message}");
}

fn run(options: &Options) -> Result<ExitCode> {
    let mut settings = Settings::load();
    if let Some(directory) = &options.cache {
        settings.use_cache(directory);
    }
    if options.setup.doctor {
        return actions::doctor::examine(&settings);
    }
    // These may be what mends a fault.
    if !options.setup.set.is_empty() {
        return actions::set::set(&options.setup.set, &settings).map(|()| ExitCode::SUCCESS);
    } else if options.setup.allow {
        return actions::set::allow(&settings).map(|()| ExitCode::SUCCESS);
    }
    for Warning { text, remedy } in settings.warnings() {
        let _ = writeln!(io::stderr(), "odin: {text}; {remedy}");
    }
    let faulty = !settings.faults.is_empty();
    for fault in settings.faults.drain(..) {
        complain(&fault.into());
    }
    // A bad setting never stops a build.
    if let Some(words) = &options.build.exec {
        return actions::exec::run(words, &options.build, &settings);
    }
    if faulty {
        return Ok(ExitCode::FAILURE);
    }
    if let Some(outcome) = actions::perform(options, &settings) {
        return outcome.map(|()| ExitCode::SUCCESS);
    }
    if options.dialects.chosen() {
        return shell::dialects::run(&options.dialects, &options.shell, &settings);
    }
    Ok(shell::run(&options.shell, settings))
}
