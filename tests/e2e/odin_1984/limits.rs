//! Files that ask too much are refused within little memory and time.

use super::Project;

#[track_caller]
fn refuses(project: &Project, arguments: &str, cause: &str) {
    let command = format!("ulimit -v 2000000 -t 60; odin --dialect 1984 {arguments}");
    let run = project.0.sh(&command);
    run.status(1).stderr_has(cause);
    assert!(run.err().len() < 20_000);
}

#[test]
fn endless_and_binary_files() {
    let project = Project::texts();
    project.0.write("binary", b"txt\n\x7fELF\0\0");
    for arguments in ["--spec /dev/zero log", "'/dev/zero :compound'"] {
        refuses(&project, arguments, "larger than the limit of 16 MB");
    }
    for arguments in ["'< /dev/zero'", "</dev/zero"] {
        refuses(&project, arguments, "larger than the limit of 64 MB");
    }
    refuses(&project, "--spec binary log", "line 2 holds a NUL byte");
}

#[test]
fn deep_names_and_long_routes() {
    let project = Project::texts();
    let rules = (0..600).map(|n| format!("t{} \"\": KEY : t{n}\n", n + 1));
    project
        .0
        .write("script", "a +p=(".repeat(100_000))
        .write("long", String::from_iter(rules));
    refuses(
        &project,
        "'LogLevel = 1' '< script'",
        "parameters nest more than 100 deep",
    );
    refuses(
        &project,
        "--spec long 'a.t0 :t600'",
        "more than 500 tools in a row",
    );
}

#[test]
fn lists_that_double_at_each_level() {
    let project = Project::texts();
    for level in 0..40 {
        let line = format!("{}.lst :compound\n", level + 1);
        project.0.write(format!("{level}.lst"), line.repeat(2));
    }
    project.0.write("40.lst", "log\n");
    refuses(&project, "'0.lst :compound'", "more than 2000000 elements");
}
