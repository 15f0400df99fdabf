//! The part of the file system that a tool has touched, as it was when first touched.
//!
//! Each path is resolved here as the kernel is about to resolve it, part by part. That yields every
//! link and folder on the way, and shows when two spellings are one file.

use std::fs;
use std::os::unix::ffi::OsStringExt;
use std::path::{Path, PathBuf};

use bstr::{BString, ByteSlice};
use foldhash::HashMap;
use rustix::fs::{FileType, Stat};
use rustix::io::Errno;

use super::interest::Interest;
use crate::step::places::{Anchor, Anchors};
use crate::step::trace::{Location, as_bytes, join};
use crate::store::{Digest, Stamp};

/// The kernel's own limit.
const MOST_LINKS: usize = 40;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(super) struct NodeId(pub usize);

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(super) struct EntryId(pub usize);

/// What is at a path.
#[derive(Clone, Debug)]
pub(super) enum State {
    Absent,
    Folder(Stat),
    Link(BString),
    File(Stat),
    Special(Stat),
    /// It could not be examined.
    Hidden,
}

/// One way of reaching an entry from an anchor, through no links.
pub(super) struct Node {
    pub place: Reach,
    pub entry: EntryId,
    /// The result rests on it.
    pub needed: bool,
}

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(super) enum Reach {
    /// An anchor, or the folder this many levels above it.
    Above(Anchor, usize),
    Inside(NodeId, BString),
}

/// A physical path, and what the tool did with it.
pub(super) struct Entry {
    pub path: PathBuf,
    pub first: State,
    /// The stamp at first sight, if it could be trusted then.
    pub stamp: Option<Stamp>,
    /// The digest of a file's contents or a folder's names, as the tool found them.
    pub digest: Option<Digest>,
    pub interest: Interest,
    pub read: bool,
    pub change: Option<super::effects::Change>,
}

/// The end of a walk, and all the nodes on the way.
pub(super) struct Walk {
    pub end: NodeId,
    pub trail: Vec<NodeId>,
    /// The walk reached the path's last part, rather than a missing or blocked folder.
    pub complete: bool,
}

pub(super) struct View<'a> {
    anchors: &'a Anchors,
    pub nodes: Vec<Node>,
    pub entries: Vec<Entry>,
    node_ids: HashMap<Reach, NodeId>,
    entry_ids: HashMap<BString, EntryId>,
}

impl State {
    pub fn of(path: &Path) -> Self {
        match rustix::fs::lstat(path) {
            Ok(stat) => match FileType::from_raw_mode(stat.st_mode) {
                FileType::Directory => State::Folder(stat),
                FileType::RegularFile => State::File(stat),
                FileType::Symlink => fs::read_link(path).map_or(State::Hidden, |text| {
                    State::Link(text.into_os_string().into_vec().into())
                }),
                _ => State::Special(stat),
            },
            Err(Errno::NOENT) => State::Absent,
            Err(_) => State::Hidden,
        }
    }
}

impl<'a> View<'a> {
    pub fn new(anchors: &'a Anchors) -> Self {
        Self {
            anchors,
            nodes: Vec::new(),
            entries: Vec::new(),
            node_ids: HashMap::default(),
            entry_ids: HashMap::default(),
        }
    }

    pub fn entry(&self, node: NodeId) -> &Entry {
        &self.entries[self.nodes[node.0].entry.0]
    }

    pub fn entry_mut(&mut self, node: NodeId) -> &mut Entry {
        &mut self.entries[self.nodes[node.0].entry.0]
    }

    pub fn entry_at(&self, physical: &[u8]) -> Option<&Entry> {
        self.entry_ids
            .get(physical.as_bstr())
            .map(|id| &self.entries[id.0])
    }

    /// What is there now: as first seen, unless the tool has changed it.
    pub fn state(&self, node: NodeId) -> State {
        let entry = self.entry(node);
        if entry.change.is_some() {
            State::of(&entry.path)
        } else {
            entry.first.clone()
        }
    }

    pub fn need(&mut self, trail: &[NodeId]) {
        trail
            .iter()
            .for_each(|node| self.nodes[node.0].needed = true);
    }

    /// Resolves a path. A loop of links ends the walk, incomplete, at one of them.
    pub fn walk(&mut self, start: &Location, follow: bool) -> Walk {
        let mut pending = parts(&start.path);
        let mut at = self.node(Reach::Above(start.anchor, 0));
        let mut trail = vec![at];
        let mut links = 0;
        loop {
            match self.state(at) {
                State::Link(target) if (follow || !pending.is_empty()) && links < MOST_LINKS => {
                    links += 1;
                    pending.extend(parts(&target));
                    at = match self.nodes[at.0].place {
                        _ if target.starts_with(b"/") => self.node(Reach::Above(Anchor::Root, 0)),
                        Reach::Inside(folder, _) => folder,
                        Reach::Above(..) => {
                            pending
                                .extend(parts(self.entry(at).path.parent().map_or(b"", as_bytes)));
                            self.node(Reach::Above(Anchor::Root, 0))
                        }
                    };
                }
                State::Folder(_) if !pending.is_empty() => {
                    at = self.step(at, pending.pop().unwrap_or_default())
                }
                _ => {
                    return Walk {
                        end: at,
                        trail,
                        complete: pending.iter().all(|part| part == "."),
                    };
                }
            }
            trail.push(at);
        }
    }

    fn step(&mut self, folder: NodeId, name: BString) -> NodeId {
        match (&name[..], &self.nodes[folder.0].place) {
            (b".", _) | (b"..", Reach::Above(Anchor::Root, _)) => folder,
            (b"..", &Reach::Inside(parent, _)) => parent,
            (b"..", &Reach::Above(anchor, levels)) => self.node(Reach::Above(anchor, levels + 1)),
            _ => self.node(Reach::Inside(folder, name)),
        }
    }

    fn node(&mut self, place: Reach) -> NodeId {
        if let Some(&id) = self.node_ids.get(&place) {
            return id;
        }
        let path = match &place {
            Reach::Inside(folder, name) => join(&self.entry(*folder).path, name),
            Reach::Above(anchor, levels) => {
                let physical = self.physical(*anchor);
                physical
                    .ancestors()
                    .nth(*levels)
                    .unwrap_or(Path::new("/"))
                    .to_owned()
            }
        };
        let entry = *self
            .entry_ids
            .entry(as_bytes(&path).into())
            .or_insert_with(|| {
                self.entries.push(Entry::at(path));
                EntryId(self.entries.len() - 1)
            });
        let id = NodeId(self.nodes.len());
        self.nodes.push(Node {
            place: place.clone(),
            entry,
            needed: false,
        });
        self.node_ids.insert(place, id);
        id
    }

    /// An anchor's path with links resolved, all but a file's last part.
    fn physical(&self, anchor: Anchor) -> PathBuf {
        let path = self.anchors.path(anchor).unwrap_or(Path::new("/"));
        let resolved = match (anchor, path.parent(), path.file_name()) {
            (Anchor::Root | Anchor::Tree(0), ..) => return path.to_owned(),
            (Anchor::File(_), Some(folder), Some(name)) => {
                folder.canonicalize().map(|folder| folder.join(name))
            }
            _ => path.canonicalize(),
        };
        resolved.unwrap_or_else(|_| path.to_owned())
    }

    /// A node's path from its anchor.
    pub fn location(&self, mut node: NodeId) -> Location {
        let mut names: Vec<&[u8]> = Vec::new();
        loop {
            match &self.nodes[node.0].place {
                Reach::Inside(folder, name) => {
                    names.push(name);
                    node = *folder;
                }
                &Reach::Above(anchor, levels) => {
                    names.extend(std::iter::repeat_n(&b".."[..], levels));
                    names.reverse();
                    return Location {
                        anchor,
                        path: names.join(&b'/').into(),
                    };
                }
            }
        }
    }
}

impl Entry {
    fn at(path: PathBuf) -> Self {
        let first = State::of(&path);
        let stamp = match &first {
            State::Folder(stat) | State::File(stat) => Stamp::believed(&path, stat),
            _ => None,
        };
        Self {
            path,
            first,
            stamp,
            digest: None,
            interest: Interest::default(),
            read: false,
            change: None,
        }
    }

    pub fn name(&self) -> BString {
        as_bytes(&self.path).into()
    }

    /// Whether it is a file whose contents the tool took from elsewhere.
    pub fn is_input(&self) -> bool {
        self.read && self.change.is_none() && matches!(self.first, State::File(_))
    }
}

/// A path's parts, last first. A trailing slash acts as a final `.`: it follows a link.
fn parts(path: &[u8]) -> Vec<BString> {
    let slash = (path.len() > 1 && path.ends_with(b"/")).then(|| ".".into());
    slash
        .into_iter()
        .chain(
            path.rsplit(|&byte| byte == b'/')
                .filter(|part| !part.is_empty())
                .map(BString::from),
        )
        .collect()
}

/// Whether the path leads into one of the kernel's own file systems.
pub(super) fn is_kernel_path(path: &Path) -> bool {
    ["/proc", "/sys"].iter().any(|root| path.starts_with(root))
}
