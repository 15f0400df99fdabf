//! The step of an observed tool for files that a front end has in hand. Nothing is evaluated.

use std::path::Path;

use super::command::{Bindings, Item};
use super::template::Template;
use crate::graph::{Formula, Graph, Input, Start, Tool, ToolKind};
use crate::step::{Place, Step};

/// One use of the observed tool that makes the type `to` from the type `from`.
pub struct Direct<'a> {
    pub from: &'a [u8],
    pub to: &'a [u8],
    /// What stands in the command line for the object that the tool is applied to.
    pub subject: Vec<Item>,
    /// Each value is one argument, whatever blanks it holds.
    pub parameters: Vec<(&'a str, Vec<Item>)>,
    pub destination: &'a Path,
    pub directory: &'a Path,
}

impl Direct<'_> {
    pub fn step(&self, graph: &Graph) -> Result<Step, String> {
        let tool = self.tool(graph).ok_or_else(|| {
            let (from, to) = (self.from.escape_ascii(), self.to.escape_ascii());
            format!("no observed tool makes `:{to}` from `:{from}`")
        })?;
        let bound = formulas(tool).map(|formula| (formula, self.items(graph, formula)));
        let bindings = Bindings {
            inputs: bound.collect(),
            home: self.directory.to_owned(),
            output: Some(Place::File(self.destination.to_owned())),
            ..Bindings::default()
        };
        bindings.step(graph, &Template::parse(&tool.inputs)?)
    }

    /// The tool that takes the nearest supertype of `from`.
    fn tool<'g>(&self, graph: &'g Graph) -> Option<&'g Tool> {
        let (from, to) = (graph.type_named(self.from)?, graph.type_named(self.to)?);
        let takers = graph
            .ancestors(from, true)
            .into_iter()
            .flat_map(|ty| graph.tools_taking(ty));
        let mut makers = takers
            .filter(|tool| graph.tools_making(to).contains(tool))
            .map(|&tool| &graph[tool]);
        makers.find(|tool| matches!(tool.kind, ToolKind::Observe))
    }

    fn items(&self, graph: &Graph, formula: &Formula) -> Vec<Item> {
        match formula.start {
            Start::Derived(ty)
                if graph
                    .type_named(self.from)
                    .is_some_and(|from| graph.is_a(from, ty)) =>
            {
                self.subject.clone()
            }
            Start::Parameter(parameter) => {
                let given = self
                    .parameters
                    .iter()
                    .find(|(name, _)| graph.parameter_named(name) == Some(parameter));
                given.map(|(_, items)| items.clone()).unwrap_or_default()
            }
            _ => Vec::new(),
        }
    }
}

fn formulas(tool: &Tool) -> impl Iterator<Item = &Formula> {
    tool.inputs.iter().filter_map(|input| match input {
        Input::Object(formula, _) => Some(formula),
        Input::Word(_) => None,
    })
}
