//! prof, lint and dbx.

use super::{is_up_to_date, mentions, project, refuses, shows};

const PROGRAM: &str = "int busy(int n) { return n + 1; }\nint main(void) { return busy(-1); }\n";

#[test]
fn a_profile_comes_from_a_derived_trace_or_the_last_run() {
    let sandbox = project(&[("a.c", PROGRAM)]);
    let trace = "() +cmd=(a.c +prof :exe) :output/gmon.out";
    let profile = format!("a.c +prof +prof_data=({trace}) +prof_flags=-b -p :profile");
    let run = mentions(&sandbox, &profile, "busy");
    assert!(!run.out().contains("Call graph"), "{run}");
    refuses(&sandbox, "a.c +prof :profile", "there is no gmon.out");
    sandbox.odin(&["a.c +prof :exe !"]).succeeds();
    mentions(&sandbox, "a.c +prof :profile", "Call graph");
}

#[test]
fn lint_checks_files_and_then_the_whole_program() {
    let sandbox = project(&[
        (
            "main.c",
            "extern int part(int n);\nint main(void) { int idle; return part(1); }\n",
        ),
        ("part.c", "#include \"n.h\"\nint part(void) { return N; }\n"),
        ("n.h", "#define N 1\n"),
        ("user.c", "int main(void) { return part(); }\n"),
        ("bad.c", "int int {\n"),
        ("p.c.sm", "main.c; part.c\n"),
    ]);
    let run = mentions(&sandbox, "p.c.sm :lint", "redeclared with 0 args");
    assert_eq!(
        run.out().matches("idle declared but not used").count(),
        1,
        "{run}"
    );
    is_up_to_date(&sandbox, "p.c.sm :lint");
    let quiet = "p.c.sm +ignore_mesg='idle declared' +global_ignore_mesg=part :lint";
    shows(&sandbox, quiet, "");
    shows(&sandbox, "main.c +lint_flags=-varuse :lint", "");

    mentions(&sandbox, "user.c :lint", "Unrecognized identifier: part");
    shows(&sandbox, "user.c +ln=(part.c :ln) :lint", "");
    let stubbed = sandbox.odin(&["main.c +stub=(part.c) :lint >"]);
    stubbed.succeeds().stdout_has("redeclared with 0 args");

    sandbox.write("n.h", "#define N \"text\"\n");
    mentions(&sandbox, "part.c :lint", "Return value type");
    refuses(&sandbox, "bad.c :lint", "Parse Error");
}

#[test]
fn the_debugger_gets_the_program_and_its_core() {
    let sandbox = project(&[("a.c", PROGRAM)]);
    let session = "printf 'break busy\\nrun\\ngcore dump\\n' | odin 'a.c +debug :dbx'";
    sandbox
        .sh(session)
        .succeeds()
        .stdout_has("busy (n=-1) at a.c:1");
    let session = "echo bt | odin 'a.c +debug +gnu +core=(dump) :dbx'";
    sandbox
        .sh(session)
        .succeeds()
        .stdout_has("in main () at a.c:2");
}
