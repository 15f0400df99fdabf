//! The source files of a folder: their modules' names, and what each includes.

use std::collections::{HashMap, HashSet};
use std::fs;
use std::path::{Path, PathBuf};

use indexmap::IndexSet;
use odin_engine::text::Diagnostic;

use super::includes::Search;
use crate::lisp::{Result, Symbol};
use crate::paths;

/// In the order of their claims to a name.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Kind {
    Grammar,
    C,
    Object,
    Script,
    Header,
}

pub struct SourceFile {
    /// From the surveyed folder.
    pub path: PathBuf,
    pub kind: Kind,
    pub module: Symbol,
    /// Positions among the files.
    pub includes: IndexSet<usize>,
}

impl SourceFile {
    fn new(path: &Path, kind: Kind, taken: &mut HashSet<Symbol>) -> SourceFile {
        SourceFile {
            path: path.to_owned(),
            kind,
            module: module_name(path, taken),
            includes: IndexSet::new(),
        }
    }
}

impl Kind {
    fn of(path: &Path) -> Option<Kind> {
        match path.extension()?.to_str()? {
            "y" => Some(Kind::Grammar),
            "c" => Some(Kind::C),
            "o" => Some(Kind::Object),
            "script" => Some(Kind::Script),
            "h" => Some(Kind::Header),
            _ => None,
        }
    }

    pub fn grain_type(self) -> &'static str {
        match self {
            Kind::Grammar => ":YACC-GRAMMAR",
            Kind::C | Kind::Header => ":C-SOURCE",
            Kind::Object => ":C-OBJECT",
            Kind::Script => ":SHELL-SCRIPT",
        }
    }
}

/// The sources in and below `folder`, but for hidden files and the products of other sources.
pub fn find(folder: &Path) -> Result<Vec<SourceFile>> {
    let all = walk(folder)?;
    let is_product = |path: &Path, kind| {
        let has = |extension| all.contains(&path.with_extension(extension));
        (kind == Kind::Object && (has("c") || has("y"))) || (kind == Kind::C && has("y"))
    };
    let kinds = all
        .iter()
        .filter_map(|path| Some((path.iter().count(), Kind::of(path)?, path)));
    let mut found: Vec<_> = kinds
        .filter(|&(_, kind, path)| !is_product(path, kind))
        .collect();
    found.sort();
    let mut taken = HashSet::new();
    let files = found
        .into_iter()
        .map(|(_, kind, path)| SourceFile::new(path, kind, &mut taken));
    let mut files = files.collect();
    add_includes(&mut files, &Search::new(folder, &all), &mut taken);
    Ok(files)
}

fn walk(folder: &Path) -> Result<HashSet<PathBuf>> {
    let (mut files, mut pending) = (HashSet::new(), vec![PathBuf::new()]);
    while let Some(below) = pending.pop() {
        let here = folder.join(&below);
        for entry in fs::read_dir(&here)
            .map_err(|error| Diagnostic::io("list", &here, &error))?
            .flatten()
        {
            let path = below.join(entry.file_name());
            if entry.file_name().as_encoded_bytes().starts_with(b".") {
                continue;
            } else if entry.file_type().is_ok_and(|kind| kind.is_dir()) {
                pending.push(path);
            } else if entry.path().is_file() {
                files.insert(path);
            }
        }
    }
    Ok(files)
}

/// The stem if it is free, else the file's name, else its path, with a number if need be.
fn module_name(path: &Path, taken: &mut HashSet<Symbol>) -> Symbol {
    let names = [path.file_stem(), path.file_name(), Some(path.as_os_str())];
    let names = names
        .into_iter()
        .flatten()
        .map(|name| name.as_encoded_bytes().to_vec());
    let numbered =
        (2..).map(|number| [paths::bytes(path), format!("-{number}").as_bytes()].concat());
    let mut names = names.chain(numbered).map(Symbol::new);
    loop {
        if let Some(name) = names.next().filter(|name| taken.insert(name.bare())) {
            return name;
        }
    }
}

/// Finds what each file includes. An included file with an unusual extension becomes a header.
fn add_includes(files: &mut Vec<SourceFile>, search: &Search, taken: &mut HashSet<Symbol>) {
    let paths = files.iter().map(|file| file.path.clone());
    let mut positions: HashMap<_, _> = paths.zip(0..).collect();
    for index in 0.. {
        let Some(file) = files.get(index) else { break };
        if matches!(file.kind, Kind::Object | Kind::Script) {
            continue;
        }
        for path in search.included_by(&file.path) {
            let is_unusual = Kind::of(path).is_none() && path.extension().is_some();
            if is_unusual && !positions.contains_key(path) {
                positions.insert(path.to_owned(), files.len());
                files.push(SourceFile::new(path, Kind::Header, taken));
            }
            let header = positions.get(path).filter(|&&other| other != index);
            files[index].includes.extend(header);
        }
    }
}
