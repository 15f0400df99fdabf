//! What starting a program involves, beyond the program's own file.

use std::io::{self, Read};
use std::path::{Path, PathBuf};

use bstr::{BString, ByteSlice};
use object::elf::{DT_NEEDED, FileHeader64};
use object::read::elf::{Dyn, FileHeader, ProgramHeader};
use object::{Endianness, ReadCache, ReadRef};

use super::trace::as_path;
use crate::store::{Digest, Hasher, open_regular};

/// The dynamic loader's index of libraries. It changes whenever any library is installed.
pub(super) const LIBRARY_INDEX: &str = "/etc/ld.so.cache";

/// The kernel reads no more than this of a script's first line.
const FIRST_LINE: u64 = 256;

/// Only 64-bit programs are read. Others make calls that are not modelled anyway.
type Header = FileHeader64<Endianness>;

/// How the kernel starts a file. It opens an interpreter itself, with no call to observe.
#[derive(Debug, PartialEq, Eq)]
pub(crate) enum Format {
    Native { loader: Option<PathBuf> },
    Script { interpreter: PathBuf },
    Unknown,
}

pub(crate) fn format_of(program: &Path) -> io::Result<Format> {
    let (mut file, _) = open_regular(program)?;
    let mut head = Vec::with_capacity(FIRST_LINE as usize);
    file.by_ref().take(FIRST_LINE).read_to_end(&mut head)?;
    if let Some(line) = head.strip_prefix(b"#!") {
        let word = line
            .split(|byte| b" \t\n".contains(byte))
            .find(|word| !word.is_empty());
        return Ok(word.map_or(Format::Unknown, |word| Format::Script {
            interpreter: as_path(word).into(),
        }));
    }
    Ok(elf_format(&ReadCache::new(file)).unwrap_or(Format::Unknown))
}

pub(super) fn elf_format<'data>(data: impl ReadRef<'data>) -> Option<Format> {
    let header = Header::parse(data).ok()?;
    let endian = header.endian().ok()?;
    let mut segments = header.program_headers(endian, data).ok()?.iter();
    let loader = segments.find_map(|segment| segment.interpreter(endian, data).transpose());
    Some(Format::Native {
        loader: loader.transpose().ok()?.map(|name| as_path(name).into()),
    })
}

/// The libraries that the loader brings in for a program or a library.
pub(super) fn needed_libraries(file: &Path) -> Vec<BString> {
    let file = open_regular(file).ok();
    file.and_then(|(file, _)| elf_needs(&ReadCache::new(file)))
        .unwrap_or_default()
}

pub(super) fn elf_needs<'data>(data: impl ReadRef<'data>) -> Option<Vec<BString>> {
    let header = Header::parse(data).ok()?;
    let endian = header.endian().ok()?;
    let sections = header.sections(endian, data).ok()?;
    let (entries, names) = sections.dynamic(endian, data).ok()??;
    let names = sections.strings(endian, data, names).ok()?;
    entries
        .iter()
        .filter(|entry| entry.tag(endian) == DT_NEEDED)
        .map(|entry| entry.string(endian, names).ok().map(BString::from))
        .collect()
}

/// A digest of the paths that an index gives for the named libraries.
pub(super) fn library_digest(index: &[u8], names: &[BString]) -> Digest {
    let mut paths = Vec::new();
    for name in names {
        let ending = [b"/", &name[..], b"\0"].concat();
        paths.extend(index.find_iter(&ending).map(|at| {
            let start = index[..at].rfind_byte(0).map_or(0, |end| end + 1);
            &index[start..at + 1 + name.len()]
        }));
    }
    paths.sort_unstable();
    Hasher::new().fields(paths).finish()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn interpreters_and_libraries_are_found() {
        let shell = Path::new("/bin/sh");
        let Ok(Format::Native {
            loader: Some(loader),
        }) = format_of(shell)
        else {
            panic!("/bin/sh is not a dynamic program");
        };
        assert!(loader.is_file());
        let needed = needed_libraries(shell);
        assert!(needed.iter().any(|name| name.starts_with(b"libc.")));

        let script = tempfile::NamedTempFile::new().unwrap();
        std::fs::write(&script, "#! /usr/bin/env python3\n").unwrap();
        assert_eq!(
            format_of(script.path()).unwrap(),
            Format::Script {
                interpreter: "/usr/bin/env".into()
            }
        );
    }
}
