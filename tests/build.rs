//! Finds out what this machine allows, so that a test which it cannot run is reported as ignored.
//!
//! Rust's test harness decides at compile time which tests are ignored. Tools that can be installed
//! do not belong here: they go in `debian-packages.txt`, and a test that lacks one fails.

use std::path::PathBuf;
use std::process::Command;
use std::{env, fs, io};

/// A name, the reason shown where the need is not met, and a shell command that succeeds where it is.
const NEEDS: &[(&str, &str, &str)] = &[
    (
        "mounts",
        "needs a user namespace in which to mount",
        "unshare -rm mount -t tmpfs none /tmp",
    ),
    (
        "micromamba",
        "needs micromamba, to fetch from conda-forge",
        "command -v micromamba",
    ),
    ("root", "needs to run as root", r#"[ "$(id -u)" = 0 ]"#),
    (
        "root_mounts",
        "needs a root that may mount",
        r#"[ "$(id -u)" = 0 ] && unshare -m mount -t tmpfs none /tmp"#,
    ),
    (
        "python_3_13",
        "needs Python 3.13",
        r#"for python in python3.13 "${PYENV_ROOT:-$HOME/.pyenv}"/versions/*/bin/python3.13; do
               "$python" -m pip --version && exit
           done"#,
    ),
];

fn main() -> io::Result<()> {
    println!("cargo::rerun-if-changed=build.rs");
    let (mut arms, mut met) = (String::new(), Vec::new());
    for (need, reason, probe) in NEEDS {
        let output = Command::new("sh").args(["-c", probe]).output()?;
        let ignore = if output.status.success() {
            met.push(need);
            String::new()
        } else {
            format!("#[ignore = {reason:?}]")
        };
        arms += &format!(
            "({need}, $test:ident) => {{
                mod $test {{ #[test] {ignore} fn with_{need}() {{ super::$test() }} }}
            }};"
        );
    }
    let code = format!(
        "/// `test_with!(mounts, f)` makes the function `f` a test, ignored where the need is not met.
        #[macro_export]
        macro_rules! test_with {{ {arms} }}

        /// The needs, of those in `tests/build.rs`, that this machine meets.
        pub const MET_NEEDS: &[&str] = &{met:?};"
    );
    let folder = PathBuf::from(env::var_os("OUT_DIR").expect("cargo sets it"));
    fs::write(folder.join("needs.rs"), code)
}
