//! `odin --doctor`.

use odin_tests::{Casd, Sandbox};

#[test]
fn a_sound_set_up_has_no_remedy() {
    let run = Sandbox::new().odin(&["--doctor"]);
    run.succeeds()
        .stdout_has("$ROOT/links is first on PATH")
        .stdout_has("gcc       /usr/bin/gcc");
    assert!(!run.out().contains("remedy"), "{run}");
}

#[test]
fn doing_without_links_is_no_fault() {
    Sandbox::without_links()
        .odin(&["--doctor"])
        .succeeds()
        .stdout_has("none are on PATH");
}

#[test]
fn each_fault_comes_with_its_remedy() {
    let sandbox = Sandbox::new();
    sandbox.write("file", "");
    for (setting, fault, remedy) in [
        (
            "PATH=/usr/bin:$PATH",
            "/usr/bin/cc comes before $ROOT/links",
            "export PATH=$ROOT/links:",
        ),
        (
            "ODIN=$WORK/file/cache",
            "cannot write in $WORK/file/cache",
            "set ODIN",
        ),
        ("ODINOBSERVER=none", "none works here", "unset ODINOBSERVER"),
        (
            "ODINMAXSIZE=lots",
            "$ODINMAXSIZE: \"lots\" is not a size",
            "mend it",
        ),
    ] {
        let run = sandbox.sh(&format!("{setting} odin --doctor"));
        run.status(1)
            .stdout_has(&format!("FAULT  {fault}"))
            .stdout_has(&format!("remedy: {remedy}"));
    }
}

#[test]
fn a_remote_is_called() {
    let (mut sandbox, server) = (Sandbox::new(), Casd::start());
    let url = server.url();
    sandbox.set_env("ODINREMOTE", &url);
    sandbox
        .odin(&["--doctor"])
        .succeeds()
        .stdout_has(&format!("ok     {url}: "));
    server.kill();
    sandbox
        .odin(&["--doctor"])
        .status(1)
        .stdout_has(&format!("FAULT  cannot use {url}: "));
}
