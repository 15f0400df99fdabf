//! Hits that users expect, each with the bare compiler's bytes, and the traps on the way to them.

mod base_dir;
mod calls;
mod cutoff;
mod reasons;
mod searches;
mod variables;

use odin_tests::Sandbox;

/// Runs a call bare and then through the links, requires the same of both, and says whether it hit.
///
/// The call's products must be named `out*`.
#[track_caller]
fn is_served(sandbox: &Sandbox, call: &str) -> bool {
    let script =
        format!("set +e; exec 2>&1; rm -f out*; {call}; echo $?; sha1sum out* 2>/dev/null; true");
    let bare = sandbox.bare(&script);
    let before = sandbox.stats().hits;
    sandbox.sh(&script).stdout(bare.out());
    sandbox.stats().hits > before
}
