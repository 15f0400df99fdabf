//! Works out which rule each child of make or Ninja ran for.
//!
//! Neither tool tells its children, and to tell them would change the build. So the children's
//! commands are matched with the plan's, surest evidence first.

use std::collections::{BTreeSet, HashMap};

use bstr::{BStr, BString, ByteSlice};

use super::plan::Rule;

/// A process that the tool itself started.
pub(super) struct Child {
    /// Normalized.
    pub command: BString,
    pub start: u64,
    pub end: u64,
    /// The rules whose targets it, or a process below it, wrote.
    pub made: Vec<usize>,
}

/// Gives each child's rule. `$(shell ...)` has none. The children are in the order of their starts.
pub(super) fn attribute(rules: &[Rule], children: &[Child]) -> Vec<Option<usize>> {
    let mut matcher = Matcher::new(rules, children);
    matcher.pass(Matcher::only_rule_with_line);
    matcher.pass(Matcher::maker_with_line);
    matcher.pass(Matcher::maker_with_similar_line);
    matcher.pass(Matcher::idle_rule_with_line);
    matcher.pass(Matcher::rule_with_similar_line);
    matcher.owners
}

/// A rule, and the number of a line of its recipe if that is known.
type Place = (usize, Option<usize>);

struct Matcher<'a> {
    rules: &'a [Rule],
    children: &'a [Child],
    /// Where each line occurs.
    places: HashMap<&'a BStr, Vec<(usize, usize)>>,
    /// The children that ran each line and have no owner yet.
    unowned: HashMap<&'a BStr, BTreeSet<usize>>,
    /// For each rule, the child that ran each line.
    runners: Vec<Vec<Option<usize>>>,
    /// For each rule, the start of the first child that it owns.
    starts: Vec<Option<u64>>,
    owners: Vec<Option<usize>>,
}

impl<'a> Matcher<'a> {
    fn new(rules: &'a [Rule], children: &'a [Child]) -> Self {
        let mut places: HashMap<_, Vec<_>> = HashMap::new();
        for (rule, lines) in rules.iter().map(Rule::lines).enumerate() {
            for (number, line) in lines.iter().enumerate() {
                places
                    .entry(line.as_bstr())
                    .or_default()
                    .push((rule, number));
            }
        }
        let mut unowned: HashMap<_, BTreeSet<_>> = HashMap::new();
        for (index, child) in children.iter().enumerate() {
            unowned
                .entry(child.command.as_bstr())
                .or_default()
                .insert(index);
        }
        Self {
            rules,
            children,
            places,
            unowned,
            runners: rules
                .iter()
                .map(|rule| vec![None; rule.lines().len()])
                .collect(),
            starts: vec![None; rules.len()],
            owners: vec![None; children.len()],
        }
    }

    fn pass(&mut self, find: fn(&Self, &Child) -> Option<Place>) {
        for (index, child) in self.children.iter().enumerate() {
            if self.owners[index].is_none()
                && let Some((rule, number)) = find(self, child)
            {
                self.assign(index, rule, number);
                if let Some(number) = number {
                    self.assign_neighbours(index, rule, number);
                }
            }
        }
    }

    fn assign(&mut self, index: usize, rule: usize, number: Option<usize>) {
        let child = &self.children[index];
        self.owners[index] = Some(rule);
        self.starts[rule].get_or_insert(child.start);
        if let Some(number) = number {
            self.runners[rule][number] = Some(index);
        }
        if let Some(unowned) = self.unowned.get_mut(child.command.as_bstr()) {
            unowned.remove(&index);
        }
    }

    /// A recipe's lines follow each other closely. So a line that many rules share, such as
    /// `mkdir -p obj`, was run by the nearest child with that command.
    fn assign_neighbours(&mut self, known: usize, rule: usize, number: usize) {
        let (children, lines) = (self.children, self.rules[rule].lines());
        let mut next = known;
        for earlier in (0..number).rev() {
            let ended = |&&child: &&usize| children[child].end <= children[next].start;
            let runner = self.runners[rule][earlier].or_else(|| {
                let candidates = self.unowned.get(lines[earlier].as_bstr())?;
                candidates.range(..next).rev().find(ended).copied()
            });
            if let Some(child) = runner {
                self.assign(child, rule, Some(earlier));
                next = child;
            }
        }
        let mut previous = known;
        for (later, line) in lines.iter().enumerate().skip(number + 1) {
            let follows = |&&child: &&usize| children[child].start >= children[previous].end;
            let runner = self.runners[rule][later].or_else(|| {
                let candidates = self.unowned.get(line.as_bstr())?;
                candidates.range(previous..).find(follows).copied()
            });
            if let Some(child) = runner {
                self.assign(child, rule, Some(later));
                previous = child;
            }
        }
    }

    fn places_of(&self, child: &Child) -> &[(usize, usize)] {
        self.places
            .get(child.command.as_bstr())
            .map_or(&[], Vec::as_slice)
    }

    fn free_places_of(&self, child: &Child) -> impl Iterator<Item = (usize, usize)> {
        let places = self.places_of(child).iter().copied();
        places.filter(|&(rule, number)| self.runners[rule][number].is_none())
    }

    fn only_rule_with_line(&self, child: &Child) -> Option<Place> {
        match *self.places_of(child) {
            [(rule, number)] => Some((rule, Some(number))),
            _ => None,
        }
    }

    fn maker_with_line(&self, child: &Child) -> Option<Place> {
        if child.made.is_empty() {
            return None;
        }
        let mut places = self.free_places_of(child);
        let (rule, number) = places.find(|(rule, _)| child.made.contains(rule))?;
        Some((rule, Some(number)))
    }

    /// A line that uses `$?` or `$(shell ...)` reads differently in the query.
    fn maker_with_similar_line(&self, child: &Child) -> Option<Place> {
        if !self.places_of(child).is_empty() {
            return None;
        }
        let best = self.most_similar(child, child.made.iter().copied());
        let best = best.map(|(_, rule, number)| (rule, Some(number)));
        best.or_else(|| Some((*child.made.first()?, None)))
    }

    /// All else being equal, rules start in the plan's order, and phony ones are sure to.
    fn idle_rule_with_line(&self, child: &Child) -> Option<Place> {
        let can_start = |rule: usize| {
            let mut prerequisites = self.rules[rule].prerequisites.iter();
            prerequisites.all(|earlier| self.starts[earlier.rule].is_none_or(|at| at < child.start))
        };
        let places = self
            .free_places_of(child)
            .filter(|&(rule, _)| can_start(rule));
        let (rule, number) = places.min_by_key(|&(rule, _)| !self.rules[rule].phony)?;
        Some((rule, Some(number)))
    }

    fn rule_with_similar_line(&self, child: &Child) -> Option<Place> {
        let (similarity, rule, number) = self.most_similar(child, 0..self.rules.len())?;
        (similarity > 0.6).then_some((rule, Some(number)))
    }

    /// Among the lines that no child is known to have run. Ties go to the first.
    fn most_similar(
        &self,
        child: &Child,
        rules: impl Iterator<Item = usize>,
    ) -> Option<(f32, usize, usize)> {
        let words: BTreeSet<_> = child.command.split_str(" ").collect();
        let scored = rules.flat_map(|rule| {
            let lines = self.rules[rule].lines().iter().enumerate();
            let free = lines.filter(move |&(number, _)| self.runners[rule][number].is_none());
            let words = &words;
            free.map(move |(number, line)| (similarity(words, line), rule, number))
        });
        scored.reduce(|best, next| if next.0 > best.0 { next } else { best })
    }
}

/// From 0 to 1. Words may be missing from either, so the share of the shorter counts most.
fn similarity(words: &BTreeSet<&[u8]>, line: &[u8]) -> f32 {
    let others: BTreeSet<_> = line.split_str(" ").collect();
    let common = words.intersection(&others).count() as f32;
    let (fewer, more) = (words.len().min(others.len()), words.len().max(others.len()));
    0.6 * common / fewer as f32 + 0.4 * common / more as f32
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::audit::plan::Recipe;

    /// A child is its command, its start, and the rules that it made. Each takes one tick.
    fn owners(recipes: &[&[&str]], children: &[(&str, u64, &[usize])]) -> Vec<Option<usize>> {
        let rules = recipes.iter().map(|lines| Rule {
            recipe: Recipe::Commands {
                text: "".into(),
                lines: lines.iter().map(|&line| line.into()).collect(),
            },
            ..Rule::default()
        });
        let children = children.iter().map(|&(command, start, made)| Child {
            command: command.into(),
            start,
            end: start + 1,
            made: made.into(),
        });
        attribute(&Vec::from_iter(rules), &Vec::from_iter(children))
    }

    #[test]
    fn a_shared_line_goes_with_its_neighbour() {
        let recipes: [&[&str]; 3] = [&["mkdir d"], &["mkdir d", "cc a"], &["mkdir d", "cc b"]];
        let children: [(_, _, &[usize]); 3] =
            [("mkdir d", 0, &[]), ("mkdir d", 2, &[]), ("cc b", 4, &[])];
        assert_eq!(owners(&recipes, &children), [Some(0), Some(2), Some(2)]);
    }

    #[test]
    fn equal_recipes_are_told_apart_by_what_they_wrote() {
        let children: [(_, _, &[usize]); 2] = [("gen", 0, &[1]), ("gen", 2, &[0, 1])];
        assert_eq!(owners(&[&["gen"], &["gen"]], &children), [Some(1), Some(0)]);
    }

    #[test]
    fn a_changed_line_finds_its_rule_and_a_shell_function_finds_none() {
        let recipes: [&[&str]; 2] = [&["ar r x.a a.o b.o c.o"], &["ar r y.a d.o e.o"]];
        let children: [(_, _, &[usize]); 2] = [("uname -s", 0, &[]), ("ar r y.a e.o", 2, &[])];
        assert_eq!(owners(&recipes, &children), [None, Some(1)]);
    }
}
