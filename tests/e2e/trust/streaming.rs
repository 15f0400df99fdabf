//! Large outputs pass through in little memory. `TRUST_MEGABYTES` sets their size.

use odin_tests::Sandbox;

use super::setting;

const MOST_KILOBYTES: u64 = 64 * 1024;

/// Runs a tool of that body twice, a miss and a hit, and checks each result and its peak memory.
fn assert_streams(body: &str) {
    let megabytes = setting("TRUST_MEGABYTES", 80);
    let sandbox = Sandbox::new();
    sandbox
        .write("a.c", "")
        .script("bin/cc", &body.replace("MEGABYTES", &megabytes.to_string()));
    sandbox
        .bare("head -c 1M /dev/urandom >noise; yes 'a.c:1:1: warning: here' | head -c 1M >text")
        .succeeds();
    let digest = |call: &str| format!("{{ {call} -c a.c; cat a.o; rm a.o; }} 2>&1 | cksum");
    let expected = sandbox.sh(&digest("bin/cc"));
    for _ in 0..2 {
        sandbox
            .sh(&digest("/usr/bin/time -f %M -o peak acd bin/cc"))
            .succeeds()
            .stdout(expected.out());
        let peak: u64 = sandbox.read_text("peak").trim().parse().unwrap();
        println!("{megabytes} MB: {peak} kB at the peak");
        assert!(peak < MOST_KILOBYTES, "{peak} kB");
    }
    assert_eq!(sandbox.stats().counts(), (1, 1, 0));
}

#[test]
fn a_large_file() {
    assert_streams("cat $(printf 'noise %.0s' $(seq MEGABYTES)) >a.o");
}

#[test]
fn a_flood_of_diagnostics() {
    assert_streams("cat $(printf 'text %.0s' $(seq MEGABYTES)) >&2; : >a.o");
}
