//! Which of a tool's inputs lead to it, and which only speak of its own results.

use super::{Action, Builtin, Formula, Input, Reliance, Start, Tool, ToolKind, TypeId};

/// The derivations that name an object without building it.
const NAMING: [Builtin; 5] = [
    Builtin::Name,
    Builtin::Label,
    Builtin::Id,
    Builtin::Filename,
    Builtin::Dir,
];

impl Tool {
    /// The types that a route must reach before the tool can run, once each.
    ///
    /// An output of its own is none of them, if the tool can do without its value.
    pub(crate) fn prerequisites(&self) -> Vec<TypeId> {
        let mut types = Vec::new();
        for input in self.inputs.iter().chain(&self.needs) {
            let Input::Object(input, reliance) = input else {
                continue;
            };
            input.walk(&mut |formula| {
                let can_do_without = *reliance != Reliance::Value || only_names(formula);
                match formula.start {
                    Start::Derived(ty) if can_do_without && self.has_output(ty) => {}
                    Start::Derived(ty) if !types.contains(&ty) => types.push(ty),
                    _ => {}
                }
            });
        }
        types
    }

    /// Whether `(:ty)` among its inputs means its own result.
    pub(crate) fn has_output(&self, ty: TypeId) -> bool {
        !ty.is_fundamental() && self.outputs.contains(&ty)
    }

    /// Whether it makes the same thing whatever it is applied to.
    ///
    /// An observed tool never does, since it runs in its object's directory.
    pub(crate) fn ignores_its_object(&self) -> bool {
        let takes_it =
            |input: &Formula| matches!(input.start, Start::Derived(ty) if !self.has_output(ty));
        !matches!(self.kind, ToolKind::Observe | ToolKind::Native(_))
            && !self.formulas().any(takes_it)
            && self.prerequisites().is_empty()
    }
}

fn only_names(formula: &Formula) -> bool {
    matches!(formula.actions.first(), Some(Action::Derive(ty, _))
        if NAMING.iter().any(|builtin| builtin.output() == *ty))
}
