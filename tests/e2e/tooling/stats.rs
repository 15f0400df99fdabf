//! `odin --stats`, and the upkeep of the cache.

use odin_tests::Sandbox;
use serde_json::json;

use super::with_project;

fn built_twice() -> Sandbox {
    let sandbox = with_project(Sandbox::new());
    sandbox.sh("make; make clean; make").succeeds();
    sandbox
}

#[test]
fn the_json_of_a_new_cache_has_every_field() {
    let sandbox = Sandbox::new();
    let none = json!({
        "hits": 0, "misses": 0, "uncacheable": 0, "remote_hits": 0, "remote_runs": 0, "time_saved_ms": 0,
    });
    let mut expected = json!({
        "version": 1, "size_bytes": 0, "max_size_bytes": 10_u64 << 30,
        "kinds": { "compile": none, "link": none, "fortran": none, "other": none },
        "miss_reasons": {}, "uncacheable_reasons": {}, "remarks": {},
    });
    expected
        .as_object_mut()
        .unwrap()
        .extend(none.as_object().unwrap().clone());
    assert_eq!(sandbox.stats().json, expected);
    assert!(!sandbox.cache().exists());
}

#[test]
fn steps_are_counted_by_kind_and_reason() {
    let sandbox = built_twice();
    let json = sandbox.stats().json;
    assert_eq!(
        [
            &json["kinds"]["compile"]["hits"],
            &json["kinds"]["link"]["hits"]
        ],
        [2, 1]
    );
    assert_eq!(json["miss_reasons"], json!({ "first run": 3 }));
    let shown = sandbox.odin(&["--stats"]);
    shown.stdout_has("\nall             3         3            0  █████░░░░░  50%");
    shown
        .stdout_has("\nMisses\n      3  first run\n")
        .stdout_has(" of 10.0 GiB (0%) in $ROOT/cache\n");
}

#[test]
fn zeroing_keeps_the_results_and_clearing_keeps_the_counts() {
    let sandbox = built_twice();
    sandbox.sh("odin --zero-stats; make clean; make").succeeds();
    assert_eq!(sandbox.stats().counts(), (3, 0, 0));
    sandbox
        .odin(&["--clear"])
        .succeeds()
        .stdout_has("The cache holds 0 B of 10.0 GiB.");
    sandbox.sh("make clean; make").succeeds();
    assert_eq!(sandbox.stats().counts(), (3, 3, 0));
}

#[test]
fn trimming_goes_down_to_the_limit_and_no_further() {
    let sandbox = built_twice();
    sandbox
        .odin(&["--gc"])
        .succeeds()
        .stdout_has("Removed nothing.");
    sandbox.sh("ODINMAXSIZE=16 odin --gc").succeeds();
    assert!((1..=16 << 10).contains(&sandbox.stats().json["size_bytes"].as_u64().unwrap()));
}

#[test]
fn colour_is_for_terminals_that_want_it() {
    let sandbox = built_twice();
    let coloured = |script: &str| {
        sandbox
            .sh(&format!("export TERM=xterm; {script}"))
            .succeeds()
            .out()
            .contains('\x1b')
    };
    assert!(coloured("script -qec 'odin --stats' /dev/null"));
    assert!(!coloured("NO_COLOR=1 script -qec 'odin --stats' /dev/null"));
    assert!(!coloured("odin --stats"));
}
