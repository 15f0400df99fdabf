//! What the stamps of each kind of file system are worth.

use std::path::Path;
use std::sync::{Mutex, PoisonError};

use rustix::fs::{Mode, OFlags, Stat};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Stamping {
    /// Every change moves the status-change time, and `stat` shows it at once.
    Local,
    /// As in overlayfs: a folder has the stamp of its top layer, whatever those below hold.
    Layered,
    /// `stat` may answer from a cache, but opening a file asks the server.
    Networked,
    /// Anything else, such as FUSE, FAT, squashfs and the kernel's own files.
    Unreliable,
}

/// By the magic numbers that `statfs` gives.
const KNOWN: &[(u32, Stamping)] = &[
    (0x0000_ef53, Stamping::Local),     // ext2, ext3, ext4
    (0x5846_5342, Stamping::Local),     // XFS
    (0x9123_683e, Stamping::Local),     // Btrfs
    (0x0102_1994, Stamping::Local),     // tmpfs
    (0x2fc1_2fc1, Stamping::Local),     // ZFS
    (0xf2f5_2010, Stamping::Local),     // F2FS
    (0xca45_1a4e, Stamping::Local),     // bcachefs
    (0x794c_7630, Stamping::Layered),   // overlayfs
    (0x0000_6969, Stamping::Networked), // NFS
    (0x0bd0_0bd0, Stamping::Networked), // Lustre
    (0x4750_4653, Stamping::Networked), // GPFS
    (0x00c3_6400, Stamping::Networked), // CephFS
];

impl Stamping {
    /// Of the file system that holds `path`, which `stat` describes. Each device is asked once.
    // The types of the fields differ between architectures.
    #[allow(clippy::unnecessary_cast)]
    pub fn at(path: &Path, stat: &Stat) -> Self {
        static DEVICES: Mutex<Vec<(u64, Stamping)>> = Mutex::new(Vec::new());
        let device = stat.st_dev as u64;
        let mut devices = DEVICES.lock().unwrap_or_else(PoisonError::into_inner);
        if let Some(&(_, stamping)) = devices.iter().find(|(known, _)| *known == device) {
            return stamping;
        }
        let Ok(system) = rustix::fs::statfs(path) else {
            return Self::Unreliable;
        };
        let known = KNOWN
            .iter()
            .find(|(magic, _)| *magic == system.f_type as u32);
        let stamping = known.map_or(Self::Unreliable, |&(_, stamping)| stamping);
        devices.push((device, stamping));
        stamping
    }
}

/// What a network file system's server says of a file now.
pub(super) fn revalidate(path: &Path) -> Option<Stat> {
    let flags = OFlags::RDONLY | OFlags::CLOEXEC | OFlags::NONBLOCK | OFlags::NOCTTY;
    rustix::fs::fstat(rustix::fs::open(path, flags, Mode::empty()).ok()?).ok()
}
