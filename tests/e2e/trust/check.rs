//! `ODINCHECK=1` runs the tool on a hit as well, and compares.

use super::{BUILD, project};

#[test]
fn a_sound_hit_runs_the_tool_and_changes_nothing() {
    let mut sandbox = project();
    let first = sandbox.sh(BUILD);
    sandbox.set_env("ODINCHECK", "1");
    let (run, started) = sandbox.traced(BUILD);
    run.succeeds().stdout(first.out()).stderr("");
    assert!(started.iter().any(|program| program.ends_with("cc1")));
}

#[test]
fn a_difference_in_a_file_a_message_or_the_status_fails_the_call() {
    // No result is tied to `SHLVL`, nor one that succeeded to its limits.
    let bodies = [
        "echo $SHLVL >a.o",
        "echo $SHLVL >&2",
        "[ $(ulimit -t) = unlimited ]",
    ];
    for body in bodies {
        let sandbox = project();
        sandbox.script("bin/cc", body);
        sandbox.sh("env SHLVL=1 acd bin/cc -c a.c").succeeds();
        sandbox
            .sh("ulimit -t 500; env SHLVL=2 ODINCHECK=1 acd bin/cc -c a.c")
            .fails()
            .stderr_has("differ");
    }
}

#[test]
fn a_tool_that_never_gives_the_same_twice_passes() {
    let sandbox = project();
    sandbox.script("bin/cc", "echo $$ >a.o");
    sandbox.sh("acd bin/cc -c a.c").succeeds();
    let checked = sandbox.sh("ODINCHECK=1 acd bin/cc -c a.c");
    checked.succeeds().stderr("");
}
