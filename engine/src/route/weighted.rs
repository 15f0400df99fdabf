//! Routes under acd's costs: a preferred tool weighs less than nothing, no tool is used twice, and
//! of equal routes the one whose first differing tool comes earlier wins.
//!
//! Trying every route takes exponential time where tools form cycles. So the search forgets, at
//! first, that plain tools may not be repeated: between preferred tools it then needs only shortest
//! distances. If the best such walk does repeat a tool, that tool is counted too and the search
//! starts again. A walk that repeats nothing is the best route, since it beat a wider field.

use std::collections::VecDeque;

use foldhash::{HashMap, HashSet};

use crate::graph::{Graph, Start, ToolId, TypeId};
use crate::limits;

/// How many times one search may weigh a tool.
const WORK_LIMIT: usize = 30_000_000;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Weight {
    Plain,
    Preferred,
}

impl Weight {
    fn cost(self) -> Cost {
        match self {
            Weight::Plain => 1,
            Weight::Preferred => -100,
        }
    }
}

type Cost = i64;

#[derive(Debug, PartialEq, Eq, thiserror::Error)]
#[error("too many rules are preferred, on cycles or in a row, for the best route to be found")]
pub struct TooManyRoutes;

/// Finds routes that use only the tools which have a weight. Each of them has one output, and
/// takes an object of any one of its input types.
pub struct WeightedRouter<'g> {
    graph: &'g Graph,
    weights: HashMap<ToolId, Weight>,
}

impl<'g> WeightedRouter<'g> {
    pub fn new(graph: &'g Graph, weights: impl IntoIterator<Item = (ToolId, Weight)>) -> Self {
        let weights = weights.into_iter().collect();
        WeightedRouter { graph, weights }
    }

    /// The best route that begins with one of `first`, given in order, and ends at `goal`.
    pub fn route(
        &self,
        first: &[ToolId],
        goal: TypeId,
    ) -> Result<Option<Vec<ToolId>>, TooManyRoutes> {
        let reachable: HashSet<_> = self.after(first).iter().chain(first).copied().collect();
        let mut counted = self.toward([goal]);
        counted.retain(|tool| self.weights[tool] == Weight::Preferred && reachable.contains(tool));
        let mut work = 0;
        while counted.len() <= limits::GRAPH_DEPTH {
            let Some(walk) = Search::new(self, &counted, goal, &mut work).best_walk(first)? else {
                return Ok(None);
            };
            let mut seen = HashSet::default();
            match walk.iter().find(|&&tool| !seen.insert(tool)) {
                Some(&repeated) => counted.push(repeated),
                None => return Ok(Some(walk)),
            }
        }
        Err(TooManyRoutes)
    }

    /// The tools that can come after one of `first`, however much later, in order.
    pub fn after(&self, first: &[ToolId]) -> Vec<ToolId> {
        let starts = first.iter().map(|&tool| self.output(tool));
        let reached = distances(starts, |ty| self.takers(ty).map(|tool| self.output(tool)));
        in_order(reached.keys().flat_map(|&ty| self.takers(ty)))
    }

    /// The tools from whose output one of `goals` can be reached, in order.
    pub fn toward(&self, goals: impl IntoIterator<Item = TypeId>) -> Vec<ToolId> {
        let reached = self.distances_to(goals, &[]);
        in_order(reached.keys().flat_map(|&ty| self.makers(ty)))
    }

    /// How many tools, none of them among `avoided`, lie between each type and one of `goals`.
    fn distances_to(
        &self,
        goals: impl IntoIterator<Item = TypeId>,
        avoided: &[ToolId],
    ) -> Distances {
        distances(goals, |ty| {
            let makers = self.makers(ty).filter(|tool| !avoided.contains(tool));
            makers.flat_map(|tool| self.inputs(tool))
        })
    }

    fn takers(&self, ty: TypeId) -> impl Iterator<Item = ToolId> {
        self.weighted(self.graph.tools_taking(ty))
    }

    fn makers(&self, ty: TypeId) -> impl Iterator<Item = ToolId> {
        self.weighted(self.graph.tools_making(ty))
    }

    fn weighted(&self, tools: &[ToolId]) -> impl Iterator<Item = ToolId> {
        tools
            .iter()
            .copied()
            .filter(|tool| self.weights.contains_key(tool))
    }

    fn inputs(&self, tool: ToolId) -> impl Iterator<Item = TypeId> {
        self.graph[tool]
            .formulas()
            .filter_map(|formula| match formula.start {
                Start::Derived(ty) => Some(ty),
                _ => None,
            })
    }

    fn output(&self, tool: ToolId) -> TypeId {
        self.graph[tool].outputs[0]
    }
}

fn in_order(tools: impl Iterator<Item = ToolId>) -> Vec<ToolId> {
    let mut tools: Vec<_> = tools.collect();
    tools.sort();
    tools.dedup();
    tools
}

/// A type that is absent is out of reach.
type Distances = HashMap<TypeId, Cost>;

fn distances<N: Iterator<Item = TypeId>>(
    starts: impl IntoIterator<Item = TypeId>,
    neighbours: impl Fn(TypeId) -> N,
) -> Distances {
    let mut found = Distances::default();
    let mut pending: VecDeque<_> = starts.into_iter().map(|ty| (ty, 0)).collect();
    while let Some((ty, distance)) = pending.pop_front() {
        if let std::collections::hash_map::Entry::Vacant(entry) = found.entry(ty) {
            entry.insert(distance);
            pending.extend(neighbours(ty).map(|next| (next, distance + 1)));
        }
    }
    found
}

/// One search, in which only the counted tools may not be repeated.
struct Search<'a> {
    router: &'a WeightedRouter<'a>,
    counted: Vec<Counted>,
    to_goal: Distances,
    goal: TypeId,
    /// The least cost from a type to the goal, given the counted tools that are used up.
    costs: HashMap<(TypeId, Vec<ToolId>), Option<Cost>>,
    work: &'a mut usize,
}

struct Counted {
    tool: ToolId,
    /// The distances to its input, over tools that are not counted.
    approach: Distances,
    /// The types from which it can be reached at all.
    upstream: Distances,
}

impl<'a> Search<'a> {
    fn new(
        router: &'a WeightedRouter,
        counted: &[ToolId],
        goal: TypeId,
        work: &'a mut usize,
    ) -> Self {
        let survey = |&tool: &ToolId| Counted {
            tool,
            approach: router.distances_to(router.inputs(tool), counted),
            upstream: router.distances_to(router.inputs(tool), &[]),
        };
        *work += counted.len() * router.weights.len();
        Search {
            router,
            counted: in_order(counted.iter().copied())
                .iter()
                .map(survey)
                .collect(),
            to_goal: router.distances_to([goal], counted),
            goal,
            costs: HashMap::default(),
            work,
        }
    }

    /// Follows the least costs, taking the earliest tool wherever several keep to them.
    fn best_walk(&mut self, first: &[ToolId]) -> Result<Option<Vec<ToolId>>, TooManyRoutes> {
        let mut walk = Vec::new();
        let mut choices = first.to_vec();
        loop {
            let mut best = None;
            for &tool in &choices {
                if let Some(cost) = self.cost_through(tool, &walk)?
                    && best.is_none_or(|(least, _)| cost < least)
                {
                    best = Some((cost, tool));
                }
            }
            let Some((cost, tool)) = best else {
                return Ok(None);
            };
            walk.push(tool);
            let here = self.router.output(tool);
            if here == self.goal && cost == self.router.weights[&tool].cost() {
                return Ok(Some(walk));
            }
            choices = self.router.takers(here).collect();
        }
    }

    /// The least cost of going on with `tool` after `used`, that tool's own included.
    fn cost_through(
        &mut self,
        tool: ToolId,
        used: &[ToolId],
    ) -> Result<Option<Cost>, TooManyRoutes> {
        *self.work += 1 + self.counted.len();
        if *self.work > WORK_LIMIT {
            return Err(TooManyRoutes);
        }
        let here = self.router.output(tool);
        let mut used_up = Vec::new();
        for counted in &self.counted {
            let was_used = used.contains(&counted.tool);
            if was_used && counted.tool == tool {
                return Ok(None);
            }
            // To forget the tools that are behind for good lets many walks share one answer.
            if (was_used || counted.tool == tool) && counted.upstream.contains_key(&here) {
                used_up.push(counted.tool);
            }
        }
        let rest = self.cost_from((here, used_up))?;
        Ok(rest.map(|rest| self.router.weights[&tool].cost() + rest))
    }

    fn cost_from(&mut self, state: (TypeId, Vec<ToolId>)) -> Result<Option<Cost>, TooManyRoutes> {
        if let Some(&known) = self.costs.get(&state) {
            return Ok(known);
        }
        let (here, used_up) = &state;
        let mut least = self.to_goal.get(here).copied();
        for index in 0..self.counted.len() {
            let Counted { tool, approach, .. } = &self.counted[index];
            if let Some(&distance) = approach.get(here)
                && !used_up.contains(tool)
                && let Some(cost) = self.cost_through(*tool, used_up)?
            {
                least = Some(least.map_or(distance + cost, |least| least.min(distance + cost)));
            }
        }
        self.costs.insert(state, least);
        Ok(least)
    }
}
