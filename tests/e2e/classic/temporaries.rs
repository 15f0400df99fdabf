//! Temporaries go away however a run ends, and a rehearsal touches nothing.

use std::io::{BufRead, BufReader};
use std::os::unix::process::{CommandExt, ExitStatusExt};
use std::process::Stdio;

use rustix::process::{Pid, Signal, kill_process, kill_process_group};

use super::{THREE_PASSES, assert_no_temporaries, described, drive, started};

/// Has three kinds of temporary alive, and half a target, when it comes to `last`.
fn ending_in(last: &str) -> String {
    format!(
        "stop .z\n\
         transform .x .y\n cp $* $>\n\
         transform .y .z\n mktemp OWN .t\n MARKED = $<.marked\n temporary $MARKED\n\
         \x20cp $* $OWN\n cp $* $MARKED\n cp $* $>\n {last}\n echo not reached\n"
    )
}

#[test]
fn they_go_after_any_failure_and_the_target_stays() {
    for last in [
        "false",
        "error enough",
        "no-such-pass",
        "sh -c \"kill -9 \\$\\$\"",
        "cat < gone",
        "stop .late",
    ] {
        let sandbox = described(ending_in(last));
        for _ in ["run", "replay"] {
            drive(&sandbox, "a.x b.x").status(1).stdout("");
            assert_eq!(sandbox.list("."), ["a.x", "a.z", "b.x", "d", "wrap"]);
            assert_no_temporaries(&sandbox);
        }
    }
}

#[test]
fn they_go_on_a_signal_which_then_ends_the_driver() {
    let to_driver = kill_process as fn(Pid, Signal) -> _;
    for (send, signal) in [
        (to_driver, Signal::TERM),
        (to_driver, Signal::HUP),
        (kill_process_group, Signal::INT),
        (kill_process_group, Signal::TERM),
    ] {
        let sandbox = described(ending_in("./slow"));
        sandbox.script("slow", "echo waiting; exec sleep 600");
        let mut driver = sandbox
            .command("env")
            .args(["--default-signal", "acd", "-descr", "./d", "a.x"])
            .process_group(0)
            .stdout(Stdio::piped())
            .spawn()
            .unwrap();
        let mut lines = BufReader::new(driver.stdout.take().unwrap()).lines();
        assert_eq!(lines.next().unwrap().unwrap(), "waiting");
        assert!(sandbox.exists("a.marked") && !sandbox.list("../tmp").is_empty());

        send(Pid::from_child(&driver), signal).unwrap();
        assert_eq!(driver.wait().unwrap().signal(), Some(signal.as_raw()));
        assert!(lines.next().is_none());
        assert!(!sandbox.exists("a.marked"));
        assert_no_temporaries(&sandbox);
    }
}

#[test]
fn they_go_when_nobody_reads_the_trace() {
    let sandbox = described(THREE_PASSES);
    let (reader, writer) = std::io::pipe().unwrap();
    drop(reader);
    let mut driver = sandbox.command("acd");
    driver.args(["-descr", "./d", "-v", "a.x"]).stdout(writer);
    assert!(!driver.output().unwrap().status.success());
    assert_no_temporaries(&sandbox);
}

#[test]
fn equal_calls_at_once_keep_their_temporaries_apart() {
    let sandbox = described(
        "import N\nstop .z\ntransform .x .y\n ./wrap $N $* > $>\n\
         transform .y .z\n cp $* out$N\n",
    );
    sandbox
        .sh("for n in 1 2 3 4 5 6; do N=$n acd -descr ./d a.x & done; wait; cat out?")
        .stdout("1(a)\n2(a)\n3(a)\n4(a)\n5(a)\n6(a)\n");
    assert_no_temporaries(&sandbox);
}

#[test]
fn a_rehearsal_runs_and_writes_nothing() {
    let sandbox = described(format!("touch made\n{THREE_PASSES}"));
    sandbox.write("a.all", "old\n");
    let call = "acd -descr ./d -vn -v1 a.x b.x";
    assert!(started(&sandbox, call, &["touch", "wrap"]).is_empty());
    sandbox
        .sh(call)
        .stdout("touch\nwrap\nwrap\nwrap\nwrap\nwrap\n");
    assert_eq!(sandbox.list("."), ["a.all", "a.x", "b.x", "d", "wrap"]);
    assert_eq!(sandbox.read_text("a.all"), "old\n");
    assert!(!sandbox.cache().exists());
    assert_no_temporaries(&sandbox);
}

#[test]
fn uncached_is_a_builtin_only_in_a_marked_description() {
    let rules = "stop .z\ntransform .x .z\n uncached ./wrap now $* > $>\n";
    let call = "acd -descr ./d a.x";
    let sandbox = described(format!("= odin\n{rules}"));
    for _ in ["run", "run again"] {
        assert_eq!(started(&sandbox, call, &["wrap"]), ["wrap"]);
    }
    assert_eq!(sandbox.stats().counts(), (0, 0, 2));

    sandbox.write("d", rules);
    sandbox.sh(call).status(1).stderr_has("cannot run uncached");
}
