//! The suffixes of a description, their names as types, and which lead to which.

use bstr::BString;
use foldhash::HashSet;
use indexmap::{IndexMap, IndexSet};
use odin_engine::graph::GraphBuilder;
use odin_engine::limits::GRAPH_DEPTH;

use super::DEFAULT_NAME;
use super::onlooker::Onlooker;
use crate::check::{Outline, PossibleRules};
use crate::routes::RuleGraph;
use crate::rules::Rules;
use crate::{Description, Dialect, Error, Interpreter, Word};

/// The name of the type for the empty suffix.
const BARE: &[u8] = b"bare";

pub(super) struct Types {
    rules: Rules,
    names: IndexMap<Word, BString>,
}

impl Types {
    pub fn of(description: &Description) -> Result<Types, Error> {
        if description.dialect() == Dialect::Call {
            return Err(Error::fault(
                "a call description has no rules to make a package of",
            ));
        }
        let rules = all_rules(description);
        let suffixes = rules
            .posted()
            .flat_map(|(_, rule)| rule.inputs.iter().chain([&rule.output]));
        let suffixes: IndexSet<&Word> = suffixes.collect();
        if suffixes.len() > GRAPH_DEPTH {
            let message =
                format!("the description has more than the limit of {GRAPH_DEPTH} suffixes");
            return Err(Error::fault(message));
        }
        let builtin = GraphBuilder::new().finish();
        let mut taken: HashSet<BString> = builtin.types().map(|(_, ty)| ty.name.clone()).collect();
        let names = suffixes
            .into_iter()
            .map(|suffix| (suffix.clone(), free_name(suffix, &mut taken)));
        Ok(Types {
            names: names.collect(),
            rules,
        })
    }

    pub fn names(&self) -> impl Iterator<Item = (&Word, &BString)> {
        self.names.iter()
    }

    pub fn name(&self, suffix: &Word) -> Option<&BString> {
        self.names.get(suffix)
    }

    /// The suffix whose type Odin gives to a file of this name.
    pub fn suffix_of(&self, file: &Word) -> Option<&Word> {
        let fitting = self
            .names
            .keys()
            .filter(|suffix| file.base_name().ends_with(suffix));
        fitting.max_by_key(|suffix| suffix.len())
    }

    /// Each pair of suffixes that some rules lead between.
    pub fn ways(&self) -> IndexSet<(&Word, &Word)> {
        let graph = RuleGraph::new(&self.rules);
        let mut ways = IndexSet::new();
        for from in self.names.keys() {
            let takers = self
                .rules
                .posted()
                .filter(|(_, rule)| rule.inputs.contains(from));
            let first: Vec<_> = takers.map(|(id, _)| id).collect();
            let all = first.iter().copied().chain(graph.after(&first));
            ways.extend(all.map(|id| (from, &self.rules[id].output)));
        }
        // To Odin an object of a type is that type's derivation already.
        ways.retain(|(from, to)| from != to);
        ways
    }
}

/// The rules that can be read off the text, and those that a call with no arguments posts.
fn all_rules(description: &Description) -> Rules {
    let mut rules = PossibleRules::of(&Outline::of(description)).rules;
    let mut host = Onlooker::default();
    let mut interpreter = Interpreter::new(DEFAULT_NAME.as_ref(), &[], &mut host);
    // It may well object to having no arguments. A real fault shows when a tool runs.
    let _ = interpreter.run(description);
    for (_, rule) in interpreter.rules().posted() {
        if rule.is_combine {
            rules.combine(rule.inputs.clone(), rule.output.clone(), &rule.line);
        } else {
            rules.transform(rule.inputs[0].clone(), rule.output.clone(), &rule.line);
        }
    }
    rules
}

/// The suffix less its dot, with underscores after it until it is no other type's name.
fn free_name(suffix: &[u8], taken: &mut HashSet<BString>) -> BString {
    let mut name = BString::from(match suffix {
        b"" | b"." => BARE,
        [b'.', rest @ ..] | rest => rest,
    });
    while !taken.insert(name.clone()) {
        name.push(b'_');
    }
    name
}
