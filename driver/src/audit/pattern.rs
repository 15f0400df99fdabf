//! Patterns in which `*` stands for any text, slashes included.

use bstr::ByteSlice;
use serde::Deserialize;

#[derive(Clone, Debug, Deserialize)]
pub(super) struct Pattern(pub String);

impl Pattern {
    pub fn matches(&self, text: &[u8]) -> bool {
        let Some((prefix, rest)) = self.0.split_once('*') else {
            return text == self.0.as_bytes();
        };
        let (middle, suffix) = rest.rsplit_once('*').unwrap_or(("", rest));
        let between = text
            .strip_prefix(prefix.as_bytes())
            .and_then(|text| text.strip_suffix(suffix.as_bytes()));
        let find_pieces = |text| {
            middle.split('*').try_fold(text, |text: &[u8], piece| {
                Some(text.split_once_str(piece)?.1)
            })
        };
        between.and_then(find_pieces).is_some()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn stars_match_any_text_but_pieces_do_not_overlap() {
        let cases = [
            ("*", "", true),
            ("a.h", "a.hh", false),
            ("src/*.o", "src/a/b.o", true),
            ("a*a", "a", false),
            ("*b*c*", "abcd", true),
            ("*c*b*", "abcd", false),
        ];
        for (pattern, text, expected) in cases {
            assert_eq!(
                Pattern(pattern.into()).matches(text.as_bytes()),
                expected,
                "{pattern}"
            );
        }
    }
}
