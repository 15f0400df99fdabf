//! TLS, client certificates and tokens, with HAProxy in front of the server.

use odin_tests::{Casd, Sandbox, TlsFront};

use super::{assert_remarked, count, install_tool, sharing, write_large_source};

fn client(front: &TlsFront, token: &str) -> Sandbox {
    let mut sandbox = sharing(&front.url());
    sandbox
        .set_env("ODINREMOTEROOTS", front.file("authority.crt"))
        .set_env("ODINREMOTECERT", front.file("client.crt"))
        .set_env("ODINREMOTEKEY", front.file("client.key"))
        .set_env("ODINREMOTEHEADERS", format!("authorization=Bearer {token}"));
    sandbox
}

#[test]
fn the_cache_and_execution_work_over_tls_with_given_or_system_roots() {
    let server = Casd::start();
    let front = TlsFront::start(server.port());
    let build = "gcc -c greet.c; gcc -c large.c";
    let mut first = client(&front, TlsFront::TOKEN);
    write_large_source(&first, 2 << 20);
    first
        .set_env("ODINBUILDHOSTS", front.url())
        .sh(build)
        .succeeds();
    assert_eq!(count(&first, "remote_runs"), 1);

    let mut second = client(&front, TlsFront::READING_TOKEN);
    write_large_source(&second, 2 << 20);
    second
        .remove_env("ODINREMOTEROOTS")
        .set_env("SSL_CERT_FILE", front.file("authority.crt"));
    second.cached(build).succeeds();
    second
        .odin(&["--doctor"])
        .stdout_has("a writable cache, with execution");
}

/// A plug-in of the C library can crash a statically linked program, so none may be asked.
#[test]
fn a_server_is_found_by_name_whatever_plug_ins_the_system_has() {
    let server = Casd::start();
    let front = TlsFront::start(server.port());
    let [mut first, mut second] = [(); 2].map(|()| client(&front, TlsFront::TOKEN));
    for sandbox in [&mut first, &mut second] {
        sandbox
            .set_env("ODINREMOTE", front.url().replace("127.0.0.1", "localhost"))
            .write("services", "hosts: absent\n")
            .sh("unshare -rm sh -ec 'mount --bind services /etc/nsswitch.conf; gcc -c main.c'")
            .succeeds();
    }
    assert_eq!(count(&second, "remote_hits"), 1);
}

#[test]
fn a_stranger_on_either_side_gets_nothing_and_still_builds() {
    let server = Casd::start();
    let front = TlsFront::start(server.port());
    client(&front, TlsFront::TOKEN)
        .sh("gcc -c main.c")
        .succeeds();
    for (variable, value, reason) in [
        (
            "ODINREMOTEROOTS",
            front.file("stranger.crt"),
            "cannot be reached",
        ),
        ("ODINREMOTECERT", "".into(), "cannot be reached"),
        (
            "ODINREMOTEKEY",
            front.file("absent.key"),
            "key cannot be used",
        ),
        (
            "ODINREMOTEHEADERS",
            "authorization=Bearer wrong".into(),
            "Unauthenticated",
        ),
    ] {
        let mut sandbox = client(&front, TlsFront::TOKEN);
        sandbox
            .set_env(variable, value)
            .sh("gcc -c main.c")
            .succeeds()
            .stderr("");
        assert_eq!(sandbox.stats().counts(), (0, 1, 0), "{variable}");
        assert_remarked(&sandbox, reason);
        let advice = sandbox.odin(&["--doctor"]);
        advice.fails().stdout_has(reason).stdout_has(variable);
    }
}

#[test]
fn a_refused_write_does_not_stop_reading() {
    let server = Casd::start();
    let front = TlsFront::start(server.port());
    client(&front, TlsFront::TOKEN)
        .sh("gcc -c main.c")
        .succeeds();
    let reader = client(&front, TlsFront::READING_TOKEN);
    reader
        .sh("gcc -c greet.c; gcc -c main.c")
        .succeeds()
        .stderr("");
    assert_remarked(&reader, "not written: the server answered PermissionDenied");
    assert_eq!(count(&reader, "remote_hits"), 1);
}

#[test]
fn tokens_reach_no_tool_no_report_and_no_cache() {
    let server = Casd::start();
    let front = TlsFront::start(server.port());
    let mut sandbox = client(&front, TlsFront::TOKEN);
    install_tool(&mut sandbox, "env > out");
    let everything = "touch a.in; odin 'a.in :out > here'
        echo > a.in; ODINBUILDHOSTS=$ODINREMOTE odin 'a.in :out > there'
        gcc -c main.c
        for report in --config --doctor --stats --why; do odin $report || true; done > reports 2>&1";
    sandbox.sh(everything).succeeds();
    assert_eq!(
        (sandbox.stats().misses, count(&sandbox, "remote_runs")),
        (3, 1)
    );
    let search = sandbox
        .call("grep")
        .args(["-rlF", TlsFront::TOKEN])
        .arg(sandbox.root())
        .args(server.blobs());
    search.run().status(1);
}
