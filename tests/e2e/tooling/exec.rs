//! `odin --exec` and `odin --link`.

use std::io::{BufRead, BufReader};
use std::os::unix::process::ExitStatusExt;
use std::process::Stdio;

use odin_tests::{Sandbox, programs};
use rustix::process::{Pid, Signal, kill_process};

use super::with_project;

#[test]
fn a_build_is_summed_up_in_one_line() {
    let sandbox = with_project(Sandbox::without_links());
    sandbox
        .sh("odin --exec make -s")
        .succeeds()
        .stdout("")
        .stderr("odin: 0 hits, 3 misses\n");
    let again = sandbox.cached("make -s clean; odin --exec make -s; ./main");
    again
        .succeeds()
        .stdout("42\n")
        .stderr_has("odin: 3 hits, 0 misses; saved ");
    assert_eq!(again.err().lines().count(), 1);
    assert_eq!(sandbox.list("../tmp"), [""; 0]);
}

#[test]
fn every_word_after_the_program_is_its_own() {
    let sandbox = Sandbox::without_links();
    let words = [
        "--exec", "--", "printf", "%s|", "--help", "-c", "--", "--stats", "",
    ];
    sandbox
        .odin(&words)
        .succeeds()
        .stdout("--help|-c|--|--stats||");
}

#[test]
fn the_status_is_the_programs() {
    let sandbox = Sandbox::without_links();
    sandbox.odin(&["--exec", "sh", "-c", "exit 7"]).status(7);
    sandbox
        .odin(&["--exec", "absent"])
        .status(127)
        .stderr("odin: absent: command not found\n");
    sandbox
        .write("plain", "")
        .odin(&["--exec", "./plain"])
        .status(126);
    let killed = sandbox.odin(&["--exec", "sh", "-c", "kill -KILL $$"]);
    assert_eq!(killed.output.status.signal(), Some(9));
}

#[test]
fn a_signal_reaches_the_program_and_the_report_is_still_written() {
    let sandbox = Sandbox::without_links();
    let script = "trap 'exit 3' TERM; echo ready; for _ in $(seq 600); do sleep 0.1; done";
    let mut command = sandbox.command(programs().join("odin"));
    command.args(["--report", "page.html", "--exec", "sh", "-c", script]);
    let mut odin = command
        .stdout(Stdio::piped())
        .stderr(Stdio::null())
        .spawn()
        .unwrap();
    BufReader::new(odin.stdout.take().unwrap())
        .read_line(&mut String::new())
        .unwrap();
    kill_process(Pid::from_child(&odin), Signal::TERM).unwrap();
    assert_eq!(odin.wait().unwrap().code(), Some(3));
    assert!(sandbox.exists("page.html"));
}

#[test]
fn the_chosen_cache_holds_in_every_directory_of_the_build() {
    let sandbox = with_project(Sandbox::without_links());
    sandbox
        .sh("odin -c here --exec sh -c 'cd include; make -s -C ..'")
        .succeeds();
    sandbox
        .odin(&["-c", "here", "--stats", "--json"])
        .stdout_has("\"misses\": 3");
    assert!(sandbox.exists("here/CACHEDIR.TAG") && !sandbox.cache().exists());
}

#[test]
fn an_outer_build_counts_the_steps_of_an_inner_one() {
    let sandbox = with_project(Sandbox::without_links());
    sandbox
        .sh("odin --exec odin --exec make -s")
        .succeeds()
        .stderr(&"odin: 0 hits, 3 misses\n".repeat(2));
}

#[test]
fn links_outlive_the_command_and_the_clearing_of_the_cache() {
    let sandbox = with_project(Sandbox::without_links());
    let script = "cc=$(odin --exec sh -c 'command -v cc'); odin --clear; make -s CC=$cc";
    sandbox.sh(script).succeeds();
    assert_eq!(sandbox.stats().misses, 3);
}

#[test]
fn a_link_keeps_its_compiler_when_path_changes_and_the_cache_is_deleted() {
    let sandbox = Sandbox::without_links();
    sandbox
        .script("one/cc", "echo one")
        .script("two/cc", "echo two");
    let script = "configure() { PATH=$WORK/$1:$PATH odin --exec sh -c 'command -v cc'; }
        one=$(configure one) two=$(configure two)
        rm -r $ODIN
        $one; PATH=$WORK/one:$PATH $two; acd $one; odin --exec $two
        rm one/cc; $one";
    let run = sandbox.sh(script);
    run.status(127).stdout("one\ntwo\none\ntwo\n");
    run.stderr_has("acd: cannot find a real `$WORK/one/cc`\n");
}

#[test]
fn the_links_of_the_first_release_are_made_again_where_they_were() {
    let sandbox = with_only(&["gcc", "clang"]);
    sandbox.odin(&["--exec", "/bin/true"]).succeeds();
    assert_eq!(sandbox.list("../cache/links"), ["cfe3be22"]);
    assert_eq!(sandbox.list("../cache/links/cfe3be22"), ["clang", "gcc"]);
}

#[test]
fn an_unusable_cache_does_not_stop_the_build() {
    let sandbox = with_project(Sandbox::without_links());
    let run = sandbox.sh("ODIN=$WORK/main.c/cache odin --exec make -s; ./main");
    run.succeeds()
        .stdout("42\n")
        .stderr_has("3 uncacheable (the cache is unusable)");
}

/// A sandbox whose `PATH` has the named compilers and nothing else.
fn with_only(compilers: &[&str]) -> Sandbox {
    let mut sandbox = Sandbox::without_links();
    for name in compilers {
        sandbox.script(format!("tools/{name}"), "");
    }
    sandbox.set_env("PATH", sandbox.path("tools"));
    sandbox
}

#[test]
fn only_compilers_that_exist_get_links() {
    let sandbox = with_only(&[
        "gcc",
        "gcc-12",
        "arm-none-eabi-g++",
        "gcc-ar",
        "clang-format",
    ]);
    let run = sandbox.odin(&["--exec", "/bin/sh", "-c", "cd ${PATH%%:*}; echo *"]);
    run.succeeds().stdout("arm-none-eabi-g++ gcc gcc-12\n");
}

#[test]
fn linking_again_follows_the_compilers_and_spares_other_files() {
    let sandbox = with_only(&["gcc", "clang"]);
    sandbox
        .write("bin/notes", "")
        .odin(&["--link", "bin"])
        .succeeds()
        .stdout(
            "Linked gcc clang in $WORK/bin\nTo use the links:  export PATH=$WORK/bin:\"$PATH\"\n",
        );
    sandbox.remove("tools/clang").script("tools/gfortran", "");
    sandbox.odin(&["--link", "bin"]).succeeds();
    assert_eq!(
        sandbox.list("bin"),
        ["f77", "f95", "gcc", "gfortran", "notes"]
    );
}

#[test]
fn a_real_compiler_is_never_replaced_by_a_link() {
    let sandbox = with_only(&["cc", "gcc"]);
    sandbox
        .odin(&["--link", "tools"])
        .status(1)
        .stderr_has("$WORK/tools/cc exists and is not a link to acd");
    assert_eq!(sandbox.read_text("tools/cc"), "#!/bin/sh\n\n");
}
