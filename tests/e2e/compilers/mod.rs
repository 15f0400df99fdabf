//! Compilers beyond gcc and clang. Those too large for every run are left to `tests/machines/compilers`.

mod cuda;
mod flang;
mod mpi;
mod taught;

use std::path::Path;

use odin_tests::{SYSTEM_PATH, Sandbox, programs};

fn put_on_path(sandbox: &mut Sandbox, folder: &Path) {
    let (folder, programs) = (folder.display(), programs());
    let path = format!("{folder}:{}:{SYSTEM_PATH}", programs.display());
    sandbox.set_env("PATH", path);
}

/// Runs a script under `odin --exec`, and gives its hits, misses and uncacheable calls.
#[track_caller]
fn counts(sandbox: &Sandbox, script: &str) -> (u64, u64, u64) {
    let before = sandbox.stats().counts();
    sandbox.odin(&["--exec", "sh", "-ec", script]).succeeds();
    let after = sandbox.stats().counts();
    (after.0 - before.0, after.1 - before.1, after.2 - before.2)
}
