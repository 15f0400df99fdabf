//! Helpers for the end-to-end tests and the benchmarks.
//!
//! They panic on any trouble of their own, which is how a test fails.

pub mod fetch;
mod run;
mod sandbox;
mod servers;
mod stats;

use std::env;
use std::path::{Path, PathBuf};

pub use run::{Call, Run};
pub use sandbox::Sandbox;
pub use servers::{
    BuildGrid, Casd, Daemon, DelayProxy, Nginx, Redis, Seaweed, Tinyproxy, TlsFront, Traffic,
};
pub use stats::Stats;

include!(concat!(env!("OUT_DIR"), "/needs.rs"));

/// Where the real compilers and the system's other tools are.
pub const SYSTEM_PATH: &str = "/usr/bin:/bin";

/// The names under which `acd` stands in for a compiler.
pub const CALL_NAMES: [&str; 9] = [
    "cc", "gcc", "c++", "g++", "clang", "clang++", "f77", "f95", "gfortran",
];

/// The folder that holds the `odin` and `acd` under test. `$TEST_PROGRAMS` names another build's.
pub fn programs() -> PathBuf {
    if let Some(folder) = env::var_os("TEST_PROGRAMS") {
        return folder.into();
    }
    let odin = env::var_os("CARGO_BIN_EXE_odin").map(PathBuf::from);
    let deps = || env::current_exe().ok()?.parent().map(Path::to_owned);
    let mut folder = odin.or_else(deps).expect("the test knows its own path");
    folder.pop();
    folder
}

/// The root of the repository.
pub fn repository() -> &'static Path {
    let tests = Path::new(env!("CARGO_MANIFEST_DIR"));
    tests.parent().expect("tests/ has a parent")
}
