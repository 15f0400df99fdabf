//! `odin --all --exec`: every command of a build as a step.

mod compilers;
mod random;
mod robustness;
mod settings;
mod steps;

use std::thread;
use std::time::Duration;

use odin_tests::{Run, Sandbox};

/// Runs a shell command under `--all`. Our own line on standard error is the last.
fn all(sandbox: &Sandbox, command: &str) -> Run {
    sandbox.odin(&["--all", "--exec", "sh", "-c", command])
}

/// Whether the whole command was replayed, so that no other step was met.
fn was_replayed(run: &Run) -> bool {
    run.err().contains("odin: 1 hit, 0 misses;")
}

#[track_caller]
fn assert_replayed(run: &Run) {
    assert!(was_replayed(run), "expected one hit\n{run}");
}

#[track_caller]
fn assert_ran(run: &Run) {
    assert!(!was_replayed(run), "expected no replay\n{run}");
}

/// Two runs agree only if they are more than a second apart.
fn let_a_second_pass() {
    thread::sleep(Duration::from_millis(1050));
}
