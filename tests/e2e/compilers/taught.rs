//! A tool that the user describes, and a compiler that a build names by its path.

use odin_tests::Sandbox;

use super::{counts, put_on_path};

const DESCRIPTION: &str = "= odin call\nliteral any call of upper\n";

/// Has a tool `upper IN OUT` on `PATH`, and its description on `ACDPATH`.
fn with_tool(description: &str) -> Sandbox {
    let mut sandbox = Sandbox::without_links();
    let source = r#"#include <ctype.h>
        #include <stdio.h>
        int main(int count, char **words) {
            if (count != 3) return puts("upper, version 1") >= 0;
            FILE *in = fopen(words[1], "r"), *out = fopen(words[2], "w");
            for (int letter; (letter = getc(in)) != EOF;) putc(toupper(letter), out);
        }"#;
    sandbox.write("upper.c", source);
    sandbox.write("tools/upper/descr", description);
    sandbox.sh("mkdir bin; gcc upper.c -o bin/upper").succeeds();
    let (bin, tools) = (sandbox.path("bin"), sandbox.path("tools"));
    put_on_path(sandbox.set_env("ACDPATH", tools), &bin);
    sandbox.write("one/in", "text").write("two/in", "text");
    sandbox
}

#[test]
fn a_described_tool_gets_a_link() {
    let sandbox = with_tool(DESCRIPTION);
    let script = "cd one; upper in out; cp out kept; rm out";
    assert_eq!(counts(&sandbox, script), (0, 1, 0));
    assert_eq!(counts(&sandbox, script), (1, 0, 0));
    assert_eq!(sandbox.read_text("one/kept"), "TEXT");

    sandbox.odin(&["--link", "links"]).succeeds();
    assert!(sandbox.exists("links/upper"));
    sandbox.sh("rm bin/upper; odin --link links").succeeds();
    assert!(!sandbox.list("links").contains(&"upper".to_owned()));
}

#[test]
fn a_tool_has_only_the_rules_that_its_description_grants() {
    let program = r#"toolchain program upper "upper, version" upper"#;
    let rules = ["listed-variables", "folder-name", "file-times"]
        .map(|rule| format!("toolchain rule {rule} \"its source shows it\" upper\n"))
        .concat();
    for (facts, elsewhere) in [("", (0, 1, 0)), (&*rules, (1, 0, 0))] {
        let sandbox = with_tool(&format!("{DESCRIPTION}{program}\n{facts}"));
        assert_eq!(counts(&sandbox, "cd one; JOB=1 upper in out"), (0, 1, 0));
        assert_eq!(counts(&sandbox, "cd two; JOB=2 upper in out"), elsewhere);
        assert_eq!(sandbox.read_text("two/out"), "TEXT");
    }
}

#[test]
fn a_faulty_fact_is_reported_with_its_line_and_the_tool_runs() {
    for (fact, message) in [
        ("colour red", "unknown fact `colour`"),
        ("rule haste \"a reason\" upper", "unknown rule `haste`"),
        ("program upper", "a program needs a role"),
    ] {
        let sandbox = with_tool(&format!("{DESCRIPTION}toolchain {fact}\n"));
        let run = sandbox.acd(&["upper", "one/in", "out"]);
        run.succeeds()
            .stderr_has(message)
            .stderr_has("upper/descr:3");
        assert_eq!(sandbox.read_text("out"), "TEXT");
    }
}

#[test]
fn a_pinned_link_outlives_its_description() {
    let sandbox = with_tool(DESCRIPTION);
    let script = "link=$(odin --exec sh -c 'command -v upper'); rm -r tools; $link one/in out";
    sandbox.sh(script).succeeds();
    assert_eq!(sandbox.read_text("out"), "TEXT");
}

#[test]
fn exec_names_the_remedy_for_a_compiler_given_by_its_path() {
    let sandbox = Sandbox::without_links();
    sandbox.write("a.c", "int a;\n");
    let hint = |script: &str| {
        let run = sandbox.sh(&format!("rm -f a.o; {script}"));
        run.succeeds().err().lines().nth(1).map(str::to_owned)
    };
    let expected = |what: &str, remedy: &str| {
        Some(format!(
            "odin: {what} names /usr/bin/gcc by its path, which passes the cache by; \
             use {remedy}, or odin --all --exec"
        ))
    };
    let launcher = "CC='acd /usr/bin/gcc'";
    let by_variable = hint("CC=/usr/bin/gcc odin --exec make a.o");
    assert_eq!(by_variable, expected("CC", launcher));
    assert_eq!(hint("odin --exec make a.o CC=/usr/bin/gcc"), by_variable);
    let remedied = format!("CC=/usr/bin/gcc odin --exec make a.o {launcher}");
    assert_eq!(hint(&remedied), None);
    assert_eq!(hint("CC=gcc odin --exec make a.o"), None);

    sandbox.write("Makefile", "CC = /usr/bin/gcc -std=c11\n");
    let configured = expected("CC in Makefile", launcher);
    assert_eq!(hint("odin --exec make a.o"), configured);

    let tree = "CMAKE_C_COMPILER:FILEPATH=/usr/bin/gcc\n";
    sandbox.remove("Makefile").write("b/CMakeCache.txt", tree);
    let what = "CMAKE_C_COMPILER in b/CMakeCache.txt";
    let remedy = "-DCMAKE_C_COMPILER_LAUNCHER=acd";
    assert_eq!(hint("odin --exec true b"), expected(what, remedy));
    let launched = format!("{tree}CMAKE_C_COMPILER_LAUNCHER:STRING=acd\n");
    sandbox.write("b/CMakeCache.txt", launched);
    assert_eq!(hint("odin --exec true b"), None);
}
