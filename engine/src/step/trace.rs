//! A trace: what one run of a tool depended on, and what it did.
//!
//! Paths are stored from an [`Anchor`], so one trace can hold in several checkouts. Every symbolic
//! link on the way to a file is a fact of its own, and each fact is about a path's last part as
//! `lstat` sees it. A path that was missing is recorded at its first missing part.

use std::ffi::OsStr;
use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};
use std::time::Duration;

use bstr::BString;
use serde::{Deserialize, Serialize};

use super::lacking::Lacking;
use super::library_path::LibrarySearch;
use super::places::{Anchor, Anchors};
use crate::store::{Blob, Digest, Stamp};

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub(crate) struct Trace {
    pub ties: Vec<Tie>,
    pub facts: Facts,
    pub effects: Vec<Effect>,
    pub transcript: Option<Blob>,
    pub exit_code: u8,
    pub cost: Duration,
}

/// Facts, each after the one for its folder.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub(crate) struct Facts(pub Vec<Fact>);

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct Fact {
    pub within: Within,
    pub name: BString,
    pub expect: Expect,
    /// A shortcut. A file with this stamp has the expected contents; a folder with this stamp has
    /// the entries that it had.
    pub stamp: Option<Stamp>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) enum Within {
    /// The name is a path from the anchor: empty, or some number of `..`.
    Anchor(Anchor),
    /// The name is an entry of the folder that the fact with this index is about.
    Folder(u32),
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) enum Expect {
    Absent,
    Folder,
    /// A folder whose sorted names have this digest.
    Listing(Digest),
    Link(BString),
    /// A regular file, whatever it holds.
    File {
        executable: bool,
    },
    Contents {
        digest: Digest,
        executable: bool,
    },
    /// The dynamic loader's index, whose entries for these libraries have this digest.
    Libraries {
        names: Vec<BString>,
        digest: Digest,
    },
    NullDevice,
    /// Another device, a pipe or a socket, which was not opened.
    Special,
    /// The fact has no name. It is about names that its folder does not have.
    Lacks(Lacking),
}

/// A condition beyond the key and the facts, which only some runs have.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) enum Tie {
    /// The very words that ran.
    Spelling(Digest),
    /// The path of a tree, which the run gave away.
    Tree(u16, Digest),
    /// How messages on these streams are shown.
    Terminal {
        stdout: bool,
        stderr: bool,
        digest: Digest,
    },
    Umask(u32),
    /// The resource limits under which the tool failed.
    Limits(Digest),
    /// Where a search along `PATH` for a program ends.
    Search {
        name: BString,
        found: Option<BString>,
    },
    /// The mode, owner, size and modification time of a fact's file.
    Time {
        fact: u32,
        digest: Digest,
    },
    /// Whether two facts' files, of equal contents, share their time and their inode.
    Twins {
        facts: [u32; 2],
        same_time: bool,
        same_inode: bool,
    },
    /// The run appended to a file, which a replay will not do. See `Observed::logs_ignored`.
    LogsIgnored(Digest),
    /// A variable that the key leaves out: its value's digest, or that it is unset.
    Variable(BString, Option<Digest>),
    /// The make and features of the processor.
    Processor(Digest),
    /// What a tree's name resolves to, if that is another name.
    Resolved(u16, Option<Digest>),
    /// The folder for temporary files can be written to.
    TemporaryFolder,
    /// The default ACL, or the lack of one, of the folder that holds an output.
    DefaultAcl(Location, Option<Digest>),
    LibrarySearch(LibrarySearch),
    /// The paths of the files among the places, scratch files aside.
    Files(Digest),
    /// A variable that is unset or empty.
    Blank(BString),
    /// The messages have this name for the working directory. A replay puts in one as long.
    QuotedDirectory(BString),
}

/// A path from an anchor.
#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub(crate) struct Location {
    pub anchor: Anchor,
    pub path: BString,
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct Effect {
    pub location: Location,
    pub action: Action,
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) enum Action {
    Write(Written),
    MakeFolder,
    MakeLink(BString),
    Remove,
    /// The fields are as in [`Written`].
    MakeFolderWithMode {
        mode: u32,
        exact_mode: bool,
    },
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct Written {
    pub contents: Blob,
    /// The mode asked for, before the umask.
    pub mode: u32,
    /// The mode was set outright, whatever the umask.
    pub exact_mode: bool,
    pub manner: Manner,
    /// For a make rule that names trees: how to write it for other ones.
    pub relocation: Option<super::depfile::Relocation>,
}

/// What the tool does about a file that is there already.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) enum Manner {
    /// There was none to see.
    Unknown,
    /// It removes the file first, as assemblers and linkers do unless the file is empty.
    Replaces,
    WritesThrough,
    /// It replaces the file, unless that has the right contents.
    SparesIfSame,
    RenamesOver,
}

impl Facts {
    /// The absolute path of each fact.
    pub fn paths(&self, anchors: &Anchors) -> Vec<PathBuf> {
        let mut paths: Vec<PathBuf> = Vec::with_capacity(self.0.len());
        for fact in &self.0 {
            let base = match fact.within {
                Within::Anchor(anchor) => anchors.path(anchor),
                Within::Folder(index) => paths.get(index as usize).map(PathBuf::as_path),
            };
            paths.push(join(base.unwrap_or(Path::new("")), &fact.name));
        }
        paths
    }
}

impl Location {
    pub fn resolve(&self, anchors: &Anchors) -> Option<PathBuf> {
        Some(join(anchors.path(self.anchor)?, &self.path))
    }
}

impl Trace {
    /// The contents that a replay needs.
    pub fn blobs(&self) -> impl Iterator<Item = &Blob> {
        let written = self
            .effects
            .iter()
            .filter_map(|effect| match &effect.action {
                Action::Write(written) => Some(&written.contents),
                _ => None,
            });
        written.chain(&self.transcript)
    }

    pub fn blobs_mut(&mut self) -> impl Iterator<Item = &mut Blob> {
        let actions = self.effects.iter_mut().map(|effect| &mut effect.action);
        let written = actions.filter_map(|action| match action {
            Action::Write(written) => Some(&mut written.contents),
            _ => None,
        });
        written.chain(&mut self.transcript)
    }
}

/// `Path::join`, but an empty name adds no slash.
pub(super) fn join(base: &Path, name: &[u8]) -> PathBuf {
    if name.is_empty() {
        base.to_owned()
    } else {
        base.join(as_path(name))
    }
}

pub(super) fn as_path(bytes: &[u8]) -> &Path {
    Path::new(OsStr::from_bytes(bytes))
}

pub(super) fn as_bytes(text: &(impl AsRef<OsStr> + ?Sized)) -> &[u8] {
    text.as_ref().as_bytes()
}
