//! Objects: the things that expressions name, interned so that one object has one id.
//!
//! Naming is static. It runs no tool and reads no file, so whatever cannot be known yet, such as
//! a derivation of a virtual target, is named by a reference that the evaluator follows later.

mod derive;
mod formula;
mod host_name;
mod identity;
mod key;
mod name;
mod parameters;
mod traits;

use std::path::{Component, Path, PathBuf};
use std::rc::Rc;
use std::sync::Arc;

use foldhash::HashMap;
use foldhash::fast::RandomState;
use indexmap::IndexMap;
use indexmap::map::Slice;

use super::Native;
use crate::graph::{Builtin, Graph, ToolKind, TypeId};
use crate::route::Router;
pub(super) use formula::Scope;
use host_name::HostNames;
pub(super) use identity::Identity;
pub(super) use key::{Chore, Deferred, Key};
use parameters::Setting;
pub(super) use parameters::{FLAG, Parameters};
use serde::{Deserialize, Serialize};
pub use traits::Class;
use traits::{Nature, Traits};

/// The name of the file that defines a directory's targets.
pub(super) const ODINFILE: &str = "Odinfile";

/// An object, with the parameters that follow it. It holds for one [`Objects`] only.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct Object {
    pub(super) id: ObjectId,
    pub(super) parameters: Parameters,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub struct ObjectId(u32);

impl ObjectId {
    /// Every id, in the order of their indices.
    pub fn all() -> impl Iterator<Item = ObjectId> {
        (0..u32::MAX).map(ObjectId)
    }

    pub fn index(self) -> usize {
        self.0 as usize
    }
}

impl From<ObjectId> for Object {
    fn from(id: ObjectId) -> Object {
        let parameters = Parameters::NONE;
        Object { id, parameters }
    }
}

/// All the objects named so far.
pub struct Objects {
    graph: Arc<Graph>,
    router: Router,
    keys: IndexMap<Key, Traits, RandomState>,
    parameters: IndexMap<Box<[Setting]>, Identity, RandomState>,
    natures: HashMap<TypeId, Nature>,
    natives: HashMap<ObjectId, Rc<dyn Native>>,
    host_names: HostNames,
    /// The symbolic links that have decided what a `..` meant, and where they led.
    pub(super) links: Vec<(PathBuf, PathBuf)>,
}

impl Objects {
    pub(super) fn new(graph: Arc<Graph>) -> Objects {
        Objects {
            router: Router::new(graph.clone()),
            graph,
            keys: IndexMap::default(),
            parameters: IndexMap::from_iter([(Box::default(), Identity::default())]),
            natures: HashMap::default(),
            natives: HashMap::default(),
            host_names: HostNames::default(),
            links: Vec::new(),
        }
    }

    /// Takes over the tables of an earlier process, before anything has been named.
    pub(super) fn restore(
        &mut self,
        keys: Vec<(Key, Traits)>,
        settings: Vec<(Box<[Setting]>, Identity)>,
    ) {
        self.keys = IndexMap::with_capacity_and_hasher(keys.capacity(), RandomState::default());
        self.keys.extend(keys);
        self.parameters = settings.into_iter().collect();
    }

    pub(super) fn key_table(&self) -> &Slice<Key, Traits> {
        self.keys.as_slice()
    }

    pub(super) fn settings_table(&self) -> &Slice<Box<[Setting]>, Identity> {
        self.parameters.as_slice()
    }

    pub fn graph(&self) -> &Arc<Graph> {
        &self.graph
    }

    pub fn router(&mut self) -> &mut Router {
        &mut self.router
    }

    /// The host file at `path`, which is absolute.
    pub(crate) fn source(&mut self, path: &Path) -> Object {
        self.source_in(Path::new("/"), path)
    }

    /// The host file at `path`, which may be relative to the absolute `directory`.
    pub(crate) fn source_in(&mut self, directory: &Path, path: &Path) -> Object {
        let mut full = PathBuf::with_capacity(directory.as_os_str().len() + 64);
        let start = path.is_relative().then_some(directory).into_iter();
        for component in start.chain([path]).flat_map(Path::components) {
            match component {
                Component::CurDir => {}
                Component::ParentDir => self.leave(&mut full),
                _ => full.push(component),
            }
        }
        self.intern(Key::Source(full.as_os_str().into())).into()
    }

    /// The Odinfile of a directory whose path is absolute and has no `.` or `..`.
    pub(super) fn odinfile_in(&mut self, directory: &Path) -> ObjectId {
        self.intern(Key::Source(
            directory.join(ODINFILE).into_os_string().into(),
        ))
    }

    /// Goes up as the kernel would: from a link, to the parent of its destination.
    fn leave(&mut self, directory: &mut PathBuf) {
        if directory.is_symlink()
            && let Ok(destination) = directory.canonicalize()
        {
            let link = (
                std::mem::replace(directory, destination.clone()),
                destination,
            );
            if !self.links.contains(&link) {
                self.links.push(link);
            }
        }
        directory.pop();
    }

    /// `=text`
    pub(crate) fn word(&mut self, text: &[u8]) -> Object {
        self.intern(Key::Word(text.into())).into()
    }

    /// A file that holds `contents`.
    pub(crate) fn literal(&mut self, contents: &[u8]) -> Object {
        self.intern(Key::Literal(contents.into())).into()
    }

    /// The list of `elements`.
    pub(crate) fn list(&mut self, elements: &[Object]) -> Object {
        self.intern(Key::Sequence(elements.into())).into()
    }

    /// An object of type `ty` that `native` makes. The first one given for a name stands.
    pub fn native(&mut self, name: &[u8], ty: TypeId, native: Rc<dyn Native>) -> Object {
        let id = self.intern(Key::Native(name.into(), ty));
        self.natives.entry(id).or_insert(native);
        id.into()
    }

    /// The type that derivations of `object` start from.
    pub fn type_of(&self, object: Object) -> TypeId {
        self.traits(object.id).ty
    }

    pub fn class_of(&self, object: Object) -> Class {
        self.class(object.id)
    }

    /// The path of `object`, if it is a host file.
    pub fn source_path(&self, object: Object) -> Option<&Path> {
        match self.key(object.id) {
            Key::Source(path) => Some(Path::new(path)),
            _ => None,
        }
    }

    /// The text of `object`, if it is a string.
    pub fn word_text(&self, object: Object) -> Option<&[u8]> {
        match self.key(object.id) {
            Key::Word(text) => Some(text),
            _ => None,
        }
    }

    pub(super) fn ids(&self) -> impl Iterator<Item = ObjectId> + use<> {
        ObjectId::all().take(self.keys.len())
    }

    pub(super) fn key(&self, id: ObjectId) -> &Key {
        let (key, _) = self.keys.get_index(id.index()).expect("ids are indices");
        key
    }

    pub(super) fn class(&self, id: ObjectId) -> Class {
        self.traits(id).class
    }

    pub(super) fn identity(&self, id: ObjectId) -> Identity {
        self.traits(id).identity
    }

    pub(super) fn depth(&self, id: ObjectId) -> usize {
        self.traits(id).depth as usize
    }

    /// Whether the object is a `ty`, by its own type or by the one that its tool declares.
    pub(super) fn is_a(&self, id: ObjectId, ty: TypeId) -> bool {
        let traits = self.traits(id);
        self.graph.is_a(traits.ty, ty)
            || (traits.declared != traits.ty && self.graph.is_a(traits.declared, ty))
    }

    /// If the object is a `:vir_dir`, the file of its targets.
    pub(super) fn targets_behind(&self, id: ObjectId) -> Option<Object> {
        match *self.key(id) {
            Key::Run { tool, base } => {
                matches!(self.graph[tool].kind, ToolKind::Builtin(Builtin::VirDir)).then_some(base)
            }
            _ => None,
        }
    }

    pub(super) fn native_of(&self, id: ObjectId) -> Option<Rc<dyn Native>> {
        self.natives.get(&id).cloned()
    }

    pub(super) fn chore(&mut self, chore: Chore, id: ObjectId) -> ObjectId {
        self.intern(Key::Chore(chore, id))
    }

    /// The objects that a run makes, in the order of its tool's outputs.
    pub(super) fn outputs(&mut self, run: ObjectId) -> Vec<ObjectId> {
        let graph = self.graph.clone();
        match *self.key(run) {
            Key::Run { tool, .. } if graph[tool].outputs.len() != 1 => {
                let types = graph[tool].outputs.iter();
                types
                    .map(|&ty| self.intern(Key::Output { run, ty }))
                    .collect()
            }
            _ => vec![run],
        }
    }

    /// The object whose computation makes this one.
    pub(super) fn maker(&self, id: ObjectId) -> ObjectId {
        match *self.key(id) {
            Key::Output { run, .. } => run,
            _ => id,
        }
    }

    /// The object that an operation was applied to, to get this one.
    pub(super) fn base(&self, id: ObjectId) -> Option<ObjectId> {
        self.key(self.maker(id)).base()
    }

    pub(super) fn intern(&mut self, key: Key) -> ObjectId {
        if let Some(index) = self.keys.get_index_of(&key) {
            return ObjectId(index as u32);
        }
        let id = ObjectId(self.keys.len() as u32);
        let traits = self.traits_of(id, &key);
        self.keys.insert(key, traits);
        id
    }

    fn traits(&self, id: ObjectId) -> &Traits {
        &self.keys[id.index()]
    }
}
