//! Compiles that run through a prefix command.

use std::process::Command;

use odin_tests::{Daemon, SYSTEM_PATH};

use super::{assert_remarked, count, machine};

const BUILD: &str =
    "gcc -O2 -MD -c greet.c; gcc -c main.c; gcc main.o greet.o -o hello; ./hello; cksum *.o *.d";

#[test]
fn distcc_compiles_what_misses_and_its_own_complaints_are_not_kept() {
    let server = Daemon::start(|folder, port| {
        // As root it becomes nobody, who must be able to write there.
        Command::new("chmod")
            .arg("777")
            .arg(folder)
            .status()
            .unwrap();
        let mut command = Command::new("distccd");
        command
            .env("PATH", SYSTEM_PATH)
            .env("DISTCC_CMDLIST", folder.join("compilers"))
            .args([
                "--daemon",
                "--no-detach",
                "--log-stderr",
                "--log-level=info",
            ])
            .args([
                "--listen=127.0.0.1",
                "--allow=127.0.0.1",
                &format!("--port={port}"),
            ]);
        std::fs::write(folder.join("compilers"), "/usr/bin/gcc\n").unwrap();
        command
    });
    let mut sandbox = machine("ODINPREFIX", "distcc");
    sandbox.set_env("DISTCC_HOSTS", format!("127.0.0.1:{}", server.port()));
    let bare = sandbox.bare(BUILD);
    sandbox.sh(BUILD).succeeds().stdout(bare.out()).stderr("");
    assert_eq!(count(&sandbox, "remote_runs"), 2);
    let log = std::fs::read_to_string(server.file("log")).unwrap();
    assert!(log.contains("greet.c on localhost completed ok"), "{log}");
    sandbox.cached(BUILD).succeeds().stdout(bare.out());

    server.kill();
    sandbox
        .sh("sed -i s/hello/adieu/ greet.h; gcc -O2 -MD -c greet.c; grep -q adieu greet.o")
        .succeeds()
        .stderr_has("failed to distribute");
    assert_remarked(&sandbox, "the prefix command printed a message");
}

#[test]
fn a_prefix_that_fails_or_is_missing_costs_only_time() {
    for (prefix, reason) in [
        ("false", "failed through"),
        ("true", "failed through"),
        ("absent", "not found"),
    ] {
        let sandbox = machine("ODINPREFIX", prefix);
        let bare = sandbox.bare(BUILD);
        sandbox.sh(BUILD).succeeds().stdout(bare.out()).stderr("");
        assert_remarked(&sandbox, reason);
    }
}
