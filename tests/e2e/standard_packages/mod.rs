//! The standard packages, each with its real tool.

mod c;
mod checkers;
mod commands;
mod documents;
mod fortran;
mod generators;
mod libraries;
mod lua;
mod manual;
mod odd_names;
mod reference;
mod replacement;
mod revisions;
mod testing;

use odin_tests::{Run, Sandbox};

/// A sandbox with these files, and with no links.
fn project(files: &[(&str, &str)]) -> Sandbox {
    let sandbox = Sandbox::without_links();
    for (name, text) in files {
        sandbox.write(name, text);
    }
    sandbox
}

/// The tools that ran, from the log.
fn steps(run: &Run) -> Vec<&str> {
    let logged = run.err().lines().filter(|line| line.starts_with('['));
    let mut steps: Vec<_> = logged
        .filter_map(|line| Some(line.split_once("] ")?.1))
        .collect();
    steps.sort_unstable();
    steps
}

/// The sources that were compiled, and `link` for each link.
fn builds(run: &Run) -> Vec<&str> {
    let mut builds: Vec<_> = steps(run)
        .into_iter()
        .filter_map(|step| match step.split_once(' ')? {
            ("compile", source) => Some(source),
            ("link", _) => Some("link"),
            _ => None,
        })
        .collect();
    builds.sort_unstable();
    builds
}

#[track_caller]
fn shows(sandbox: &Sandbox, expression: &str, text: &str) {
    let run = sandbox.odin(&[&format!("{expression} >")]);
    run.succeeds().stdout(text);
}

#[track_caller]
fn mentions(sandbox: &Sandbox, expression: &str, part: &str) -> Run {
    let run = sandbox.odin(&[&format!("{expression} >")]);
    run.succeeds().stdout_has(part);
    run
}

#[track_caller]
fn prints(sandbox: &Sandbox, program: &str, text: &str) -> Run {
    let run = sandbox.odin(&[&format!("{program} !")]);
    run.succeeds().stdout(text);
    run
}

#[track_caller]
fn refuses(sandbox: &Sandbox, expression: &str, cause: &str) {
    sandbox.odin(&[expression]).fails().stderr_has(cause);
}

#[track_caller]
fn is_up_to_date(sandbox: &Sandbox, expression: &str) {
    let run = sandbox.odin(&[expression]);
    assert!(steps(run.succeeds()).is_empty(), "{run}");
}
