//! Under `--exec`, one process deals with the shared cache for all steps.

use std::time::Duration;

use odin_tests::{Casd, DelayProxy, Nginx, Sandbox};

use super::{count, sharing, write_large_source};

const BUILD: &str = "odin --exec sh -ec 'for n in $(seq 8); do gcc -Dmain=f$n -c main.c -o $n.o; done; gcc -c large.c'
    cksum *.o; ls -A $TMPDIR";

fn project(url: &str) -> Sandbox {
    let sandbox = sharing(url);
    write_large_source(&sandbox, 400 << 10);
    sandbox
}

#[test]
fn a_build_makes_one_connection_and_has_uploaded_everything_when_it_ends() {
    let server = Casd::start();
    let proxy = DelayProxy::start(server.port(), Duration::from_millis(20));
    let [first, second] = [(); 2].map(|()| project(&proxy.url()));
    let built = first.sh(BUILD);
    assert_eq!(proxy.take_traffic().connections, 1);
    assert!(!built.succeeds().out().contains("odin"), "{built}");

    second
        .sh(BUILD)
        .stdout(built.out())
        .stderr_has("9 hits (9 remote)");
    assert_eq!(proxy.take_traffic().connections, 1);
}

/// After one step, the store is emptied as soon as nine entries and a forecast have been read.
#[test]
fn a_new_machine_fetches_what_an_earlier_build_asked_for_before_it_needs_it() {
    let folder = tempfile::tempdir().unwrap();
    let url = format!("file://{}", folder.path().display());
    project(&url).sh(BUILD).succeeds();
    let mut reader = project(&url);
    reader
        .set_env("STORE", folder.path())
        .set_env("ODINREMOTEREADONLY", "1");
    reader.script(
        "build",
        "find $STORE -type f | xargs touch -d yesterday
        gcc -Dmain=f1 -c main.c
        for try in $(seq 600); do
            [ $(find $STORE -name '*.key' -mmin -60 | wc -l) -ge 10 ] && break; sleep 0.1
        done
        rm -r $STORE/*
        for n in $(seq 2 8); do gcc -Dmain=f$n -c main.c; done",
    );
    reader
        .sh("odin --exec ./build")
        .stderr_has("8 hits (8 remote)");
}

#[test]
fn the_summary_tells_of_uploads_that_failed() {
    let server = Nginx::start();
    let (password, port) = (Nginx::PASSWORD, server.daemon.port());
    sharing(&format!("http://ci:{password}@127.0.0.1:{port}/full"))
        .sh("odin --exec gcc -c main.c")
        .succeeds()
        .stderr("odin: 0 hits, 1 miss; shared cache not written: the store is full\n");
}

#[test]
fn a_step_with_other_settings_or_without_a_relay_goes_to_its_own_cache() {
    let [first, second] = [(); 2].map(|()| sharing(""));
    let url = format!("file://{}", first.path("own").display());
    first
        .sh(&format!(
            "ODINREMOTE=file://$WORK/outer odin --exec env ODINREMOTE={url} gcc -c main.c"
        ))
        .succeeds();
    assert!(first.exists("own") && !first.exists("outer"));
    second
        .sh(&format!(
            "ODINREMOTE={url} ODINRELAY=$WORK/gone gcc -c main.c"
        ))
        .succeeds();
    assert_eq!(count(&second, "remote_hits"), 1);
}
