//! The cache directory: its layout, and files put in place by rename.
//!
//! ```text
//! CACHEDIR.TAG
//! v1/store/NN/DIGEST.blob    contents (see `blob`)
//! v1/store/NN/KEY.step       the traces recorded for a key
//! v1/store/NN/KEY.cmd        the traces of a command of a whole build
//! v1/store/NN/STAMP.sum      a link whose text is the digest of a large file
//! v1/store/NN/PATH.sum       a link whose text is the latest STAMP of that file
//! v1/store/NN/NAME.last      a link whose text is the key that last made an output
//! v1/store/NN/NAME.near      earlier compiles of one source, for early cutoff
//! v1/tmp/                    files being written
//! v1/size, v1/growth         the running estimate of the cache's size (see `trim`)
//! v1/journal, v1/totals      what steps did (see `journal`)
//! HOST/FILES/                the evaluator's derived files
//! ```
//!
//! A change of format changes `v1`, so versions share a directory without reading each other.
//! Any file may vanish or be damaged at any time, and nothing here waits for a lock or the disk.

mod blob;
mod contents;
mod digest;
mod file_system;
pub(crate) mod lock;
mod owner;
pub(crate) mod sealed;
mod stamp;
mod survey;
mod trim;

use std::fs::{self, DirBuilder, File};
use std::io::{self, Read, Write};
use std::os::unix::ffi::OsStrExt;
use std::os::unix::fs::{DirBuilderExt, MetadataExt, PermissionsExt, symlink};
use std::path::{Path, PathBuf};
use std::sync::OnceLock;
use std::sync::atomic::AtomicU64;

use rustix::fs::{Timespec, Timestamps, UTIME_NOW};
use tempfile::NamedTempFile;

use crate::signals;
pub(crate) use blob::Blob;
pub(crate) use contents::{Digests, open_regular};
pub use digest::{Digest, Hasher};
pub use lock::exclusive as lock_briefly;
pub use owner::Owner;
pub use stamp::Stamp;
pub use trim::Trimmed;

const FORMAT: &str = "v1";
const SHARDS: u8 = 64;
const BLOCK: u64 = 4096;
const TAG_FILE: &str = "CACHEDIR.TAG";
const TAG: &str = "Signature: 8a477f597d28d172789f06886806bc55\n\
                   # This is Odin's cache. Backup programs may skip it.\n";

/// A cache directory, which need not exist or be usable.
#[derive(Debug)]
pub struct Cache {
    root: Option<PathBuf>,
    max_size: u64,
    /// Bytes added that the size file has not heard of yet.
    growth: AtomicU64,
    owner: OnceLock<Option<Owner>>,
    is_read_only: bool,
    log: Option<PathBuf>,
}

/// The kinds of entry in the store.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Shelf {
    Blob,
    Step,
    Sum,
    Last,
    Command,
    /// Precedents for early cutoff.
    Near,
}

impl Shelf {
    pub fn extension(self) -> &'static str {
        match self {
            Shelf::Blob => "blob",
            Shelf::Step => "step",
            Shelf::Sum => "sum",
            Shelf::Last => "last",
            Shelf::Command => "cmd",
            Shelf::Near => "near",
        }
    }
}

impl Cache {
    /// Names a cache, without touching it. With no root, nothing is ever stored.
    pub fn open(root: Option<PathBuf>, max_size: u64) -> Self {
        Self {
            root,
            max_size,
            growth: AtomicU64::new(0),
            owner: OnceLock::new(),
            is_read_only: false,
            log: None,
        }
    }

    /// Leaves the entries as they are: what is put is dropped. The journal is still written.
    #[must_use]
    pub fn read_only(mut self) -> Self {
        self.is_read_only = true;
        self
    }

    /// Has the journal also write a line of text for each step to a file.
    #[must_use]
    pub fn logging_to(mut self, log: Option<PathBuf>) -> Self {
        self.log = log;
        self
    }

    pub(crate) fn is_read_only(&self) -> bool {
        self.is_read_only
    }

    pub(crate) fn log(&self) -> Option<&Path> {
        self.log.as_deref()
    }

    pub fn root(&self) -> Option<&Path> {
        self.root.as_deref()
    }

    pub fn max_size(&self) -> u64 {
        self.max_size
    }

    /// Makes the directory if need be, private to its user.
    pub fn prepare(&self) -> io::Result<()> {
        let root = self.required_root()?;
        // Who the owner is must be learnt before the folders are root's.
        self.owner();
        if !root.is_dir() {
            root.parent().map_or(Ok(()), fs::create_dir_all)?;
            DirBuilder::new().recursive(true).mode(0o700).create(root)?;
        }
        let tag = root.join(TAG_FILE);
        if !tag.exists() && holds_only_ours(root) {
            fs::write(&tag, TAG)?;
            self.give_to_owner(&tag);
        }
        let drafts = self.path("tmp")?;
        fs::create_dir_all(&drafts)?;
        self.give_to_owner(&drafts);
        Ok(())
    }

    /// The user whose cache this is, if we are root and that user is not.
    pub fn owner(&self) -> Option<&Owner> {
        let find = || Owner::of(self.root()?);
        self.owner.get_or_init(find).as_ref()
    }

    fn give_to_owner(&self, path: &Path) {
        self.owner().inspect(|owner| owner.give(path));
    }

    /// Gives the owner the journal and other records. Entries are given as they are made.
    pub(crate) fn give_records_to_owner(&self) {
        let (Some(owner), Some(root)) = (self.owner(), self.root()) else {
            return;
        };
        let records = fs::read_dir(root.join(FORMAT))
            .into_iter()
            .flatten()
            .flatten();
        for record in records.filter(|record| record.file_name() != "store") {
            owner.give_tree(&record.path());
        }
        for folder in ["remote", "user"] {
            owner.give_tree(&root.join(folder));
        }
    }

    fn required_root(&self) -> io::Result<&Path> {
        self.root()
            .ok_or_else(|| io::Error::other("neither ODIN nor HOME is set"))
    }

    /// A file of this format version.
    pub(crate) fn path(&self, name: &str) -> io::Result<PathBuf> {
        Ok(self.required_root()?.join(FORMAT).join(name))
    }

    fn shard(&self, number: u8) -> io::Result<PathBuf> {
        self.path(&format!("store/{number:02}"))
    }

    pub(crate) fn entry(&self, shelf: Shelf, name: Digest) -> io::Result<PathBuf> {
        let shard = self.shard(name.as_bytes()[0] % SHARDS)?;
        Ok(shard.join(format!("{name}.{}", shelf.extension())))
    }

    /// The names of all entries on a shelf.
    pub(crate) fn names(&self, shelf: Shelf) -> impl Iterator<Item = Digest> {
        (0..SHARDS)
            .flat_map(|number| self.shard(number).and_then(fs::read_dir))
            .flat_map(Iterator::flatten)
            .map(|entry| entry.path())
            .filter(move |path| path.extension().is_some_and(|end| end == shelf.extension()))
            .filter_map(|path| Digest::from_hex(path.file_stem()?.as_bytes()))
    }

    /// Opens an entry, and marks it as just used.
    pub(crate) fn use_entry(&self, shelf: Shelf, name: Digest) -> io::Result<File> {
        let (file, _) = open_regular(&self.entry(shelf, name)?)?;
        let now = Timespec {
            tv_sec: 0,
            tv_nsec: UTIME_NOW,
        };
        // A read-only cache still gives hits.
        let _ = rustix::fs::futimens(
            &file,
            &Timestamps {
                last_access: now,
                last_modification: now,
            },
        );
        Ok(file)
    }

    pub(crate) fn read(&self, shelf: Shelf, name: Digest) -> io::Result<Vec<u8>> {
        let mut bytes = Vec::new();
        self.use_entry(shelf, name)?.read_to_end(&mut bytes)?;
        Ok(bytes)
    }

    pub(crate) fn write(&self, path: &Path, bytes: &[u8]) -> io::Result<()> {
        let _postponed = signals::postpone();
        let mut draft = self.draft()?;
        draft.write_all(bytes)?;
        self.publish(draft, path)
    }

    /// Whether the entry was there and is gone.
    pub(crate) fn remove(&self, shelf: Shelf, name: Digest) -> bool {
        !self.is_read_only && self.entry(shelf, name).and_then(fs::remove_file).is_ok()
    }

    /// A new file that is no entry yet. The umask decides its mode, so that teams can share.
    fn draft(&self) -> io::Result<NamedTempFile> {
        let folder = self.path("tmp")?;
        let mode = fs::Permissions::from_mode(0o666);
        self.making(&folder, || {
            tempfile::Builder::new()
                .permissions(mode.clone())
                .tempfile_in(&folder)
        })
    }

    fn publish(&self, draft: NamedTempFile, path: &Path) -> io::Result<()> {
        if self.is_read_only && path.starts_with(self.path("store")?) {
            return Ok(());
        }
        let size = disk_size(&draft.as_file().metadata()?);
        let replaced = fs::symlink_metadata(path).map_or(0, |old| disk_size(&old));
        self.making(path.parent().unwrap_or(path), || {
            fs::rename(draft.path(), path)
        })?;
        draft.into_temp_path().keep()?;
        self.give_to_owner(path);
        self.grew(size.saturating_sub(replaced));
        Ok(())
    }

    /// Does `action`, which needs `folder`, making that only if it turns out to be missing.
    pub(crate) fn making<T>(
        &self,
        folder: &Path,
        action: impl Fn() -> io::Result<T>,
    ) -> io::Result<T> {
        match action() {
            Err(error) if error.kind() == io::ErrorKind::NotFound => {
                self.prepare()?;
                fs::create_dir_all(folder)?;
                self.give_to_owner(folder);
                action()
            }
            result => result,
        }
    }

    /// The digest that a note holds. Notes are symbolic links: atomic, and they take no block.
    pub(crate) fn note(&self, shelf: Shelf, name: Digest) -> Option<Digest> {
        let text = fs::read_link(self.entry(shelf, name).ok()?).ok()?;
        let (digest, check) = text
            .as_os_str()
            .as_bytes()
            .split_at_checked(2 * Digest::LENGTH)?;
        Digest::from_hex(digest).filter(|&digest| check == note_check(name, digest).as_bytes())
    }

    pub(crate) fn set_note(&self, shelf: Shelf, name: Digest, digest: Digest) -> io::Result<()> {
        if self.is_read_only {
            return Ok(());
        }
        let path = self.entry(shelf, name)?;
        let text = format!("{digest}{}", note_check(name, digest));
        self.remove(shelf, name);
        self.making(path.parent().unwrap_or(&path), || symlink(&text, &path))?;
        self.give_to_owner(&path);
        Ok(())
    }
}

/// Backup programs skip a tagged folder, so one that holds a user's files must not get the tag.
fn holds_only_ours(root: &Path) -> bool {
    let ours = [FORMAT, TAG_FILE, "remote", "lost+found"];
    let is_ours = |entry: fs::DirEntry| ours.iter().any(|name| entry.file_name() == *name);
    fs::read_dir(root).is_ok_and(|entries| entries.flatten().all(is_ours))
}

fn note_check(name: Digest, digest: Digest) -> String {
    let check = Hasher::new()
        .fields([name.as_bytes(), digest.as_bytes()])
        .finish();
    check.to_string()[..8].to_owned()
}

/// The room that a file takes, which a file system may not have counted yet for a new one.
fn disk_size(metadata: &fs::Metadata) -> u64 {
    if metadata.is_symlink() {
        0
    } else {
        metadata.size().next_multiple_of(BLOCK)
    }
}
