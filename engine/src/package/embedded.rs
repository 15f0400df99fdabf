//! A package library that is compiled into the program.

use std::io;
use std::path::Path;

use bstr::ByteSlice;

use crate::text::{Diagnostic, Source};

/// One file of an embedded library.
#[derive(Clone, Copy, Debug)]
pub struct EmbeddedFile {
    /// The path from the library's root, such as `PKGLST` or `cc/cc.dg`.
    pub path: &'static str,
    pub contents: &'static [u8],
    pub executable: bool,
}

pub(super) fn read(library: &'static [EmbeddedFile], path: &Path) -> Result<Source, Diagnostic> {
    match library.iter().find(|file| file.path == path.as_os_str()) {
        Some(file) => Ok(Source::embedded(path, file.contents)),
        None => Err(Diagnostic::io(
            "read",
            path,
            &io::ErrorKind::NotFound.into(),
        )),
    }
}

/// The library's packages, in the order of its `PKGLST`.
pub(super) fn package_names(
    library: &'static [EmbeddedFile],
) -> impl Iterator<Item = &'static [u8]> {
    names_in(library, "PKGLST")
}

/// Whether `PKGBASE` lists the package as one that the others build on. Such a package is loaded
/// even beside a user's of the same name, so it can have no files but its `.dg` files.
pub(super) fn is_base(library: &'static [EmbeddedFile], package: &[u8]) -> bool {
    names_in(library, "PKGBASE").any(|name| name == package)
}

/// The names in `PKGYIELD`, such as `:s`, which the library gives up to any package that declares them.
pub(super) fn yielded_names(
    library: &'static [EmbeddedFile],
) -> impl Iterator<Item = &'static [u8]> {
    names_in(library, "PKGYIELD")
}

fn names_in(
    library: &'static [EmbeddedFile],
    list: &'static str,
) -> impl Iterator<Item = &'static [u8]> {
    let lists = library.iter().filter(move |file| file.path == list);
    lists.flat_map(|list| super::library::listed_names(list.contents))
}

pub(super) fn files_of<'a>(
    library: &'a [EmbeddedFile],
    package: &'a [u8],
) -> impl Iterator<Item = &'a EmbeddedFile> {
    library.iter().filter(move |file| {
        file.path
            .as_bytes()
            .split_once_str("/")
            .is_some_and(|(folder, _)| folder == package)
    })
}

/// Tells one release of the library from another.
pub(super) fn digest(library: &[EmbeddedFile]) -> [u8; 32] {
    let mut hasher = blake3::Hasher::new();
    for file in library {
        let header = format!(
            "{} {} {}\n",
            file.path,
            file.executable,
            file.contents.len()
        );
        hasher.update(header.as_bytes()).update(file.contents);
    }
    hasher.finalize().into()
}
