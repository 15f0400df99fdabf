//! Writes file names so that make reads them as text.
//!
//! make has no one way to quote. Some characters take a backslash, though not in every position;
//! others pass only through a variable; and a few can only be matched with a wildcard.

use bstr::{BString, ByteSlice};

/// The variables through which characters pass: the character, the name, and the definition.
pub(in crate::audit) const VARIABLES: [(u8, &str, &str); 6] = [
    (b'#', "odin-hash", "\\#"),
    (b'(', "odin-open", "("),
    (b')', "odin-close", ")"),
    (b',', "odin-comma", ","),
    (b';', "odin-semicolon", ";"),
    (b'=', "odin-equals", "="),
];

/// For a line that a person is to add, which cannot count on our variables.
pub(in crate::audit) fn for_reader(name: &[u8]) -> BString {
    quote(name, |byte| match byte {
        b' ' | b'#' | b':' => Some([b'\\', byte].into()),
        b'$' => Some("$$".into()),
        _ => None,
    })
}

/// A file that exists, for `$(wildcard)`, `$(call)` and `.EXTRA_PREREQS` alike.
pub(in crate::audit) fn existing(name: &[u8]) -> Option<BString> {
    let quoted = quote(name, |byte| match byte {
        b'*' | b'?' | b'[' => Some([b'[', byte, b']'].into()),
        b'\\' | b'\t'..=b'\r' => Some("?".into()),
        b'|' => Some("\\|".into()),
        _ => anywhere(byte),
    });
    // A leading `~` would be a home folder, even after `./`.
    let quoted = match quoted.strip_prefix(b"~") {
        Some(rest) => [b"[~]", rest].concat().into(),
        None => quoted,
    };
    let is_archive_member = name.ends_with(b")") && name.contains(&b'(');
    (!is_archive_member).then_some(quoted)
}

/// A file that may not exist yet, before the colon of a rule.
pub(in crate::audit) fn target(name: &[u8]) -> Option<BString> {
    in_rule(name, b":%;")
}

/// The same, after the colon.
pub(in crate::audit) fn prerequisite(name: &[u8]) -> Option<BString> {
    in_rule(name, b":;|")
}

/// The same, in `.EXTRA_PREREQS`.
pub(in crate::audit) fn extra_prerequisite(name: &[u8]) -> Option<BString> {
    in_rule(name, b"|")
}

/// In a line that has a semicolon of its own, make does not unquote those that variables give.
pub(in crate::audit) fn before_recipe(rule: &[u8]) -> Vec<u8> {
    rule.replace("\\$(odin-semicolon)", "\\;")
}

/// Text that is only compared.
pub(in crate::audit) fn text(name: &[u8]) -> BString {
    quote(name, |byte| match byte {
        b' ' => None,
        b'\n' => Some("?".into()),
        _ => anywhere(byte),
    })
}

fn in_rule(name: &[u8], escaped: &[u8]) -> Option<BString> {
    let is_unwritable = name.find_byteset(b"\t\n\x0b\x0c\r\\").is_some();
    (!is_unwritable).then(|| {
        quote(name, |byte| {
            let plain = anywhere(byte);
            match escaped.contains(&byte) {
                true => Some([b"\\", &plain.unwrap_or([byte].into())[..]].concat().into()),
                false => plain,
            }
        })
    })
}

fn anywhere(byte: u8) -> Option<BString> {
    match byte {
        b' ' => Some("\\ ".into()),
        b'$' => Some("$$".into()),
        _ => {
            let (_, name, _) = VARIABLES
                .iter()
                .find(|(character, ..)| *character == byte)?;
            Some(format!("$({name})").into())
        }
    }
}

fn quote(name: &[u8], special: impl Fn(u8) -> Option<BString>) -> BString {
    let mut quoted = BString::default();
    for &byte in name {
        match special(byte) {
            Some(text) => quoted.extend_from_slice(&text),
            None => quoted.push(byte),
        }
    }
    quoted
}
