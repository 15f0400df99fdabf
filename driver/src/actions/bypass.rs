//! Notices a build that names its compiler by a path, and so passes the links by.

use std::ffi::{OsStr, OsString};
use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};
use std::{env, fmt, fs};

use bstr::ByteSlice;
use odin_engine::journal::Record;

use super::links::is_ours;
use super::wording::shell_word;
use crate::link::is_compiler_name;

/// The variables that choose a compiler: make's and Autoconf's, and CMake's.
const VARIABLES: [&str; 9] = [
    "CC",
    "CXX",
    "FC",
    "F77",
    "CUDACXX",
    "CMAKE_C_COMPILER",
    "CMAKE_CXX_COMPILER",
    "CMAKE_Fortran_COMPILER",
    "CMAKE_CUDA_COMPILER",
];

/// The files in which a configured tree remembers them.
const FILES: [&str; 2] = ["CMakeCache.txt", "Makefile"];

/// A variable that gives a compiler's absolute path.
pub(super) struct Bypass {
    variable: &'static str,
    compiler: PathBuf,
    /// The file that sets it, if it is not the command or the environment.
    file: Option<PathBuf>,
}

/// The first such variable, unless a call of one of their compilers has reached the cache.
pub(super) fn find(words: &[OsString], records: &[Record]) -> Option<Bypass> {
    let given = words.iter().map(|word| word.as_bytes());
    let given = given.map(|word| word.strip_prefix(b"-D").unwrap_or(word).to_vec());
    let inherited = env::vars_os().map(|(name, value)| [name, value].join("=".as_ref()));
    let assignments = Vec::from_iter(given.chain(inherited.map(OsString::into_encoded_bytes)));
    let mut found = among(assignments.iter().map(Vec::as_slice));
    if found.is_empty() && records.is_empty() {
        found.extend(in_build_tree(words));
    }
    let was_cached = |bypass: &Bypass| {
        let compiler = bypass.compiler.as_os_str().as_bytes();
        records.iter().any(|record| record.program == compiler)
    };
    let is_served = found.iter().any(was_cached);
    found.into_iter().next().filter(|_| !is_served)
}

/// Looks in this folder, and in those that the command names.
fn in_build_tree(words: &[OsString]) -> Option<Bypass> {
    let folders = words[1..].iter().map(Path::new).chain([Path::new("")]);
    let mut files = folders.flat_map(|folder| FILES.map(|name| folder.join(name)));
    files.find_map(|file| {
        let text = file.is_file().then(|| fs::read(&file).ok())??;
        let bypass = among(text.lines()).into_iter().next()?;
        let file = Some(file);
        Some(Bypass { file, ..bypass })
    })
}

/// Reads `NAME=VALUE`, `NAME = VALUE` and `NAME:TYPE=VALUE`. The first for each name counts.
fn among<'a>(assignments: impl Iterator<Item = &'a [u8]>) -> Vec<Bypass> {
    let (mut seen, mut found) = (Vec::new(), Vec::new());
    for (name, value) in assignments.filter_map(|text| text.split_once_str("=")) {
        let name = name.split_str(":").next().unwrap_or(name).trim_ascii_end();
        let Some(program) = value.fields_with(|letter| letter == ' ').next() else {
            continue;
        };
        let program = Path::new(OsStr::from_bytes(program));
        if name.ends_with(b"_COMPILER_LAUNCHER") && program.ends_with("acd") {
            return Vec::new();
        }
        let variable = VARIABLES.into_iter().find(|own| own.as_bytes() == name);
        let Some(variable) = variable.filter(|variable| !seen.contains(variable)) else {
            continue;
        };
        seen.push(variable);
        let is_compiler = program.file_name().is_some_and(is_compiler_name);
        if program.is_absolute() && is_compiler && !is_ours(program) {
            found.push(Bypass {
                variable,
                compiler: program.into(),
                file: None,
            });
        }
    }
    found
}

impl fmt::Display for Bypass {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self {
            variable, compiler, ..
        } = self;
        write!(out, "{variable}")?;
        if let Some(file) = &self.file {
            write!(out, " in {}", file.display())?;
        }
        let remedy = if variable.starts_with("CMAKE_") {
            format!("-D{variable}_LAUNCHER=acd")
        } else {
            let command = [OsStr::new("acd"), compiler.as_os_str()].join(" ".as_ref());
            format!("{variable}={}", shell_word(command.as_ref()))
        };
        write!(
            out,
            " names {} by its path, which passes the cache by; use {remedy}, or odin --all --exec",
            compiler.display()
        )
    }
}
