//! Keeps a query of make from changing the build's files.
//!
//! Landlock refuses its writes. That leaves two things to put back afterwards: times, which Landlock
//! does not guard, and the files that make writes with `$(file)`, since it stops if it cannot.

use std::fs::{self, File};
use std::io;
use std::os::unix::fs::FileExt;
use std::path::{Path, PathBuf};
use std::process::{Command, Output};
use std::thread;
use std::time::SystemTime;

use anyhow::{Context, Result};
use odin_engine::whole::Process;

use crate::audit::files::written;

/// Runs a query of `make`, which may write only below `scratch` and to its own files.
pub(super) fn output(command: &mut Command, scratch: &Path, make: &Process) -> Result<Output> {
    let writable = [scratch, Path::new("/dev/null")];
    let own_files = written(make).filter(|path| path.is_file());
    let writable = Vec::from_iter(writable.into_iter().chain(own_files));
    let confined = || {
        confine_thread(&writable);
        command.output()
    };
    let output = thread::scope(|scope| scope.spawn(confined).join());
    let output = output.unwrap_or_else(|_| Err(io::ErrorKind::Other.into()));
    output.context("cannot run it")
}

pub(in crate::audit) fn is_confinement_available() -> bool {
    thread::spawn(|| confine_thread(&[]))
        .join()
        .unwrap_or(false)
}

/// Says whether the kernel took the rules, which hold for this thread and what it starts.
#[cfg(target_os = "linux")]
fn confine_thread(writable: &[&Path]) -> bool {
    use landlock::{ABI, AccessFs, Ruleset, RulesetAttr, RulesetCreatedAttr, RulesetStatus};

    let writes = AccessFs::from_write(ABI::V3);
    Ruleset::default()
        .handle_access(writes)
        .and_then(Ruleset::create)
        .and_then(|rules| rules.add_rules(landlock::path_beneath_rules(writable, writes)))
        .and_then(|rules| rules.restrict_self())
        .is_ok_and(|status| status.ruleset != RulesetStatus::NotEnforced)
}

#[cfg(not(target_os = "linux"))]
fn confine_thread(_: &[&Path]) -> bool {
    false
}

/// What the queries may change, as it was before them. Dropping this puts it back.
pub(in crate::audit) struct Originals {
    contents: Vec<(PathBuf, Vec<u8>)>,
    times: Vec<(PathBuf, SystemTime)>,
}

impl Originals {
    pub fn save<'a>(processes: &[Process], makes: impl Iterator<Item = &'a Process>) -> Self {
        let own_files = makes.flat_map(written).filter(|path| path.is_file());
        let mut products = Vec::from_iter(processes.iter().flat_map(written));
        products.sort_unstable_by_key(|path| path.as_os_str());
        products.dedup();
        Self {
            contents: own_files
                .filter_map(|path| Some((path.to_owned(), fs::read(path).ok()?)))
                .collect(),
            times: products
                .into_iter()
                .filter_map(|path| Some((path.to_owned(), modified(path)?)))
                .collect(),
        }
    }
}

impl Drop for Originals {
    fn drop(&mut self) {
        for (path, contents) in &self.contents {
            if fs::read(path).is_ok_and(|found| found != *contents) {
                let _ = File::create(path).and_then(|file| file.write_all_at(contents, 0));
            }
        }
        for (path, time) in &self.times {
            if modified(path).is_some_and(|found| found != *time) {
                let _ = File::open(path).and_then(|file| file.set_modified(*time));
            }
        }
    }
}

fn modified(path: &Path) -> Option<SystemTime> {
    let found = path.metadata().ok().filter(fs::Metadata::is_file)?;
    found.modified().ok()
}
