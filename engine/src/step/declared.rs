//! Steps that are not watched: their inputs and outputs are taken on their package's word.

use std::ffi::OsString;
use std::path::{Path, PathBuf};
use std::{fs, io};

use rustix::fs::{FileType, Stat};

use super::check::is_executable;
use super::key::{self, unreadable};
use super::places::{Anchor, Anchors};
use super::search::{Needles, Seeker};
use super::trace::{Action, Effect, Manner, Tie, Trace, Written, as_bytes};
use super::{Output, Refusal, Step, Transcript};
use crate::store::{Cache, Digest, Digests, Hasher, Stamp, open_regular};

/// The state of a step's inputs before it runs.
pub(super) struct Inputs(Vec<Input>);

struct Input {
    path: PathBuf,
    digest: Option<Digest>,
    stamp: Option<Stamp>,
    /// Its stamp alone would show a change.
    settled: bool,
}

impl Inputs {
    pub fn of(step: &Step, digests: &mut Digests<'_>) -> Result<Self, Refusal> {
        let input = |path: &Path| {
            let path = step.directory.join(path);
            let stat = rustix::fs::stat(&path).ok();
            let settled =
                stat.is_some_and(|stat| is_file(&stat) && Stamp::believed(&path, &stat).is_some());
            let digest = stat
                .map(|stat| digest(&path, &stat, digests))
                .transpose()
                .map_err(|_| unreadable(&path))?;
            Ok(Input {
                path,
                digest,
                stamp: stat.filter(is_file).as_ref().map(Stamp::of),
                settled,
            })
        };
        std::iter::once(&*step.program)
            .chain(key::inputs(step))
            .map(input)
            .collect::<Result<_, _>>()
            .map(Self)
    }

    pub fn digests(&self) -> impl Iterator<Item = (&Path, Option<Digest>)> {
        self.0.iter().map(|input| (&*input.path, input.digest))
    }

    /// Fails if any input is not as it was.
    pub fn confirm(&self, cache: &Cache) -> Result<(), Refusal> {
        let mut digests = Digests::new(cache);
        let mut unchanged = |input: &Input| {
            let stat = rustix::fs::stat(&input.path).ok();
            input.stamp == stat.filter(is_file).as_ref().map(Stamp::of)
                && (input.settled
                    || input.digest
                        == stat.and_then(|stat| digest(&input.path, &stat, &mut digests).ok()))
        };
        match self.0.iter().find(|input| !unchanged(input)) {
            Some(input) => Err(Refusal::InputChanged(as_bytes(&input.path).into())),
            None => Ok(()),
        }
    }
}

fn is_file(stat: &Stat) -> bool {
    FileType::from_raw_mode(stat.st_mode).is_file()
}

/// A file's contents and whether it can be run; or a folder's names, with the same of its files.
fn digest(path: &Path, stat: &Stat, digests: &mut Digests<'_>) -> io::Result<Digest> {
    let mut hasher = Hasher::new();
    if is_file(stat) {
        hasher
            .field(digests.of(path, stat)?.as_bytes())
            .field(&[u8::from(is_executable(stat))]);
    } else if FileType::from_raw_mode(stat.st_mode).is_dir() {
        for entry in sorted_entries(path)? {
            hasher.fields(entry.file_name().map(as_bytes));
            if let Some(stat) = rustix::fs::stat(&entry).ok().filter(is_file) {
                hasher.field(digest(&entry, &stat, digests)?.as_bytes());
            }
        }
    }
    Ok(hasher.finish())
}

fn sorted_entries(folder: &Path) -> io::Result<Vec<PathBuf>> {
    let mut paths = fs::read_dir(folder)?
        .map(|entry| Ok(entry?.path()))
        .collect::<io::Result<Vec<_>>>()?;
    paths.sort_unstable();
    Ok(paths)
}

/// Stores what a successful run left behind.
pub(super) fn record(
    cache: &Cache,
    step: &Step,
    outputs: &[OsString],
    anchors: &Anchors,
    transcript: &Transcript,
) -> io::Result<(Trace, Vec<Output>)> {
    let mut names = place_names(anchors);
    let (mut trace, mut files) = (Trace::default(), Vec::new());
    let mut pending: Vec<PathBuf> = outputs.iter().rev().map(PathBuf::from).collect();
    while let Some(name) = pending.pop() {
        let path = step.directory.join(&name);
        let kind = match fs::symlink_metadata(&path) {
            Err(error) if error.kind() == io::ErrorKind::NotFound => continue,
            found => found?.file_type(),
        };
        let action = if kind.is_dir() {
            pending.extend(
                sorted_entries(&path)?
                    .iter()
                    .rev()
                    .flat_map(|entry| entry.file_name())
                    .map(|entry| name.join(entry)),
            );
            Action::MakeFolder
        } else if kind.is_symlink() {
            let target = fs::read_link(&path)?;
            names.look(as_bytes(&target));
            Action::MakeLink(as_bytes(&target).into())
        } else {
            let (file, stat) = open_regular(&path)?;
            let contents = cache.put(file)?;
            names.look_in_blob(&contents, &path)?;
            files.push(Output {
                path,
                digest: contents.digest(),
            });
            let mode = if is_executable(&stat) { 0o777 } else { 0o666 };
            Action::Write(Written {
                contents,
                mode,
                exact_mode: false,
                manner: Manner::Replaces,
                relocation: None,
            })
        };
        trace.effects.push(Effect {
            location: anchors.locate(&name),
            action,
        });
    }
    names.look_in_transcript(transcript)?;
    trace
        .ties
        .extend(names.found.iter().map(|anchor| match *anchor {
            Anchor::Tree(number) => Tie::Tree(number, anchors.tree_digest(number)),
            _ => Tie::Spelling(anchors.spelling_digest(step)),
        }));
    Ok((trace, files))
}

/// The folders whose names would show that a result belongs where it was made.
fn place_names(anchors: &Anchors) -> Needles<Anchor> {
    let trees = (1..)
        .zip(&anchors.trees[1..])
        .map(|(number, tree)| (as_bytes(&tree.path), Anchor::Tree(number)));
    let outside = anchors.files.iter().filter(|file| {
        anchors
            .tree_starting(as_bytes(file), |tree| tree.given)
            .is_none()
    });
    let folders: std::collections::BTreeSet<_> = outside.filter_map(|file| file.parent()).collect();
    trees
        .chain(
            folders
                .into_iter()
                .map(|folder| (as_bytes(folder), Anchor::Root)),
        )
        .collect()
}
