//! Finds the derived object that a path in the cache stands for.
//!
//! Tools know derived objects only by their host names, and write those into lists and targets.

use std::ffi::OsStr;
use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};

use bstr::ByteSlice;
use foldhash::HashMap;

use super::{Identity, Object, ObjectId, Objects};

#[derive(Default)]
pub struct HostNames {
    /// The folder of derived files, if there is a lasting one.
    folder: Option<PathBuf>,
    /// The objects as far as `indexed`. It is filled only when a host name turns up.
    index: HashMap<Identity, ObjectId>,
    indexed: usize,
}

impl Objects {
    pub(in crate::eval) fn keep_files_in(&mut self, folder: PathBuf) {
        self.host_names.folder = Some(folder);
    }

    /// What a host name stands for: a derived object that has been named before, or else a source.
    pub(crate) fn host_file(&mut self, directory: &Path, path: &Path) -> Object {
        let source = self.source_in(directory, path);
        self.derived_behind(source).unwrap_or(source)
    }

    /// The derived object whose file or directory is `path`, or holds it.
    pub(in crate::eval) fn holder_of(&mut self, path: &Path) -> Option<ObjectId> {
        let name = self.below_folder(path)?.iter().next()?;
        let mut numbers = name.as_bytes().split_str(".");
        numbers
            .find_map(|part| self.with_file_name(Identity(part.to_str().ok()?.parse().ok()?), name))
    }

    fn derived_behind(&mut self, source: Object) -> Option<Object> {
        let path = self.source_path(source)?;
        let (below, path) = (self.below_folder(path)?.to_owned(), path.to_owned());
        let holder = self.holder_of(&path)?.into();
        let mut keys = below.iter().skip(1);
        keys.try_fold(holder, |object, key| {
            self.select(object, key.as_bytes()).ok()
        })
    }

    fn below_folder<'p>(&self, path: &'p Path) -> Option<&'p Path> {
        path.strip_prefix(self.host_names.folder.as_ref()?).ok()
    }

    fn with_file_name(&mut self, identity: Identity, name: &OsStr) -> Option<ObjectId> {
        for id in self.ids().skip(self.host_names.indexed) {
            self.host_names.index.insert(self.identity(id), id);
        }
        self.host_names.indexed = self.keys.len();
        let id = *self.host_names.index.get(&identity)?;
        (self.file_name(id) == name).then_some(id)
    }
}
