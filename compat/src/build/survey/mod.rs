//! Works out a system model from the sources in a folder.

mod includes;
mod sources;
mod symbols;

use std::path::Path;

use bstr::ByteVec;
use indexmap::IndexSet;
use odin_engine::text::Diagnostic;

use crate::lisp::{Symbol, write_string, write_symbol};
use crate::{Engine, paths};
use sources::{Kind, SourceFile};

/// How long a line of module names may grow.
const WIDTH: usize = 100;

/// The text of a `DEFMODEL` that works when it is saved in `folder`.
pub fn derive_model(engine: &Engine, folder: &Path) -> Result<Vec<u8>, Diagnostic> {
    let folder = &folder
        .canonicalize()
        .map_err(|error| Diagnostic::io("list", folder, &error))?;
    let files = sources::find(folder)?;
    if files.is_empty() {
        return Err(Diagnostic::new(format!(
            "{} holds no C or yacc sources",
            folder.display()
        )));
    }
    let calls = symbols::calls(engine, &files, folder)?;

    let mut text = b"(DEFMODEL ".to_vec();
    text.extend(write_symbol(&Symbol::new(
        folder.file_name().unwrap_or_default().as_encoded_bytes(),
    )));
    for file in &files {
        let (module, grain) = (
            write_symbol(&file.module),
            write_string(paths::bytes(&file.path)),
        );
        text.push_str(bstr::join(
            " ",
            [
                b"\n  (:MODULE",
                &module[..],
                file.kind.grain_type().as_bytes(),
                &grain,
            ],
        ));
        text.push(b')');
    }
    for file in &files {
        let headers = file.includes.iter().map(|&index| &files[index]);
        let is_c = |header: &&SourceFile| matches!(header.kind, Kind::C | Kind::Header);
        write_reference(&mut text, ":INCLUDES", file, headers.filter(is_c));
    }
    for (file, callees) in files.iter().zip(calls) {
        write_reference(
            &mut text,
            ":CALLS",
            file,
            callees.into_iter().map(|index| &files[index]),
        );
    }
    text.push_str(")\n");
    Ok(text)
}

fn write_reference<'f>(
    text: &mut Vec<u8>,
    name: &str,
    left: &SourceFile,
    right: impl Iterator<Item = &'f SourceFile>,
) {
    let names: Vec<_> = right.map(|file| write_symbol(&file.module)).collect();
    let Some((first, rest)) = names.split_first() else {
        return;
    };
    let mut line = [
        b"\n  (",
        name.as_bytes(),
        b" ",
        &write_symbol(&left.module),
        b" (",
    ]
    .concat();
    let indent = [&b"\n"[..], &b" ".repeat(line.len() - 1)].concat();
    line.push_str(first);
    for name in rest {
        if line.len() + name.len() + "))".len() > WIDTH {
            text.extend(std::mem::replace(&mut line, indent.clone()));
        } else {
            line.push(b' ');
        }
        line.push_str(name);
    }
    text.extend(line);
    text.push_str("))");
}

/// The files that one includes, at any depth.
fn included_by(files: &[SourceFile], index: usize) -> IndexSet<usize> {
    let mut all = files[index].includes.clone();
    let mut done = 0;
    while let Some(&header) = all.get_index(done) {
        all.extend(&files[header].includes);
        done += 1;
    }
    all
}
