//! The folder in which derived objects lie as host files.
//!
//! It decides nothing about staleness: whatever is here is written or restored before it is used,
//! and may be deleted between commands.

use std::fs::{self, File};
use std::io;
use std::os::unix::fs::symlink;
use std::path::{Path, PathBuf};

use odin_engine::paths::private_directory;
use odin_engine::store::Digest;

use crate::paths;

/// Part of the folder's name. Another layout needs another number.
const VERSION: u32 = 1;

/// Holds one folder for each derived object.
const OBJECTS: &str = "objects";

pub struct Workspace {
    root: PathBuf,
    /// Sessions that run at the same time each lock a folder of their own.
    _lock: File,
}

impl Workspace {
    /// Takes the first free workspace in the engine's folder of derived files.
    pub fn open(files: &Path) -> io::Result<Workspace> {
        let mut slot = 0;
        loop {
            let root = files.join(format!("odin84-v{VERSION}.{slot}"));
            fs::create_dir_all(root.join(OBJECTS))?;
            let lock = File::open(&root)?;
            match lock.try_lock() {
                Err(fs::TryLockError::WouldBlock) => slot += 1,
                _ => {
                    return Ok(Workspace {
                        root: root.canonicalize()?,
                        _lock: lock,
                    });
                }
            }
        }
    }

    /// The folder for whatever `digest` identifies. It may not exist yet.
    pub fn folder(&self, digest: Digest) -> PathBuf {
        self.root.join(OBJECTS).join(&digest.to_string()[..24])
    }

    pub fn holds(&self, path: &Path) -> bool {
        path.starts_with(self.root.join(OBJECTS))
    }

    /// A folder that [`Workspace::trim`] leaves alone.
    pub fn permanent(&self, name: &str) -> PathBuf {
        self.root.join(name)
    }

    /// A file called `name` that holds `contents`.
    pub fn text(&self, name: &Path, contents: &[u8]) -> io::Result<PathBuf> {
        let path = self.folder(Digest::of(contents)).join(name);
        write(&path, contents).map(|()| path)
    }

    /// A path to the same file that csh, and the tools it calls, take as one literal word.
    ///
    /// Quoting could not do this: a path also reaches csh through backquotes and lists of paths.
    pub fn plain_path(&self, path: &Path) -> io::Result<PathBuf> {
        let has_odd_name = |part: &&Path| {
            part.file_name()
                .is_some_and(|name| !is_plain(name.as_ref()))
        };
        let Some(odd) = path.ancestors().find(has_odd_name) else {
            return Ok(path.to_owned());
        };
        let folder = self
            .alias_folder()?
            .join(&Digest::of(paths::bytes(odd)).to_string()[..24]);
        let alias = folder.join(plain_name(odd.file_name().unwrap_or_default().as_ref()));
        if !alias.is_symlink() {
            fs::create_dir_all(&folder)?;
            symlink(odd, &alias)?;
        }
        Ok(alias
            .join(path.strip_prefix(odd).unwrap_or(path))
            .components()
            .collect())
    }

    fn alias_folder(&self) -> io::Result<PathBuf> {
        if is_plain(&self.root) {
            return Ok(self.permanent("aliases"));
        }
        let temporary = Some(std::env::temp_dir()).filter(|it| it.is_absolute() && is_plain(it));
        private_directory(&temporary.unwrap_or("/tmp".into()), "odin-aliases")
    }

    /// The room that derived objects take.
    pub fn kilobytes(&self) -> u64 {
        entries(&self.root.join(OBJECTS))
            .map(|folder| kilobytes(&folder))
            .sum()
    }

    /// Deletes the objects that were made longest ago until the rest fit, and gives their folders.
    pub fn trim(&self, limit: u64) -> Vec<PathBuf> {
        let modified = |folder: &Path| folder.metadata().and_then(|about| about.modified()).ok();
        let mut folders: Vec<_> = entries(&self.root.join(OBJECTS)).collect();
        folders.sort_by_cached_key(|folder| std::cmp::Reverse(modified(folder)));
        let mut total = 0;
        folders.retain(|folder| {
            total += kilobytes(folder);
            total > limit && fs::remove_dir_all(folder).is_ok()
        });
        folders
    }
}

/// Writes a file, making its folder. One that is right already keeps its stamp.
pub fn write(path: &Path, contents: &[u8]) -> io::Result<()> {
    if fs::read(path).is_ok_and(|old| old == contents) {
        return Ok(());
    }
    path.parent().map_or(Ok(()), fs::create_dir_all)?;
    fs::write(path, contents)
}

/// Makes an empty folder in place of whatever was there.
pub fn renew(folder: &Path) -> io::Result<()> {
    match fs::remove_dir_all(folder) {
        Err(error) if error.kind() != io::ErrorKind::NotFound => Err(error),
        _ => fs::create_dir_all(folder),
    }
}

pub fn entries(folder: &Path) -> impl Iterator<Item = PathBuf> + use<> {
    fs::read_dir(folder)
        .into_iter()
        .flatten()
        .flatten()
        .map(|entry| entry.path())
}

fn kilobytes(root: &Path) -> u64 {
    let (mut bytes, mut pending) = (0, vec![root.to_owned()]);
    while let Some(path) = pending.pop() {
        match path.symlink_metadata() {
            Ok(about) if about.is_dir() => pending.extend(entries(&path)),
            Ok(about) => bytes += about.len(),
            Err(_) => {}
        }
    }
    bytes.div_ceil(1024).max(1)
}

fn is_plain_byte(byte: u8) -> bool {
    byte.is_ascii_alphanumeric() || b"/._-".contains(&byte)
}

fn is_plain(path: &Path) -> bool {
    paths::bytes(path).iter().copied().all(is_plain_byte)
}

/// A name like `name` that needs no alias.
pub fn plain_name(name: &Path) -> String {
    let plain = |&byte: &u8| {
        if is_plain_byte(byte) {
            char::from(byte)
        } else {
            '_'
        }
    };
    paths::bytes(name).iter().map(plain).collect()
}
