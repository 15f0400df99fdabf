//! The layout of a source: what the compiler proper can learn of it besides its tokens.
//!
//! Lines and columns reach debug information and sanitizers. Indentation, even a comment's, decides
//! `-Wmisleading-indentation`, and a comment's text decides `-Wimplicit-fallthrough`.

use std::collections::BTreeSet;
use std::ops::Range;

use bstr::ByteSlice;

use super::lexer::{Class, Lexer, LogicalLine};
use crate::store::{Digest, Hasher};

/// On a line longer than 4096 bytes, gcc stops counting columns.
const LONG_LINE: usize = 4000;

#[derive(Debug, Default)]
pub(super) struct Layout<'a> {
    pub groups: Vec<Group<'a>>,
    /// The macros whose definitions span lines or hold an annotation, each with its layout.
    pub macros: Vec<(&'a [u8], Digest)>,
    /// `#line` makes the preprocessor's line numbers say nothing of the groups.
    pub is_renumbered: bool,
    /// The directives and their lines, less what macros are defined as.
    pub directives: Digest,
}

/// The lines from one conditional directive to the next, which are compiled or skipped together.
#[derive(Debug, Default)]
pub(super) struct Group<'a> {
    /// Counted from 1.
    pub lines: Range<usize>,
    /// The number and shape of each line of code.
    pub code: Vec<u8>,
    pub words: Vec<&'a [u8]>,
    /// No condition but the file's include guard is around it.
    is_unconditional: bool,
}

impl<'a> Layout<'a> {
    pub fn of(text: &'a [u8]) -> Self {
        let mut reader = Reader {
            text,
            lexer: Lexer::new(text),
            layout: Layout::default(),
            group: Group::starting(1, true),
            directives: Hasher::new(),
            conditions: Vec::new(),
            guard: None,
            indentations: BTreeSet::new(),
            after_annotation: false,
        };
        while let Some(line) = reader.lexer.next_line() {
            reader.take(line);
        }
        reader.finish()
    }

    /// The code that is compiled whatever is defined. Where it differs, preprocessing is no use.
    pub fn unconditional(&self) -> Digest {
        let groups = self.groups.iter().filter(|group| group.is_unconditional);
        let code = groups.map(|group| &group.code);
        Hasher::new()
            .fields(code.filter(|code| !code.is_empty()))
            .finish()
    }
}

impl Group<'_> {
    fn starting(line: usize, is_unconditional: bool) -> Self {
        Self {
            lines: line..line,
            is_unconditional,
            ..Self::default()
        }
    }
}

struct Reader<'a> {
    text: &'a [u8],
    lexer: Lexer<'a>,
    layout: Layout<'a>,
    /// Its lines end at the next one to be read.
    group: Group<'a>,
    directives: Hasher,
    /// For each open condition, whether it is an include guard.
    conditions: Vec<bool>,
    /// The macro that the directive before this one, an `#ifndef`, has tested.
    guard: Option<&'a [u8]>,
    /// Those of the comments and directives since the last line of code.
    indentations: BTreeSet<&'a [u8]>,
    after_annotation: bool,
}

impl<'a> Reader<'a> {
    fn take(&mut self, line: LogicalLine<'a>) {
        match line.words[..] {
            _ if !line.is_directive => self.take_code(line),
            [b"pragma" | b"ident", ..] => self.take_code(line),
            _ => self.take_directive(line),
        }
    }

    fn take_code(&mut self, line: LogicalLine<'a>) {
        for bytes in physical_lines(self.text, line.bytes) {
            let indentation = indentation(&self.text[bytes.clone()]);
            match self.shape(bytes.clone()) {
                None => self.indentations.extend(indentation),
                Some(shape) => {
                    let code = &mut self.group.code;
                    code.extend(self.group.lines.end.to_le_bytes());
                    code.extend(shape);
                    // A comment or a directive that is indented less silences the warning.
                    let between = std::mem::take(&mut self.indentations);
                    if indentation.is_some_and(|own| !own.is_empty()) {
                        between
                            .iter()
                            .for_each(|it| code.extend([b"\n", *it].concat()));
                    }
                    code.push(0);
                    let last = self.lexer.classes[bytes]
                        .iter()
                        .rfind(|class| is_kept(class));
                    self.after_annotation = last == Some(&Class::Annotation);
                }
            }
            self.group.lines.end += 1;
        }
        self.group.words.extend(line.words);
    }

    fn take_directive(&mut self, line: LogicalLine<'a>) {
        // An annotation speaks of the very next token, be that a `#`.
        if std::mem::take(&mut self.after_annotation) {
            self.group.code.push(b'#');
        }
        let lines: Vec<_> = physical_lines(self.text, line.bytes.clone()).collect();
        let indentations = lines.iter().map(|it| indentation(&self.text[it.clone()]));
        self.indentations.extend(indentations.flatten());
        self.directives.field(&self.group.lines.end.to_le_bytes());
        self.group.lines.end += lines.len();

        let tested = self.guard.take();
        match line.words[..] {
            [b"define", name, ..] => {
                self.directives.field(name);
                if tested == Some(name) && self.conditions == [false] {
                    self.conditions = vec![true];
                    self.group.is_unconditional = true;
                }
                return self.take_macro(name, lines);
            }
            [b"if" | b"ifdef" | b"ifndef", ..] => {
                let is_first = self.layout.groups.is_empty() && self.group.code.is_empty();
                let may_guard = is_first && line.words[0] == b"ifndef";
                self.guard = line.words.get(1).copied().filter(|_| may_guard);
                self.conditions.push(false);
                self.start_group();
            }
            [b"else" | b"elif" | b"elifdef" | b"elifndef", ..] => {
                self.conditions.pop();
                self.conditions.push(false);
                self.start_group();
            }
            [b"endif", ..] => {
                self.conditions.pop();
                self.start_group();
            }
            [b"line" | [b'0'..=b'9', ..], ..] => self.layout.is_renumbered = true,
            _ => {}
        }
        let shapes: Vec<_> = lines.into_iter().filter_map(|it| self.shape(it)).collect();
        self.directives.fields(shapes);
    }

    fn take_macro(&mut self, name: &'a [u8], lines: Vec<Range<usize>>) {
        let is_annotated =
            |it: &Range<usize>| self.lexer.classes[it.clone()].contains(&Class::Annotation);
        let is_annotated = lines.iter().any(is_annotated);
        let mut shapes: Vec<_> = lines.into_iter().map(|it| self.shape(it)).collect();
        while shapes.last() == Some(&None) {
            shapes.pop();
        }
        if shapes.len() > 1 || is_annotated {
            let shapes = shapes.into_iter().map(Option::unwrap_or_default);
            let digest = Hasher::new().fields(shapes).finish();
            self.layout.macros.push((name, digest));
        }
    }

    fn start_group(&mut self) {
        let is_unconditional = self.conditions.iter().all(|&is_guard| is_guard);
        let next = Group::starting(self.group.lines.end, is_unconditional);
        self.layout
            .groups
            .push(std::mem::replace(&mut self.group, next));
    }

    /// A line up to its last token, with each comment reduced to the room that it takes.
    fn shape(&self, bytes: Range<usize>) -> Option<Vec<u8>> {
        let (text, classes) = (&self.text[bytes.clone()], &self.lexer.classes[bytes]);
        if text.len() > LONG_LINE {
            return Some(text.into());
        }
        let length = classes.iter().rposition(is_kept)? + 1;
        let margin = indentation(text).map_or(0, <[u8]>::len);
        let mask = |at: usize| match (classes[at], text[at]) {
            (Class::Comment, b' '..=b'~') if at >= margin => b'*',
            (_, byte) => byte,
        };
        Some((0..length).map(mask).collect())
    }

    fn finish(mut self) -> Layout<'a> {
        self.start_group();
        if defies_the_lexer(self.text) {
            self.layout.is_renumbered = true;
            self.layout.groups[0].code = self.text.into();
            self.directives.field(self.text);
        }
        self.layout.directives = self.directives.finish();
        self.layout
    }
}

fn is_kept(class: &Class) -> bool {
    matches!(class, Class::Token | Class::Annotation)
}

fn physical_lines(text: &[u8], bytes: Range<usize>) -> impl Iterator<Item = Range<usize>> {
    let mut start = bytes.start;
    text[bytes].lines_with_terminator().map(move |line| {
        start += line.len();
        start - line.len()..start
    })
}

/// The blanks that a line starts with, unless it is all blank.
fn indentation(line: &[u8]) -> Option<&[u8]> {
    let length = line.iter().position(|byte| !byte.is_ascii_whitespace())?;
    Some(&line[..length])
}

/// Whether lines, comments or directives may start or end where the lexer does not see it.
fn defies_the_lexer(text: &[u8]) -> bool {
    let is_lone = |at: usize| text.get(at + 1) != Some(&b'\n');
    let is_odd_line = |line: &[u8]| {
        let trimmed = line.trim_ascii();
        trimmed.starts_with(b"%:")
            || trimmed.ends_with(b"\\") && !line.ends_with(b"\\")
            || line.ends_with(b"*\\")
            || line.ends_with(b"/\\") && !line.ends_with(b"*/\\")
    };
    text.find_iter("\r").any(is_lone)
        || ["??/", "??=", "??'"].iter().any(|it| text.contains_str(it))
        || text.lines().any(is_odd_line)
}

#[cfg(test)]
mod tests {
    use super::*;

    fn digest(text: &str) -> Digest {
        let layout = Layout::of(text.as_bytes());
        let code = layout.groups.iter().map(|group| &group.code[..]);
        let macros = layout.macros.iter().map(|(_, it)| &it.as_bytes()[..]);
        Hasher::new().fields(code.chain(macros)).finish()
    }

    #[test]
    fn edits_that_move_no_token_leave_the_layout_alone() {
        for (before, after) in [
            ("// 2025\nint a;\n", "/* 2026, and on */\nint a;\n"),
            ("int a;\n", "int a;  // why\n\n// the end\n"),
            ("/* a b */ int a;\n", "/* abc */ int a;\n"),
            ("#define V 1\nint a;\n", "#define W \"2\"\nint a;\n"),
            ("{\n  // one\n  f();\n", "{\n  // and two\n  f();\n"),
            ("int n = 1'0; // it's\n", "int n = 1'0; // it is\n"),
            ("int a;\r\n// x\r\n", "int a;\r\n// yz\r\n"),
            (
                "#define F \\\n f() /* a */\n",
                "#define F \\\n f() /* bc */\n",
            ),
        ] {
            assert_eq!(digest(before), digest(after), "{before:?}");
        }
    }

    #[test]
    fn whatever_a_compiler_can_notice_changes_it() {
        let long = format!("int a; //{}\n", "x".repeat(LONG_LINE));
        for (before, after) in [
            ("int a;\n", "\nint a;\n"),
            ("int a;\n", "int  a;\n"),
            ("/* a */ int a;\n", "/* ab */ int a;\n"),
            ("/* a\t*/ int a;\n", "/* a */ int a;\n"),
            ("/* é */ int a;\n", "/* ab */ int a;\n"),
            ("/**/ f();\n", "     f();\n"),
            ("// Fall through\ncase 1:\n", "// Fell asleep!\ncase 1:\n"),
            ("//FALLTHRU\n\ncase 1:\n", "//FALLTHRU\n#undef A\ncase 1:\n"),
            ("#define F f(); //FALLTHRU\n", "#define F f();\n"),
            ("  f();\n// x\n  g();\n", "  f();\n  // x\n  g();\n"),
            (
                "#define F if (a) \\\n f();\n",
                "#define F if (a) \\\n  f();\n",
            ),
            ("f(\"/*\",  a, \"*/\");\n", "f(\"/*\", a,  \"*/\");\n"),
            (
                "f(R\"(\" /*)\",  a); // */\n",
                "f(R\"(\" /*)\", a);  // */\n",
            ),
            ("/* *\\\n/  int a; /**/\n", "/* *\\\n/ int  a; /**/\n"),
            ("// a\rint a;\n", "// a\r int a;\n"),
            ("#pragma omp for\n", "#pragma omp  for\n"),
            ("int a; //\n", &long),
        ] {
            assert_ne!(digest(before), digest(after), "{before:?}");
        }
    }

    #[test]
    fn an_include_guard_is_no_condition() {
        let unconditional = |inside: &str| {
            let text = format!("#ifndef G\n#define G\n{inside}\n#endif\n");
            Layout::of(text.as_bytes()).unconditional()
        };
        assert_ne!(unconditional("int a;"), unconditional("int b;"));
        assert_eq!(
            unconditional("#if X\nint a;\n#endif"),
            unconditional("#if X\nint b;\n#endif")
        );
    }

    proptest::proptest! {
        #![proptest_config(proptest::test_runner::Config {
            rng_seed: proptest::test_runner::RngSeed::Fixed(13),
            failure_persistence: None,
            ..Default::default()
        })]

        #[test]
        fn the_groups_cover_every_line_of_any_text(text in "(#if|#endif|#define|R\"|[a1 /*\\\\'\"()\r\n]){0,24}") {
            let layout = Layout::of(text.as_bytes());
            let covered = layout.groups.iter().map(|group| group.lines.len());
            proptest::prop_assert_eq!(covered.sum::<usize>(), text.lines().count());
        }
    }
}
