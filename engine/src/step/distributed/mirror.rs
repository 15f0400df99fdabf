//! The part of this machine's file system that a step needs, as a worker must have it.
//!
//! The system's own folders are the worker's to provide. All else is sent, at the same absolute
//! path, because paths end up in debug information and messages. Either way the worker is checked.

use std::collections::BTreeMap;
use std::fs::{self, Metadata};
use std::io;
use std::os::unix::fs::PermissionsExt;
use std::path::{Component, Path, PathBuf};

use super::{Contents, Files, Node, Trouble, require};
use crate::step::loader::LIBRARY_INDEX;

/// `worker.sh` has the same list.
const SYSTEM: [&str; 8] = [
    "/bin",
    "/etc/alternatives",
    "/lib",
    "/lib32",
    "/lib64",
    "/libx32",
    "/sbin",
    "/usr",
];
/// What two machines never agree on, and need not.
const UNCOMPARED: [&str; 4] = ["/dev", "/proc", "/sys", LIBRARY_INDEX];
const MOST_PATHS: usize = 20_000;
/// The kernel's own limit.
const MOST_LINKS: usize = 40;

#[derive(Default)]
pub(super) struct Mirror {
    /// By physical path.
    pub paths: BTreeMap<PathBuf, Needed>,
}

/// What a path is, and how much of that matters.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(super) enum Needed {
    Absent,
    /// With the number of its entries, if it is listed.
    Folder(Option<usize>),
    Link(PathBuf),
    File {
        read: bool,
        executable: bool,
    },
}

impl Mirror {
    /// Adds a physical path. If it is `read`, so are a file's contents or a folder's names.
    pub fn add(&mut self, path: &Path, read: bool) -> Result<Option<&Needed>, Trouble> {
        require(self.paths.len() < MOST_PATHS, "it has too many inputs")?;
        if UNCOMPARED.iter().any(|prefix| path.starts_with(prefix)) {
            return Ok(None);
        }
        if read || !self.paths.contains_key(path) {
            let needed = match fs::symlink_metadata(path) {
                Err(error) if error.kind() == io::ErrorKind::NotFound => Needed::Absent,
                found => self.describe(path, &found?, read)?,
            };
            self.paths.insert(path.to_owned(), needed);
        }
        Ok(self.paths.get(path))
    }

    fn describe(&mut self, path: &Path, found: &Metadata, read: bool) -> Result<Needed, Trouble> {
        if found.is_symlink() {
            return Ok(Needed::Link(fs::read_link(path)?));
        }
        if !found.is_dir() {
            require(found.is_file() || !read, "an input is a device or a pipe")?;
            return Ok(Needed::File {
                read,
                executable: found.permissions().mode() & 0o111 != 0,
            });
        }
        let entries = if read { entries(path)? } else { Vec::new() };
        entries
            .iter()
            .try_for_each(|entry| self.add(entry, false).map(drop))?;
        Ok(Needed::Folder(read.then_some(entries.len())))
    }

    /// Adds an absolute path with every folder and link on the way, and gives where it ends.
    pub fn follow(&mut self, path: &Path, read: bool) -> Result<PathBuf, Trouble> {
        let (mut at, mut rest, mut links) = (PathBuf::new(), path.to_owned(), 0);
        loop {
            let mut parts = rest.components();
            match parts.next() {
                None => return self.add(&at, read).map(drop).map(|()| at),
                Some(Component::ParentDir) => drop(at.pop()),
                Some(Component::CurDir) => {}
                Some(part) => at.push(part),
            }
            rest = parts.as_path().to_owned();
            match self.add(&at, false)? {
                Some(Needed::Link(target)) => {
                    links += 1;
                    require(links <= MOST_LINKS, "an input is a loop of links")?;
                    rest = target.join(rest);
                    at.pop();
                }
                Some(Needed::Absent | Needed::File { .. })
                    if rest.components().next().is_some() =>
                {
                    return Ok(at);
                }
                _ => {}
            }
        }
    }

    /// Adds a path and, if it is a folder, all below it.
    pub fn follow_all(&mut self, path: &Path) -> Result<(), Trouble> {
        let (mut pending, mut seen) = (vec![path.to_owned()], std::collections::HashSet::new());
        while let Some(path) = pending.pop() {
            let end = self.follow(&path, true)?;
            if matches!(self.paths.get(&end), Some(Needed::Folder(_))) && seen.insert(end.clone()) {
                pending.extend(entries(&end)?);
            }
        }
        Ok(())
    }

    /// The files to send. One that is only looked for goes empty.
    pub fn files(&self) -> Files {
        let node = |(path, needed): (&PathBuf, &Needed)| {
            let node = match *needed {
                Needed::Absent => return None,
                Needed::Folder(_) => Node::Folder,
                Needed::Link(ref target) => Node::Link(target.clone()),
                Needed::File {
                    read: true,
                    executable,
                } => Node::File {
                    contents: Contents::File(path.clone()),
                    executable,
                },
                Needed::File {
                    read: false,
                    executable,
                } => Node::File {
                    contents: Contents::Bytes(Vec::new()),
                    executable,
                },
            };
            Some((from_root(path), node))
        };
        self.paths
            .iter()
            .filter(|(path, _)| !is_system(path))
            .filter_map(node)
            .collect()
    }
}

pub(super) fn is_system(path: &Path) -> bool {
    SYSTEM.iter().any(|folder| path.starts_with(folder))
}

/// Where an absolute path lies in a job's tree.
pub(super) fn from_root(path: &Path) -> PathBuf {
    path.strip_prefix("/")
        .unwrap_or(path)
        .components()
        .collect()
}

fn entries(folder: &Path) -> io::Result<Vec<PathBuf>> {
    fs::read_dir(folder)?
        .map(|entry| Ok(entry?.path()))
        .collect()
}
