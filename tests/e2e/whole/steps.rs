//! What is replayed, and what must run.

use odin_tests::Sandbox;

use super::{all, assert_ran, assert_replayed, let_a_second_pass};

/// Sets a tree up, runs a command, changes one thing, and expects that to be noticed.
#[test]
fn whatever_a_command_could_learn_is_an_input() {
    let cases = [
        ("cat a", "echo other >a"),
        ("test -e c || echo none", ": >c"),
        ("test -x a || echo plain", "chmod +x a"),
        ("test -s a && echo full; true", ": >a"),
        ("echo *", ": >c"),
        ("cat link", "ln -sf b link"),
        ("[ a -nt b ] || echo older", "touch -d 2022-01-01 a"),
        ("ls -t a b", "touch -d 2022-01-01 a"),
        ("stat -c %Y a", "touch -d 2022-01-01 a"),
        ("cp -p a c; ls -t b c; rm c", "touch -d 2022-01-01 a"),
        ("find . -newer a -name b", "touch -d 2022-01-01 a"),
        ("find a -size -2c", "truncate -s 1 a"),
        ("echo new >a; test -x a || echo plain", "chmod +x a"),
        ("tr a-z A-Z <a", "echo other >a"),
    ];
    for (command, change) in cases {
        let sandbox = Sandbox::without_links();
        let set_up =
            "echo one >a; echo two >b; ln -s a link; touch -d 2020-01-01 a; touch -d 2021-01-01 b";
        sandbox.bare(set_up).succeeds();
        let first = all(&sandbox, command);
        sandbox.bare(change).succeeds();
        let expected = sandbox.bare(command);
        assert_ne!(first.out(), expected.out(), "{command}");
        all(&sandbox, command).stdout(expected.out());
    }
}

#[test]
fn a_script_that_only_tests_for_files_is_replayed_in_a_fresh_tree() {
    let sandbox = Sandbox::without_links();
    let command = "test -f in && sed s/a/b/ in >out; cat out";
    for round in 0..2 {
        sandbox.bare("rm -f in out; echo a >in").succeeds();
        let run = all(&sandbox, command);
        run.stdout("b\n");
        [assert_ran, assert_replayed][round](&run);
    }
}

#[test]
fn a_program_that_appends_may_ask_how_long_the_file_was() {
    let sandbox = Sandbox::without_links();
    let command =
        "perl -e 'open F, q(>>log); print tell F'; python3 -c 'open(\"cut\", \"a\").truncate(0)'";
    for round in 0..2 {
        if round == 1 {
            let_a_second_pass();
        }
        sandbox.bare("rm -f log cut").succeeds();
        all(&sandbox, command).stdout("0");
    }
    all(sandbox.write("log", "12345").write("cut", "old"), command).stdout("5");
    assert_eq!(sandbox.read_text("cut"), "");
}

#[test]
fn a_missing_interpreter_is_an_input() {
    let sandbox = Sandbox::without_links();
    sandbox
        .script("job", "echo ran")
        .bare("sed -i '1s/.*/#!shell/' job")
        .succeeds();
    for round in 0..2 {
        if round == 1 {
            let_a_second_pass();
        }
        all(&sandbox, "./job 2>/dev/null; true").stdout("");
    }
    sandbox.bare("ln -s /bin/sh shell").succeeds();
    all(&sandbox, "./job 2>/dev/null; true").stdout("ran\n");
}

#[test]
fn a_replay_keeps_the_order_of_times() {
    let sandbox = Sandbox::without_links();
    let command = "echo >z; sleep .02; echo >a; sleep .02; echo >m";
    all(&sandbox, command).succeeds();
    sandbox.bare("rm a m z; echo >before").succeeds();
    assert_replayed(&all(&sandbox, command));
    let order = "echo >after; [ ! before -nt z ]; [ a -nt z ]; [ m -nt a ]; [ ! m -nt after ]";
    sandbox.bare(order).succeeds();
}

#[test]
fn a_replay_leaves_an_input_where_the_command_stopped_reading() {
    let sandbox = Sandbox::without_links();
    sandbox
        .write("lines", "one\ntwo\n")
        .script("first", "read line; echo \"first $line\"");
    let script = "{ odin --all --exec ./first; cat; } <lines";
    sandbox.sh(script).stdout("first one\ntwo\n");
    assert_replayed(sandbox.sh(script).stdout("first one\ntwo\n"));
}

#[test]
fn the_kind_of_standard_input_counts_only_for_a_command_that_asks() {
    let sandbox = Sandbox::without_links();
    for (command, asks) in [
        ("echo text", false),
        ("cat", true),
        ("test -p /dev/stdin; echo $?", true),
    ] {
        let build = format!("odin --all --exec sh -c '{command}'");
        sandbox.sh(&build).succeeds();
        let run = sandbox.sh(&format!("echo more | {build}"));
        assert_eq!(super::was_replayed(&run), !asks, "{run}");
    }
}

#[test]
fn output_beyond_a_pipes_room_does_not_hold_up_a_parent_in_vfork() {
    let sandbox = Sandbox::without_links();
    sandbox.write(
        "Makefile",
        "all: ; @echo $(words $(shell seq 400000; true))\n",
    );
    for _ in 0..2 {
        sandbox
            .odin(&["--all", "--exec", "make"])
            .stdout("400000\n");
    }
}

#[test]
fn an_unknown_program_is_stored_once_two_runs_agree_and_never_if_it_fails() {
    let sandbox = Sandbox::without_links();
    sandbox.write(
        "a.c",
        "int puts(const char *); int main(int n, char **v) { puts(*v); return n - 1; }",
    );
    sandbox.bare("cc a.c -o a").succeeds();
    let run = |words: &[&str]| sandbox.odin(&[&["--all", "--exec", "./a"], words].concat());
    for round in 0..3 {
        if round == 2 {
            let_a_second_pass();
        }
        assert_ran(&run(&[]));
        run(&["fail"]).status(1);
    }
    assert_replayed(run(&[]).stdout("./a\n"));
    assert_ran(run(&["fail"]).status(1).stderr_has("(failed)"));
}

#[test]
fn scripts_that_ask_for_the_time_are_not_stored() {
    let sandbox = Sandbox::without_links();
    let commands = [
        "date +%Y",
        "bash -c 'printf \"%(%Y)T\" -1'",
        "echo 'echo $((EPOCHSECONDS / 999999))' >s; bash s",
        "echo 'echo $((EPOCHSECONDS / 999999))' | bash",
        "bash -c 'name=EPOCH; eval echo \\$${name}SEC\"\"ONDS'",
        "perl -e 'print int(time / 999999)'",
        "echo __DATE__ | cc -E -",
        "perl -e 'print int($^T / 999999)'",
        "python3 -c 'import time; print(time.time() // 999999)'",
        "awk 'BEGIN { srand(); print int(srand() / 999999) }'",
        "touch new; stat -c %Y new | cut -c1-4",
        "touch -d yesterday new",
        "touch -d 12:00 new",
        "echo >m; rm -f l.a; ar rcU l.a m",
    ];
    for command in commands {
        all(&sandbox, command).succeeds().stderr_has("uncacheable");
        let why = sandbox.odin(&["--why"]);
        why.stdout_has("depends on the clock");
        sandbox.odin(&["--zero-stats"]).succeeds();
    }
}

#[test]
fn a_file_that_another_command_changes_meanwhile_keeps_a_step_out() {
    let sandbox = Sandbox::without_links();
    sandbox.script(
        "waits",
        "echo mine >>log; : >ready; until [ -e go ]; do sleep .01; done; true",
    );
    let command = "./waits & until [ -e ready ]; do sleep .01; done; echo other >>log; : >go; wait";
    all(&sandbox, command).succeeds();
    sandbox
        .odin(&["--why"])
        .stdout_has("an input changed during the run");
}

#[test]
fn the_build_sees_none_of_our_variables() {
    let sandbox = Sandbox::without_links();
    let bare = sandbox.call("env").run();
    sandbox.odin(&["--all", "--exec", "env"]).stdout(bare.out());
}
