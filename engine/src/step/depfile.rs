//! Make rules, as compilers write them for dependencies, rewritten for another checkout.
//!
//! Lines wrap by the length of the names on them, so new names mean wrapping afresh. A file is
//! taken for a rule only if one of the package's layouts gives it back byte for byte.

use std::ffi::OsString;

use bstr::{BString, ByteSlice};
use serde::{Deserialize, Serialize};

use super::places::{Anchor, Anchors};
use super::trace::as_bytes;

/// A longer file is not read into memory to see whether it is a rule.
pub(super) const LONGEST: u64 = 8 << 20;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
struct Layout {
    width: u8,
    indent: u8,
    column: u8,
}

/// How to rewrite one file.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct Relocation {
    /// The layouts that fit the file.
    layouts: Vec<Layout>,
    /// The trees that the file names, longest first, with the paths that they had.
    trees: Vec<(u16, BString)>,
}

/// A line, continuations joined: its targets, and each prerequisite.
struct Line {
    targets: BString,
    prerequisites: Vec<BString>,
}

impl Relocation {
    /// If `text` is a rule that names trees: how to rewrite it, and what it says apart from them.
    pub(super) fn of(
        text: &[u8],
        layouts: &[OsString],
        anchors: &Anchors,
    ) -> Option<(Self, BString)> {
        let named = (0..)
            .zip(&anchors.trees)
            .filter(|(_, tree)| tree.named && text.contains_str(as_bytes(&tree.path)));
        let mut trees: Vec<(u16, BString)> = named
            .map(|(number, tree)| (number, as_bytes(&tree.path).into()))
            .collect();
        trees.sort_by_key(|(_, path)| std::cmp::Reverse(path.len()));
        trees.first()?;
        let lines = parse(text)?;
        let layouts = layouts.iter().filter_map(Layout::parse);
        let layouts: Vec<_> = layouts
            .filter(|layout| layout.render(&lines) == text)
            .collect();
        let layout = *layouts.first()?;
        let relocation = Self { layouts, trees };
        let rest = layout.render(&relocation.moved(lines, |_| Some(b""))?);
        Some((relocation, rest))
    }

    /// The file as the tool would write it here, or `None` if that is not certain.
    pub(super) fn apply(&self, text: &[u8], anchors: &Anchors) -> Option<BString> {
        let path = |number| anchors.path(Anchor::Tree(number)).map(as_bytes);
        if self
            .trees
            .iter()
            .all(|(number, old)| path(*number) == Some(old))
        {
            return Some(text.into());
        }
        let needs_no_escape = |path: &&[u8]| path.find_byteset(b" \t\n\\$#:%").is_none();
        let lines = self.moved(parse(text)?, |number| path(number).filter(needs_no_escape))?;
        let mut texts = self.layouts.iter().map(|layout| layout.render(&lines));
        let first = texts.next()?;
        texts.all(|other| other == first).then_some(first)
    }

    fn moved<'a>(
        &self,
        mut lines: Vec<Line>,
        path: impl Fn(u16) -> Option<&'a [u8]>,
    ) -> Option<Vec<Line>> {
        for line in &mut lines {
            // Whether several targets wrap depends on how they were given, which cannot be seen.
            let lone_target = (!line.targets.contains(&b' ')).then_some(&mut line.targets);
            for name in lone_target.into_iter().chain(&mut line.prerequisites) {
                let inside = |(number, old): &(u16, BString)| {
                    Some((
                        *number,
                        name.strip_prefix(&old[..])
                            .filter(|rest| rest.starts_with(b"/"))?,
                    ))
                };
                if let Some((number, rest)) = self.trees.iter().find_map(inside) {
                    *name = [path(number)?, rest].concat().into();
                }
            }
        }
        Some(lines)
    }
}

fn parse(text: &[u8]) -> Option<Vec<Line>> {
    let joined = text.replace("\\\n", "");
    // Tools differ over whether an escape counts towards a line's width.
    if joined.find_byteset(b"\\$\0").is_some() {
        return None;
    }
    let line = |text: &[u8]| {
        let end = if text.is_empty() {
            0
        } else {
            text.find_byte(b':')? + 1
        };
        let names = text[end..].split_str(" ").filter(|name| !name.is_empty());
        Some(Line {
            targets: text[..end].into(),
            prerequisites: names.map(BString::from).collect(),
        })
    };
    joined
        .strip_suffix(b"\n")?
        .split_str("\n")
        .map(line)
        .collect()
}

impl Layout {
    fn parse(text: &OsString) -> Option<Self> {
        let numbers: Option<Vec<u8>> = text
            .to_str()?
            .split(',')
            .map(|number| number.parse().ok())
            .collect();
        let [width, indent, column] = numbers?.try_into().ok()?;
        Some(Self {
            width,
            indent,
            column,
        })
    }

    fn render(self, lines: &[Line]) -> BString {
        let mut text = BString::default();
        for line in lines {
            text.extend_from_slice(&line.targets);
            let mut column = line.targets.len();
            for name in &line.prerequisites {
                if column + name.len() > usize::from(self.width) {
                    text.extend_from_slice(b" \\\n");
                    text.extend(std::iter::repeat_n(b' ', usize::from(self.indent)));
                    column = usize::from(self.column);
                } else {
                    text.push(b' ');
                    column += 1;
                }
                text.extend_from_slice(name);
                column += name.len();
            }
            text.push(b'\n');
        }
        text
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::step::{Place, Step};

    fn anchors(tree: &str) -> Anchors {
        let mut step = Step::new("/bin/cc".into(), Vec::new(), "/elsewhere".into());
        step.places.push(Place::Tree(tree.into()));
        Anchors::of(&step)
    }

    fn moved(text: &str, tree: &str) -> Option<BString> {
        let layouts = ["20,1,1".into(), "20,2,3".into()];
        let (relocation, _) = Relocation::of(text.as_bytes(), &layouts, &anchors("/old"))?;
        relocation.apply(text.as_bytes(), &anchors(tree))
    }

    #[test]
    fn lines_are_wrapped_afresh() {
        let text = "a.o: /old/a.c \\\n /old/a.h b.h\n/old/a.h:\n";
        assert_eq!(
            moved(text, "/n").unwrap(),
            "a.o: /n/a.c /n/a.h \\\n b.h\n/n/a.h:\n"
        );
    }

    #[test]
    fn doubt_gives_nothing() {
        assert_eq!(moved("a.o: /old/a.c\n", "/n").unwrap(), "a.o: /n/a.c\n");
        assert_eq!(
            moved("a.o: /old/a.c\n", "/a/much/longer/path"),
            None,
            "two layouts disagree"
        );
        assert_eq!(
            moved("a.o: /old/a.c\n", "/a b"),
            None,
            "the name needs an escape"
        );
        assert_eq!(moved("int a; /* /old/a.c */\n", "/n"), None, "no rule");
    }
}
