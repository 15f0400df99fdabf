//! The few kernel files and devices that a result may involve. Using any other is refused.

use std::path::Path;

use crate::step::record::log::{Call, Operation};
use crate::step::toolchain::matches;
use crate::step::trace::as_bytes;

/// What a process may read of itself: its program, its memory map, and its own output streams.
/// Like its number, these differ from run to run, and C libraries read them as they start.
const OWN: &[&str] = &[
    "/dev/stderr",
    "/dev/stdout",
    "/proc/self/exe",
    "/proc/self/maps",
];

/// Files that change only when the machine is set up anew. They are inputs like any other.
const STEADY: &[&str] = &[
    "/proc/filesystems",
    "/proc/sys/crypto/fips_enabled",
    "/proc/sys/kernel/cap_last_cap",
    "/proc/sys/kernel/ngroups_max",
    "/proc/sys/kernel/osrelease",
    "/proc/sys/vm/overcommit_memory",
    "/sys/devices/system/cpu",
    "/sys/devices/system/cpu/online",
    "/sys/devices/system/cpu/possible",
    "/sys/kernel/mm/transparent_hugepage/*",
];

pub(super) fn is_about_itself(call: &Call) -> bool {
    let path = as_bytes(&call.path);
    // This is how bash asks whether there is a terminal. To use one, a program waits for it.
    let tests_terminal = matches!(call.operation, Operation::Write(mode) if mode.nonblocking);
    OWN.iter().any(|own| own.as_bytes() == path) || tests_terminal && path == b"/dev/tty"
}

pub(super) fn is_steady(path: &Path) -> bool {
    let mut patterns = STEADY.iter();
    patterns.any(|pattern| matches(pattern.as_bytes(), as_bytes(path)))
}
