//! Rules that can never be used, and combines that can never finish.

use foldhash::{HashMap, HashSet};
use odin_engine::text::Diagnostic;

use super::outline::{Entry, Outline};
use crate::pattern::match_arguments;
use crate::routes::{RuleGraph, combine_cycle};
use crate::rules::{Rule, Rules, no_such_transform};
use crate::syntax::Lead;
use crate::syntax::{Builtin, Token, elements};
use crate::{Error, Line, Word};

/// Every rule and stop suffix that some call could have.
pub(crate) struct PossibleRules {
    pub rules: Rules,
    stops: Vec<Word>,
    /// The transforms whose body a later one always replaces.
    replaced: Vec<Line>,
    /// False if some rule's suffixes can be told only by running the description.
    has_all_rules: bool,
    has_all_stops: bool,
}

type Pair = (Word, Word);

impl PossibleRules {
    pub fn of(outline: &Outline) -> PossibleRules {
        let stops = outline.uses(Builtin::Stop);
        let stops: Vec<_> = stops
            .map(|(_, [suffix, ..])| outline.constant_word(suffix))
            .collect();
        let mut possible = PossibleRules {
            rules: Rules::default(),
            has_all_stops: stops.iter().all(Option::is_some),
            stops: stops.into_iter().flatten().collect(),
            replaced: Vec::new(),
            has_all_rules: outline.is_complete,
        };
        possible.add_transforms(outline);
        for (Entry { line, .. }, [inputs, output, _]) in outline.uses(Builtin::Combine) {
            match outline
                .constant_words(inputs)
                .zip(outline.constant_word(output))
            {
                Some((inputs, output)) => possible.rules.combine(inputs, output, line),
                None => possible.has_all_rules = false,
            }
        }
        possible
    }

    fn add_transforms(&mut self, outline: &Outline) {
        let mut certain: HashMap<Pair, &Line> = HashMap::default();
        for (Entry { line, setting }, pair) in pairs(outline, Builtin::Transform) {
            let Some(pair) = pair else {
                self.has_all_rules = false;
                continue;
            };
            if setting.is_certain {
                // To replace a rule of an included file is what includes are for.
                let earlier = certain.insert(pair.clone(), line);
                self.replaced.extend(
                    earlier
                        .filter(|earlier| is_same_file(earlier, line))
                        .cloned(),
                );
            }
            self.rules.transform(pair.0, pair.1, line);
        }
    }

    pub(super) fn faults(&self, outline: &Outline) -> impl Iterator<Item = Error> {
        let graph = RuleGraph::new(&self.rules);
        let unreachable = self.unreachable(&graph, outline).into_iter().map(|rule| {
            let message = format!(
                "no route can use this rule: \"{}\" leads to no stop suffix",
                rule.output
            );
            Error::fault(message).at(&rule.line)
        });
        let replaced = self.replaced.iter().map(|line| {
            Error::fault("this body never runs: a later transform has the same suffixes").at(line)
        });
        let cycles = self.rules.posted().filter_map(move |(id, rule)| {
            let is_cyclic = rule.is_combine && graph.is_on_cycle(id);
            is_cyclic.then(|| rule.line.place(combine_cycle()).into())
        });
        let named = pairs(outline, Builtin::Apply).chain(pairs(outline, Builtin::Prefer));
        let missing = named.filter_map(|(entry, pair)| {
            let (input, output) = pair.filter(|_| self.has_all_rules)?;
            let is_missing = self.rules.posted_transform(&input, &output).is_none();
            is_missing.then(|| no_such_transform(&input, &output).at(&entry.line))
        });
        cycles.chain(unreachable).chain(replaced).chain(missing)
    }

    /// The rules that lead to no stop suffix and that nothing applies.
    fn unreachable(&self, graph: &RuleGraph, outline: &Outline) -> Vec<&Rule> {
        let applied: Option<HashSet<Pair>> = pairs(outline, Builtin::Apply)
            .map(|(_, pair)| pair)
            .collect();
        let Some(applied) = applied.filter(|_| self.has_all_rules && self.has_all_stops) else {
            return Vec::new();
        };
        let useful = graph.toward(&self.stops);
        let is_applied = |rule: &Rule| {
            !rule.is_combine && applied.contains(&(rule.inputs[0].clone(), rule.output.clone()))
        };
        let idle = self
            .rules
            .posted()
            .filter(|(id, rule)| useful.binary_search(id).is_err() && !is_applied(rule));
        idle.map(|(_, rule)| rule).collect()
    }
}

/// The uses of a builtin that takes two suffixes, with those if they can be told.
fn pairs(outline: &Outline, builtin: Builtin) -> impl Iterator<Item = (&Entry, Option<Pair>)> {
    outline.uses(builtin).map(|(entry, [input, output, _])| {
        (
            entry,
            outline
                .constant_word(input)
                .zip(outline.constant_word(output)),
        )
    })
}

fn is_same_file(one: &Line, other: &Line) -> bool {
    one.identity().0 == other.identity().0
}

/// The `arg` rules that match nothing, or nothing that an earlier rule does not take first.
pub(super) fn shadowed_args(outline: &Outline) -> impl Iterator<Item = Error> {
    let mut certain: Vec<(Lead, &Line)> = Vec::new();
    outline
        .uses(Builtin::Arg)
        .filter_map(move |(Entry { line, setting }, _)| {
            let patterns = &line.tokens()[1..];
            let Some(sample) = elements(patterns).map(sample).collect::<Option<Vec<_>>>() else {
                let report = Diagnostic::new(
                    "this rule matches nothing: a pattern is an operator or a list",
                );
                return Some(
                    line.place(report.hint("put an operator in quotes to match it"))
                        .into(),
                );
            };
            let front = Lead::of(&sample[0]);
            let winner = certain.iter().find(|(lead, earlier)| {
                lead.admits(front)
                    && match_arguments(&earlier.tokens()[1..], &sample, &mut Vec::new()).is_some()
            });
            // Guards of one body may overlap, and a file may take an option away from one it includes.
            let winner = winner.map(|&(_, earlier)| earlier).filter(|earlier| {
                is_same_file(earlier, line) && earlier.statement().body() != line.statement().body()
            });
            if setting.is_certain {
                certain.push((Lead::of_patterns(patterns), line));
            }
            let earlier = bstr::BStr::new(winner?.text());
            Some(Error::fault(format!("this rule never matches: `{earlier}` comes first")).at(line))
        })
}

/// An argument that stands for all that a pattern matches: only a subst can match its zero bytes.
fn sample(pattern: &[Token]) -> Option<Word> {
    let mut text = Vec::new();
    for token in pattern {
        match token {
            Token::Word(letters) => text.extend_from_slice(letters),
            Token::Subst(_) => text.push(0),
            Token::StringStart | Token::StringEnd => {}
            _ => return None,
        }
    }
    Some(Word::new(&text))
}
