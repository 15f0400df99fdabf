//! run and misc.

use super::{is_up_to_date, project, refuses, shows};

#[test]
fn words_are_code_and_files_are_not() {
    let sandbox = project(&[("in", "b\na\n"), ("x; y\n$(z)", "odd\n")]);
    shows(&sandbox, "in :stdout", "b\na\n");
    let command = r"in +cmd=sort$'\x0a'cat ('x; y'$'\x0a''$(z)') '| tr a-z A-Z' :stdout";
    shows(&sandbox, command, "a\nb\nODD\n");
    shows(
        &sandbox,
        ". +cmd='cat; echo made >file' :output/file",
        "made\n",
    );
    refuses(&sandbox, "in +cmd='echo why >&2; exit 3' :stdout", "why\n");
    refuses(&sandbox, "in +cmd=true :run", "needs a directory");
}

#[test]
fn run_builds_what_it_needs_and_has_the_terminals_input() {
    let sandbox = project(&[("sub/Odinfile", "data == <<\nmade\n")]);
    let script = "echo typed | odin 'sub +cmd=cat data - +need=(sub/data) :run'";
    sandbox.sh(script).succeeds().stdout("made\ntyped\n");
    let derived = "() +cmd='touch left' :output +cmd=ls :run";
    sandbox.odin(&[derived]).succeeds().stdout("left\n");
    refuses(&sandbox, "gone +cmd=ls :run", "gone does not exist");
}

#[test]
fn boot_stands_in_until_the_file_exists() {
    let sandbox = project(&[("first.c", "int n;\n")]);
    shows(&sandbox, "later.c +default=(first.c) :boot", "int n;\n");
    sandbox
        .odin(&["later.c +default=(first.c) :boot :o"])
        .succeeds();
    refuses(&sandbox, "later.c :boot", "no +default");
    sandbox.write("later.c", "int m;\n");
    shows(&sandbox, "later.c +default=(first.c) :boot", "int m;\n");
}

#[test]
fn diff_keeps_the_differences() {
    let sandbox = project(&[("a", "1\n"), ("b", "2\n")]);
    shows(&sandbox, "a +other=(b) :diff", "1c1\n< 1\n---\n> 2\n");
    shows(&sandbox, "a +other=(a :stdout) :diff", "");
}

#[test]
fn redo_errs_reruns_only_what_has_failed() {
    let list = "() +cmd=(good) :stdout; () +cmd=(flaky) :stdout :stdout\n";
    let sandbox = project(&[("all", list)]);
    sandbox
        .script("good", r#"echo x >>"$WORK/runs"; wc -l <"$WORK/runs""#)
        .script("flaky", r#"cat "$WORK/mended""#);
    refuses(&sandbox, "all :list", "mended");
    sandbox.write("mended", "works\n");
    refuses(&sandbox, "all :list", "mended");
    sandbox.odin(&["all :list :redo_errs"]).succeeds();
    shows(&sandbox, "all :list :cat", "1\nworks\n");
}

#[test]
fn rcp_copies_when_the_file_has_changed() {
    let sandbox = project(&[("a", "1\n"), ("far/keep", "")]);
    let copy = "a :stdout +f_dest=named +d_dest=(far) :rcp";
    sandbox.odin(&[copy]).succeeds();
    assert_eq!(sandbox.read_text("named"), "1\n");
    is_up_to_date(&sandbox, copy);
    sandbox.write("a", "2\n").odin(&[copy]).succeeds();
    assert_eq!(sandbox.read_text("far/a.stdout"), "2\n");
    refuses(&sandbox, "a :rcp", "+f_dest or +d_dest");
    refuses(&sandbox, "a +f_dest='no/such/place' :rcp", "cannot copy");
}
