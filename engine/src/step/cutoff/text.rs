//! Reads what a preprocessor prints when it is asked to keep line markers and definitions.

use bstr::{BString, ByteSlice};
use foldhash::{HashMap, HashSet};
use indexmap::IndexSet;

use super::lexer::words;

#[derive(Debug, Default)]
pub(super) struct Text<'a> {
    /// The files that were entered, the source first, and the likes of `<built-in>`.
    pub files: IndexSet<BString>,
    pub items: Vec<Item<'a>>,
}

#[derive(Debug, PartialEq, Eq)]
pub(super) enum Item<'a> {
    Code(Code<'a>),
    /// A `#define` or an `#undef`, with its whole line.
    Macro {
        name: &'a [u8],
        line: &'a [u8],
        is_system: bool,
    },
}

#[derive(Debug, PartialEq, Eq)]
pub(super) struct Code<'a> {
    pub text: &'a [u8],
    /// The index of the file that it comes from.
    pub file: usize,
    /// The name and the line that the compiler gives it, which `#line` can set.
    pub name: &'a [u8],
    pub line: usize,
    /// Warnings are not given for it.
    pub is_system: bool,
}

/// `# 12 "name" 1 3`
struct Marker<'a> {
    line: usize,
    name: &'a [u8],
    flags: &'a [u8],
}

impl<'a> Text<'a> {
    /// It is `None` unless the markers account for every line.
    pub fn parse(output: &'a [u8]) -> Option<Self> {
        let mut text = Self::default();
        let (mut open, mut marker) = (Vec::new(), None);
        for line in output.split_str("\n") {
            if let Some(next) = Marker::parse(line) {
                if open.is_empty() || next.flags.contains(&b'1') {
                    open.push(text.files.insert_full(unescape(next.name)).0);
                } else if next.flags.contains(&b'2') && open.len() > 1 {
                    open.pop();
                }
                marker = Some(next);
                continue;
            }
            let marker = marker.as_mut()?;
            let is_system = marker.flags.contains(&b'3');
            let defined = line.strip_prefix(b"#define ");
            if let Some(rest) = defined.or(line.strip_prefix(b"#undef ")) {
                let name = words(rest).next()?;
                text.items.push(Item::Macro {
                    name,
                    line,
                    is_system,
                });
            } else if !line.trim_ascii().is_empty() {
                text.items.push(Item::Code(Code {
                    text: line,
                    file: *open.last()?,
                    name: marker.name,
                    line: marker.line,
                    is_system,
                }));
            }
            marker.line += 1;
        }
        Some(text)
    }

    pub fn code(&self) -> impl Iterator<Item = &Code<'a>> {
        self.items.iter().filter_map(|item| match item {
            Item::Code(code) => Some(code),
            Item::Macro { .. } => None,
        })
    }

    /// The macros that code with these words may expand.
    ///
    /// What a macro gives in code shows in the text anyway. In a `#pragma` it does not, since only
    /// the compiler proper expands those; there a pasted name may be any macro's.
    pub fn macros_within_reach<'w>(
        &self,
        in_code: impl Iterator<Item = &'w [u8]>,
    ) -> HashSet<&'a [u8]> {
        let mut definitions: HashMap<&[u8], Vec<&[u8]>> = HashMap::default();
        for item in &self.items {
            if let &Item::Macro { name, line, .. } = item {
                definitions.entry(name).or_default().push(line);
            }
        }
        let mut reached = HashSet::default();
        let pragmas = self.code().filter(|code| code.is_pragma());
        let in_pragmas = pragmas.flat_map(|code| words(code.text));
        reach(&definitions, in_pragmas, &mut reached);
        let mut lines = reached.iter().flat_map(|name| &definitions[name]);
        if lines.any(|line| line.contains_str("##")) {
            return definitions.into_keys().collect();
        }
        reach(&definitions, in_code, &mut reached);
        reached
    }
}

fn reach<'a, 'w>(
    definitions: &HashMap<&'a [u8], Vec<&'a [u8]>>,
    start: impl Iterator<Item = &'w [u8]>,
    reached: &mut HashSet<&'a [u8]>,
) {
    let defined = |word: &[u8]| definitions.get_key_value(word).map(|(name, _)| *name);
    let mut pending: Vec<_> = start.filter_map(defined).collect();
    while let Some(name) = pending.pop() {
        if reached.insert(name) {
            let used = definitions[name].iter().flat_map(|line| words(line));
            pending.extend(used.filter_map(defined));
        }
    }
}

impl Code<'_> {
    pub fn is_pragma(&self) -> bool {
        self.text.trim_ascii_start().starts_with(b"#pragma")
    }
}

impl<'a> Marker<'a> {
    fn parse(line: &'a [u8]) -> Option<Self> {
        let (number, rest) = line.strip_prefix(b"# ")?.split_once_str(" \"")?;
        let (name, flags) = rest.rsplit_once_str("\"")?;
        let line: u32 = number.to_str().ok()?.parse().ok()?;
        Some(Self {
            line: line as usize,
            name,
            flags,
        })
    }
}

fn unescape(mut name: &[u8]) -> BString {
    let mut bytes = BString::default();
    loop {
        let (byte, rest) = match name {
            [
                b'\\',
                a @ b'0'..=b'3',
                b @ b'0'..=b'7',
                c @ b'0'..=b'7',
                rest @ ..,
            ] => ((a - b'0') << 6 | (b - b'0') << 3 | (c - b'0'), rest),
            [b'\\', byte, rest @ ..] | [byte, rest @ ..] => (*byte, rest),
            [] => return bytes,
        };
        bytes.push(byte);
        name = rest;
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn code_belongs_to_the_file_that_is_open_whatever_it_is_called() {
        let output = b"# 0 \"a.c\"\n# 1 \"caf\\303\\251.h\" 1 3\n\nint h;\n# 2 \"a.c\" 2\n# 40 \"a.y\"\nint y;\n";
        let text = Text::parse(output).unwrap();
        assert!(text.files.iter().eq(["a.c", "café.h"]));
        let places = text.code().map(|it| (it.file, it.line, it.is_system));
        assert_eq!(Vec::from_iter(places), [(1, 2, true), (0, 40, false)]);
        assert!(Text::parse(b"int a;\n").is_none());
    }

    #[test]
    fn a_pragma_reaches_macros_that_no_text_shows() {
        let reached = |pragma: &str| {
            let output = format!(
                "# 1 \"a.c\"\n#define N M\n#define M 4\n#define P(a) a##1\n#define U 0\n{pragma}\n"
            );
            let text = Text::parse(output.as_bytes()).unwrap();
            let names = text.macros_within_reach(std::iter::empty());
            let mut names = Vec::from_iter(names.iter().map(|it| it.as_bstr().to_string()));
            names.sort();
            names.concat()
        };
        assert_eq!(reached("#pragma pack(N)"), "MN");
        assert_eq!(reached("#pragma pack(P(Q))"), "MNPU");
    }
}
