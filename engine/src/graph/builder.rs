//! Makes a [`Graph`] one declaration at a time.

use std::path::PathBuf;

use bstr::BString;

use super::{
    Graph, Help, ObjectType, Package, PackageId, Parameter, ParameterId, Pattern, Tool, ToolId,
    TypeId, Variable,
};
use crate::family::Family;

/// A graph under construction. It starts with the built-in types and parameters.
///
/// The builder refuses nothing. The rules for packages, such as the ban on cycles, are checked
/// when packages are loaded; other front ends have rules of their own.
#[derive(Debug)]
pub struct GraphBuilder {
    graph: Graph,
}

impl Default for GraphBuilder {
    fn default() -> GraphBuilder {
        GraphBuilder::new()
    }
}

impl GraphBuilder {
    pub fn new() -> GraphBuilder {
        let mut builder = GraphBuilder {
            graph: Graph::default(),
        };
        builder.declare_builtin_types();
        builder
    }

    /// What has been declared so far.
    pub fn graph(&self) -> &Graph {
        &self.graph
    }

    pub fn package(
        &mut self,
        name: impl Into<BString>,
        directory: impl Into<PathBuf>,
    ) -> PackageId {
        self.graph.packages.push(Package {
            name: name.into(),
            directory: directory.into(),
        });
        PackageId::new(self.graph.packages.len() - 1)
    }

    /// Declares a type, or finds the one of that name. The first help text stands.
    pub fn object_type(&mut self, name: impl AsRef<[u8]>, help: Help) -> TypeId {
        if let Some(ty) = self.graph.type_named(&name) {
            self.graph.types[ty.index()].help.merge(help);
            return ty;
        }
        let ty = TypeId::new(self.graph.types.len());
        self.graph.type_names.insert(name.as_ref().into(), ty);
        self.graph.types.push(ObjectType {
            name: name.as_ref().into(),
            help,
            supertypes: Vec::new(),
            bases: Vec::new(),
            subtypes: Vec::new(),
            makers: Vec::new(),
            takers: Vec::new(),
        });
        ty
    }

    /// Every type needs at least one, leading to `:FILE`, `:LIST`, `:REFERENCE` or `:VOID`.
    pub fn supertype(&mut self, ty: TypeId, supertype: TypeId) {
        if !self.graph[ty].supertypes.contains(&supertype) {
            self.graph.types[ty.index()].supertypes.push(supertype);
            self.graph.types[supertype.index()].subtypes.push(ty);
        }
    }

    /// Lets `ty` be derived like `base`, without ever being made where a `base` is wanted.
    pub fn base_supertype(&mut self, ty: TypeId, base: TypeId) {
        push_new(&mut self.graph.types[ty.index()].bases, base);
    }

    /// Declares a parameter, or gives the one of that name a new `form`.
    pub fn parameter(&mut self, name: impl AsRef<[u8]>, help: Help, form: TypeId) -> ParameterId {
        if let Some(id) = self.graph.parameter_named(&name) {
            let parameter = &mut self.graph.parameters[id.index()];
            parameter.help.merge(help);
            parameter.form = form;
            return id;
        }
        let id = ParameterId::new(self.graph.parameters.len());
        self.graph.parameter_names.insert(name.as_ref().into(), id);
        self.graph.parameters.push(Parameter {
            name: name.as_ref().into(),
            help,
            form,
        });
        id
    }

    /// Declares a variable. The first declaration stands.
    pub fn variable(&mut self, variable: Variable) {
        self.graph
            .variables
            .entry(variable.name.clone())
            .or_insert(variable);
    }

    /// Gives files that match `pattern` the type `ty`. The first declaration stands.
    pub fn source(&mut self, pattern: Pattern, ty: TypeId) {
        self.graph.patterns.entry(pattern).or_insert(ty);
    }

    /// The facts declared so far under a toolchain's name, to add to.
    pub(crate) fn toolchain(&mut self, name: BString) -> &mut Family {
        self.graph.toolchains.entry(name).or_default()
    }

    pub(crate) fn banner(&mut self, line: impl Into<BString>) {
        self.graph.banners.push(line.into());
    }

    pub fn tool(&mut self, tool: Tool) -> ToolId {
        let id = ToolId::new(self.graph.tools.len());
        let types = &mut self.graph.types;
        for output in &tool.outputs {
            push_new(&mut types[output.index()].makers, id);
        }
        for input in tool.derived_inputs() {
            types[input.index()].takers.push(id);
        }
        self.graph.tools.push(tool.into());
        id
    }

    /// Declares a type that takes over its name from any older one. That one's tools keep it.
    pub fn override_type(&mut self, name: impl AsRef<[u8]>, help: Help) -> TypeId {
        self.graph.type_names.swap_remove(bstr::BStr::new(&name));
        self.object_type(name, help)
    }

    /// Gives files that match `pattern` the type `ty`, whatever was declared before.
    pub fn override_source(&mut self, pattern: Pattern, ty: TypeId) {
        self.graph.patterns.insert(pattern, ty);
    }

    pub fn finish(mut self) -> Graph {
        self.declare_builtin_tools();
        self.graph
    }
}

impl Graph {
    /// Adds a front end's declarations to a finished graph.
    pub fn extend<T>(&mut self, declare: impl FnOnce(&mut GraphBuilder) -> T) -> T {
        let graph = std::mem::take(self);
        let mut builder = GraphBuilder { graph };
        let result = declare(&mut builder);
        *self = builder.graph;
        result
    }
}

impl Help {
    fn merge(&mut self, later: Help) {
        self.is_common |= later.is_common;
        if self.text.is_empty() {
            self.text = later.text;
        }
    }
}

fn push_new<T: PartialEq>(items: &mut Vec<T>, item: T) {
    if !items.contains(&item) {
        items.push(item);
    }
}
