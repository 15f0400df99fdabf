//! A parsed description file: where it is found, and its lines.

use std::borrow::Cow;
use std::cell::OnceCell;
use std::ffi::{OsStr, OsString};
use std::io::{self, Read};
use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};
use std::rc::Rc;

use foldhash::HashSet;
use odin_engine::text::{Diagnostic, Source};

use crate::syntax::{self, ArgRule, Builtin, Dialect, Kind, Operator, Statement, Token, elements};
use crate::{Error, Word, limits, shipped};

/// Where descriptions are installed, after the folders of `$ACDPATH`.
const LIBRARY: &str = "/usr/lib";

/// It is cheap to clone.
#[derive(Clone, Debug)]
pub struct Description(Rc<File>);

#[derive(Debug)]
struct File {
    source: Rc<Source>,
    dialect: Dialect,
    statements: Cow<'static, [Statement]>,
    tokens: Cow<'static, [Token]>,
    arg_rules: Cow<'static, [ArgRule]>,
    is_shipped: bool,
    words: OnceCell<HashSet<Word>>,
}

impl Description {
    pub fn parse(source: Source) -> Result<Description, Error> {
        let source = Rc::new(source);
        let program = syntax::parse(&source)?;
        Ok(Description(Rc::new(File {
            source,
            dialect: program.dialect,
            statements: program.statements.into(),
            tokens: program.tokens.into(),
            arg_rules: program.arg_rules.into(),
            is_shipped: false,
            words: OnceCell::new(),
        })))
    }

    pub fn read(path: &Path) -> Result<Description, Error> {
        Description::parse(Source::read(path).map_err(Error::Unreadable)?)
    }

    /// What `-descr name` means: standard input, a path, an installed description or a shipped one.
    pub fn find(name: &OsStr) -> Result<Description, Error> {
        if name == "-" {
            return Description::parse(read_standard_input().map_err(Error::Unreadable)?);
        }
        if is_path(name) {
            return Description::read(Path::new(name));
        }
        match Description::installed(name)? {
            Some(description) => Ok(description),
            None => Description::shipped(name).ok_or_else(|| not_found(name)),
        }
    }

    /// The user's own `name/descr`, in a folder of `$ACDPATH` or in the library.
    pub fn installed(name: &OsStr) -> Result<Option<Description>, Error> {
        libraries()
            .into_iter()
            .map(|folder| folder.join(name).join("descr"))
            .find(|path| path.exists())
            .map(|path| Description::read(&path))
            .transpose()
    }

    /// The names for which [`Description::installed`] has a file.
    pub fn installed_names() -> impl Iterator<Item = OsString> {
        let entries = libraries().into_iter().flat_map(std::fs::read_dir);
        (entries.flatten().flatten())
            .filter(|entry| entry.path().join("descr").exists())
            .map(|entry| entry.file_name())
    }

    pub fn shipped(name: &OsStr) -> Option<Description> {
        let shipped = shipped::named(name.as_bytes())?;
        Some(Description(Rc::new(File {
            source: Rc::new(Source::embedded(
                Path::new(name).join("descr"),
                shipped.text,
            )),
            dialect: shipped.dialect,
            statements: shipped.statements.into(),
            tokens: shipped.tokens.into(),
            arg_rules: shipped.arg_rules.into(),
            is_shipped: true,
            words: OnceCell::new(),
        })))
    }

    /// What `include name` means in this file. Shipped descriptions keep to their own kind.
    pub(crate) fn find_included(&self, name: &OsStr) -> Result<Description, Error> {
        if self.0.is_shipped {
            Description::shipped(name).ok_or_else(|| not_found(name))
        } else {
            Description::find(name)
        }
    }

    pub fn dialect(&self) -> Dialect {
        self.0.dialect
    }

    pub(crate) fn source(&self) -> &Source {
        &self.0.source
    }

    /// What the file counts for against the limit on words.
    pub(crate) fn size(&self) -> usize {
        let written = self.source().text().len() / limits::BYTES_PER_UNIT;
        written
            .max(self.0.tokens.len())
            .max(self.statements().len())
    }

    pub(crate) fn statements(&self) -> &[Statement] {
        &self.0.statements
    }

    pub(crate) fn arg_rules(&self) -> &[ArgRule] {
        &self.0.arg_rules
    }

    pub(crate) fn line(&self, index: usize) -> Line {
        Line {
            description: self.clone(),
            index,
        }
    }

    pub(crate) fn lines(&self) -> impl Iterator<Item = Line> {
        (0..self.statements().len()).map(|index| self.line(index))
    }

    /// Whether `word` is written out somewhere in the file.
    pub(crate) fn spells(&self, word: &[u8]) -> bool {
        let gather = || words_outside_strings(&self.0.tokens).cloned().collect();
        self.0.words.get_or_init(gather).contains(word)
    }
}

fn words_outside_strings(tokens: &[Token]) -> impl Iterator<Item = &Word> {
    let mut is_in_string = false;
    tokens.iter().filter_map(move |token| {
        match token {
            Token::StringStart => is_in_string = true,
            Token::StringEnd => is_in_string = false,
            Token::Word(word) if !is_in_string => return Some(word),
            _ => {}
        }
        None
    })
}

/// The folders in which descriptions are installed.
fn libraries() -> Vec<PathBuf> {
    let folders = std::env::var_os("ACDPATH").unwrap_or_default();
    std::env::split_paths(&folders)
        .filter(|folder| !folder.as_os_str().is_empty())
        .chain([PathBuf::from(LIBRARY)])
        .collect()
}

fn is_path(name: &OsStr) -> bool {
    let name = name.as_bytes();
    [&b"/"[..], b"./", b"../"]
        .iter()
        .any(|start| name.starts_with(start))
}

fn read_standard_input() -> Result<Source, Diagnostic> {
    let name = Path::new("standard input");
    let mut bytes = Vec::new();
    let mut input = io::stdin().take(limits::FILE_SIZE as u64 + 1);
    input
        .read_to_end(&mut bytes)
        .map_err(|error| Diagnostic::io("read", name, &error))?;
    Source::decode(name, bytes)
}

fn not_found(name: &OsStr) -> Error {
    let name = name.display();
    let report = Diagnostic::new(format!("there is no description named `{name}`"))
        .hint(format!(
            "{name}/descr was sought in the folders of $ACDPATH and in {LIBRARY}"
        ))
        .hint("the name of a file must start with /, ./ or ../");
    Error::Unreadable(report)
}

/// One statement of a description.
#[derive(Clone, Debug)]
pub struct Line {
    pub(crate) description: Description,
    pub(crate) index: usize,
}

impl Line {
    pub(crate) fn statement(&self) -> &Statement {
        &self.description.statements()[self.index]
    }

    pub(crate) fn tokens(&self) -> &[Token] {
        &self.description.0.tokens[self.statement().tokens()]
    }

    /// The place of an `arg` line among the file's rules.
    pub(crate) fn arg_rule(&self) -> usize {
        let rules = self.description.arg_rules();
        rules.partition_point(|rule| (rule.line as usize) < self.index)
    }

    /// The same for the same line of the same loaded file, and for no other.
    pub(crate) fn identity(&self) -> (usize, usize) {
        (Rc::as_ptr(&self.description.0).addr(), self.index)
    }

    pub(crate) fn text(&self) -> &[u8] {
        &self.description.source().text()[self.statement().span.range()]
    }

    pub(crate) fn place(&self, report: Diagnostic) -> Diagnostic {
        report.at(self.description.source(), self.statement().span)
    }

    /// The variable that the line assigns to, or that its builtin takes.
    pub(crate) fn variable(&self) -> Result<&Word, Error> {
        let position = usize::from(self.statement().kind != Kind::Assignment);
        match self.tokens().get(position) {
            Some(Token::Word(name) | Token::Subst(name)) => Ok(name),
            _ => Err(Error::fault("a variable is named by one word or one subst")),
        }
    }

    /// The first three elements after a builtin's name, if it was given as many as it takes.
    pub(crate) fn operands(&self, builtin: Builtin) -> Result<[&[Token]; 3], Error> {
        let (least, most, usage) = builtin.operands();
        let mut operands: [&[Token]; 3] = [&[]; 3];
        let mut count = 0;
        for element in elements(&self.tokens()[1..]) {
            if let Some(operand) = operands.get_mut(count) {
                *operand = element;
            }
            count += 1;
        }
        let compares = matches!(operands[1], [equals] if equals.is(Operator::Equals));
        if !(least..=most).contains(&count) || (builtin == Builtin::If && !compares) {
            return Err(Error::fault(format!("usage: {usage}")));
        }
        Ok(operands)
    }

    /// Whether it is a guard that no body can follow.
    pub(crate) fn ends_guards(&self) -> bool {
        let own = self.statement();
        let next = self.description.statements().get(self.index + 1);
        own.body().is_empty()
            && next.is_none_or(|next| next.indent < own.indent || next.kind == Kind::Null)
    }
}
