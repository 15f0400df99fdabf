//! f77: models in which the order of the sources is Odin's to find.

use super::{builds, is_up_to_date, prints, project, refuses};

const SOURCES: &[(&str, &str)] = &[
    (
        "main.f90",
        "program main\n  use, intrinsic :: iso_fortran_env; USE &\n  ! a comment\n  & Shapes, only: area\n\
         print '(a,i0)', 'use main; ', area(2)\nend\n",
    ),
    (
        "inner.f90",
        "submodule (shapes:outer) inner\ncontains\nmodule procedure area\narea = factor * side * unit\nend procedure\nend\n",
    ),
    (
        "outer.F90",
        "submodule (shapes) outer\n#ifdef METRIC\nuse units\n#else\nuse main_needs_this\n#endif\ninteger :: factor = 3\nend\n",
    ),
    (
        "lib/shapes.f90",
        "module shapes\ninclude 'uses.inc'\ninterface\nmodule integer function area(side)\ninteger side\nend\nend interface\nend\n",
    ),
    ("lib/uses.inc", "use :: kinds\n"),
    (
        "units.f",
        "C     USE SHAPES\n      MODULE\n     &  UNITS\n      INTEGER, PARAMETER :: UNIT = 10\n      END\n",
    ),
    ("lib/kinds.f90", "\u{feff}module kinds\r\nend\r\n"),
    ("lib/lib.sm", "shapes.f90; kinds.f90\n"),
    (
        "p.f90.sm",
        "main.f90; inner.f90; outer.F90 +define=METRIC; lib/lib.sm; units.f\n",
    ),
];

#[test]
fn modules_and_submodules_are_compiled_before_their_users() {
    let sandbox = project(SOURCES);
    let before = sandbox.list(".");
    let run = prints(&sandbox, "p.f90.sm :exe", "use main; 60\n");
    assert_eq!(builds(&run).len(), 7, "{run}");
    assert_eq!(sandbox.list("."), before);
    is_up_to_date(&sandbox, "p.f90.sm :exe");

    sandbox.sh("echo '! remark' >>lib/kinds.f90").succeeds();
    let run = prints(&sandbox, "p.f90.sm :exe", "use main; 60\n");
    assert_eq!(builds(&run), ["lib/kinds.f90"]);

    sandbox.sh("sed -i s/10/100/ units.f").succeeds();
    let run = prints(&sandbox, "p.f90.sm :exe", "use main; 600\n");
    assert_eq!(builds(&run), ["inner.f90", "link", "outer.F90", "units.f"]);
}

#[test]
fn a_program_uses_the_modules_of_an_archive() {
    let sandbox = project(&[
        ("main.f90", "use two\nprint '(i0)', twice()\nend\n"),
        (
            "two.f90",
            "module two\nuse one\ncontains\ninteger function twice()\ntwice = 2 * n\nend\nend\n",
        ),
        ("one.f90", "module one\ninteger :: n = 21\nend\n"),
        ("lib.sm", "two.f90; one.f90\n"),
    ]);
    let program = "main.f90 +inc_sp=(lib.sm :mod_dirs) +lib=(lib.sm :a) :exe";
    let run = prints(&sandbox, program, "42\n");
    assert_eq!(builds(&run), ["link", "one.f90", "two.f90"]);
}

#[test]
fn module_files_of_another_build_are_passed_over() {
    let text = |n| {
        format!(
            "module own\ninteger, parameter :: m = {n}\nend\nuse own\nuse dims\ninclude 'say.inc'\nend\n"
        )
    };
    let sandbox = project(&[
        (
            "dims.f90",
            "module dims\ninteger, parameter :: n = 1\nend\n",
        ),
        ("main.f90", &text(1)),
        ("inc/say.inc", "print '(2i0)', m, n\n"),
        ("p.sm", "main.f90; dims.f90\n"),
    ]);
    let program = "p.sm +f77_flags=-Iinc :exe";
    prints(&sandbox, program, "11\n");
    sandbox
        .sh("gfortran -Iinc -c dims.f90 main.f90; sed -i s/1/2/ dims.f90")
        .succeeds();
    sandbox.write("main.f90", text(3));
    prints(&sandbox, program, "32\n");
    is_up_to_date(&sandbox, program);
}

#[test]
fn circles_and_rival_modules_are_named() {
    let sandbox = project(&[
        ("a.f90", "module a\nuse b\nend\n"),
        ("b.f90", "module b\nuse a\nend\n"),
        ("c.f90", "module b\nend\n"),
        ("circle.f.sm", "a.f90; b.f90\n"),
        ("rivals.f.sm", "b.f90; c.f90\n"),
    ]);
    let circle = "each other's modules:\n  $WORK/a.f90 uses b\n  $WORK/b.f90 uses a\n";
    refuses(&sandbox, "circle.f.sm :exe", circle);
    let rivals = "the module b is defined by both $WORK/b.f90 and $WORK/c.f90";
    refuses(&sandbox, "rivals.f.sm :exe", rivals);
}

#[test]
fn array_bounds_can_be_checked() {
    let sandbox = project(&[("a.f90", "integer :: a(2) = 0, i = 3\nprint *, a(i)\nend\n")]);
    refuses(&sandbox, "a.f90 +array_bds :exe !", "above upper bound");
}
