//! What one machine builds, another takes from the shared cache.

use std::time::Duration;

use odin_tests::{BuildGrid, Casd, DelayProxy, Sandbox};

use super::{count, install_tool, sharing, write_large_source};

const BUILD: &str = "
    gcc -O2 -Wall -MD -c greet.c
    g++ -xc++ -c greet.c -o greet++.o
    clang -g -ffile-prefix-map=$PWD=. -MD -c $PWD/main.c -o main.o
    gcc -c large.c
    gfortran -c constants.f90
    gfortran -c circle.f90
    gcc main.o greet.o -o hello
    gfortran circle.o constants.o -o circle";
const STEPS: u64 = 8;
const SUMS: &str = "cksum *.o *.d *.mod hello circle; stat -c '%n %a' *.o hello; ./hello";

fn project(url: &str) -> Sandbox {
    let sandbox = sharing(url);
    sandbox
        .write(
            "constants.f90",
            "module constants\nreal :: pi = 3.14\nend module\n",
        )
        .write("circle.f90", "use constants\nprint *, 2 * pi\nend\n");
    write_large_source(&sandbox, 5 << 20);
    sandbox
}

fn a_second_machine_starts_no_compiler(url: &str) {
    project(url).sh(BUILD).succeeds();

    let mut second = project(url);
    second.sh("touch -d 2001-02-03 *").succeeds();
    let shared = second.cached(BUILD);
    assert_eq!(count(&second, "remote_hits"), STEPS);
    let sums = second.bare(SUMS);

    let clean = "rm *.o *.d *.mod hello circle";
    second.sh(clean).succeeds();
    second
        .bare(BUILD)
        .succeeds()
        .stderr(shared.succeeds().err());
    second.bare(SUMS).succeeds().stdout(sums.out());

    second.remove_env("ODINREMOTE").sh(clean).succeeds();
    second.cached(BUILD).succeeds();
}

#[test]
fn compiles_links_and_fortran_are_shared_through_casd() {
    a_second_machine_starts_no_compiler(&Casd::start().url());
}

odin_tests::test_with!(python_3_13, results_are_shared_through_buildgrid);
fn results_are_shared_through_buildgrid() {
    a_second_machine_starts_no_compiler(&BuildGrid::start().url());
}

#[test]
fn another_header_or_toolchain_never_hits_and_each_version_is_kept() {
    let server = Casd::start();
    let remote_hits = |header: &str, assembler: &str| {
        let sandbox = sharing(&server.url());
        sandbox.write("greet.h", header);
        let copy = format!("mkdir bin; cp /usr/bin/as bin; printf '{assembler}' >> bin/as");
        sandbox.sh(&copy).succeeds();
        sandbox.sh("gcc -Bbin/ -c greet.c").succeeds();
        count(&sandbox, "remote_hits")
    };
    let (hello, goodbye) = (
        "#define GREETING \"hello\"\n",
        "#define GREETING \"adieu\"\n",
    );
    let versions = [(hello, ""), (goodbye, ""), (hello, "patched")];
    assert_eq!(
        versions.map(|(header, assembler)| remote_hits(header, assembler)),
        [0; 3]
    );
    assert_eq!(
        versions.map(|(header, assembler)| remote_hits(header, assembler)),
        [1; 3]
    );
}

#[test]
fn a_result_that_names_its_checkout_stays_there() {
    let server = Casd::start();
    let [first, second] = [(); 2].map(|()| sharing(&server.url()));
    first.sh("gcc -g -c main.c").succeeds();
    second
        .sh("gcc -g -c main.c; grep -qF $PWD main.o")
        .succeeds();
    assert_eq!(count(&second, "remote_hits"), 0);
    second
        .odin(&["--why"])
        .stdout_has("names another directory");
}

#[test]
fn why_names_what_differs_from_the_shared_entry() {
    let server = Casd::start();
    let [first, second] = [(); 2].map(|()| sharing(&server.url()));
    first.sh("gcc -c main.c").succeeds();
    second
        .sh("echo 'int more;' >> greet.h; gcc -c main.c; odin --why")
        .stdout_has("main.o  greet.h changed");

    for (change, name) in [
        ("export CPATH=.", "CPATH"),
        ("export LD_RUN_PATH=.", "LD_RUN_PATH"),
        ("LC_ALL=de_DE.UTF-8", "LC_ALL"),
    ] {
        sharing(&server.url())
            .set_env("ODINREMOTEREADONLY", "1")
            .sh(&format!("{change}; gcc -c main.c; odin --why"))
            .stdout_has(&format!("main.o  the variable {name} differs"));
    }
}

#[test]
fn a_read_only_machine_takes_and_does_not_give() {
    let server = Casd::start();
    sharing(&server.url()).sh("gcc -c main.c").succeeds();
    let blobs = server.blobs().len();
    let mut reader = sharing(&server.url());
    reader
        .set_env("ODINREMOTEREADONLY", "1")
        .sh("gcc -c main.c; gcc -c greet.c")
        .succeeds();
    assert_eq!(
        (count(&reader, "remote_hits"), reader.stats().misses),
        (1, 1)
    );
    assert_eq!((server.blobs().len(), server.results().len()), (blobs, 1));
}

#[test]
fn classic_passes_are_shared_only_where_all_that_they_could_learn_agrees() {
    let server = Casd::start();
    let description = "stop .out\ntransform .txt .sorted\n\tsort -o $> $*\ntransform .sorted .out\n\t./sign $* $>\n";
    let checkout = || {
        let sandbox = sharing(&server.url());
        sandbox.write("descr", description).write("a.txt", "b\na\n");
        sandbox.script("sign", "{ cat $1; echo $HOME | cksum; } > $2");
        sandbox
    };
    let build = |sandbox: &Sandbox| {
        let script = "odin --clear; rm -f a.out; acd -descr ./descr a.txt";
        sandbox.sh(script).succeeds();
        (count(sandbox, "remote_hits"), sandbox.read_text("a.out"))
    };
    let here = checkout();
    let (first, second) = (build(&here), build(&here));
    assert_eq!((first.0, second.0, &first.1), (0, 2, &second.1));

    let elsewhere = build(&checkout());
    assert!(elsewhere.0 == 0 && elsewhere.1 != first.1, "{elsewhere:?}");
}

#[test]
fn exec_tools_are_shared_unless_a_program_that_they_call_differs() {
    let server = Casd::start();
    let build = |filter: &str| {
        let mut sandbox = sharing(&server.url());
        install_tool(&mut sandbox, "filter < $1 > out; echo mind > WARNINGS");
        sandbox
            .write("a.in", "b\na\n")
            .script("../links/filter", filter);
        let run = sandbox.odin(&["-c", "../elsewhere", "a.in :out > a.out"]);
        assert!(
            format!("{}{}", run.succeeds().out(), run.err()).contains("mind"),
            "{run}"
        );
        let cache = sandbox.root().join("elsewhere");
        (
            count(sandbox.set_env("ODIN", cache), "remote_hits"),
            sandbox.read_text("a.out"),
        )
    };
    assert_eq!(build("sort"), (0, "a\nb\n".into()));
    assert_eq!(build("sort"), (1, "a\nb\n".into()));
    assert_eq!(build("cat"), (0, "b\na\n".into()));
}

#[test]
fn a_miss_takes_four_requests_a_hit_two_and_a_local_hit_none() {
    let server = Casd::start();
    let proxy = DelayProxy::start(server.port(), Duration::from_millis(20));
    let requests = |sandbox: &Sandbox| {
        sandbox.sh("gcc -c greet.c").succeeds();
        let traffic = proxy.take_traffic();
        (traffic.connections, traffic.requests)
    };
    let [first, mut second] = [(); 2].map(|()| sharing(&proxy.url()));
    // Each machine asks once for the server's capabilities.
    assert_eq!(requests(&first), (1, 1 + 4));
    assert_eq!(requests(&second), (1, 1 + 2));
    assert_eq!(requests(&second), (0, 0));
    second.odin(&["--clear"]).succeeds();
    assert_eq!(requests(&second), (1, 2));
    second
        .set_env("ODINREMOTEREADONLY", "1")
        .write("greet.c", "int new;\n");
    assert_eq!(requests(&second), (1, 1));
}

#[test]
fn a_large_output_that_the_server_has_is_not_sent_again() {
    let server = Casd::start();
    let proxy = DelayProxy::start(server.port(), Duration::ZERO);
    let sandbox = sharing(&proxy.url());
    write_large_source(&sandbox, 2 << 20);
    let sent = |command| {
        sandbox.sh(command).succeeds();
        proxy.take_traffic().bytes_sent
    };
    assert!(sent("gcc -c large.c") > 2 << 20);
    assert!(sent("gcc -DUNUSED -c large.c") < 64 << 10);
}
