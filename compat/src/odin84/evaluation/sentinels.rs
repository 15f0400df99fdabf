//! Which sentinels depend on an object, and the files that tools see when copies are on trial.

use std::collections::{BTreeMap, BTreeSet, HashSet};
use std::os::unix::fs::symlink;
use std::path::{Path, PathBuf};

use odin_engine::store::Hasher;

use super::context::{Context, Result};
use super::value::Cell;
use crate::odin84::objects::{ObjectId, Recipe, World};
use crate::odin84::spec::Tool;
use crate::odin84::workspace;
use crate::paths;

/// What a change is made to.
struct Targets {
    objects: HashSet<ObjectId>,
    /// Physical paths.
    files: HashSet<PathBuf>,
}

impl Context<'_, '_> {
    /// The tool SENTINEL: a second input, if there is one, lists the candidates.
    pub fn sentinels_of(&mut self, inputs: &[ObjectId]) -> Result<Vec<ObjectId>> {
        let is_indirect = self.objects().is_indirect(inputs[0]);
        let target = if is_indirect {
            self.peek(inputs[0])?.identity
        } else {
            inputs[0]
        };
        match inputs.get(1) {
            Some(&list) => self.dependents(list, &[target]),
            None => self.watchers(&[target]),
        }
    }

    pub fn watchers(&mut self, targets: &[ObjectId]) -> Result<Vec<ObjectId>> {
        if !self.objects().sentinel_list.exists() {
            return Ok(Vec::new());
        }
        let list = self.objects().sentinels();
        self.dependents(list, targets)
    }

    /// The objects of `list` that depend on a target. Each has been built as a [`Recipe::Whole`].
    fn dependents(&mut self, list: ObjectId, targets: &[ObjectId]) -> Result<Vec<ObjectId>> {
        let file = |&target: &ObjectId| match self.objects().recipe(target) {
            Recipe::Source(path) => Some(paths::physical(path)),
            _ => None,
        };
        let targets = Targets {
            files: targets.iter().filter_map(file).collect(),
            objects: targets.iter().copied().collect(),
        };
        let mut sentinels = self.named_in(list)?;
        sentinels.retain(|&sentinel| self.may_depend(sentinel, &targets));
        let whole = |sentinel| self.objects().wrap(Recipe::Whole, sentinel);
        let wholes: Vec<_> = sentinels.iter().copied().map(whole).collect();
        self.settle_here(&wholes)?;
        let mut verdicts = wholes
            .into_iter()
            .map(|whole| self.depends(self.here(whole), &targets));
        sentinels.retain(|_| verdicts.next() == Some(true));
        Ok(sentinels)
    }

    /// False if the recipes alone show that `object` has nothing to do with the targets. Then no
    /// tool need run to find out.
    fn may_depend(&self, object: ObjectId, targets: &Targets) -> bool {
        let (mut seen, mut pending) = (HashSet::from([object]), vec![object]);
        while let Some(object) = pending.pop() {
            let recipe = self.objects().recipe(object).clone();
            let parts = match recipe {
                _ if targets.objects.contains(&object) => return true,
                Recipe::Source(path) if targets.files.contains(&paths::physical(&path)) => {
                    return true;
                }
                Recipe::Source(_) | Recipe::Fault(_) => Vec::new(),
                _ if self.may_have_elements(object) => return true,
                Recipe::Made(application) => {
                    let Tool::User(command_file) = &self.evaluation.spec[application.rule].tool
                    else {
                        return true;
                    };
                    let arguments = application
                        .parameters
                        .iter()
                        .filter_map(|(_, argument)| argument.object());
                    let inputs = application.inputs.iter().copied().chain(arguments);
                    inputs.chain([self.command_file(command_file)]).collect()
                }
                _ => return true,
            };
            pending.extend(parts.into_iter().filter(|&part| seen.insert(part)));
        }
        false
    }

    fn depends(&self, cell: Cell, targets: &Targets) -> bool {
        let (mut seen, mut pending) = (HashSet::from([cell]), vec![cell]);
        while let Some(cell) = pending.pop() {
            let Some(value) = self.evaluation.value(cell) else {
                continue;
            };
            if targets.objects.contains(&cell.object)
                || value.reads.iter().any(|file| targets.files.contains(file))
            {
                return true;
            }
            pending.extend(
                value
                    .needs
                    .iter()
                    .chain(&value.watched)
                    .filter(|&&cell| seen.insert(cell)),
            );
        }
        false
    }

    /// A folder that stands for `/` in this cell's world, for tools that look around `folder`.
    ///
    /// It is made of links to the real files, but for the destinations of the world's copies.
    pub fn mirror(&mut self, folder: &Path) -> Result<PathBuf> {
        let copies: Vec<_> = self
            .objects()
            .copies(self.cell.world)
            .map(|(object, to)| {
                (
                    Cell {
                        object,
                        world: World::Real,
                    },
                    to.to_owned(),
                )
            })
            .collect();
        self.settle(copies.iter().map(|(copy, _)| *copy))?;
        let mut replaced = BTreeMap::new();
        for (copy, destination) in copies.into_iter().rev() {
            replaced.extend(
                self.evaluation
                    .settled(copy)
                    .path()
                    .map(|origin| (destination, origin.to_owned())),
            );
        }
        let mut hasher = Hasher::new();
        for path in replaced
            .iter()
            .flat_map(|(to, from)| [&**to, &**from])
            .chain([folder])
        {
            hasher.field(paths::bytes(path));
        }
        let root = self.evaluation.workspace.folder(hasher.finish());
        if self.objects().mirrors.insert(root.clone()) {
            make_mirror(&root, folder, &replaced)?;
        }
        Ok(root)
    }
}

/// Where `path` lies in the mirror at `root`.
pub fn in_mirror(root: &Path, path: &Path) -> PathBuf {
    root.join(path.strip_prefix("/").unwrap_or(path))
}

fn make_mirror(
    root: &Path,
    folder: &Path,
    replaced: &BTreeMap<PathBuf, PathBuf>,
) -> std::io::Result<()> {
    let above_copies = replaced
        .keys()
        .flat_map(|destination| destination.ancestors().skip(1));
    let folders: BTreeSet<_> = folder.ancestors().chain(above_copies).collect();
    workspace::renew(root)?;
    for &folder in &folders {
        std::fs::create_dir_all(in_mirror(root, folder))?;
        for entry in workspace::entries(folder) {
            if !folders.contains(&*entry) && !replaced.contains_key(&entry) {
                symlink(&entry, in_mirror(root, &entry))?;
            }
        }
    }
    replaced
        .iter()
        .try_for_each(|(destination, origin)| symlink(origin, in_mirror(root, destination)))
}
