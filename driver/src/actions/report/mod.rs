//! `odin --report`: one self-contained page about a build.
//!
//! The page's script draws everything from JSON. It sets only text, so no name becomes markup.

mod headers;
mod processes;

use std::ffi::OsString;
use std::os::unix::ffi::OsStrExt;
use std::process::ExitStatus;
use std::time::{Duration, SystemTime};

use anyhow::Result;
use odin_engine::journal::Record;
use odin_engine::step::Source;
use odin_engine::store::Cache;
use odin_engine::whole::Process;
use serde::Serialize;

use super::audit::Paragraph;
use super::wording::{self, Wording, printable};

/// A link can have thousands of arguments, and as many reasons.
const LONGEST_COMMAND: usize = 600;
const MOST_REASONS: usize = 8;

pub(super) struct Build<'a> {
    pub words: &'a [OsString],
    pub status: ExitStatus,
    pub start: SystemTime,
    pub records: &'a [Record],
    pub processes: &'a [Process],
    /// If the build was audited.
    pub findings: Option<&'a [Paragraph]>,
}

/// What the page's script reads. Times are in milliseconds.
#[derive(Serialize)]
struct Data<'a> {
    command: String,
    directory: String,
    failure: Option<String>,
    /// Since 1970.
    start: f64,
    duration: f64,
    steps: Vec<Step>,
    /// Both are empty unless the build was observed as a whole.
    processes: Vec<processes::Bar>,
    programs: Vec<processes::Program>,
    headers: Vec<headers::Header>,
    findings: Option<&'a [Paragraph]>,
}

#[derive(Serialize)]
struct Step {
    name: String,
    kind: &'static str,
    result: &'static str,
    remote: bool,
    failed: bool,
    /// Since the build began.
    start: f64,
    duration: f64,
    cost: f64,
    reasons: Vec<String>,
    command: String,
}

pub(super) fn page(build: &Build, cache: &Cache) -> Result<String> {
    let wording = Wording::new(cache);
    let data = Data {
        command: command_line(build.words.iter().map(|word| word.as_bytes())),
        directory: printable(wording.here().as_os_str().as_bytes()),
        failure: (!build.status.success()).then(|| build.status.to_string()),
        start: milliseconds(
            build
                .start
                .duration_since(SystemTime::UNIX_EPOCH)
                .unwrap_or_default(),
        ),
        duration: milliseconds(build.start.elapsed().unwrap_or_default()),
        steps: build
            .records
            .iter()
            .map(|record| step(record, build.start, &wording))
            .collect(),
        processes: processes::bars(build.processes, build.start),
        programs: processes::programs(build.processes),
        headers: headers::costliest(build.records, &wording),
        findings: build.findings,
    };
    // With no `<`, the JSON can neither end its element nor open a comment.
    let json = serde_json::to_string(&data)?.replace('<', "\\u003c");
    Ok(format!(
        include_str!("page.html"),
        style = include_str!("page.css"),
        script = concat!(include_str!("timeline.js"), include_str!("page.js")),
        json = json,
    ))
}

fn step(record: &Record, build_start: SystemTime, wording: &Wording) -> Step {
    let words = [&record.program].into_iter().chain(&record.arguments);
    let mut reasons = wording.reasons(record);
    reasons.truncate(MOST_REASONS);
    Step {
        name: wording.title(record),
        kind: wording::kind(record.kind),
        result: match record.source {
            Source::Hit | Source::RemoteHit => "hit",
            Source::Miss | Source::RemoteRun => "miss",
            Source::Uncacheable(_) => "uncacheable",
        },
        remote: matches!(record.source, Source::RemoteHit | Source::RemoteRun),
        failed: !record.succeeded,
        start: milliseconds(record.start.duration_since(build_start).unwrap_or_default()),
        duration: milliseconds(record.duration),
        cost: milliseconds(record.cost),
        reasons,
        command: command_line(words.map(|word| word.as_slice())),
    }
}

fn command_line<'a>(words: impl Iterator<Item = &'a [u8]>) -> String {
    let mut line = shell_words::join(words.map(printable));
    if line.len() > LONGEST_COMMAND {
        line.replace_range(line.floor_char_boundary(LONGEST_COMMAND).., "…");
    }
    line
}

fn milliseconds(time: Duration) -> f64 {
    time.as_micros() as f64 / 1000.0
}
