//! `odin --gc`, `--verify`, `--clear` and `--zero-stats`.

use anyhow::{Context, Result};
use odin_engine::journal;
use odin_engine::step::{self, Verified};
use odin_engine::store::{Cache, Trimmed};

use super::figures::{count, counted, size};

pub(super) fn trim(cache: &Cache) -> Result<()> {
    tell(cache, cache.trim().with_context(|| cannot("trim", cache))?)
}

pub(super) fn clear(cache: &Cache) -> Result<()> {
    tell(
        cache,
        cache.clear().with_context(|| cannot("clear", cache))?,
    )
}

pub(super) fn verify(cache: &Cache) -> Result<()> {
    let Verified {
        checked,
        damaged,
        incomplete,
    } = step::verify(cache);
    let checked = counted(checked, "file");
    if damaged + incomplete == 0 {
        outln!("Checked {checked}. None needed dropping.")
    } else {
        outln!(
            "Checked {checked}. Dropped {} damaged and {} incomplete.",
            count(damaged),
            count(incomplete)
        )
    }
}

pub(super) fn zero_stats(cache: &Cache) -> Result<()> {
    journal::zero(cache).with_context(|| cannot("zero the statistics of", cache))?;
    outln!("The statistics start again from zero.")
}

fn tell(cache: &Cache, trimmed: Trimmed) -> Result<()> {
    let removed = match trimmed.files {
        0 => "nothing".into(),
        files => format!("{} in {}", size(trimmed.bytes), counted(files, "file")),
    };
    outln!(
        "Removed {removed}. The cache holds {} of {}.",
        size(trimmed.size),
        size(cache.max_size())
    )
}

fn cannot(verb: &str, cache: &Cache) -> String {
    let place = cache
        .root()
        .map(|root| format!(" {}", root.display()))
        .unwrap_or_default();
    format!("cannot {verb} the cache{place}")
}
