//! Host file names: one spelling for each file, and short ones to show.

use std::ffi::{OsStr, OsString};
use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};

pub use odin_engine::paths::shorten;
use odin_engine::paths::without_dots;

/// The absolute path of `name` as seen from `folder`, with the links among its folders resolved.
/// The last part stays as it is: it gives the file its key and its type.
pub fn locate(folder: &Path, name: impl AsRef<Path>) -> PathBuf {
    let path = folder.join(name);
    match (path.parent().map(Path::canonicalize), path.file_name()) {
        (Some(Ok(parent)), Some(name)) => parent.join(name),
        // A path that leads through missing folders can be tidied only by its spelling.
        _ => path.canonicalize().unwrap_or_else(|_| without_dots(&path)),
    }
}

/// The folder of a file that is named from `directory`, or `directory` if there is no file.
pub fn folder_of(directory: &Path, file: Option<&Path>) -> PathBuf {
    let file = file.map(|file| locate(directory, file));
    file.as_deref()
        .and_then(Path::parent)
        .unwrap_or(directory)
        .to_owned()
}

/// The file that a write to `path` would change.
pub fn physical(path: &Path) -> PathBuf {
    path.canonicalize().unwrap_or_else(|_| path.to_owned())
}

/// `name.suffix`, whatever dots `name` has.
pub fn with_suffix(name: impl Into<OsString>, suffix: &OsStr) -> OsString {
    let mut name = name.into();
    name.extend([OsStr::new("."), suffix]);
    name
}

pub fn bytes(path: &Path) -> &[u8] {
    path.as_os_str().as_bytes()
}

pub fn from_bytes(bytes: &[u8]) -> &Path {
    Path::new(OsStr::from_bytes(bytes))
}
