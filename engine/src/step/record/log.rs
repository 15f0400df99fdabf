//! A log: what a tree of processes asked of the file system, and what was there, as plain data.
//!
//! It is free of any policy and of any step's anchors, so a child's log can join its parent's.

use std::path::{Path, PathBuf};

use bstr::BString;

use crate::observe::{Access, WriteMode};
use crate::step::Refusal;
use crate::step::lacking::Bits;
use crate::step::metadata::Metadata;
use crate::store::{Digest, Stamp};

#[derive(Clone, Debug, Default)]
pub(crate) struct Log {
    /// The physical path of the folder that relative paths start from.
    pub directory: PathBuf,
    /// Each comes after its parent. The first is the step's own program.
    pub processes: Vec<Process>,
    pub events: Vec<Event>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) struct ProcessId(pub usize);

/// One run of one program, with its threads and with the forks that start no other program.
#[derive(Clone, Debug, Default)]
pub(crate) struct Process {
    pub parent: Option<ProcessId>,
    /// The path given to `execve`.
    pub called: PathBuf,
    /// That path with its links resolved. It is empty if the program could not be learnt.
    pub program: PathBuf,
    /// The program is machine code, and no script.
    pub is_native: bool,
}

#[derive(Clone, Debug)]
pub(crate) enum Event {
    /// What is at a physical path. It comes before the first call that passes that way, and again
    /// whenever a call may have changed it.
    Found {
        path: PathBuf,
        state: State,
        /// A stamp that will show any later change.
        stamp: Option<Stamp>,
    },
    /// The digest of a file's contents or a folder's names, taken while it could still be had.
    Held {
        path: PathBuf,
        digest: Digest,
    },
    Call(Call),
    /// Further tries to open what was not there, too many for an event each.
    Missed {
        names: Vec<BString>,
        folders: Vec<MissedFolder>,
    },
    /// The process mapped code from the file that it last opened.
    MappedCode(ProcessId),
    AskedDirectory,
    /// A folder that was written to has a default ACL, which overrides the umask there.
    DefaultAcl {
        folder: PathBuf,
        digest: Digest,
    },
    /// A disk that was written to has hardly any room left.
    DiskNearlyFull,
    /// Something happened that no trace can describe.
    Unmodelled(Refusal),
}

#[derive(Clone, Debug)]
pub(crate) struct Call {
    pub process: ProcessId,
    /// As the program spelt it: absolute, or from the log's directory.
    pub path: PathBuf,
    /// Whether a symbolic link in the last place is followed.
    pub follow: bool,
    pub operation: Operation,
}

#[derive(Clone, Debug)]
pub(crate) struct MissedFolder {
    pub process: ProcessId,
    /// As the program spelt it.
    pub path: PathBuf,
    /// Of the names that it lacked.
    pub numbers: Bits,
}

/// An [`Access`] that owns its paths.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) enum Operation {
    Probe,
    Stat,
    ReadLink,
    Read,
    Execute,
    Write(WriteMode),
    MakeDirectory(u32),
    Remove,
    Rename { to: PathBuf },
    HardLink { to: PathBuf },
    Symlink,
    ChangeMode,
    ChangeMetadata,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) enum State {
    Absent,
    Folder(Metadata),
    Link(BString, Metadata),
    File(Metadata),
    NullDevice,
    /// Another device, a pipe or a socket.
    Special,
    /// A process's folder in `/proc`, which shows us something other than it shows the tool.
    OfProcess,
    /// It could not be examined.
    Hidden,
}

impl Operation {
    /// Whether it only asks about an entry.
    pub fn is_look(&self) -> bool {
        matches!(self, Self::Probe | Self::Stat | Self::ReadLink)
    }

    pub fn is_change(&self) -> bool {
        !self.is_look() && !matches!(self, Self::Read | Self::Execute)
    }

    /// The second path of a call that has two.
    pub fn target(&self) -> Option<&Path> {
        match self {
            Self::Rename { to } | Self::HardLink { to } => Some(to),
            _ => None,
        }
    }
}

impl From<Access<'_>> for Operation {
    fn from(access: Access<'_>) -> Self {
        match access {
            Access::Probe => Self::Probe,
            Access::Stat => Self::Stat,
            Access::ReadLink => Self::ReadLink,
            Access::Read => Self::Read,
            Access::Execute => Self::Execute,
            Access::Write(mode) => Self::Write(mode),
            Access::MakeDirectory(mode) => Self::MakeDirectory(mode),
            Access::Remove => Self::Remove,
            Access::Rename { to } => Self::Rename { to: to.into() },
            Access::HardLink { to } => Self::HardLink { to: to.into() },
            Access::Symlink => Self::Symlink,
            Access::ChangeMode => Self::ChangeMode,
            Access::ChangeMetadata => Self::ChangeMetadata,
        }
    }
}

impl State {
    pub fn metadata(&self) -> Option<&Metadata> {
        match self {
            State::Folder(metadata) | State::Link(_, metadata) | State::File(metadata) => {
                Some(metadata)
            }
            _ => None,
        }
    }

    pub fn file(&self) -> Option<&Metadata> {
        self.metadata().filter(|_| matches!(self, State::File(_)))
    }
}

impl Log {
    /// Adds the log of a step that `parent` started.
    #[cfg_attr(not(test), allow(dead_code))]
    pub fn append(&mut self, child: Log, parent: ProcessId) {
        let offset = self.processes.len();
        let renumber = |id: ProcessId| ProcessId(id.0 + offset);
        let folder = child.directory.strip_prefix(&self.directory);
        let folder = folder.unwrap_or(&child.directory);
        self.processes
            .extend(child.processes.into_iter().map(|process| Process {
                parent: Some(process.parent.map_or(parent, renumber)),
                ..process
            }));
        for mut event in child.events {
            match &mut event {
                Event::Call(call) => {
                    call.process = renumber(call.process);
                    call.path = folder.join(&call.path);
                    if let Operation::Rename { to } | Operation::HardLink { to } =
                        &mut call.operation
                    {
                        *to = folder.join(&*to);
                    }
                }
                Event::Missed { folders, .. } => {
                    for missed in folders {
                        (missed.process, missed.path) =
                            (renumber(missed.process), folder.join(&missed.path));
                    }
                }
                Event::MappedCode(process) => *process = renumber(*process),
                _ => {}
            }
            self.events.push(event);
        }
    }
}

/// The kernel's limit on the links in one path.
pub(super) const MOST_LINKS: usize = 40;

/// A path's parts, last first. A trailing slash acts as a final `.`: it follows a link.
pub(super) fn parts(path: &[u8]) -> Vec<BString> {
    let slash = (path.len() > 1 && path.ends_with(b"/")).then(|| ".".into());
    let names = path.rsplit(|&byte| byte == b'/');
    slash
        .into_iter()
        .chain(names.filter(|name| !name.is_empty()).map(BString::from))
        .collect()
}
