//! Finds the packages that `$ODINPATH` and `$ODINPKGS` name, and the version of each.

use std::env;
use std::ffi::OsStr;
use std::os::unix::ffi::OsStrExt;
use std::path::{self, Path, PathBuf};

use bstr::{BString, ByteSlice};
use serde::{Deserialize, Serialize};

use crate::text::{Diagnostic, Source};

/// A package outside the program.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(super) struct Found {
    pub name: BString,
    directory: BString,
}

impl Found {
    fn new(name: &[u8], directory: &Path) -> Found {
        Found {
            name: name.into(),
            directory: directory.as_os_str().as_bytes().into(),
        }
    }

    /// The directory that holds its `.dg` file.
    pub fn directory(&self) -> &Path {
        as_path(&self.directory)
    }
}

pub(super) fn as_path(bytes: &[u8]) -> &Path {
    Path::new(OsStr::from_bytes(bytes))
}

/// Adds the packages of each entry of `search_path`, but for those whose names are taken.
pub(super) fn discover(search_path: &OsStr, packages: &mut Vec<Found>) -> Result<(), Diagnostic> {
    for entry in env::split_paths(search_path).filter(|entry| !entry.as_os_str().is_empty()) {
        let entry = absolute(&entry)
            .map_err(|error| Diagnostic::io("find the packages in", &entry, &error))?;
        let list = entry.join("PKGLST");
        if !list.exists() {
            let name = entry.file_name().unwrap_or_default().as_bytes();
            if !packages.iter().any(|package| package.name == name) {
                packages.push(Found::new(name, &lone_package(&entry)?));
            }
            continue;
        }
        let list = Source::read(&list)?;
        for name in listed_names(list.text()) {
            if name.contains(&b'/') || matches!(name, b"." | b"..") {
                let start = list.text().find(name).unwrap_or_default();
                return Err(list.error(
                    start..start + name.len(),
                    "a package must be a folder of its library",
                ));
            }
            if !packages.iter().any(|package| package.name == name) {
                packages.push(Found::new(
                    name,
                    &chosen_version(&entry, entry.join(as_path(name)))?,
                ));
            }
        }
    }
    Ok(())
}

/// Keeps the user's spelling where it can, since the last name in it is the package's.
fn absolute(entry: &Path) -> std::io::Result<PathBuf> {
    let physical = entry.canonicalize()?;
    if entry.is_absolute() && entry.file_name().is_some() {
        Ok(path::absolute(entry)?.components().collect())
    } else {
        Ok(physical)
    }
}

/// The names in a `PKGLST`.
pub(super) fn listed_names(list: &[u8]) -> impl Iterator<Item = &[u8]> {
    let uncommented = list.lines().filter_map(|line| line.split_str("#").next());
    uncommented.flat_map(|line| line.fields_with(|c| c.is_ascii_whitespace()))
}

/// A package named on its own still follows the `LIBVER` of the library that it lies in.
fn lone_package(folder: &Path) -> Result<PathBuf, Diagnostic> {
    match folder.parent() {
        Some(library)
            if !graph_file(folder.file_name().unwrap_or_default().as_bytes(), folder).exists() =>
        {
            chosen_version(library, folder.to_owned())
        }
        _ => Ok(folder.to_owned()),
    }
}

/// `LIBVER` names the file in each package that in turn names the version's folder.
fn chosen_version(library: &Path, package: PathBuf) -> Result<PathBuf, Diagnostic> {
    let named_in = |file: &Path| -> Result<PathBuf, Diagnostic> {
        Ok(package.join(as_path(Source::read(file)?.text().trim_ascii())))
    };
    let library_version = library.join("LIBVER");
    if library_version.exists() {
        named_in(&named_in(&library_version)?)
    } else {
        Ok(package)
    }
}

/// The `.dg` file of the package `name`.
pub(super) fn graph_file(name: &[u8], directory: &Path) -> PathBuf {
    directory.join(as_path(&[name, b".dg"].concat()))
}
