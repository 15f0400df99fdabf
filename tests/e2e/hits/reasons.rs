//! Reasons are tested as results are: after one random edit, `--why` must name that edit alone.

use odin_tests::Sandbox;

use crate::trust::dice::Dice;

#[test]
fn the_reason_for_a_miss_is_the_edit_that_was_made() {
    let sandbox = Sandbox::new();
    sandbox
        .write(
            "one/a.c",
            "#include \"g.h\"\n#include \"h.h\"\nint n = N;\n",
        )
        .write("one/g.h", "")
        .write("one/h.h", "")
        .write("one/flags", "-DN=0");
    sandbox.bare("cp -r one two").succeeds();
    let build = |checkout: &str| {
        let script = format!(
            "cd {checkout}; gcc -g $(cat flags) -c $PWD/a.c -o debug.o
            gcc -MD $(cat flags) -c a.c -o plain.o; gcc -MD -fPIC $(cat flags) -c a.c -o shared.o
            for object in debug.o plain.o shared.o; do odin --why $object | grep -v note: | tail -n +2; done"
        );
        sandbox.sh(&script).succeeds().out().to_owned()
    };
    let first = "  first run: nothing like it was in the cache\n";
    assert_eq!(build("one").matches(first).count(), 3);
    build("two");

    let mut dice = Dice(6);
    for round in 1..=10 {
        let checkout = dice.pick(&["one", "two"]);
        let name = dice.pick(&["a.c", "g.h", "h.h", "flags"]);
        let path = format!("{checkout}/{name}");
        let old = sandbox.read_text(&path);
        let (new, reason) = match name {
            "flags" => (
                format!("{old} -Wlarger-than={round}000"),
                format!("  the argument -Wlarger-than={round}000 was added\n"),
            ),
            _ => (
                format!("{old}int v{round};\n"),
                format!("  {name} changed\n"),
            ),
        };
        sandbox.write(&path, new);
        assert_eq!(build(checkout), reason.repeat(3), "round {round}");
    }
}

#[test]
fn the_counts_are_those_of_the_build() {
    let sandbox = Sandbox::new();
    sandbox.write("a.c", "int n;\n").write("b.c", "int m;\n");
    sandbox
        .sh("gcc -c b.c; odin --exec sh -c 'gcc -c a.c; gcc -c a.c; gcc -c a.c'; odin --why")
        .stderr_has("2 hits, 1 miss")
        .stdout_has("had 2 hits and ran 1 step");
}

#[test]
fn base_dir_is_suggested_only_where_it_helps() {
    let sandbox = Sandbox::new();
    for (flags, helps) in [("-g", true), ("--coverage", false)] {
        let mut why = String::new();
        for name in ["one", "two"] {
            sandbox.write(format!("{name}{flags}/a.c"), "int f(void) { return 0; }\n");
            let script = format!("cd {name}{flags}; gcc {flags} -c a.c; odin --why a.o");
            why = sandbox.sh(&script).stdout_has("a.o").out().into();
        }
        assert!(why.contains("another directory"), "{why}");
        assert_eq!(why.contains("base_dir"), helps, "{why}");
    }
}
