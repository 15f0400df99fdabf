//! What a run that only scanned a compile's inputs says of the real one, which a worker is to do.

use std::path::PathBuf;

use bstr::BString;

use super::options::HiddenOptions;
use super::view::Entry;
use super::{Case, accesses, facts, names, times, unwatched_stranger, variables};
use crate::step::record::log::Log;
use crate::step::rules::any_matches;
use crate::step::search::Needles;
use crate::step::trace::as_bytes;

/// Paths are physical.
pub(crate) struct Scan {
    /// What the tool met and left alone, and whether it read that.
    pub touched: Vec<(PathBuf, bool)>,
    /// The names that it sought along `PATH`.
    pub sought: Vec<BString>,
    /// What it changed, temporaries included.
    pub changed: Vec<PathBuf>,
}

/// Fails, with the reason, if the compile depends on more than the contents of the files met.
pub(crate) fn scan(log: &Log, case: &Case<'_>) -> Result<Scan, String> {
    let (view, conduct, mut refusals) = accesses::sum_up(log, case);
    let (facts, entries) = facts::gather(&view, &conduct, case, &mut refusals);
    if let Some(refusal) = unwatched_stranger(log, case).or(refusals.0) {
        return Err(refusal.summary().into());
    }
    let known = case.policy.own.ok_or("its compiler is not a known one")?;
    let (toolchain, rules) = (&known.toolchain, &known.rules);
    let hidden = HiddenOptions::gather(&view, &[known], case).map_err(|error| error.to_string())?;
    if !variables::are_listed(&hidden.words, case) || !hidden.variables.is_empty() {
        return Err("it may read any variable".into());
    }
    if any_matches(&rules.native_arguments, &hidden.words) {
        return Err("its output depends on this processor".into());
    }
    if any_matches(&toolchain.local_arguments, &hidden.words) {
        return Err("a flag makes it use files that a scan would miss".into());
    }
    let reasons = [
        (&toolchain.clock_words, "it may depend on the clock"),
        (
            &toolchain.local_words,
            "it may read files that a scan would miss",
        ),
    ];
    let mut words: Needles<_> = reasons
        .into_iter()
        .flat_map(|(words, reason)| words.iter().map(move |word| (as_bytes(word), reason)))
        .collect();
    names::look_in_sources(view.inputs(), &mut words, case).map_err(|error| error.to_string())?;
    if let Some(&reason) = words.found.first() {
        return Err(reason.into());
    }
    let twins = times::twins(&view, (&facts, &entries), &[known], case);
    if times::timed_inputs(&view, &[known], case).next().is_some() || !twins.is_empty() {
        return Err("it depends on files' times".into());
    }

    let mut is_met = vec![false; view.entries.len()];
    let needed = view.nodes.iter().filter(|node| node.needed);
    needed.for_each(|node| is_met[node.entry.0] = true);
    let trails = view.entries.iter().flat_map(|entry| &entry.change);
    let trails = trails.flat_map(|change| &change.trail);
    trails.for_each(|node| is_met[view.nodes[node.0].entry.0] = true);
    let met = view
        .entries
        .iter()
        .zip(is_met)
        .filter(|(_, is_met)| *is_met);
    let (changed, touched): (Vec<&Entry>, _) = met
        .map(|(entry, _)| entry)
        .partition(|entry| entry.change.is_some());
    let touched = touched.into_iter();
    Ok(Scan {
        touched: touched
            .map(|entry| (entry.path.clone(), entry.usage.read))
            .collect(),
        sought: conduct.searches.names().cloned().collect(),
        changed: changed
            .into_iter()
            .map(|entry| entry.path.clone())
            .collect(),
    })
}
