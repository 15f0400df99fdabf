//! Classic descriptions, beyond what the acceptance cases show.

mod check;
mod large;
mod old_faults;
mod package;
mod saved_files;
mod temporaries;
mod toolchain;

use odin_tests::{Run, Sandbox};

/// Two transforms and a combine, whose pass prints `NAME(what its files hold)`.
const THREE_PASSES: &str = "\
stop .all
arg -c
    stop .z
arg -n$name
    NAME = $name
NAME = first
transform .x .y
    ./wrap $NAME $* > $>
transform .y .z
    ./wrap second $* > $>
combine (.z) .all
    ./wrap link $* > $>
";

/// A sandbox with the description `d`, the pass `wrap`, and the sources `a.x` and `b.x`.
fn described(description: impl AsRef<[u8]>) -> Sandbox {
    let sandbox = Sandbox::without_links();
    sandbox
        .write("d", description)
        .write("a.x", "a\n")
        .write("b.x", "b\n")
        .script(
            "wrap",
            r#"name=$1; shift; text=$(cat "$@") || exit 1; echo "$name("$text")""#,
        );
    sandbox
}

/// Calls the description `d` with words that hold no blanks.
fn drive(sandbox: &Sandbox, words: &str) -> Run {
    let arguments = ["-descr", "./d"]
        .into_iter()
        .chain(words.split_whitespace());
    sandbox.acd(&Vec::from_iter(arguments))
}

#[track_caller]
fn assert_no_temporaries(sandbox: &Sandbox) {
    assert_eq!(sandbox.list("../tmp"), [""; 0]);
}

/// The base names of the programs among `wanted` that a script starts, in order.
fn started(sandbox: &Sandbox, script: &str, wanted: &[&str]) -> Vec<String> {
    let (run, programs) = sandbox.traced(script);
    run.succeeds();
    let names = programs
        .iter()
        .filter_map(|program| program.file_name()?.to_str());
    let names = names.filter(|name| wanted.contains(name));
    names.map(str::to_owned).collect()
}
