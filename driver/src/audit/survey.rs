//! Finds the runs of make and Ninja in a build's log, and gets the plan of each.

use std::fs::File;
use std::io::Read;
use std::num::NonZero;
use std::os::unix::ffi::OsStrExt;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::thread;

use anyhow::Result;
use odin_engine::whole::Process;

use super::plan::{Plan, Tool};
use super::{make, ninja};

pub(super) struct Survey {
    /// By process, in the order of their starts.
    pub plans: Vec<(usize, Plan)>,
    /// The processes that are a surveyed make starting afresh, after it has remade its makefiles.
    pub restarts: Vec<usize>,
    /// There were runs, and each has its plan.
    pub is_complete: bool,
    /// What could not be audited, and why.
    pub warnings: Vec<String>,
}

pub(super) fn survey(processes: &[Process]) -> Survey {
    let tools = Vec::from_iter(processes.iter().map(tool));
    let is_restart = |&index: &usize| {
        let process = &processes[index];
        let counts_restarts = |entry: &_| OsStrExt::as_bytes(entry).starts_with(b"MAKE_RESTARTS=");
        process
            .parent
            .is_some_and(|parent| tools[parent] == Some(Tool::Make))
            && process
                .environment
                .iter()
                .any(|entry| counts_restarts(entry.as_os_str()))
    };
    let runs = (0..processes.len()).filter(|&index| tools[index].is_some());
    let (restarts, runs): (Vec<_>, Vec<_>) = runs.partition(is_restart);

    let makes = runs.iter().chain(&restarts).map(|&index| &processes[index]);
    let originals = make::Originals::save(processes, makes);
    let plans = in_parallel(&runs, |index| {
        let process = &processes[index];
        let mut ancestors = std::iter::successors(process.parent, |&above| processes[above].parent);
        match tools[index] {
            Some(Tool::Ninja) => ninja::plan(process),
            _ => make::plan(process, ancestors.any(|above| tools[above].is_some())),
        }
    });
    drop(originals);

    let mut survey = Survey {
        plans: Vec::new(),
        restarts,
        is_complete: !plans.is_empty() && plans.iter().all(|(_, plan)| plan.is_ok()),
        warnings: Vec::new(),
    };
    if processes.is_empty() {
        survey
            .warnings
            .push("nothing to audit: the build could not be observed".into());
    } else if runs.is_empty() {
        survey
            .warnings
            .push("nothing to audit: the command built nothing with GNU make or Ninja".into());
    } else if tools.contains(&Some(Tool::Make)) && !make::is_confinement_available() {
        survey.warnings.push("without Landlock, each $(shell ...) outside a recipe has run twice, and was free to write".into());
    }
    for (index, plan) in plans {
        match plan {
            Ok(plan) => survey.plans.push((index, plan)),
            Err(error) => survey.warnings.push(format!(
                "cannot audit the run of {} in {}: {error:#}",
                processes[index].program.display(),
                processes[index].directory.display(),
            )),
        }
    }
    survey
}

/// Which tool the process ran, if it built from files that are still there.
fn tool(process: &Process) -> Option<Tool> {
    let tool = match process.program.file_name()?.as_bytes() {
        b"make" | b"gmake" | b"gnumake" | b"remake" => Tool::Make,
        b"ninja" | b"ninja-build" | b"samu" => Tool::Ninja,
        _ => return None,
    };
    let has = |word: &str| process.arguments.iter().any(|argument| argument == word);
    let builds_nothing = ["--version", "--help", "-h", "-n", "--dry-run", "-t", "-q"]
        .into_iter()
        .any(has)
        || tool == Tool::Make && has("-v");
    // The makefiles of `configure` and of CMake's probes are piped in, or deleted after use.
    let is_gone = !process.directory.exists()
        || process.arguments.windows(2).any(|pair| {
            pair[0] == "-f" && !has("-C") && !process.directory.join(&pair[1]).is_file()
        });
    (!builds_nothing && !is_gone && !is_script(process)).then_some(tool)
}

/// A script of the tool's name is a wrapper. The tool itself is further down.
fn is_script(process: &Process) -> bool {
    let mut magic = [0; 2];
    let program = File::open(process.directory.join(&process.program));
    program
        .and_then(|mut file| file.read_exact(&mut magic))
        .is_ok()
        && magic == *b"#!"
}

fn in_parallel(
    runs: &[usize],
    plan: impl Fn(usize) -> Result<Plan> + Sync,
) -> Vec<(usize, Result<Plan>)> {
    let next = AtomicUsize::new(0);
    let work = || {
        let taken = std::iter::from_fn(|| runs.get(next.fetch_add(1, Ordering::Relaxed)));
        Vec::from_iter(taken.map(|&run| (run, plan(run))))
    };
    let threads = thread::available_parallelism().map_or(1, NonZero::get);
    let mut plans = thread::scope(|scope| {
        let workers = Vec::from_iter((0..threads.min(runs.len())).map(|_| scope.spawn(work)));
        Vec::from_iter(
            workers
                .into_iter()
                .flat_map(|worker| worker.join())
                .flatten(),
        )
    });
    plans.sort_by_key(|(run, _)| *run);
    plans
}
