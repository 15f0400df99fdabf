//! What is at a path now, and whether it is what was there before.

use std::fs;
use std::io;
use std::os::unix::ffi::OsStrExt;
use std::os::unix::fs::PermissionsExt;
use std::path::{Path, PathBuf};

use rustix::fs::{FileType, Stat};
use serde::{Deserialize, Serialize};

use crate::store::{Cache, Digest, Hasher, Stamp, sealed};

/// A file or a directory, as it was when last looked at.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(super) struct FileState {
    pub digest: Digest,
    /// None if the file was too new for its stamp to be trusted.
    pub stamp: Option<Stamp>,
    pub is_executable: bool,
    pub is_directory: bool,
}

/// Who writes a file, which decides how far its stamp is trusted and what a directory's value is.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Owner {
    /// A directory's value is the names in it.
    User,
    /// Files change only by being replaced. A directory's value is all that it holds.
    Odin,
}

impl FileState {
    /// For a file that only the runner looks at.
    pub fn unexamined() -> FileState {
        FileState {
            digest: Digest::default(),
            stamp: None,
            is_executable: false,
            is_directory: false,
        }
    }

    /// What is at `path`. The contents are read only if the stamp is not that of `known`.
    pub fn at(
        cache: &Cache,
        path: &Path,
        owner: Owner,
        known: Option<&FileState>,
    ) -> Option<FileState> {
        let stat = rustix::fs::stat(path).ok()?;
        Some(FileState::from_stat(cache, path, &stat, owner, known))
    }

    pub fn from_stat(
        cache: &Cache,
        path: &Path,
        stat: &Stat,
        owner: Owner,
        known: Option<&FileState>,
    ) -> FileState {
        let is_directory = FileType::from_raw_mode(stat.st_mode).is_dir();
        let is_tree = is_directory && owner == Owner::Odin;
        if let Some(known) = known.filter(|known| !is_tree && known.stamp == Some(Stamp::of(stat)))
        {
            return *known;
        }
        let stamp = match owner {
            Owner::User => Stamp::believed(path, stat),
            Owner::Odin => (!is_tree).then(|| Stamp::of(stat)),
        };
        let digest = match (is_directory, owner) {
            (false, _) => cache.digest_file(path),
            (true, Owner::User) => digest_names(path),
            (true, Owner::Odin) => digest_tree(cache, path),
        };
        FileState {
            // What cannot be read, such as a device, is known by its stamp alone.
            digest: digest.unwrap_or_else(|_| Digest::of(&sealed::encode(&Stamp::of(stat)))),
            stamp,
            is_executable: !is_directory && stat.st_mode & 0o100 != 0,
            is_directory,
        }
    }

    /// The parts that tools can tell apart.
    pub fn value(&self) -> (Digest, bool, bool) {
        (self.digest, self.is_executable, self.is_directory)
    }
}

/// Whether two looks found the same value, or both found nothing.
pub(super) fn same(one: Option<&FileState>, other: Option<&FileState>) -> bool {
    one.map(FileState::value) == other.map(FileState::value)
}

/// Whether two files, links or whole directories differ in nothing but their times.
pub(super) fn are_alike(cache: &Cache, one: &Path, other: &Path) -> io::Result<bool> {
    let (first, second) = (one.symlink_metadata()?, other.symlink_metadata()?);
    if first.permissions() != second.permissions() || first.file_type() != second.file_type() {
        return Ok(false);
    }
    if first.is_symlink() {
        return Ok(one.read_link()? == other.read_link()?);
    }
    if !first.is_dir() {
        let may_be = first.is_file() && first.len() == second.len();
        return Ok(may_be && cache.digest_file(one)? == cache.digest_file(other)?);
    }
    let (ones, others) = (entries(one)?, entries(other)?);
    for (one, other) in ones.iter().zip(&others) {
        if one.file_name() != other.file_name() || !are_alike(cache, one, other)? {
            return Ok(false);
        }
    }
    Ok(ones.len() == others.len())
}

/// The entries of a directory, in order.
pub(super) fn entries(directory: &Path) -> io::Result<Vec<PathBuf>> {
    let paths = fs::read_dir(directory)?.map(|entry| Ok(entry?.path()));
    let mut paths = paths.collect::<io::Result<Vec<_>>>()?;
    paths.sort_unstable();
    Ok(paths)
}

pub(super) fn file_name(path: &Path) -> &[u8] {
    path.file_name().unwrap_or_default().as_bytes()
}

/// Removes a file, a link or a whole directory, if there is one.
pub(super) fn remove(path: &Path) -> io::Result<()> {
    match fs::remove_file(path) {
        Err(error) if error.kind() == io::ErrorKind::NotFound => Ok(()),
        Err(_) if path.is_dir() => fs::remove_dir_all(path),
        result => result,
    }
}

/// Puts a copy of `from` at `to` in one move, so that a failure leaves the old file whole.
pub(super) fn copy(from: &Path, to: &Path, is_executable: bool) -> io::Result<()> {
    let mode = fs::Permissions::from_mode(if is_executable { 0o777 } else { 0o666 });
    let mut builder = tempfile::Builder::new();
    let builder = builder.prefix(".odin").permissions(mode);
    let mut draft = builder.tempfile_in(to.parent().unwrap_or(to))?;
    io::copy(&mut fs::File::open(from)?, draft.as_file_mut())?;
    Ok(draft.into_temp_path().persist(to)?)
}

fn digest_names(directory: &Path) -> io::Result<Digest> {
    let entries = entries(directory)?;
    Ok(Hasher::new()
        .fields(entries.iter().map(|path| file_name(path)))
        .finish())
}

/// A link to a file counts as that file, since that is what its readers get.
fn digest_tree(cache: &Cache, root: &Path) -> io::Result<Digest> {
    let mut hasher = Hasher::new();
    let mut pending = entries(root)?;
    while let Some(path) = pending.pop() {
        hasher.field(
            path.strip_prefix(root)
                .unwrap_or(&path)
                .as_os_str()
                .as_bytes(),
        );
        match fs::metadata(&path) {
            Ok(metadata) if metadata.is_file() => {
                let is_executable = metadata.permissions().mode() & 0o100 != 0;
                hasher.field(cache.digest_file(&path)?.as_bytes());
                hasher.field(&[u8::from(is_executable)]);
            }
            Ok(metadata) if metadata.is_dir() && !path.is_symlink() => {
                hasher.field(b"");
                pending.extend(entries(&path)?);
            }
            _ => {
                _ = hasher.field(
                    fs::read_link(&path)
                        .unwrap_or_default()
                        .as_os_str()
                        .as_bytes(),
                )
            }
        }
    }
    Ok(hasher.finish())
}
