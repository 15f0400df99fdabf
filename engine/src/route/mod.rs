//! Finds the tools that lead from one type to another.

mod parameter_set;

use std::sync::Arc;

use crate::graph::{Graph, ToolId, TypeId};
use crate::text::Diagnostic;
pub use parameter_set::ParameterSet;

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
}

impl Router {
    pub fn new(graph: Arc<Graph>) -> Router {
        Router { graph }
    }

    pub fn graph(&self) -> &Arc<Graph> {
        &self.graph
    }

    /// The route from an object of type `from` to `to`.
    pub fn route(&mut self, _from: TypeId, _to: TypeId) -> Option<Route> {
        todo!()
    }

    /// The route for `:package*type`, whose last hop is `tool`.
    pub fn route_by(&mut self, _from: TypeId, _tool: ToolId, _output: TypeId) -> Option<Route> {
        todo!()
    }

    /// The parameters that any route to `to` could use, which is what `:map=:to` keeps.
    pub fn parameters_toward(&mut self, _to: TypeId) -> ParameterSet {
        todo!()
    }

    /// The types that tools can make from `from`, nearest first.
    pub fn derivable(&mut self, _from: TypeId) -> Vec<TypeId> {
        todo!()
    }

    /// Says that `to` cannot be derived from `from`, and what can be instead.
    pub fn impossible(&mut self, _from: TypeId, _to: TypeId) -> Diagnostic {
        todo!()
    }
}
