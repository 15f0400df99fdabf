//! Runs a make of the build again, so that it prints what it knows and does nothing.
//!
//! `--dry-run` is not enough: it runs the lines with `+` or `$(MAKE)`, and remakes included
//! makefiles. So every target is given a shell that ignores its command. Only `$(shell ...)` outside
//! recipes still has the real one, and [`confinement`] keeps that from changing files.

use std::ffi::{OsStr, OsString};
use std::os::unix::ffi::OsStrExt;
use std::os::unix::process::CommandExt;
use std::process::{Command, Stdio};

use anyhow::{Context, Result, bail};
use bstr::ByteSlice;
use odin_engine::whole::Process;

use super::confinement;

/// It is spelt oddly so that it can be told where a recipe says `$(SHELL)`.
pub(super) const IDLE_SHELL: &str = "/usr/bin/./env true";

#[derive(Clone, Copy)]
pub(super) enum Depth {
    /// Expands every recipe, which shows the commands of each target.
    Recipes,
    /// Leaves the recipes alone, since one of them may stop make with `$(error)` or `$(file)`.
    Prerequisites,
}

pub(super) fn run(process: &Process, depth: Depth) -> Result<Vec<u8>> {
    let (name, arguments) = process.arguments.split_first().context("it had no name")?;
    // Later options win, but none may follow `--`.
    let options_end = arguments.iter().position(|word| word == "--");
    let (options, goals) = arguments.split_at(options_end.unwrap_or(arguments.len()));
    let scratch = tempfile::tempdir().context("cannot make a temporary folder")?;
    let mut command = Command::new(&process.program);
    command
        .arg0(name)
        .args(options)
        .args(["--dry-run", "--print-data-base", "--keep-going"])
        .args(["--jobs=1", "--output-sync=none", "--no-print-directory"])
        .arg(format!("--eval=%: override SHELL := {IDLE_SHELL}"))
        // For a target that sets a shell of its own: `-n` has a shell run nothing.
        .arg("--eval=%: override .SHELLFLAGS := -nc")
        .args(match depth {
            Depth::Recipes => &["--always-make", "--trace"][..],
            Depth::Prerequisites => &["--touch"],
        })
        .args(goals)
        .current_dir(&process.directory)
        .env_clear()
        .envs(
            process
                .environment
                .iter()
                .filter_map(|entry| split_variable(entry)),
        )
        .env("LANGUAGE", "C")
        .env("TMPDIR", scratch.path())
        .env("ODINDISABLE", "1")
        .stdin(Stdio::null());
    let output = confinement::output(&mut command, scratch.path(), process)?;
    // Under `--keep-going`, only an error that ends with "Stop." leaves the database unfinished.
    match output
        .stderr
        .lines()
        .find(|line| line.ends_with(b".  Stop."))
    {
        Some(error) => bail!("{}", error.as_bstr()),
        None => Ok(output.stdout),
    }
}

fn split_variable(entry: &OsStr) -> Option<(&OsStr, &OsStr)> {
    let (name, value) = entry.as_bytes().split_once_str("=")?;
    Some((OsStr::from_bytes(name), OsStr::from_bytes(value)))
}

pub(super) fn asks_for_one_job(arguments: &[OsString]) -> bool {
    let joined = arguments
        .iter()
        .any(|word| word == "-j1" || word == "--jobs=1");
    joined || arguments.windows(2).any(|pair| pair == ["-j", "1"])
}
