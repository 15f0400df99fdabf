//! The derivation graph as plain data: types, parameters, variables and tools, joined by ids.
//!
//! A [`GraphBuilder`] makes one, from packages or from a front end's own declarations.
//! Finding a way through it is the job of [`crate::route`].

mod builder;
mod builtin;
mod deferred;
mod facts;
mod formula;
mod id;
mod inputs;
mod pattern;
mod resolve;
mod tool;

use std::borrow::Cow;
use std::path::PathBuf;

use bstr::{BStr, BString, ByteSlice};
use foldhash::fast::RandomState;
use indexmap::IndexMap;
use serde::{Deserialize, Serialize};

use crate::family::Family;
use crate::step::Runner;
use crate::text::stored;
pub use builder::GraphBuilder;
pub use builtin::Builtin;
use deferred::Deferred;
pub use facts::Facts;
pub use formula::{Action, Argument, Formula, Start};
pub use id::{PackageId, ParameterId, ToolId, TypeId};
pub use pattern::Pattern;
pub use tool::{Input, Reliance, Tool, ToolKind};

/// Everything that the packages declare. Index it with an id: `graph[ty].name`.
///
/// Its encoding serves [`prepare`](crate::package::prepare), and holds for one build of the program.
#[derive(Debug, Default, Serialize, Deserialize)]
#[serde(bound(deserialize = "'de: 'static"))]
pub struct Graph {
    types: Vec<ObjectType>,
    parameters: Vec<Parameter>,
    tools: Vec<Deferred<Tool>>,
    packages: Vec<Package>,
    #[serde(with = "stored::map")]
    variables: IndexMap<BString, Variable, RandomState>,
    #[serde(with = "stored::map")]
    patterns: IndexMap<Pattern, TypeId, RandomState>,
    #[serde(with = "stored::map")]
    toolchains: IndexMap<BString, Family, RandomState>,
    banners: Vec<BString>,
    fingerprint: Option<[u8; 32]>,
    #[serde(with = "stored::map")]
    type_names: IndexMap<BString, TypeId, RandomState>,
    #[serde(with = "stored::map")]
    parameter_names: IndexMap<BString, ParameterId, RandomState>,
}

#[derive(Debug, Serialize, Deserialize)]
pub struct ObjectType {
    pub name: BString,
    #[serde(skip)]
    pub help: Help,
    /// The direct supertypes, in the order declared.
    pub supertypes: Vec<TypeId>,
    /// The direct base supertypes: `<:c>`.
    pub bases: Vec<TypeId>,
    subtypes: Vec<TypeId>,
    makers: Vec<ToolId>,
    takers: Vec<ToolId>,
}

#[derive(Debug, Serialize, Deserialize)]
pub struct Parameter {
    pub name: BString,
    #[serde(skip)]
    pub help: Help,
    /// What the list of values is derived to before a tool gets it: `:first`, `:ls`, `:LIST`...
    pub form: TypeId,
}

/// A declared environment variable, with the value it has for this graph.
#[derive(Debug, Serialize, Deserialize)]
pub struct Variable {
    pub name: BString,
    #[serde(skip)]
    pub help: Help,
    pub value: BString,
}

#[derive(Debug, Serialize, Deserialize)]
pub struct Package {
    pub name: BString,
    /// Where relative paths in its tools' inputs start.
    #[serde(with = "stored::path")]
    pub directory: PathBuf,
}

/// What `?` says about a declaration.
#[derive(Clone, Debug, Default)]
pub struct Help {
    pub text: Cow<'static, str>,
    /// Whether it is listed at the lowest help level.
    pub is_common: bool,
}

impl Help {
    /// Help that is always listed.
    pub fn common(text: impl Into<Cow<'static, str>>) -> Help {
        Help {
            text: text.into(),
            is_common: true,
        }
    }

    /// Help that is listed only on request.
    pub(crate) fn rare(text: impl Into<Cow<'static, str>>) -> Help {
        Help {
            text: text.into(),
            is_common: false,
        }
    }
}

impl Graph {
    pub fn type_named(&self, name: impl AsRef<[u8]>) -> Option<TypeId> {
        self.type_names.get(name.as_ref().as_bstr()).copied()
    }

    pub fn parameter_named(&self, name: impl AsRef<[u8]>) -> Option<ParameterId> {
        self.parameter_names.get(name.as_ref().as_bstr()).copied()
    }

    /// The value of a declared variable.
    pub fn variable(&self, name: impl AsRef<[u8]>) -> Option<&BStr> {
        Some(self.variables.get(name.as_ref().as_bstr())?.value.as_bstr())
    }

    /// The declared variables, in order. Every tool gets them in its environment.
    pub fn variables(&self) -> impl Iterator<Item = &Variable> {
        self.variables.values()
    }

    /// What TOOLCHAIN declarations say under this name.
    pub(crate) fn toolchain(&self, name: &BStr) -> Option<&Family> {
        self.toolchains.get(name)
    }

    /// Tells a runner the programs and rules of the declared toolchains, as an evaluator does.
    /// Until then it holds this graph's steps to the strict policy.
    pub fn teach(&self, runner: &Runner) {
        let families = self.toolchains.iter();
        runner.learn(families.map(|(name, family)| family.known_as(name.as_ref())));
    }

    /// The lines that packages put in place of the terminal's greeting.
    pub fn banners(&self) -> &[BString] {
        &self.banners
    }

    /// A digest of the packages' texts, directories and variables, if the graph is an installed one.
    pub(crate) fn fingerprint(&self) -> Option<[u8; 32]> {
        self.fingerprint
    }

    pub(crate) fn set_fingerprint(&mut self, fingerprint: [u8; 32]) {
        self.fingerprint = Some(fingerprint);
    }

    /// The tools that have exactly `ty` among their outputs, in order.
    pub(crate) fn tools_making(&self, ty: TypeId) -> &[ToolId] {
        &self[ty].makers
    }

    /// The tools that have exactly `ty` among their derived inputs, in order.
    pub(crate) fn tools_taking(&self, ty: TypeId) -> &[ToolId] {
        &self[ty].takers
    }

    /// `ty` and then its supertypes, depth first in the order declared. Base supertypes are left out.
    pub(crate) fn lineage(&self, ty: TypeId) -> Vec<TypeId> {
        self.ancestors(ty, false)
    }

    /// Whether an object of type `ty` is a `supertype`, if only by a base supertype.
    pub fn is_a(&self, ty: TypeId, supertype: TypeId) -> bool {
        ty == supertype || self.ancestors(ty, true).contains(&supertype)
    }

    /// Whether a tool's input is a parameter in the form of an `:ls`.
    pub(crate) fn gives_names(&self, input: &Formula) -> bool {
        let form = match (&input.start, &input.actions[..]) {
            (Start::Parameter(parameter), []) => self[*parameter].form,
            (Start::Parameter(_), [Action::Derive(form, _)]) => *form,
            _ => return false,
        };
        form == Builtin::Ls.output()
    }

    /// The types that have `ty` as a direct supertype, and not just as a base.
    pub(crate) fn subtypes(&self, ty: TypeId) -> &[TypeId] {
        &self[ty].subtypes
    }

    pub(crate) fn ancestors(&self, ty: TypeId, with_bases: bool) -> Vec<TypeId> {
        let mut found = Vec::new();
        let mut pending = vec![ty];
        while let Some(next) = pending.pop() {
            if !found.contains(&next) {
                found.push(next);
                if with_bases {
                    pending.extend(self[next].bases.iter().rev());
                }
                pending.extend(self[next].supertypes.iter().rev());
            }
        }
        found
    }
}
