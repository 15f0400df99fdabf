//! The command line of `odin`: reads it, and hands each action to the module that does it.

pub(crate) mod acd;
mod help;
mod options;

use std::io;
use std::process::ExitCode;

use anyhow::Result;
use odin_engine::text::Diagnostic;

use crate::actions;
use crate::settings::Settings;
pub(crate) use help::Section;
pub(crate) use options::{BuildOptions, DialectOptions, Mode, Options, SECTIONS, ShellOptions};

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
    if let Some(diagnostic) = error.downcast_ref::<Diagnostic>() {
        anstream::eprintln!("{}", diagnostic.render(true));
    } else if cause != Some(io::ErrorKind::BrokenPipe) {
        anstream::eprintln!("odin: {error:#}");
    }
}

fn run(options: &Options) -> Result<ExitCode> {
    let mut settings = Settings::load();
    if let Some(directory) = &options.cache {
        settings.use_cache(directory);
    }
    if options.setup.doctor {
        return actions::doctor::examine(&settings);
    }
    let faulty = !settings.faults.is_empty();
    for fault in settings.faults.drain(..) {
        complain(&fault.into());
    }
    // A bad setting never stops a build.
    if let Some(words) = &options.build.exec {
        return actions::exec::run(words, &options.build, &settings.cache());
    }
    if faulty {
        return Ok(ExitCode::FAILURE);
    }
    if let Some(outcome) = actions::perform(options, &settings) {
        return outcome.map(|()| ExitCode::SUCCESS);
    }
    let DialectOptions {
        dialect,
        model,
        derive_model,
        ..
    } = &options.dialects;
    if dialect.is_some() || !model.is_empty() || derive_model.is_some() {
        return crate::shell::dialects::run(&options.dialects, &options.shell, &settings);
    }
    Ok(crate::shell::run(&options.shell, settings))
}
