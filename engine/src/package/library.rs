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

    pub fn has_graph(&self) -> bool {
        self.graph_file().exists()
    }

    pub fn graph_file(&self) -> PathBuf {
        graph_file(&self.name, self.directory())
    }

    /// The directory that holds its `.dg` file.
    pub fn directory(&self) -> &Path {
        as_path(&self.directory)
    }
}

pub(super) fn as_path(bytes: &[u8]) -> &Path {
    Path::new(OsStr::from_bytes(bytes))
}

/// The entries of a search path such as `$ODINPATH`.
pub(super) fn entries(search_path: &OsStr) -> impl Iterator<Item = PathBuf> {
    env::split_paths(search_path).filter(|entry| !entry.as_os_str().is_empty())
}

/// The packages found so far. Of two with one name, the first stands.
#[derive(Default)]
pub(super) struct Discovery {
    pub packages: Vec<Found>,
    /// Folders that a library lists, and that have no `.dg` file. Other packages may use their files.
    pub without_graphs: Vec<Found>,
}

impl Discovery {
    pub fn has(&self, name: &[u8]) -> bool {
        self.packages.iter().any(|package| package.name == name)
    }

    /// Adds the packages of a library, or a single package.
    pub fn add(&mut self, entry: &Path) -> Result<(), Diagnostic> {
        let entry = absolute(entry)
            .map_err(|error| Diagnostic::io("find the packages in", entry, &error))?;
        let list = entry.join("PKGLST");
        if !list.exists() {
            let name = entry.file_name().unwrap_or_default().as_bytes();
            if !self.has(name) {
                let package = Found::new(name, &lone_package(&entry)?);
                Source::read(&package.graph_file())?;
                self.packages.push(package);
            }
            return Ok(());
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
            let folder = entry.join(as_path(name));
            if self.has(name) || !folder.is_dir() {
                continue;
            }
            let package = Found::new(name, &chosen_version(&entry, folder)?);
            match package.has_graph() {
                true => self.packages.push(package),
                false => self.without_graphs.push(package),
            }
        }
        Ok(())
    }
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
    if !library_version.exists() {
        return Ok(package);
    }
    let version = named_in(&library_version)?;
    // A package that is older or newer than the library's version is no part of it.
    if version.exists() {
        named_in(&version)
    } else {
        Ok(package)
    }
}

/// The `.dg` file of the package `name`.
pub(super) fn graph_file(name: &[u8], directory: &Path) -> PathBuf {
    directory.join(as_path(&[name, b".dg"].concat()))
}
