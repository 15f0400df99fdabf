//! A cache stays fit for use after interrupts, suspended processes and builds by root.

use std::fs;
use std::os::unix::process::{CommandExt, ExitStatusExt};
use std::process::Stdio;

use odin_tests::Sandbox;
use rustix::process::{Pid, Signal, kill_process, kill_process_group};

use super::{BUILD, as_ordinary_user, project, wait_until};

/// Runs `call`, and interrupts it while it has a draft in `folder`. A call may be too quick for that.
fn interrupt_draft(sandbox: &Sandbox, before: &str, call: &[&str], folder: &str) {
    let is_draft = |entry: fs::DirEntry| entry.file_name().as_encoded_bytes().starts_with(b".");
    let has_draft = || {
        let mut entries = fs::read_dir(sandbox.path(folder))
            .into_iter()
            .flatten()
            .flatten();
        entries.any(is_draft)
    };
    wait_until("a call is caught with a draft", || {
        sandbox.sh(before).succeeds();
        let mut job = sandbox.command(call[0]).args(&call[1..]).spawn().unwrap();
        while !has_draft() && job.try_wait().unwrap().is_none() {}
        if job.try_wait().unwrap().is_none() {
            kill_process(Pid::from_child(&job), Signal::TERM).unwrap();
        }
        job.wait().unwrap().signal() == Some(Signal::TERM.as_raw())
    });
    assert!(!has_draft(), "{call:?} left {:?}", sandbox.list(folder));
    assert_eq!(sandbox.list("../tmp"), [""; 0]);
}

#[test]
fn an_interrupt_leaves_no_draft() {
    let sandbox = Sandbox::new();
    sandbox.write("big.s", ".data\n.incbin \"noise\"\n");
    sandbox.sh("head -c 20M /dev/urandom >noise").succeeds();
    let compile = ["gcc", "-c", "big.s"];
    interrupt_draft(&sandbox, "rm -rf $ODIN", &compile, "../cache/v1/tmp");
    interrupt_draft(&sandbox, "gcc -c big.s; rm big.o", &compile, ".");
    interrupt_draft(&sandbox, "rm -f copy", &["odin", "noise > copy"], ".");
}

#[test]
fn term_ends_a_wait_for_a_reader() {
    let sandbox = Sandbox::new();
    sandbox.write("a.c", "int n;\n".repeat(100_000));
    let mut command = sandbox.command("gcc");
    let mut job = command
        .args(["-E", "a.c"])
        .stdout(Stdio::piped())
        .spawn()
        .unwrap();
    let pipe = job.stdout.take().unwrap();
    wait_until("the pipe fills", || {
        rustix::io::ioctl_fionread(&pipe).unwrap() > 0
    });
    kill_process(Pid::from_child(&job), Signal::TERM).unwrap();
    wait_until("the call ends", || job.try_wait().unwrap().is_some());
    assert_eq!(job.wait().unwrap().signal(), Some(Signal::TERM.as_raw()));
}

#[test]
fn an_odin_that_is_held_up_at_its_locks_blocks_no_other() {
    // It installs the packages by renames, and commits to its database with `fdatasync`.
    for calls in ["rename,renameat,renameat2", "fdatasync"] {
        let sandbox = project();
        let mut strace = sandbox.command("strace");
        let mut held_up = strace
            .args(["-o", "log", "-e", calls, "-e"])
            .arg(format!("inject={calls}:delay_enter=600s"))
            .args(["odin", "a.c :o"])
            .stderr(Stdio::null())
            .process_group(0)
            .spawn()
            .unwrap();
        wait_until("it makes such a call", || {
            fs::read(sandbox.path("log")).is_ok_and(|log| log.contains(&b'('))
        });
        let other = sandbox.sh("timeout -s KILL 60 odin 'a.c +debug :o > a.o'; test -s a.o");
        kill_process_group(Pid::from_child(&held_up), Signal::KILL).unwrap();
        held_up.wait().unwrap();
        other.succeeds();
    }
}

odin_tests::test_with!(root, a_cache_that_root_has_used_serves_its_owner);
fn a_cache_that_root_has_used_serves_its_owner() {
    let mut sandbox = project();
    sandbox.remove_env("ODIN").write("build", BUILD);
    let user = as_ordinary_user(&sandbox);
    let as_root = "umask 077; odin --exec bash -e build; odin 'a.c :o'; rm a a.o";
    for _ in ["when there is no cache", "when there is one"] {
        sandbox.sh(as_root).succeeds();
        sandbox.sh("find $HOME -user root").stdout("");
    }
    sandbox
        .cached(&format!("{user} cc -Wall -c a.c"))
        .succeeds();
    let own = format!("{user} odin 'a.c +debug :o > b.o'; {user} odin --clear");
    sandbox
        .sh(&own)
        .succeeds()
        .stdout_has("The cache holds 0 B");
}
