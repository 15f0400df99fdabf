//! `odin --exec`: runs a build with the links first on `PATH`, then tells what the cache did.

use std::ffi::OsString;
use std::io::{self, Write};
use std::process::{Command, ExitCode};
use std::time::SystemTime;
use std::{env, fs};

use anyhow::{Context, Result};
use odin_engine::journal::{self, READS_VARIABLE, Record, SESSION_VARIABLE, Totals};
use odin_engine::signals;
use odin_engine::step::distributed::{Trouble, UNREAD_REMARK, UNWRITTEN_REMARK};
use odin_engine::store::Cache;
use odin_engine::whole::Detail;
use odin_remote::{RELAY_VARIABLE, Relay};
use tempfile::NamedTempFile;

use super::audit::Auditor;
use super::bypass;
use super::compile_commands::CompileCommands;
use super::figures::{count, counted, duration};
use super::output_file::OutputFile;
use super::whole::{self, Ran};
use super::{links, report, warn};
use crate::options::BuildOptions;
use crate::settings::{LOG_VARIABLE, Settings};

/// Where programs are sought when `PATH` is not set.
const DEFAULT_PATH: &str = "/usr/local/bin:/usr/bin:/bin";

/// Ends as the command did, unless it succeeded and a file that was asked for cannot be written,
/// or the audit is set to fail it.
pub(crate) fn run(
    words: &[OsString],
    options: &BuildOptions,
    settings: &Settings,
) -> Result<ExitCode> {
    let cache = &settings.cache();
    let words = words.strip_prefix(&["--".into()]).unwrap_or(words);
    let program = words.first().context("--exec needs a program to run")?;
    let page = options.report.as_deref().map(OutputFile::new).transpose()?;
    let database = options
        .compile_commands
        .as_deref()
        .map(CompileCommands::open)
        .transpose()?;
    let auditor = Auditor::new(options, settings)?;

    let held = signals::hold();
    let mut variables = Vec::from_iter(cache.root().map(|root| ("ODIN".into(), root.into())));
    variables.extend(page.is_some().then(|| (READS_VARIABLE.into(), "1".into())));
    // A relative path would mean another file in each folder of the build.
    variables.extend(
        settings
            .log
            .iter()
            .map(|log| (LOG_VARIABLE.into(), log.into())),
    );
    let relay = settings.remote.start_relay(cache);
    variables.extend(
        relay
            .iter()
            .map(|relay| (RELAY_VARIABLE.into(), relay.socket().into())),
    );
    let start = SystemTime::now();
    let wants_all = (options.all || settings.whole.all) && !settings.disabled;
    let request = whole::Request {
        words,
        variables: &variables,
        // A compile within a command that is replayed would be missing from the database.
        caches_commands: wants_all && database.is_none(),
        detail: match page.is_some() || database.is_some() {
            _ if auditor.is_some() => Detail::Accesses,
            true => Detail::Processes,
            false => Detail::Nothing,
        },
    };
    let observes = wants_all || auditor.is_some();
    let ran = match observes.then(|| whole::run(&request, settings)).flatten() {
        Some(ran) => ran,
        None => with_links(
            words,
            &variables,
            cache,
            page.is_some() || database.is_some(),
        )?,
    };
    // Whoever interrupts a build does not want to wait for its uploads.
    let relay = relay.filter(|_| signals::received().is_none());
    drop(held);
    let unshared = relay.map(Relay::finish).unwrap_or_default();

    let Ran {
        status,
        records,
        processes,
    } = match ran {
        Ok(ran) => ran,
        Err(error) => return Ok(cannot_start(program, &error)),
    };
    let records = match records {
        Ok(records) => records,
        Err(error) if auditor.is_some() && status.success() => return Err(error),
        Err(error) => {
            warn(&error);
            signals::exit_as(status)
        }
    };
    journal::Build::note(cache, &records);
    warn(&summary(&records, &unshared));
    let verdict = auditor.map(|auditor| auditor.run(&processes));
    if !observes && !settings.disabled {
        bypass::find(words, &records).inspect(|bypass| warn(bypass));
    }
    let build = report::Build {
        words,
        status,
        start,
        records: &records,
        processes: &processes,
        findings: verdict.as_ref().map(|verdict| &verdict.paragraphs[..]),
    };
    let updated = database.map_or(Ok(()), |database| database.update(&records));
    let reported = page.map_or(Ok(()), |page| {
        page.write(report::page(&build, cache)?.as_bytes())
    });
    let fails = verdict.as_ref().is_some_and(|verdict| verdict.fails);
    let audited = verdict.map_or(Ok(()), |verdict| verdict.written);
    match updated.and(reported).and(audited) {
        Err(error) if status.success() => return Err(error),
        Err(error) => warn(&error),
        Ok(()) if fails && status.success() => return Ok(ExitCode::FAILURE),
        Ok(()) => {}
    }
    signals::exit_as(status)
}

/// The inner error is that the program cannot be started.
fn with_links(
    words: &[OsString],
    variables: &[(OsString, OsString)],
    cache: &Cache,
    needs_records: bool,
) -> Result<io::Result<Ran>> {
    let mut command = Command::new(&words[0]);
    command
        .args(&words[1..])
        .env("PATH", path_with_links(cache));
    command.envs(variables.iter().cloned());
    let session = match Session::start(cache, &mut command) {
        Err(error) if needs_records => return Err(error),
        session => session,
    };
    Ok(signals::run(&mut command).map(|status| Ran {
        status,
        records: session.and_then(Session::finish),
        processes: Vec::new(),
    }))
}

fn path_with_links(cache: &Cache) -> OsString {
    let path = env::var_os("PATH").unwrap_or_else(|| DEFAULT_PATH.into());
    match links::for_exec(cache, &path) {
        Ok(directory) => [directory.into_os_string(), path].join(":".as_ref()),
        Err(error) => {
            warn(&error.context("building without the cache"));
            path
        }
    }
}

/// The statuses are the shell's.
fn cannot_start(program: &OsString, error: &io::Error) -> ExitCode {
    if error.kind() == io::ErrorKind::NotFound {
        warn(&format_args!("{}: command not found", program.display()));
        ExitCode::from(127)
    } else {
        warn(&format_args!("cannot run {}: {error}", program.display()));
        ExitCode::from(126)
    }
}

fn summary(records: &[Record], unshared: &[Trouble]) -> String {
    let mut totals = Totals::default();
    records.iter().for_each(|record| totals.add(record));
    let counts = totals.all;
    let remote = |number| {
        if number > 0 {
            format!(" ({} remote)", count(number))
        } else {
            String::new()
        }
    };
    let mut line = format!(
        "{}{}, {}{}",
        counted(counts.hits, "hit"),
        remote(counts.remote_hits),
        counted(counts.misses, "miss"),
        remote(counts.remote_runs),
    );
    if let Some((reason, &number)) = totals
        .uncacheable_reasons
        .iter()
        .max_by_key(|(_, number)| **number)
    {
        let mostly = if number < counts.uncacheable {
            "mostly: "
        } else {
            ""
        };
        line += &format!(
            ", {} uncacheable ({mostly}{reason})",
            count(counts.uncacheable)
        );
    }
    if counts.hits > 0 {
        line += &format!("; saved {}", duration(counts.saved));
    } else if records.is_empty() {
        line += "; no call went through the cache";
    }
    // Or a team would never notice that its server is down.
    if let Some(remark) = totals
        .remarks
        .keys()
        .find(|remark| remark.starts_with(UNREAD_REMARK))
    {
        line += &format!("; {remark}");
    } else if let Some(trouble) = unshared.first() {
        line += &format!("; {UNWRITTEN_REMARK}: {trouble}");
    }
    line
}

/// The file to which the command's steps add their records.
struct Session(NamedTempFile);

impl Session {
    fn start(cache: &Cache, command: &mut Command) -> Result<Self> {
        let mut builder = tempfile::Builder::new();
        builder.prefix("odin-session-");
        let file = builder
            .tempfile()
            .or_else(|error| builder.tempfile_in(cache.root().ok_or(error)?));
        let file = file.context("cannot keep a record of the build")?;
        command.env(SESSION_VARIABLE, file.path());
        Ok(Self(file))
    }

    fn finish(self) -> Result<Vec<Record>> {
        // The steps belong to any `odin --exec` around this one too.
        if let Some(outer) = env::var_os(SESSION_VARIABLE) {
            let outer = fs::File::options().append(true).open(outer);
            let _ = outer.and_then(|mut outer| outer.write_all(&fs::read(&self.0)?));
        }
        journal::session_records(self.0.path()).context("the record of the build was lost")
    }
}
