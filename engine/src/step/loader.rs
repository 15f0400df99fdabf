//! What starting a program involves, beyond the program's own file.

use std::io;
use std::os::unix::fs::FileExt;
use std::path::{Path, PathBuf};

use bstr::{BString, ByteSlice};

use super::trace::as_path;
use crate::store::{Digest, Hasher, open_regular};

/// The dynamic loader's index of libraries. It changes whenever any library is installed.
pub(super) const LIBRARY_INDEX: &str = "/etc/ld.so.cache";

/// How the kernel starts a file. It opens an interpreter itself, with no call to observe.
#[derive(Debug, PartialEq, Eq)]
pub(super) enum Format {
    Native { loader: Option<PathBuf> },
    Script { interpreter: PathBuf },
    Unknown,
}

pub(super) fn format_of(program: &Path) -> io::Result<Format> {
    let (file, _) = open_regular(program)?;
    let read = |offset: u64, length: u64| {
        let mut bytes = vec![0; length.min(4096) as usize];
        let count = file.read_at(&mut bytes, offset).ok()?;
        bytes.truncate(count);
        Some(bytes)
    };
    let head = read(0, 256).unwrap_or_default();
    if let Some(line) = head.strip_prefix(b"#!") {
        let word = line
            .split(|byte| b" \t\n".contains(byte))
            .find(|word| !word.is_empty());
        return Ok(word.map_or(Format::Unknown, |word| Format::Script {
            interpreter: as_path(word).into(),
        }));
    }
    Ok(elf_format(&head, read).unwrap_or(Format::Unknown))
}

/// Reads a little-endian 64-bit ELF file. Other kinds make calls that are not modelled anyway.
pub(super) fn elf_format(
    head: &[u8],
    read: impl Fn(u64, u64) -> Option<Vec<u8>>,
) -> Option<Format> {
    const SEGMENT_SIZE: usize = 56;
    const INTERPRETER: u64 = 3;
    let number = |bytes: &[u8], offset: usize, size: usize| {
        let field = bytes.get(offset..offset + size)?;
        Some(
            field
                .iter()
                .rev()
                .fold(0, |value, &byte| value << 8 | u64::from(byte)),
        )
    };
    head.strip_prefix(b"\x7fELF\x02\x01")?;
    let table = read(
        number(head, 32, 8)?,
        number(head, 56, 2)? * SEGMENT_SIZE as u64,
    )?;
    let Some(segment) = table
        .chunks(SEGMENT_SIZE)
        .find(|segment| number(segment, 0, 4) == Some(INTERPRETER))
    else {
        return Some(Format::Native { loader: None });
    };
    let name = read(number(segment, 8, 8)?, number(segment, 32, 8)?)?;
    Some(Format::Native {
        loader: Some(as_path(name.split_str("\0").next()?).into()),
    })
}

/// A digest of the paths that an index gives for the named libraries.
pub(super) fn library_digest(index: &Path, names: &[BString]) -> io::Result<Digest> {
    let bytes = std::fs::read(index)?;
    let mut paths = Vec::new();
    for name in names {
        let ending = [b"/", &name[..], b"\0"].concat();
        paths.extend(bytes.find_iter(&ending).map(|at| {
            let start = bytes[..at].rfind_byte(0).map_or(0, |end| end + 1);
            &bytes[start..at + 1 + name.len()]
        }));
    }
    paths.sort_unstable();
    Ok(Hasher::new().fields(paths).finish())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn interpreters_are_found() {
        let Ok(Format::Native {
            loader: Some(loader),
        }) = format_of(Path::new("/bin/sh"))
        else {
            panic!("/bin/sh is not a dynamic program");
        };
        assert!(loader.is_file());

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
