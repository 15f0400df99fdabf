//! What Tab offers: files and targets, and whatever `?` would list at the same place.

use std::fs;
use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};

use odin_engine::expr::{self, Command, Escaped, EscapedPath, Script, Topic, Unfinished};
use odin_engine::odinfile::{self, Entry};
use odin_engine::text::{Source, nearest};

use super::session::Session;

/// Where the word before the cursor starts, and what could replace it.
pub(super) fn complete(session: &mut Session, before: &str, after: &str) -> (usize, Vec<String>) {
    let Unfinished { word, typed, path } = Unfinished::at_end_of(before.as_bytes());
    let head = &before[..word];
    let mut names = match head.trim_end().chars().next_back() {
        Some(':' | '+') => choices(session, &format!("{head}? {after}")),
        Some('%') => targets(session, &before[path..word - 1], true),
        _ => files(session, &before[path..word]),
    };
    let typed = if typed.is_empty() {
        String::new()
    } else {
        Escaped(&typed).to_string()
    };
    names.retain(|name| {
        name.starts_with(&typed) && (typed.starts_with('.') || !name.starts_with('.'))
    });
    if names.is_empty() && head.trim().is_empty() {
        names = choices(session, "? =");
        names.retain(|name| name.to_lowercase().starts_with(&typed.to_lowercase()));
    }
    names.sort();
    names.dedup();
    (word, names)
}

/// If nothing is called `root`, the file or target that it may be a slip for.
pub(super) fn correction(session: &mut Session, root: &Path) -> Option<String> {
    let key = root
        .file_name()
        .filter(|_| !session.directory.join(root).exists())?;
    let key = Escaped(key.as_bytes()).to_string();
    let written = EscapedPath(root).to_string();
    let folder = written.strip_suffix(&key)?;
    let nearest = nearest(key.as_bytes(), files(session, folder)).filter(|name| *name != key)?;
    Some(format!("{folder}{nearest}"))
}

/// The names that the `?` in `question` would list.
fn choices(session: &mut Session, question: &str) -> Vec<String> {
    let source = Source::inline(question);
    let mut script = Script::new(&source);
    let mut commands = std::iter::from_fn(|| script.command(session));
    let topic: Option<Topic> = commands.find_map(|command| match command {
        Ok((Command::Help(topic), _)) => Some(topic),
        _ => None,
    });
    let choices = topic.and_then(|topic| session.choices(topic, &source).ok());
    choices
        .into_iter()
        .flatten()
        .map(|choice| choice.name)
        .collect()
}

/// The entries of the directory written `folder`, and the targets that are not there yet.
fn files(session: &mut Session, folder: &str) -> Vec<String> {
    let entries = host_path(session, folder).and_then(|directory| fs::read_dir(directory).ok());
    let name = |entry: fs::DirEntry| {
        let slash = if entry.path().is_dir() { "/" } else { "" };
        format!("{}{slash}", Escaped(entry.file_name().as_bytes()))
    };
    entries
        .into_iter()
        .flatten()
        .flatten()
        .map(name)
        .chain(targets(session, folder, false))
        .collect()
}

/// The targets that a file, or a directory's Odinfile, defines itself.
fn targets(session: &mut Session, holder: &str, are_virtual: bool) -> Vec<String> {
    let path = host_path(session, holder);
    path.map_or(Vec::new(), |path| targets_in(session, &path, are_virtual))
}

/// The same for the file or directory at `path`.
pub(super) fn targets_in(session: &Session, path: &Path, are_virtual: bool) -> Vec<String> {
    let file = match path.is_dir() {
        true => path.join("Odinfile"),
        false => path.to_owned(),
    };
    let source = Some(file)
        .filter(|file| file.is_file())
        .and_then(|file| Source::read(&file).ok());
    let entries = source.and_then(|source| odinfile::parse(&source, &*session.graph).ok());
    let name = |entry| match entry {
        Entry::Target(target) if target.is_virtual == are_virtual => {
            Some(Escaped(&target.name).to_string())
        }
        _ => None,
    };
    entries.into_iter().flatten().filter_map(name).collect()
}

fn host_path(session: &mut Session, written: &str) -> Option<PathBuf> {
    let source = Source::inline(if written.is_empty() { "." } else { written });
    let object = session
        .resolve(expr::parse(&source, session).ok()?, &source)
        .ok()?;
    session
        .evaluator
        .objects()
        .source_path(object)
        .map(Path::to_owned)
}
