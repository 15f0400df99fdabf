//! The misses of long searches, kept as folders and names rather than as an event for each.

use std::path::{Component, Path, PathBuf};

use bstr::{BString, ByteSlice};
use indexmap::{IndexMap, IndexSet};

use super::log::{Event, MissedFolder, ProcessId};
use crate::step::lacking::Bits;
use crate::step::trace::as_bytes;

/// A run with fewer misses than this logs them all.
const FEW: usize = 2000;
/// After that, so many more are logged for each folder.
const FEW_IN_FOLDER: usize = 8;

type Hashing = foldhash::fast::RandomState;

#[derive(Default)]
pub(super) struct Misses {
    logged: usize,
    names: IndexSet<BString, Hashing>,
    /// By the process, and the folder as it spelt it.
    folders: IndexMap<(ProcessId, PathBuf), Folder, Hashing>,
}

#[derive(Default)]
struct Folder {
    logged: usize,
    numbers: Bits,
}

impl Misses {
    pub fn are_many(&self) -> bool {
        self.logged >= FEW
    }

    pub fn count(&mut self) {
        self.logged += 1;
    }

    /// Takes in a name that a folder lacks, unless the miss is to be logged as an event.
    pub fn take(&mut self, process: ProcessId, folder: &Path, name: &[u8]) -> bool {
        let folder = self.folders.entry((process, folder.into())).or_default();
        folder.logged += 1;
        if folder.logged > FEW_IN_FOLDER {
            folder.numbers.insert(self.names.insert_full(name.into()).0);
        }
        folder.logged > FEW_IN_FOLDER
    }

    pub fn into_event(self) -> Option<Event> {
        let crowded = self
            .folders
            .into_iter()
            .filter(|(_, it)| it.logged > FEW_IN_FOLDER);
        let folders = crowded.map(|((process, path), Folder { numbers, .. })| MissedFolder {
            process,
            path,
            numbers,
        });
        (!self.names.is_empty()).then(|| Event::Missed {
            names: self.names.into_iter().collect(),
            folders: folders.collect(),
        })
    }
}

/// Each folder on the way to a path with the name that follows it, the innermost first.
///
/// A library's path has none, since the judge needs to see every search for one.
pub(super) fn steps_back(path: &Path) -> impl Iterator<Item = (&Path, &[u8])> {
    let paths = path
        .ancestors()
        .filter(|_| !as_bytes(path).contains_str(".so"));
    paths.map_while(|path| match path.components().next_back()? {
        Component::Normal(name) => Some((path.parent()?, as_bytes(name))),
        _ => None,
    })
}
