//! Whatever happens to the database or the derived files costs only time.

use super::Project;

const REQUEST: &str = "all.lst :items :ups :cat";

fn built() -> Project {
    let project = Project::new("");
    project
        .write("all.lst", "a\nb\n")
        .write("a", "one\n")
        .write("b", "two\n");
    project.settle(REQUEST);
    project
}

#[test]
fn lost_and_altered_files_are_restored() {
    for damage in [
        "rm -r $ODIN/*/FILES",
        "rm $ODIN/*/FILES/*",
        "for f in $ODIN/*/FILES/*; do echo BAD >$f; done",
        "odin --clear; odin --gc",
    ] {
        let project = built();
        project.sh(damage).succeeds();
        project.shows(REQUEST, "ONE\nTWO\n");
        assert_eq!(
            project.runs().is_empty(),
            !damage.starts_with("odin"),
            "{damage}"
        );
    }
}

#[test]
fn a_damaged_database_is_replaced() {
    let overwrite = |blocks| {
        format!("for b in {blocks}; do yes | dd of=$f bs=512 seek=$b count=1 conv=notrunc; done")
    };
    let damages = [
        "rm $f".into(),
        ": >$f".into(),
        "truncate -s 5000 $f".into(),
        "rm $f; mkdir $f".into(),
        overwrite("0"),
        overwrite("$(seq 8 8 400)"),
        overwrite("$(seq 9 8 400)"),
    ];
    let project = built();
    for damage in damages {
        project
            .sh(&format!("f=$(echo $ODIN/*/*.redb); {damage}"))
            .succeeds();
        project.shows(REQUEST, "ONE\nTWO\n").ran("");
        project.ask("a !:outputs").succeeds().stdout_has(":up");
    }
}

#[test]
fn a_file_that_vanishes_during_a_build_is_restored() {
    let project = Project::new(":wipe 'w' => :FILE; EXEC (wipe.sh) (:FILE) => (:wipe);");
    project.tool(
        "wipe",
        r#"if mkdir "$WORK/once" 2>/dev/null; then rm "$1"; fi; cat "$1" >wipe 2>/dev/null"#,
    );
    project.write("a", "one\n");
    project.shows("a :up :wipe", "ONE\n");
}

#[test]
fn derived_files_count_against_the_size_limit() {
    let project = Project::new("");
    project
        .sh("head -c 400000 /dev/urandom >big; ODINMAXSIZE=100 odin 'big :up > out'")
        .succeeds();
    assert_eq!(project.read("out").len(), 400_000);
    project
        .sh("ODINMAXSIZE=100 odin --gc >&2; ls $ODIN/*/FILES")
        .succeeds()
        .stdout("");
}
