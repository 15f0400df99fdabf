//! Tells a failure that the inputs are known to explain from any other.

use bstr::ByteSlice;

use super::{Case, Run};
use crate::step::rules::{Known, Rule};
use crate::step::search::without_colour;
use crate::step::toolchain::matches_any;
use crate::step::{Refusal, Stream};

/// How C libraries, allocators and loaders word the faults of a machine. One of these outweighs
/// any message that blames the inputs.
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

/// From this status on, a shell is reporting a program that could not start or was killed.
const SHELL_STATUSES: i32 = 126;
/// Longer messages are not read into memory to be judged.
const LONGEST_MESSAGES: u64 = 8 << 20;

/// Why a failure of a program that no package explains is not kept.
pub(crate) const UNEXPLAINED: &str = "failed, and no package can tell why";

pub(super) fn check(run: &Run<'_>, case: &Case<'_>) -> Result<(), Refusal> {
    let code = run.ending.status.code().ok_or(Refusal::Signal)?;
    if code == 0 {
        return Ok(());
    }
    let transcript = run.ending.transcript;
    let messages = (transcript.length() <= LONGEST_MESSAGES)
        .then(|| transcript.bytes(Stream::Stderr).ok())
        .flatten();
    let messages = messages.ok_or(Refusal::TransientFailure)?;
    if run.conduct.disk_nearly_full
        || code >= SHELL_STATUSES
        || (MACHINE_FAULTS.iter()).any(|fault| messages.contains_str(fault))
    {
        return Err(Refusal::TransientFailure);
    }
    let policy = case.policy;
    let known = policy.own.filter(|known| {
        !known.toolchain.failure_statuses.is_empty() && policy.covers(Rule::Failures)
    });
    let known = known.ok_or_else(|| Refusal::Stated(UNEXPLAINED.into()))?;
    let is_explained = !run.conduct.write_failed
        && matches_any(
            &known.toolchain.failure_statuses,
            code.to_string().as_bytes(),
        )
        && blames_inputs(&messages, known);
    match policy.apply(Rule::Failures, is_explained) {
        true => Ok(()),
        false => Err(Refusal::TransientFailure),
    }
}

/// Some line must blame the inputs, and no line may report an error of another kind.
fn blames_inputs(messages: &[u8], known: &Known) -> bool {
    let rules = &known.rules;
    // A package that lists no messages goes by the status alone.
    let mut is_blamed = rules.failure_messages.is_empty();
    for line in messages.lines().map(without_colour) {
        if matches_any(&rules.summary_messages, &line) {
            continue;
        }
        if matches_any(&rules.failure_messages, &line) {
            is_blamed = true;
        } else if matches_any(&rules.error_messages, &line) {
            return false;
        }
    }
    is_blamed
}
