//! Keeps the cache near its size limit, dropping what was used least recently.
//!
//! The size is `v1/size`, as of the last trimming, plus `v1/growth`, to which writers append a
//! byte for each block that they add. Appending needs no lock and loses no update.
//!
//! The writer that takes the sum over the limit trims. So that no call pauses for long, it looks
//! only at a sample: the next few shards in turn. Names are hashes, so the oldest entries of a
//! sample are about as old as the oldest of all. When there is much to free, or a sample is not
//! typical, as with a few huge entries among many small ones, it surveys the whole cache instead.

use std::fs::{File, OpenOptions};
use std::io::{self, Write};
use std::os::unix::fs::FileExt;
use std::path::Path;
use std::sync::atomic::Ordering;
use std::time::{Duration, SystemTime};

use serde::{Deserialize, Serialize};

use super::survey::{self, Item, Survey};
use super::{BLOCK, Cache, SHARDS, lock, sealed};

/// A sample grows until it has this many entries.
const SAMPLE: u64 = 4000;
/// Trimming frees one part in this many, so that it is seldom needed.
const SLACK: u64 = 8;
/// An excess of one part in this many is too much to leave to samples, or to another process.
const URGENT: u64 = 32;
/// A sample is typical if it bears out the estimate to one part in this many.
const TOLERANCE: u64 = 16;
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

/// The contents of the size file.
#[derive(Default, Serialize, Deserialize)]
struct Estimate {
    size: u64,
    next_shard: u8,
}

/// The two files that give the cache's size.
struct Ledger {
    size: File,
    growth: File,
}

impl Cache {
    /// Counts `bytes` that were added to the cache. [`Cache::keep_to_limit`] acts on them.
    pub(crate) fn grew(&self, bytes: u64) {
        self.growth.fetch_add(bytes, Ordering::Relaxed);
    }

    /// Writes the count down at once, for a process that may not live to keep to the limit.
    pub(super) fn save_growth(&self) -> io::Result<()> {
        Ledger::open(self)?.add(self.growth.swap(0, Ordering::Relaxed))
    }

    /// The size that trimming leaves. A larger entry would push out all others, and then itself.
    pub(super) fn room(&self) -> u64 {
        self.max_size - self.max_size / SLACK
    }

    /// Trims, if the cache has outgrown its limit.
    pub(crate) fn keep_to_limit(&self) -> io::Result<()> {
        if self.is_read_only {
            return Ok(());
        }
        let ledger = Ledger::open(self)?;
        ledger.add(self.growth.swap(0, Ordering::Relaxed))?;
        let excess = ledger.excess(self.max_size)?;
        // The process that has the lock may be suspended.
        let is_urgent = excess > self.max_size / URGENT;
        if excess == 0 || (ledger.size.try_lock().is_err() && !is_urgent) {
            return Ok(());
        }
        self.sweep_drafts();
        let known = ledger.take()?.filter(|_| !is_urgent);
        let estimate = known.and_then(|known| self.trim_samples(known));
        ledger.save(&estimate.unwrap_or_else(|| self.trim_exactly()))
    }

    /// Trims the whole cache to its limit.
    pub fn trim(&self) -> io::Result<Trimmed> {
        self.trim_older_than(Duration::MAX)
    }

    /// The same, and removes what has not been used for `age`.
    pub fn trim_older_than(&self, age: Duration) -> io::Result<Trimmed> {
        let cutoff = SystemTime::now().checked_sub(age);
        self.trim_while(|so_far, next| so_far.size > self.max_size || Some(next.used) < cutoff)
    }

    /// Removes every result. Statistics, installed packages and users' data stay.
    pub fn clear(&self) -> io::Result<Trimmed> {
        self.trim_while(|_, _| true)
    }

    /// The room that results take, in bytes.
    pub fn size(&self) -> u64 {
        Survey::of(self).size()
    }

    /// The same, from the running estimate where the cache is too large to survey at once.
    pub fn estimated_size(&self) -> u64 {
        let mut sample = Survey::default();
        sample.add_shard(self, 0);
        let estimate = || Ledger::open(self).ok()?.estimate().ok()?;
        let known = (sample.count() > SAMPLE / u64::from(SHARDS)).then(estimate);
        known
            .flatten()
            .map_or_else(|| self.size(), |known| known.size)
    }

    /// Keeps trimming away from a folder of derived files until the guard is dropped.
    pub(crate) fn hold(folder: &Path) -> io::Result<File> {
        let guard = File::open(folder)?;
        lock::shared(&guard)
            .then_some(guard)
            .ok_or(io::ErrorKind::WouldBlock.into())
    }

    fn trim_while(&self, must_go: impl Fn(&Trimmed, &Item) -> bool) -> io::Result<Trimmed> {
        let ledger = Ledger::open(self)?;
        ledger.take()?;
        self.sweep_drafts();
        let trimmed = Survey::of(self).remove_oldest(must_go);
        ledger.save(&Estimate::exactly(trimmed.size))?;
        if let Some(owner) = self.owner() {
            owner.give_tree(&self.path("")?);
        }
        Ok(trimmed)
    }

    fn trim_exactly(&self) -> Estimate {
        let survey = Survey::of(self);
        if survey.size() <= self.max_size {
            return Estimate::exactly(survey.size());
        }
        let trimmed = survey.remove_oldest(|so_far, _| so_far.size > self.room());
        Estimate::exactly(trimmed.size)
    }

    /// Gives `None` if samples cannot be relied on to bring the cache under its limit.
    fn trim_samples(&self, mut estimate: Estimate) -> Option<Estimate> {
        let mut unseen = SHARDS;
        while estimate.size > self.max_size {
            let (mut sample, mut shards) = (Survey::default(), 0);
            while sample.count() < SAMPLE {
                unseen = unseen.checked_sub(1)?;
                sample.add_shard(self, estimate.next_shard % SHARDS);
                estimate.next_shard = (estimate.next_shard % SHARDS + 1) % SHARDS;
                shards += 1;
            }
            // The shards that have waited longest for their turn hold more than the average.
            let implied = sample.size() / shards * u64::from(SHARDS);
            if !(estimate.size - estimate.size / TOLERANCE..=estimate.size + estimate.size / SLACK)
                .contains(&implied)
            {
                return None;
            }
            let share = sample.size() / SLACK;
            let trimmed = sample.remove_oldest(|so_far, _| so_far.bytes < share);
            estimate.size = estimate.size.saturating_sub(trimmed.bytes);
        }
        Some(estimate)
    }

    fn sweep_drafts(&self) {
        for draft in self
            .path("tmp")
            .iter()
            .flat_map(|folder| survey::items(folder))
        {
            if draft.used.elapsed().is_ok_and(|age| age > ABANDONED) {
                draft.remove();
            }
        }
    }
}

impl Estimate {
    fn exactly(size: u64) -> Self {
        Self {
            size,
            next_shard: 0,
        }
    }
}

impl Ledger {
    fn open(cache: &Cache) -> io::Result<Self> {
        let open = |name, options: &mut OpenOptions| {
            let (path, options) = (cache.path(name)?, options.create(true));
            let file = cache.making(&cache.path("")?, || options.open(&path))?;
            cache.give_to_owner(&path);
            io::Result::Ok(file)
        };
        Ok(Self {
            size: open("size", File::options().read(true).write(true))?,
            growth: open("growth", File::options().append(true))?,
        })
    }

    fn add(&self, bytes: u64) -> io::Result<()> {
        (&self.growth).write_all(&vec![0; bytes.div_ceil(BLOCK) as usize])
    }

    /// With no estimate, the cache counts as overfull: trimming then makes a new one.
    fn excess(&self, limit: u64) -> io::Result<u64> {
        let estimate = self.estimate()?;
        Ok(estimate.map_or(u64::MAX, |known| known.size.saturating_sub(limit)))
    }

    fn estimate(&self) -> io::Result<Option<Estimate>> {
        let mut bytes = [0; 64];
        let count = self.size.read_at(&mut bytes, 0)?;
        let growth = self.growth.metadata()?.len().saturating_mul(BLOCK);
        Ok(
            sealed::open(&bytes[..count]).map(|saved: Estimate| Estimate {
                size: saved.size.saturating_add(growth),
                ..saved
            }),
        )
    }

    /// Moves the growth into the size file. What others add from now on is counted on top.
    fn take(&self) -> io::Result<Option<Estimate>> {
        let estimate = self.estimate()?;
        self.growth.set_len(0)?;
        estimate.iter().try_for_each(|known| self.save(known))?;
        Ok(estimate)
    }

    fn save(&self, estimate: &Estimate) -> io::Result<()> {
        self.size.write_all_at(&sealed::seal(estimate), 0)
    }
}

#[cfg(test)]
mod tests {
    use std::fs;
    use std::path::PathBuf;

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
        let limit = SAMPLE + 1000;
        let cache = Cache::open(Some(folder.path().into()), limit * 4096);
        let paths: Vec<_> = (0..limit + 2000)
            .map(|number| add(&cache, number))
            .collect();
        assert!(cache.size() <= limit * 4096);
        assert!(paths[3000..].iter().all(|path| path.exists()));
    }

    /// Adds an entry of this many blocks, which takes no room on the disk.
    fn add_large(cache: &Cache, number: u64, blocks: u64) {
        let path = cache.entry(Shelf::Blob, Digest::of(&number.to_le_bytes()));
        let draft = cache.draft().unwrap();
        draft.as_file().set_len(blocks * BLOCK).unwrap();
        cache.publish(draft, &path.unwrap()).unwrap();
        cache.keep_to_limit().unwrap();
    }

    #[test]
    fn the_limit_holds_for_any_mix_of_sizes_and_while_a_trimmer_is_suspended() {
        let folder = tempfile::tempdir().unwrap();
        let limit = 2 * SAMPLE;
        let cache = Cache::open(Some(folder.path().into()), limit * BLOCK);
        (0..limit).for_each(|number| drop(add(&cache, number)));
        let suspended = Ledger::open(&cache).unwrap();
        for (number, blocks) in (0..40).zip([200, 1, 600, 3000].into_iter().cycle()) {
            if number == 20 {
                suspended.size.lock().unwrap();
            }
            add_large(&cache, number, blocks);
            assert!(cache.size() <= (limit + limit / URGENT) * BLOCK, "{number}");
        }
    }

    #[test]
    fn writers_side_by_side_lose_none_of_their_growth() {
        let folder = tempfile::tempdir().unwrap();
        let open = || Cache::open(Some(folder.path().into()), 1 << 30);
        open().trim().unwrap();
        std::thread::scope(|scope| {
            for writer in 0..8 {
                scope.spawn(move || (0..50).for_each(|n| drop(add(&open(), 50 * writer + n))));
            }
        });
        assert_eq!(
            Ledger::open(&open()).unwrap().excess(0).unwrap(),
            400 * BLOCK
        );
    }

    #[test]
    fn what_has_lain_unused_goes_by_age() {
        let folder = tempfile::tempdir().unwrap();
        let cache = Cache::open(Some(folder.path().into()), 1 << 30);
        let now = SystemTime::UNIX_EPOCH.elapsed().unwrap().as_secs();
        let paths = [now - 7200, now].map(|used| add(&cache, used));
        assert_eq!(cache.trim().unwrap().files, 0);
        cache.trim_older_than(Duration::from_secs(3600)).unwrap();
        assert_eq!(paths.map(|path| path.exists()), [false, true]);
    }

    #[test]
    fn a_cache_among_a_users_files_clears_none_of_them() {
        let folder = tempfile::tempdir().unwrap();
        let theirs = folder.path().join("thesis/FILES/chapter");
        fs::create_dir_all(&theirs).unwrap();
        let cache = Cache::open(Some(folder.path().into()), 0);
        cache.clear().unwrap();
        assert!(theirs.exists());
    }

    #[test]
    fn derived_files_stay_while_they_are_held() {
        let folder = tempfile::tempdir().unwrap();
        let cache = Cache::open(Some(folder.path().into()), 0);
        cache.prepare().unwrap();
        let files = folder.path().join("host/FILES");
        fs::create_dir_all(&files).unwrap();
        fs::write(files.join("a.o"), "object").unwrap();
        let guard = Cache::hold(&files).unwrap();
        assert_eq!(cache.clear().unwrap().files, 0);
        guard.unlock().unwrap();
        assert_eq!(cache.clear().unwrap().files, 1);
    }
}
