//! Objects as recipes. Names that call for the same work lead to one object; nothing is built here.

use std::collections::{HashMap, HashSet};
use std::ops::{Index, Range};
use std::path::{Path, PathBuf};
use std::rc::Rc;

use bstr::{BString, ByteSlice, ByteVec};
use indexmap::IndexMap;
use odin_engine::text::{Diagnostic, Source};

use super::name::{Argument, Name, Operation, Root, quote};
use super::plan::Nesting;
use super::spec::{RuleId, Spec, Structure, TypeId};
use crate::paths;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct ObjectId(usize);

/// The host files as they are, or as they would be after some copies.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum World {
    Real,
    /// The [`Recipe::Copy`] that comes last.
    After(ObjectId),
}

pub type Parameter = (BString, Argument<ObjectId>);

#[derive(Clone, PartialEq, Eq, Hash)]
pub enum Recipe {
    Source(PathBuf),
    /// A name that means nothing, and why.
    Fault(String),
    /// The output of a rule.
    Made(Rc<Application>),
    /// The work of a rule whose result is then read as one output or as several members.
    Work(Rc<Application>),
    Member {
        of: ObjectId,
        member: TypeId,
    },
    /// A file that the work on the compound `of` left in its folder.
    Element {
        of: ObjectId,
        work: ObjectId,
        file: PathBuf,
    },
    Selection {
        from: ObjectId,
        key: BString,
    },
    /// A derivation from an object whose type is known only once it is built.
    Later {
        base: ObjectId,
        parameters: Vec<Parameter>,
        goal: TypeId,
    },
    List(Vec<ObjectId>),
    /// The objects that a file names.
    Named(ObjectId),
    /// The sentinels that depend on any of these objects.
    Watchers(Vec<ObjectId>),
    /// An object that is ready when all its elements are, and has the worst of their statuses.
    Whole(ObjectId),
    /// An object as it is displayed or copied: always one file.
    Shown(ObjectId),
    /// What a copy would put in `destination`, were it made in the world `before`.
    Copy {
        origin: ObjectId,
        destination: PathBuf,
        before: World,
    },
    /// An object as it would be in another world.
    Trial(ObjectId, World),
}

/// A rule with all that it is given.
#[derive(Clone, PartialEq, Eq, Hash)]
pub struct Application {
    pub rule: RuleId,
    pub inputs: Vec<ObjectId>,
    pub parameters: Vec<Parameter>,
    /// The values that a homomorphism gives its own parameters, in order.
    pub mapped: Vec<Argument<ObjectId>>,
    pub origin: Origin,
}

/// What an object inherits from the host file that it is derived from.
#[derive(Clone, PartialEq, Eq, Hash)]
pub struct Origin {
    pub key: BString,
    pub folder: Rc<Path>,
}

pub struct Object {
    pub name: BString,
    /// `None` if only building it tells.
    pub file_type: Option<TypeId>,
    pub origin: Origin,
}

pub struct Objects {
    pub spec: Rc<Spec>,
    /// The file behind `|`.
    pub sentinel_list: PathBuf,
    table: IndexMap<Recipe, Object>,
    /// The paths that tools were given for objects, where those are not a source's own.
    pub stand_ins: HashMap<PathBuf, ObjectId>,
    /// Folders that tools were given in place of `/`.
    pub mirrors: HashSet<PathBuf>,
    pub nesting: Nesting,
}

/// Where a name was written.
#[derive(Clone, Copy)]
pub struct Setting<'s> {
    /// The folder that its file names start from.
    pub folder: &'s Path,
    pub source: &'s Source,
    /// The offset in `source` that its ranges start from.
    pub offset: usize,
}

impl Setting<'_> {
    pub fn locate(&self, fault: Diagnostic, range: &Range<usize>) -> Diagnostic {
        fault.at(
            self.source,
            self.offset + range.start..self.offset + range.end,
        )
    }
}

impl Objects {
    pub fn new(spec: Rc<Spec>, sentinel_list: PathBuf) -> Objects {
        Objects {
            spec,
            sentinel_list,
            table: IndexMap::new(),
            stand_ins: HashMap::new(),
            mirrors: HashSet::new(),
            nesting: Nesting::default(),
        }
    }

    pub fn recipe(&self, id: ObjectId) -> &Recipe {
        self.table
            .get_index(id.0)
            .expect("an id is a position in the table")
            .0
    }

    /// The object of a recipe. If it is new, it is `base` with `suffix` after its name.
    pub fn add(
        &mut self,
        recipe: Recipe,
        base: ObjectId,
        suffix: &[u8],
        file_type: Option<TypeId>,
    ) -> ObjectId {
        let mut origin = self[base].origin.clone();
        match &recipe {
            Recipe::Selection { key, .. } => origin.key = key.clone(),
            Recipe::Element { file, .. } => origin.key = key_of(file),
            _ => {}
        }
        let name = [&self[base].name, suffix].concat().into();
        self.intern(
            recipe,
            Object {
                name,
                file_type,
                origin,
            },
        )
    }

    fn intern(&mut self, recipe: Recipe, object: Object) -> ObjectId {
        let entry = self.table.entry(recipe);
        let id = ObjectId(entry.index());
        entry.or_insert(object);
        id
    }

    /// Another aspect of `base`, under the same name.
    pub fn wrap(&mut self, wrapper: impl FnOnce(ObjectId) -> Recipe, base: ObjectId) -> ObjectId {
        self.add(wrapper(base), base, b"", None)
    }

    pub fn source(&mut self, path: PathBuf) -> ObjectId {
        let object = Object {
            name: if path == self.sentinel_list {
                "|".into()
            } else {
                quote(paths::bytes(&path))
            },
            file_type: Some(self.spec.type_of_file(&path)),
            origin: Origin {
                key: key_of(&path),
                folder: path.parent().unwrap_or(&path).into(),
            },
        };
        self.intern(Recipe::Source(path), object)
    }

    /// The object behind a path that a tool may have been given.
    pub fn file(&mut self, path: PathBuf) -> ObjectId {
        if let Some(&object) = self.stand_ins.get(&path) {
            return object;
        }
        let mirror = path
            .ancestors()
            .find(|folder| self.mirrors.contains(*folder));
        let mirrored = mirror.and_then(|mirror| path.strip_prefix(mirror).ok());
        self.source(mirrored.map_or_else(|| path.clone(), |rest| Path::new("/").join(rest)))
    }

    pub fn fault(&mut self, name: &[u8], folder: &Path, fault: &Diagnostic) -> ObjectId {
        let origin = Origin {
            key: name.into(),
            folder: folder.into(),
        };
        let object = Object {
            name: name.into(),
            file_type: None,
            origin,
        };
        self.intern(Recipe::Fault(fault.to_string()), object)
    }

    pub fn select(&mut self, from: ObjectId, key: &[u8]) -> ObjectId {
        let recipe = Recipe::Selection {
            from,
            key: key.into(),
        };
        self.add(recipe, from, &[b" @", &quote(key)[..]].concat(), None)
    }

    pub fn trial(&mut self, object: ObjectId, world: World) -> ObjectId {
        self.add(
            Recipe::Trial(object, world),
            object,
            b"",
            self[object].file_type,
        )
    }

    /// The objects in the sentinel list.
    pub fn sentinels(&mut self) -> ObjectId {
        let list = self.source(self.sentinel_list.clone());
        self.add(Recipe::Named(list), list, b" :compound", None)
    }

    /// The world in which `origin` has also been copied to `destination`.
    pub fn after_copy(&mut self, before: World, origin: ObjectId, destination: &Path) -> World {
        let destination = paths::physical(destination);
        World::After(self.wrap(
            |origin| Recipe::Copy {
                origin,
                destination,
                before,
            },
            origin,
        ))
    }

    /// The copies that lead to `world`, the last first, each with its destination.
    pub fn copies(&self, world: World) -> impl Iterator<Item = (ObjectId, &Path)> {
        let last = |world| match world {
            World::After(copy) => match self.recipe(copy) {
                Recipe::Copy {
                    destination,
                    before,
                    ..
                } => Some((copy, &**destination, *before)),
                _ => None,
            },
            World::Real => None,
        };
        std::iter::successors(last(world), move |(.., before)| last(*before))
            .map(|(copy, destination, _)| (copy, destination))
    }

    pub fn structure(&self, id: ObjectId) -> Option<&Structure> {
        self.spec[self[id].file_type?].structure.as_ref()
    }

    /// Whether an object stands for another, which only building it reveals.
    pub fn is_indirect(&self, id: ObjectId) -> bool {
        self[id].file_type.is_none() || matches!(self.structure(id), Some(Structure::Reference(_)))
    }

    pub fn resolve(&mut self, name: &Name, setting: Setting) -> Result<ObjectId, Diagnostic> {
        let root = self.file(self.root_path(&name.root, setting.folder));
        self.apply(root, &name.operations, setting)
    }

    pub fn root_path(&self, root: &Root, folder: &Path) -> PathBuf {
        match root {
            Root::File(file) => paths::locate(folder, paths::from_bytes(file)),
            Root::Sentinels => self.sentinel_list.clone(),
        }
    }

    pub fn apply(
        &mut self,
        mut object: ObjectId,
        operations: &[Operation],
        setting: Setting,
    ) -> Result<ObjectId, Diagnostic> {
        let mut parameters = Vec::new();
        for operation in operations {
            match operation {
                Operation::Parameter(key, argument) => {
                    let argument = match argument {
                        Argument::None => Argument::None,
                        Argument::Word(word) => Argument::Word(word.clone()),
                        Argument::Object(name) => Argument::Object(self.resolve(name, setting)?),
                    };
                    parameters.push((key.clone(), argument));
                }
                Operation::Select(key) => object = self.select(object, key),
                Operation::Derive(name, range) => {
                    let parameters = std::mem::take(&mut parameters);
                    let derived = self
                        .file_type(name)
                        .and_then(|goal| self.derive(object, &parameters, goal));
                    object = derived.map_err(|fault| setting.locate(fault, range))?;
                }
            }
        }
        Ok(object)
    }

    pub fn file_type(&self, name: &[u8]) -> Result<TypeId, Diagnostic> {
        self.spec.find(name).ok_or_else(|| {
            let known = self.spec.types().map(|id| self.spec.name(id));
            Diagnostic::new(format!("there is no file type `{}`", name.as_bstr()))
                .suggest(":", name, known)
        })
    }

    /// ` +key=value` for each parameter, then ` :goal`.
    pub fn suffix(&self, parameters: &[Parameter], goal: TypeId) -> BString {
        let mut text = BString::default();
        for (key, argument) in parameters {
            text.push_str([b" +", &quote(key)[..]].concat());
            match argument {
                Argument::None => {}
                Argument::Word(word) => text.push_str([b"=", &quote(word)[..]].concat()),
                Argument::Object(id) => text.push_str([b"=(", &self[*id].name[..], b")"].concat()),
            }
        }
        text.push_str([b" :", &**self.spec.name(goal)].concat());
        text
    }
}

fn key_of(file: &Path) -> BString {
    paths::bytes(file.file_name().map_or(file, Path::new)).into()
}

impl Index<ObjectId> for Objects {
    type Output = Object;

    fn index(&self, id: ObjectId) -> &Object {
        &self.table[id.0]
    }
}
