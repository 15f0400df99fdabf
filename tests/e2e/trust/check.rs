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
    // A process's number is one of the things that the observer cannot see.
    let bodies = [
        "echo $$ >a.o",
        "echo $$ >&2",
        "[ $(ulimit -t) = unlimited ]",
    ];
    for body in bodies {
        let sandbox = project();
        sandbox.script("bin/cc", body);
        sandbox.sh("acd bin/cc -c a.c").succeeds();
        sandbox
            .sh("ulimit -t 500; ODINCHECK=1 acd bin/cc -c a.c")
            .fails()
            .stderr_has("differ");
    }
}
