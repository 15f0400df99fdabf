//! Machines on which the first observer, or both, cannot be had.

use odin_tests::Sandbox;

use super::{as_ordinary_user, assert_invisible, install_confine};

/// A header is shadowed between two pairs of calls. Gives the hits, misses and uncacheable calls.
#[track_caller]
fn shadow_a_header(sandbox: &Sandbox, prefix: &str) -> (u64, u64, u64) {
    let script = format!(
        "rm -f near/v.h
         build() {{ {prefix} gcc -Inear -Ifar -c a.c; sha1sum a.o; rm a.o; }}
         build; build; echo '#define V 2' >near/v.h; build; build"
    );
    assert_invisible(
        sandbox,
        &script.replace("confine", "$WORK/../links/confine"),
    );
    sandbox.stats().counts()
}

fn project() -> Sandbox {
    let sandbox = Sandbox::new();
    sandbox.write("a.c", "#include <v.h>\nint v = V;\n");
    sandbox
        .write("far/v.h", "#define V 1\n")
        .write("near/other.h", "");
    install_confine(&sandbox);
    sandbox
}

#[test]
fn each_observer_can_be_chosen() {
    for observer in ["seccomp", "seccomp-spin", "ptrace", "ptrace-syscall"] {
        let prefix = format!("ODINOBSERVER={observer}");
        assert_eq!(
            shadow_a_header(&project(), &prefix),
            (2, 2, 0),
            "{observer}"
        );
    }
}

#[test]
fn ptrace_steps_in_where_the_listener_is_taken() {
    assert_eq!(
        shadow_a_header(&project(), "confine listener-taken"),
        (2, 2, 0)
    );
}

#[test]
fn every_call_is_traced_where_no_filter_can_be_installed() {
    assert_eq!(shadow_a_header(&project(), "confine no-seccomp"), (2, 2, 0));
}

#[test]
fn calls_are_read_from_the_registers_where_ptrace_cannot_describe_them() {
    let prefix = "ODINOBSERVER=ptrace confine old-ptrace";
    assert_eq!(shadow_a_header(&project(), prefix), (2, 2, 0));
}

#[test]
fn an_ordinary_user_in_a_container_is_served_by_either_observer() {
    for observer in ["seccomp", "ptrace"] {
        let sandbox = project();
        let user = as_ordinary_user(&sandbox);
        let prefix = format!("ODINOBSERVER={observer} {user} confine container");
        assert_eq!(shadow_a_header(&sandbox, &prefix), (2, 2, 0), "{observer}");
    }
}

#[test]
fn with_no_observer_calls_run_uncached_and_the_statistics_say_why() {
    let machines = [
        ("ODINOBSERVER=none", "ODINOBSERVER is none"),
        (
            "confine no-ptrace confine no-seccomp",
            "seccomp: Operation not permitted",
        ),
        (
            "confine listener-taken confine no-ptrace",
            "ptrace: Operation not permitted",
        ),
        ("confine opens-taken", "an outer filter hides"),
    ];
    for (prefix, reason) in machines {
        let sandbox = project();
        assert_eq!(shadow_a_header(&sandbox, prefix), (0, 0, 4), "{prefix}");
        sandbox.odin(&["--stats"]).stdout_has(reason);
    }
}

#[test]
fn a_results_observer_does_not_matter_to_later_calls() {
    let sandbox = project();
    sandbox
        .sh("ODINOBSERVER=ptrace gcc -Ifar -c a.c")
        .succeeds();
    sandbox
        .cached("ODINOBSERVER=none gcc -Ifar -c a.c")
        .succeeds();
}

#[test]
fn a_daemon_that_a_tool_starts_is_neither_waited_for_nor_broken() {
    for observer in ["seccomp", "ptrace"] {
        let mut sandbox = project();
        sandbox.set_env("ODINOBSERVER", observer);
        let daemon = "(until [ -e go ]; do sleep 0.01; done; mkdir done) >/dev/null 2>&1 &";
        sandbox.script("bin/cc", daemon);
        sandbox.sh("acd bin/cc -c a.c").succeeds();
        sandbox.write("go", "");
        super::wait_until("the daemon has worked", || sandbox.exists("done"));
        assert_eq!(sandbox.stats().counts(), (0, 0, 1));
    }
}

#[test]
fn output_that_comes_after_the_tools_end_is_not_lost() {
    for observer in ["seccomp", "ptrace"] {
        let mut sandbox = project();
        sandbox.set_env("ODINOBSERVER", observer);
        sandbox.script(
            "bin/cc",
            "(until [ -e go ]; do sleep 0.01; done; echo late) & echo early",
        );
        sandbox
            .sh("acd bin/cc -c a.c; touch go")
            .succeeds()
            .stdout("early\nlate\n");
    }
}

#[test]
fn descriptors_of_the_caller_reach_the_tool() {
    for observer in ["seccomp", "ptrace"] {
        let mut sandbox = project();
        sandbox.set_env("ODINOBSERVER", observer);
        sandbox.script("bin/cc", "ls /proc/self/fd");
        let bare = sandbox.sh("bin/cc -c a.c 7</dev/null");
        sandbox
            .sh("acd bin/cc -c a.c 7</dev/null")
            .stdout(bare.stdout_has("7").out());
    }
}
