//! `odin --compile-commands`: a JSON compilation database, kept up to date from a build's steps.

use std::collections::{BTreeMap, HashSet};
use std::fs;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result};
use bstr::BString;
use odin_engine::journal::Record;
use odin_engine::limits;
use odin_engine::paths::{is_stream, without_dots};
use odin_engine::text::Source;
use serde::Serialize;
use serde_json::{Map, Value};

use super::output_file::OutputFile;
use super::wording::{self, absolute};

const SOURCES: &[&str] = &[
    "c", "i", "cc", "cp", "cpp", "cxx", "c++", "C", "CPP", "ii", "cppm", "ixx", "m", "mm", "cu",
    "s", "S", "sx", "f", "for", "ftn", "f90", "f95", "f03", "f08", "F", "FOR", "FTN", "fpp", "FPP",
    "F90", "F95", "F03", "F08",
];
/// Options whose next word may look like a source, and is none.
const NAMING_OPTIONS: [&str; 6] = ["-o", "-MF", "-MT", "-MQ", "-include", "-imacros"];
/// Options that make a call something less than a compile.
const PREPROCESS_ONLY: [&str; 3] = ["-E", "-M", "-MM"];

pub(super) struct CompileCommands(OutputFile);

#[derive(Serialize)]
struct Entry<'r> {
    directory: &'r str,
    file: PathBuf,
    arguments: Vec<&'r str>,
    #[serde(skip_serializing_if = "Option::is_none")]
    output: Option<PathBuf>,
}

impl CompileCommands {
    /// Fails if the file holds something that updating it would destroy.
    pub fn open(path: &Path) -> Result<Self> {
        let database = Self(OutputFile::new(path)?);
        database.read()?;
        Ok(database)
    }

    /// Replaces the entries of the outputs that `records` made, and keeps all others.
    pub fn update(&self, records: &[Record]) -> Result<()> {
        // Of two compiles of one source to one output, the later stands.
        let fresh = records.iter().flat_map(entries);
        let fresh: BTreeMap<_, _> = fresh
            .map(|entry| ((entry.file.clone(), entry.output.clone()), entry))
            .collect();
        let compiled: HashSet<_> = fresh.keys().map(|(file, _)| file).collect();
        let before = self.read()?;
        let mut after = before.clone();
        // Another output of a compiled source keeps its entry for as long as it exists.
        after.retain(|entry| {
            let (file, output) = (file_of(entry), path_in(entry, "output"));
            !compiled.contains(&file)
                || output.as_ref().is_some_and(|output| output.exists())
                    && !fresh.contains_key(&(file, output))
        });
        for entry in fresh.values() {
            after.push(serde_json::to_value(entry)?);
        }
        after.sort_by_cached_key(|entry| (file_of(entry), path_in(entry, "output")));
        // Language servers index again when the file is touched.
        if after == before && !after.is_empty() {
            return Ok(());
        }
        self.0
            .write((serde_json::to_string_pretty(&after)? + "\n").as_bytes())
    }

    fn read(&self) -> Result<Vec<Value>> {
        let path = self.0.path();
        if !path.is_file() || is_stream(path) {
            return Ok(Vec::new());
        }
        // A large project's database is beyond the limit on the files that people write.
        let mut text = fs::read(path).with_context(|| format!("cannot read {}", path.display()))?;
        if text.len() <= limits::FILE_SIZE {
            text = Source::decode(path, text)?.text().into();
        }
        if text.trim_ascii().is_empty() {
            return Ok(Vec::new());
        }
        let entries = serde_json::from_slice::<Vec<Map<_, _>>>(&text)
            .map(|entries| entries.into_iter().map(Value::Object).collect());
        entries.with_context(|| {
            format!(
                "{} is not a compilation database; mend or remove it",
                path.display()
            )
        })
    }
}

fn file_of(entry: &Value) -> PathBuf {
    path_in(entry, "file").unwrap_or_default()
}

fn path_in(entry: &Value, field: &str) -> Option<PathBuf> {
    let directory = Path::new(entry["directory"].as_str().unwrap_or_default());
    Some(without_dots(&directory.join(entry[field].as_str()?)))
}

/// An entry for each source of a step. JSON cannot hold a command that is not UTF-8.
fn entries(record: &Record) -> Vec<Entry<'_>> {
    let words = [&record.directory, &record.program]
        .into_iter()
        .chain(&record.arguments);
    let Ok(words) = words
        .map(|word| str::from_utf8(word))
        .collect::<Result<Vec<_>, _>>()
    else {
        return Vec::new();
    };
    let [directory, program, arguments @ ..] = &words[..] else {
        return Vec::new();
    };
    if arguments.iter().any(|word| PREPROCESS_ONLY.contains(word)) {
        return Vec::new();
    }
    let sources: Vec<_> = (0..arguments.len())
        .filter(|&index| is_source(record, index))
        .collect();
    let output = wording::main_output(record).map(|output| absolute(record, output));
    let output =
        output.filter(|output| sources.len() == 1 && output.exists() && output.to_str().is_some());
    let entry = |&source: &usize| {
        // Clang's tools want one source to a command.
        let own = (0..arguments.len()).filter(|index| *index == source || !sources.contains(index));
        Entry {
            directory,
            file: absolute(record, &record.arguments[source]),
            arguments: [*program]
                .into_iter()
                .chain(own.map(|index| arguments[index]))
                .collect(),
            output: output.clone(),
        }
    };
    sources.iter().map(entry).collect()
}

/// Whether an argument names a source that is still there, as a `configure` probe is not.
fn is_source(record: &Record, index: usize) -> bool {
    let word = &record.arguments[index];
    let is_named = |option: &BString| NAMING_OPTIONS.iter().any(|naming| option == naming);
    let extension = wording::path(word).extension().unwrap_or_default();
    let is_input = |input| absolute(record, input) == absolute(record, word);
    (SOURCES.iter().any(|source| extension == *source)
        || has_language(&record.arguments[..index]) && record.inputs.iter().any(is_input))
        && !record.arguments[..index].last().is_some_and(is_named)
        && absolute(record, word).is_file()
}

/// Whether a `-x` among these words makes a source of the next file, whatever its suffix.
fn has_language(before: &[BString]) -> bool {
    let language = before.iter().enumerate().rev().find_map(|(index, word)| {
        match word.strip_prefix(b"-x")? {
            [] => before.get(index + 1).map(|next| &next[..]),
            joined => Some(joined),
        }
    });
    language.is_some_and(|name| name != b"none" && !name.ends_with(b"-header"))
}
