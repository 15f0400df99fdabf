//! A folder as a store, most often on a network file system.
//!
//! Files are put in place by rename, and nothing is locked. New files and folders take their
//! permissions from the top folder, since one member's umask must not shut the team out.

use std::fs::{self, File, Permissions};
use std::io::{self, ErrorKind, Read, Write};
use std::os::unix::fs::PermissionsExt;
use std::path::{Path, PathBuf};
use std::time::Duration;

use rustix::fs::{Timespec, Timestamps, UTIME_NOW};

use super::trim::DRAFT_PREFIX;
use super::{OBJECT_SIZE, Store};
use crate::Options;
use crate::failure::{Denial, Failure, Result};

/// A file's time says when it was last used, to within this. So most reads write nothing.
const USE_PRECISION: Duration = Duration::from_secs(600);

pub(super) struct Folder(PathBuf);

impl Store for Folder {
    type Place = PathBuf;
    const REMEDY: &str = "check that the folder is mounted";
    const DENIAL_REMEDY: &str = "check the folder's owner, group and permissions";

    fn new(root: &PathBuf, _: &Options) -> Result<Self> {
        Ok(Self(root.clone()))
    }

    async fn get(&self, name: &str) -> Result<Option<Vec<u8>>> {
        let path = self.0.join(name);
        on_thread(move || match read(&path) {
            // On NFS, a file that another machine has just replaced or trimmed is stale.
            Err(error)
                if matches!(
                    error.kind(),
                    ErrorKind::NotFound | ErrorKind::StaleNetworkFileHandle
                ) =>
            {
                Ok(None)
            }
            result => result,
        })
        .await
    }

    async fn put(&self, name: &str, bytes: &[u8]) -> Result<()> {
        let (root, path, bytes) = (self.0.clone(), self.0.join(name), bytes.to_vec());
        on_thread(move || write(&root, &path, &bytes)).await
    }
}

/// A call on a hung mount never returns, so it is made where it can be left behind.
async fn on_thread<T: Send + 'static>(
    work: impl FnOnce() -> io::Result<T> + Send + 'static,
) -> Result<T> {
    let result = tokio::task::spawn_blocking(work).await;
    result.map_err(io::Error::other)?.map_err(|error| {
        let denial = match error.kind() {
            ErrorKind::PermissionDenied => Denial::Credentials,
            ErrorKind::ReadOnlyFilesystem => Denial::ReadOnly,
            ErrorKind::StorageFull | ErrorKind::QuotaExceeded | ErrorKind::FileTooLarge => {
                Denial::Full
            }
            _ => return Failure::Unreachable(error.into()),
        };
        Failure::Declined(denial, error.into())
    })
}

fn read(path: &Path) -> io::Result<Option<Vec<u8>>> {
    // Opening a pipe would wait for ever.
    let metadata = fs::symlink_metadata(path)?;
    if !metadata.is_file() {
        return Ok(None);
    }
    let file = File::open(path)?;
    if metadata
        .modified()?
        .elapsed()
        .is_ok_and(|age| age > USE_PRECISION)
    {
        // Setting a chosen time takes ownership; setting the present takes only the right to write.
        let now = Timespec {
            tv_sec: 0,
            tv_nsec: UTIME_NOW,
        };
        let times = Timestamps {
            last_access: now,
            last_modification: now,
        };
        let _ = rustix::fs::futimens(&file, &times);
    }
    let mut bytes = Vec::new();
    file.take(OBJECT_SIZE as u64).read_to_end(&mut bytes)?;
    Ok(Some(bytes))
}

fn write(root: &Path, path: &Path, bytes: &[u8]) -> io::Result<()> {
    let folder = path.parent().unwrap_or(root);
    let top = fs::metadata(root).or_else(|_| {
        fs::create_dir_all(root)?;
        fs::metadata(root)
    })?;
    let mode = top.permissions().mode();
    let draft = || {
        tempfile::Builder::new()
            .prefix(DRAFT_PREFIX)
            .tempfile_in(folder)
    };
    let mut draft = draft().or_else(|_| {
        make_folder(folder.parent().unwrap_or(root), mode)?;
        make_folder(folder, mode)?;
        draft()
    })?;
    // Some file systems have no modes.
    let _ = draft
        .as_file()
        .set_permissions(Permissions::from_mode(mode & 0o666));
    draft.write_all(bytes)?;
    draft.persist(path)?;
    Ok(())
}

fn make_folder(path: &Path, mode: u32) -> io::Result<()> {
    match fs::create_dir(path) {
        Ok(()) => drop(fs::set_permissions(path, Permissions::from_mode(mode))),
        Err(error) if error.kind() == ErrorKind::AlreadyExists => {}
        Err(error) => return Err(error),
    }
    Ok(())
}
