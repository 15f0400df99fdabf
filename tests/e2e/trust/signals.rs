//! Signals reach the tool, and we end as it does.

use std::fs;
use std::os::unix::process::{CommandExt, ExitStatusExt};
use std::process::{Child, Stdio};

use odin_tests::Sandbox;
use rustix::process::{Pid, Signal, kill_process, kill_process_group};

use super::wait_until;

const OBSERVERS: [&str; 3] = ["seccomp", "ptrace", "none"];

/// The names of the live processes in the group that `leader` was started in.
fn processes_in_group(leader: &Child) -> Vec<String> {
    let group = leader.id().to_string();
    let statuses = fs::read_dir("/proc")
        .unwrap()
        .filter_map(|entry| fs::read_to_string(entry.ok()?.path().join("stat")).ok());
    statuses
        .filter_map(|status| {
            let (name, rest) = status.split_once('(')?.1.rsplit_once(") ")?;
            let fields: Vec<_> = rest.split(' ').collect();
            (fields[0] != "Z" && fields[2] == group).then(|| name.to_owned())
        })
        .collect()
}

/// Starts a compile that waits for ever on a header, as a job of its own.
fn stuck_compile(observer: &str, sources: &str) -> (Sandbox, Child) {
    let sandbox = Sandbox::new();
    sandbox
        .write("a.c", "#include \"slow.h\"\n")
        .write("b.c", "#include \"slow.h\"\n");
    sandbox.bare("mkfifo slow.h").succeeds();
    let mut command = sandbox.command("bash");
    command.args([
        "-c",
        &format!("ulimit -c 0; exec env --default-signal gcc -c {sources}"),
    ]);
    command
        .env("ODINOBSERVER", observer)
        .process_group(0)
        .stderr(Stdio::null());
    let compile = command.spawn().unwrap();
    wait_until("the compiler runs", || {
        processes_in_group(&compile).contains(&"cc1".into())
    });
    (sandbox, compile)
}

#[track_caller]
fn assert_ends_by(signal: Signal, sandbox: &Sandbox, mut compile: Child) {
    assert_eq!(compile.wait().unwrap().signal(), Some(signal.as_raw()));
    wait_until("no process is left", || {
        processes_in_group(&compile).is_empty()
    });
    // gcc itself does not clean up after this one.
    if signal != Signal::QUIT {
        assert_eq!(sandbox.list("../tmp"), [""; 0]);
    }
    sandbox.sh("rm slow.h; touch slow.h; gcc -c a.c").succeeds();
}

#[test]
fn a_signal_to_us_alone_ends_every_process_of_the_tool() {
    for observer in OBSERVERS {
        for signal in [Signal::INT, Signal::TERM, Signal::HUP, Signal::QUIT] {
            let (sandbox, compile) = stuck_compile(observer, "a.c");
            kill_process(Pid::from_child(&compile), signal).unwrap();
            assert_ends_by(signal, &sandbox, compile);
        }
    }
}

#[test]
fn a_signal_to_the_job_ends_it() {
    for observer in OBSERVERS {
        let (sandbox, compile) = stuck_compile(observer, "a.c");
        kill_process_group(Pid::from_child(&compile), Signal::INT).unwrap();
        assert_ends_by(Signal::INT, &sandbox, compile);
    }
}

#[test]
fn a_signal_ends_compiles_that_run_side_by_side() {
    let (sandbox, compile) = stuck_compile("seccomp", "a.c b.c");
    kill_process(Pid::from_child(&compile), Signal::TERM).unwrap();
    assert_ends_by(Signal::TERM, &sandbox, compile);
}

#[test]
fn a_tool_that_catches_a_signal_decides_the_status() {
    for observer in OBSERVERS {
        let sandbox = Sandbox::new();
        sandbox.script(
            "bin/cc",
            "trap 'exit 3' TERM; touch started; while :; do sleep 0.05; done",
        );
        let mut command = sandbox.command("acd");
        command
            .args(["bin/cc", "-c", "a.c"])
            .env("ODINOBSERVER", observer)
            .stderr(Stdio::null());
        let mut tool = command.spawn().unwrap();
        wait_until("the tool runs", || sandbox.exists("started"));
        kill_process(Pid::from_child(&tool), Signal::TERM).unwrap();
        assert_eq!(tool.wait().unwrap().code(), Some(3), "{observer}");
        assert_eq!(sandbox.stats().misses, 0, "{observer}");
    }
}

#[test]
fn a_tool_ignores_and_blocks_what_the_caller_did() {
    let sandbox = Sandbox::new();
    sandbox.write("show.c", include_str!("show_signals.c"));
    sandbox.bare("mkdir bin; cc show.c -o bin/cc").succeeds();
    for caller in [
        "",
        "--ignore-signal=INT,HUP,PIPE",
        "--ignore-signal=CHLD,XFSZ",
        "--block-signal=USR1",
    ] {
        let bare = sandbox.sh(&format!("env --default-signal {caller} bin/cc"));
        for observer in OBSERVERS {
            let call = format!(
                "rm -rf $ODIN; env --default-signal {caller} ODINOBSERVER={observer} acd bin/cc -c show.c"
            );
            sandbox.sh(&call).succeeds().stdout(bare.out());
        }
    }
}

#[test]
fn a_reader_that_goes_away_fails_the_call_and_is_not_remembered() {
    let sandbox = Sandbox::new();
    sandbox.write("a.c", "int n;\n".repeat(100_000));
    let cut_short =
        "set +e; gcc -E a.c 2>/dev/null | head -c 1 >/dev/null; test ${PIPESTATUS[0]} != 0";
    for _ in 0..2 {
        sandbox.sh(cut_short).succeeds();
        super::assert_invisible(&sandbox, "gcc -E a.c | sha1sum");
    }
}
