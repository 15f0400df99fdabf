//! The part of the file system that a log shows, seen from one step's anchors.
//!
//! Walking a path here yields every link and folder on the way, and shows when two spellings are
//! one file.

use std::path::{Path, PathBuf};

use bstr::{BString, ByteSlice};
use foldhash::HashMap;

use crate::step::places::{Anchor, Anchors};
use crate::step::record::log::{MOST_LINKS, ProcessId, State, parts};
use crate::step::trace::{Location, as_bytes, join};
use crate::store::{Digest, Stamp};

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) struct NodeId(pub usize);

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) struct EntryId(pub usize);

/// One way of reaching an entry from an anchor, through no links.
pub(crate) struct Node {
    pub place: Reach,
    pub entry: EntryId,
    /// The result rests on it.
    pub needed: bool,
}

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(crate) enum Reach {
    /// An anchor, or the folder this many levels above it.
    Above(Anchor, usize),
    Inside(NodeId, BString),
}

/// A physical path, and what the run did with it.
pub(crate) struct Entry {
    pub path: PathBuf,
    pub first: State,
    pub last: State,
    /// The stamp at first sight, if it could be believed then.
    pub stamp: Option<Stamp>,
    /// The digest of a file's contents or a folder's names, as first found.
    pub digest: Option<Digest>,
    pub usage: Usage,
    pub change: Option<Change>,
}

/// What was learnt of an entry before the run changed it.
#[derive(Clone, Copy, Default)]
pub(crate) struct Usage {
    /// Its contents.
    pub read: bool,
    /// Read by a program that compiles.
    pub as_source: bool,
    /// Read before the process had opened any of the step's inputs, as files of options are.
    pub as_options: bool,
    /// Run, or loaded as a library.
    pub as_code: bool,
    /// Opened by a program that may have asked for its time through the descriptor.
    pub opened_strictly: bool,
    /// Examined by a program that may act on its time, owner or mode.
    pub examined: bool,
    /// Looked for by a program that may act on whether its own output is there.
    pub sought_strictly: bool,
    /// The last process to look for it.
    pub seeker: Option<ProcessId>,
}

/// What the run did to an entry.
pub(crate) struct Change {
    pub node: NodeId,
    pub trail: Vec<NodeId>,
    /// Its place among the effects.
    pub order: usize,
    /// The first process to change it.
    pub process: ProcessId,
    /// Its name, or its folder's, had to be new: if it goes again, it was a temporary.
    pub private: bool,
    /// The call would have failed had the file been there.
    pub exclusive: bool,
    /// It was opened for writing by a process that had not looked for it.
    pub unseen: bool,
    pub wrote: bool,
    pub removed: bool,
    pub renamed_over: bool,
    /// Its times or owner were set.
    pub retouched: bool,
    pub spared_if_same: bool,
    pub mode: ModeOrigin,
    /// Whether the result rests on what was there before. Known once the run has ended.
    pub needs_before: bool,
}

/// How an output came by its permissions.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum ModeOrigin {
    /// This process asked for them as it opened the file, and the kernel did the rest.
    Asked(ProcessId, u32),
    /// This process set them afterwards.
    Set(ProcessId),
    /// They came with the file from elsewhere.
    Carried,
}

/// The end of a walk, and all the nodes on the way.
pub(crate) struct Walk {
    pub end: NodeId,
    pub trail: Vec<NodeId>,
    /// The walk reached the path's last part, rather than a missing or blocked folder.
    pub complete: bool,
}

pub(crate) struct View<'a> {
    anchors: &'a Anchors,
    pub nodes: Vec<Node>,
    pub entries: Vec<Entry>,
    node_ids: HashMap<Reach, NodeId>,
    entry_ids: HashMap<BString, EntryId>,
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

    pub fn id_at(&self, physical: &[u8]) -> Option<EntryId> {
        self.entry_ids.get(physical.as_bstr()).copied()
    }

    /// The files whose contents the run took from elsewhere.
    pub fn inputs(&self) -> impl Iterator<Item = &Entry> {
        self.entries.iter().filter(|entry| entry.is_input())
    }

    /// Takes in what the log found at a physical path.
    pub fn find(&mut self, path: &Path, state: &State, stamp: Option<Stamp>) -> EntryId {
        if let Some(id) = self.id_at(as_bytes(path)) {
            self.entries[id.0].last.clone_from(state);
            return id;
        }
        let id = EntryId(self.entries.len());
        self.entry_ids.insert(as_bytes(path).into(), id);
        self.entries.push(Entry {
            path: path.to_owned(),
            first: state.clone(),
            last: state.clone(),
            stamp,
            digest: None,
            usage: Usage::default(),
            change: None,
        });
        id
    }

    pub fn need(&mut self, trail: &[NodeId]) {
        for node in trail {
            self.nodes[node.0].needed = true;
        }
    }

    /// Resolves a path. A loop of links ends the walk, incomplete, at one of them.
    pub fn walk(&mut self, start: &Location, follow: bool) -> Walk {
        let mut pending = parts(&start.path);
        let mut at = self.node(Reach::Above(start.anchor, 0));
        let mut trail = vec![at];
        let mut links = 0;
        loop {
            match &self.entry(at).last {
                State::Link(target, _) if (follow || !pending.is_empty()) && links < MOST_LINKS => {
                    links += 1;
                    pending.extend(parts(target));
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
        let (path, unlogged) = match &place {
            Reach::Inside(folder, name) => (join(&self.entry(*folder).path, name), State::Hidden),
            Reach::Above(anchor, levels) => {
                let physical = self.physical(*anchor);
                let above = physical.ancestors().nth(*levels);
                // The log stops at the first part of an anchor's path that is missing.
                (above.unwrap_or(Path::new("/")).to_owned(), State::Absent)
            }
        };
        let entry = self.id_at(as_bytes(&path));
        let entry = entry.unwrap_or_else(|| self.find(&path, &unlogged, None));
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
    pub fn physical(&mut self, anchor: Anchor) -> PathBuf {
        let path = self.anchors.path(anchor).unwrap_or(Path::new("/"));
        if matches!(anchor, Anchor::Root | Anchor::Tree(0)) {
            return path.to_owned();
        }
        let from_root = Location {
            anchor: Anchor::Root,
            path: as_bytes(path).into(),
        };
        let walk = self.walk(&from_root, matches!(anchor, Anchor::Tree(_)));
        match walk.complete {
            true => self.entry(walk.end).path.clone(),
            false => path.to_owned(),
        }
    }

    /// The anchor from which a node is reached.
    pub fn anchor(&self, mut node: NodeId) -> Anchor {
        loop {
            match self.nodes[node.0].place {
                Reach::Inside(folder, _) => node = folder,
                Reach::Above(anchor, _) => return anchor,
            }
        }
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
    pub fn name(&self) -> BString {
        as_bytes(&self.path).into()
    }

    pub fn is_input(&self) -> bool {
        self.usage.read && self.change.is_none() && matches!(self.first, State::File(_))
    }

    pub fn is_private(&self) -> bool {
        self.change.as_ref().is_some_and(|change| change.private)
    }

    /// Whether it lies in one of the kernel's own file systems.
    pub fn is_of_kernel(&self) -> bool {
        ["/proc", "/sys"]
            .iter()
            .any(|root| self.path.starts_with(root))
    }

    /// Whether it belongs to the system, whose files name no checkout.
    pub fn is_of_system(&self) -> bool {
        ["/usr", "/lib", "/lib64"]
            .iter()
            .any(|root| self.path.starts_with(root))
    }
}
