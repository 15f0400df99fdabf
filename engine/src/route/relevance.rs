//! Which parameters can affect a step. The others stay out of its name and its cache entry.

use std::os::unix::ffi::OsStrExt;

use foldhash::HashSet;

use super::search::{Way, is_catch_all};
use super::{ParameterSet, Router};
use crate::expr::SecondOrder;
use crate::graph::{Action, Builtin, Formula, Graph, Start, ToolId, ToolKind, TypeId};
use crate::limits;

impl Router {
    /// The parameters that any route to `to` could use, which is what `:map=:to` keeps.
    pub(crate) fn parameters_toward(&mut self, to: TypeId) -> ParameterSet {
        self.toward
            .entry(to)
            .or_insert_with(|| gather_toward(&self.graph, to))
            .clone()
    }

    /// The parameters that can affect the derivation of `to` from `from`.
    pub fn parameters_between(&mut self, from: TypeId, to: TypeId) -> ParameterSet {
        let mut parameters = ParameterSet::default();
        self.follow(Some(from), to, &mut parameters);
        parameters
    }

    /// What each leg's tool needs of the parameters.
    pub(super) fn needs_along(&mut self, from: TypeId, way: &Way) -> Vec<ParameterSet> {
        let bases = [from]
            .into_iter()
            .chain(way.legs.iter().map(|leg| leg.output));
        bases
            .zip(way.legs.iter())
            .map(|(base, leg)| self.needs(base, leg.tool, leg.output))
            .collect()
    }

    /// The parameters that `tool` names, and those needed to derive its inputs from a `base`.
    fn needs(&mut self, base: TypeId, tool: ToolId, output: TypeId) -> ParameterSet {
        match self.needs.get(&(base, tool)) {
            Some(Some(known)) => return known.clone(),
            // The tool's input leads back to the tool.
            Some(None) => return self.parameters_toward(output),
            None if self.depth > limits::GRAPH_DEPTH => return self.parameters_toward(output),
            None => {}
        }
        self.needs.insert((base, tool), None);
        self.depth += 1;
        let graph = self.graph.clone();
        let mut parameters = ParameterSet::default();
        if matches!(graph[tool].kind, ToolKind::Builtin(Builtin::Apply)) {
            parameters = ParameterSet::EVERYTHING;
        }
        for input in graph[tool].formulas() {
            input.walk(&mut |formula| self.add_needs(base, tool, formula, &mut parameters));
        }
        self.depth -= 1;
        self.needs.insert((base, tool), Some(parameters.clone()));
        parameters
    }

    /// Walks along a formula, keeping track of the type as long as that can be known.
    fn add_needs(
        &mut self,
        base: TypeId,
        tool: ToolId,
        formula: &Formula,
        parameters: &mut ParameterSet,
    ) {
        let mut ty = match &formula.start {
            Start::Derived(own) if self.graph[tool].has_output(*own) => Some(*own),
            Start::Derived(input) => self.follow(Some(base), *input, parameters),
            Start::Parameter(parameter) => {
                parameters.insert(*parameter);
                self.follow(Some(TypeId::LIST), self.graph[*parameter].form, parameters)
            }
            Start::Path(_) if formula.actions.is_empty() => None,
            Start::Path(path) => path
                .file_name()
                .map(|key| self.graph.classify(key.as_bytes()).0),
            Start::String(_) | Start::Empty => Some(TypeId::FILE),
        };
        for action in &formula.actions {
            ty = match action {
                Action::Select(key) => Some(self.graph.classify(key).0),
                Action::Virtual(_) => None,
                Action::Derive(to, _) | Action::Run(_, to, _) => self.follow(ty, *to, parameters),
                Action::SecondOrder(SecondOrder::Extract | SecondOrder::Delete, _) => {
                    Some(TypeId::LIST)
                }
                Action::SecondOrder(order, to) => {
                    parameters.absorb(&self.parameters_toward(*to));
                    (*order != SecondOrder::Lookup).then_some(TypeId::LIST)
                }
                Action::Parameter(..) | Action::ParameterFile(_) => ty,
            };
        }
    }

    /// Adds what the derivation of `to` needs, and gives the type of its result if that is known.
    fn follow(
        &mut self,
        from: Option<TypeId>,
        to: TypeId,
        parameters: &mut ParameterSet,
    ) -> Option<TypeId> {
        let Some((from, way)) = from.and_then(|from| Some((from, self.way(from, to)?))) else {
            parameters.absorb(&self.parameters_toward(to));
            return None;
        };
        for needs in self.needs_along(from, &way) {
            parameters.absorb(&needs);
        }
        let result = way.legs.last().map_or(from, |leg| leg.output);
        let lineage = self.graph.lineage(result);
        let takes_another_type =
            lineage.contains(&TypeId::PIPE) || lineage.contains(&TypeId::GENERIC);
        (!takes_another_type).then_some(result)
    }
}

/// Visits every tool that could lie on a route to `to`, a checkout at its start included.
fn gather_toward(graph: &Graph, to: TypeId) -> ParameterSet {
    let mut parameters = ParameterSet::default();
    let mut seen = HashSet::default();
    let mut pending = vec![to];
    if !to.is_builtin() {
        pending.push(TypeId::GENERIC);
    }
    while let Some(ty) = pending.pop() {
        if ty == Builtin::Apply.output() {
            return ParameterSet::EVERYTHING;
        }
        if is_catch_all(ty) || !seen.insert(ty) {
            continue;
        }
        pending.extend(graph.subtypes(ty));
        for input in graph
            .tools_making(ty)
            .iter()
            .flat_map(|&tool| graph[tool].formulas())
        {
            input.walk(&mut |formula| {
                match formula.start {
                    Start::Derived(input) => pending.push(input),
                    Start::Parameter(parameter) => {
                        parameters.insert(parameter);
                        pending.push(graph[parameter].form);
                    }
                    _ => {}
                }
                pending.extend(formula.actions.iter().filter_map(derived_type));
            });
        }
    }
    parameters
}

/// The type that an action derives, from its object or from that object's elements.
fn derived_type(action: &Action) -> Option<TypeId> {
    match action {
        Action::SecondOrder(SecondOrder::Extract | SecondOrder::Delete, _) => None,
        Action::Derive(ty, _) | Action::Run(_, ty, _) | Action::SecondOrder(_, ty) => Some(*ty),
        _ => None,
    }
}
