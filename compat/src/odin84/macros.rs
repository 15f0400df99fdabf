//! The macros of command files, such as `$(ERROR)` and `$(<1)`.

use winnow::Parser;
use winnow::combinator::delimited;
use winnow::error::EmptyError;
use winnow::token::take_till;

/// A command file, cut at its macros.
pub fn pieces(mut text: &[u8]) -> impl Iterator<Item = Piece<'_>> {
    std::iter::from_fn(move || {
        let start = text;
        let name = take_till(1.., |byte: u8| {
            byte.is_ascii_whitespace() || b"$()".contains(&byte)
        });
        let mut reference =
            delimited::<_, _, _, _, EmptyError, _, _, _>("$(", name, ')').with_taken();
        if let Ok((name, written)) = reference.parse_next(&mut text) {
            return Some(Piece {
                written,
                name: Some(name),
            });
        }
        let length = start
            .iter()
            .skip(1)
            .take_while(|&&byte| byte != b'$')
            .count()
            + 1;
        let written;
        (written, text) = start.split_at_checked(length)?;
        Some(Piece {
            written,
            name: None,
        })
    })
}

pub struct Piece<'t> {
    pub written: &'t [u8],
    /// What stands between `$(` and `)`. It may be no macro's name, as in awk's `$(NF)`.
    pub name: Option<&'t [u8]>,
}

/// The index that a name such as `<2` gives after its `sign`.
pub fn position(name: &[u8], sign: u8) -> Option<usize> {
    let digits = str::from_utf8(name.strip_prefix(&[sign])?).ok()?;
    digits.parse::<usize>().ok()?.checked_sub(1)
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    #[test]
    fn a_macro_has_no_blank_or_parenthesis_in_it() {
        let text = b"$(a)$$(<1) $(b c) $(d $(PRM.DIR)/x $(";
        let names: Vec<_> = pieces(text).filter_map(|piece| piece.name).collect();
        assert_eq!(names, [&b"a"[..], b"<1", b"PRM.DIR"]);
        assert_eq!(
            [b"<1", b"<0", b">1"].map(|name| position(name, b'<')),
            [Some(0), None, None]
        );
    }

    proptest! {
        #![proptest_config(crate::seeded())]

        #[test]
        fn the_pieces_make_up_the_text(text in "[$()a \n]{0,12}") {
            let written: Vec<_> = pieces(text.as_bytes()).map(|piece| piece.written).collect();
            prop_assert_eq!(written.concat(), text.as_bytes());
        }
    }
}
