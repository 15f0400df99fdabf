//! `odin --compile-commands`.

use odin_tests::Sandbox;
use serde_json::{Value, json};

use super::with_project;

const RECORD: &str = "odin --compile-commands compile_commands.json --exec";

fn database(sandbox: &Sandbox) -> Value {
    serde_json::from_str(sandbox.sh("cat compile_commands.json").out()).unwrap()
}

fn entry(name: &str, base: &str) -> Value {
    let (source, object) = (format!("{name}.c"), format!("{name}.o"));
    json!({
        "directory": "$WORK",
        "file": format!("$WORK/{source}"),
        "output": format!("$WORK/{object}"),
        "arguments": ["/usr/bin/cc", "-Iinclude", base, "-c", "-o", object, source],
    })
}

#[test]
fn hits_are_recorded_in_a_form_that_clang_tidy_can_use() {
    let sandbox = with_project(Sandbox::without_links());
    sandbox.sh("odin --exec make; make clean").succeeds();
    let tidy = "clang-tidy --quiet --checks=-*,bugprone-macro-parentheses answer.c";
    sandbox
        .bare(tidy)
        .fails()
        .stdout_has("'answer.h' file not found");
    sandbox.cached(&format!("{RECORD} make")).succeeds();
    assert_eq!(
        database(&sandbox),
        json!([entry("answer", "-DBASE=40"), entry("main", "-DBASE=40")])
    );
    sandbox.bare(tidy).succeeds().stdout("");
}

#[test]
fn files_that_were_not_rebuilt_keep_their_entries() {
    let sandbox = with_project(Sandbox::without_links());
    let script = format!(
        "{RECORD} make; rm answer.o; {RECORD} make CPPFLAGS='-Iinclude -DBASE=1'; {RECORD} make"
    );
    sandbox.sh(&script).succeeds();
    assert_eq!(
        database(&sandbox),
        json!([entry("answer", "-DBASE=1"), entry("main", "-DBASE=40")])
    );
}

#[test]
fn every_compile_counts_but_probes_and_scans_do_not() {
    let sandbox = Sandbox::without_links();
    sandbox
        .write("one.c", "int main(void) {}\n")
        .write("two \"2\".c", "int two;\n");
    sandbox
        .write("bad.c", "syntax error")
        .write("now.c", "char now[] = __TIME__;\n");
    sandbox
        .write("a.f", "      end\n")
        .write("b.f", "      subroutine b\n      end\n");
    sandbox.script(
        "build",
        "cc one.c two*.c -o both; cc -MM one.c; cc -c now.c; gfortran a.f b.f\n\
         echo 'int probe;' > conftest.c; cc -c conftest.c; rm conftest.c; cc -c bad.c",
    );
    sandbox.sh(&format!("{RECORD} ./build")).status(1);
    let database = database(&sandbox);
    let files = Vec::from_iter(
        database
            .as_array()
            .unwrap()
            .iter()
            .map(|entry| entry["file"].as_str().unwrap()),
    );
    assert_eq!(
        files,
        ["a.f", "b.f", "bad.c", "now.c", "one.c", "two \"2\".c"]
            .map(|file| format!("$WORK/{file}"))
    );
    sandbox
        .bare("clang-tidy --checks=-*,bugprone-macro-parentheses one.c two*.c")
        .succeeds();
}

#[test]
fn a_file_that_is_no_database_is_refused_before_the_build() {
    let sandbox = with_project(Sandbox::without_links());
    let before = sandbox.read("Makefile");
    let run = sandbox.sh("odin --compile-commands Makefile --exec make");
    run.status(1)
        .stdout("")
        .stderr_has("$WORK/Makefile is not a compilation database");
    assert_eq!(sandbox.read("Makefile"), before);
}
