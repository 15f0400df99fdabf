//! Matches the patterns of an `arg` rule against arguments.

use bstr::ByteSlice;

use crate::Word;
use crate::syntax::{Token, elements};

/// A variable of a pattern, and the bytes that it matched.
pub(crate) type Binding<'a> = (&'a Word, &'a [u8]);

/// Matches each pattern against one of the first `arguments`, and tells how many it took.
pub(crate) fn match_arguments<'a>(
    patterns: &'a [Token],
    arguments: &'a [Word],
    bindings: &mut Vec<Binding<'a>>,
) -> Option<usize> {
    let mut count = 0;
    for pattern in elements(patterns) {
        let argument = arguments.get(count)?;
        match pattern {
            [Token::Word(word)] if word == argument => {}
            [Token::Subst(name)] if !argument.starts_with(b"-") => bindings.push((name, argument)),
            [Token::StringStart, Token::Subst(_), ..] if argument.starts_with(b"-") => return None,
            [Token::StringStart, pieces @ .., _] => match_string(pieces, argument, bindings)?,
            _ => return None,
        }
        count += 1;
    }
    Some(count)
}

/// Gives each subst as few bytes as let the rest match.
///
/// There is no need to backtrack: what follows a run of letters is another subst, which takes up
/// any slack, so the first place where the letters fit is as good as any later one.
fn match_string<'a>(
    mut pieces: &'a [Token],
    mut text: &'a [u8],
    bindings: &mut Vec<Binding<'a>>,
) -> Option<()> {
    while let Some(piece) = pieces.split_off_first() {
        match piece {
            Token::Word(letters) => text = text.strip_prefix(&**letters)?,
            Token::Subst(name) => {
                let after_one = text.get(1..)?;
                let extra = match pieces {
                    [] => after_one.len(),
                    [Token::Word(last)] => after_one.len().checked_sub(last.len())?,
                    [Token::Word(letters), ..] => after_one.find(letters)?,
                    _ => 0,
                };
                bindings.push((name, text.split_off(..=extra)?));
            }
            _ => return None,
        }
    }
    text.is_empty().then_some(())
}

#[cfg(test)]
mod tests {
    use odin_engine::text::Source;
    use proptest::prelude::*;

    use super::*;
    use crate::Description;
    use crate::syntax::Lead;

    /// What the substs match, by trying every length. In `pattern`, a `*` stands for a subst.
    fn by_backtracking<'a>(pattern: &[u8], text: &'a [u8]) -> Option<Vec<&'a [u8]>> {
        match pattern {
            [] => text.is_empty().then(Vec::new),
            [b'*', rest @ ..] => (1..=text.len()).find_map(|length| {
                Some(
                    [
                        vec![&text[..length]],
                        by_backtracking(rest, &text[length..])?,
                    ]
                    .concat(),
                )
            }),
            [letter, rest @ ..] => by_backtracking(rest, text.strip_prefix(&[*letter])?),
        }
    }

    proptest! {
        #![proptest_config(crate::seeded())]

        #[test]
        fn matching_agrees_with_backtracking(pattern in "-?[ab*]{1,4}", argument in "-?[ab]{1,9}") {
            let source = Source::inline(pattern.replace('*', "${v}"));
            let line = Description::parse(source).unwrap().line(0);
            let (arguments, mut bindings) = ([Word::new(argument.as_bytes())], Vec::new());
            let found = match_arguments(line.tokens(), &arguments, &mut bindings)
                .filter(|_| Lead::of_patterns(line.tokens()).admits(Lead::of(&arguments[0])))
                .map(|_| Vec::from_iter(bindings.iter().map(|binding| binding.1)));
            let takes_hyphen = pattern.starts_with('*') && argument.starts_with('-');
            let expected = by_backtracking(pattern.as_bytes(), argument.as_bytes());
            prop_assert_eq!(found, expected.filter(|_| !takes_hyphen));
        }
    }
}
