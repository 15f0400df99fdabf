//! Stamps: what `stat` says of a file, as a shortcut past reading it.

use std::fmt;
use std::path::Path;

use rustix::fs::{FileType, Stat};
use rustix::time::{ClockId, clock_gettime};
use serde::{Deserialize, Serialize};

use super::file_system::{Stamping, revalidate};

/// A fingerprint of a file's identity, size, mode and times.
///
/// It includes the status-change time, which no program can set back.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct Stamp([u8; 8]);

const SECOND: i128 = 1_000_000_000;
/// Several ticks of the coarse clock that the kernel stamps files with.
const FINE_MARGIN: i128 = SECOND / 20;
/// The step of the coarsest file systems, which keep whole or even seconds. It also allows for a
/// server whose clock is a little behind ours.
const COARSE_MARGIN: i128 = 2 * SECOND;

/// How a stamp was taken. Stamps taken in different ways are never equal.
#[derive(Clone, Copy)]
enum Taken {
    ByStat = 1,
    AfterOpening = 2,
}

impl Stamp {
    pub fn of(stat: &Stat) -> Self {
        Self::taken(Taken::ByStat, stat)
    }

    // The types of `Stat`'s fields differ between architectures.
    #[allow(clippy::unnecessary_cast)]
    fn taken(way: Taken, stat: &Stat) -> Self {
        let fields = [
            stat.st_dev as u64,
            stat.st_ino as u64,
            stat.st_size as u64,
            stat.st_mode as u64 | (way as u64) << 32,
            stat.st_mtime as u64,
            stat.st_mtime_nsec as u64,
            stat.st_ctime as u64,
            stat.st_ctime_nsec as u64,
        ];
        let hash = fields.into_iter().fold(0, |hash, field| mix(hash ^ field));
        Self(hash.to_le_bytes())
    }

    /// A stamp that any later change to the file or folder will alter, if there is such a one.
    ///
    /// There is none if the last change is very recent, or if the file system does not keep stamps
    /// true. Call it before reading the file.
    pub(crate) fn believed(path: &Path, stat: &Stat) -> Option<Self> {
        let is_folder = FileType::from_raw_mode(stat.st_mode).is_dir();
        let whole_seconds = stat.st_ctime_nsec == 0;
        let margin = if whole_seconds {
            COARSE_MARGIN
        } else {
            FINE_MARGIN
        };
        if age(stat) <= margin {
            return None;
        }
        match Stamping::at(path, stat) {
            Stamping::Local => Some(Self::of(stat)),
            // A layer that is an image, such as squashfs, shows by its whole seconds.
            Stamping::Layered if !is_folder && !whole_seconds => Some(Self::of(stat)),
            Stamping::Networked if !is_folder && age(stat) > COARSE_MARGIN => {
                let is_current = Self::of(&revalidate(path)?) == Self::of(stat);
                is_current.then(|| Self::taken(Taken::AfterOpening, stat))
            }
            _ => None,
        }
    }
}

/// SplitMix64's permutation, so a change to any one field is sure to show. A hit takes over a
/// hundred stamps, and no program chooses a file's status-change time: it needs no stronger hash.
fn mix(value: u64) -> u64 {
    let value = value.wrapping_add(0x9e37_79b9_7f4a_7c15);
    let value = (value ^ value >> 30).wrapping_mul(0xbf58_476d_1ce4_e5b9);
    let value = (value ^ value >> 27).wrapping_mul(0x94d0_49bb_1331_11eb);
    value ^ value >> 31
}

/// The nanoseconds since the last change.
fn age(stat: &Stat) -> i128 {
    let now = clock_gettime(ClockId::Realtime);
    let now = i128::from(now.tv_sec) * SECOND + i128::from(now.tv_nsec);
    now - (i128::from(stat.st_ctime) * SECOND + i128::from(stat.st_ctime_nsec))
}

impl fmt::Display for Stamp {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{:016x}", u64::from_le_bytes(self.0))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn believed(path: &Path, seconds_ago: i64) -> Option<Stamp> {
        let mut stat = rustix::fs::stat(path).unwrap();
        stat.st_ctime -= seconds_ago;
        Stamp::believed(path, &stat)
    }

    #[test]
    fn a_stamp_is_believed_once_it_has_settled_on_a_file_system_that_keeps_it() {
        let file = tempfile::NamedTempFile::new_in("/dev/shm").unwrap();
        assert_eq!(believed(file.path(), -60), None);
        assert!(believed(file.path(), 60).is_some());
        assert_eq!(believed(Path::new("/proc/uptime"), 60), None);
    }
}
