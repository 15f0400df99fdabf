//! Installing package libraries.

use std::fmt::Write;

use odin_tests::Sandbox;

use super::{PACKAGE, sandbox};

#[test]
fn an_edited_package_is_pointed_out_and_taken_in_by_reinstalling() {
    let sandbox = sandbox();
    sandbox.odin(&["a.txt"]).succeeds();
    sandbox
        .write("lib/t/t.dg", format!("{PACKAGE} *.md => :txt;"))
        .write("b.md", "more\n");
    sandbox
        .odin(&["b.md :up"])
        .fails()
        .stderr_has("odin: $WORK/lib/t/t.dg has changed since the packages were installed");
    sandbox
        .odin(&["-R", "b.md :up >"])
        .succeeds()
        .stdout("Installed t from $WORK/lib/t\nMORE\n");
}

#[test]
fn a_failed_installation_leaves_the_old_one() {
    let sandbox = sandbox();
    sandbox.odin(&["a.txt"]).succeeds();
    sandbox
        .write("lib/t/t.dg", "nonsense")
        .odin(&["-R"])
        .fails();
    sandbox.odin(&["a.txt :up >"]).succeeds().stdout("TEXT\n");
}

#[test]
fn many_processes_can_be_the_first_to_use_a_cache() {
    let script = "unset ODINPKGS; export ODINPATH=$WORK/lib/t
        for n in 1 2 3 4 5 6 7 8; do odin \"a.txt :up > copy$n\" & done; wait; cat copy?";
    sandbox().sh(script).succeeds().stdout(&"TEXT\n".repeat(8));
}

/// Forty packages of twenty-five types each. Every tool takes the two types before its own.
fn write_large_library(sandbox: &Sandbox) {
    let mut list = String::new();
    for package in 0..40 {
        let mut text = format!(":p{package}t0 '' => :FILE; :p{package}t1 '' => :FILE;
            EXEC (/bin/cp) (:c) p{package}t0 => (:p{package}t0); EXEC (/bin/cp) (:p{package}t0) p{package}t1 => (:p{package}t1);\n");
        for number in 2..25 {
            let [made, first, second] =
                [0, 1, 2].map(|back| format!("p{package}t{}", number - back));
            let tool = format!(
                "EXEC (/bin/cp) (:{first}) {made} NEEDS (:{second}) (+{made}) => (:{made});"
            );
            writeln!(
                text,
                ":{made} 'a stage'? => :FILE; +{made} 'a flag' => :first; {tool}"
            )
            .unwrap();
        }
        sandbox.write(format!("large/p{package}/p{package}.dg"), text);
        writeln!(list, "p{package}").unwrap();
    }
    sandbox.write("large/PKGLST", list);
}

#[test]
fn a_large_library_extends_the_standard_types() {
    let mut sandbox = Sandbox::without_links();
    write_large_library(&sandbox);
    let library = sandbox.path("large");
    sandbox
        .set_env("ODINPATH", library)
        .write("a.c", "int n;\n");
    sandbox
        .odin(&["a.c :p39t24 >"])
        .succeeds()
        .stdout("int n;\n");
    sandbox
        .odin(&["a.c : ?"])
        .succeeds()
        .stdout_has("  p39t24 ");
}
