//! The promises of docs/trust.md, under faults, odd machines and random use.

mod caches;
mod check;
pub mod dice;
mod kills;
mod machine;
mod observers;
mod privacy;
mod random;
mod signals;
mod streaming;
mod traps;
mod upgrade;
mod upkeep;

use std::thread;
use std::time::Duration;

use odin_tests::Sandbox;

/// A number that a long run overrides through the environment.
pub fn setting(variable: &str, default: u64) -> u64 {
    std::env::var(variable).map_or(default, |value| value.parse().expect("a number"))
}

/// A sandbox with a source `a.c` that draws a warning under `-Wall`.
fn project() -> Sandbox {
    let sandbox = Sandbox::new();
    sandbox.write("a.c", "int main(void) { int unused; return 7; }\n");
    sandbox
}

/// Compiles and links that source, and prints everything by which the result can be told.
const BUILD: &str =
    "rm -f a.o a; cc -Wall -c a.c 2>&1; cc a.o -o a; stat -c %a a.o a; sha1sum a.o a";

/// Asserts that `script` gives the same output and status through the links as without them.
#[track_caller]
fn assert_invisible(sandbox: &Sandbox, script: &str) {
    let bare = sandbox.bare(script);
    sandbox
        .sh(script)
        .stdout(bare.out())
        .stderr(bare.err())
        .status(bare.output.status.code().unwrap());
}

/// Waits for something that another process is about to do.
#[track_caller]
pub fn wait_until(what: &str, mut holds: impl FnMut() -> bool) {
    for _ in 0..6000 {
        if holds() {
            return;
        }
        thread::sleep(Duration::from_millis(10));
    }
    panic!("gave up waiting until {what}");
}

/// Builds `confine`, which runs a command as containers and odd machines would.
fn install_confine(sandbox: &Sandbox) {
    sandbox.write("confine.c", include_str!("confine.c"));
    sandbox.bare("cc confine.c -o ../links/confine").succeeds();
}

/// Hands the sandbox to an ordinary user, and gives the words that run a command as that user.
fn as_ordinary_user(sandbox: &Sandbox) -> &'static str {
    if !rustix::process::geteuid().is_root() {
        return "";
    }
    // The programs may have been built where only root can reach them.
    let script = r#"cd ../links
        cp "$(command -v acd)" "$(command -v odin)" .
        for name in $(find . -type l); do ln -sf acd "$name"; done
        chown -R 65534 .."#;
    sandbox.sh(script).succeeds();
    "setpriv --reuid=65534 --regid=65534 --clear-groups"
}
