//! Ways with host paths that the engine and its front ends have in common.

use std::fs::DirBuilder;
use std::io;
use std::os::unix::ffi::OsStrExt;
use std::os::unix::fs::{DirBuilderExt, MetadataExt};
use std::path::{Component, Path, PathBuf};

/// An absolute path with `.` and `..` worked out from the names alone.
pub fn without_dots(path: &Path) -> PathBuf {
    let mut tidy = PathBuf::new();
    for component in path.components() {
        match component {
            Component::ParentDir => _ = tidy.pop(),
            _ => tidy.push(component),
        }
    }
    tidy
}

/// `path` from `directory` if it leads down from there, in a form that no tool takes for an option
/// or a response file.
pub fn shorten(path: &Path, directory: &Path) -> PathBuf {
    let Ok(below) = path.strip_prefix(directory) else {
        return path.to_owned();
    };
    match below.as_os_str().as_bytes() {
        [] => ".".into(),
        [b'-' | b'@', ..] => Path::new(".").join(below),
        _ => below.to_owned(),
    }
}

/// Whether `path` is a device, a pipe, or an open descriptor such as `/dev/stdout`.
///
/// Such a thing is appended to. A descriptor may lead to a plain file, and to replace that file
/// would lose all else that is written to it.
pub fn is_stream(path: &Path) -> bool {
    let holds_descriptors = |folder: PathBuf| {
        folder == Path::new("/dev") || folder.starts_with("/proc") && folder.ends_with("fd")
    };
    let folder = || path.parent()?.canonicalize().ok();
    path.metadata().is_ok_and(|found| {
        !found.is_dir() && (!found.is_file() || folder().is_some_and(holds_descriptors))
    })
}

/// Makes or finds `parent/NAME-UID`: a lasting directory in which no other user can plant a file.
pub fn private_directory(parent: &Path, name: &str) -> io::Result<PathBuf> {
    let user = rustix::process::geteuid().as_raw();
    let directory = parent.join(format!("{name}-{user}"));
    DirBuilder::new()
        .recursive(true)
        .mode(0o700)
        .create(&directory)?;
    let found = directory.symlink_metadata()?;
    if !found.is_dir() || found.uid() != user || found.mode() & 0o022 != 0 {
        let fault = format!("others can write to {}", directory.display());
        return Err(io::Error::other(fault));
    }
    Ok(directory)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_short_path_is_no_option_and_no_response_file() {
        let paths = ["/w", "/w/a/-b", "/w/-o", "/w/@list", "/work/a"];
        let short = paths.map(|path| shorten(path.as_ref(), "/w".as_ref()).into_os_string());
        assert_eq!(short, [".", "a/-b", "./-o", "./@list", "/work/a"]);
    }
}
