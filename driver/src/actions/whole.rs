//! `odin --all --exec`: hands the engine the settings for a whole build.

use std::ffi::OsString;
use std::process::ExitStatus;
use std::sync::Arc;
use std::{fs, io};

use anyhow::{Context, Result, anyhow};
use odin_engine::journal::Record;
use odin_engine::whole::{self, Detail, Options, Process, Tools};

use super::progress::Progress;
use super::{links, warn};
use crate::settings::{self, Settings};

pub(super) struct Request<'a> {
    pub words: &'a [OsString],
    /// For `acd`. The build itself gets none of ours.
    pub variables: &'a [(OsString, OsString)],
    /// Without it, only compilers are cached.
    pub caches_commands: bool,
    pub detail: Detail,
}

/// A build that has ended.
pub(super) struct Ran {
    pub status: ExitStatus,
    pub records: Result<Vec<Record>>,
    /// Known only if the build was observed as a whole.
    pub processes: Vec<Process>,
}

/// Gives nothing, having said why, where a build cannot be observed as a whole.
pub(super) fn run(request: &Request<'_>, settings: &Settings) -> Option<io::Result<Ran>> {
    let mut options = options(request, settings);
    let progress = Progress::start().map(Arc::new);
    if let Some(progress) = progress.clone() {
        options.progress = Some(Arc::new(move |record| progress.add(record)));
    }
    let build = whole::run(request.words, &settings.runner(), &options);
    progress.inspect(|progress| progress.finish());
    let build = match build {
        Ok(build) => build,
        Err(whole::Error::Start(error)) => return Some(Err(error)),
        Err(whole::Error::NoObserver(reason)) => {
            warn(&format_args!(
                "cannot observe the whole build ({reason}); only compilers are cached"
            ));
            return None;
        }
    };
    let fault = || anyhow!("after a fault in odin, the rest of the build ran without the cache");
    Some(Ok(Ran {
        status: build.status,
        records: (!build.was_abandoned)
            .then_some(build.records)
            .ok_or_else(fault),
        processes: build.processes,
    }))
}

fn options(request: &Request<'_>, settings: &Settings) -> Options {
    let chosen = &settings.whole;
    let mut options = Options::default();
    options.caches_commands = request.caches_commands;
    options.detail = request.detail;
    options.acd = links::acd().inspect_err(|error| warn(error)).ok();
    options.acd_variables = request.variables.to_vec();
    options.tools = tools(settings);
    options.never_cached.clone_from(&chosen.never_cached);
    options.ignored_files.clone_from(&chosen.ignored_files);
    // Ours say how to cache, and nothing of what to build.
    let ours = settings::definitions().map(|definition| definition.variable.into());
    options.ignored_variables = ours.chain(chosen.ignored_variables.clone()).collect();
    options.compiler_settings = Vec::from_iter(settings.base_directories.iter().map(Into::into));
    options.shares_unvouched = chosen.shares_unvouched;
    options
}

/// A faulty description is left out, and the build goes on.
fn tools(settings: &Settings) -> Tools {
    let mut tools = Tools::default();
    let common = tools.read(odin_pkg_lib::COMMON_TOOLS);
    common.expect("the shipped descriptions are sound");
    for path in &settings.whole.tools {
        let mut add = || anyhow::Ok(tools.read(&read_description(path)?)?);
        if let Err(error) = add().with_context(|| path.display().to_string()) {
            warn(&error);
        }
    }
    tools
}

fn read_description(path: &std::path::Path) -> Result<String> {
    const MOST_BYTES: u64 = 4 << 20;

    let file = fs::metadata(path)?;
    anyhow::ensure!(file.is_file(), "not a regular file");
    anyhow::ensure!(file.len() <= MOST_BYTES, "larger than 4 MB");
    Ok(fs::read_to_string(path)?)
}
