//! A temporary copy of a project as an earlier compile found it.
//!
//! Each path stands below the replica's root as it stood below `/`, so relative paths need no
//! change. Whether the copy is true shows when it is preprocessed: see [`Seen::agrees_with`].

use std::fs::{self, File};
use std::io::{self, Write};
use std::os::unix::fs::symlink;
use std::path::{Path, PathBuf};
use std::time::{Duration, SystemTime};

use bstr::BString;
use tempfile::TempDir;

use super::seen::Seen;
use super::sources::{self, is_of_system};
use crate::step::trace::{Expect, as_bytes, as_path};
use crate::store::Cache;

pub(super) struct Replica {
    _folder: TempDir,
    /// A physical path.
    pub root: PathBuf,
}

impl Replica {
    pub fn new(cache: &Cache, seen: &Seen) -> io::Result<Self> {
        let folder = tempfile::Builder::new().prefix("odin").tempdir()?;
        let replica = Self {
            root: folder.path().canonicalize()?,
            _folder: folder,
        };
        // Links are made last, so that nothing is written through one.
        let mut links = Vec::new();
        for (index, original, fact) in seen.of_project() {
            let path = replica.place(original);
            // To `#pragma once`, two equal files are one if their times are equal too.
            let time = SystemTime::UNIX_EPOCH + Duration::from_secs(index as u64 + 1);
            let write = |text: &[u8]| write(&path, text, time);
            match &fact.expect {
                Expect::Absent | Expect::Lacks(_) | Expect::NullDevice | Expect::Special => {}
                Expect::Link(target) => links.push((replica.moved(target), path.clone())),
                Expect::Contents { digest, .. } => match sources::fetch(cache, *digest) {
                    Some(text) => write(&text)?,
                    None => links.push((as_bytes(original).into(), path.clone())),
                },
                Expect::File { .. } | Expect::Libraries { .. } if path.exists() => {}
                Expect::File { .. } | Expect::Libraries { .. } => write(b"")?,
                _ => fs::create_dir_all(&path)?,
            }
        }
        for (_, path) in &links {
            fs::create_dir_all(path.parent().unwrap_or(path))?;
        }
        for (target, path) in links
            .iter()
            .filter(|(_, path)| !path.is_symlink() && !path.exists())
        {
            symlink(as_path(target), path)?;
        }
        Ok(replica)
    }

    /// Where the copy of an absolute path is.
    pub fn place(&self, original: &Path) -> PathBuf {
        self.root
            .join(original.strip_prefix("/").unwrap_or(original))
    }

    /// How a tool in the replica must spell a path.
    pub fn moved(&self, path: &[u8]) -> BString {
        if path.starts_with(b"/") && !is_of_system(as_path(path)) {
            [as_bytes(&self.root), path].concat().into()
        } else {
            path.into()
        }
    }
}

fn write(path: &Path, text: &[u8], time: SystemTime) -> io::Result<()> {
    fs::create_dir_all(path.parent().unwrap_or(path))?;
    let mut file = File::create(path)?;
    file.write_all(text)?;
    file.set_modified(time)
}
