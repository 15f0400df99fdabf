//! Files that name objects, one a line. The name of a host file that exists needs no quotes there.

use std::ops::Range;
use std::path::Path;

use odin_engine::text::{Diagnostic, Source};
use winnow::Parser;
use winnow::ascii::multispace0;
use winnow::combinator::{eof, preceded, terminated};
use winnow::token::take;

use super::name::{self, Argument, Name, Operation, Root, quote};
use super::objects::{ObjectId, Objects, Recipe, Setting};
use crate::paths;
use crate::syntax::{self, Input, Parsed, expect};

/// No path is longer, so no more of a line need be tried as one.
const PATH_MAX: usize = 4096;

/// With this many lines that name nothing, a file is no list at all.
const FAULTS: usize = 100;

impl Objects {
    /// The objects of all the lines of a list.
    pub fn all_listed(
        &mut self,
        list: &Source,
        folder: &Path,
    ) -> Result<Vec<ObjectId>, Diagnostic> {
        let (mut objects, mut faults) = (Vec::new(), 0);
        for line in syntax::statements(list) {
            let object = self.listed(list, line.clone(), folder);
            faults += usize::from(matches!(self.recipe(object), Recipe::Fault(_)));
            if faults == FAULTS {
                return Err(list.error(
                    line,
                    format_args!("{FAULTS} lines of this list name no object"),
                ));
            }
            objects.push(object);
        }
        Ok(objects)
    }

    /// The object of one line. A line that names none gives a [`Recipe::Fault`].
    pub fn listed(&mut self, source: &Source, line: Range<usize>, folder: &Path) -> ObjectId {
        let setting = Setting {
            folder,
            source,
            offset: line.start,
        };
        let name = parse(source, line.clone(), folder);
        name.and_then(|name| self.resolve(&name, setting))
            .unwrap_or_else(|fault| self.fault(&source.text()[line], folder, &fault))
    }
}

fn parse(source: &Source, line: Range<usize>, folder: &Path) -> Result<Name, Diagnostic> {
    let text = &source.text()[line.clone()];
    let exists = |file: &[u8]| folder.join(paths::from_bytes(file)).exists();
    let mut whole = terminated(name::name, end);
    if let Ok(name) = whole.parse_next(&mut Input::new(text))
        && !matches!(&name.root, Root::File(file) if !exists(file))
    {
        return Ok(name);
    }
    let may_end_a_path = |&end: &usize| text.get(end).is_none_or(|byte| b"+:@".contains(byte));
    let ends = (1..=text.len().min(PATH_MAX)).rev().filter(may_end_a_path);
    let mut files = ends.map(|end| text[..end].trim_ascii_end());
    let Some(file) = files.find(|file| exists(file)) else {
        return syntax::parse(source, line, whole);
    };
    let rest = preceded(
        (take(file.len()), multispace0),
        terminated(name::operations, end),
    );
    Ok(Name {
        root: Root::File(file.into()),
        root_range: 0..file.len(),
        operations: syntax::parse(source, line, rest)?,
    })
}

fn end(input: &mut Input) -> Parsed<()> {
    expect("the end of the name", eof.void()).parse_next(input)
}

/// A list of names with their files' paths made absolute, so that it means the same anywhere.
pub fn anchored(list: &Source, folder: &Path) -> Result<Vec<u8>, Diagnostic> {
    let (mut text, mut done) = (Vec::new(), 0);
    for line in syntax::statements(list) {
        let name = parse(list, line.clone(), folder)?;
        let mut pending = vec![&name];
        while let Some(Name {
            root,
            root_range,
            operations,
        }) = pending.pop()
        {
            if let Root::File(file) = root
                && !file.starts_with(b"/")
            {
                text.extend_from_slice(&list.text()[done..line.start + root_range.start]);
                text.extend_from_slice(&quote(paths::bytes(&paths::locate(
                    folder,
                    paths::from_bytes(file),
                ))));
                done = line.start + root_range.end;
            }
            pending.extend(
                operations
                    .iter()
                    .rev()
                    .filter_map(|operation| match operation {
                        Operation::Parameter(_, Argument::Object(name)) => Some(name),
                        _ => None,
                    }),
            );
        }
    }
    text.extend_from_slice(&list.text()[done..]);
    Ok(text)
}
