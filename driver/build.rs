//! Links `acd` statically and at a fixed address, where the C library allows it.
//!
//! Loading shared libraries and relocating the program would take a third of a cache hit. Cargo
//! cannot set `crt-static` for one program alone, so this gives the linker scripts that stand in
//! for the shared libraries which `rustc` asks for.

use std::path::{Path, PathBuf};
use std::process::Command;
use std::{env, fs, io};

const STAND_INS: [(&str, &str); 3] = [
    ("libc.so", "GROUP(libc.a libgcc_eh.a libgcc.a)"),
    ("libgcc_s.so", "GROUP(libgcc_eh.a libgcc.a)"),
    ("libm.so", "GROUP(libm.a)"),
];

fn main() -> io::Result<()> {
    println!("cargo::rerun-if-changed=build.rs");
    if !can_link_statically() {
        return Ok(());
    }
    let folder = PathBuf::from(variable("OUT_DIR"));
    for (library, script) in STAND_INS {
        fs::write(folder.join(library), script)?;
    }
    for argument in ["-static", "-no-pie", &format!("-L{}", folder.display())] {
        println!("cargo::rustc-link-arg-bin=acd={argument}");
    }
    Ok(())
}

/// Before version 2.34, glibc was several libraries, and a static program could not look up hosts.
fn can_link_statically() -> bool {
    let is_native_glibc =
        variable("TARGET") == variable("HOST") && variable("TARGET").ends_with("linux-gnu");
    is_native_glibc
        && !variable("CARGO_CFG_TARGET_FEATURE").contains("crt-static")
        && env::var_os("RUSTC_LINKER").is_none()
        && ["libc.a", "libm.a", "libgcc_eh.a"]
            .iter()
            .all(|name| library(name).is_some())
        && library("libpthread.so").is_none()
}

/// Where the C compiler finds a library.
fn library(name: &str) -> Option<String> {
    let answer = Command::new("cc")
        .arg(format!("-print-file-name={name}"))
        .output()
        .ok()?;
    let path = String::from_utf8(answer.stdout).ok()?.trim_end().to_owned();
    Path::new(&path).is_absolute().then_some(path)
}

fn variable(name: &str) -> String {
    env::var(name).unwrap_or_default()
}
