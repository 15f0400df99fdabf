//! Lowers rules onto a derivation graph, and asks the engine for each file's way through it.
//!
//! Suffixes become types and rules become tools. What is left to do here is to tell which suffixes
//! a file's name has.

use std::cell::OnceCell;
use std::cmp::Reverse;
use std::rc::Rc;

use foldhash::HashMap;
use odin_engine::graph::{Graph, GraphBuilder, Help, Input, Tool, ToolId, ToolKind, TypeId};
use odin_engine::route::{Weight, WeightedRouter};
use odin_engine::text::Diagnostic;

use crate::rules::{RuleId, Rules};
use crate::{Error, Word};

pub(crate) struct Route {
    /// The value of `$<`.
    pub stem: Word,
    pub rules: Rc<[RuleId]>,
}

/// The rules as a graph.
pub(crate) struct RuleGraph {
    graph: Graph,
    /// The tool of each posted rule. Both ids rise.
    tools: Vec<(RuleId, ToolId)>,
    weights: Vec<Weight>,
    before_cycles: OnceCell<Vec<bool>>,
}

impl RuleGraph {
    pub fn new(rules: &Rules) -> RuleGraph {
        let mut builder = GraphBuilder::new();
        let package = builder.package("description", "");
        let mut tools = Vec::new();
        let mut weights = Vec::new();
        for (id, rule) in rules.posted() {
            let mut ty = |suffix| builder.object_type(type_name(suffix), Help::default());
            let tool = Tool {
                package,
                kind: ToolKind::Native(tools.len()),
                inputs: rule
                    .inputs
                    .iter()
                    .map(&mut ty)
                    .map(Input::derived)
                    .collect(),
                needs: Vec::new(),
                outputs: vec![ty(&rule.output)],
            };
            tools.push((id, builder.tool(tool)));
            weights.push(if rule.is_preferred {
                Weight::Preferred
            } else {
                Weight::Plain
            });
        }
        RuleGraph {
            graph: builder.finish(),
            tools,
            weights,
            before_cycles: OnceCell::new(),
        }
    }

    fn router(&self) -> WeightedRouter<'_> {
        let tools = self.tools.iter().map(|&(_, tool)| tool);
        WeightedRouter::new(&self.graph, tools.zip(self.weights.iter().copied()))
    }

    fn suffix_type(&self, suffix: &Word) -> Option<TypeId> {
        self.graph.type_named(type_name(suffix))
    }

    fn to_tools(&self, rules: &[RuleId]) -> Vec<ToolId> {
        let position = |rule| self.tools.binary_search_by_key(rule, |&(own, _)| own).ok();
        rules
            .iter()
            .filter_map(position)
            .map(|at| self.tools[at].1)
            .collect()
    }

    fn to_rules(&self, tools: &[ToolId]) -> Vec<RuleId> {
        let position = |tool| self.tools.binary_search_by_key(tool, |&(_, own)| own).ok();
        tools
            .iter()
            .filter_map(position)
            .map(|at| self.tools[at].0)
            .collect()
    }

    /// The rules that can come after one of `first`, however much later.
    pub fn after(&self, first: &[RuleId]) -> Vec<RuleId> {
        self.to_rules(&self.router().after(&self.to_tools(first)))
    }

    /// Whether a rule's result can come back to it.
    pub fn is_on_cycle(&self, rule: RuleId) -> bool {
        let before_cycles = self
            .before_cycles
            .get_or_init(|| self.types_before_cycles());
        let leads_to_cycle = |&tool: &ToolId| before_cycles[self.graph[tool].outputs[0].index()];
        self.to_tools(&[rule]).iter().any(leads_to_cycle) && self.after(&[rule]).contains(&rule)
    }

    /// For each type, whether a cycle can be reached from it. Dead ends are cut off until none is left.
    fn types_before_cycles(&self) -> Vec<bool> {
        let mut exits = vec![0_usize; self.graph.types().count()];
        let mut sources = vec![Vec::new(); exits.len()];
        for &(_, tool) in &self.tools {
            let tool = &self.graph[tool];
            for input in tool.derived_inputs() {
                exits[input.index()] += 1;
                sources[tool.outputs[0].index()].push(input.index());
            }
        }
        let mut dead_ends = Vec::from_iter((0..exits.len()).filter(|&ty| exits[ty] == 0));
        while let Some(ty) = dead_ends.pop() {
            for &source in &sources[ty] {
                exits[source] -= 1;
                dead_ends.extend((exits[source] == 0).then_some(source));
            }
        }
        exits.into_iter().map(|count| count > 0).collect()
    }

    /// The rules that can be part of a route to one of `stops`.
    pub fn toward(&self, stops: &[Word]) -> Vec<RuleId> {
        let goals = stops.iter().filter_map(|stop| self.suffix_type(stop));
        self.to_rules(&self.router().toward(goals))
    }

    /// The best route to `stop` that begins with one of `first`.
    fn cheapest(&self, first: &[RuleId], stop: &Word) -> Result<Option<Vec<RuleId>>, Error> {
        let Some(goal) = self.suffix_type(stop) else {
            return Ok(None);
        };
        let route = self.router().route(&self.to_tools(first), goal);
        Ok(route
            .map_err(Error::fault)?
            .map(|tools| self.to_rules(&tools)))
    }
}

/// The mark keeps a suffix such as `err` apart from the engine's own types.
fn type_name(suffix: &Word) -> Vec<u8> {
    [b"*", &suffix[..]].concat()
}

/// A rule that can take a file, and the length of the suffix by which it does.
type Start = (RuleId, usize);

/// The length of the suffix that a route starts from, and its rules.
type Found = (usize, Rc<[RuleId]>);

/// The routes to one stop suffix, each worked out once.
pub(crate) struct Routes {
    graph: RuleGraph,
    stop: Word,
    /// The rules that take each suffix.
    takers: HashMap<Word, Vec<RuleId>>,
    known: HashMap<Vec<Start>, Found>,
}

impl Routes {
    pub fn new(rules: &Rules, stop: &Word) -> Routes {
        let mut takers = HashMap::<_, Vec<_>>::default();
        for (id, rule) in rules.posted() {
            for suffix in &rule.inputs {
                takers.entry(suffix.clone()).or_default().push(id);
            }
        }
        Routes {
            graph: RuleGraph::new(rules),
            stop: stop.clone(),
            takers,
            known: HashMap::default(),
        }
    }

    /// `treated` is the suffix that `treat` has given to the file.
    pub fn route(
        &mut self,
        rules: &Rules,
        file: &Word,
        treated: Option<&Word>,
    ) -> Result<Route, Error> {
        let name = if treated.is_some() {
            file
        } else {
            file.base_name()
        };
        let fit = |suffix: &Word| match treated {
            Some(own) => (own == suffix).then_some(0),
            None => (suffix.len() < name.len() && name.ends_with(suffix)).then_some(suffix.len()),
        };
        let suffixes = match treated {
            Some(own) => vec![&own[..]],
            None => (1..=name.len()).map(|at| &name[at..]).collect(),
        };
        let takers = suffixes
            .into_iter()
            .filter_map(|suffix| self.takers.get(suffix));
        let start = |&id: &RuleId| Some((id, rules[id].inputs.iter().find_map(fit)?));
        let mut starts: Vec<Start> = takers.flatten().filter_map(start).collect();
        starts.sort_by_key(|&(id, length)| (Reverse(length), id));
        starts.dedup();

        if !self.known.contains_key(&starts) {
            let found = self.search(rules, &starts)?;
            let found = found.ok_or_else(|| self.no_route(file, starts.is_empty()))?;
            self.known.insert(starts.clone(), found);
        }
        let (length, rules) = &self.known[&starts];
        Ok(Route {
            stem: Word::new(&name[..name.len() - length]),
            rules: Rc::clone(rules),
        })
    }

    /// The route from the longest suffix that has one, and that suffix's length.
    fn search(&self, rules: &Rules, starts: &[Start]) -> Result<Option<Found>, Error> {
        let ids = |starts: &[Start]| starts.iter().map(|&(id, _)| id).collect::<Vec<_>>();
        let first = ids(starts);
        for id in self.graph.after(&first).into_iter().chain(first) {
            if rules[id].is_combine && self.graph.is_on_cycle(id) {
                return Err(Error::from(combine_cycle()).at(&rules[id].line));
            }
        }
        for equals in starts.chunk_by(|a, b| a.1 == b.1) {
            if let Some(route) = self.graph.cheapest(&ids(equals), &self.stop)? {
                return Ok(Some((equals[0].1, route.into())));
            }
        }
        Ok(None)
    }

    fn no_route(&self, file: &Word, is_unknown: bool) -> Error {
        let stop = &self.stop;
        let cause = if is_unknown {
            "no rule takes a file of that name".to_owned()
        } else {
            format!("no rules lead from its suffix to \"{stop}\"")
        };
        Error::fault(format!("cannot compile {file}: {cause}"))
    }
}

pub(crate) fn combine_cycle() -> Diagnostic {
    Diagnostic::new("this combine lies on a cycle: its result can come back to it")
}
