//! Expressions whose names have been looked up: the form that tools hold and the evaluator runs.

use std::path::PathBuf;

use bstr::BString;
use serde::{Deserialize, Serialize};

use super::{ParameterId, ToolId, TypeId};
use crate::expr::SecondOrder;
use crate::text::{Span, stored};

/// An [`Expression`](crate::expr::Expression) with ids in place of names.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Formula {
    pub start: Start,
    pub actions: Vec<Action>,
}

/// What a formula starts from.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Start {
    /// A host file. In a tool, a relative path starts at its package's directory.
    Path(#[serde(with = "stored::path")] PathBuf),
    String(BString),
    /// The empty file.
    Empty,
    /// In a tool: this type, derived from the object that the tool is applied to.
    Derived(TypeId),
    /// In a tool: the values of this parameter, derived to the parameter's type.
    Parameter(ParameterId),
}

/// One operation. A span tells where a derivation was written, in case it proves impossible.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Action {
    Select(BString),
    Virtual(BString),
    Derive(TypeId, Span),
    /// `:package*type`: this output of this very tool.
    Run(ToolId, TypeId, Span),
    SecondOrder(SecondOrder, TypeId),
    /// The values form one sequence; a bare `+name` has none.
    Parameter(ParameterId, Vec<Argument>),
    ParameterFile(Formula),
}

/// One word or object in a parameter's value.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Argument {
    Word(BString),
    Object(Formula),
}

impl Formula {
    /// Calls `visit` on this formula and on each one nested in it, outermost first.
    pub(crate) fn walk<'a>(&'a self, visit: &mut impl FnMut(&'a Formula)) {
        visit(self);
        for action in &self.actions {
            match action {
                Action::ParameterFile(file) => file.walk(visit),
                Action::Parameter(_, arguments) => {
                    for argument in arguments {
                        if let Argument::Object(object) = argument {
                            object.walk(visit);
                        }
                    }
                }
                _ => {}
            }
        }
    }
}

impl From<Start> for Formula {
    fn from(start: Start) -> Formula {
        Formula {
            start,
            actions: Vec::new(),
        }
    }
}
