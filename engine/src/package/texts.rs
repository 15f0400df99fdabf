//! The `.dg` text of some packages, with every INCLUDE replaced by the file that it names.

use std::ops::Range;
use std::path::{Path, PathBuf};

use bstr::{BString, ByteSlice};

use super::dg;
use super::library::{as_path, graph_file};
use crate::expr::Name;
use crate::expr::lexer::{Kind, Statement, Token};
use crate::graph::GraphBuilder;
use crate::limits;
use crate::text::{Diagnostic, Source};

/// Gives the text of a `.dg` file.
pub(super) type Reader<'a> = dyn FnMut(&Path) -> Result<Source, Diagnostic> + 'a;

/// What goes before a name that a package has given up.
const YIELDED_PREFIX: &[u8] = b"odin.";

/// The package that holds the engine's own declarations.
const ENGINE: &str = "odin";

#[derive(Default)]
pub(super) struct Texts {
    pub packages: Vec<PackageText>,
    sources: Vec<Source>,
    size: usize,
}

pub(super) struct PackageText {
    pub name: BString,
    pub directory: PathBuf,
    pub is_builtin: bool,
    /// The stretches of text between INCLUDEs, in order, each with the index of its source.
    stretches: Vec<(usize, Range<usize>)>,
    /// The names, each with its sign, that it has given up to another package.
    yielded: Vec<&'static [u8]>,
}

impl Texts {
    pub fn add_package(
        &mut self,
        name: &[u8],
        directory: PathBuf,
        read: &mut Reader<'_>,
    ) -> Result<(), Diagnostic> {
        let mut stretches = Vec::new();
        self.add_file(&graph_file(name, &directory), 0, read, &mut stretches)?;
        self.packages.push(PackageText {
            name: name.into(),
            directory,
            is_builtin: false,
            stretches,
            yielded: Vec::new(),
        });
        Ok(())
    }

    /// Adds a package as if the lines that start with INCLUDE were not there.
    pub fn add_without_includes(&mut self, name: &str, source: Source) {
        let (index, text) = (self.sources.len(), source.text());
        let (mut stretches, mut start) = (Vec::new(), 0);
        for at in text.find_iter("\nINCLUDE ") {
            stretches.push((index, start..at));
            let length = text[at + 1..].find_byte(b'\n');
            start = length.map_or(text.len(), |length| at + 1 + length);
        }
        stretches.push((index, start..text.len()));
        self.sources.push(source);
        self.packages.push(PackageText {
            name: name.into(),
            directory: name.into(),
            is_builtin: false,
            stretches,
            yielded: Vec::new(),
        });
    }

    /// Adds what the engine declares in a `.dg` file of its own.
    pub fn add_builtin(&mut self) {
        let source = Source::embedded("odin.dg", include_bytes!("odin.dg"));
        self.packages.push(PackageText {
            name: ENGINE.into(),
            directory: PathBuf::new(),
            is_builtin: true,
            stretches: vec![(self.sources.len(), 0..source.text().len())],
            yielded: Vec::new(),
        });
        self.sources.push(source);
    }

    fn add_file(
        &mut self,
        path: &Path,
        depth: usize,
        read: &mut Reader<'_>,
        stretches: &mut Vec<(usize, Range<usize>)>,
    ) -> Result<(), Diagnostic> {
        if depth > limits::INCLUDE_DEPTH {
            let most = limits::INCLUDE_DEPTH;
            return Err(Diagnostic::new(format!(
                "this file includes itself, or INCLUDEs nest more than {most} deep"
            )));
        }
        let source = read(path)?;
        self.size += source.text().len();
        if self.sources.len() > limits::INCLUDES || self.size > limits::DENSE_FILE_SIZE {
            let (files, megabytes) = (limits::INCLUDES, limits::DENSE_FILE_SIZE >> 20);
            return Err(Diagnostic::new(format!(
                "the packages pass the limit of {files} files or {megabytes} MB"
            )));
        }
        let (index, end, includes) = (self.sources.len(), source.text().len(), includes(&source)?);
        self.sources.push(source);

        let mut start = 0;
        for (file, entry) in includes {
            stretches.push((index, start..entry.start));
            self.add_file(
                &path.with_file_name(as_path(&file.text)),
                depth + 1,
                read,
                stretches,
            )
            .map_err(|error| error.at(&self.sources[index], file.span))?;
            start = entry.end;
        }
        stretches.push((index, start..end));
        Ok(())
    }

    /// Has the standard packages give up each of `names` that another package declares.
    pub fn yield_names(
        &mut self,
        is_standard: impl Fn(&[u8]) -> bool,
        names: impl Iterator<Item = &'static [u8]>,
    ) -> Result<(), Diagnostic> {
        let mut entries = Vec::new();
        for package in self.packages.iter().filter(|own| !is_standard(&own.name)) {
            entries.extend(self.statements(package)?);
        }
        let is_declared = |name: &&[u8]| entries.iter().any(|entry| spell(&entry.tokens, name));
        let taken: Vec<_> = names.filter(is_declared).collect();
        for package in self
            .packages
            .iter_mut()
            .filter(|own| is_standard(&own.name))
        {
            package.yielded.clone_from(&taken);
        }
        Ok(())
    }

    /// The entries of one package, as tokens.
    pub fn statements(&self, package: &PackageText) -> Result<Vec<Statement<'_>>, Diagnostic> {
        let stretches = package.stretches.iter();
        let mut statements: Vec<_> = stretches
            .flat_map(|(source, range)| dg::statements(&self.sources[*source], range.clone()))
            .collect::<Result<_, _>>()?;
        if package.name == ENGINE && statements.iter().any(dg::is_of_unknown_kind) {
            drop_engine_entries(&mut statements);
        }
        for name in &package.yielded {
            for statement in &mut statements {
                rename(&mut statement.tokens, name);
            }
        }
        Ok(statements)
    }

    /// Feeds `hasher` with everything here.
    pub fn hash(&self, hasher: &mut blake3::Hasher) {
        for source in &self.sources {
            let path = source
                .path()
                .map(|path| path.as_os_str().as_encoded_bytes());
            hasher
                .update(path.unwrap_or_default())
                .update(b"\0")
                .update(source.text())
                .update(b"\0");
        }
    }
}

/// A full library for Odin 1.17 describes that engine, in entries that only it could read. Of
/// those, the declarations stay that other packages may use and that our engine lacks.
fn drop_engine_entries(statements: &mut Vec<Statement<'_>>) {
    let builtin = GraphBuilder::new();
    let is_engines_type = |tokens: &[Token<'_>]| {
        let name = tokens.get(1).and_then(Token::word);
        let is_ours = name.is_some_and(|name| builtin.graph().type_named(name).is_some());
        let is_valueless = tokens.last().and_then(Token::word) == Some(b"OBJECT");
        tokens[0].is_sign(b':') && (is_ours || is_valueless)
    };
    statements.retain(|entry| dg::kind(entry).is_none() && !is_engines_type(&entry.tokens));
}

/// Whether the tokens start with this sign and word.
fn spell(tokens: &[Token<'_>], name: &[u8]) -> bool {
    matches!((tokens, name), ([first, second, ..], [sign, word @ ..])
        if first.is_sign(*sign) && second.word() == Some(word))
}

fn rename(tokens: &mut [Token<'_>], name: &[u8]) {
    for at in 0..tokens.len() {
        if spell(&tokens[at..], name)
            && let Kind::Word { text, .. } = &mut tokens[at + 1].kind
        {
            *text = [YIELDED_PREFIX, text].concat().into();
        }
    }
}

/// The name in each INCLUDE entry, and where the entry stands.
fn includes(source: &Source) -> Result<Vec<(Name, Range<usize>)>, Diagnostic> {
    let mut includes = Vec::new();
    if may_include(source.text()) {
        for statement in dg::statements(source, 0..source.text().len()) {
            let statement = statement?;
            includes.extend(dg::include(&statement)?.map(|file| (file, statement.span().range())));
        }
    }
    Ok(includes)
}

/// Spares most files a second lexing.
fn may_include(text: &[u8]) -> bool {
    let starts_word = |at: usize| {
        text[..at]
            .last()
            .is_none_or(|byte| byte.is_ascii_whitespace() || *byte == b';')
    };
    text.find_iter("INCLUDE").any(starts_word)
}
