//! Numbers that stand for objects from one process to the next.

use std::fmt;
use std::os::unix::ffi::OsStrExt;

use serde::{Deserialize, Serialize};

use super::{Deferred, Key, Object, ObjectId, Objects, Setting};
use crate::graph::{ToolId, ToolKind, TypeId};

/// A hash of an object's name. It is the object's `:id`, and its key in the database.
///
/// It has 63 bits, so that a shell can do arithmetic on it.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct Identity(pub u64);

impl Identity {
    pub fn of(bytes: &[u8]) -> Identity {
        let hash = blake3::hash(bytes);
        let first = std::array::from_fn(|index| hash.as_bytes()[index]);
        Identity(u64::from_le_bytes(first) >> 1)
    }
}

impl fmt::Display for Identity {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(f)
    }
}

/// The bytes to hash. Graph ids never enter them, since they change with the packages.
struct Recipe<'a> {
    objects: &'a Objects,
    bytes: Vec<u8>,
}

impl Objects {
    pub(super) fn identify(&self, key: &Key) -> Identity {
        let mut recipe = Recipe::new(self);
        match key {
            Key::Word(text) => recipe.text("word").text(text),
            Key::Literal(text) => recipe.text("literal").text(text),
            Key::Source(path) => recipe.text("source").text(path.as_bytes()),
            Key::Run { tool, base } => recipe.text("run").tool(*tool).object(*base),
            Key::Output { run, ty } => recipe.text("output").id(*run).ty(*ty),
            Key::SecondOrder { order, ty, base } => recipe.text(order.name()).ty(*ty).object(*base),
            Key::Unfolding { ty, base } => recipe.text("unfolding").ty(*ty).object(*base),
            Key::Element { directory, key } => recipe.text("element").id(*directory).text(key),
            Key::Virtual { file, name } => recipe.text("virtual").id(*file).text(name),
            Key::Inline {
                file,
                name,
                is_virtual,
            } => recipe
                .text("inline")
                .id(*file)
                .text(name)
                .number(u64::from(*is_virtual)),
            Key::Through {
                reference,
                operation,
            } => recipe
                .text("through")
                .object(*reference)
                .deferred(operation),
            Key::ParameterFile { base, file } => recipe.text("parameters").object(*base).id(*file),
            Key::Sequence(elements) => {
                let start = recipe.text("sequence");
                elements
                    .iter()
                    .fold(start, |recipe, &element| recipe.object(element))
            }
            Key::Native(name, ty) => recipe.text("native").text(name).ty(*ty),
            Key::Chore(chore, id) => recipe.text("chore").number(*chore as u64).id(*id),
            Key::Premise { encoded, .. } => recipe.text("premise").text(encoded),
            Key::Premises(members) => {
                let start = recipe.text("premises");
                members.iter().fold(start, |recipe, &id| recipe.id(id))
            }
        }
        .finish()
    }

    pub(super) fn identify_settings(&self, settings: &[Setting]) -> Identity {
        let mut recipe = Recipe::new(self);
        for setting in settings {
            recipe
                .text(&self.graph[setting.parameter].name)
                .id(setting.sequence);
        }
        recipe.finish()
    }
}

impl<'a> Recipe<'a> {
    fn new(objects: &'a Objects) -> Self {
        let bytes = Vec::with_capacity(128);
        Recipe { objects, bytes }
    }

    fn number(&mut self, number: u64) -> &mut Self {
        self.bytes.extend(number.to_le_bytes());
        self
    }

    fn text(&mut self, text: impl AsRef<[u8]>) -> &mut Self {
        let text = text.as_ref();
        self.bytes.extend((text.len() as u32).to_le_bytes());
        self.bytes.extend(text);
        self
    }

    fn id(&mut self, id: ObjectId) -> &mut Self {
        self.number(self.objects.identity(id).0)
    }

    fn object(&mut self, object: Object) -> &mut Self {
        let parameters = self.objects.parameters[object.parameters.index()];
        self.id(object.id).number(parameters.0)
    }

    fn ty(&mut self, ty: TypeId) -> &mut Self {
        self.text(&self.objects.graph[ty].name)
    }

    /// A package has one tool for a type, but a front end may have several.
    fn tool(&mut self, tool: ToolId) -> &mut Self {
        let graph = &self.objects.graph;
        let tool = &graph[tool];
        self.text(&graph[tool.package].name);
        if let ToolKind::Native(index) = tool.kind {
            self.number(index as u64);
        }
        tool.outputs
            .iter()
            .fold(self, |recipe, &output| recipe.ty(output))
    }

    fn deferred(&mut self, operation: &Deferred) -> &mut Self {
        match operation {
            Deferred::Select(key) => self.text("/").text(key),
            Deferred::Virtual(name) => self.text("%").text(name),
            Deferred::Derive(ty, None) => self.text(":").ty(*ty),
            Deferred::Derive(ty, Some(tool)) => self.text("*").ty(*ty).tool(*tool),
        }
    }

    fn finish(&self) -> Identity {
        Identity::of(&self.bytes)
    }
}
