//! test: runs that are observed, summed up, and counted by line.

use super::{is_up_to_date, mentions, project, refuses, steps};

#[test]
fn a_suite_shows_only_its_failures_and_reruns_only_what_has_changed() {
    let sandbox = project(&[
        (
            "all.tests",
            "check +args=a; check +args=b; sub/more.tests\n",
        ),
        ("sub/more.tests", "unit.c\n"),
        ("sub/unit.c", "int main(void) { return 0; }\n"),
        ("a", "good\n"),
        ("b", "bad\n"),
    ]);
    sandbox.script("check", r#"echo "checking $1"; grep -q good "$1""#);
    let run = sandbox.odin(&["all.tests :test"]);
    run.fails()
        .stderr_has("checking b\nthe test failed with status 1\n")
        .stderr_has("1 of 3 tests failed: check\n");
    assert!(!run.err().contains("checking a"), "{run}");

    let run = sandbox.write("b", "good\n").odin(&["all.tests :test"]);
    run.succeeds().stdout("3 tests passed\n");
    assert_eq!(steps(&run), ["all.tests.test.suite", "check.test"]);
    is_up_to_date(&sandbox, "all.tests :test");
    let elsewhere = sandbox.sh("odin 'all.tests :test'; cd sub; odin '../all.tests :test' 2>&1");
    elsewhere
        .succeeds()
        .stdout("3 tests passed\n3 tests passed\n");
}

#[test]
fn a_crash_and_a_hang_are_named() {
    let sandbox = project(&[(
        "crash.c",
        "#include <stdlib.h>\nint main(void) { abort(); }\n",
    )]);
    sandbox.script("hang", "exec sleep 100");
    refuses(&sandbox, ". :test", "is none of these");
    refuses(&sandbox, "crash.c :test", "the test died of SIGABRT");
    refuses(
        &sandbox,
        "hang +timeout=0.1 :test",
        "stopped after 0.1 seconds",
    );
}

#[test]
fn coverage_adds_up_the_runs() {
    let source = "int main(int count, char **words) {\n  if (count == 2)\n    return 0;\n  \
        if (count == 3)\n    return 0;\n  return 1;\n}\n";
    let sandbox = project(&[
        ("t.c", source),
        ("all.tests", "t.c +args=1; t.c +args=1 2\n"),
    ]);
    mentions(
        &sandbox,
        "all.tests :coverage",
        "     6      5    83%  t.c:6\n",
    );
    is_up_to_date(&sandbox, "all.tests :coverage");
    mentions(&sandbox, "all.tests :coverage.info", "DA:2,2\nDA:3,1\n");
    assert_eq!(sandbox.list("."), ["all.tests", "t.c"]);
}

#[test]
fn coverage_reaches_into_a_shared_library_and_survives_a_package_that_takes_its_name() {
    let mut sandbox = project(&[
        ("own/own.dg", ":coverage 'something else' => :FILE;"),
        ("one.c", "int one(void) { return 1; }\n"),
        (
            "t.c",
            "int one(void);\nint main(void) { return one() - 1; }\n",
        ),
    ]);
    sandbox.set_env("ODINPATH", "own");
    let report = "t.c +lib=(one.c +coverage :so) :odin.coverage";
    mentions(&sandbox, report, "100%  one.c\n");
}

#[test]
fn an_edit_to_one_test_reruns_no_other_user_of_a_shared_library() {
    let test = "int one(void);\nint main(void) { return one() - 1; }\n";
    let sandbox = project(&[
        ("all.tests", "a.c; b.c\n"),
        ("one.c", "int one(void) { return 1; }\n"),
        ("a.c", test),
        ("b.c", test),
    ]);
    let suite = ["all.tests +lib=(one.c :so) :test"];
    sandbox.odin(&suite).succeeds();
    let run = sandbox
        .write("b.c", [test, "int n;\n"].concat())
        .odin(&suite);
    assert_eq!(steps(run.succeeds()), ["b.c.test", "link b.c.exe"]);
}
