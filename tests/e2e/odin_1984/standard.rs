//! The specification that is used when none is given.

use odin_tests::Sandbox;

use super::shipped;

#[test]
fn the_shipped_specification_builds_and_runs_a_mixed_program() {
    let sandbox = Sandbox::without_links();
    sandbox.write("main.f", "      PROGRAM P\n      INTEGER N\n      READ *, N\n      CALL SAVE(N)\n      PRINT '(I2)', N\n      END\n");
    sandbox.write(
        "sub/save.c",
        "#include <stdio.h>\n#include <math.h>\n\
         void save_(int *n) { FILE *f = fopen(\"root\", \"w\"); fprintf(f, \"%g\\n\", sqrt(*n) * K); fclose(f); }\n",
    );
    sandbox
        .write("sub/part.ref", "save.c\n")
        .write("all.ref", "main.f\nsub/part.ref\n")
        .write("n", "49\n");
    let run = "all.ref +define='K=2' +optimize +lib=m +stdin=(n)";
    shipped(
        &sandbox,
        &[&format!("{run} :run"), &format!("{run} :output @root")],
    )
    .succeeds()
    .stdout("49\n14\n");

    let archive = "main.f +lib=(sub/part.ref +define='K=3' :lib) +stdin=(n) :output";
    shipped(&sandbox, &[archive]).succeeds().stdout("21\n");
}

#[test]
fn the_shipped_specification_formats_text_and_checks_out_revisions() {
    let sandbox = Sandbox::without_links();
    sandbox
        .write("paper.txtt", ".so part.nr\n.TS\nl l.\nleft\tright\n.TE\n")
        .write("part.nr", ".so deep.nr\n");
    for word in ["first", "second"] {
        sandbox.write("deep.nr", format!("{word}\n"));
        shipped(&sandbox, &["paper.txtt :fmt"])
            .succeeds()
            .stdout_has(word)
            .stdout_has("left   right");
    }

    sandbox
        .sh(r#"for n in 1 2; do
                 printf '#include <stdio.h>\nint main(int c, char **v) { printf("%s %%s\\n", v[2]); }\n' $n > p.c
                 ci -q -l -t-program -m"take $n" p.c
               done; mv p.c,v p.vc"#)
        .succeeds();
    shipped(
        &sandbox,
        &["p.vc +args='x *' :run", "p.vc +rev=1.1 +args='x y' :run"],
    )
    .succeeds()
    .stdout("2 *\n1 y\n");
    shipped(&sandbox, &["p.vc :log"])
        .succeeds()
        .stdout_has("take 2");
    shipped(&sandbox, &["p.vc +rev=9.9 +who=nobody :obj"]).status(1);
}

#[test]
fn a_fortran_program_follows_the_modules_that_it_uses() {
    let sandbox = Sandbox::without_links();
    sandbox
        .write("main.f90", "use sizes\nprint '(I1)', n\nend\n")
        .write(
            "all.ref",
            "main.f90 +use=(sizes.f90 :obj) :obj\nsizes.f90\n",
        );
    for n in [3, 4, 3] {
        let module = format!("module sizes\ninteger, parameter :: n = {n}\nend module\n");
        sandbox.write("sizes.f90", module);
        shipped(&sandbox, &["all.ref :run"])
            .succeeds()
            .stdout(&format!("{n}\n"));
    }
}
