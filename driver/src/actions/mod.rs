//! What the long options of `odin` do, a module for each.

/// Prints a line, with its colours only where they are wanted. Gives an `anyhow::Result`.
macro_rules! outln {
    ($($format:tt)*) => {{
        use std::io::Write as _;
        writeln!(anstream::stdout(), $($format)*).map_err(anyhow::Error::from)
    }};
}

mod audit;
mod bypass;
mod compile_commands;
mod config;
pub(crate) mod doctor;
pub(crate) mod exec;
mod figures;
mod links;
mod manuals;
mod output_file;
mod progress;
mod report;
pub(crate) mod set;
mod stats;
mod style;
mod upkeep;
mod whole;
mod why;
mod wording;

use std::time::Duration;

use anyhow::Result;

use crate::options::Options;
use crate::settings::Settings;

/// Does what the options ask for, if it is one of the actions that build nothing.
pub(crate) fn perform(options: &Options, settings: &Settings) -> Option<Result<()>> {
    let Options {
        build,
        upkeep,
        setup,
        ..
    } = options;
    let cache = &settings.cache();
    Some(if let Some(file) = &build.why {
        why::explain(cache, file.as_deref())
    } else if upkeep.json {
        stats::show_json(cache)
    } else if upkeep.stats {
        stats::show(cache)
    } else if upkeep.zero_stats {
        upkeep::zero_stats(cache)
    } else if upkeep.gc {
        let max_age = upkeep.older_than.unwrap_or(Duration::MAX);
        match upkeep.shared {
            Some(max_size) => upkeep::trim_shared(settings, max_size, max_age),
            None => upkeep::trim(cache, max_age),
        }
    } else if upkeep.verify {
        upkeep::verify(cache)
    } else if upkeep.clear {
        upkeep::clear(cache)
    } else if setup.config {
        config::show(settings)
    } else if let Some(directory) = &setup.link {
        links::make(directory)
    } else if let Some(share) = &setup.man {
        manuals::write_man_pages(share)
    } else if let Some(share) = &setup.completions {
        manuals::write_completions(share)
    } else {
        return None;
    })
}

/// A closed standard error must not change a build's status.
fn warn(message: &dyn std::fmt::Display) {
    use std::io::Write;
    let _ = std::io::stderr().write_all(format!("odin: {message:#}\n").as_bytes());
}
