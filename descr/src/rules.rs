//! The `transform` and `combine` rules that a description has posted.

use std::ops::Index;

use foldhash::HashMap;

use crate::{Error, Line, Word};

/// A rule's place in the order of posting, which settles ties between routes.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) struct RuleId(usize);

#[derive(Debug)]
pub(crate) struct Rule {
    /// A transform has exactly one.
    pub inputs: Vec<Word>,
    pub output: Word,
    pub is_combine: bool,
    pub is_preferred: bool,
    /// False while only a `prefer` has named it.
    pub is_posted: bool,
    /// The guard of its body, or that `prefer`.
    pub line: Line,
}

#[derive(Debug, Default)]
pub(crate) struct Rules {
    rules: Vec<Rule>,
    transforms: HashMap<(Word, Word), RuleId>,
}

impl Rules {
    /// Posts a transform, or gives a new body to the one between the same suffixes.
    pub fn transform(&mut self, input: Word, output: Word, guard: &Line) {
        let rule = self.between(input, output, guard);
        rule.is_posted = true;
        rule.line = guard.clone();
    }

    pub fn prefer(&mut self, input: Word, output: Word, line: &Line) {
        self.between(input, output, line).is_preferred = true;
    }

    pub fn combine(&mut self, inputs: Vec<Word>, output: Word, guard: &Line) {
        self.rules.push(Rule {
            inputs,
            output,
            is_combine: true,
            is_preferred: false,
            is_posted: true,
            line: guard.clone(),
        });
    }

    fn between(&mut self, input: Word, output: Word, line: &Line) -> &mut Rule {
        let entry = self.transforms.entry((input, output));
        let &mut RuleId(index) = entry.or_insert_with_key(|(input, output)| {
            self.rules.push(Rule {
                inputs: vec![input.clone()],
                output: output.clone(),
                is_combine: false,
                is_preferred: false,
                is_posted: false,
                line: line.clone(),
            });
            RuleId(self.rules.len() - 1)
        });
        &mut self.rules[index]
    }

    /// The guard of the transform between two suffixes.
    pub fn posted_transform(&self, input: &Word, output: &Word) -> Option<&Line> {
        let rule = &self[*self.transforms.get(&(input.clone(), output.clone()))?];
        rule.is_posted.then_some(&rule.line)
    }

    /// The rules that have a body, in order.
    pub fn posted(&self) -> impl Iterator<Item = (RuleId, &Rule)> {
        let all = self.rules.iter().enumerate();
        all.filter(|(_, rule)| rule.is_posted)
            .map(|(index, rule)| (RuleId(index), rule))
    }
}

impl Index<RuleId> for Rules {
    type Output = Rule;

    fn index(&self, RuleId(index): RuleId) -> &Rule {
        &self.rules[index]
    }
}

pub(crate) fn no_such_transform(input: &Word, output: &Word) -> Error {
    Error::fault(format!(
        "there is no transform from \"{input}\" to \"{output}\""
    ))
}
