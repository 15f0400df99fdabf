//! Makes messages lead to the line that the user has to edit.
//!
//! A compiler names files from its own directory, and a text target by its file in the cache. The
//! stored messages stay as the tools gave them, since an Odinfile's lines move.

use std::ffi::OsStr;
use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};

use bstr::{BString, ByteSlice, ByteVec};
use foldhash::HashMap;

use super::Evaluator;
use super::node::Value;
use super::object::{Chore, Key, ObjectId};
use crate::expr::{self, Expression, Operation, Root};
use crate::graph::ToolKind;
use crate::odinfile::{self, Definition, Entry};
use crate::text::{Diagnostic, Source, Span, absence};

impl Evaluator {
    /// If the file at `path` holds a text target: the file that defines it, and its first line there.
    pub fn place_of_text(&mut self, path: &Path) -> Option<(PathBuf, usize)> {
        let id = self.objects.holder_of(path)?;
        self.place_of(id)
    }

    pub(super) fn place_of(&mut self, text: ObjectId) -> Option<(PathBuf, usize)> {
        let Key::Inline {
            file,
            name,
            is_virtual,
        } = self.objects.key(text).clone()
        else {
            return None;
        };
        let definitions = self.objects.chore(Chore::Definitions, file);
        if let Value::Definitions(Some(definitions)) = &self.nodes[definitions].value {
            return definitions.get(&name, is_virtual)?.place_of_text();
        }
        let (source, entries) = self.parse_again(file)?;
        entries.iter().rev().find_map(|entry| match entry {
            Entry::Target(target) if target.name == *name && target.is_virtual == is_virtual => {
                target.place_of_text(&source)
            }
            _ => None,
        })
    }

    fn parse_again(&self, file: ObjectId) -> Option<(Source, Vec<Entry>)> {
        let source = Source::read(self.objects.source_path(file.into())?).ok()?;
        let entries = odinfile::parse(&source, &**self.objects.graph()).ok()?;
        Some((source, entries))
    }

    /// The messages of the tool of `id`, with each `FILE:LINE` in them made absolute.
    pub(super) fn with_places(&mut self, id: ObjectId, text: &[u8]) -> BString {
        let directory = match self.tool_kind(id) {
            Some(ToolKind::Observe) if self.is_persistent() => Some(self.directory_of(id)),
            Some(ToolKind::Exec) => None,
            _ => return text.into(),
        };
        let mut placed = BString::default();
        for mut line in text.lines_with_terminator() {
            let is_quotation = line
                .trim_start_with(|c| c == ' ' || c.is_ascii_digit())
                .starts_with(b"|");
            let mut is_first = true;
            while !line.is_empty() {
                let found =
                    (!is_quotation).then(|| self.place(line, is_first, directory.as_deref()));
                let (text, length) = found.flatten().unwrap_or_else(|| {
                    let word = line
                        .split_inclusive(|&byte| byte == b' ')
                        .next()
                        .unwrap_or(line);
                    (word.into(), word.len())
                });
                placed.push_str(text);
                (line, is_first) = (&line[length..], false);
            }
        }
        placed
    }

    /// If `text` starts with a file's name and a colon: what to write in place of how many bytes.
    ///
    /// Within a line, only a name with a number after it counts.
    fn place(
        &mut self,
        text: &[u8],
        starts_line: bool,
        directory: Option<&Path>,
    ) -> Option<(BString, usize)> {
        let (name, rest) = text.split_once_str(":")?;
        let digits = rest.iter().take_while(|byte| byte.is_ascii_digit()).count();
        let line = rest[..digits].to_str().ok()?.parse::<usize>().ok();
        let name = Path::new(OsStr::from_bytes(name));
        if line.is_none() && !starts_line {
            return None;
        }
        let (path, line) = match (name.is_absolute(), directory) {
            (true, _) => {
                let (file, first) = self.place_of_text(name)?;
                (file, line.map(|line| line.saturating_add(first - 1)))
            }
            (false, directory) => {
                let path: PathBuf = directory?.join(name).components().collect();
                (path.is_file().then_some(path)?, line)
            }
        };
        let line = line.map_or(String::new(), |line| line.to_string());
        let place = [path.as_os_str().as_bytes(), b":", line.as_bytes()].concat();
        Some((place.into(), text.len() - rest.len() + digits))
    }

    fn tool_kind(&self, id: ObjectId) -> Option<&ToolKind> {
        match self.objects.key(id) {
            Key::Run { tool, .. } => Some(&self.objects.graph()[*tool].kind),
            _ => None,
        }
    }

    /// Where the lists and Odinfiles among `objects` name each host file. Lists come first.
    pub(super) fn mentions(&mut self, objects: &[ObjectId]) -> Mentions {
        let mut mentions = Mentions::default();
        for &list in objects {
            if matches!(self.tool_kind(list), Some(ToolKind::ReadList)) {
                for file in self.nodes[list].inputs.clone() {
                    if let Some((source, expressions)) = self.written_list(file) {
                        self.note_mentions(file, source, expressions, &mut mentions);
                    }
                }
            }
        }
        for &chore in objects {
            if let Key::Chore(Chore::Entries, file) = *self.objects.key(chore)
                && let Some((source, entries)) = self.parse_again(file)
            {
                let values = entries.into_iter().filter_map(|entry| match entry {
                    Entry::Target(target) => match target.definition {
                        Definition::Expression(value) => Some((value, target.span)),
                        Definition::Text { .. } => None,
                    },
                    Entry::Nested(_) => None,
                });
                self.note_mentions(file, source, values.collect(), &mut mentions);
            }
        }
        mentions
    }

    /// The expressions in a list that the user wrote.
    fn written_list(&mut self, file: ObjectId) -> Option<(Source, Vec<(Expression, Span)>)> {
        let path = self.path(file);
        let (name, line) = match self.is_source(file) {
            true => (path.clone(), 1),
            false => self.place_of(file)?,
        };
        let source = Source::read_as(&path, &name).ok()?.starting_at_line(line);
        let expressions = expr::parse_placed_list(&source, &**self.objects.graph()).ok()?;
        Some((source, expressions))
    }

    fn note_mentions(
        &mut self,
        file: ObjectId,
        source: Source,
        mut expressions: Vec<(Expression, Span)>,
        mentions: &mut Mentions,
    ) {
        let directory = self.directory_of(file);
        expressions.reverse();
        while let Some((expression, span)) = expressions.pop() {
            if let Root::Path(path) = &expression.root {
                let named = self.objects.source_in(&directory, path).id;
                mentions
                    .places
                    .entry(named)
                    .or_insert((mentions.sources.len(), span));
            }
            for operation in expression.operations {
                match operation {
                    Operation::ParameterFile(inner) => expressions.push((inner, span)),
                    Operation::Parameter(_, values) => {
                        expressions.extend(values.into_iter().filter_map(|value| match value {
                            expr::Value::Object(inner) => Some((inner, span)),
                            expr::Value::Word(_) => None,
                        }))
                    }
                    _ => {}
                }
            }
        }
        mentions.sources.push(source);
    }
}

#[derive(Default)]
pub(super) struct Mentions {
    sources: Vec<Source>,
    /// For each host file, the position of a source and the place in it.
    places: HashMap<ObjectId, (usize, Span)>,
}

impl Mentions {
    /// The report on the missing host file `id`, if there is more to say than that it is missing.
    pub fn explain_absence(&self, id: ObjectId, path: &Path) -> Option<BString> {
        let mut fault = Diagnostic::new(absence(path));
        let is_pattern = path.as_os_str().as_bytes().contains(&b'*');
        if is_pattern {
            fault = fault.hint(
                "patterns are not expanded; `src :list :extract=:c` lists the C files in `src`",
            );
        }
        match self.places.get(&id) {
            Some(&(source, span)) => fault = fault.at(&self.sources[source], span),
            None if !is_pattern => return None,
            None => {}
        }
        Some(format!("{fault}\n").into())
    }
}
