//! Where derived files live.
//!
//! ```text
//! $ODINCACHE/FILES/LABEL.ID.TYPE    derived files and directories
//! $ODINCACHE/TMP/ID/                the directory of a running tool
//! $ODINCACHE/RESETS                 how often derived objects were dropped
//! $ODINCACHE/objects-1.redb         see `database`
//! ```

use std::cell::OnceCell;
use std::fs::{self, File};
use std::io;
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};
use std::time::Duration;

use rustix::fs::Access;
use tempfile::TempDir;

use super::object::Identity;
use super::{database, disk};
use crate::store::Cache;

const FILES: &str = "FILES";
const SCRATCH: &str = "TMP";
const RESETS: &str = "RESETS";

/// A tool's directory that has lain untouched for this long was left by a process that died.
const ABANDONED: Duration = Duration::from_secs(24 * 60 * 60);

/// `$ODINCACHE`, or else a temporary folder that is made on first use.
#[derive(Default)]
pub(super) struct Home {
    cache: Option<PathBuf>,
    resets: u64,
    /// The folder of derived files, and the lock that keeps trimming away from it.
    files: OnceCell<(PathBuf, Option<File>)>,
    temporary: OnceCell<Option<TempDir>>,
}

impl Home {
    pub fn at(cache: &Path) -> Home {
        Home {
            cache: Some(cache.to_owned()),
            resets: resets(cache),
            ..Home::default()
        }
    }

    /// The folder of derived files in the `$ODINCACHE` at `cache`.
    pub fn files_in(cache: &Path) -> PathBuf {
        cache.join(FILES)
    }

    /// Drops all derived objects of the `$ODINCACHE` at `cache`.
    pub fn reset(cache: &Path) -> io::Result<()> {
        let files = cache.join(FILES);
        if files.exists() {
            fs::write(cache.join(RESETS), format!("{}\n", resets(cache) + 1))?;
        }
        database::remove(cache)?;
        disk::remove(&files)
    }

    pub fn cache(&self) -> Option<&Path> {
        self.cache.as_deref()
    }

    /// Whether another process has reset the cache or removed its files since this was opened.
    pub fn is_outdated(&self) -> bool {
        let is_gone = self.files.get().is_some_and(|(files, _)| !files.exists());
        self.cache()
            .is_some_and(|cache| is_gone || resets(cache) != self.resets)
    }

    /// A path that changes with each reset. Nothing is at it.
    pub fn generation(&self) -> Option<PathBuf> {
        Some(self.cache()?.join(format!("{RESETS}.{}", self.resets)))
    }

    /// The folder of derived files. If the cache cannot be written, it is a temporary one.
    pub fn files(&self) -> &Path {
        let (files, _) = self.files.get_or_init(|| {
            let in_cache = self.cache().map(|cache| cache.join(FILES));
            match in_cache.filter(|files| is_usable(files)) {
                Some(files) => {
                    let hold = Cache::hold(&files).ok();
                    (files, hold)
                }
                None => (self.temporary(), None),
            }
        });
        files
    }

    /// Whether `path` is one of the evaluator's own. This makes no folder.
    pub fn owns(&self, path: &Path) -> bool {
        self.files.get().is_some_and(|(files, _)| {
            path.starts_with(files) || path.starts_with(self.scratch_folder())
        })
    }

    /// Makes an empty directory. Its name is the same each time, unless that one is taken.
    pub fn scratch(&self, identity: Identity) -> io::Result<PathBuf> {
        let folder = self.scratch_folder();
        let mut path = folder.join(identity.to_string());
        for attempt in 1..1000 {
            match fs::create_dir(&path) {
                Ok(()) => return Ok(path),
                Err(error) if error.kind() == io::ErrorKind::NotFound => {
                    fs::create_dir_all(&folder)?
                }
                Err(error) if error.kind() != io::ErrorKind::AlreadyExists => return Err(error),
                Err(_) if is_abandoned(&path) => fs::remove_dir_all(&path)?,
                Err(_) => path = folder.join(format!("{identity}.{attempt}")),
            }
        }
        Err(io::ErrorKind::AlreadyExists.into())
    }

    /// Moves a finished file or directory to `path`, and returns the room that it takes.
    pub fn install(&self, made: &Path, path: &Path) -> io::Result<u64> {
        let metadata = fs::symlink_metadata(made)?;
        if metadata.is_dir() {
            disk::remove(path)?;
        }
        fs::rename(made, path).or_else(|_| {
            fs::create_dir_all(self.files())?;
            disk::remove(path)?;
            fs::rename(made, path)
        })?;
        Ok(metadata.size().next_multiple_of(4096))
    }

    fn scratch_folder(&self) -> PathBuf {
        match (self.files(), self.temporary.get()) {
            (files, Some(_)) => files.join(SCRATCH),
            (files, None) => files.with_file_name(SCRATCH),
        }
    }

    /// If none can be made, the path is one at which every write fails with the cause.
    fn temporary(&self) -> PathBuf {
        let make = || tempfile::Builder::new().prefix("odin").tempdir().ok();
        match self.temporary.get_or_init(make) {
            Some(folder) => folder
                .path()
                .canonicalize()
                .unwrap_or(folder.path().to_owned()),
            None => std::env::temp_dir().join("odin"),
        }
    }
}

fn resets(cache: &Path) -> u64 {
    let text = fs::read_to_string(cache.join(RESETS));
    text.ok()
        .and_then(|text| text.trim().parse().ok())
        .unwrap_or(0)
}

fn is_usable(files: &Path) -> bool {
    let is_writable = || rustix::fs::access(files, Access::WRITE_OK | Access::EXEC_OK).is_ok();
    is_writable() || (fs::create_dir_all(files).is_ok() && is_writable())
}

fn is_abandoned(directory: &Path) -> bool {
    let modified = fs::metadata(directory).and_then(|metadata| metadata.modified());
    modified.is_ok_and(|time| time.elapsed().is_ok_and(|age| age > ABANDONED))
}
