//! Tools: what they take, what they make, and how.

use bstr::BString;
use serde::{Deserialize, Serialize};

use super::{Builtin, Formula, PackageId, ParameterId, Start, TypeId};

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Tool {
    pub package: PackageId,
    pub kind: ToolKind,
    /// For EXEC, the program and then one argument each.
    pub inputs: Vec<Input>,
    /// The inputs after NEEDS: brought up to date, but not passed.
    pub needs: Vec<Input>,
    pub outputs: Vec<TypeId>,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub enum ToolKind {
    Exec,
    Collect,
    ReadList,
    ReadReference,
    /// OBSERVE: a command made from the inputs with no shell in between, and watched as it runs.
    Observe,
    /// A front end's own tool, by its position among those that it hands to the evaluator.
    Native(usize),
    /// One of the engine's own derivations. Its first input is the object it is applied to.
    Builtin(Builtin),
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Input {
    /// A word, or the value of a declared variable.
    Word(BString),
    Object(Formula, Reliance),
}

/// What a tool needs of an input object.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub enum Reliance {
    /// Its value, which must be sound.
    Value,
    /// `&`: its value, whatever its status.
    AnyStatus,
    /// `@`: only its name, or the names of its elements.
    Name,
}

impl Tool {
    /// The formulas of all the inputs, NEEDS included.
    pub(crate) fn formulas(&self) -> impl Iterator<Item = &Formula> {
        self.inputs
            .iter()
            .chain(&self.needs)
            .filter_map(|input| match input {
                Input::Word(_) => None,
                Input::Object(formula, _) => Some(formula),
            })
    }

    /// The types that the inputs derive from the tool's object, once each.
    pub fn derived_inputs(&self) -> Vec<TypeId> {
        let mut types = Vec::new();
        for input in self.formulas() {
            input.walk(&mut |formula| match formula.start {
                Start::Derived(ty) if !types.contains(&ty) => types.push(ty),
                _ => {}
            });
        }
        types
    }
}

impl Input {
    /// `(:ty)`
    pub fn derived(ty: TypeId) -> Input {
        Input::Object(Start::Derived(ty).into(), Reliance::Value)
    }

    /// `(+parameter)`
    pub fn parameter(parameter: ParameterId) -> Input {
        Input::Object(Start::Parameter(parameter).into(), Reliance::Value)
    }
}
