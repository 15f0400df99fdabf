//! The makefile that `--deps` writes, as plain make reads it.

use odin_tests::Sandbox;

use super::{NONE, age, audit, project, write_makefile};

const LEARN: &str = "odin --deps deps.mk --exec make -s";
const MAKE: &str = "make -s -j4 -f Makefile -f deps.mk";

/// Builds after an edit to the file, and asserts what the recipes print.
#[track_caller]
fn edit(sandbox: &Sandbox, file: &str, text: &str, printed: &str) {
    age(sandbox);
    sandbox.write(file, text);
    sandbox.bare(MAKE).succeeds().stdout(printed).stderr("");
}

#[test]
fn names_stay_text() {
    let names = [
        "a b",
        "a#b",
        "$(error x)y",
        "a:b",
        "%",
        "a*b",
        "a[b]",
        "a;b",
        "a=b",
        "a|b",
        "a\\b",
        "a,b",
        "a)b",
        "a\nb",
        "~",
        "-a",
        "`a`",
        "b\\",
    ];
    let sandbox = project("out: in ; @cat src/* $^ > $@; echo $^", &["in"]);
    for name in names {
        sandbox.write(format!("src/{name}"), "");
    }
    sandbox.sh(LEARN).succeeds();
    sandbox
        .sh(&format!("{LEARN} -f Makefile -f deps.mk"))
        .succeeds();
    sandbox.bare(MAKE).succeeds().stdout("").stderr("");
    for name in names {
        edit(&sandbox, &format!("src/{name}"), "new", "in\n");
    }
}

#[test]
fn so_do_the_names_of_targets_and_products() {
    let makefile = "
        equals = =
        all: g\\ $(equals)\\#,(x a\\:$$\\ b
        g\\ $(equals)\\#,(x: in ; @cp in '$@'; cp in 's %;:d'
        a\\:$$\\ b: ; @cat g\\ * s\\ * > '$@'; echo read";
    let sandbox = project(makefile, &["in"]);
    sandbox.sh(LEARN).succeeds();
    edit(&sandbox, "in", "new", "read\n");
    sandbox
        .bare(&format!("rm g\\ * s\\ * a:*; {MAKE} 'a:$ b'"))
        .succeeds()
        .stderr("");
}

#[test]
fn a_deleted_header_rebuilds_its_readers_once() {
    let sandbox = project("out: ; @cat *.h > $@; echo built", &["a.h", "b.h"]);
    sandbox.sh(LEARN).succeeds();
    for _ in 0..2 {
        age(&sandbox);
        sandbox.remove("b.h");
        sandbox.bare(MAKE).succeeds().stdout("built\n");
        sandbox.bare(MAKE).succeeds().stdout("");
        edit(&sandbox, "b.h", "back", "built\n");
    }
}

#[test]
fn later_builds_add_and_drop_but_keep_what_did_not_run() {
    let makefile = "
        -include deps.mk
        all: a.o b.o
        %.o: %.c ; @cat $$(cat $<) > $@; echo $@";
    let sandbox = project(makefile, &["1.h", "2.h", "3.h"]);
    sandbox.write("a.c", "1.h 2.h").write("b.c", "1.h");
    sandbox.sh(LEARN).succeeds();
    age(&sandbox);
    sandbox
        .write("a.c", "2.h 3.h")
        .sh(LEARN)
        .succeeds()
        .stdout("a.o\n");
    for (header, rebuilt) in [("1.h", "b.o\n"), ("2.h", "a.o\n"), ("3.h", "a.o\n")] {
        edit(&sandbox, header, "new", rebuilt);
    }
    assert_eq!(audit(&sandbox, "make -B"), NONE);
}

#[test]
fn fortran_modules_spare_their_users_when_untouched() {
    let makefile = "
        all: dims.o user.o late.o
        .SUFFIXES:
        .SUFFIXES: .f90 .o
        .f90.o: ; @gfortran -c $<; echo $@";
    let dims = |n| format!("module dims\ninteger, parameter :: n = {n}\nend module\n");
    let user = "integer function f()\nuse dims\nf = n\nend\n";
    let sandbox = project(makefile, &[]);
    sandbox
        .write("dims.f90", dims(1))
        .write("user.f90", user)
        .write("late.f90", "end\n");
    sandbox.sh(LEARN).succeeds();
    edit(
        &sandbox,
        "dims.f90",
        &format!("{}! remark\n", dims(1)),
        "dims.o\n",
    );
    sandbox.bare(&format!("{MAKE} -q")).succeeds();
    edit(&sandbox, "dims.f90", &dims(2), "dims.o\nuser.o\n");

    sandbox.remove("dims.mod");
    sandbox.bare(MAKE).succeeds().stdout("dims.o\nuser.o\n");

    // Only the new user runs, so the module's maker must be remembered.
    age(&sandbox);
    sandbox
        .write("late.f90", user)
        .sh(LEARN)
        .succeeds()
        .stdout("late.o\n");
    sandbox
        .bare(&format!("rm *.o *.mod; {MAKE} late.o"))
        .succeeds()
        .stdout("dims.o\nlate.o\n")
        .stderr("");

    // With the module in place, gfortran does not write it again.
    for _ in ["miss", "hit"] {
        sandbox.bare("rm *.o").succeeds();
        assert_eq!(
            audit(&sandbox, "make"),
            ["race late.o dims.mod", "race user.o dims.mod"]
        );
    }
}

#[test]
fn sub_makes_get_their_own_lines() {
    let sandbox = project(
        "all: lib app\n.PHONY: lib app\nlib app: ; @$(MAKE) -C $@",
        &["lib/v.h", "app/v.h"],
    );
    let first = "$(firstword $(MAKEFILE_LIST))";
    write_makefile(
        &sandbox,
        "lib/Makefile",
        &format!("out: ; @cp v.h $@; echo lib {first}"),
    );
    write_makefile(
        &sandbox,
        "app/Makefile",
        "out: ; @cat v.h ../lib/out > $@; echo app",
    );
    sandbox.sh(LEARN).succeeds();
    edit(&sandbox, "app/v.h", "new", "app\n");
    edit(&sandbox, "lib/v.h", "new", "lib Makefile\napp\n");
    sandbox
        .bare(&format!("rm */out; {MAKE} app"))
        .succeeds()
        .stdout("lib Makefile\napp\n");
}

#[test]
fn a_file_that_is_not_ours_is_not_replaced() {
    let sandbox = project("all: ; touch built", &[]);
    let run = sandbox.sh("odin --deps Makefile --exec make");
    run.fails().stderr_has("Makefile was not written by");
    assert_eq!(sandbox.list("."), ["Makefile"]);
}
