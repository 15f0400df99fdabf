//! Lists what the cache holds, with sizes and times of last use, and removes the oldest of it.

use std::fs::{self, File};
use std::path::{Path, PathBuf};
use std::time::SystemTime;

use super::{Cache, SHARDS, TAG_FILE, Trimmed, disk_size};

/// A stored file, or a derived file or folder.
pub(super) struct Item {
    path: PathBuf,
    size: u64,
    pub used: SystemTime,
}

/// Items that may be removed, and the size of those that are in use.
#[derive(Default)]
pub(super) struct Survey {
    items: Vec<Item>,
    busy: u64,
    locks: Vec<File>,
}

impl Survey {
    pub fn of(cache: &Cache) -> Self {
        let mut survey = Self::default();
        (0..SHARDS).for_each(|number| survey.add_shard(cache, number));
        // These come last, because an `odin` that starts meanwhile waits for their locks.
        survey.add_derived_files(cache);
        survey
    }

    pub fn add_shard(&mut self, cache: &Cache, number: u8) {
        let folder = cache.shard(number);
        self.items
            .extend(folder.iter().flat_map(|folder| items(folder)));
    }

    fn add_derived_files(&mut self, cache: &Cache) {
        let Some(root) = cache.root() else { return };
        // A cache may have been put among a user's files, where a folder `FILES` is not ours.
        let is_all_ours = root.join(TAG_FILE).exists();
        let is_view = |folder: &PathBuf| is_all_ours || folder.join("PKGS.manifest").exists();
        let children = fs::read_dir(root).into_iter().flatten().flatten();
        for view in children.map(|child| child.path()).filter(is_view) {
            let folder = view.join("FILES");
            let Ok(lock) = File::open(&folder) else {
                continue;
            };
            if lock.try_lock().is_ok() {
                self.items.extend(items(&folder));
                self.locks.push(lock);
            } else {
                self.busy += folder_size(&folder);
            }
        }
    }

    pub fn count(&self) -> u64 {
        self.items.len() as u64
    }

    pub fn size(&self) -> u64 {
        self.busy + self.items.iter().map(|item| item.size).sum::<u64>()
    }

    /// Removes items, oldest first, for as long as `must_go` says so of the progress and the next one.
    pub fn remove_oldest(mut self, must_go: impl Fn(&Trimmed, &Item) -> bool) -> Trimmed {
        let mut trimmed = Trimmed {
            size: self.size(),
            ..Trimmed::default()
        };
        self.items.sort_unstable_by_key(|item| item.used);
        for item in &self.items {
            if !must_go(&trimmed, item) {
                break;
            }
            if item.remove() {
                trimmed.files += 1;
                trimmed.bytes += item.size;
                trimmed.size -= item.size;
            } else if item.path.symlink_metadata().is_err() {
                // Another process is trimming too.
                trimmed.size -= item.size;
            }
        }
        trimmed
    }
}

impl Item {
    pub fn remove(&self) -> bool {
        fs::remove_file(&self.path)
            .or_else(|_| fs::remove_dir_all(&self.path))
            .is_ok()
    }
}

/// What is in a folder. A folder in it counts as a whole.
pub(super) fn items(folder: &Path) -> impl Iterator<Item = Item> + use<> {
    let entries = fs::read_dir(folder).into_iter().flatten().flatten();
    entries.filter_map(|entry| {
        let (path, metadata) = (entry.path(), entry.metadata().ok()?);
        let inside = if metadata.is_dir() {
            folder_size(&path)
        } else {
            0
        };
        Some(Item {
            path,
            size: disk_size(&metadata) + inside,
            used: metadata.modified().ok()?,
        })
    })
}

fn folder_size(folder: &Path) -> u64 {
    items(folder).map(|item| item.size).sum()
}
