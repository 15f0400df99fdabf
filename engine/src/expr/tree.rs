//! The syntax tree of an expression.

use std::path::PathBuf;

use bstr::BString;
use serde::{Deserialize, Serialize};

use crate::text::Span;

/// An object and the operations applied to it, left to right: `prog.c +debug :exe`.
///
/// `Display` writes one line that parses back to an equal tree.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Expression {
    pub root: Root,
    pub operations: Vec<Operation>,
}

/// What an expression starts from.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Root {
    /// A host file, with all the selections that lead to it. `%name` alone starts from `.`.
    Path(PathBuf),
    /// `=word`
    String(BString),
    /// `()`, the empty file.
    Empty,
    /// `(:type)`, only in a tool's input.
    Type(Name),
    /// `(+parameter)`, only in a tool's input.
    Parameter(Name),
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Operation {
    /// `/key`
    Select(BString),
    /// `%key`
    Virtual(BString),
    /// `:type`, or `:package*type` for the result of one package's tool.
    Derive(Name),
    /// `:map=:type` and its kin.
    SecondOrder(SecondOrder, Name),
    /// `+name=a (b) c`. The values form one sequence; a bare `+name` has none.
    Parameter(Name, Vec<Value>),
    /// `+(file)`
    ParameterFile(Expression),
}

/// One word or object in a parameter's value.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Value {
    Word(BString),
    Object(Expression),
}

/// A derivation that takes another as its argument.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub enum SecondOrder {
    Map,
    Recurse,
    Extract,
    Delete,
    Lookup,
}

/// The name of a type or a parameter. Where it was written does not affect equality.
#[derive(Clone, Debug, Eq)]
pub struct Name {
    pub text: BString,
    pub span: Span,
}

impl Expression {
    /// The host file `path`.
    pub fn path(path: impl Into<PathBuf>) -> Expression {
        Root::Path(path.into()).into()
    }

    /// Appends `:name`.
    #[must_use]
    pub fn derive(mut self, name: impl Into<BString>) -> Expression {
        self.operations.push(Operation::Derive(Name::new(name)));
        self
    }

    /// Appends `+name=values`.
    #[must_use]
    pub fn parameter(mut self, name: impl Into<BString>, values: Vec<Value>) -> Expression {
        self.operations
            .push(Operation::Parameter(Name::new(name), values));
        self
    }
}

impl From<Root> for Expression {
    fn from(root: Root) -> Expression {
        Expression {
            root,
            operations: Vec::new(),
        }
    }
}

impl SecondOrder {
    pub(crate) const ALL: [SecondOrder; 5] = [
        Self::Map,
        Self::Recurse,
        Self::Extract,
        Self::Delete,
        Self::Lookup,
    ];

    pub fn name(self) -> &'static str {
        match self {
            Self::Map => "map",
            Self::Recurse => "recurse",
            Self::Extract => "extract",
            Self::Delete => "delete",
            Self::Lookup => "lookup",
        }
    }
}

impl Name {
    /// A name that comes from no text.
    pub fn new(text: impl Into<BString>) -> Name {
        Name {
            text: text.into(),
            span: Span::default(),
        }
    }
}

impl PartialEq for Name {
    fn eq(&self, other: &Name) -> bool {
        self.text == other.text
    }
}
