//! Finds the tools that lead from one type to another.

mod breadth_first;
mod parameter_set;
mod relevance;
mod search;
#[cfg(test)]
mod tests;
mod weighted;

use std::sync::Arc;

use foldhash::HashMap;

use crate::graph::{Builtin, Graph, ToolId, ToolKind, TypeId};
use crate::text::Diagnostic;
pub use breadth_first::shortest_path;
pub use parameter_set::ParameterSet;
use search::{Footing, Search, Way};
pub use weighted::{TooManyRoutes, Weight, WeightedRouter};

/// How to carry out `object :type`. It is cheap to clone.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Route {
    /// Take each hop from the result of the one before. With no hop, the object itself is the answer.
    Direct(Arc<[Hop]>),
    /// The object is a reference: ask again for what it refers to.
    Dereference,
    /// Take the hops, which end in a `:GENERIC` type, and ask again for the type of the root name.
    Generic(Arc<[Hop]>),
}

/// One run of a tool. Each of its derived inputs is a further derivation of the object at hand.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Hop {
    pub tool: ToolId,
    /// The output that the route goes on with.
    pub output: TypeId,
    /// Of the parameters written before the derivation, those that this step keeps.
    pub keeps: ParameterSet,
}

/// Answers questions about routes, working each out when first asked.
pub struct Router {
    graph: Arc<Graph>,
    routes: HashMap<(TypeId, TypeId), Option<Route>>,
    searches: HashMap<TypeId, Search>,
    /// What a tool needs of the parameters when applied to a type; `None` while that is worked out.
    needs: HashMap<(TypeId, ToolId), Option<ParameterSet>>,
    /// How many of those are being worked out.
    depth: usize,
    toward: HashMap<TypeId, ParameterSet>,
}

impl Router {
    pub fn new(graph: Arc<Graph>) -> Router {
        Router {
            graph,
            routes: HashMap::default(),
            searches: HashMap::default(),
            needs: HashMap::default(),
            depth: 0,
            toward: HashMap::default(),
        }
    }

    pub fn graph(&self) -> &Arc<Graph> {
        &self.graph
    }

    /// The route from an object of type `from` to `to`.
    pub fn route(&mut self, from: TypeId, to: TypeId) -> Option<Route> {
        if let Some(known) = self.routes.get(&(from, to)) {
            return known.clone();
        }
        let way = self.way(from, to);
        let route = self.complete(from, way);
        self.routes.insert((from, to), route.clone());
        route
    }

    /// The route for `:package*type`, whose last hop is `tool`.
    pub(crate) fn route_by(&mut self, from: TypeId, tool: ToolId, output: TypeId) -> Option<Route> {
        let (search, graph) = self.search(from);
        let way = search.best_to_tool(graph, tool, output);
        self.complete(from, way)
    }

    /// The types that tools can make from `from`, nearest first.
    pub fn derivable(&mut self, from: TypeId) -> Vec<TypeId> {
        self.reachable(from).into_iter().map(|(_, ty)| ty).collect()
    }

    /// Says that `to` cannot be derived from `from`, and what can be instead.
    pub(crate) fn impossible(&mut self, from: TypeId, to: TypeId) -> Diagnostic {
        let reachable = self.reachable(from);
        let graph = &*self.graph;
        let (from_name, to_name) = (&graph[from].name, &graph[to].name);
        let mut error = Diagnostic::new(format!(
            "cannot derive `:{to_name}` from an object of type `:{from_name}`"
        ));

        let is_telling = |&&(footing, ty): &&(Footing, TypeId)| {
            footing < Footing::FileOrList || graph[ty].help.is_common
        };
        let mut instead: Vec<TypeId> = reachable
            .iter()
            .filter(is_telling)
            .map(|&(_, ty)| ty)
            .collect();
        instead.sort_by_key(|&ty| (ty.is_builtin(), !graph[ty].help.is_common));
        if let Some(names) = enumerate(graph, &instead) {
            error = error.hint(format!("`:{from_name}` can give {names}"));
        }
        let makers = graph.tools_making(to).iter();
        let mut sources: Vec<TypeId> = makers
            .flat_map(|&tool| graph[tool].prerequisites())
            .collect();
        sources.sort();
        sources.dedup();
        match enumerate(graph, &sources) {
            Some(names) => error.hint(format!("`:{to_name}` is made from {names}")),
            None => error,
        }
    }

    fn reachable(&mut self, from: TypeId) -> Vec<(Footing, TypeId)> {
        let graph = self.graph.clone();
        let candidates = graph
            .types()
            .map(|(ty, _)| ty)
            .filter(|ty| !ty.is_fundamental());
        let mut found: Vec<_> = candidates
            .filter_map(|ty| Some((self.way(from, ty)?.length(), ty)))
            .filter(|((_, tools), _)| *tools > 0)
            .collect();
        found.sort();
        found
            .into_iter()
            .map(|((footing, _), ty)| (footing, ty))
            .collect()
    }

    fn search(&mut self, from: TypeId) -> (&mut Search, &Graph) {
        (
            self.searches
                .entry(from)
                .or_insert_with(|| Search::new(&self.graph, from)),
            &self.graph,
        )
    }

    fn way(&mut self, from: TypeId, to: TypeId) -> Option<Way> {
        let (search, graph) = self.search(from);
        // Whether a reference is a file or a list is a question about what it refers to.
        let asks_for_referent = |way: &Way| {
            to.is_fundamental() && !way.legs.is_empty() && graph.is_a(from, TypeId::REFERENCE)
        };
        search
            .best_to_type(graph, to)
            .filter(|way| !asks_for_referent(way))
    }

    /// The route along `way`, or failing that, to where the search can start afresh.
    fn complete(&mut self, from: TypeId, way: Option<Way>) -> Option<Route> {
        if let Some(way) = way {
            return Some(Route::Direct(self.hops(from, &way)));
        }
        if self.graph.is_a(from, TypeId::REFERENCE) {
            return Some(Route::Dereference);
        }
        let way = self
            .way(from, TypeId::GENERIC)
            .filter(|way| !way.legs.is_empty())?;
        Some(Route::Generic(self.hops(from, &way)))
    }

    fn hops(&mut self, from: TypeId, way: &Way) -> Arc<[Hop]> {
        let mut keeps = self.needs_along(from, way);
        // A list that was asked for hands every parameter on to its elements, and a name shows them all.
        if let Some((leg, keeps)) = way.legs.last().zip(keeps.last_mut())
            && matches!(
                self.graph[leg.tool].kind,
                ToolKind::Collect
                    | ToolKind::ReadList
                    | ToolKind::Builtin(Builtin::Name | Builtin::Names)
            )
        {
            *keeps = ParameterSet::EVERYTHING;
        }
        let hop = |(leg, keeps): (&search::Leg, _)| Hop {
            tool: leg.tool,
            output: leg.output,
            keeps,
        };
        way.legs.iter().zip(keeps).map(hop).collect()
    }
}

/// The first few of `types`, for a message.
fn enumerate(graph: &Graph, types: &[TypeId]) -> Option<String> {
    const SHOWN: usize = 12;
    let names: Vec<String> = types
        .iter()
        .take(SHOWN)
        .map(|&ty| format!(":{}", graph[ty].name))
        .collect();
    let more = if types.len() > SHOWN { " and more" } else { "" };
    (!names.is_empty()).then(|| names.join(" ") + more)
}
