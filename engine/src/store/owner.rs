//! What root makes in another user's folder, as under `sudo make install`, is given to that user.

use std::fs;
use std::os::unix::fs::{MetadataExt, lchown};
use std::path::{Path, PathBuf};

/// The user in whose folder root is working.
#[derive(Clone, Debug)]
pub struct Owner {
    user: u32,
    group: u32,
    /// The folder that showed who the owner is.
    folder: PathBuf,
}

impl Owner {
    /// The owner of `path`, or of the nearest folder above it, if we are root and the owner is not.
    pub fn of(path: &Path) -> Option<Owner> {
        if !rustix::process::geteuid().is_root() {
            return None;
        }
        let (folder, found) = path
            .ancestors()
            .find_map(|folder| Some((folder, folder.metadata().ok()?)))?;
        (found.uid() != 0).then(|| Owner {
            user: found.uid(),
            group: found.gid(),
            folder: folder.to_owned(),
        })
    }

    /// Gives away `path` and the folders on the way to it.
    pub fn give(&self, path: &Path) {
        let is_below = |path: &&Path| path.starts_with(&self.folder);
        for path in path.ancestors().take_while(is_below) {
            self.give_one(path);
        }
    }

    /// Gives away `path` and all that is in it. Symbolic links are not followed.
    pub fn give_tree(&self, path: &Path) {
        self.give(path);
        let mut folders = vec![path.to_owned()];
        while let Some(folder) = folders.pop() {
            for entry in fs::read_dir(folder).into_iter().flatten().flatten() {
                self.give_one(&entry.path());
                if entry.file_type().is_ok_and(|kind| kind.is_dir()) {
                    folders.push(entry.path());
                }
            }
        }
    }

    /// A file with a second name may be one of the system's. A failure leaves things as they were.
    fn give_one(&self, path: &Path) {
        let is_ours =
            |found: fs::Metadata| found.uid() == 0 && (found.is_dir() || found.nlink() == 1);
        if path.symlink_metadata().is_ok_and(is_ours) {
            let _ = lchown(path, Some(self.user), Some(self.group));
        }
    }
}
