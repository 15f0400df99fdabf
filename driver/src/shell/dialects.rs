//! `--dialect 1984`, `--model` and `--derive-model`: gives the older front ends their engine.

use std::io::{self, Write};
use std::process::ExitCode;
use std::sync::Arc;

use anyhow::{Context, Result};
use odin_compat::{Engine, PACKAGES, build, odin84};
use odin_engine::{package, signals};

use super::variables::Values;
use super::view::{self, View};
use crate::options::{DialectOptions, Mode, ShellOptions};
use crate::settings::Settings;

pub(crate) fn run(
    options: &DialectOptions,
    shell: &ShellOptions,
    settings: &Settings,
) -> Result<ExitCode> {
    let result = dispatch(options, shell, settings);
    if let Some(signal) = signals::received() {
        signals::die_of(signal);
    }
    Ok(if result? {
        ExitCode::SUCCESS
    } else {
        ExitCode::FAILURE
    })
}

/// True if all went well.
fn dispatch(options: &DialectOptions, shell: &ShellOptions, settings: &Settings) -> Result<bool> {
    let mut engine = Engine {
        graph: Arc::new(package::transient_graph(odin_pkg_lib::FILES, PACKAGES)?),
        runner: Arc::new(settings.runner()),
        directory: std::env::current_dir().context("cannot find the current directory")?,
        cache: None,
        max_builds: Values::from_environment(settings)?.max_builds,
    };
    if let Some(folder) = &options.derive_model {
        io::stdout().write_all(&build::derive_model(&engine, folder)?)?;
    } else if options.dialect.is_some() {
        let view = View::open(engine.runner.cache(), view::enclosing(), &[])?;
        if shell.reset || shell.reinstall {
            view.load(shell, true)?;
        }
        engine.cache = Some(view.directory.clone());
        return Ok(odin84::run(
            &engine,
            options.spec.as_deref(),
            &shell.commands,
        )?);
    } else {
        build::run(&engine, &options.model, &wishes(options))?;
    }
    Ok(true)
}

fn wishes(options: &DialectOptions) -> build::Wishes<'_> {
    build::Wishes {
        request: options.request.as_deref(),
        module: options.module.as_deref(),
        mode: options.mode.map(|mode| match mode {
            Mode::Normal => build::Mode::Normal,
            Mode::Describe => build::Mode::Describe,
            Mode::NoConfirm => build::Mode::NoConfirm,
        }),
    }
}
