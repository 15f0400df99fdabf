//! Reads what GNU make prints under `--dry-run --trace --print-data-base`.

use std::collections::{HashMap, HashSet};

use bstr::{BStr, ByteSlice};

#[derive(Debug, Default)]
pub(super) struct Database<'a> {
    pub variables: HashMap<&'a BStr, &'a BStr>,
    pub entries: Vec<Entry<'a>>,
    /// Each `vpath` pattern with one of its folders, in the order of the search.
    pub search_paths: Vec<(&'a BStr, &'a BStr)>,
    /// The recipes that make would run, in order: a target, and its expanded lines.
    pub trace: Vec<(&'a BStr, Vec<&'a BStr>)>,
}

/// One file that make knows. A double-colon target has an entry for each of its rules.
#[derive(Debug, Default, PartialEq, Eq)]
pub(super) struct Entry<'a> {
    pub name: &'a BStr,
    pub double_colon: bool,
    /// Names divided by spaces, which the names may hold too. See [`Names::split`].
    pub prerequisites: &'a BStr,
    pub order_only: &'a BStr,
    pub also_makes: &'a BStr,
    pub phony: bool,
    pub considered: bool,
    pub recipe: Option<Vec<&'a BStr>>,
    pub recipe_origin: Option<(&'a BStr, usize)>,
}

/// Gives nothing if the text holds no database.
pub(super) fn parse(output: &[u8]) -> Option<Database<'_>> {
    let (trace, rest) = output.rsplit_once_str("\n# Make data base, printed on ")?;
    let (variables, rest) = rest.rsplit_once_str("\n# Files\n")?;
    let (files, search_paths) = rest.rsplit_once_str("\n# VPATH Search Paths\n")?;
    let entries = parse_entries(files);
    Some(Database {
        variables: parse_variables(variables),
        search_paths: parse_search_paths(search_paths),
        trace: parse_trace(trace, &Names::of(&entries)),
        entries,
    })
}

impl Database<'_> {
    /// Whether a recipe uses `$^`, `$+` or `$?`, itself or through the variables that it names.
    pub fn lists_prerequisites(&self, recipe: &BStr) -> bool {
        let (mut pending, mut seen) = (vec![recipe], HashSet::new());
        while let Some(text) = pending.pop() {
            for reference in text.split_str("$").skip(1) {
                let reference = reference
                    .strip_prefix(b"(")
                    .or(reference.strip_prefix(b"{"))
                    .unwrap_or(reference);
                let reference = reference.strip_prefix(b"call ").unwrap_or(reference);
                if matches!(reference.first(), Some(b'^' | b'+' | b'?')) {
                    return true;
                }
                let name = &reference[..reference.find_byteset(")},:").unwrap_or(0)];
                pending.extend(
                    self.variables
                        .get(name.as_bstr())
                        .filter(|_| seen.insert(name)),
                );
            }
        }
        false
    }
}

/// Each variable follows a comment that says where it came from.
fn parse_variables(text: &[u8]) -> HashMap<&BStr, &BStr> {
    let pairs = text.lines().zip(text.lines().skip(1));
    pairs
        .filter(|(comment, _)| comment.starts_with(b"# "))
        .filter_map(|(_, line)| {
            let (name, rest) = line.split_once_str(" ")?;
            let value = rest.strip_prefix(b":=").or(rest.strip_prefix(b"="))?;
            let value = value.strip_prefix(b" ").unwrap_or(value);
            Some((name.as_bstr(), value.as_bstr()))
        })
        .collect()
}

/// An entry is a rule's line, remarks that start with `#` and two spaces, and perhaps a recipe. Its
/// variables stand before it and may span lines, so only the first remark shows which line is which.
fn parse_entries(text: &[u8]) -> Vec<Entry<'_>> {
    let mut entries = Vec::new();
    let mut open: Option<Entry> = None;
    let mut previous: &[u8] = b"";
    for line in text.split_str("\n") {
        let remark = line.strip_prefix(b"#  ");
        if open.is_none() && remark.is_some() {
            open = parse_rule_line(previous);
        }
        match (&mut open, remark) {
            (Some(_), _) if line.is_empty() => entries.extend(open.take()),
            (
                Some(Entry {
                    recipe: Some(lines),
                    ..
                }),
                _,
            ) => lines.push(line[1..].as_bstr()),
            (Some(entry), Some(remark)) => entry.note(remark),
            _ => {}
        }
        previous = line;
    }
    entries.extend(open);
    entries
}

fn parse_rule_line(line: &[u8]) -> Option<Entry<'_>> {
    let (head, rest) = match line.find(": ") {
        Some(colon) => (&line[..colon], &line[colon + 1..]),
        None => (line.strip_suffix(b":")?, &b""[..]),
    };
    let name = head.strip_suffix(b":");
    let (prerequisites, order_only) = rest.split_once_str(" | ").unwrap_or((rest, b""));
    Some(Entry {
        name: name.unwrap_or(head).as_bstr(),
        double_colon: name.is_some(),
        prerequisites: prerequisites.as_bstr(),
        order_only: order_only.as_bstr(),
        ..Entry::default()
    })
}

impl<'a> Entry<'a> {
    fn note(&mut self, remark: &'a [u8]) {
        if remark.starts_with(b"Phony target") {
            self.phony = true;
        } else if remark == b"File has been updated." {
            self.considered = true;
        } else if let Some(names) = remark.strip_prefix(b"Also makes:") {
            self.also_makes = names.as_bstr();
        } else if let Some(origin) = remark.strip_prefix(b"recipe to execute") {
            self.recipe = Some(Vec::new());
            self.recipe_origin = parse_origin(origin);
        }
    }
}

/// ` (from 'Makefile', line 12):`
fn parse_origin(text: &[u8]) -> Option<(&BStr, usize)> {
    let place = text.strip_prefix(b" (from '")?.strip_suffix(b"):")?;
    let (file, line) = place.rsplit_once_str("', line ")?;
    Some((file.as_bstr(), line.to_str().ok()?.parse().ok()?))
}

fn parse_search_paths(text: &[u8]) -> Vec<(&BStr, &BStr)> {
    let selective = text
        .lines()
        .filter_map(|line| line.strip_prefix(b"vpath ")?.split_once_str(" "));
    let general = text
        .split_once_str("# General ('VPATH' variable) search path:\n# ")
        .and_then(|(_, rest)| Some((&b"%"[..], rest.lines().next()?)));
    selective
        .chain(general)
        .flat_map(|(pattern, folders)| {
            let folders = folders.split_str(":");
            folders.map(move |folder| (pattern.as_bstr(), folder.as_bstr()))
        })
        .collect()
}

fn parse_trace<'a>(text: &'a [u8], names: &Names) -> Vec<(&'a BStr, Vec<&'a BStr>)> {
    let text = text
        .rsplit_once_str("# GNU Make ")
        .filter(|(trace, _)| !trace.is_empty())
        .map_or(text, |(trace, _)| trace);
    let mut trace: Vec<(&BStr, Vec<&BStr>)> = Vec::new();
    for line in logical_lines(text) {
        match traced_target(line).filter(|target| names.known.contains(target)) {
            Some(target) => trace.push((target, Vec::new())),
            None => {
                if let Some((_, lines)) = trace.last_mut() {
                    lines.push(line.as_bstr());
                }
            }
        }
    }
    trace
}

fn traced_target(line: &[u8]) -> Option<&BStr> {
    let target = match line.split_once_str(": update target '") {
        Some((_, rest)) => rest.split_once_str("' due to: ")?.0,
        None => {
            let (_, rest) = line.split_once_str(": target '")?;
            rest.strip_suffix(b"' does not exist")?
        }
    };
    Some(target.as_bstr())
}

/// Lines that a backslash does not continue.
fn logical_lines(text: &[u8]) -> impl Iterator<Item = &[u8]> {
    let ends = text.find_iter("\n").filter(|&end| {
        let backslashes = text[..end].iter().rev().take_while(|&&byte| byte == b'\\');
        backslashes.count() % 2 == 0
    });
    let mut start = 0;
    ends.map(move |end| &text[std::mem::replace(&mut start, end + 1)..end])
}

/// The names of all entries.
pub(super) struct Names<'a> {
    known: HashSet<&'a BStr>,
    most_spaces: usize,
}

impl<'a> Names<'a> {
    pub fn of(entries: &[Entry<'a>]) -> Self {
        let names: HashSet<_> = entries.iter().map(|entry| entry.name).collect();
        let most_spaces = names.iter().map(|name| name.find_iter(" ").count()).max();
        Self {
            most_spaces: most_spaces.unwrap_or(0),
            known: names,
        }
    }

    /// make does not quote the spaces in a list's names. Each name has an entry, though, so the
    /// longest run of words that has one is taken.
    pub fn split<'b>(&self, list: &'b BStr) -> Vec<&'b BStr> {
        let Self { known, most_spaces } = self;
        let mut names = Vec::new();
        let mut rest = list;
        while !rest.is_empty() {
            let ends = rest.find_iter(" ").chain([rest.len()]);
            let end = ends.take(most_spaces + 1).reduce(|shorter, longer| {
                let is_known = known.contains(rest[..longer].as_bstr());
                if is_known { longer } else { shorter }
            });
            let (name, after) = rest.split_at(end.unwrap_or(rest.len()));
            names.extend((!name.is_empty()).then_some(name.as_bstr()));
            rest = after.get(1..).unwrap_or_default().as_bstr();
        }
        names
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const OUTPUT: &str = "\
Makefile:3: update target 'a b.o' due to: a.c
cc -c a.c \\
  -O
echo x: target 'y' does not exist
Makefile:9: target 'all' does not exist
# GNU Make 4.3

# Make data base, printed on Thu

# makefile
CURDIR := /w
# Files

# makefile (from 'Makefile', line 1)
a b.o: NOTE = one
two: three
a b.o: a.c c:d.h | obj
#  Also makes: a.d
#  File has been updated.
# variable set hash-table stats:
#  recipe to execute (from 'Makefile', line 3):
\tcc -c a.c
\t#  Phony target

all:: a b.o a.c
#  Phony target (prerequisite of .PHONY).

# VPATH Search Paths

vpath %.c src:lib
# General ('VPATH' variable) search path:
# ..
";

    #[test]
    fn reads_entries_past_variables_that_span_lines() {
        let database = parse(OUTPUT.as_bytes()).unwrap();
        let object = Entry {
            name: "a b.o".into(),
            prerequisites: " a.c c:d.h".into(),
            order_only: "obj".into(),
            also_makes: " a.d".into(),
            considered: true,
            recipe: Some(vec!["cc -c a.c".into(), "#  Phony target".into()]),
            recipe_origin: Some(("Makefile".into(), 3)),
            ..Entry::default()
        };
        let all = Entry {
            name: "all".into(),
            double_colon: true,
            prerequisites: " a b.o a.c".into(),
            phony: true,
            ..Entry::default()
        };
        assert_eq!(database.entries, [object, all]);
        assert_eq!(database.variables[BStr::new("CURDIR")], "/w");
        let folders = database.search_paths.iter().map(|(_, folder)| folder);
        assert_eq!(bstr::join(",", folders), b"src,lib,..");
    }

    #[test]
    fn a_command_that_looks_like_a_trace_line_is_a_command() {
        let trace = parse(OUTPUT.as_bytes()).unwrap().trace;
        assert_eq!((trace[0].0, trace[1].0), ("a b.o".into(), "all".into()));
        let lines = ["cc -c a.c \\\n  -O", "echo x: target 'y' does not exist"];
        assert_eq!(trace[0].1, lines);
    }

    #[test]
    fn names_keep_their_spaces() {
        let entries = parse(OUTPUT.as_bytes()).unwrap().entries;
        let names = Names::of(&entries).split(entries[1].prerequisites);
        assert_eq!(names, ["a b.o", "a.c"]);
    }
}
