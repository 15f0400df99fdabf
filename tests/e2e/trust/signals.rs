//! Signals reach the tool, and we end as it does.

use std::fs;
use std::os::unix::process::{CommandExt, ExitStatusExt};
use std::process::{Child, Stdio};
use std::thread;
use std::time::Duration;

use odin_tests::Sandbox;
use rustix::process::{Pid, Signal, kill_process, kill_process_group};

use super::dice::Dice;
use super::{project, setting, wait_until};

const OBSERVERS: [&str; 3] = ["seccomp", "ptrace", "none"];

/// The names of the processes that live in the group that `leader` was started in.
fn programs_in_group(leader: &Child) -> Vec<String> {
    let group = leader.id().to_string();
    let name_if_member = |status: String| {
        let (name, rest) = status.split_once(" (")?.1.rsplit_once(") ")?;
        let fields: Vec<_> = rest.split(' ').collect();
        (fields[0] != "Z" && fields[2] == group).then(|| name.to_owned())
    };
    fs::read_dir("/proc")
        .unwrap()
        .filter_map(|entry| fs::read_to_string(entry.ok()?.path().join("stat")).ok())
        .filter_map(name_if_member)
        .collect()
}

/// A compile, as a job of its own, in which each source waits for ever on a header.
struct StuckCompile {
    sandbox: Sandbox,
    job: Child,
}

impl StuckCompile {
    /// Returns as soon as the compiler proper has started, wherever it then is.
    fn start(observer: &str, sources: &[&str]) -> Self {
        let sandbox = Sandbox::new();
        for source in sources {
            sandbox.write(source, format!("#include \"{source}.h\"\n"));
            sandbox.bare(&format!("mkfifo {source}.h")).succeeds();
        }
        let job = sandbox
            .command("bash")
            .args([
                "-c",
                "ulimit -c 0; exec env --default-signal gcc -c $@",
                "-",
            ])
            .args(sources)
            .env("ODINOBSERVER", observer)
            .process_group(0)
            .stderr(Stdio::null())
            .spawn()
            .unwrap();
        wait_until("the compiler runs", || {
            programs_in_group(&job).iter().any(|name| name == "cc1")
        });
        Self { sandbox, job }
    }

    fn pid(&self) -> Pid {
        Pid::from_child(&self.job)
    }

    #[track_caller]
    fn assert_ends_by(mut self, signal: Signal) {
        assert_eq!(self.job.wait().unwrap().signal(), Some(signal.as_raw()));
        wait_until("no process is left", || {
            programs_in_group(&self.job).is_empty()
        });
        // gcc itself does not clean up after this one.
        if signal != Signal::QUIT {
            assert_eq!(self.sandbox.list("../tmp"), [""; 0]);
        }
        let again = "rm a.c.h; touch a.c.h; gcc -c a.c";
        self.sandbox.sh(again).succeeds();
    }
}

#[test]
fn a_signal_to_us_alone_ends_every_process_of_the_tool() {
    for observer in OBSERVERS {
        for signal in [Signal::INT, Signal::TERM, Signal::HUP, Signal::QUIT] {
            let compile = StuckCompile::start(observer, &["a.c"]);
            kill_process(compile.pid(), signal).unwrap();
            compile.assert_ends_by(signal);
        }
    }
}

#[test]
fn a_signal_to_the_job_ends_it() {
    for observer in OBSERVERS {
        let compile = StuckCompile::start(observer, &["a.c"]);
        kill_process_group(compile.pid(), Signal::INT).unwrap();
        compile.assert_ends_by(Signal::INT);
    }
}

#[test]
fn a_signal_ends_compiles_that_run_side_by_side() {
    let compile = StuckCompile::start("seccomp", &["a.c", "b.c"]);
    kill_process(compile.pid(), Signal::TERM).unwrap();
    compile.assert_ends_by(Signal::TERM);
}

#[test]
fn a_signal_at_any_moment_leaves_no_temporary_file() {
    let sandbox = project();
    sandbox.write("b.c", "int b;\n");
    let mut dice = Dice(1);
    for round in 0..setting("TRUST_SIGNALS", 40) {
        let mut command = sandbox.command("gcc");
        let mut job = (command.args(["a.c", "b.c", &format!("-DROUND={round}")]))
            .process_group(0)
            .stderr(Stdio::null())
            .spawn()
            .unwrap();
        while sandbox.list("../tmp").is_empty() && job.try_wait().unwrap().is_none() {}
        thread::sleep(Duration::from_micros(dice.below(1 << (round % 17))));
        // The job may be over.
        let _ = kill_process_group(Pid::from_child(&job), Signal::TERM);
        job.wait().unwrap();
        assert_eq!(sandbox.list("../tmp"), [""; 0], "round {round}");
    }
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
