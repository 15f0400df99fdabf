//! `odin --why` names the very thing that made a step run.

use odin_tests::Sandbox;

use super::with_project;

const COMPILE: &str = "gcc -Ifirst -Iinclude -DBASE=40 -c answer.c";

/// Compiles, runs `change` and then `again`, and expects these reasons alone.
#[track_caller]
fn explains(change: &str, again: &str, reasons: &[&str]) {
    let sandbox = with_project(Sandbox::new());
    sandbox
        .sh(&format!("mkdir first; {COMPILE}; {change}; {again}"))
        .succeeds();
    let why = sandbox.odin(&["--why", "answer.o"]);
    assert_eq!(
        Vec::from_iter(why.succeeds().out().lines().skip(1).map(str::trim)),
        reasons
    );
}

#[test]
fn a_changed_header() {
    explains(
        "echo 'int more;' >> include/answer.h",
        COMPILE,
        &["include/answer.h changed"],
    );
}

#[test]
fn a_header_that_now_hides_another() {
    let reason = "first/answer.h now exists; it was sought before and absent";
    explains(
        "sed s/2/3/ include/answer.h >first/answer.h",
        COMPILE,
        &[reason],
    );
}

#[test]
fn a_directory_that_is_now_searched() {
    let sandbox = with_project(Sandbox::new());
    sandbox
        .sh(&format!("{COMPILE}; mkdir first; sed s/2/3/ include/answer.h >first/answer.h; {COMPILE}; odin --why"))
        .stdout_has("answer.o  the directory first now exists");
}

#[test]
fn another_flag() {
    let reasons = [
        "the argument -DBASE=41 was added",
        "the argument -DBASE=40 was removed",
    ];
    explains(":", &COMPILE.replace("40", "41"), &reasons);
}

#[test]
fn another_variable() {
    explains(
        "export CPATH=/nowhere",
        COMPILE,
        &["the variable CPATH differs"],
    );
}

#[test]
fn a_replaced_compiler() {
    let sandbox = with_project(Sandbox::new());
    for version in ["1", "2"] {
        sandbox.script(
            "tools/gcc",
            &format!("# {version}\nexec /usr/bin/gcc \"$@\""),
        );
        sandbox.sh(&format!("acd tools/{COMPILE}")).succeeds();
    }
    sandbox
        .odin(&["--why", "answer.o"])
        .stdout_has("the program tools/gcc was replaced");
}

#[test]
fn a_step_that_cannot_be_cached() {
    let sandbox = Sandbox::new();
    sandbox
        .write("now.c", "char now[] = __TIME__;\n")
        .sh("gcc -c now.c")
        .succeeds();
    sandbox
        .odin(&["--why", "now.o"])
        .stdout_has("not cached: depends on the clock");
}

#[test]
fn the_last_build_lists_only_the_steps_that_ran() {
    let sandbox = with_project(Sandbox::new());
    sandbox
        .odin(&["--why"])
        .succeeds()
        .stdout_has("No step has been recorded yet");
    sandbox
        .sh("make; make clean; echo 'int more;' >> answer.c; make")
        .succeeds();
    let why = sandbox.odin(&["--why"]);
    why.stdout_has(
        "had 1 hit and ran 2 steps:\n  answer.o  answer.c changed\n  main      answer.o changed\n",
    );
    sandbox.sh("make clean; make").succeeds();
    sandbox
        .odin(&["--why"])
        .stdout_has("Nothing ran in the last build");
}

#[test]
fn another_project_is_left_out() {
    let sandbox = Sandbox::new();
    sandbox
        .write("one/a.c", "int a;\n")
        .write("two/b.c", "int b;\n")
        .sh("cd two; gcc -c b.c; cd ../one; gcc -c a.c; odin --why")
        .stdout_has("ran 1 step:\n  a.o  first run")
        .stdout_has("Left out: 1 step in other directories.");
    sandbox.odin(&["--why"]).stdout_has("ran 2 steps");
}

#[test]
fn an_exec_tool_is_known_by_its_input_and_type() {
    let sandbox = Sandbox::new();
    sandbox
        .write("g.y", "%%\ns: ;\n")
        .sh("odin 'g.y :c'; odin --why")
        .stdout_has("\n  g.y :c  first run");
}

#[test]
fn a_failed_link_is_known_by_its_output() {
    let sandbox = with_project(Sandbox::new());
    sandbox.sh("make main.o; gcc main.o -o main").fails();
    sandbox
        .odin(&["--why"])
        .stdout_has("ran 2 steps:\n  main.o         first run")
        .stdout_has("\n  main (failed)  first run");
}

#[test]
fn a_file_may_be_named_from_anywhere_or_by_its_source() {
    let sandbox = with_project(Sandbox::new());
    sandbox
        .sh("make; make clean; make; ln -s . alias")
        .succeeds();
    for script in [
        "cd include; odin --why ../main.o",
        "odin --why alias/main.o",
        "odin --why main.c",
    ] {
        sandbox
            .sh(script)
            .succeeds()
            .stdout_has("a hit from the cache")
            .stdout_has("first run");
    }
    sandbox
        .odin(&["--why", "Makefile"])
        .status(1)
        .stderr("odin: no recent step wrote or compiled Makefile\n");
}

#[test]
fn a_copy_of_a_derived_object_is_traced_to_its_step() {
    let sandbox = Sandbox::new();
    sandbox
        .write("n.c", "int n;\n")
        .odin(&["n.c :o > copy"])
        .succeeds();
    sandbox
        .write("n.c", "int n = 1;\n")
        .odin(&["n.c :o > copy"])
        .succeeds();
    sandbox
        .odin(&["--why", "copy"])
        .succeeds()
        .stdout_has("n.c changed");
    sandbox
        .odin(&["--why"])
        .stdout_has("\n  n.c.o  n.c changed\n");

    sandbox
        .write("m.c", "int main(void) {}\n")
        .sh("odin 'm.c :exe > program'; odin --why program")
        .succeeds()
        .stdout_has("first run");
}

#[test]
fn the_rules_of_a_run_are_listed_and_an_unknown_program_is_named() {
    let sandbox = with_project(Sandbox::new());
    sandbox.script("wrapper", r#"exec /usr/bin/gcc "$@""#);
    let why = |call: &str| sandbox.sh(&format!("{call}; odin --why answer.o"));
    why(COMPILE).stderr_has("relaxed by the rules listed-variables, folder-name");
    why("acd ./wrapper -Iinclude -DBASE=1 -c answer.c")
        .stderr_has("/wrapper, which no package knows");
}
