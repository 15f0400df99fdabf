//! A project's `odin.toml`: which file counts, and how far it is trusted.
//!
//! The file comes with a checkout, so its author need not be the user.

use std::fs;
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};

const FILE_NAME: &str = "odin.toml";

#[derive(Default)]
pub(super) struct Search {
    /// The nearest file that is the user's own.
    pub own: Option<PathBuf>,
    /// The nearer ones, which belong to other users.
    pub foreign: Vec<PathBuf>,
}

/// Looks in a folder and those above it. Every compile does this, at one system call a folder.
pub(super) fn search(mut path: PathBuf, user: u32) -> Search {
    let mut search = Search::default();
    loop {
        path.push(FILE_NAME);
        if let Ok(entry) = fs::symlink_metadata(&path)
            && let Ok(file) = fs::metadata(&path)
            && file.is_file()
        {
            // Anyone can leave a file, or a link to one of the user's, in a folder such as /tmp.
            if entry.uid() == user && file.uid() == user {
                search.own = Some(path);
                return search;
            }
            search.foreign.push(path.clone());
        }
        path.pop();
        if !path.pop() {
            return search;
        }
    }
}

/// Whether `allowed_projects` covers a project's physical folder. `DIR/*` covers all below `DIR`.
pub(super) fn is_allowed(folder: &Path, allowed: &[PathBuf]) -> bool {
    allowed.iter().any(|entry| match entry.parent() {
        Some(top) if entry.ends_with("*") => {
            top.canonicalize().is_ok_and(|top| folder.starts_with(top))
        }
        _ => entry.canonicalize().is_ok_and(|entry| entry == folder),
    })
}
