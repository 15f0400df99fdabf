//! Odin's choice among routes: the fewest tools, with fixed ties and fallbacks.
//!
//! The search works back from the goal, so it looks only at tools that could matter. The best way
//! to a type is the best among the tools that make it or a subtype. The way to a tool is the part
//! that the ways to all its inputs share, and then the tool.

use std::cmp::Ordering;
use std::sync::Arc;

use foldhash::HashMap;

use crate::graph::{Graph, ToolId, TypeId};
use crate::limits;

/// What the object is taken for at the start. Any way from an earlier one beats all from a later.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Footing {
    OwnType,
    BaseSupertype,
    FileOrList,
    AnyObject,
}

#[derive(Clone, Copy, Debug)]
pub(super) struct Leg {
    /// The type, among those that the object at hand counts as, by which the tool is reached.
    via: TypeId,
    pub tool: ToolId,
    pub output: TypeId,
}

#[derive(Clone, Debug)]
pub(super) struct Way {
    pub footing: Footing,
    pub legs: Arc<[Leg]>,
}

/// The best ways from one type, as far as they have been asked for.
pub(super) struct Search {
    from: TypeId,
    /// All that `from` counts as, in order of preference.
    starts: Vec<(TypeId, Footing)>,
    known: HashMap<TypeId, Option<Way>>,
    /// The types whose ways are being worked out, outermost first.
    open: Vec<TypeId>,
    /// Set when a type was met on its own way, as when a tool makes a subtype of its input.
    met_cycle: bool,
    /// What a first round found, to stand in for the open types in a second.
    earlier: HashMap<TypeId, Option<Way>>,
}

/// A tool on one of these types can only begin a route.
pub(super) fn is_catch_all(ty: TypeId) -> bool {
    matches!(
        ty,
        TypeId::OBJECT
            | TypeId::FILE
            | TypeId::LIST
            | TypeId::DERIVED_DIRECTORY
            | TypeId::EXECUTABLE
    )
}

impl Search {
    pub fn new(graph: &Graph, from: TypeId) -> Search {
        let own = graph.lineage(from);
        let footing = |ty| match ty {
            TypeId::OBJECT => Footing::AnyObject,
            TypeId::FILE | TypeId::LIST => Footing::FileOrList,
            _ if own.contains(&ty) => Footing::OwnType,
            _ => Footing::BaseSupertype,
        };
        let bases = graph
            .ancestors(from, true)
            .into_iter()
            .filter(|ty| !own.contains(ty));
        let starts = own
            .iter()
            .copied()
            .chain(bases)
            .map(|ty| (ty, footing(ty)))
            .collect();
        Search {
            from,
            starts,
            known: HashMap::default(),
            open: Vec::new(),
            met_cycle: false,
            earlier: HashMap::default(),
        }
    }

    /// The best way to an object that counts as a `goal`.
    pub fn best_to_type(&mut self, graph: &Graph, goal: TypeId) -> Option<Way> {
        self.settle(|search| match search.way_to(graph, goal) {
            None if is_catch_all(goal) => search.by_any_tool(graph, goal),
            found => found,
        })
    }

    /// The best way that ends with this output of this tool.
    pub fn best_to_tool(&mut self, graph: &Graph, tool: ToolId, output: TypeId) -> Option<Way> {
        self.settle(|search| search.way_through(graph, tool, output))
    }

    /// Within a cycle, what is found depends on where the search entered. So it is done once
    /// more with the first findings in hand, and nothing is kept for other questions.
    fn settle(&mut self, ask: impl Fn(&mut Search) -> Option<Way>) -> Option<Way> {
        let mut way = ask(self);
        if self.met_cycle {
            self.earlier = std::mem::take(&mut self.known);
            way = ask(self);
            self.earlier.clear();
            self.known.clear();
            self.met_cycle = false;
        }
        way
    }

    fn way_to(&mut self, graph: &Graph, ty: TypeId) -> Option<Way> {
        let start = self.starts.iter().find(|(start, _)| *start == ty);
        let itself = start.map(|&(_, footing)| Way {
            footing,
            legs: Arc::default(),
        });
        if is_catch_all(ty) || start.is_some_and(|start| start.1 == Footing::OwnType) {
            return itself;
        }
        let made = self.made(graph, ty);
        self.better(graph, itself, made)
    }

    /// The best way that ends in a tool that makes `ty` or a subtype.
    fn made(&mut self, graph: &Graph, ty: TypeId) -> Option<Way> {
        if let Some(way) = self.known.get(&ty) {
            return way.clone();
        }
        if self.open.contains(&ty) || self.open.len() > 2 * limits::GRAPH_DEPTH {
            self.met_cycle = true;
            return self.earlier.get(&ty).cloned().flatten();
        }
        self.open.push(ty);
        let mut best = None;
        for &tool in graph.tools_making(ty) {
            let way = self.way_through(graph, tool, ty);
            best = self.better(graph, best, way);
        }
        for &subtype in graph.subtypes(ty) {
            let way = self.made(graph, subtype);
            best = self.better(graph, best, way);
        }
        self.open.pop();
        self.known.insert(ty, best.clone());
        best
    }

    /// For `object :LIST` and the like. A report such as `:depend` is not what is meant.
    fn by_any_tool(&mut self, graph: &Graph, goal: TypeId) -> Option<Way> {
        let mut best = None;
        for &subtype in graph
            .subtypes(goal)
            .iter()
            .filter(|subtype| !subtype.is_builtin())
        {
            let way = self.made(graph, subtype);
            best = self.better(graph, best, way);
        }
        best
    }

    fn way_through(&mut self, graph: &Graph, tool: ToolId, output: TypeId) -> Option<Way> {
        let inputs = graph[tool].prerequisites();
        let ways: Vec<Way> = inputs
            .iter()
            .map(|&input| self.way_to(graph, input))
            .collect::<Option<_>>()?;
        let Some(first) = ways.first() else {
            let legs = [Leg {
                via: TypeId::OBJECT,
                tool,
                output,
            }]
            .into();
            return Some(Way {
                footing: Footing::AnyObject,
                legs,
            });
        };
        let shared = &first.legs[..ways.iter().map(|way| way.shared_with(first)).min()?];
        let footing = ways.iter().map(|way| way.footing).min()?;
        let onward = ways
            .iter()
            .zip(inputs)
            .map(|(way, input)| way.legs.get(shared.len()).map_or(input, |leg| leg.via));
        let via = onward.reduce(|best, via| {
            if self.compare_vias(graph, shared, via, best).is_lt() {
                via
            } else {
                best
            }
        })?;
        let legs = shared
            .iter()
            .copied()
            .chain([Leg { via, tool, output }])
            .collect();
        Some(Way { footing, legs })
    }

    fn better(&self, graph: &Graph, first: Option<Way>, second: Option<Way>) -> Option<Way> {
        match (first, second) {
            (Some(first), Some(second)) if self.compare(graph, &second, &first).is_lt() => {
                Some(second)
            }
            (first, second) => first.or(second),
        }
    }

    fn compare(&self, graph: &Graph, left: &Way, right: &Way) -> Ordering {
        left.length().cmp(&right.length()).then_with(|| {
            let shared = left.shared_with(right);
            let (Some(ours), Some(theirs)) = (left.legs.get(shared), right.legs.get(shared)) else {
                return Ordering::Equal;
            };
            let output = |leg: &Leg| {
                graph[leg.tool]
                    .outputs
                    .iter()
                    .position(|&ty| ty == leg.output)
            };
            self.compare_vias(graph, &left.legs[..shared], ours.via, theirs.via)
                .then(ours.tool.cmp(&theirs.tool))
                .then_with(|| output(ours).cmp(&output(theirs)))
        })
    }

    /// Orders two of the types that the object after `legs` counts as.
    fn compare_vias(&self, graph: &Graph, legs: &[Leg], left: TypeId, right: TypeId) -> Ordering {
        if left == right {
            return Ordering::Equal;
        }
        let lineage = graph.lineage(legs.last().map_or(self.from, |leg| leg.output));
        let rank = |ty| {
            let among_starts = self.starts.iter().position(|(start, _)| *start == ty);
            (
                is_catch_all(ty),
                lineage
                    .iter()
                    .position(|&own| own == ty)
                    .unwrap_or(usize::MAX),
                among_starts,
            )
        };
        rank(left).cmp(&rank(right))
    }
}

impl Way {
    /// What makes one way better than another, ties apart.
    pub fn length(&self) -> (Footing, usize) {
        (self.footing, self.legs.len())
    }

    /// How many legs the two ways have in common before they part.
    fn shared_with(&self, other: &Way) -> usize {
        let pairs = self.legs.iter().zip(other.legs.iter());
        pairs
            .take_while(|(ours, theirs)| (ours.tool, ours.output) == (theirs.tool, theirs.output))
            .count()
    }
}
