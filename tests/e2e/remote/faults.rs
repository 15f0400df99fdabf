//! A server that is down, slow, hung or damaged costs time, and little of that.

use std::fs;
use std::time::Duration;

use odin_tests::{Casd, DelayProxy, Sandbox};

use super::{assert_remarked, count, machine, sharing, write_large_source};

const TWELVE_COMPILES: &str = "for n in $(seq 12); do gcc -Wlarger-than=${n}000 -c main.c; done";

fn impatient(url: &str, seconds: &str) -> Sandbox {
    let mut sandbox = sharing(url);
    sandbox
        .set_env("ODINBUILDHOSTS", url)
        .set_env("ODINREMOTETIMEOUT", seconds);
    sandbox
}

#[test]
fn a_hung_server_is_called_once_for_the_whole_build() {
    let server = Casd::start();
    server.hang();
    let proxy = DelayProxy::start(server.port(), Duration::ZERO);
    let sandbox = impatient(&proxy.url(), "0.5");
    sandbox.sh(TWELVE_COMPILES).succeeds().stderr("");
    assert_eq!(
        (sandbox.stats().misses, proxy.take_traffic().connections),
        (12, 1)
    );
    assert_remarked(&sandbox, "too slow or hung");
}

#[test]
fn a_server_that_answers_just_in_time_is_given_up_too() {
    let server = Casd::start();
    let proxy = DelayProxy::start(server.port(), Duration::from_millis(300));
    let mut sandbox = sharing(&proxy.url());
    sandbox
        .set_env("ODINREMOTETIMEOUT", "1")
        .set_env("ODINREMOTEREADONLY", "1");
    sandbox.sh(TWELVE_COMPILES).succeeds().stderr("");
    assert!(proxy.take_traffic().connections <= 4);
    assert_remarked(&sandbox, "too slow or hung");
}

/// Upsets the server once it has a few results, and compares the build with the bare compiler's.
fn survives(upset: fn(&Casd), timeout: &str) {
    let server = Casd::start();
    let sandbox = impatient(&server.url(), timeout);
    let build = "seq 24 | xargs -P4 -I@ gcc -g -Dgreet=greet@ -c greet.c -o @.o";
    let mut running = sandbox
        .command("bash")
        .args(["-ec", build])
        .spawn()
        .unwrap();
    while server.results().len() < 3 && running.try_wait().unwrap().is_none() {
        std::thread::sleep(Duration::from_millis(5));
    }
    upset(&server);
    assert!(running.wait().unwrap().success());
    assert!(count(&sandbox, "remote_runs") < 24);
    let sums = sandbox.bare("cksum *.o; ls -A; rm *.o");
    sandbox
        .bare(&format!("{build}; cksum *.o; ls -A"))
        .stdout(sums.out());
}

#[test]
fn killing_the_server_in_the_middle_of_a_build_leaves_the_build_right() {
    survives(Casd::kill, "60");
}

#[test]
fn so_does_a_server_that_hangs_in_the_middle() {
    survives(Casd::hang, "2");
}

#[test]
fn an_evicted_blob_is_a_miss() {
    // The entry takes some kilobytes, and the object is a blob of its own.
    for sizes in [500..100_000, 100_000..u64::MAX] {
        let server = Casd::start();
        let [first, second] = [(); 2].map(|()| sharing(&server.url()));
        [&first, &second]
            .iter()
            .for_each(|sandbox| write_large_source(sandbox, 1 << 20));
        first.sh("gcc -c large.c").succeeds();
        let blobs = server.blobs();
        blobs
            .iter()
            .filter(|blob| sizes.contains(&blob.metadata().unwrap().len()))
            .for_each(|blob| fs::remove_file(blob).unwrap());
        second.sh("gcc -c large.c").succeeds().stderr("");
        assert_eq!(second.stats().counts(), (0, 1, 0));
        assert!(first.read("large.o") == second.read("large.o"));
    }
}

#[test]
fn an_entry_that_writes_outside_the_step_is_refused() {
    let server = Casd::start();
    let sandbox = sharing(&server.url());
    // Only a file of options that the preprocessor reads names the second output.
    sandbox.write("options", "-MD ../outside");
    let build = "gcc -Wp,@options -c main.c; rm ../outside";
    sandbox
        .sh(&format!("{build}; odin --clear; {build}"))
        .succeeds();
    assert_eq!(sandbox.stats().counts(), (0, 2, 0));
    assert_remarked(&sandbox, "a path outside the step's own");
}

#[test]
fn the_summary_of_a_build_tells_of_a_server_that_is_down() {
    let server = Casd::start();
    server.kill();
    sharing(&server.url())
        .sh("odin --exec gcc -c main.c")
        .succeeds()
        .stderr("odin: 0 hits, 1 miss; shared cache not read: the server cannot be reached\n");
}

#[test]
fn a_bad_url_does_not_stop_a_compile_and_odin_names_it() {
    let sandbox = machine("ODINREMOTE", "ftp://127.0.0.1");
    sandbox.sh("gcc -c main.c").succeeds().stderr("");
    sandbox
        .odin(&["--stats"])
        .stderr_has("is not a server's URL");
}

#[test]
fn a_build_that_was_suspended_does_not_blame_the_server() {
    let server = Casd::start();
    sharing(&server.url()).sh("gcc -c main.c").succeeds();
    let proxy = DelayProxy::start(server.port(), Duration::from_millis(100));
    let mut sandbox = sharing(&proxy.url());
    sandbox.set_env("ODINREMOTETIMEOUT", "2");
    let mut command = sandbox.command(sandbox.root().join("links/gcc"));
    let mut compile = command.args(["-c", "main.c"]).spawn().unwrap();
    while proxy.take_traffic().connections == 0 && compile.try_wait().unwrap().is_none() {
        std::thread::sleep(Duration::from_millis(1));
    }
    let id = compile.id();
    sandbox
        .bare(&format!("kill -STOP {id}; sleep 2.5; kill -CONT {id}"))
        .succeeds();
    assert!(compile.wait().unwrap().success());
    assert_eq!(
        count(&sandbox, "remote_hits"),
        1,
        "{}",
        sandbox.stats().json
    );
}
