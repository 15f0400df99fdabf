//! What a project can say of its commands, and what it is told.

use odin_tests::Sandbox;

use super::{all, assert_ran, assert_replayed};

#[test]
fn why_names_the_setting_that_gives_a_hit() {
    let mut sandbox = Sandbox::without_links();
    let mut build = |number: &str| {
        let run = all(sandbox.set_env("BUILD_NUMBER", number), "echo text >out");
        let why = sandbox.odin(&["--why", "out"]);
        if number == "2" {
            sandbox.write("odin.toml", "ignore_variables = ['BUILD_*']\n");
        }
        (run, why)
    };
    build("1");
    build("2")
        .1
        .stderr_has(r#"ignore_variables = ["BUILD_NUMBER"]"#);
    build("3");
    assert_replayed(&build("4").0);
}

#[test]
fn an_ignored_file_is_no_input() {
    let sandbox = Sandbox::without_links();
    sandbox.write("odin.toml", "all = true\nignore_files = ['*.note']\n");
    let build = |note: &str| {
        sandbox
            .write("a.note", note)
            .odin(&["--exec", "sh", "-c", "cat a.note >/dev/null"])
    };
    assert_ran(&build("one"));
    assert_replayed(&build("two"));
}

#[test]
fn a_command_that_is_never_cached_runs_with_all_around_it() {
    let sandbox = Sandbox::without_links();
    sandbox
        .script("deploy", "echo sent")
        .write("odin.toml", "never_cache = ['deploy']\n");
    for _ in 0..2 {
        all(&sandbox, "./deploy; true").stderr_has("0 hits, 0 misses, 2 uncacheable");
    }
}

#[test]
fn a_project_can_vouch_for_its_own_tool() {
    let sandbox = Sandbox::without_links();
    sandbox.write("gen.c", "long time(long *); int puts(const char *); int main(void) { time(0); return puts(\"x\") < 0; }");
    sandbox.bare("cc gen.c -o gen").succeeds();
    all(&sandbox, "./gen").stderr_has("depends on the clock");
    sandbox.write("odin.toml", "tools = ['own.tools']\n");
    sandbox.write(
        "own.tools",
        "tool gen\n  rule idle-clock 'it drops the time'\n  rule no-chance 'it takes none'\n",
    );
    assert_ran(&all(&sandbox, "./gen"));
    assert_replayed(all(&sandbox, "./gen").stdout("x\n"));

    sandbox.write("own.tools", "tool gen\n  rule timeless 'no such rule'\n");
    all(&sandbox, "./gen")
        .succeeds()
        .stderr_has("own.tools: line 2: there is no rule `timeless`");
}

#[test]
fn a_check_finds_what_a_setting_has_hidden() {
    let mut sandbox = Sandbox::without_links();
    sandbox.write("odin.toml", "ignore_variables = ['WORD']\n");
    all(sandbox.set_env("WORD", "one"), "echo $WORD").succeeds();
    all(sandbox.set_env("ODINCHECK", "1"), "echo $WORD").succeeds();
    all(sandbox.set_env("WORD", "two"), "echo $WORD")
        .fails()
        .stderr_has("differs from its cached result");
}

#[test]
fn a_shared_folder_carries_what_packages_vouch_for() {
    let mut sandbox = Sandbox::without_links();
    let shared = sandbox.root().join("shared");
    std::fs::create_dir(&shared).unwrap();
    sandbox.set_env("ODINREMOTE", format!("file://{}", shared.display()));
    let commands = [
        "seq 9000 >out",
        "echo ${$} >/dev/null",
        "echo text >../outside",
    ];
    for (command, is_shared) in commands.into_iter().zip([true, false, false]) {
        all(&sandbox, command).succeeds();
        super::let_a_second_pass();
        all(&sandbox, command).succeeds();
        sandbox.bare("rm -rf $ODIN out").succeeds();
        let run = all(&sandbox, command);
        assert_eq!(run.err().contains("1 hit (1 remote)"), is_shared, "{run}");
        assert_eq!(sandbox.exists("out"), is_shared);
    }
}

#[test]
fn the_report_has_every_process() {
    let sandbox = Sandbox::without_links();
    sandbox
        .odin(&[
            "--all",
            "--report",
            "r.html",
            "--exec",
            "sh",
            "-c",
            "echo a | tr a b; true",
        ])
        .succeeds();
    let page = sandbox.read_text("r.html");
    assert!(page.contains(r#""command":"tr a b","parent":0"#), "{page}");
    assert!(page.contains(r#"{"name":"tr","runs":1"#), "{page}");
}
