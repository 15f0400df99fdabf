//! `odin --why`: what made the last steps run, from the causes that every miss records.

use std::collections::HashSet;
use std::path::{self, Path};
use std::time::Duration;

use anyhow::{Result, bail};
use odin_engine::journal::{self, Build, Record};
use odin_engine::paths::without_dots;
use odin_engine::step::Source;
use odin_engine::store::Cache;

use super::figures::{ago, count, counted, duration};
use super::style::{BOLD, DIM};
use super::wording::{self, Wording, absolute, ran};

/// Steps with a longer pause between them belong to different builds.
const PAUSE: Duration = Duration::from_secs(30);
const MOST_STEPS: usize = 30;
const MOST_REASONS: usize = 5;
/// A longer name does not push the other steps' reasons to the right.
const WIDEST_TITLE: usize = 40;

pub(super) fn explain(cache: &Cache, file: Option<&Path>) -> Result<()> {
    let records = journal::records(cache);
    match file {
        Some(file) => explain_file(cache, &records, file),
        None => explain_build(cache, &records),
    }
}

fn explain_build(cache: &Cache, records: &[Record]) -> Result<()> {
    let wording = Wording::new(cache);
    let build = Build::latest(cache);
    let (recent, others) = by_nearness(last_build(records), &wording);
    if recent.last().is_some_and(|last| build.has(last)) {
        let steps: Vec<_> = records.iter().filter(|record| build.has(record)).collect();
        let counts = build.counts();
        return list_steps(
            &steps,
            (counts.hits, counts.misses + counts.uncacheable),
            &wording,
        );
    }
    let since = recent.iter().rposition(|record| build.has(record));
    let ours = &recent[since.map_or(0, |index| index + 1)..];
    // Nothing marks where these builds end, so only the last run of each step counts.
    let mut seen = HashSet::new();
    let mut steps: Vec<_> = ours
        .iter()
        .copied()
        .rev()
        .filter(|record| seen.insert(identity(record)))
        .collect();
    steps.reverse();
    let runs = steps.iter().filter(|record| ran(record)).count() as u64;
    list_steps(&steps, (steps.len() as u64 - runs, runs), &wording)?;
    if others.is_empty() {
        return Ok(());
    }
    let others = counted(others.len() as u64, "step");
    outln!("{DIM}Left out: {others} in other directories.{DIM:#}")
}

/// Sets apart the steps of other projects, which share the cache, if any step was of this one.
fn by_nearness<'r>(build: &'r [Record], wording: &Wording) -> (Vec<&'r Record>, Vec<&'r Record>) {
    let here = wording.here();
    let is_near = |record: &Record| {
        let directory = wording::path(&record.directory);
        let mut inputs = record.inputs.iter().map(|input| absolute(record, input));
        directory.starts_with(here)
            || here.starts_with(directory)
            || inputs.any(|input| input.starts_with(here))
    };
    let any_near = build.iter().any(is_near);
    build.iter().partition(|record| {
        !any_near || is_near(record) || wording.is_derived(wording::path(&record.directory))
    })
}

fn list_steps(build: &[&Record], (hits, run): (u64, u64), wording: &Wording) -> Result<()> {
    let Some(last) = build.last() else {
        return outln!("No step has been recorded yet. Try: odin --exec make");
    };
    let runs: Vec<_> = build.iter().rev().filter(|record| ran(record)).collect();
    let (hits, when) = (counted(hits, "hit"), ago(last.start + last.duration));
    if run == 0 {
        return outln!("Nothing ran in the last build, {when}: {hits}.");
    }
    outln!(
        "The last build, {when}, had {hits} and ran {}:",
        counted(run, "step")
    )?;
    if let hidden @ 1.. = run.saturating_sub(runs.len().min(MOST_STEPS) as u64) {
        outln!(
            "  {DIM}({} earlier ones; ask with odin --why FILE){DIM:#}",
            count(hidden)
        )?;
    }
    let shown = runs.iter().take(MOST_STEPS).rev();
    let shown: Vec<_> = shown
        .map(|record| {
            let mark = if record.succeeded { "" } else { " (failed)" };
            (wording.title(record) + mark, record)
        })
        .collect();
    let widths = shown.iter().map(|(title, _)| title.chars().count());
    let width = widths.max().unwrap_or(0).min(WIDEST_TITLE);
    for (mut title, record) in shown {
        for reason in first_few(wording.reasons(record)) {
            outln!(
                "  {BOLD}{:width$}{BOLD:#}  {reason}",
                std::mem::take(&mut title)
            )?;
        }
    }
    Ok(())
}

fn last_build(records: &[Record]) -> &[Record] {
    let paused = |[before, after]: &[Record; 2]| {
        after
            .start
            .duration_since(before.start + before.duration)
            .is_ok_and(|pause| pause > PAUSE)
    };
    &records[records
        .array_windows()
        .rposition(paused)
        .map_or(0, |index| index + 1)..]
}

/// What two runs of one step have in common, whether or not they succeeded.
fn identity(record: &Record) -> impl Eq + std::hash::Hash {
    let subject = wording::main_output(record).or(record.inputs.first());
    (&record.directory, subject.unwrap_or(&record.program))
}

fn first_few(mut reasons: Vec<String>) -> Vec<String> {
    if reasons.len() > MOST_REASONS + 1 {
        let rest = reasons.drain(MOST_REASONS..).count();
        reasons.push(format!("and {} more", count(rest as u64)));
    }
    reasons
}

fn explain_file(cache: &Cache, records: &[Record], file: &Path) -> Result<()> {
    let history = history(cache, records, file)?;
    let wording = Wording::new(cache);
    let name = wording.file(file);
    let Some(last) = history.last() else {
        bail!("no recent step wrote or compiled {name}");
    };
    if !ran(last) {
        let place = if last.source == Source::RemoteHit {
            "the shared cache"
        } else {
            "the cache"
        };
        let (when, saved) = (ago(last.start), duration(last.saved()));
        outln!("{BOLD}{name}{BOLD:#}: a hit from {place} {when}, which saved {saved}.")?;
    }
    let Some(run) = history.iter().rfind(|record| ran(record)) else {
        return Ok(());
    };
    let opening = if ran(last) {
        format!("{BOLD}{name}{BOLD:#}:")
    } else {
        "Before that,".into()
    };
    let verb = match run.source {
        _ if !run.succeeded => "ran and failed",
        Source::RemoteRun => "ran remotely",
        _ => "ran",
    };
    let program = wording.file(wording::path(&run.program));
    outln!(
        "{opening} {program} {verb} {}, taking {}:",
        ago(run.start),
        duration(run.duration)
    )?;
    wording
        .reasons(run)
        .iter()
        .try_for_each(|reason| outln!("  {reason}"))?;
    run.detours()
        .try_for_each(|remark| outln!("  {DIM}note: {remark}{DIM:#}"))?;
    // Standard output has the reasons alone, for scripts.
    run.policy()
        .for_each(|note| anstream::eprintln!("  {DIM}{note}{DIM:#}"));
    Ok(())
}

/// The steps that wrote `file`; failing that, those that had it as their source; failing that,
/// those that wrote a file of which it is a copy.
fn history<'r>(cache: &Cache, records: &'r [Record], file: &Path) -> Result<Vec<&'r Record>> {
    let spelt = without_dots(&path::absolute(file)?);
    let real = file.canonicalize().ok();
    let names = |record, named| {
        let path = absolute(record, named);
        let same_place =
            || path.file_name() == file.file_name() && path.canonicalize().ok() == real;
        path == spelt
            || real
                .as_ref()
                .is_some_and(|real| path == *real || same_place())
    };
    let wrote = |record: &&'r Record| record.outputs.iter().any(|output| names(record, output));
    let compiled = |record: &&'r Record| record.inputs.iter().any(|input| names(record, input));
    let mut history: Vec<_> = records.iter().filter(wrote).collect();
    if history.is_empty() {
        history.extend(records.iter().filter(compiled));
    }
    let has_contents = file
        .metadata()
        .is_ok_and(|file| file.is_file() && file.len() > 0);
    if history.is_empty()
        && has_contents
        && let Ok(digest) = cache.digest_file(file)
    {
        history.extend(
            records
                .iter()
                .filter(|record| record.digests.contains(&digest)),
        );
    }
    Ok(history)
}
