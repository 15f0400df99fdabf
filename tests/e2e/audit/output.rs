//! How findings are shown, accepted, and turned into a status.

use serde_json::json;

use super::{audit, document, project};

const AUDIT: &str = "odin --audit ../audit.json --exec make -s";

const MAKEFILE: &str = "all: gen.h $(shell seq -f %02g.o 20) prog
    $(shell seq -f %02g.o 20):
    > cat v.h w.h > $@
    gen.h: ; touch $@
    prog: 01.o
    > # link
    > $(LINK)
    LINK = cat $^ gen.h > $@";

#[test]
fn one_cause_is_one_paragraph() {
    let sandbox = project(MAKEFILE, &["v.h", "w.h"]);
    sandbox.sh(AUDIT).succeeds().stderr_has(
        "\
Makefile:2: warning: 01.o reads v.h, but is not rebuilt when that changes [missing]
    command: cat v.h w.h > 01.o
    likewise 19 more targets: 02.o 03.o 04.o 05.o 06.o 07.o …
    likewise 1 more file: w.h
    add to Makefile: 01.o 02.o 03.o 04.o 05.o 06.o 07.o 08.o 09.o 10.o 11.o 12.o 13.o 14.o 15.o 16.o …: v.h w.h
Makefile:5: warning: prog needs gen.h, but may run before that is made [race]
    command: cat 01.o gen.h > prog
    add to Makefile: prog: .EXTRA_PREREQS += gen.h
odin: audit of 22 rules: 40 missing prerequisites, 1 race
",
    );
    let race = json!({
        "kind": "race", "target": "prog", "file": "gen.h", "makefile": "Makefile", "line": 5,
        "command": "cat 01.o gen.h > prog", "other": "gen.h",
        "add": {"makefile": "Makefile", "text": "prog: .EXTRA_PREREQS += gen.h"},
    });
    assert_eq!(document(&sandbox)["findings"][40], race);
}

#[test]
fn a_recipe_that_makes_all_its_targets_is_told_to_group_them() {
    let sandbox = project("all: p.c p.h\np.c p.h: p.y ; touch p.c p.h", &["p.y"]);
    sandbox
        .sh(AUDIT)
        .succeeds()
        .stderr_has("write `&:` for the rule's colon");
}

#[test]
fn only_new_findings_fail_a_build_that_asks_for_it() {
    let sandbox = project(MAKEFILE, &["v.h", "w.h"]);
    sandbox.write("odin.toml", "audit_accept = ['missing *.o *.h']\n");
    assert_eq!(audit(&sandbox, "make"), ["race prog gen.h"]);
    assert_eq!(document(&sandbox)["accepted"].as_array().unwrap().len(), 40);
    sandbox.sh(&format!("ODINAUDITFAIL=1 {AUDIT} -B")).status(1);
    sandbox.write(
        "odin.toml",
        "audit_fail = true\naudit_accept = ['* * *.h']\n",
    );
    sandbox
        .sh(&format!("{AUDIT} -B"))
        .succeeds()
        .stderr_has("no new findings; 41 accepted");
    sandbox.write("odin.toml", "audit_accept = ['racy a b']\n");
    sandbox
        .sh(AUDIT)
        .stderr_has("`racy` is not missing, race, clash or *")
        .stderr_has("odin.toml:1");
}

#[test]
fn a_command_without_make_is_not_taken_for_a_clean_one() {
    let sandbox = project("", &[]);
    let run = sandbox.sh("odin --audit ../audit.json --exec true");
    run.succeeds().stderr_has("nothing to audit");
    sandbox
        .sh("ODINAUDITFAIL=1 odin --audit ../audit.json --exec true")
        .status(1);
}
