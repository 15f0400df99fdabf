//! Undoes what editors do to text: byte-order marks, UTF-16, and DOS or old Mac line ends.
//!
//! Other bytes pass unchanged. A Latin-1 byte in a name must still match the file of that name.

use bstr::ByteSlice;

/// Why some bytes are not text.
#[derive(Debug, PartialEq, Eq, thiserror::Error)]
pub(super) enum NotText {
    #[error("the file is UTF-16, but is cut short or damaged; save it as UTF-8")]
    BrokenUtf16,
    #[error("the file is UTF-32; save it as UTF-8")]
    Utf32,
    #[error("this is not a text file: line {0} holds a NUL byte")]
    Binary(usize),
}

/// The text in `bytes`, with `\n` ending its lines.
pub(super) fn decode(bytes: Vec<u8>) -> Result<Vec<u8>, NotText> {
    let mut text = match bytes.as_slice() {
        [0xff, 0xfe, 0, 0, ..] | [0, 0, 0xfe, 0xff, ..] => return Err(NotText::Utf32),
        [0xef, 0xbb, 0xbf, rest @ ..] => rest.to_vec(),
        [0xff, 0xfe, rest @ ..] => from_utf16(rest, u16::from_le_bytes)?,
        [0xfe, 0xff, rest @ ..] => from_utf16(rest, u16::from_be_bytes)?,
        all if is_unmarked_utf16(all, 1) => from_utf16(all, u16::from_le_bytes)?,
        all if is_unmarked_utf16(all, 0) => from_utf16(all, u16::from_be_bytes)?,
        _ => bytes,
    };
    if text.find_byte(b'\r').is_some() {
        let line_end = if text.contains(&b'\n') { "\r\n" } else { "\r" };
        text = text.replace(line_end, "\n");
        text.pop_if(|last| *last == b'\r');
    }
    match text.find_byte(0) {
        Some(at) => Err(NotText::Binary(text[..at].find_iter("\n").count() + 1)),
        None => Ok(text),
    }
}

/// Mostly-ASCII UTF-16 has a zero in one half of most units, and never in both.
fn is_unmarked_utf16(bytes: &[u8], high_half: usize) -> bool {
    let (units, odd_byte) = bytes.as_chunks::<2>();
    let sample = &units[..units.len().min(256)];
    let ascii = sample.iter().filter(|unit| unit[high_half] == 0).count();
    odd_byte.is_empty() && ascii * 2 > sample.len() && !sample.contains(&[0, 0])
}

fn from_utf16(bytes: &[u8], unit: fn([u8; 2]) -> u16) -> Result<Vec<u8>, NotText> {
    let (units, []) = bytes.as_chunks::<2>() else {
        return Err(NotText::BrokenUtf16);
    };
    char::decode_utf16(units.iter().copied().map(unit))
        .collect::<Result<String, _>>()
        .map(String::into_bytes)
        .map_err(|_| NotText::BrokenUtf16)
}

#[cfg(test)]
mod tests {
    use super::*;

    const TEXT: &str = "café == a\n# note\n";

    fn utf16(text: &str, unit: fn(u16) -> [u8; 2]) -> Vec<u8> {
        text.encode_utf16().flat_map(unit).collect()
    }

    #[test]
    fn every_way_of_saving_gives_the_same_text() {
        let dos = TEXT.replace('\n', "\r\n");
        let marked = format!("\u{feff}{dos}");
        for saved in [
            TEXT.into(),
            TEXT.replace('\n', "\r").into(),
            dos.clone().into(),
            marked.clone().into(),
            utf16(&marked, u16::to_le_bytes),
            utf16(&marked, u16::to_be_bytes),
            utf16(&dos, u16::to_le_bytes),
            utf16(&dos, u16::to_be_bytes),
        ] {
            assert_eq!(decode(saved), Ok(TEXT.into()));
        }
    }

    #[test]
    fn latin_1_is_left_alone() {
        assert_eq!(decode(b"caf\xe9\n".into()), Ok(b"caf\xe9\n".into()));
    }

    #[test]
    fn what_is_not_text_is_refused() {
        assert_eq!(decode(b"a\nbcd\0e".into()), Err(NotText::Binary(2)));
        assert_eq!(decode(b"\xff\xfea".into()), Err(NotText::BrokenUtf16));
        assert_eq!(decode(b"\xff\xfe\0\0a\0\0\0".into()), Err(NotText::Utf32));
    }
}
