//! Credentials, certificates and proxies, on the way to each kind of store.

use std::io::{BufRead, BufReader, Write};
use std::net::TcpListener;
use std::thread;

use odin_tests::{Casd, Daemon, Nginx, Redis, Sandbox, Seaweed, Tinyproxy};

use super::super::install_tool;
use super::{Store, assert_remarked, count, sharing};

const COMPILE: &str = "gcc -c main.c";

#[track_caller]
fn assert_served(sandbox: &Sandbox) {
    sandbox.sh(COMPILE).succeeds().stderr("");
    assert_eq!(
        count(sandbox, "remote_hits"),
        1,
        "{}",
        sandbox.odin(&["--doctor"])
    );
}

fn over_tls(url: &str, server: &Daemon) -> Sandbox {
    let mut sandbox = sharing(url);
    sandbox
        .set_env("ODINREMOTEROOTS", server.file("authority.crt"))
        .set_env("ODINREMOTECERT", server.file("client.crt"))
        .set_env("ODINREMOTEKEY", server.file("client.key"));
    sandbox
}

fn needs_a_trusted_certificate(url: &str, server: &Daemon) {
    assert_served(&over_tls(url, server));
    let mut wary = over_tls(url, server);
    wary.set_env("ODINREMOTEROOTS", server.file("stranger.crt"));
    wary.sh(COMPILE).succeeds().stderr("");
    assert_remarked(&wary, "cannot be reached");
    wary.odin(&["--doctor"])
        .fails()
        .stdout_has("ODINREMOTEROOTS");
}

/// Searches the sandbox, whose tool writes out its variables, and all that the store holds.
fn keeps_secret(mut sandbox: Sandbox, store: &dyn Store, secret: &str) {
    install_tool(&mut sandbox, "env > out");
    let everything = "touch a.in; odin 'a.in :out > variables'; grep -q PATH= variables
        ODINLOG=log odin --report page.html --exec gcc -c greet.c
        for report in --config --doctor --stats --why; do odin $report || true; done > reports 2>&1";
    sandbox.sh(everything).succeeds();
    for (number, object) in store.objects().iter().enumerate() {
        sandbox.write(format!("object{number}"), store.read(object));
    }
    let search = sandbox.call("grep").args(["-rlF", secret]);
    search.arg(sandbox.root()).run().status(1);
}

#[test]
fn http_takes_tls_and_a_password_from_the_url_netrc_or_a_header() {
    let server = Nginx::start();
    server.client().sh(COMPILE).succeeds();
    let (password, port) = (Nginx::PASSWORD, server.tls_port);
    needs_a_trusted_certificate(
        &format!("https://ci:{password}@localhost:{port}/odin"),
        &server.daemon,
    );

    let url = format!("http://127.0.0.1:{}/odin", server.daemon.port());
    let entry = format!("machine 127.0.0.1 login ci password {password}\n");
    assert_served(sharing(&url).write("../home/.netrc", entry));

    let mut sandbox = sharing(&url);
    let encoded = sandbox.bare(&format!("printf ci:{password} | base64"));
    assert_served(sandbox.set_env(
        "ODINREMOTEHEADERS",
        format!("authorization=Basic {}", encoded.out()),
    ));

    keeps_secret(server.client(), &server, password);
}

#[test]
fn redis_takes_tls_and_a_password_from_the_url_or_a_variable() {
    let server = Redis::start();
    server.client().sh(COMPILE).succeeds();
    let (password, port) = (Redis::PASSWORD, server.tls_port);
    needs_a_trusted_certificate(
        &format!("rediss://:{password}@localhost:{port}"),
        &server.daemon,
    );
    keeps_secret(server.client(), &server, password);
}

pub fn s3_keys_come_from_a_profile_or_the_instance(server: &Seaweed) {
    server.client().sh("gcc -S main.c").succeeds();
    let keyless = || {
        let mut sandbox = server.client();
        sandbox
            .remove_env("AWS_ACCESS_KEY_ID")
            .remove_env("AWS_SECRET_ACCESS_KEY");
        sandbox
    };
    let hits = |sandbox: &Sandbox| {
        sandbox.sh("gcc -S main.c").succeeds().stderr("");
        count(sandbox, "remote_hits")
    };
    assert_eq!(hits(&keyless()), 0);

    let mut sandbox = keyless();
    let profile = format!(
        "[team]\naws_access_key_id = reader\naws_secret_access_key = {}\n",
        Seaweed::SECRET
    );
    sandbox
        .set_env("AWS_PROFILE", "team")
        .write("../home/.aws/credentials", profile);
    assert_eq!(hits(&sandbox), 1);

    let mut sandbox = keyless();
    sandbox.set_env("AWS_EC2_METADATA_SERVICE_ENDPOINT", mock_metadata_service());
    assert_eq!(hits(sandbox.remove_env("AWS_EC2_METADATA_DISABLED")), 1);

    keeps_secret(server.client(), server, Seaweed::SECRET);
}

/// Answers, on loopback, the three requests by which an instance gets its keys. Gives its URL.
fn mock_metadata_service() -> String {
    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    let url = format!("http://{}", listener.local_addr().unwrap());
    let keys = serde_json::json!({
        "AccessKeyId": "reader",
        "SecretAccessKey": Seaweed::SECRET,
        "Token": "",
        "Expiration": "2999-01-01T00:00:00Z",
    });
    let answers = ["token".into(), "role".into(), keys.to_string()];
    thread::spawn(move || {
        for (body, mut stream) in answers.into_iter().zip(listener.incoming().flatten()) {
            let mut request = BufReader::new(&stream).lines().map_while(Result::ok);
            request.find(String::is_empty);
            write!(stream, "HTTP/1.0 200 OK\r\n\r\n{body}").unwrap();
        }
    });
    url
}

#[test]
fn http_and_grpc_go_through_a_proxy_unless_no_proxy_names_the_host() {
    let (nginx, casd, proxy) = (Nginx::start(), Casd::start(), Tinyproxy::start());
    let secure = format!(
        "https://ci:{}@127.0.0.1:{}/odin",
        Nginx::PASSWORD,
        nginx.tls_port
    );
    let connections = |mut sandbox: Sandbox, variable, exempt| {
        let before = proxy.connections();
        assert_served(
            sandbox
                .set_env(variable, proxy.url())
                .set_env("no_proxy", exempt),
        );
        proxy.connections() - before
    };
    nginx.client().sh(COMPILE).succeeds();
    sharing(&casd.url()).sh(COMPILE).succeeds();
    assert_eq!(connections(nginx.client(), "http_proxy", ""), 1);
    assert_eq!(
        connections(over_tls(&secure, &nginx.daemon), "https_proxy", ""),
        1
    );
    assert_eq!(connections(sharing(&casd.url()), "http_proxy", ""), 1);
    assert_eq!(connections(nginx.client(), "http_proxy", "127.0.0.1"), 0);
}
