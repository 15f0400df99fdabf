//! What `stat` says of an entry, as plain data.

use rustix::fs::{FileType, Stat};

use crate::store::{Digest, Hasher};

/// Seconds and nanoseconds.
pub(crate) type Time = (i64, i64);

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct Metadata {
    /// The kind of entry and its permissions.
    pub mode: u32,
    pub size: u64,
    pub links: u64,
    /// The user and the group.
    pub owner: (u32, u32),
    pub modified: Time,
    pub changed: Time,
    /// The device and the number on it.
    pub inode: (u64, u64),
}

impl Metadata {
    // The types of `Stat`'s fields differ between architectures.
    #[allow(clippy::unnecessary_cast)]
    pub fn of(stat: &Stat) -> Self {
        Self {
            mode: stat.st_mode as u32,
            size: stat.st_size as u64,
            links: stat.st_nlink as u64,
            owner: (stat.st_uid, stat.st_gid),
            modified: (stat.st_mtime as i64, stat.st_mtime_nsec as i64),
            changed: (stat.st_ctime as i64, stat.st_ctime_nsec as i64),
            inode: (stat.st_dev as u64, stat.st_ino as u64),
        }
    }

    pub fn permissions(&self) -> u32 {
        self.mode & 0o7777
    }

    pub fn is_executable(&self) -> bool {
        self.mode & 0o111 != 0
    }

    fn is_folder(&self) -> bool {
        FileType::from_raw_mode(self.mode as _).is_dir()
    }

    /// What a program that examines the entry is taken to learn. A folder's time and size are not.
    pub fn digest(&self) -> Digest {
        let mut fields = vec![self.mode.into(), self.owner.0.into(), self.owner.1.into()];
        if !self.is_folder() {
            let (seconds, nanoseconds) = self.modified;
            fields.extend([self.size, self.links, seconds as u64, nanoseconds as u64]);
        }
        let fields = fields.into_iter().map(u64::to_le_bytes);
        Hasher::new().fields(fields).finish()
    }

    /// Whether two files share their time, in the whole seconds that tools compare, and their inode.
    pub fn likeness(&self, other: &Self) -> (bool, bool) {
        (
            self.modified.0 == other.modified.0 && !self.is_folder(),
            self.inode == other.inode,
        )
    }
}
