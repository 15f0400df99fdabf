//! Looks up the names in an expression, turning it into a [`Formula`].

use std::borrow::Cow;

use bstr::ByteSlice;

use super::{Action, Argument, Formula, Graph, ParameterId, Start, TypeId};
use crate::expr::{Expression, Name, Operation, Root, Value, Variables};
use crate::text::{Diagnostic, Source};

impl Graph {
    /// Resolves an expression. Given its `source`, an unknown name is shown in place.
    pub fn resolve(
        &self,
        expression: Expression,
        source: Option<&Source>,
    ) -> Result<Formula, Diagnostic> {
        Resolver {
            graph: self,
            source,
        }
        .formula(expression)
    }

    /// Resolves the operations of a parameter file or an `+apply` file.
    pub(crate) fn resolve_operations(
        &self,
        operations: Vec<Operation>,
        source: Option<&Source>,
    ) -> Result<Vec<Action>, Diagnostic> {
        Resolver {
            graph: self,
            source,
        }
        .actions(operations)
    }

    /// The type that `name` stands for, or an error with the nearest known name.
    pub fn resolve_type(&self, name: &Name, source: Option<&Source>) -> Result<TypeId, Diagnostic> {
        Resolver {
            graph: self,
            source,
        }
        .object_type(name)
    }
}

impl Variables for Graph {
    fn value(&self, name: &[u8]) -> Result<Cow<'_, [u8]>, Diagnostic> {
        self.variable(name)
            .map(|value| value.as_bytes().into())
            .ok_or_else(|| {
                Diagnostic::new(format!(
                    "no package declares the variable `${}`",
                    name.as_bstr()
                ))
                .suggest(
                    "$",
                    name,
                    self.variables().map(|variable| &variable.name),
                )
            })
    }
}

struct Resolver<'a> {
    graph: &'a Graph,
    source: Option<&'a Source>,
}

impl Resolver<'_> {
    fn formula(&self, expression: Expression) -> Result<Formula, Diagnostic> {
        let start = match expression.root {
            Root::Path(path) => Start::Path(path),
            Root::String(text) => Start::String(text),
            Root::Empty => Start::Empty,
            Root::Type(name) => Start::Derived(self.object_type(&name)?),
            Root::Parameter(name) => Start::Parameter(self.parameter(&name)?),
        };
        Ok(Formula {
            start,
            actions: self.actions(expression.operations)?,
        })
    }

    fn actions(&self, operations: Vec<Operation>) -> Result<Vec<Action>, Diagnostic> {
        operations
            .into_iter()
            .map(|operation| self.action(operation))
            .collect()
    }

    fn action(&self, operation: Operation) -> Result<Action, Diagnostic> {
        Ok(match operation {
            Operation::Select(key) => Action::Select(key),
            Operation::Virtual(key) => Action::Virtual(key),
            Operation::Derive(name) => match self.tool_result(&name) {
                Some(action) => action,
                None => Action::Derive(self.object_type(&name)?, name.span),
            },
            Operation::SecondOrder(order, name) => {
                Action::SecondOrder(order, self.object_type(&name)?)
            }
            Operation::ParameterFile(file) => Action::ParameterFile(self.formula(file)?),
            Operation::Parameter(name, values) => {
                let parameter = self.parameter(&name)?;
                let arguments = values.into_iter().map(|value| self.argument(value));
                Action::Parameter(parameter, arguments.collect::<Result<_, _>>()?)
            }
        })
    }

    fn argument(&self, value: Value) -> Result<Argument, Diagnostic> {
        Ok(match value {
            Value::Word(word) => Argument::Word(word),
            Value::Object(object) => Argument::Object(self.formula(object)?),
        })
    }

    /// Understands `package*type`.
    fn tool_result(&self, name: &Name) -> Option<Action> {
        let (package, ty) = name.text.split_once_str("*")?;
        let ty = self.graph.type_named(ty)?;
        let mut makers = self.graph.tools_making(ty).iter();
        let tool = makers.find(|&&tool| self.graph[self.graph[tool].package].name == package)?;
        Some(Action::Run(*tool, ty, name.span))
    }

    fn object_type(&self, name: &Name) -> Result<TypeId, Diagnostic> {
        self.graph.type_named(&name.text).ok_or_else(|| {
            let known = self.graph.types().map(|(_, ty)| &ty.name);
            self.unknown("object type", ":", name)
                .suggest(":", &name.text, known)
        })
    }

    fn parameter(&self, name: &Name) -> Result<ParameterId, Diagnostic> {
        self.graph.parameter_named(&name.text).ok_or_else(|| {
            let known = self
                .graph
                .parameters()
                .map(|(_, parameter)| &parameter.name);
            self.unknown("parameter", "+", name)
                .suggest("+", &name.text, known)
        })
    }

    fn unknown(&self, what: &str, sigil: &str, name: &Name) -> Diagnostic {
        let error = Diagnostic::new(format!("unknown {what} `{sigil}{name}`"));
        match self.source {
            Some(source) => error.at(source, name.span),
            None => error,
        }
    }
}
