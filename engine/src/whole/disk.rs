//! Looks at the file system on behalf of a process that waits.

use std::collections::BTreeMap;
use std::ffi::OsStr;
use std::os::unix::ffi::{OsStrExt, OsStringExt};
use std::path::Path;
use std::sync::Mutex;
use std::{fs, io};

use bstr::{BString, ByteSlice};
use foldhash::HashMap;
use rustix::fs::{FileType, Stat};
use rustix::io::Errno;
use serde::{Deserialize, Serialize};

use crate::observe::tree::lock;
use crate::store::{Cache, Digest, Digests, Hasher, Stamp};

/// The kernel's limit on the links in one path.
const MOST_LINKS: usize = 40;

/// Nanoseconds since 1970.
pub(super) type Time = i128;
pub(super) const SECOND: Time = 1_000_000_000;

/// A device, and a number on it.
pub(super) type Inode = (u64, u64);

/// A folder's names, each with a letter for its kind.
pub(super) type Listing = BTreeMap<BString, u8>;

/// What any look at a path can learn.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub(super) enum Shape {
    #[default]
    Absent,
    Folder(Rights),
    File {
        rights: Rights,
        links: u64,
    },
    Symlink(BString),
    /// A character device, by its number.
    Device(u64),
    /// A pipe, a socket or a disk.
    Special,
    /// It could not be examined.
    Hidden,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub(super) struct Rights {
    pub mode: u32,
    pub owner: (u32, u32),
}

/// What is at a physical path.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub(super) struct Found {
    pub path: BString,
    pub shape: Shape,
    pub size: u64,
    pub modified: Time,
    pub changed: Time,
    pub inode: Inode,
}

/// A file's digest, and a stamp that spares reading it again.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(super) struct Contents {
    pub digest: Digest,
    pub stamp: Option<Stamp>,
}

impl Shape {
    pub fn letter(&self) -> u8 {
        match self {
            Shape::Folder(_) => b'd',
            Shape::File { .. } => b'f',
            Shape::Symlink(_) => b'l',
            _ => b'?',
        }
    }
}

impl Found {
    pub fn at(path: &[u8]) -> Self {
        match rustix::fs::lstat(as_path(path)) {
            Ok(stat) => Self::of(path, &stat),
            Err(Errno::NOENT | Errno::NOTDIR | Errno::NAMETOOLONG) => Self::absent(path),
            Err(_) => Self {
                shape: Shape::Hidden,
                ..Self::absent(path)
            },
        }
    }

    pub fn absent(path: &[u8]) -> Self {
        Self {
            path: path.into(),
            ..Self::default()
        }
    }

    // The types of `Stat`'s fields differ between architectures.
    #[allow(clippy::unnecessary_cast)]
    pub fn of(path: &[u8], stat: &Stat) -> Self {
        let rights = Rights {
            mode: stat.st_mode as u32 & 0o7777,
            owner: (stat.st_uid, stat.st_gid),
        };
        let links = stat.st_nlink as u64;
        let shape = match FileType::from_raw_mode(stat.st_mode) {
            FileType::Directory => Shape::Folder(rights),
            FileType::RegularFile => Shape::File { rights, links },
            FileType::Symlink => fs::read_link(as_path(path)).map_or(Shape::Hidden, |target| {
                Shape::Symlink(target.into_os_string().into_vec().into())
            }),
            FileType::CharacterDevice => Shape::Device(stat.st_rdev as u64),
            _ => Shape::Special,
        };
        Self {
            path: path.into(),
            shape,
            size: stat.st_size as u64,
            modified: stat.st_mtime as Time * SECOND + stat.st_mtime_nsec as Time,
            changed: stat.st_ctime as Time * SECOND + stat.st_ctime_nsec as Time,
            inode: (stat.st_dev as u64, stat.st_ino as u64),
        }
    }

    pub fn as_path(&self) -> &Path {
        as_path(&self.path)
    }

    pub fn exists(&self) -> bool {
        self.shape != Shape::Absent
    }

    pub fn is_file(&self) -> bool {
        matches!(self.shape, Shape::File { .. })
    }

    pub fn is_runnable(&self) -> bool {
        matches!(self.shape, Shape::File { rights, .. } if rights.mode & 0o111 != 0)
    }

    pub fn is_folder(&self) -> bool {
        matches!(self.shape, Shape::Folder(_))
    }

    pub fn rights(&self) -> Option<Rights> {
        match self.shape {
            Shape::Folder(rights) | Shape::File { rights, .. } => Some(rights),
            _ => None,
        }
    }

    pub fn links(&self) -> u64 {
        match self.shape {
            Shape::File { links, .. } => links,
            _ => 1,
        }
    }

    /// Whether it is `/dev/null` or `/dev/zero`, which are the same for everyone.
    pub fn is_void(&self) -> bool {
        self.is_memory_device(&[3, 5])
    }

    pub fn is_random(&self) -> bool {
        self.is_memory_device(&[8, 9])
    }

    fn is_memory_device(&self, minors: &[u32]) -> bool {
        let mut devices = minors.iter().map(|&minor| rustix::fs::makedev(1, minor));
        devices.any(|device| self.shape == Shape::Device(device as _))
    }

    pub fn is_of_kernel(&self) -> bool {
        self.path.starts_with(b"/proc/") || self.path.starts_with(b"/sys/")
    }
}

pub(super) fn now() -> Time {
    let since = std::time::SystemTime::UNIX_EPOCH.elapsed();
    since.unwrap_or_default().as_nanos() as Time
}

pub(super) fn as_path(bytes: &[u8]) -> &Path {
    Path::new(OsStr::from_bytes(bytes))
}

pub(super) fn as_bytes(text: &(impl AsRef<OsStr> + ?Sized)) -> &[u8] {
    text.as_ref().as_bytes()
}

/// A physical path's folder, and its name there.
pub(super) fn split(path: &[u8]) -> (&[u8], &[u8]) {
    match path.rsplit_once_str("/") {
        Some((b"", name)) => (b"/", name),
        parts => parts.unwrap_or((b"/", path)),
    }
}

pub(super) fn join(folder: &[u8], name: &[u8]) -> BString {
    let folder = folder.strip_suffix(b"/").unwrap_or(folder);
    [folder, name].join(&b'/').into()
}

/// The course of an absolute path.
pub(super) struct Walk {
    /// The folders and links on the way, and whatever blocks it.
    pub trail: Vec<Found>,
    pub end: End,
}

pub(super) enum End {
    At(Found),
    Blocked,
    /// It leads into a process's folder in `/proc`, where we would see other things than the caller.
    OfProcess(BString),
}

impl Walk {
    /// Resolves a path as the kernel is about to.
    pub fn of(path: &[u8], follow: bool) -> Self {
        let (mut pending, mut trail) = (parts(path), Vec::new());
        let (mut folder, mut links) = (BString::from("/"), 0);
        let end = loop {
            let Some(name) = pending.pop() else {
                break End::At(Found::at(&folder));
            };
            if name == ".." {
                folder = split(&folder).0.into();
            }
            if name == "." || name == ".." {
                continue;
            }
            let path = join(&folder, &name);
            if folder == "/proc" && names_process(&name) {
                pending.push(path);
                pending.reverse();
                break End::OfProcess(bstr::join("/", pending).into());
            }
            let found = Found::at(&path);
            match &found.shape {
                Shape::Symlink(target) if (follow || !pending.is_empty()) && links < MOST_LINKS => {
                    links += 1;
                    pending.extend(parts(target));
                    if target.starts_with(b"/") {
                        folder.truncate(1);
                    }
                }
                _ if pending.is_empty() => break End::At(found),
                Shape::Folder(_) => folder = path,
                // `mkdir new/` makes the folder.
                Shape::Absent if pending == ["."] => break End::At(found),
                _ => {
                    trail.push(found);
                    break End::Blocked;
                }
            }
            trail.push(found);
        };
        Self { trail, end }
    }

    pub fn found(&self) -> Option<&Found> {
        match &self.end {
            End::At(found) => Some(found),
            _ => None,
        }
    }
}

/// A path's parts, last first. A trailing slash acts as a final `.`: it follows a link.
fn parts(path: &[u8]) -> Vec<BString> {
    let slash = (path.len() > 1 && path.ends_with(b"/")).then(|| ".".into());
    let names = path.rsplit_str("/").filter(|name| !name.is_empty());
    slash.into_iter().chain(names.map(BString::from)).collect()
}

fn names_process(name: &[u8]) -> bool {
    matches!(name, b"self" | b"thread-self") || name.iter().all(u8::is_ascii_digit)
}

pub(super) fn list(folder: &Path) -> io::Result<Listing> {
    let describe = |entry: fs::DirEntry| {
        let letter = match entry.file_type()? {
            kind if kind.is_dir() => b'd',
            kind if kind.is_file() => b'f',
            kind if kind.is_symlink() => b'l',
            _ => b'?',
        };
        Ok((entry.file_name().into_vec().into(), letter))
    };
    fs::read_dir(folder)?
        .map(|entry| describe(entry?))
        .collect()
}

pub(super) fn listing_digest(listing: &Listing) -> Digest {
    let mut hasher = Hasher::new();
    for (name, letter) in listing {
        hasher.field(name).field(&[*letter]);
    }
    hasher.finish()
}

/// Whether a folder overrides the umask for what is made in it.
pub(super) fn has_default_acl(folder: &[u8]) -> bool {
    let acl = rustix::fs::getxattr(
        as_path(folder),
        "system.posix_acl_default",
        &mut [0u8; 0][..],
    );
    acl.is_ok()
}

/// The digests of the files met in one build.
#[derive(Default)]
pub(super) struct Reader(Mutex<HashMap<Stamp, Digest>>);

impl Reader {
    /// What a file holds. With `known`'s stamp, it is not opened.
    pub fn contents(
        &self,
        cache: &Cache,
        path: &Path,
        known: Option<Contents>,
    ) -> Option<Contents> {
        let stat = rustix::fs::stat(path).ok()?;
        let stamp = Stamp::believed(path, &stat);
        if let Some(known) = known.filter(|known| stamp.is_some() && known.stamp == stamp) {
            return Some(known);
        }
        let digest = match stamp.and_then(|stamp| lock(&self.0).get(&stamp).copied()) {
            Some(digest) => digest,
            None => {
                let digest = Digests::new(cache).afresh(path, &stat).ok()?;
                lock(&self.0).extend(stamp.map(|stamp| (stamp, digest)));
                digest
            }
        };
        Some(Contents { digest, stamp })
    }
}
