//! `odin --stats`, for people and as JSON.

use std::cmp::Reverse;
use std::collections::BTreeMap;

use anyhow::Result;
use odin_engine::journal::{self, Counts, Totals};
use odin_engine::step::Kind;
use odin_engine::store::Cache;
use serde::Serialize;

use super::figures::{count, counted, duration, percent, size};
use super::style::{BOLD, DIM, GOOD};
use super::wording;

const KINDS: [Kind; 4] = [Kind::Compile, Kind::Link, Kind::Fortran, Kind::Other];
const TOP_REASONS: usize = 6;
const BAR_WIDTH: usize = 10;

pub(super) fn show(cache: &Cache) -> Result<()> {
    let totals = journal::totals(cache);
    if totals.kinds.is_empty() {
        outln!("No step has been counted yet. Try: odin --exec make")?;
    } else {
        show_kinds(&totals)?;
    }
    show_reasons("Misses", &totals.miss_reasons)?;
    show_reasons("Uncacheable", &totals.uncacheable_reasons)?;
    show_reasons("Took a slower way", &totals.remarks)?;
    outln!("")?;
    let Counts {
        remote_hits,
        remote_runs,
        ..
    } = totals.all;
    if remote_hits + remote_runs > 0 {
        outln!(
            "{BOLD}Remote{BOLD:#}  {}, {}",
            counted(remote_hits, "hit"),
            counted(remote_runs, "run")
        )?;
    }
    let (used, limit) = (cache.estimated_size(), cache.max_size());
    let place = cache
        .root()
        .map(|root| format!(" in {}", root.display()))
        .unwrap_or_default();
    outln!(
        "{BOLD}Size{BOLD:#}    {} of {} ({}%){place}",
        size(used),
        size(limit),
        percent(used, limit)
    )
}

fn show_kinds(totals: &Totals) -> Result<()> {
    outln!(
        "{BOLD}{:7} {:>9} {:>9} {:>12}  {:15} {:>12}{BOLD:#}",
        "",
        "hits",
        "misses",
        "uncacheable",
        "hit rate",
        "time saved"
    )?;
    let kinds = totals
        .kinds
        .iter()
        .map(|(kind, counts)| (wording::kind(*kind), counts));
    let all = (totals.kinds.len() > 1).then_some(("all", &totals.all));
    for (name, counts) in kinds.chain(all) {
        let rate = percent(
            counts.hits,
            counts.hits + counts.misses + counts.uncacheable,
        );
        let filled = rate as usize * BAR_WIDTH / 100;
        outln!(
            "{BOLD}{name:7}{BOLD:#} {:>9} {:>9} {:>12}  {GOOD}{}{GOOD:#}{DIM}{}{DIM:#} {rate:>3}% {:>12}",
            count(counts.hits),
            count(counts.misses),
            count(counts.uncacheable),
            "█".repeat(filled),
            "░".repeat(BAR_WIDTH - filled),
            duration(counts.saved),
        )?;
    }
    Ok(())
}

fn show_reasons(heading: &str, reasons: &BTreeMap<String, u64>) -> Result<()> {
    if reasons.is_empty() {
        return Ok(());
    }
    let mut ranked = Vec::from_iter(reasons);
    ranked.sort_by_key(|(_, number)| Reverse(**number));
    outln!("\n{BOLD}{heading}{BOLD:#}")?;
    for (reason, number) in ranked.iter().take(TOP_REASONS) {
        outln!(
            "{:>7}  {}",
            count(**number),
            wording::printable(reason.as_bytes())
        )?;
    }
    match ranked
        .iter()
        .skip(TOP_REASONS)
        .map(|(_, number)| **number)
        .sum()
    {
        0 => Ok(()),
        rest => outln!(
            "{:>7}  {DIM}for other reasons, which --json lists{DIM:#}",
            count(rest)
        ),
    }
}

/// The JSON form. Fields may be added; a change to one of these needs a new `version`.
#[derive(Serialize)]
struct Json<'a> {
    version: u32,
    #[serde(flatten)]
    all: JsonCounts,
    size_bytes: u64,
    max_size_bytes: u64,
    kinds: BTreeMap<&'static str, JsonCounts>,
    miss_reasons: &'a BTreeMap<String, u64>,
    uncacheable_reasons: &'a BTreeMap<String, u64>,
    remarks: &'a BTreeMap<String, u64>,
}

#[derive(Serialize)]
struct JsonCounts {
    hits: u64,
    misses: u64,
    uncacheable: u64,
    remote_hits: u64,
    remote_runs: u64,
    time_saved_ms: u64,
}

impl From<Counts> for JsonCounts {
    fn from(counts: Counts) -> Self {
        let Counts {
            hits,
            misses,
            uncacheable,
            remote_hits,
            remote_runs,
            saved,
        } = counts;
        Self {
            hits,
            misses,
            uncacheable,
            remote_hits,
            remote_runs,
            time_saved_ms: saved.as_millis() as u64,
        }
    }
}

pub(super) fn show_json(cache: &Cache) -> Result<()> {
    let totals = journal::totals(cache);
    let of_kind = |kind| totals.kinds.get(&kind).copied().unwrap_or_default().into();
    let json = Json {
        version: 1,
        all: totals.all.into(),
        size_bytes: cache.estimated_size(),
        max_size_bytes: cache.max_size(),
        kinds: KINDS
            .map(|kind| (wording::kind(kind), of_kind(kind)))
            .into(),
        miss_reasons: &totals.miss_reasons,
        uncacheable_reasons: &totals.uncacheable_reasons,
        remarks: &totals.remarks,
    };
    outln!("{}", serde_json::to_string_pretty(&json)?)
}
