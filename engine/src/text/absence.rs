//! The message for a file that is not there, with the cause if that is an encoding.

use std::ffi::OsStr;
use std::os::unix::ffi::OsStrExt;
use std::path::Path;

use super::diagnostic::printable;

/// Says that `path` does not exist. A name in a Latin-1 Odinfile does not match the UTF-8 name that
/// looks the same, nor the other way round; since both files could exist, neither is guessed.
pub fn absence(path: &Path) -> String {
    let written = path.as_os_str().as_bytes();
    let shown = printable(written);
    let in_latin_1 = || {
        shown
            .chars()
            .map(|c| u8::try_from(c).ok())
            .collect::<Option<Vec<u8>>>()
    };
    let exists = |other: &[u8]| other != written && Path::new(OsStr::from_bytes(other)).exists();
    let cause = if exists(shown.as_bytes()) {
        ": the name was written in Latin-1, but the file's is in UTF-8"
    } else if in_latin_1().is_some_and(|other| exists(&other)) {
        ": the name was written in UTF-8, but the file's is in Latin-1"
    } else {
        ""
    };
    format!("{shown} does not exist{cause}")
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_name_in_another_encoding_is_pointed_out() {
        let folder = tempfile::tempdir().unwrap();
        let path = |name: &[u8]| folder.path().join(OsStr::from_bytes(name));
        std::fs::write(path("café".as_bytes()), "").unwrap();
        std::fs::write(path(b"th\xe9"), "").unwrap();
        assert!(
            absence(&path(b"caf\xe9")).ends_with("written in Latin-1, but the file's is in UTF-8")
        );
        assert!(
            absence(&path("thé".as_bytes()))
                .ends_with("written in UTF-8, but the file's is in Latin-1")
        );
        assert!(absence(&path(b"lait")).ends_with("/lait does not exist"));
    }
}
