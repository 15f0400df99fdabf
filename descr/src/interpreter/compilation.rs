//! The compilation phase: each file follows its route, and waits for the others at a combine.

use std::cmp::Reverse;
use std::rc::Rc;

use bstr::BStr;
use indexmap::IndexMap;

use super::{Interpreter, Phase};
use crate::routes::{Route, Routes};
use crate::rules::{RuleId, no_such_transform};
use crate::value::{Access, INPUT, List, OUTPUT, STEM};
use crate::{Error, Line, Word};

/// Files on their way to the stop suffix: one, or those that a combine takes.
struct Journey {
    files: Vec<Word>,
    stem: Word,
    rules: Rc<[RuleId]>,
    /// How many of the rules are behind.
    done: usize,
}

/// A suffix that overrides `stop`, and the file that reached it last.
pub(super) struct Goal {
    suffix: Word,
    result: Option<Word>,
}

/// The files that wait at each combine.
type Waiting = IndexMap<RuleId, Journey>;

impl Interpreter<'_> {
    /// Scans the arguments and compiles the files, unless the description has asked for it already.
    pub fn compile(&mut self) -> Result<(), Error> {
        self.scan()?;
        if self.phase == Phase::Compiled {
            return Ok(());
        }
        self.phase = Phase::Compiling;
        let files = self.files()?;
        self.files.clear();
        if !files.is_empty() {
            self.compile_files(files)?;
        }
        self.phase = Phase::Compiled;
        Ok(())
    }

    /// Makes the run end at `suffix`, whatever `stop` says, and in a temporary instead of a target.
    pub(crate) fn aim_at(&mut self, suffix: Word) {
        self.goal = Some(Goal {
            suffix,
            result: None,
        });
    }

    /// The file that has reached the suffix aimed at. It lasts as long as the interpreter.
    pub(crate) fn result(&self) -> Option<&Word> {
        self.goal.as_ref()?.result.as_ref()
    }

    /// The files that were compiled. Those that went into one result are together.
    pub(crate) fn sources_by_result(&self) -> Vec<Vec<Word>> {
        let mut results = IndexMap::<_, Vec<Word>>::new();
        for (position, (file, last_combine)) in self.sources.iter().enumerate() {
            let result = results.entry(last_combine.ok_or(position));
            result.or_default().push(Word::new(file));
        }
        results.into_values().collect()
    }

    pub(crate) fn stop(&self) -> Result<&Word, Error> {
        let goal = self.goal.as_ref().map(|goal| &goal.suffix);
        goal.or(self.stop.as_ref()).ok_or_else(|| {
            Error::fault("there are files to compile, but the description has set no `stop` suffix")
        })
    }

    fn compile_files(&mut self, files: Vec<Word>) -> Result<(), Error> {
        let mut routes = Routes::new(&self.rules, self.stop()?);
        let mut waiting = Waiting::new();
        for file in files {
            let treated = self.treated.get(BStr::new(&file));
            let Route { stem, rules } = routes.route(&self.rules, &file, treated)?;
            let last_combine = rules
                .iter()
                .copied()
                .rfind(|&rule| self.rules[rule].is_combine);
            self.sources.push((file[..].into(), last_combine));
            let journey = Journey {
                files: vec![file],
                stem,
                rules,
                done: 0,
            };
            self.travel(journey, &mut waiting)?;
        }
        while let Some(mut journey) = next_to_combine(&mut waiting) {
            self.take_rule(&mut journey)?;
            self.travel(journey, &mut waiting)?;
        }
        Ok(())
    }

    /// Transforms a file until it is at the stop suffix or at a combine.
    fn travel(&mut self, mut journey: Journey, waiting: &mut Waiting) -> Result<(), Error> {
        while let Some(&rule) = journey.rules.get(journey.done) {
            if !self.rules[rule].is_combine {
                self.take_rule(&mut journey)?;
            } else if let Some(first) = waiting.get_mut(&rule) {
                first.files.append(&mut journey.files);
                break;
            } else {
                waiting.insert(rule, journey);
                break;
            }
        }
        Ok(())
    }

    fn take_rule(&mut self, journey: &mut Journey) -> Result<(), Error> {
        let rule = &self.rules[journey.rules[journey.done]];
        let (guard, suffix) = (rule.line.clone(), rule.output.clone());
        journey.done += 1;
        let is_last = journey.done == journey.rules.len();
        let output = if is_last && self.goal.is_none() {
            let target = [&journey.stem[..], &suffix].concat();
            self.variables.names.word(&target)
        } else {
            self.intermediate(&suffix)?
        };

        self.usage.lines_run = 0;
        let stem = List::of_words([journey.stem.clone()]);
        let outer_stem = self.variables.bind(STEM, stem, Access::ReadOnly);
        let result = self.run_rule(&guard, std::mem::take(&mut journey.files), output)?;
        if let Some(goal) = self.goal.as_mut().filter(|_| is_last) {
            goal.result = Some(result.clone());
        }
        journey.files.push(result);
        self.variables.exchange(STEM, outer_stem);
        self.remove_released();
        Ok(())
    }

    /// Puts `$*` through the transform from `input` to `output`.
    pub(super) fn apply(&mut self, input: Word, output: Word) -> Result<(), Error> {
        let guard = self.rules.posted_transform(&input, &output).cloned();
        let guard = guard.ok_or_else(|| no_such_transform(&input, &output))?;
        let file = self.variables.file(INPUT)?;
        let output = self.intermediate(&output)?;
        let result = self.run_rule(&guard, vec![file], output)?;
        self.variables
            .bind(INPUT, List::of_words([result]), Access::ReadOnly);
        Ok(())
    }

    /// Runs the body of a transform or a combine, and gives the file that it leaves in `$>`.
    fn run_rule(&mut self, guard: &Line, inputs: Vec<Word>, output: Word) -> Result<Word, Error> {
        let variables = &mut self.variables;
        let outer_input = variables.bind(INPUT, List::of_words(inputs), Access::ReadOnly);
        let outer_output = variables.bind(OUTPUT, List::of_words([output]), Access::Local);
        self.run_body(guard)?;
        let result = self
            .variables
            .file(OUTPUT)
            .map_err(|error| error.at(guard))?;
        self.variables.exchange(INPUT, outer_input);
        self.variables.exchange(OUTPUT, outer_output);
        Ok(result)
    }

    fn intermediate(&mut self, suffix: &[u8]) -> Result<Word, Error> {
        self.new_temporary(if suffix.contains(&b'/') { b"" } else { suffix })
    }
}

/// A combine that feeds another has further to go than that one, so the furthest is safe to run.
fn next_to_combine(waiting: &mut Waiting) -> Option<Journey> {
    let ahead = |journey: &Journey| journey.rules.len() - journey.done;
    let urgency = |(rule, journey): &(&RuleId, &Journey)| (ahead(journey), Reverse(**rule));
    let (&rule, _) = waiting.iter().max_by_key(urgency)?;
    waiting.swap_remove(&rule)
}
