//! The source files of a folder: their modules' names, and what each includes.

use std::collections::{HashMap, HashSet};
use std::fs;
use std::path::{Path, PathBuf};

use indexmap::IndexSet;
use odin_engine::text::{Diagnostic, Source};
use winnow::Parser;
use winnow::ascii::space0;
use winnow::combinator::{alt, delimited, preceded};
use winnow::error::EmptyError;
use winnow::token::take_till;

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
    let file = |(_, kind, path): (_, Kind, &PathBuf)| SourceFile {
        module: module_name(path, &mut taken),
        path: path.clone(),
        kind,
        includes: IndexSet::new(),
    };
    let mut files: Vec<_> = found.into_iter().map(file).collect();
    add_includes(&mut files, folder, &all, &mut taken)?;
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
fn add_includes(
    files: &mut Vec<SourceFile>,
    folder: &Path,
    all: &HashSet<PathBuf>,
    taken: &mut HashSet<Symbol>,
) -> Result<()> {
    let mut positions: HashMap<_, _> = files
        .iter()
        .enumerate()
        .map(|(at, file)| (file.path.clone(), at))
        .collect();
    let mut by_name: HashMap<_, Vec<_>> = HashMap::new();
    for path in all {
        by_name.entry(path.file_name()).or_default().push(path);
    }
    for index in 0.. {
        let Some(SourceFile { path, kind, .. }) = files.get(index) else {
            break;
        };
        if matches!(kind, Kind::Object | Kind::Script) {
            continue;
        }
        let beside = folder.join(path).with_file_name("");
        for (name, is_quoted) in included_names(Source::read(&folder.join(path))?.text()) {
            let from = |start: &Path| {
                paths::locate(start, name)
                    .strip_prefix(folder)
                    .ok()
                    .and_then(|it| all.get(it))
            };
            // A header elsewhere in the tree is found through the -I options that the model implies.
            let elsewhere = || {
                by_name
                    .get(&Some(name.as_os_str()))
                    .filter(|_| is_quoted)?
                    .iter()
                    .copied()
                    .min()
            };
            let Some(path) = from(&beside).or_else(|| from(folder)).or_else(elsewhere) else {
                continue;
            };
            if !positions.contains_key(path)
                && Kind::of(path).is_none()
                && path.extension().is_some()
            {
                positions.insert(path.clone(), files.len());
                let module = module_name(path, taken);
                files.push(SourceFile {
                    path: path.clone(),
                    kind: Kind::Header,
                    module,
                    includes: IndexSet::new(),
                });
            }
            files[index]
                .includes
                .extend(positions.get(path).filter(|&&other| other != index));
        }
    }
    Ok(())
}

/// Each name after `#include`, and whether it is in double quotes. Conditions are not heeded.
fn included_names(text: &[u8]) -> impl Iterator<Item = (&Path, bool)> {
    text.split(|&byte| byte == b'\n').filter_map(|mut line| {
        let quoted = delimited('"', take_till(1.., b'"'), '"').map(|name| (name, true));
        let bracketed = delimited('<', take_till(1.., b'>'), '>').map(|name| (name, false));
        let mut directive = preceded(
            (space0::<_, EmptyError>, '#', space0, "include", space0),
            alt((quoted, bracketed)),
        );
        let (name, is_quoted) = directive.parse_next(&mut line).ok()?;
        Some((paths::from_bytes(name), is_quoted))
    })
}
