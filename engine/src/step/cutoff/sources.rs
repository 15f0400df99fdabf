//! The store of old inputs, from which an earlier compile can be preprocessed after an edit.
//!
//! They are ordinary blobs, verified and trimmed with the rest. No trace lists them among its
//! contents, so none is ever sent to a shared cache.

use std::io::{self, Read};
use std::path::Path;

use crate::store::{Cache, Digest, Shelf, open_regular};

/// A longer file is no source, or not one that people edit.
const LONGEST: u64 = 8 << 20;

/// Folders whose files change only with the system's packages. They are used where they lie.
const SYSTEM: &[&str] = &[
    "/bin",
    "/dev",
    "/etc",
    "/lib",
    "/lib64",
    "/nix/store",
    "/usr/bin",
    "/usr/include",
    "/usr/lib",
    "/usr/lib64",
    "/usr/libexec",
    "/usr/local/bin",
    "/usr/local/include",
    "/usr/local/lib",
    "/usr/share",
];

pub(super) fn is_of_system(path: &Path) -> bool {
    SYSTEM.iter().any(|folder| path.starts_with(folder))
}

/// Stores a text file, if it still has this digest.
pub(super) fn keep(cache: &Cache, path: &Path, digest: Digest) -> io::Result<()> {
    if cache.use_entry(Shelf::Blob, digest).is_ok() {
        return Ok(());
    }
    match read_text(path).filter(|text| Digest::of(text) == digest) {
        Some(text) => {
            let packed = zstd::bulk::compress(&text, 1)?;
            cache.write(&cache.entry(Shelf::Blob, digest)?, &packed)
        }
        None => Ok(()),
    }
}

pub(super) fn fetch(cache: &Cache, digest: Digest) -> Option<Vec<u8>> {
    let unpacker = zstd::Decoder::new(cache.use_entry(Shelf::Blob, digest).ok()?).ok()?;
    let mut text = Vec::new();
    unpacker.take(LONGEST).read_to_end(&mut text).ok()?;
    (Digest::of(&text) == digest).then_some(text)
}

/// A file's contents, unless it is long or binary.
pub(super) fn read_text(path: &Path) -> Option<Vec<u8>> {
    let (mut file, stat) = open_regular(path).ok()?;
    let mut text = Vec::new();
    file.by_ref().take(64).read_to_end(&mut text).ok()?;
    if stat.st_size as u64 > LONGEST || text.contains(&0) {
        return None;
    }
    file.read_to_end(&mut text).ok().map(|_| text)
}
