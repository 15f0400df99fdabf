//! Splitting a value into words at its blanks, and keeping it from being split.
//!
//! Quotes mean nothing here, since `+define='S="text"'` must reach the compiler with them.

use bstr::{BString, ByteVec};

use crate::graph::{Builtin, Graph, ParameterId};

/// Whether the values of `parameter` are split into words.
pub(super) fn are_split(graph: &Graph, parameter: ParameterId) -> bool {
    graph[parameter].form == Builtin::Cat.output()
}

/// The value of `parameter` that reaches an observed tool as the one argument `word`.
pub fn keep_whole(graph: &Graph, parameter: ParameterId, word: &[u8]) -> BString {
    if are_split(graph, parameter) {
        escape(word)
    } else {
        word.into()
    }
}

fn escape(word: &[u8]) -> BString {
    let mut escaped = BString::default();
    for &byte in word {
        if byte.is_ascii_whitespace() {
            escaped.push_byte(b'\\');
        }
        escaped.push_byte(byte);
    }
    escaped
}

/// Splits at blanks. A blank after a backslash takes the place of that backslash instead.
pub(super) fn split(text: &[u8]) -> Vec<BString> {
    let mut words = Vec::new();
    let mut word = BString::default();
    for &byte in text {
        match word.last_mut() {
            _ if !byte.is_ascii_whitespace() => word.push_byte(byte),
            Some(last @ b'\\') => *last = byte,
            Some(_) => words.push(std::mem::take(&mut word)),
            None => {}
        }
    }
    words.extend((!word.is_empty()).then_some(word));
    words
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::{escape, split};

    #[test]
    fn blanks_divide_and_quotes_do_not_join() {
        assert_eq!(
            split(b" -a\t'b c'\n d\\ e\\f "),
            ["-a", "'b", "c'", "d e\\f"]
        );
        assert!(split(b" \n").is_empty());
    }

    proptest! {
        #[test]
        fn an_escaped_word_stays_whole(word in "[a\\\\ \t\n\"]{1,12}") {
            prop_assert_eq!(split(&escape(word.as_bytes())), [word]);
        }
    }
}
