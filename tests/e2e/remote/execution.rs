//! Compiles and EXEC tools on a server's workers.

use std::fs::File;
use std::io::Read;
use std::path::Path;
use std::thread;

use odin_tests::{Casd, Sandbox};

use super::{assert_remarked, count, install_tool, machine};

fn delegating(server: &Casd) -> Sandbox {
    machine("ODINBUILDHOSTS", &server.url())
}

/// Asserts that a script gives the same messages, status and files as with the bare compilers.
#[track_caller]
fn assert_invisible(sandbox: &Sandbox, script: &str) {
    let script = format!(
        "rm -rf out; mkdir out; cd out; ({script}) || echo status $?
         find . -type f -printf '%p %m ' -exec cksum {{}} ';' | sort"
    );
    let bare = sandbox.bare(&script);
    sandbox
        .sh(&script)
        .stdout(bare.succeeds().out())
        .stderr(bare.err());
}

#[test]
fn objects_dependencies_and_diagnostics_equal_local_ones() {
    let server = Casd::start();
    let mut sandbox = delegating(&server);
    sandbox
        .set_env("LC_ALL", "C.UTF-8")
        .write("it's here/real/list.h", "#pragma once\n#include <utility>\nconst char *file = __FILE__;\n")
        .write("list.cc", "#include <list.h>\n#if __has_include(\"absent.h\")\n#error\n#endif\nint f() {\n\tint é;\n}\n");
    sandbox.sh("ln -s \"it's here/real\" include").succeeds();
    let build = "gcc -O2 -g -Wall -MD -c ../greet.c
        clang -O2 -g -Wall -MMD -MP -MF clang.d -c $WORK/greet.c -o clang.o
        umask 027; mkdir objects
        g++ -g3 -Wall -MD -I../include/../real -c ../list.cc -o objects/list.o
        clang++ -g -Wall -I $WORK/include -c ../list.cc";
    assert_invisible(&sandbox, build);
    assert_eq!(
        count(&sandbox, "remote_runs"),
        4,
        "{}",
        sandbox.stats().json
    );

    assert_invisible(&sandbox, build);
    assert_eq!(sandbox.stats().counts(), (4, 4, 0));
    sandbox.write("greet.h", "#define GREETING \"changed\"\n");
    assert_invisible(&sandbox, build);
    assert_eq!(count(&sandbox, "remote_runs"), 6);
}

#[test]
fn a_step_that_cannot_go_remote_runs_here_with_its_reason() {
    let server = Casd::start();
    let sandbox = delegating(&server);
    sandbox
        .write("broken.c", "int n = ;\n")
        .write("dated.c", "char *date = __DATE__;\n")
        .write("embeds.c", "__asm__(\".incbin \\\"../greet.h\\\"\");\n")
        .write(
            "parser.c",
            "#line 4 \"../greet.c\"\nint f(void) { int unused; return 0; }\n",
        );
    for (script, reason) in [
        ("gcc ../main.c ../greet.c -S", "no C or C++ compile"),
        ("gcc -march=native -c ../main.c", "this processor"),
        (
            "echo old > broken.o; gcc -c ../broken.c",
            "failed on the worker",
        ),
        ("gcc -c ../dated.c", "the clock"),
        ("gcc -c ../embeds.c", "a scan would miss"),
        ("gcc -Wall -c ../parser.c", "a file that was not sent"),
        (
            "mkdir -p ../a=b; ln -sf /usr/bin/gcc ../a=b; $(command -v acd) $WORK/a=b/gcc -c ../greet.c",
            "`=` in its path",
        ),
    ] {
        assert_invisible(&sandbox, script);
        assert_remarked(&sandbox, reason);
    }
    assert_invisible(
        &sandbox,
        "gcc -fstack-usage -c ../main.c; gcc --coverage -frandom-seed=1 -c ../greet.c",
    );
    assert_eq!(count(&sandbox, "remote_runs"), 0);
}

#[test]
fn a_worker_whose_compiler_or_header_differs_is_not_used() {
    let sandbox = Sandbox::new();
    let compiler =
        sandbox.bare("cp $(gcc -print-prog-name=cc1) .; echo >> cc1; gcc -print-prog-name=cc1");
    sandbox.write("stdio.h", "#define puts other\n");
    let (compiler, header) = (
        Path::new(compiler.out().trim()),
        Path::new("/usr/include/stdio.h"),
    );

    let server = Casd::start_with(&[(&sandbox.path("cc1"), compiler)]);
    let client = delegating(&server);
    assert_invisible(&client, "gcc -c ../greet.c");
    assert_remarked(&client, "the worker's compiler differs");
    let blobs = server.blobs().len();
    assert_invisible(&client, "gcc -c ../main.c");
    assert_eq!(
        (count(&client, "remote_runs"), server.blobs().len()),
        (0, blobs)
    );
    assert_invisible(&client, "clang -c ../main.c");
    assert_eq!(count(&client, "remote_runs"), 1);

    let server = Casd::start_with(&[(&sandbox.path("stdio.h"), header)]);
    let client = delegating(&server);
    assert_invisible(&client, "gcc -c ../greet.c; gcc -c ../main.c");
    assert_remarked(&client, "the worker's system files differ");
    assert_eq!(count(&client, "remote_runs"), 1);
}

#[test]
fn an_exec_tool_leaves_the_same_tree_as_here() {
    let server = Casd::start();
    let tool = "mkdir -p out/empty out/deep; sort $1 > out/deep/sorted; echo $1 > out/name
        cp $0 out/program; ln -s deep/sorted out/link; echo mind > WARNINGS";
    let build = |hosts: &str| {
        let mut sandbox = machine("ODINMAXBUILDS", "2");
        install_tool(&mut sandbox, tool);
        sandbox.write("a.in", "b\na\n");
        let run = sandbox.odin(&[
            &format!("BuildHosts = '{hosts}'"),
            "a.in :out",
            "a.in :out :filename > place",
        ]);
        let listing =
            sandbox.bare("cd $(cat place); find . -printf '%p %y %m %l\n' | sort; cat link name");
        let said = format!(
            "{}{}{}",
            run.succeeds().out(),
            run.err(),
            listing.succeeds().out()
        );
        (count(&sandbox, "remote_runs"), said)
    };
    let (here, there) = (build("LOCAL : LOCAL"), build(&server.url()));
    assert_eq!((here.0, there.0), (0, 1));
    assert_eq!(here.1, there.1);
}

#[test]
fn an_exec_tool_that_needs_more_than_it_declares_runs_here() {
    let server = Casd::start();
    for (tool, reason) in [
        ("cat $(dirname $1)/greet.h > out; true", "missed a file"),
        (
            "cp $(dirname $1)/greet.h out 2> /dev/null",
            "failed on the worker",
        ),
        (
            "cp $WORK/greet.h out",
            "a variable that it does not declare",
        ),
    ] {
        let mut sandbox = delegating(&server);
        install_tool(&mut sandbox, tool);
        sandbox
            .write("a.in", "")
            .odin(&["a.in :out > a.out"])
            .succeeds();
        assert_eq!(sandbox.read_text("a.out"), sandbox.read_text("greet.h"));
        assert_remarked(&sandbox, reason);
    }
}

#[test]
fn local_and_remote_slots_work_together_beyond_max_builds() {
    const TOOLS: usize = 10;
    // The tools meet in a folder that all can see, and none ends before all have begun.
    let meeting = Sandbox::new();
    meeting.bare("mkfifo arrivals").succeeds();
    let place = meeting.work();
    let server = Casd::start_with(&[(&place, &place)]);
    let mut sandbox = machine("ODINBUILDHOSTS", &format!("LOCAL : {}", server.url()));
    let tool = format!(
        "place={}; echo > $place/arrivals
         timeout 120 sh -c \"until [ -e $place/go ]; do sleep 0.2; done\" && echo met > out",
        place.display()
    );
    install_tool(&mut sandbox, &tool);
    let names = Vec::from_iter((0..TOOLS).map(|number| format!("{number}.in")));
    for name in &names {
        sandbox.write(name, name);
    }
    sandbox.write("all.roll", names.join("\n"));
    let mut arrivals = File::options()
        .read(true)
        .write(true)
        .open(place.join("arrivals"))
        .unwrap();
    thread::spawn(move || {
        arrivals
            .read_exact(&mut [0; TOOLS])
            .and_then(|()| File::create(place.join("go")))
    });

    sandbox
        .odin(&["MaxBuilds = 1", "all.roll :inputs :map=:out :cat > all"])
        .succeeds();
    assert_eq!(sandbox.read_text("all"), "met\n".repeat(TOOLS));
    assert_eq!(count(&sandbox, "remote_runs"), TOOLS as u64 - 1);
}
