//! The settings that CI jobs use: read-only, recache, the log, and trimming by age.

use odin_tests::Sandbox;

const ENTRIES: &str = "find $ODIN/v1/store ! -type d -printf '%p %i %l\\n' | sort";

#[test]
fn a_read_only_build_takes_hits_and_stores_nothing() {
    let mut sandbox = Sandbox::new();
    sandbox.write("main.c", "int n;\n");
    sandbox
        .sh("for n in 0 1 2 3; do gcc -O$n -g -c main.c; done; gcc -c main.c")
        .succeeds();
    let entries = sandbox.bare(ENTRIES);
    sandbox
        .set_env("ODINREADONLY", "1")
        .set_env("ODINMAXSIZE", "8");
    sandbox.cached("gcc -c main.c").succeeds();
    sandbox
        .sh("for n in 1 2; do gcc -Os -c main.c; done")
        .succeeds()
        .stderr("");
    assert_eq!(sandbox.stats().counts(), (1, 7, 0));
    sandbox.bare(ENTRIES).stdout(entries.out());
    sandbox
        .sh(&format!("odin --clear > /dev/null; {ENTRIES}"))
        .stdout("");
}

#[test]
fn recache_runs_every_step_and_stores_it() {
    let sandbox = Sandbox::new();
    sandbox.write("a.c", "int a;\n");
    for (build, misses) in [("gcc -c a.c", 2), ("odin 'a.c +optimize :o > b.o'", 4)] {
        sandbox
            .sh(&format!("{build}; ODINRECACHE=1 {build}"))
            .succeeds();
        sandbox.cached(build).succeeds();
        assert_eq!(sandbox.stats().misses, misses, "{build}");
    }
}

#[test]
fn the_log_has_one_line_for_each_step_wherever_it_ran() {
    let sandbox = Sandbox::new();
    sandbox.write("sub/a.c", "int a;\n").script(
        "build",
        "cd sub; gcc -c a.c; gcc -c a.c; gcc -c a.c -o 'two\nlines.o'",
    );
    sandbox
        .sh("ODINLOG=log odin --exec ./build; cut -f 2,4,5 log")
        .stdout(
            "miss\t/usr/bin/gcc\t$WORK/sub/a.o\nhit\t/usr/bin/gcc\t$WORK/sub/a.o\n\
         hit\t/usr/bin/gcc\t$WORK/sub/two?lines.o\n",
        );
    sandbox
        .sh("mkfifo pipe; for log in pipe no/folder /dev/full; do ODINLOG=$log gcc -c sub/a.c; done")
        .succeeds()
        .stderr("");
}

#[test]
fn gc_drops_what_has_lain_unused() {
    let sandbox = Sandbox::new();
    sandbox.write("a.c", "int a;\n").write("b.c", "int b;\n");
    let build = "gcc -c a.c; gcc -c b.c
        find $ODIN/v1/store ! -type d | xargs touch -h -d '3 days ago'
        odin --gc --older-than 1w; gcc -c a.c; odin --gc --older-than 2d; gcc -c a.c; gcc -c b.c";
    sandbox.sh(build).succeeds().stdout_has("Removed nothing");
    assert_eq!(sandbox.stats().counts(), (2, 3, 0));
    sandbox
        .odin(&["--gc", "--older-than", "30"])
        .status(1)
        .stderr_has("unit");
    sandbox
        .odin(&["--older-than", "1d"])
        .status(1)
        .stderr_has("only with --gc");
}
