//! Tells a failure that the inputs explain from one that the machine may have caused.

use std::path::Path;
use std::process::ExitStatus;

use super::Recorder;
use crate::step::search::{Needles, Seeker};
use crate::step::toolchain::matches_any;
use crate::step::{Refusal, Stream, Transcript};

/// How C libraries, allocators and loaders word the faults of a machine.
const MACHINE_FAULTS: &[&str] = &[
    "Cannot allocate memory",
    "Disk quota exceeded",
    "File too large",
    "Input/output error",
    "No space left on device",
    "Operation not permitted",
    "Permission denied",
    "Read-only file system",
    "Resource temporarily unavailable",
    "Stale file handle",
    "Text file busy",
    "Too many open files",
    "bad_alloc",
    "failed to map segment",
    "memory exhausted",
    "ut of memory",
];

/// Messages may be in any language, so a disk with less room than this is suspected outright.
const LOW_SPACE: u64 = 32 << 20;

/// From this status on, a shell is reporting a program that could not start or was killed.
const SHELL_STATUSES: i32 = 126;

impl Recorder<'_> {
    pub(super) fn judge_ending(
        &self,
        status: ExitStatus,
        transcript: &Transcript,
    ) -> Result<(), Refusal> {
        let code = status.code().ok_or(Refusal::Signal)?;
        if code == 0 {
            return Ok(());
        }
        let expected = match self
            .step
            .toolchain()
            .filter(|known| !known.failure_statuses.is_empty())
        {
            Some(known) => matches_any(&known.failure_statuses, code.to_string().as_bytes()),
            None => code < SHELL_STATUSES,
        };
        let mut faults = Needles::any_of(MACHINE_FAULTS);
        let blames_machine =
            faults.look_in_stream(transcript, Stream::Stderr).is_err() || faults.any_found();
        let written = self
            .view
            .entries
            .iter()
            .filter(|entry| entry.change.is_some());
        let mut folders = written.filter_map(|entry| entry.path.parent());
        if !expected || blames_machine || folders.any(is_nearly_full) {
            return Err(Refusal::TransientFailure);
        }
        Ok(())
    }
}

fn is_nearly_full(folder: &Path) -> bool {
    rustix::fs::statvfs(folder).is_ok_and(|disk| {
        let no_inodes = disk.f_files > 0 && disk.f_favail < 16;
        no_inodes || disk.f_bavail.saturating_mul(disk.f_frsize) < LOW_SPACE
    })
}
