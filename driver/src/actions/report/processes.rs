//! A whole build's process tree, and the time that each program took.

use std::collections::BTreeMap;
use std::os::unix::ffi::OsStrExt;
use std::time::{Duration, SystemTime};

use odin_engine::whole::Process;
use serde::Serialize;

use super::{command_line, milliseconds};
use crate::actions::wording::printable;

/// A bar of the timeline. Times are in milliseconds.
#[derive(Serialize)]
pub(super) struct Bar {
    name: String,
    command: String,
    /// Its place among the bars.
    parent: Option<usize>,
    /// Its place among the steps.
    step: Option<usize>,
    failed: bool,
    /// Since the build began.
    start: f64,
    duration: f64,
}

#[derive(Serialize)]
pub(super) struct Program {
    name: String,
    runs: usize,
    /// In milliseconds, less the time in which a program that it started was running.
    time: f64,
}

pub(super) fn bars(processes: &[Process], build_start: SystemTime) -> Vec<Bar> {
    let bar = |process: &Process| Bar {
        name: name(process),
        command: command_line(process.arguments.iter().map(|word| word.as_bytes())),
        parent: process.parent,
        step: process.record,
        failed: process.failed,
        start: milliseconds(
            process
                .started
                .duration_since(build_start)
                .unwrap_or_default(),
        ),
        duration: milliseconds(process.duration),
    };
    processes.iter().map(bar).collect()
}

/// The costliest first.
pub(super) fn programs(processes: &[Process]) -> Vec<Program> {
    // Each process's own time, and the moment up to which its children are accounted for.
    let mut own: Vec<_> = processes
        .iter()
        .map(|it| (it.duration, it.started))
        .collect();
    for child in processes {
        let Some(parent) = child.parent else { continue };
        let (time, reached) = &mut own[parent];
        let (start, end) = (child.started.max(*reached), child.started + child.duration);
        *time = time.saturating_sub(end.duration_since(start).unwrap_or_default());
        *reached = end.max(*reached);
    }
    let mut totals: BTreeMap<String, (usize, Duration)> = BTreeMap::new();
    for (process, (time, _)) in processes.iter().zip(own) {
        let total = totals.entry(name(process)).or_default();
        *total = (total.0 + 1, total.1 + time);
    }
    let program = |(name, (runs, time))| Program {
        name,
        runs,
        time: milliseconds(time),
    };
    let mut programs: Vec<_> = totals.into_iter().map(program).collect();
    programs.sort_by(|one, other| other.time.total_cmp(&one.time));
    programs
}

fn name(process: &Process) -> String {
    printable(process.program.file_name().unwrap_or_default().as_bytes())
}
