//! The dynamic loader's search path, which matters only where it supplies a library.

use std::ffi::OsStr;
use std::path::{Path, PathBuf};

use bstr::{BString, ByteSlice};
use serde::{Deserialize, Serialize};

use super::trace::{as_bytes, as_path};
use super::{Step, environment};
use crate::store::{Digest, Hasher};

pub(super) const VARIABLE: &str = "LD_LIBRARY_PATH";

/// The loader looks in these, below each folder, for libraries that suit the processor.
const SUBFOLDERS: [&str; 8] = [
    "glibc-hwcaps",
    "tls",
    "x86_64",
    "haswell",
    "xeon_phi",
    "avx512_1",
    "aarch64",
    "atomics",
];

/// Where one run's searches for libraries ended.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct LibrarySearch {
    /// The digest of a value for which the trace's facts say it all.
    pub known_value: Option<Digest>,
    pub names: Vec<BString>,
    /// The folders on the path that supplied any of them, in order.
    pub suppliers: Vec<BString>,
}

impl LibrarySearch {
    /// The paths that decide where the searches end, under a value of the variable.
    pub(super) fn candidates(
        &self,
        value: Option<&OsStr>,
        directory: &Path,
    ) -> impl Iterator<Item = PathBuf> {
        folders(value).flat_map(move |folder| {
            let names = self.names.iter().map(|name| as_path(name));
            let names = names.chain(SUBFOLDERS.map(Path::new));
            names.map(move |name| directory.join(as_path(folder)).join(name))
        })
    }

    /// Whether the searches would end in the same places now.
    pub(super) fn holds(&self, step: &Step) -> bool {
        let value = environment::variable(step, VARIABLE);
        if self.known_value == Some(digest(value.as_deref())) {
            return true;
        }
        let has = |folder: &[u8], name: &Path| {
            let path = step.directory.join(as_path(folder)).join(name);
            path.symlink_metadata().is_ok()
        };
        let has_subfolder = |folder| SUBFOLDERS.iter().any(|name| has(folder, name.as_ref()));
        let supplies = |folder: &&[u8]| self.names.iter().any(|name| has(folder, as_path(name)));
        let folders = || folders(value.as_deref());
        !folders().any(has_subfolder) && folders().filter(supplies).eq(&self.suppliers)
    }
}

pub(super) fn digest(value: Option<&OsStr>) -> Digest {
    Hasher::new().fields(value.map(as_bytes)).finish()
}

/// Whether a value has none of the names, such as `$ORIGIN`, that the loader expands.
pub(super) fn is_literal(value: &[u8]) -> bool {
    value.find_byteset(b"$;").is_none()
}

/// An empty name stands for the working directory.
pub(super) fn folders(value: Option<&OsStr>) -> impl Iterator<Item = &[u8]> {
    let value = value.map(as_bytes).filter(|value| !value.is_empty());
    value.into_iter().flat_map(|value| value.split_str(":"))
}
