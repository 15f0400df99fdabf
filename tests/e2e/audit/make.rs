//! What the audit makes of each feature of GNU make.

use super::{NONE, age, audit, findings, project, write_makefile};

#[test]
fn pattern_rules_vpath_and_order_only_prerequisites() {
    let makefile = "
        VPATH = src
        all: out/a.o out/b.o
        out/%.o: %.c | out gen.h
        > @mkdir -p out
        > cat $< gen.h src/common.h > $@
        out/a.o: common.h gen.h
        out: ; mkdir $@
        gen.h: gen.in ; cp $< $@";
    for jobs in ["-j1", "-j4"] {
        let sandbox = project(
            makefile,
            &["src/a.c", "src/b.c", "src/common.h", "src/gen.in"],
        );
        let expected = ["missing out/b.o gen.h", "missing out/b.o src/common.h"];
        assert_eq!(audit(&sandbox, &format!("make {jobs}")), expected);
    }
}

#[test]
fn a_product_that_vpath_finds_up_to_date_is_declared() {
    let makefile = "
        VPATH = src
        a.o: parser.c ; cat $^ > $@
        parser.c: parser.y ; cp $< $@";
    let sandbox = project(makefile, &["src/parser.y", "src/parser.c"]);
    age(&sandbox);
    assert_eq!(audit(&sandbox, "make"), NONE);
}

#[test]
fn a_depfile_rebuilds_but_does_not_order() {
    let makefile = "
        all: gen.h a.o b.o c.o
        gen.h: ; echo > $@
        %.o: %.c
        > cat $< v.h gen.h > $@
        > echo '$@: $< v.h gen.h' > $*.d
        b.o c.o: | gen.h
        -include a.d b.d";
    let sandbox = project(makefile, &["a.c", "b.c", "c.c", "v.h"]);
    let expected = ["missing c.o gen.h", "missing c.o v.h", "race a.o gen.h"];
    assert_eq!(audit(&sandbox, "make"), expected);
    assert_eq!(audit(&sandbox, "make -B"), expected);
}

#[test]
fn a_change_travels_only_through_files_that_are_written() {
    let makefile = "
        all: idle stamped forced compared
        idle: a.h ; cat a.h b.h > $@
        a.h: b.h
        stamped: stamp ; cat gen.h b.h > $@
        stamp: b.h ; cp b.h gen.h && touch $@
        forced: FORCE ; cat b.h > $@
        compared: version ; cat version a.h b.h > $@
        version: FORCE ; cat a.h > new && { cmp -s new $@ || mv new $@; }
        FORCE:";
    let sandbox = project(makefile, &["a.h", "b.h"]);
    assert_eq!(
        audit(&sandbox, "make"),
        ["missing compared b.h", "missing idle b.h"]
    );
}

#[test]
fn rules_with_several_outputs() {
    let makefile = "
        all: user plain.c plain.h
        user: g.h p.h chained.h ; cat g.c g.h p.c p.h chained.c > $@
        g.c g.h &: g.y ; touch g.c g.h
        %.c %.h: %.y ; touch $*.c $*.h
        chained.c: g.y ; touch chained.c chained.h
        chained.h: chained.c ;
        plain.c plain.h: g.y ; touch plain.c plain.h";
    let sandbox = project(makefile, &["g.y", "p.y"]);
    let clashes = ["c plain.c", "c plain.h", "h plain.c", "h plain.h"];
    assert_eq!(
        audit(&sandbox, "make"),
        clashes.map(|end| format!("clash plain.{end}"))
    );
}

#[test]
fn shared_temporaries_clash_unless_ordered_and_logs_do_not() {
    let rules = "
        all: a b c
        a b c: in
        > cat in > tmp; echo $@ >> log
        > mv tmp $@
        c: a b";
    let expected = ["clash a tmp", "clash b tmp"];
    assert_eq!(audit(&project(rules, &["in"]), "make"), expected);
    let serial = format!("{rules}\n.NOTPARALLEL:");
    assert_eq!(audit(&project(&serial, &["in"]), "make -j3"), NONE);
}

#[test]
fn replayed_commands_show_what_they_read_and_their_temporaries() {
    let makefile = "all: a b\na b: in ; cat in v.h > tmp && mv tmp $@";
    let sandbox = project(makefile, &["in", "v.h"]);
    let expected = [
        "clash a tmp",
        "clash b tmp",
        "missing a v.h",
        "missing b v.h",
    ];
    for summary in ["odin: 0 hits", "odin: 2 hits"] {
        let build = "rm -f a b; odin --all --audit ../audit.json --exec make";
        sandbox.sh(build).succeeds().stderr_has(summary);
        assert_eq!(findings(&sandbox), expected);
    }
}

#[test]
fn folders_and_links_must_be_made_first() {
    let makefile = "
        all: obj obj/early obj/careful inc linked
        obj: ; mkdir obj
        obj/early: ; touch $@
        obj/careful:
        > test -d obj || mkdir obj
        > touch $@
        inc: ; ln -s src inc
        linked: src/v.h ; cat inc/v.h > $@";
    let expected = ["race linked inc", "race obj/early obj"];
    assert_eq!(audit(&project(makefile, &["src/v.h"]), "make"), expected);
}

#[test]
fn a_script_that_looks_before_it_makes_a_folder_needs_no_order() {
    let sandbox = project("all: a b\na b: tool ; ./tool $@", &[]);
    sandbox.script("tool", "test -d .libs || mkdir .libs; touch .libs/$1 $1");
    assert_eq!(audit(&sandbox, "make"), NONE);
}

#[test]
fn a_file_outside_the_folder_counts_if_a_relative_path_leads_to_it() {
    let sandbox = project(
        "out: ; cat ../near.h $$HOME/far.h > $@",
        &["../near.h", "../home/far.h"],
    );
    assert_eq!(audit(&sandbox, "make"), ["missing out ../near.h"]);
}

#[test]
fn a_search_that_would_have_ended_elsewhere_is_a_race() {
    let makefile = "
        all: out new/v.h libx.so idle.h
        out: v.h libx.a ; -cat new/v.h || cat v.h; cat libx.so || cat libx.a; cat idle.h; touch $@
        new/v.h libx.so idle.h: ; touch $@";
    let sandbox = project(makefile, &["v.h", "libx.a", "new/other.h"]);
    assert_eq!(
        audit(&sandbox, "make"),
        ["race out libx.so", "race out new/v.h"]
    );
}

#[test]
fn sub_makes_are_ordered_by_the_rules_that_start_them() {
    let top = |rules: &str| {
        let sandbox = project(rules, &["lib/x.c", "app/main.c"]);
        write_makefile(&sandbox, "lib/Makefile", "x.a: x.c ; cp x.c x.a");
        write_makefile(
            &sandbox,
            "app/Makefile",
            "app: main.c ../lib/x.a ; cat $^ > $@",
        );
        audit(&sandbox, "make")
    };
    let phony = "all: lib app\n.PHONY: lib app\nlib app: ; $(MAKE) -C $@";
    assert_eq!(top(phony), ["race app/app lib/x.a"]);
    assert_eq!(top(&format!("{phony}\napp: lib")), NONE);
    assert_eq!(
        top("all: ; for d in lib app; do (cd $$d && $(MAKE)); done"),
        NONE
    );
    let unforced = "all: lib/x.a ; $(MAKE) -C app\nlib/x.a: ; $(MAKE) -C lib";
    assert_eq!(top(unforced), ["missing lib/x.a lib/x.c"]);
    let twice = "all: one two\none two: ; $(MAKE) -C lib";
    assert_eq!(top(twice), ["clash lib/x.a lib/x.a"]);
}

#[test]
fn remade_makefiles_come_first_and_intermediates_may_vanish() {
    let makefile = "
        a.out: ; cat $^ conf.h v.h > $@
        a.out: a.3 conf.mk
        %.3: %.2 ; cp $< $@
        %.2: %.1 ; cp $< $@
        include conf.mk
        conf.mk: ; touch conf.mk conf.h";
    let sandbox = project(makefile, &["a.1", "v.h"]);
    assert_eq!(audit(&sandbox, "make"), ["missing a.out v.h"]);
    assert!(!sandbox.exists("a.2"));
}

#[test]
fn recipes_that_read_differently_when_asked_again_are_still_known() {
    let makefile = "
        all: list stamp
        list: a.h b.h ; cat $? $(shell echo c.h) > $@
        stamp: ; $(if $(shell echo yes),,$(error no))cat a.h > other && touch $@";
    let sandbox = project(makefile, &["a.h", "b.h", "c.h"]);
    assert_eq!(
        audit(&sandbox, "make"),
        ["missing list c.h", "missing stamp a.h"]
    );
}

#[test]
fn one_shell_double_colons_and_odd_names() {
    let makefile = "
        .ONESHELL:
        SHELL = bash
        all:: a\\ b
        > cat 'a b' > first
        all:: ; cat first > second
        a\\ b: c\\ d.h
        > cat 'c d.h' \\
        >   'e$$f.h' > tmp
        > mv tmp '$@'";
    let sandbox = project(makefile, &["c d.h", "e$f.h"]);
    assert_eq!(audit(&sandbox, "make"), ["missing a b e$f.h"]);
}

#[test]
fn a_partial_build_takes_no_by_product_for_a_source() {
    let makefile = "
        a.o: a.c y.tab.c ; cat a.c y.tab.h v.h > $@
        y.tab.c: g.y ; ./yacc";
    let sandbox = project(makefile, &["a.c", "g.y", "v.h"]);
    sandbox
        .script("yacc", "touch y.tab.c y.tab.h")
        .bare("make")
        .succeeds();
    age(&sandbox);
    sandbox.write("a.c", "new");
    assert_eq!(audit(&sandbox, "make"), ["missing a.o v.h"]);
}

#[test]
fn a_build_that_lost_its_race_says_so_and_keeps_its_status() {
    let makefile = "all: a.o gen.h\na.o: ; cat gen.h > $@\ngen.h: gen.in ; cp $< $@";
    for option in ["", "-k"] {
        let sandbox = project(makefile, &["gen.in"]);
        sandbox
            .sh(&format!("odin --audit ../audit.json --exec make {option}"))
            .status(2);
        assert_eq!(findings(&sandbox), ["race a.o gen.h"]);
    }
}

#[test]
fn no_recipe_runs_twice_and_no_file_changes() {
    let makefile = "
        $(shell echo parsed >> log; touch touched)
        $(file >>written,once)
        all: special
        > +echo plus >> log
        > echo sub >> log; $(MAKE) -f sub.mk
        > $(shell echo expanded >> log)$(file >>response,$@)
        special: SHELL = bash
        special: ; +echo special >> log
        -include inc.mk
        inc.mk: FORCE ; echo included >> log
        FORCE:";
    let build = |prefix: &str| {
        let sandbox = project(makefile, &[]);
        write_makefile(&sandbox, "sub.mk", "last: ; +echo inner >> log; touch last");
        sandbox.sh(&format!("{prefix} make")).succeeds();
        let newer = sandbox.bare("find . -type f -newer last");
        newer.stdout("");
        (
            sandbox.list("."),
            ["log", "written", "response"].map(|file| sandbox.read_text(file)),
        )
    };
    assert_eq!(build("odin --audit ../audit.json --exec"), build(""));
}
