//! Response files: `@file` stands for the words that the file holds.

use std::ffi::OsString;
use std::fs;
use std::os::unix::ffi::{OsStrExt, OsStringExt};

use super::wording::as_path;

/// Every Linux lets a program be started with this many bytes of arguments.
const MOST_BYTES: usize = 96 << 10;
const DEEPEST: usize = 16;

/// The arguments with each response file's words in its place.
///
/// It is `None` where the compiler must be left to it: a file is missing or long, or gcc and clang
/// would not read it alike.
pub(super) fn expand(arguments: &[OsString]) -> Option<Vec<OsString>> {
    let (mut expanded, mut room) = (Vec::new(), MOST_BYTES);
    expand_into(&mut expanded, arguments.to_vec(), DEEPEST, &mut room)?;
    Some(expanded)
}

fn expand_into(
    expanded: &mut Vec<OsString>,
    words: Vec<OsString>,
    depth: usize,
    room: &mut usize,
) -> Option<()> {
    for word in words {
        *room = room.checked_sub(word.len() + size_of::<usize>())?;
        let Some(file) = word.as_bytes().strip_prefix(b"@").map(as_path) else {
            expanded.push(word);
            continue;
        };
        // A pipe can be read only once.
        let found = fs::metadata(file).ok()?;
        if !found.is_file() || found.len() > MOST_BYTES as u64 {
            return None;
        }
        let inner = split(&fs::read(file).ok()?)?;
        expand_into(expanded, inner, depth.checked_sub(1)?, room)?;
    }
    Some(())
}

fn split(text: &[u8]) -> Option<Vec<OsString>> {
    let has_byte_order_mark = matches!(text, [0xef, 0xbb, 0xbf, ..] | [0xfe | 0xff, ..]);
    if has_byte_order_mark || text.iter().any(|byte| b"\0\x0b\x0c".contains(byte)) {
        return None;
    }
    let mut words = Vec::new();
    let (mut word, mut quote) = (None::<Vec<u8>>, None);
    let mut bytes = text.iter().copied();
    while let Some(byte) = bytes.next() {
        match (byte, quote) {
            (b'\\', _) => match (bytes.next()?, quote) {
                (b'\n' | b'\r', _) => return None,
                (next, None) | (next @ (b'"' | b'\\'), Some(b'"')) => {
                    word.get_or_insert_default().push(next)
                }
                _ => return None,
            },
            (_, Some(open)) if byte == open => quote = None,
            (b'"' | b'\'', None) => {
                word.get_or_insert_default();
                quote = Some(byte);
            }
            (b' ' | b'\t' | b'\n' | b'\r', None) => words.extend(word.take()),
            _ => word.get_or_insert_default().push(byte),
        }
    }
    words.extend(word);
    (quote.is_none() && !words.iter().any(Vec::is_empty))
        .then(|| words.into_iter().map(OsString::from_vec).collect())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn quotes_and_backslashes_join_words() {
        let words = split(b" -c \"my file.c\"\r\n'-DT=\"a b\"' out\\ put \"\\\"\\\\\"").unwrap();
        assert_eq!(words, ["-c", "my file.c", "-DT=\"a b\"", "out put", "\"\\"]);
    }

    #[test]
    fn what_compilers_read_differently_is_left_to_them() {
        for text in [
            "''",
            "'a\\b'",
            "\"a\\b\"",
            "a\\\nb",
            "\"open",
            "a\\",
            "\u{feff}-c",
        ] {
            assert_eq!(split(text.as_bytes()), None, "{text}");
        }
    }

    #[test]
    fn a_file_that_names_itself_is_left_to_the_compiler() {
        let file = tempfile::NamedTempFile::new().unwrap();
        let word = format!("@{}", file.path().display());
        fs::write(&file, &word).unwrap();
        assert_eq!(expand(&[word.into()]), None);
    }
}
