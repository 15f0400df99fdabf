//! Whole builds under other observers, signals, debuggers and a damaged cache.

use std::os::unix::process::{CommandExt, ExitStatusExt};
use std::process::{Child, Stdio};
use std::thread::sleep;
use std::time::Duration;

use odin_tests::Sandbox;
use rustix::process::{Pid, Signal, kill_process_group};

use super::{all, assert_ran, assert_replayed};
use crate::trust::dice::Dice;
use crate::trust::wait_until;

/// Starts a build as a shell's job.
fn start(sandbox: &Sandbox, command: &str) -> Child {
    let mut odin = sandbox.command("odin");
    odin.args(["--all", "--exec", "sh", "-c", command])
        .stderr(Stdio::null());
    odin.process_group(0).spawn().unwrap()
}

fn signal(job: &Child, signal: Signal) {
    kill_process_group(Pid::from_child(job), signal).unwrap();
}

#[test]
#[cfg(target_arch = "x86_64")]
fn the_tracer_alone_gives_hits() {
    let mut sandbox = Sandbox::without_links();
    sandbox
        .set_env("ODINOBSERVER", "ptrace")
        .write("a.c", "int n;\n");
    let command = "cat a.c | sed s/n/m/ >b.c; gcc -c a.c; cat b.c";
    assert_ran(all(&sandbox, command).stdout("imt n;\n"));
    assert_replayed(all(sandbox.remove("a.o"), command).stdout("imt n;\n"));
    assert!(sandbox.exists("a.o"));
}

#[test]
fn where_nothing_can_be_observed_the_build_runs_and_is_told_why() {
    let mut sandbox = Sandbox::without_links();
    let run = all(sandbox.set_env("ODINOBSERVER", "none"), "echo ran");
    run.stdout("ran\n")
        .stderr_has("cannot observe the whole build (ODINOBSERVER is none)");
}

#[test]
fn a_missing_program_ends_as_in_a_shell() {
    let run = Sandbox::without_links().odin(&["--all", "--exec", "no-such-program"]);
    run.status(127)
        .stderr_has("no-such-program: command not found");
}

#[test]
fn an_interrupt_ends_the_build_and_a_stop_only_holds_it() {
    let sandbox = Sandbox::without_links();
    let command = ": >started; until [ -e go ]; do sleep .01; done; rm started go";
    let mut job = start(&sandbox, command);
    wait_until("it starts", || sandbox.exists("started"));
    signal(&job, Signal::INT);
    assert_eq!(job.wait().unwrap().signal(), Some(Signal::INT.as_raw()));

    let mut job = start(sandbox.remove("started"), command);
    wait_until("it starts", || sandbox.exists("started"));
    signal(&job, Signal::TSTP);
    sleep(Duration::from_millis(100));
    sandbox.write("go", "");
    sleep(Duration::from_millis(100));
    assert!(sandbox.exists("go"));
    signal(&job, Signal::CONT);
    assert!(job.wait().unwrap().success());
}

#[test]
fn a_process_that_outlives_the_build_goes_on() {
    let sandbox = Sandbox::without_links();
    all(
        &sandbox,
        "(until [ -e go ]; do sleep .01; done; echo late >out; : >done) >/dev/null 2>&1 &",
    )
    .succeeds();
    sandbox.write("go", "");
    wait_until("it ends", || sandbox.exists("done"));
    assert_eq!(sandbox.read_text("out"), "late\n");
}

#[test]
fn a_debugger_and_the_leak_checker_work() {
    let sandbox = Sandbox::without_links();
    sandbox.write("a.c", "int main(void) { return 0; }\n");
    sandbox
        .bare("cc -g a.c -o plain; cc -fsanitize=leak a.c -o checked")
        .succeeds();
    let command = "./checked && gdb -nx -batch -ex 'break main' -ex run ./plain";
    all(&sandbox, command)
        .succeeds()
        .stdout_has("Breakpoint 1, main");
}

#[test]
fn kills_and_damage_cost_only_time() {
    let sandbox = Sandbox::without_links();
    sandbox.script("part", "seq $1 9000 | sed s/1/x/ >$1.txt");
    let command = "rm -f ?.txt; for n in 1 2 3 4; do ./part $n; done; cat ?.txt | cksum";
    let expected = sandbox.bare(command);
    let mut dice = Dice(1);
    for round in 0..6 {
        let mut job = start(&sandbox, &format!("{command} >/dev/null"));
        sleep(Duration::from_millis(dice.below(60)));
        // The build may be over already.
        let _ = kill_process_group(Pid::from_child(&job), Signal::KILL);
        job.wait().unwrap();
        all(&sandbox, command).stdout(expected.out());
        let kind = ["blob", "cmd"][round % 2];
        sandbox
            .bare(&format!(
                "find $ODIN -name '*.{kind}' -exec truncate -s -9 {{}} +"
            ))
            .succeeds();
    }
}
