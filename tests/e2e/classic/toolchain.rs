//! The worked example of `docs/descriptions.md`, on the real `cpp`, `cc1`, `as` and `ld`.

use odin_tests::Sandbox;

use super::{assert_no_temporaries, started};

const PAGE: &str = include_str!("../../../docs/descriptions.md");
const PASSES: [&str; 4] = ["cpp", "cc1", "as", "ld"];

/// The texts of the page's code blocks of one kind.
fn blocks(kind: &str) -> impl Iterator<Item = &'static str> {
    let inside = PAGE.split("```").skip(1).step_by(2);
    inside.filter_map(move |block| block.strip_prefix(kind)?.strip_prefix('\n'))
}

/// A sandbox with the page's description installed as `mycc`.
fn with_mycc() -> Sandbox {
    let mut sandbox = Sandbox::without_links();
    let description = blocks("acd").next().unwrap();
    sandbox.write("lib/mycc/descr", description);
    sandbox.link("mycc");
    for (name, query) in [
        ("CC1", "gcc -print-prog-name=cc1"),
        ("CRT", "dirname $(gcc -print-file-name=crt1.o)"),
        ("GCCLIB", "dirname $(gcc -print-libgcc-file-name)"),
        ("LOADER", "readelf -p .interp /bin/sh | grep -o '/.*'"),
    ] {
        let answer = sandbox.sh(query).succeeds().out().trim().to_owned();
        sandbox.set_env(name, answer);
    }
    sandbox.set_env("ACDPATH", "lib");
    sandbox
}

#[test]
fn the_session_on_the_page_prints_what_it_shows() {
    let sandbox = Sandbox::without_links();
    sandbox.write("lib/mycc/descr", blocks("acd").next().unwrap());
    let session = blocks("console").collect::<String>();
    let (commands, printed): (Vec<_>, Vec<_>) =
        session.lines().partition(|line| line.starts_with("$ "));
    let script = Vec::from_iter(commands.iter().map(|line| &line[2..])).join("\n");
    sandbox
        .sh(&script)
        .succeeds()
        .stdout(&(printed.join("\n") + "\n"));
}

#[test]
fn real_passes_run_once_and_then_only_where_an_edit_reaches() {
    let sandbox = with_mycc();
    sandbox
        .write("inc/side.h", "#define SIDE 5\n")
        .write(
            "main.c",
            "#include <stdio.h>\n#include \"side.h\"\ndouble diagonal(double);\n\
             int main(void) { printf(\"%g\\n\", diagonal(SIDE)); }\n",
        )
        .write(
            "diagonal.c",
            "#include <math.h>\ndouble diagonal(double side) { return hypot(side, 12); }\n",
        );
    let call = "mycc -Iinc -O2 main.c diagonal.c -lm -o prog";
    // cpp does its work in a cc1 of its own.
    let compile = "cpp cc1 cc1 as";
    let check = |call: &str, passes: &str, printed: &str| {
        assert_eq!(started(&sandbox, call, &PASSES).join(" "), passes);
        sandbox.sh("./prog; rm prog").succeeds().stdout(printed);
    };

    check(call, &format!("{compile} {compile} ld"), "13\n");
    check(call, "", "13\n");
    check(&format!("{call} -T $HOME"), "", "13\n");

    sandbox.write("inc/side.h", "#define SIDE 9\n");
    check(call, &format!("{compile} ld"), "15\n");
    sandbox.write("inc/side.h", "#define SIDE 9 /* inches */\n");
    check(call, "cpp cc1", "15\n");
    sandbox.write("side.h", "#define SIDE 16\n");
    check(call, &format!("{compile} ld"), "20\n");
    assert_no_temporaries(&sandbox);
}

#[test]
fn a_real_pass_that_fails_says_the_same_each_time() {
    let sandbox = with_mycc();
    sandbox.write("bad.c", "int f(void) { return missing; }\n");
    let first = sandbox.sh("mycc -c bad.c");
    first
        .status(1)
        .stderr_has("bad.c:1:22: error: 'missing' undeclared");
    sandbox.sh("mycc -c bad.c").status(1).stderr(first.err());
    assert!(!sandbox.exists("bad.o"));
    assert_no_temporaries(&sandbox);
}
