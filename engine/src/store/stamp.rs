//! Stamps: what `stat` says of a file, as a shortcut past reading it.

use std::fmt;

use rustix::fs::Stat;
use rustix::time::{ClockId, clock_gettime};
use serde::{Deserialize, Serialize};

/// A fingerprint of a file's identity, size, mode and times.
///
/// It includes the status-change time, which no program can set back.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct Stamp([u8; 8]);

const SECOND: i128 = 1_000_000_000;
/// Several ticks of the coarse clock that the kernel stamps files with.
const FINE_MARGIN: i128 = SECOND / 20;
/// The step of the coarsest file systems, which keep whole or even seconds.
const COARSE_MARGIN: i128 = 2 * SECOND;

impl Stamp {
    // The types of `Stat`'s fields differ between architectures.
    #[allow(clippy::unnecessary_cast)]
    pub fn of(stat: &Stat) -> Self {
        let fields = [
            stat.st_dev as u64,
            stat.st_ino as u64,
            stat.st_size as u64,
            stat.st_mode as u64,
            stat.st_mtime as u64,
            stat.st_mtime_nsec as u64,
            stat.st_ctime as u64,
            stat.st_ctime_nsec as u64,
        ];
        let hash = blake3::hash(fields.map(u64::to_le_bytes).as_flattened());
        Self(std::array::from_fn(|index| hash.as_bytes()[index]))
    }

    /// The stamp, unless the file changed so lately that a further change could leave it the same.
    ///
    /// Call it before reading the file.
    pub(crate) fn settled(stat: &Stat) -> Option<Self> {
        let now = clock_gettime(ClockId::Realtime);
        let now = i128::from(now.tv_sec) * SECOND + i128::from(now.tv_nsec);
        let changed = i128::from(stat.st_ctime) * SECOND + i128::from(stat.st_ctime_nsec);
        let margin = if stat.st_ctime_nsec == 0 {
            COARSE_MARGIN
        } else {
            FINE_MARGIN
        };
        (now - changed > margin).then(|| Self::of(stat))
    }
}

impl fmt::Display for Stamp {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{:016x}", u64::from_le_bytes(self.0))
    }
}
