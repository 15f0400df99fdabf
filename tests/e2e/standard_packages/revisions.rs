//! vc.

use odin_tests::Sandbox;

use super::{mentions, prints, project, refuses, shows};

/// `r,v` and `SCCS/s.c` each have the revisions `one` and `two`.
fn archives() -> Sandbox {
    let sandbox = project(&[]);
    let script = "echo one >r; ci -q -l -t-none -mfirst -d2001-01-01 r
        echo two >r; ci -q -msecond -d2002-01-01 r
        mkdir SCCS; echo one >c; sccs admin -ic -yfirst SCCS/s.c; rm c
        sccs get -e SCCS/s.c; echo two >c; sccs delta -ysecond SCCS/s.c";
    sandbox.sh(script).succeeds();
    sandbox
}

#[test]
fn both_systems_give_revisions_and_logs() {
    let sandbox = archives();
    for archive in ["r,v", "SCCS/s.c"] {
        shows(&sandbox, &format!("{archive} :co"), "two\n");
        shows(&sandbox, &format!("{archive} +rev=1.1 :co"), "one\n");
        shows(&sandbox, &format!("{archive} :stdout :co"), "two\n");
        mentions(&sandbox, &format!("{archive} :log"), "second").stdout_has("first");
    }
    shows(&sandbox, "r,v +date=2001-06-01 :co", "one\n");
    refuses(&sandbox, "SCCS/s.c +who=ann :co", "SCCS cannot");
}

#[test]
fn a_checkout_is_tried() {
    let mut sandbox = archives();
    sandbox.write("plain", "text\n");
    shows(&sandbox, "plain :try.co", "text\n");
    for file in ["r,v", "r", "c"] {
        shows(&sandbox, &format!("{file} +rev=1.1 :try.co"), "one\n");
    }
    sandbox
        .set_env("ODIN_VC_SCCS", "no")
        .odin(&["-R"])
        .succeeds();
    refuses(&sandbox, "c :try.co", "found no file for `c`");
}

#[test]
fn a_model_is_sought_along_a_view_path() {
    let main = "#include <stdio.h>\n#include \"n.h\"\nint part(void);\nint main(void) { printf(\"%d\\n\", part() + N); }\n";
    let sandbox = project(&[
        ("p.c.sm,vw", "main.c\npart.c +define='P=1'\n"),
        ("headers,vw", "n.h\n"),
        ("base/main.c", main),
        ("base/n.h", "#define N 100\n"),
        ("base/part.c", "int part(void) { return P; }\n"),
        ("mine/keep", ""),
    ]);
    let archive = "cd base; mkdir RCS; ci -q -t-none -mfirst part.c n.h";
    sandbox.sh(archive).succeeds();
    let path = "+view_sp=(mine) (base)";
    let program = format!("p.c.sm,vw {path} +inc_sp=(headers,vw {path} :vw.dir) :exe");
    prints(&sandbox, &program, "101\n");
    sandbox.write("mine/part.c", "int part(void) { return 2 * P; }\n");
    prints(&sandbox, &program, "102\n");
    refuses(&sandbox, "p.c.sm,vw :exe", "found no file for `main.c`");
}
