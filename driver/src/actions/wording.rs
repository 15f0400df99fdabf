//! Puts paths and the journal's records into words.

use std::env;
use std::ffi::OsStr;
use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};

use bstr::{BString, ByteSlice};
use odin_engine::journal::Record;
use odin_engine::paths::without_dots;
use odin_engine::step::{Cause, Kind, Source};
use odin_engine::store::Cache;

use crate::settings::Settings;
use crate::shell::label_of;

/// Extensions of the files that a compiler writes beside the one that was asked for.
const SIDE_FILES: [&str; 9] = ["d", "Po", "Tpo", "Plo", "mod", "smod", "gcno", "dwo", "su"];

pub(super) fn path(bytes: &BString) -> &Path {
    Path::new(OsStr::from_bytes(bytes))
}

/// Where a path in a record leads, with `.` and `..` worked out from the names alone.
pub(super) fn absolute(record: &Record, named: &BString) -> PathBuf {
    without_dots(&path(&record.directory).join(path(named)))
}

/// Text that cannot move the cursor or start a line.
pub(super) fn printable(bytes: &[u8]) -> String {
    let mut text = String::with_capacity(bytes.len());
    for chunk in bytes.utf8_chunks() {
        for character in chunk.valid().chars() {
            if character.is_control() {
                text.extend(character.escape_default());
            } else {
                text.push(character);
            }
        }
        text.push_str(&chunk.invalid().escape_ascii().to_string());
    }
    text
}

/// A path, ready to be pasted into a command.
pub(super) fn shell_word(path: &Path) -> String {
    shell_words::quote(&path.to_string_lossy()).into_owned()
}

pub(super) fn kind(kind: Kind) -> &'static str {
    match kind {
        Kind::Compile => "compile",
        Kind::Link => "link",
        Kind::Fortran => "fortran",
        Kind::Other => "other",
    }
}

pub(super) fn ran(record: &Record) -> bool {
    !matches!(record.source, Source::Hit | Source::RemoteHit)
}

/// The file that a step was run for.
pub(super) fn main_output(record: &Record) -> Option<&BString> {
    record.outputs.iter().find(|output| {
        let extension = path(output).extension().unwrap_or_default();
        !SIDE_FILES.iter().any(|side| extension == *side)
    })
}

/// Words records for a reader in one directory.
pub(super) struct Wording {
    here: PathBuf,
    cache: Option<PathBuf>,
    bases: Vec<PathBuf>,
}

impl Wording {
    pub fn new(cache: &Cache) -> Self {
        Self {
            here: env::current_dir().unwrap_or_default(),
            bases: Settings::load().base_directories,
            cache: cache
                .root()
                .map(|root| root.canonicalize().unwrap_or_else(|_| root.into())),
        }
    }

    pub fn here(&self) -> &Path {
        &self.here
    }

    pub fn is_derived(&self, path: &Path) -> bool {
        self.cache
            .as_ref()
            .is_some_and(|cache| path.starts_with(cache) && !self.here.starts_with(cache))
    }

    /// The shortest way to an absolute path that needs no `..`, or the label of a derived file.
    pub fn file(&self, path: &Path) -> String {
        if let Some(name) = path.file_name().filter(|_| self.is_derived(path)) {
            return printable(label_of(name).as_bytes());
        }
        let below = path
            .strip_prefix(&self.here)
            .ok()
            .filter(|rest| !rest.as_os_str().is_empty());
        printable(below.unwrap_or(path).as_os_str().as_bytes())
    }

    /// What to call a step: its output, or its one source if the output was lost or was temporary.
    pub fn title(&self, record: &Record) -> String {
        let output = main_output(record);
        // An EXEC tool names each output for its type alone.
        if let Some(output) = output
            .map(path)
            .filter(|output| self.is_derived(output) && output.extension().is_none())
            && let Some(input) = record.inputs.iter().find(|&input| *input != record.program)
        {
            return format!("{} :{}", self.file(path(input)), self.file(output));
        }
        let lasting = output.filter(|output| {
            let path = absolute(record, output);
            record.kind == Kind::Link || self.is_derived(&path) || path.exists()
        });
        match lasting.or(record.inputs.first()).or(output) {
            Some(file) => self.file(&absolute(record, file)),
            None => printable(record.program.rsplit_str("/").next().unwrap_or_default()),
        }
    }

    /// Why a step ran, a phrase for each reason. A hit has none.
    pub fn reasons(&self, record: &Record) -> Vec<String> {
        match &record.source {
            Source::Uncacheable(refusal) => {
                vec![format!(
                    "not cached: {}",
                    printable(refusal.to_string().as_bytes())
                )]
            }
            _ => record
                .causes
                .iter()
                .map(|cause| self.cause(record, cause))
                .collect(),
        }
    }

    /// `base_dir` rewrites calls of compilers, and is no cure for links, precompiled headers, unknown
    /// programs, or the calls that a remark sets apart, such as those for LTO or coverage.
    fn base_would_help(&self, record: &Record) -> bool {
        let is_derived = |output| self.is_derived(path(output));
        let is_header = |output: &BString| output.ends_with(b".pch") || output.ends_with(b".gch");
        matches!(record.kind, Kind::Compile | Kind::Fortran)
            && record.detours().next().is_none()
            && !record.outputs.iter().any(is_header)
            && !record.outputs.iter().any(is_derived)
            && !self
                .bases
                .iter()
                .any(|base| path(&record.directory).starts_with(base))
    }

    fn cause(&self, record: &Record, cause: &Cause) -> String {
        let file = |named| self.file(&absolute(record, named));
        match cause {
            Cause::FirstRun => "first run: nothing like it was in the cache".into(),
            Cause::FileChanged(path) => format!("{} changed", file(path)),
            Cause::ProgramChanged(path) => format!("the program {} was replaced", file(path)),
            Cause::PathAppeared(path) if absolute(record, path).is_dir() => {
                format!(
                    "the directory {} now exists; it was sought before and absent",
                    file(path)
                )
            }
            Cause::PathAppeared(path) => {
                format!("{} now exists; it was sought before and absent", file(path))
            }
            Cause::PathVanished(path) => format!("{} no longer exists", file(path)),
            Cause::TimeChanged(path) => {
                format!("{} was touched, and the tool heeds its time", file(path))
            }
            Cause::ArgumentAdded(word) => format!("the argument {} was added", printable(word)),
            Cause::ArgumentRemoved(word) => format!("the argument {} was removed", printable(word)),
            Cause::ArgumentsRearranged => "the arguments differ in order or spelling".into(),
            Cause::VariableChanged(name) => format!("the variable {} differs", printable(name)),
            Cause::OtherDirectory if self.base_would_help(record) => {
                "the cached result names another directory; see the setting base_dir".into()
            }
            Cause::OtherDirectory => "the cached result names another directory".into(),
            Cause::SettingChanged(setting) => format!("{setting} differs"),
            Cause::OutputInTheWay(path) => {
                format!("{} was in the way of the cached output", file(path))
            }
            Cause::ResultLost => {
                "its result had been trimmed from the cache, or was damaged".into()
            }
            Cause::Redo => "it was asked to run again".into(),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn names_cannot_control_the_terminal() {
        assert_eq!(
            printable(b"caf\xc3\xa9 \x1b[2J\n\xff"),
            r"café \u{1b}[2J\n\xff"
        );
    }
}
