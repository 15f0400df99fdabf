//! Signals reach the tool, and we end as it does.

use std::fs;
use std::os::fd::OwnedFd;
use std::os::unix::process::{CommandExt, ExitStatusExt};
use std::path::Path;
use std::process::{Child, Stdio};

use odin_engine::eval::processors;
use odin_tests::Sandbox;
use rustix::fs::{Mode, OFlags};
use rustix::process::{Pid, Signal, kill_process, kill_process_group};

use super::wait_until;

const OBSERVERS: [&str; 3] = ["seccomp", "ptrace", "none"];

/// Whether a process still lives in the group that `leader` was started in.
fn group_lives(leader: &Child) -> bool {
    let group = leader.id().to_string();
    fs::read_dir("/proc")
        .unwrap()
        .filter_map(|entry| fs::read_to_string(entry.ok()?.path().join("stat")).ok())
        .any(|status| {
            status.rsplit_once(") ").is_some_and(|(_, rest)| {
                let fields: Vec<_> = rest.split(' ').collect();
                fields[0] != "Z" && fields[2] == group
            })
        })
}

/// A compile, as a job of its own, in which each source waits for ever on a header.
struct StuckCompile {
    sandbox: Sandbox,
    job: Child,
    _header_writers: Vec<OwnedFd>,
}

impl StuckCompile {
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
        // An earlier signal may catch cc1 opening its output, which gcc's clean-up then misses.
        let running = sources.iter().take(processors());
        let writers = running.map(|source| open_once_read(&sandbox.path(format!("{source}.h"))));
        let _header_writers = writers.collect();
        assert!(group_lives(&job));
        Self {
            _header_writers,
            sandbox,
            job,
        }
    }

    fn pid(&self) -> Pid {
        Pid::from_child(&self.job)
    }

    #[track_caller]
    fn assert_ends_by(mut self, signal: Signal) {
        assert_eq!(self.job.wait().unwrap().signal(), Some(signal.as_raw()));
        wait_until("no process is left", || !group_lives(&self.job));
        // gcc itself does not clean up after this one.
        if signal != Signal::QUIT {
            assert_eq!(self.sandbox.list("../tmp"), [""; 0]);
        }
        let again = "rm a.c.h; touch a.c.h; gcc -c a.c";
        self.sandbox.sh(again).succeeds();
    }
}

/// The writing end of a FIFO, as soon as it has a reader.
fn open_once_read(fifo: &Path) -> OwnedFd {
    let flags = OFlags::WRONLY | OFlags::NONBLOCK | OFlags::CLOEXEC;
    let mut writer = None;
    wait_until("the compiler opens its header", || {
        writer = rustix::fs::open(fifo, flags, Mode::empty()).ok();
        writer.is_some()
    });
    writer.unwrap()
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
