//! `odin --gc`, `--verify`, `--clear` and `--zero-stats`.

use std::time::Duration;

use anyhow::{Context, Result};
use odin_engine::journal;
use odin_engine::step::{self, Verified};
use odin_engine::store::{Cache, Trimmed};
use odin_remote::{CacheUrl, trim_folder};

use super::figures::{count, counted, size};
use crate::settings::Settings;

pub(super) fn trim(cache: &Cache, max_age: Duration) -> Result<()> {
    let trimmed = cache
        .trim_older_than(max_age)
        .with_context(|| cannot("trim", cache))?;
    tell(trimmed, "cache", cache.max_size())
}

pub(super) fn trim_shared(settings: &Settings, max_size: u64, max_age: Duration) -> Result<()> {
    let folder = settings.remote.cache.as_ref().and_then(CacheUrl::folder);
    let folder =
        folder.context("--shared needs a file:// URL in ODINREMOTE; a server trims itself")?;
    let trimmed = trim_folder(folder, max_size, max_age)
        .with_context(|| format!("cannot trim the shared folder {}", folder.display()))?;
    tell(trimmed, "shared folder", max_size)
}

pub(super) fn clear(cache: &Cache) -> Result<()> {
    let trimmed = cache.clear().with_context(|| cannot("clear", cache))?;
    tell(trimmed, "cache", cache.max_size())
}

pub(super) fn verify(cache: &Cache) -> Result<()> {
    let mut verified = step::verify(cache);
    odin_engine::whole::verify(cache, &mut verified);
    let Verified {
        checked,
        damaged,
        incomplete,
    } = verified;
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

fn tell(trimmed: Trimmed, what: &str, max_size: u64) -> Result<()> {
    let removed = match trimmed.files {
        0 => "nothing".into(),
        files => format!("{} in {}", size(trimmed.bytes), counted(files, "file")),
    };
    outln!(
        "Removed {removed}. The {what} holds {} of {}.",
        size(trimmed.size),
        size(max_size)
    )
}

fn cannot(verb: &str, cache: &Cache) -> String {
    let place = cache
        .root()
        .map(|root| format!(" {}", root.display()))
        .unwrap_or_default();
    format!("cannot {verb} the cache{place}")
}
