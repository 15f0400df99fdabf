//! A trace's facts by path, so that two runs can be held against each other.

use std::path::{Path, PathBuf};

use foldhash::HashMap;

use super::sources::is_of_system;
use crate::paths::without_dots;
use crate::step::places::{Anchor, Anchors};
use crate::step::trace::{Expect, Fact, Facts, Within};
use crate::store::Digest;

/// What one run found, and where.
pub(super) struct Seen<'a> {
    facts: &'a Facts,
    /// Absolute, one for each fact.
    paths: Vec<PathBuf>,
}

impl<'a> Seen<'a> {
    pub fn new(facts: &'a Facts, anchors: &Anchors) -> Self {
        let paths = facts.paths(anchors);
        let paths = paths.iter().map(|path| without_dots(path)).collect();
        Self { facts, paths }
    }

    /// Takes the paths below a replica's root for the originals that they stand for.
    pub fn out_of(mut self, root: &Path) -> Self {
        for path in &mut self.paths {
            if let Ok(original) = path.strip_prefix(root) {
                *path = Path::new("/").join(original);
            }
        }
        self
    }

    pub fn iter(&self) -> impl Iterator<Item = (&Path, &'a Fact)> {
        self.paths.iter().map(PathBuf::as_path).zip(&self.facts.0)
    }

    /// The facts that are about the project, with their indices.
    pub fn of_project(&self) -> impl Iterator<Item = (usize, &Path, &'a Fact)> {
        let mut is_anchored = Vec::new();
        self.iter()
            .enumerate()
            .filter_map(move |(index, (path, fact))| {
                is_anchored.push(match fact.within {
                    Within::Anchor(anchor) => anchor != Anchor::Root,
                    Within::Folder(folder) => is_anchored.get(folder as usize) == Some(&true),
                });
                (is_anchored[index] || !is_of_system(path)).then_some((index, path, fact))
            })
    }

    /// The project's files that were read.
    pub fn sources(&self) -> impl Iterator<Item = (usize, &Path, Digest)> {
        self.of_project()
            .filter_map(|(index, path, fact)| Some((index, path, digest_of(fact)?)))
    }

    pub fn digests(&self) -> impl Iterator<Item = Digest> {
        self.facts.0.iter().filter_map(digest_of)
    }

    fn by_path(&self) -> HashMap<&Path, &'a Expect> {
        let mut expected = HashMap::default();
        for (path, fact) in self.iter() {
            if digest_of(fact).is_some() || !expected.contains_key(path) {
                expected.insert(path, &fact.expect);
            }
        }
        expected
    }

    /// Whether this run read only what the compile did, and found nothing to be otherwise.
    pub fn agrees_with(&self, compile: &Seen) -> bool {
        let before = compile.by_path();
        self.iter()
            .all(|(path, fact)| match (&fact.expect, before.get(path)) {
                (Expect::Contents { digest, .. }, before) => {
                    matches!(before, Some(Expect::Contents { digest: same, .. }) if same == digest)
                }
                (now, Some(&before)) => (*now == Expect::Absent) == (*before == Expect::Absent),
                (_, None) => true,
            })
    }

    /// The facts that pass a test, and those of the folders on the way to them.
    pub fn select(&self, wanted: impl Fn(&Path, &Fact) -> bool) -> Facts {
        let mut kept: Vec<bool> = self.iter().map(|(path, fact)| wanted(path, fact)).collect();
        for (index, fact) in self.facts.0.iter().enumerate().rev() {
            if let (true, Within::Folder(folder)) = (kept[index], fact.within)
                && let Some(folder) = kept.get_mut(folder as usize)
            {
                *folder = true;
            }
        }
        let mut numbers = Vec::with_capacity(kept.len());
        let mut selected = Vec::new();
        for ((path, fact), is_kept) in self.iter().zip(kept) {
            numbers.push(selected.len() as u32);
            if is_kept {
                let mut own = fact.clone();
                if !wanted(path, fact) {
                    own.expect = Expect::Folder;
                }
                if let Within::Folder(folder) = &mut own.within {
                    *folder = numbers.get(*folder as usize).copied().unwrap_or(u32::MAX);
                }
                selected.push(own);
            }
        }
        Facts(selected)
    }
}

fn digest_of(fact: &Fact) -> Option<Digest> {
    match fact.expect {
        Expect::Contents { digest, .. } => Some(digest),
        _ => None,
    }
}

/// The facts of both, with those of `first` at their own indices.
pub(super) fn join(mut first: Facts, second: Facts) -> Facts {
    let offset = first.0.len() as u32;
    first.0.extend(second.0.into_iter().map(|mut fact| {
        if let Within::Folder(folder) = &mut fact.within {
            *folder = folder.saturating_add(offset);
        }
        fact
    }));
    first
}
