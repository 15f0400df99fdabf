//! Keeps the cache near its size limit, dropping what was used least recently.
//!
//! Writers add to a running estimate, and the one that takes it over the limit trims. So that no
//! call pauses for long, it looks only at a sample: the next few shards in turn. Names are hashes,
//! so the oldest entries of a sample are about as old as the oldest of all.

use std::fs::{self, File};
use std::io;
use std::os::unix::fs::FileExt;
use std::path::{Path, PathBuf};
use std::sync::atomic::Ordering;
use std::time::{Duration, SystemTime};

use serde::{Deserialize, Serialize};

use super::{Cache, SHARDS, disk_size, sealed};

/// A sample grows until it has this many entries.
const SAMPLE: usize = 4000;
/// Trimming frees one part in this many, so that it is seldom needed.
const SLACK: u64 = 8;
/// A draft this old has lost its writer.
const ABANDONED: Duration = Duration::from_secs(3600);

/// What trimming or clearing removed.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Trimmed {
    pub files: u64,
    pub bytes: u64,
    /// The size of what is left.
    pub size: u64,
}

/// The size file. It takes no lock: an update lost in a race only delays trimming a little.
#[derive(Default, Serialize, Deserialize)]
struct Estimate {
    size: u64,
    next_shard: u8,
}

struct Entry {
    path: PathBuf,
    size: u64,
    used: SystemTime,
}

/// Entries that may be removed, and the size of those that are in use.
#[derive(Default)]
struct Survey {
    entries: Vec<Entry>,
    busy: u64,
    locks: Vec<File>,
}

impl Cache {
    /// Counts `bytes` that were added to the cache. [`Cache::keep_to_limit`] acts on them.
    pub(crate) fn grew(&self, bytes: u64) {
        self.growth.fetch_add(bytes, Ordering::Relaxed);
    }

    /// Trims a little, if the cache has outgrown its limit.
    pub(crate) fn keep_to_limit(&self) -> io::Result<()> {
        let growth = self.growth.swap(0, Ordering::Relaxed);
        let file = self.size_file()?;
        // With no estimate, claim to be full: trimming then makes a new one.
        let known = Estimate::load(&file);
        let mut estimate = known.unwrap_or(Estimate {
            size: u64::MAX,
            next_shard: 0,
        });
        estimate.size = estimate.size.saturating_add(growth);
        if estimate.size > self.max_size && file.try_lock().is_ok() {
            estimate = self.trim_sample(estimate);
        }
        estimate.save(&file)
    }

    /// Trims the whole cache to its limit.
    pub fn trim(&self) -> io::Result<Trimmed> {
        self.trim_to(self.max_size)
    }

    /// Removes every result. Statistics, installed packages and users' data stay.
    pub fn clear(&self) -> io::Result<Trimmed> {
        self.trim_to(0)
    }

    /// The room that results take, in bytes.
    pub fn size(&self) -> u64 {
        self.survey().size()
    }

    /// Keeps trimming away from a folder of derived files until the guard is dropped.
    pub(crate) fn hold(folder: &Path) -> io::Result<File> {
        let guard = File::open(folder)?;
        guard.lock_shared()?;
        Ok(guard)
    }

    fn trim_to(&self, limit: u64) -> io::Result<Trimmed> {
        let file = self.size_file()?;
        self.sweep_drafts();
        let trimmed = self
            .survey()
            .remove_oldest(|_, size| size > limit || limit == 0);
        Estimate {
            size: trimmed.size,
            next_shard: 0,
        }
        .save(&file)?;
        Ok(trimmed)
    }

    fn trim_sample(&self, estimate: Estimate) -> Estimate {
        self.sweep_drafts();
        let mut sample = Survey::default();
        let mut shards = 0;
        while shards < SHARDS && sample.entries.len() < SAMPLE {
            self.survey_shard(
                (estimate.next_shard % SHARDS + shards) % SHARDS,
                &mut sample,
            );
            shards += 1;
        }
        let next_shard = (estimate.next_shard % SHARDS + shards) % SHARDS;
        let size = if shards == SHARDS {
            let goal = if sample.size() > self.max_size {
                self.max_size - self.max_size / SLACK
            } else {
                u64::MAX
            };
            sample.remove_oldest(|_, size| size > goal).size
        } else if estimate.size == u64::MAX {
            sample.size() / u64::from(shards) * u64::from(SHARDS)
        } else {
            let count = sample.entries.len() as u64;
            let trimmed = sample.remove_oldest(|removed, _| removed < count / SLACK);
            estimate.size.saturating_sub(trimmed.bytes)
        };
        Estimate { size, next_shard }
    }

    fn size_file(&self) -> io::Result<File> {
        let path = self.path("size")?;
        let open = || {
            File::options()
                .read(true)
                .write(true)
                .create(true)
                .truncate(false)
                .open(&path)
        };
        self.making(&self.path("")?, open)
    }

    fn survey(&self) -> Survey {
        let mut survey = Survey::default();
        (0..SHARDS).for_each(|number| self.survey_shard(number, &mut survey));
        survey
    }

    /// The evaluators' derived files go with the first shard.
    fn survey_shard(&self, number: u8, survey: &mut Survey) {
        survey
            .entries
            .extend(self.shard(number).iter().flat_map(|folder| entries(folder)));
        if number == 0 {
            let hosts = self.root().into_iter().flat_map(children);
            hosts.for_each(|host| survey.add_derived(&host.join("FILES")));
        }
    }

    fn sweep_drafts(&self) {
        for draft in self.path("tmp").iter().flat_map(|folder| entries(folder)) {
            if draft.used.elapsed().is_ok_and(|age| age > ABANDONED) {
                draft.remove();
            }
        }
    }
}

impl Estimate {
    fn load(file: &File) -> Option<Self> {
        let mut bytes = [0; 64];
        let count = file.read_at(&mut bytes, 0).ok()?;
        sealed::open(&bytes[..count])
    }

    fn save(&self, file: &File) -> io::Result<()> {
        file.write_all_at(&sealed::seal(self), 0)
    }
}

impl Survey {
    fn add_derived(&mut self, folder: &Path) {
        let Ok(lock) = File::open(folder) else { return };
        if lock.try_lock().is_ok() {
            self.entries.extend(entries(folder));
            self.locks.push(lock);
        } else {
            self.busy += folder_size(folder);
        }
    }

    fn size(&self) -> u64 {
        self.busy + self.entries.iter().map(|entry| entry.size).sum::<u64>()
    }

    /// Removes entries, oldest first, while `more` says so of the count removed and the size left.
    fn remove_oldest(mut self, more: impl Fn(u64, u64) -> bool) -> Trimmed {
        let mut trimmed = Trimmed {
            size: self.size(),
            ..Trimmed::default()
        };
        self.entries.sort_unstable_by_key(|entry| entry.used);
        for entry in &self.entries {
            if !more(trimmed.files, trimmed.size) {
                break;
            }
            if entry.remove() {
                trimmed.files += 1;
                trimmed.bytes += entry.size;
                trimmed.size -= entry.size;
            }
        }
        trimmed
    }
}

impl Entry {
    fn remove(&self) -> bool {
        fs::remove_file(&self.path)
            .or_else(|_| fs::remove_dir_all(&self.path))
            .is_ok()
    }
}

/// A folder's entries. One that is itself a folder counts as a whole.
fn entries(folder: &Path) -> impl Iterator<Item = Entry> + use<> {
    fs::read_dir(folder)
        .into_iter()
        .flatten()
        .flatten()
        .filter_map(|entry| {
            let (path, metadata) = (entry.path(), entry.metadata().ok()?);
            let size = disk_size(&metadata)
                + if metadata.is_dir() {
                    folder_size(&path)
                } else {
                    0
                };
            Some(Entry {
                path,
                size,
                used: metadata.modified().ok()?,
            })
        })
}

fn children(folder: &Path) -> impl Iterator<Item = PathBuf> + use<> {
    fs::read_dir(folder)
        .into_iter()
        .flatten()
        .flatten()
        .map(|entry| entry.path())
}

fn folder_size(folder: &Path) -> u64 {
    entries(folder).map(|entry| entry.size).sum()
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::store::{Digest, Shelf};

    /// Writes entry `number`, last used that many seconds after the epoch.
    fn add(cache: &Cache, number: u64) -> PathBuf {
        let path = cache
            .entry(Shelf::Step, Digest::of(&number.to_le_bytes()))
            .unwrap();
        cache.write(&path, b"entry").unwrap();
        let used = SystemTime::UNIX_EPOCH + Duration::from_secs(number);
        File::open(&path).unwrap().set_modified(used).unwrap();
        cache.keep_to_limit().unwrap();
        path
    }

    #[test]
    fn a_small_cache_drops_exactly_its_oldest() {
        let folder = tempfile::tempdir().unwrap();
        let cache = Cache::open(Some(folder.path().into()), 16 * 4096);
        let paths: Vec<_> = (0..17).map(|number| add(&cache, number)).collect();
        let kept: Vec<_> = paths.iter().map(|path| path.exists()).collect();
        assert_eq!(kept, [[false; 3].as_slice(), &[true; 14]].concat());
    }

    #[test]
    fn a_large_cache_keeps_to_its_limit_by_samples() {
        let folder = tempfile::tempdir().unwrap();
        let limit = SAMPLE as u64 + 1000;
        let cache = Cache::open(Some(folder.path().into()), limit * 4096);
        let paths: Vec<_> = (0..limit + 2000)
            .map(|number| add(&cache, number))
            .collect();
        assert!(cache.size() <= limit * 4096);
        assert!(paths[3000..].iter().all(|path| path.exists()));
    }

    #[test]
    fn derived_files_stay_while_they_are_held() {
        let folder = tempfile::tempdir().unwrap();
        let cache = Cache::open(Some(folder.path().into()), 0);
        let files = folder.path().join("host/FILES");
        fs::create_dir_all(&files).unwrap();
        fs::write(files.join("a.o"), "object").unwrap();
        let guard = Cache::hold(&files).unwrap();
        assert_eq!(cache.clear().unwrap().files, 0);
        guard.unlock().unwrap();
        assert_eq!(cache.clear().unwrap().files, 1);
    }
}
