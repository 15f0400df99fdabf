//! A specification: file types, the links between them, and the rules that derive them.

mod parser;
#[cfg(test)]
mod tests;

use std::ops::Index;
use std::path::{Path, PathBuf};

use bstr::{BStr, BString, ByteSlice};
use indexmap::IndexMap;
use odin_engine::text::{Diagnostic, Source};

use crate::paths;
use crate::syntax::Site;
use parser::Entry;

const HEADER: &[u8] = include_bytes!("../../../shipped/1984/header.dg");

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct TypeId(usize);

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct RuleId(usize);

impl TypeId {
    const PREDEFINED: [&str; 6] = [
        ".null",
        ".simple",
        ".derived",
        ".compound",
        ".composite",
        ".view",
    ];

    /// Of a file whose extension names no type.
    pub const NULL: TypeId = TypeId(0);
    pub const SIMPLE: TypeId = TypeId(1);
    pub const DERIVED: TypeId = TypeId(2);
    pub const COMPOUND: TypeId = TypeId(3);
    pub const COMPOSITE: TypeId = TypeId(4);
    pub const VIEW: TypeId = TypeId(5);
}

pub struct Spec {
    types: IndexMap<BString, FileType>,
    rules: Vec<Rule>,
    /// The folder of the command files.
    pub folder: PathBuf,
}

#[derive(Default)]
pub struct FileType {
    /// A type that is only used has none.
    pub description: Option<Description>,
    pub is_atomic: bool,
    /// What a tool makes of this type. Atomic and linking types have no structure.
    pub structure: Option<Structure>,
    /// Whether the standard header declares it, rather than the specification.
    pub is_standard: bool,
    /// The types that an object of this one can become, and how.
    pub arcs: Vec<(Arc, TypeId)>,
}

#[derive(Clone, Debug)]
pub struct Description {
    pub text: BString,
    /// Marked with `*`, and so left out of brief help.
    pub is_intermediate: bool,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Arc {
    Equivalence,
    Cast,
    /// From a reference to what it refers to.
    Reference,
    /// To one of the predefined types that take any object of a kind.
    Class,
    Tool(RuleId),
    Member,
}

#[derive(Clone, Debug)]
pub struct Output {
    pub file_type: TypeId,
    pub structure: Structure,
    pub description: Option<Description>,
}

#[derive(Clone, Debug)]
pub enum Structure {
    Simple,
    /// `name ^type`
    Reference(Referent),
    /// `name (type)`
    List(Referent),
    /// `name [type]`: the files that the tool leaves in a folder.
    Generated(Box<Output>),
    /// `name < ... >`
    Composite(Vec<Output>),
}

#[derive(Clone, Copy, Debug)]
pub struct Referent {
    pub file_type: TypeId,
    /// The tool writes the object's name, rather than the path of its file.
    pub by_name: bool,
}

pub struct Rule {
    pub output: Output,
    pub tool: Tool,
    pub inputs: Vec<Input>,
    pub parameters: Vec<BString>,
    pub site: Site,
}

pub enum Input {
    Type {
        file_type: TypeId,
        /// In parentheses: the contents of a compound's elements are needed, not only their names.
        with_elements: bool,
    },
    /// The name of an object, from the specification's folder.
    Constant(BString),
}

#[derive(Clone)]
pub enum Tool {
    /// A csh command file.
    User(BString),
    /// The standard packages' compiler for the input.
    Compile,
    /// The standard packages' linker.
    Link,
    Struct,
    Compound,
    Collect,
    Flatten,
    Union,
    Homomorphism {
        operations: Vec<Mapping>,
        passes_parameters: bool,
    },
    Apply,
    Select,
    Key,
    Cat,
    Error,
    Warning,
    Sentinel,
    Name,
    CopyCheck,
    CopyTest,
}

/// One operation of a homomorphism.
#[derive(Clone)]
pub enum Mapping {
    Parameter { key: BString, value: BString },
    Derive(TypeId),
}

impl Spec {
    /// Reads a specification, and adds what it leaves undefined of the standard header.
    pub fn new(source: Source, folder: PathBuf) -> Result<Spec, Diagnostic> {
        let types = TypeId::PREDEFINED.map(|name| (name.into(), FileType::default()));
        let (types, rules) = (types.into(), Vec::new());
        let mut spec = Spec {
            types,
            rules,
            folder,
        };
        for entry in parser::entries(source, &mut spec)? {
            spec.add(entry, false);
        }
        for entry in parser::entries(Source::embedded("header.dg", HEADER), &mut spec)? {
            if !entry.types().into_iter().any(|id| spec.is_redefined(id)) {
                spec.add(entry, true);
            }
        }
        Ok(spec)
    }

    fn is_redefined(&self, id: TypeId) -> bool {
        self[id].description.is_some() && !self[id].is_standard && !self.is_hidden(id)
    }

    /// Whether a type is part of the machinery: its name starts with a dot.
    pub fn is_hidden(&self, id: TypeId) -> bool {
        self.name(id).starts_with(b".")
    }

    fn intern(&mut self, name: &[u8]) -> TypeId {
        self.find(name)
            .unwrap_or_else(|| TypeId(self.types.insert_full(name.into(), FileType::default()).0))
    }

    fn add(&mut self, entry: Entry, is_standard: bool) {
        match entry {
            Entry::Type {
                id,
                description,
                is_atomic,
            } => {
                let file_type = &mut self.types[id.0];
                file_type.description = Some(description);
                file_type.is_atomic |= is_atomic;
                file_type.is_standard = is_standard;
            }
            Entry::Link(from, arc, to) => self.types[from.0].arcs.push((arc, to)),
            Entry::Rule(rule) => {
                self.add_output(&rule.output, is_standard);
                let arc = (Arc::Tool(RuleId(self.rules.len())), rule.output.file_type);
                let mut sources: Vec<_> = rule.input_types().collect();
                if sources.is_empty() {
                    sources = vec![TypeId::SIMPLE, TypeId::DERIVED];
                }
                for source in sources {
                    self.types[source.0].arcs.push(arc);
                }
                self.rules.push(*rule);
            }
        }
    }

    fn add_output(&mut self, output: &Output, is_standard: bool) {
        let file_type = &mut self.types[output.file_type.0];
        file_type.structure = Some(output.structure.clone());
        if let Some(description) = &output.description {
            file_type.description = Some(description.clone());
            file_type.is_standard = is_standard;
        }
        match &output.structure {
            Structure::Reference(referent) => {
                file_type.arcs.push((Arc::Reference, referent.file_type))
            }
            Structure::Composite(members) => {
                file_type
                    .arcs
                    .extend(members.iter().map(|member| (Arc::Member, member.file_type)));
                members
                    .iter()
                    .for_each(|member| self.add_output(member, is_standard));
            }
            Structure::Generated(element) if !matches!(element.structure, Structure::Simple) => {
                self.add_output(element, is_standard);
            }
            _ => {}
        }
    }

    pub fn find(&self, name: &[u8]) -> Option<TypeId> {
        self.types.get_index_of(name.as_bstr()).map(TypeId)
    }

    pub fn name(&self, id: TypeId) -> &BStr {
        self.types
            .get_index(id.0)
            .expect("an id is a position in the table")
            .0
            .as_bstr()
    }

    pub fn types(&self) -> impl Iterator<Item = TypeId> + use<> {
        (0..self.types.len()).map(TypeId)
    }

    /// The parameters of all the tools that lead to one of `goals`, from whatever type.
    pub fn parameters_behind(&self, goals: &[TypeId]) -> impl Iterator<Item = &BString> + use<'_> {
        let mut sources = vec![Vec::new(); self.types.len()];
        for from in self.types() {
            self[from]
                .arcs
                .iter()
                .for_each(|(_, to)| sources[to.0].push(from));
        }
        let (mut behind, mut pending) = (vec![false; self.types.len()], goals.to_vec());
        while let Some(id) = pending.pop() {
            behind[id.0] = true;
            pending.append(&mut sources[id.0]);
        }
        let rules = self
            .rules
            .iter()
            .filter(move |rule| behind[rule.output.file_type.0]);
        rules.flat_map(|rule| &rule.parameters)
    }

    /// The type of a host file, from its extension.
    pub fn type_of_file(&self, path: &Path) -> TypeId {
        let name = path
            .file_name()
            .map_or(&[][..], |name| paths::bytes(name.as_ref()));
        let named = name
            .rsplit_once_str(".")
            .and_then(|(_, extension)| self.find(extension));
        named
            .filter(|&id| self[id].is_atomic || self[id].description.is_none())
            .unwrap_or(TypeId::NULL)
    }
}

impl Rule {
    pub fn input_types(&self) -> impl Iterator<Item = TypeId> {
        self.inputs.iter().filter_map(|input| match input {
            Input::Type { file_type, .. } => Some(*file_type),
            Input::Constant(_) => None,
        })
    }

    /// What the tool writes: the members of a composite, or else the one output.
    pub fn outputs(&self) -> &[Output] {
        match &self.output.structure {
            Structure::Composite(members) => members,
            _ => std::slice::from_ref(&self.output),
        }
    }
}

impl Mapping {
    pub fn goal(&self) -> Option<TypeId> {
        match self {
            Mapping::Derive(goal) => Some(*goal),
            Mapping::Parameter { .. } => None,
        }
    }
}

impl Input {
    pub fn needs_elements(&self) -> bool {
        matches!(
            self,
            Input::Type {
                with_elements: true,
                ..
            }
        )
    }
}

impl Structure {
    /// The type declared for the elements of a compound.
    pub fn element_type(&self) -> TypeId {
        match self {
            Structure::List(referent) => referent.file_type,
            Structure::Generated(element) => element.file_type,
            _ => TypeId::NULL,
        }
    }
}

impl Index<TypeId> for Spec {
    type Output = FileType;

    fn index(&self, id: TypeId) -> &FileType {
        &self.types[id.0]
    }
}

impl Index<RuleId> for Spec {
    type Output = Rule;

    fn index(&self, id: RuleId) -> &Rule {
        &self.rules[id.0]
    }
}
