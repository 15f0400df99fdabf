//! The rules that a graph made from packages must obey.

use foldhash::HashSet;

use super::load::{Origin, Origins};
use crate::eval::compile;
use crate::expr::SecondOrder;
use crate::graph::{Action, Formula, Graph, Input, Start, Tool, ToolKind, TypeId};
use crate::limits;
use crate::text::Diagnostic;

pub(super) fn check(graph: &Graph, origins: &Origins<'_>) -> Result<(), Diagnostic> {
    let at = |(source, span): Origin<'_>, error: Diagnostic| error.at(source, span);

    // Base supertypes may lead back, as in `:FILE => <:text>`. The manual gives `:OBJECT => :OBJECT`.
    let supertypes = |ty: TypeId| {
        let mut supertypes = graph[ty].supertypes.clone();
        supertypes.retain(|&supertype| (ty, supertype) != (TypeId::OBJECT, TypeId::OBJECT));
        supertypes
    };
    let mut chains = Chains::new(graph, "supertypes", supertypes);
    for &(ty, origin) in &origins.types {
        chains.length_from(ty).map_err(|error| at(origin, error))?;
    }
    for &(ty, origin) in &origins.types {
        check_kind(graph, ty).map_err(|error| at(origin, error))?;
    }

    let inputs = |ty: TypeId| {
        let tools = graph
            .tools_making(ty)
            .iter()
            .filter(|_| !ty.is_fundamental());
        tools
            .flat_map(|&tool| graph[tool].prerequisites())
            .collect()
    };
    let mut chains = Chains::new(graph, "tools", inputs);
    let mut made = HashSet::default();
    for ((_, tool), &origin) in graph.tools().zip(&origins.tools) {
        check_tool(graph, tool).map_err(|error| at(origin, error))?;
        for &output in &tool.outputs {
            // Subtypes would show in labels, and a link is an `:exe` whatever it starts from.
            let may_share = matches!(tool.kind, ToolKind::Observe);
            if !may_share && !made.insert((tool.package, output)) {
                let error = Diagnostic::new(format!(
                    "this package already has a tool that makes `:{}`",
                    graph[output].name
                ));
                return Err(at(origin, error.hint("let each tool make its own subtype")));
            }
            chains
                .length_from(output)
                .map_err(|error| at(origin, error))?;
        }
    }
    Ok(())
}

fn check_kind(graph: &Graph, ty: TypeId) -> Result<(), Diagnostic> {
    let name = &graph[ty].name;
    let ancestors = graph.ancestors(ty, true);
    let mut kinds = [TypeId::FILE, TypeId::LIST, TypeId::VOID]
        .into_iter()
        .filter(|kind| ancestors.contains(kind));
    match (kinds.next(), kinds.next()) {
        (Some(one), Some(other)) => {
            let (one, other) = (&graph[one].name, &graph[other].name);
            Err(Diagnostic::new(format!(
                "`:{name}` cannot be both a :{one} and a :{other}"
            )))
        }
        (None, _) if ty != TypeId::OBJECT && !ancestors.contains(&TypeId::REFERENCE) => {
            Err(Diagnostic::new(format!(
                "`:{name}` must be a subtype of :FILE, :LIST, :REFERENCE or :VOID"
            )))
        }
        _ => Ok(()),
    }
}

fn check_tool(graph: &Graph, tool: &Tool) -> Result<(), Diagnostic> {
    let makes_one = |kind| matches!(tool.outputs[..], [output] if graph.is_a(output, kind));
    let takes_one = tool.inputs.len() == 1;
    let fault = match tool.kind {
        ToolKind::Exec => return check_exec(graph, tool),
        ToolKind::Observe => return check_observe(graph, tool),
        ToolKind::Collect if makes_one(TypeId::LIST) => return Ok(()),
        ToolKind::Collect if !makes_one(TypeId::REFERENCE) => {
            "COLLECT makes one list or one reference"
        }
        ToolKind::Collect if !takes_one => "to make a reference, COLLECT takes one input",
        ToolKind::ReadList
            if !(takes_one && (makes_one(TypeId::LIST) || makes_one(TypeId::REFERENCE))) =>
        {
            "READ-LIST takes one input and makes one list or one reference"
        }
        ToolKind::ReadReference if !(takes_one && makes_one(TypeId::REFERENCE)) => {
            "READ-REFERENCE takes one input and makes one reference"
        }
        _ => return Ok(()),
    };
    Err(Diagnostic::new(fault))
}

fn check_observe(graph: &Graph, tool: &Tool) -> Result<(), Diagnostic> {
    let is_file = |output: &TypeId| graph.is_a(*output, TypeId::FILE);
    if tool.outputs.len() > 2 || !tool.outputs.iter().all(is_file) {
        return Err(Diagnostic::new(
            "OBSERVE makes a file, and at most a directory besides",
        ));
    }
    compile::check(&tool.inputs).map_err(Diagnostic::new)
}

fn check_exec(graph: &Graph, tool: &Tool) -> Result<(), Diagnostic> {
    if let Some(&list) = tool
        .outputs
        .iter()
        .find(|&&output| graph.is_a(output, TypeId::LIST))
    {
        let error = Diagnostic::new(format!("EXEC cannot make the list `:{}`", graph[list].name));
        return Err(error.hint("make a file of expressions, and read it with READ-LIST"));
    }
    let is_list =
        |input: &Input| matches!(input, Input::Object(formula, _) if gives_list(graph, formula));
    match tool.inputs.iter().position(is_list) {
        Some(index) => {
            let error = Diagnostic::new(format!(
                "input {} is a list, which EXEC cannot pass to a program",
                index + 1
            ));
            Err(error.hint("pass its :ls or its :cat, and name the list after NEEDS"))
        }
        None => Ok(()),
    }
}

fn gives_list(graph: &Graph, formula: &Formula) -> bool {
    let is_parameter =
        |action: &&Action| matches!(action, Action::Parameter(..) | Action::ParameterFile(_));
    match (
        formula.actions.iter().rfind(|action| !is_parameter(action)),
        &formula.start,
    ) {
        (Some(Action::SecondOrder(order, _)), _) => *order != SecondOrder::Lookup,
        (Some(Action::Derive(ty, _) | Action::Run(_, ty, _)), _) | (None, Start::Derived(ty)) => {
            graph.is_a(*ty, TypeId::LIST)
        }
        (None, Start::Parameter(parameter)) => graph.is_a(graph[*parameter].form, TypeId::LIST),
        _ => false,
    }
}

/// Follows one kind of link between types, refusing cycles and chains of absurd length.
struct Chains<'g, Links> {
    graph: &'g Graph,
    what: &'static str,
    links: Links,
    lengths: Vec<Option<usize>>,
    open: Vec<TypeId>,
}

impl<'g, Links: Fn(TypeId) -> Vec<TypeId>> Chains<'g, Links> {
    fn new(graph: &'g Graph, what: &'static str, links: Links) -> Self {
        Chains {
            graph,
            what,
            links,
            lengths: vec![None; graph.types().count()],
            open: Vec::new(),
        }
    }

    fn length_from(&mut self, ty: TypeId) -> Result<usize, Diagnostic> {
        if self.open.len() + self.lengths[ty.index()].unwrap_or(0) > limits::GRAPH_DEPTH {
            return Err(Diagnostic::new(format!(
                "more than {} {} lie in a row",
                limits::GRAPH_DEPTH,
                self.what
            )));
        }
        if let Some(length) = self.lengths[ty.index()] {
            return Ok(length);
        }
        if let Some(start) = self.open.iter().position(|&open| open == ty) {
            let names: Vec<String> = self.open[start..]
                .iter()
                .chain([&ty])
                .map(|&ty| format!(":{}", self.graph[ty].name))
                .collect();
            return Err(Diagnostic::new(format!(
                "{} form a cycle: {}",
                self.what,
                names.join(", ")
            )));
        }
        self.open.push(ty);
        let mut length = 0;
        for next in (self.links)(ty) {
            length = length.max(self.length_from(next)? + 1);
        }
        self.open.pop();
        self.lengths[ty.index()] = Some(length);
        Ok(length)
    }
}
