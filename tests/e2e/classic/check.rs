//! `acd --check`

use odin_tests::Run;

use super::{THREE_PASSES, described};

fn check(description: &str) -> Run {
    described(description).acd(&["--check", "d"])
}

#[test]
fn a_sound_description_passes_and_nothing_runs() {
    let sandbox = described(format!("touch made\ntemporary a.x\n{THREE_PASSES}"));
    sandbox
        .acd(&["--check", "d"])
        .succeeds()
        .stdout("")
        .stderr("");
    assert_eq!(sandbox.list("."), ["a.x", "b.x", "d", "wrap"]);
}

#[test]
fn the_shipped_descriptions_pass() {
    described("")
        .acd(&[
            "--check", "cc", "c++", "f77", "flang", "mpi", "nvcc", "other",
        ])
        .succeeds()
        .stderr("");
}

#[test]
fn a_fault_is_shown_with_its_line() {
    check("FLAGS = -O\ncc $FLAG\n").status(1).stderr(
        "acd: error: the variable `FLAG` is never set\n \
         --> d:2:1\n  |\n2 | cc $FLAG\n  | ^^^^^^^^\n  |\n  = help: did you mean `FLAGS`?\n",
    );
}

#[test]
fn each_kind_of_fault_is_found_where_no_call_need_go() {
    for (addition, line, cause) in [
        ("echo \"open", 1, "this quote is not closed"),
        ("arg -q\n  stop", 2, "usage: stop SUFFIX"),
        (
            "arg -q\n  scan",
            2,
            "`scan` cannot stand in the body of a rule",
        ),
        ("arg -q\n  $* = x", 2, "`$*` is read-only"),
        ("arg -q\n  echo >> log", 2, "there is no `>>`"),
        ("arg -q\n  echo a = b", 2, "a lone `=`"),
        ("arg -q\n\necho", 1, "this guard has no body"),
        ("arg -q\n    echo\n  echo", 3, "the indentation changes"),
        ("arg -q\n  include ./gone", 2, "cannot read ./gone"),
        ("arg -new\n  echo", 1, "`arg -n$name` comes first"),
        ("ifdef DEBUG\n  echo", 1, "`DEBUG` is never set"),
        (
            "transform .y .q\n  echo",
            1,
            "\".q\" leads to no stop suffix",
        ),
        (
            "transform .w .x\n  apply .p .q",
            2,
            "no transform from \".p\" to \".q\"",
        ),
        ("prefer .x .z", 1, "no transform from \".x\" to \".z\""),
    ] {
        let line = THREE_PASSES.lines().count() + line;
        let run = check(&format!("{THREE_PASSES}{addition}\n"));
        run.status(1)
            .stderr_has(cause)
            .stderr_has(&format!("--> d:{line}:"));
        assert_eq!(run.err().matches("error:").count(), 1, "{run}");
    }
}

#[test]
fn faults_that_take_two_rules_are_found() {
    check(&format!("{THREE_PASSES}transform .all .x\n  echo\n"))
        .status(1)
        .stderr_has("this combine lies on a cycle")
        .stderr_has("| combine (.z) .all\n");
    check(&format!("{THREE_PASSES}transform .x .y\n  echo\n"))
        .status(1)
        .stderr_has("this body never runs")
        .stderr_has("--> d:7:1");
}

#[test]
fn what_depends_on_the_arguments_is_not_blamed() {
    check("arg -to$end\n  stop $end\ntransform .a .b\n  echo\n").succeeds();
    check("arg -with$part\n  include $part\nscan\necho $SET_THERE\n").succeeds();
}

#[test]
fn included_files_are_checked_and_all_faults_reported() {
    let sandbox = described("include ./part\necho $THERE $NOWHERE\n");
    sandbox.write("part", "THERE = 1\nunset\n");
    sandbox
        .acd(&["--check", "d"])
        .status(1)
        .stderr_has("--> ./part:2:1")
        .stderr_has("`NOWHERE` is never set");
    sandbox.acd(&["--check", "gone"]).status(255);
}
