//! An observed step is not looked up again until something that it rests on has changed.

use odin_tests::Sandbox;

const REQUEST: &str = "odin 'src/a.c +inc_sp=(first) (current) :i >' | grep value";

/// A source that has been preprocessed once, with a header that it found behind a link.
fn project() -> Sandbox {
    let mut sandbox = Sandbox::without_links();
    sandbox.set_env("ODINLOGLEVEL", "0");
    sandbox
        .write(
            "src/a.c",
            "#include <a.h>\n#if __has_include(<b.h>)\n#include <b.h>\n#endif\nvalue V\n",
        )
        .write("first/other.h", "")
        .write("one/a.h", "#define V 1\n")
        .write("two/a.h", "#define V 2\n")
        .write("extra/b.h", "#undef V\n#define V 2\n")
        .script(
            "tools/real",
            r#"exec /usr/bin/gcc -include "$WORK/extra/b.h" -w -I"$WORK/extra" "$@""#,
        );
    sandbox.sh("ln -s one current").succeeds();
    ask(&sandbox, "", "value 1\n");
    sandbox
}

#[track_caller]
fn ask(sandbox: &Sandbox, before: &str, value: &str) {
    let script = format!("PATH=$PWD/tools:$PATH; {before}\n{REQUEST}");
    sandbox.sh(&script).succeeds().stdout(value);
}

#[test]
fn with_nothing_changed_the_store_is_not_asked() {
    let sandbox = project();
    ask(&sandbox, "", "value 1\n");
    ask(
        &sandbox,
        "touch one/a.h; echo >first/unrelated.h",
        "value 1\n",
    );
    assert_eq!(sandbox.stats().counts(), (0, 1, 0));
}

#[test]
fn an_unrelated_variable_costs_a_look_up() {
    let sandbox = project();
    ask(&sandbox, "export UNRELATED=1", "value 1\n");
    assert_eq!(sandbox.stats().counts(), (1, 1, 0));
}

#[test]
fn each_kind_of_premise_is_checked() {
    for change in [
        "cp two/a.h one/a.h",
        "cp two/a.h first/a.h",
        "ln -sfn two current",
        "export CPATH=$PWD/extra",
        "mv tools/real tools/gcc",
        "echo 'b.h == ../extra/b.h' >first/Odinfile",
    ] {
        ask(&project(), change, "value 2\n");
    }
}

#[test]
fn browsing_still_finds_the_headers() {
    let sandbox = project();
    for before in ["", "echo >>one/a.h;"] {
        let script = format!("{before} odin 'src/a.c +inc_sp=(first) (current) :i !:inputs'");
        sandbox.sh(&script).succeeds().stdout_has("one/a.h");
    }
}
