//! From expressions and tools' inputs to objects.

use std::path::Path;

use super::{Class, Key, Object, Objects, Parameters, Setting};
use crate::expr::Expression;
use crate::graph::{Action, Argument, Builtin, Formula, ParameterId, Start, ToolId, TypeId};
use crate::text::{Diagnostic, Source, Span};

/// What the names in a formula are relative to.
#[derive(Clone, Copy)]
pub struct Scope<'a> {
    directory: &'a Path,
    source: Option<&'a Source>,
    /// In a tool's input, the tool and the object that it is applied to, whose parameters reach
    /// every step.
    run: Option<(ToolId, Object)>,
    /// In a file of targets, that file and a test for the names of its virtual targets.
    siblings: Option<(Object, Defines<'a>)>,
}

type Defines<'a> = &'a dyn Fn(&[u8]) -> bool;

impl<'a> Scope<'a> {
    pub fn new(directory: &'a Path, source: Option<&'a Source>) -> Self {
        Scope {
            directory,
            source,
            run: None,
            siblings: None,
        }
    }

    pub fn of_tool(package: &'a Path, tool: ToolId, base: Object) -> Self {
        Scope {
            run: Some((tool, base)),
            ..Scope::new(package, None)
        }
    }

    /// Lets a bare `%name` mean a target of `file`, if that `defines` one.
    pub fn among(self, file: Object, defines: Defines<'a>) -> Self {
        Scope {
            siblings: Some((file, defines)),
            ..self
        }
    }

    fn inherited(&self) -> Parameters {
        self.run
            .map_or(Parameters::NONE, |(_, base)| base.parameters)
    }

    fn locate(&self, fault: Diagnostic, span: Span) -> Diagnostic {
        match self.source {
            Some(source) => fault.at(source, span),
            None => fault,
        }
    }

    fn tool_base(&self) -> Result<Object, Diagnostic> {
        Ok(self.tool_run()?.1)
    }

    fn tool_run(&self) -> Result<(ToolId, Object), Diagnostic> {
        let misplaced = "only a tool's input can start with a type or a parameter";
        self.run.ok_or_else(|| Diagnostic::new(misplaced))
    }
}

impl Objects {
    /// The object that `expression` names in the absolute `directory`.
    ///
    /// Given the `source` that it was parsed from, a fault is shown in place.
    pub fn resolve(
        &mut self,
        expression: Expression,
        directory: &Path,
        source: Option<&Source>,
    ) -> Result<Object, Diagnostic> {
        self.resolve_in(expression, Scope::new(directory, source))
    }

    pub(crate) fn resolve_in(
        &mut self,
        expression: Expression,
        scope: Scope,
    ) -> Result<Object, Diagnostic> {
        let formula = self.graph.resolve(expression, scope.source)?;
        let object = self.formula(&formula, scope)?;
        Ok(object.unwrap_or_else(|| self.word(b"")))
    }

    /// The object that a formula stands for, unless it starts from an absent parameter.
    pub(crate) fn formula(
        &mut self,
        formula: &Formula,
        scope: Scope,
    ) -> Result<Option<Object>, Diagnostic> {
        if let Some((parameter, form, actions)) = self.in_another_form(formula) {
            let values = self.values(scope.tool_base()?, parameter);
            if values.is_empty() {
                return Ok(None);
            }
            let list = self.list(&values);
            let start = self.derive(list, form)?;
            return self.actions(start, actions, scope).map(Some);
        }
        let start = match &formula.start {
            Start::Path(path) => Some(self.start_path(path, formula.actions.first(), scope)),
            Start::String(text) => Some(self.word(text)),
            Start::Empty => Some(self.literal(b"")),
            Start::Derived(ty) => Some(self.derived_input(scope.tool_run()?, *ty)?),
            Start::Parameter(parameter) => self.parameter_input(scope.tool_base()?, *parameter)?,
        };
        start
            .map(|start| self.actions(start, &formula.actions, scope))
            .transpose()
    }

    /// `(+lib :names)`: the values of an `:ls` or `:cat` parameter are wanted in this other form.
    fn in_another_form<'f>(
        &self,
        formula: &'f Formula,
    ) -> Option<(ParameterId, TypeId, &'f [Action])> {
        use Builtin::{Cat, First, Labels, Ls, Names, Union};
        let (&Start::Parameter(parameter), [Action::Derive(form, _), rest @ ..]) =
            (&formula.start, &formula.actions[..])
        else {
            return None;
        };
        let is_among = |ty, forms: &[Builtin]| forms.iter().any(|form| form.output() == ty);
        let applies = is_among(self.graph[parameter].form, &[Ls, Cat])
            && is_among(*form, &[Cat, First, Labels, Ls, Names, Union]);
        applies.then_some((parameter, *form, rest))
    }

    pub(crate) fn actions(
        &mut self,
        mut object: Object,
        actions: &[Action],
        scope: Scope,
    ) -> Result<Object, Diagnostic> {
        let are_settings = |one: &Action, next: &Action| {
            matches!((one, next), (Action::Parameter(..), Action::Parameter(..)))
        };
        // Settings in a row are added together, or a long row would take quadratic time.
        for row in actions.chunk_by(are_settings) {
            let heir = match row[0] {
                Action::Derive(ty, _) if ty == Builtin::Name.output() => object,
                Action::Derive(..) | Action::Run(..) | Action::SecondOrder(..) => {
                    self.inherit(object, scope.inherited())
                }
                _ => object,
            };
            object = match &row[0] {
                Action::Select(key) => self.select(object, key)?,
                Action::Virtual(name) => self.select_virtual(object, name),
                Action::Derive(ty, span) => self
                    .derive(heir, *ty)
                    .map_err(|fault| scope.locate(fault, *span))?,
                Action::Run(tool, ty, span) => self
                    .derive_by(heir, *ty, Some(*tool))
                    .map_err(|fault| scope.locate(fault, *span))?,
                Action::SecondOrder(order, ty) => self.second_order(heir, *order, *ty),
                Action::ParameterFile(file) => match self.formula(file, scope)? {
                    Some(file) => self
                        .intern(Key::ParameterFile {
                            base: object,
                            file: file.id,
                        })
                        .into(),
                    None => object,
                },
                Action::Parameter(..) => {
                    let settings = self.settings_written(row, scope)?;
                    self.with_settings(object, &settings)
                }
            };
        }
        Ok(object)
    }

    fn start_path(&mut self, path: &Path, first: Option<&Action>, scope: Scope) -> Object {
        match (scope.siblings, first) {
            (Some((file, defines)), Some(Action::Virtual(name)))
                if path.as_os_str() == "." && defines(name) =>
            {
                file
            }
            _ => self.host_file(scope.directory, path),
        }
    }

    /// `(:ty)`. The route has already led to `base`, so a pipe does not run again.
    fn derived_input(
        &mut self,
        (tool, base): (ToolId, Object),
        ty: TypeId,
    ) -> Result<Object, Diagnostic> {
        if self.graph[tool].has_output(ty) {
            return Ok(self.apply(tool, base, ty));
        }
        let traits = self.traits(base.id);
        // A base supertype does not count, since a tool may make a better one.
        let is_one = |own| own == ty || self.graph.lineage(own).contains(&ty);
        if is_one(traits.ty) || is_one(traits.declared) {
            return Ok(base.id.into());
        }
        self.derive(base, ty)
    }

    /// `(+parameter)`
    fn parameter_input(
        &mut self,
        base: Object,
        parameter: ParameterId,
    ) -> Result<Option<Object>, Diagnostic> {
        let values = self.values(base, parameter);
        let form = self.graph[parameter].form;
        match values.first() {
            None => Ok(None),
            Some(&first)
                if form == Builtin::First.output() && self.class(first.id) != Class::List =>
            {
                Ok(Some(first))
            }
            Some(_) => {
                let list = self.list(&values);
                let list = if form.is_builtin() {
                    list
                } else {
                    self.inherit(list, base.parameters)
                };
                self.derive(list, form).map(Some)
            }
        }
    }

    /// A setting whose values are all absent parameters is left out.
    fn settings_written(
        &mut self,
        row: &[Action],
        scope: Scope,
    ) -> Result<Vec<Setting>, Diagnostic> {
        let mut settings = Vec::with_capacity(row.len());
        for action in row {
            let Action::Parameter(parameter, arguments) = action else {
                continue;
            };
            let mut values = Vec::with_capacity(arguments.len());
            for argument in arguments {
                values.extend(match argument {
                    Argument::Word(text) => Some(self.word(text)),
                    Argument::Object(formula) => self.formula(formula, scope)?,
                });
            }
            if arguments.is_empty() || !values.is_empty() {
                settings.push(self.setting(*parameter, &values));
            }
        }
        Ok(settings)
    }
}
