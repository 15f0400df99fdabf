//! Which changes make a rule run again.
//!
//! make compares times, so a change travels from rule to rule only through files that are written.
//! `a.h: b.h` passes nothing on, while a library that a sub-make archives passes on all its sources.

use std::collections::{HashMap, HashSet};

use super::build::{Build, Manner, RuleId};
use super::conventions::Conventions;
use super::files::{FileId, Nature};
use super::makers::Makers;
use super::plan::{Edge, Recipe};

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
enum Event {
    Runs(RuleId),
    Changes(FileId),
}

pub(super) struct Triggers<'a> {
    build: &'a Build,
    causes: HashMap<Event, Vec<Event>>,
    /// What happens in every build.
    certain: HashSet<Event>,
}

/// All that makes one rule run.
pub(super) struct Causes(HashSet<Event>);

impl<'a> Triggers<'a> {
    pub fn new(build: &'a Build, makers: &Makers, conventions: &Conventions) -> Self {
        let mut graph = Graph::default();
        let mut forced = Vec::new();
        for rule in build.wanted_rules() {
            let decides = conventions.recipe_decides(build.plan(rule), build.rule(rule));
            for prerequisite in build.rule(rule).prerequisites_but(Edge::OrderOnly) {
                let prerequisite = rule.sibling(prerequisite);
                if !(decides && build.rule(prerequisite).phony) {
                    graph.add_prerequisite(build, rule, prerequisite);
                }
            }
            graph.add_presumed_makers(build, makers, rule);
            forced.extend(is_forced(build, makers, rule).then_some(Event::Runs(rule)));
        }
        for (&rule, job) in &build.jobs {
            for &file in &job.discovered {
                graph.add(Event::Changes(file), Event::Runs(rule), true);
            }
        }
        for (&file, makers) in &makers.files {
            for maker in makers {
                let rule = maker.moment.rule;
                graph.add(
                    Event::Runs(rule),
                    Event::Changes(file),
                    always_writes(build, rule, file),
                );
            }
        }
        Self {
            build,
            certain: graph.sure_effects_of(forced),
            causes: graph.causes,
        }
    }

    pub fn always_runs(&self, rule: RuleId) -> bool {
        self.certain.contains(&Event::Runs(rule))
    }

    pub fn causes(&self, rule: RuleId) -> Causes {
        let mut reached = HashSet::new();
        let mut pending = vec![Event::Runs(rule)];
        while let Some(event) = pending.pop() {
            if !reached.insert(event) {
                continue;
            }
            pending.extend(self.causes.get(&event).into_iter().flatten());
            // What a rule that always runs has written depends on all that it read, declared or not.
            if let Event::Runs(rule) = event
                && self.always_runs(rule)
                && let Some(job) = self.build.jobs.get(&rule)
            {
                pending.extend(job.reads.keys().copied().map(Event::Changes));
            }
        }
        Causes(reached)
    }
}

impl Causes {
    pub fn include_file(&self, file: FileId) -> bool {
        self.0.contains(&Event::Changes(file))
    }

    pub fn rules(&self) -> impl Iterator<Item = RuleId> {
        self.0.iter().filter_map(|event| match event {
            Event::Runs(rule) => Some(*rule),
            Event::Changes(_) => None,
        })
    }

    pub fn include_rule(&self, rule: RuleId) -> bool {
        self.0.contains(&Event::Runs(rule))
    }
}

#[derive(Default)]
struct Graph {
    causes: HashMap<Event, Vec<Event>>,
    sure_effects: HashMap<Event, Vec<Event>>,
}

impl Graph {
    fn add(&mut self, cause: Event, effect: Event, is_sure: bool) {
        self.causes.entry(effect).or_default().push(cause);
        if is_sure {
            self.sure_effects.entry(cause).or_default().push(effect);
        }
    }

    fn add_prerequisite(&mut self, build: &Build, rule: RuleId, prerequisite: RuleId) {
        let target = build.target(prerequisite);
        self.add(Event::Changes(target.file), Event::Runs(rule), true);
        for &link in &target.links {
            self.add(Event::Changes(link), Event::Runs(rule), false);
        }
        let is_absent = build.files.nature(target.file) == Nature::Absent;
        if is_absent || build.rule(prerequisite).dirties_dependents {
            self.add(Event::Runs(prerequisite), Event::Runs(rule), true);
        }
    }

    /// A target that was not written this time may still be its own recipe's work, or, as in
    /// `gen.h: stamp ;`, that of a prerequisite's recipe.
    fn add_presumed_makers(&mut self, build: &Build, makers: &Makers, rule: RuleId) {
        let file = build.target(rule).entry;
        if makers
            .of(file)
            .iter()
            .any(|maker| maker.command().is_some())
        {
            return;
        }
        if build.rule(rule).has_commands() {
            return self.add(Event::Runs(rule), Event::Changes(file), false);
        }
        for prerequisite in build.rule(rule).prerequisites_but(Edge::OrderOnly) {
            let prerequisite = rule.sibling(prerequisite);
            let job = build.jobs.get(&prerequisite);
            if build.rule(prerequisite).has_commands()
                && job.is_none_or(|job| job.reads.contains_key(&file))
            {
                self.add(Event::Runs(prerequisite), Event::Changes(file), false);
            }
        }
    }

    fn sure_effects_of(&self, mut pending: Vec<Event>) -> HashSet<Event> {
        let mut reached = HashSet::new();
        while let Some(event) = pending.pop() {
            if reached.insert(event) {
                pending.extend(self.sure_effects.get(&event).into_iter().flatten());
            }
        }
        reached
    }
}

/// A phony rule, or one whose target never comes to exist, such as `FORCE:`.
fn is_forced(build: &Build, makers: &Makers, id: RuleId) -> bool {
    let (rule, target) = (build.rule(id), build.target(id));
    let has_run = match rule.recipe {
        Recipe::Commands { .. } => build.jobs.get(&id).is_some_and(|job| !job.failed),
        Recipe::Alias => rule.prerequisites.is_empty(),
        Recipe::None | Recipe::Empty => true,
    };
    // An intermediate file is absent too, but only since make has removed it.
    let is_absent = build.files.nature(target.file) == Nature::Absent;
    rule.phony || has_run && is_absent && makers.of(target.entry).is_empty()
}

/// A recipe that compares the new file with the old may leave it alone.
fn always_writes(build: &Build, rule: RuleId, file: FileId) -> bool {
    let compares = build.rule(rule).lines().iter().any(|line| {
        let mut words = line.split(|byte| !byte.is_ascii_alphanumeric() && *byte != b'_');
        words.any(|word| {
            [&b"cmp"[..], b"diff", b"if", b"test", b"copy_if_different"].contains(&word)
        })
    });
    let Some(job) = build.jobs.get(&rule) else {
        return false;
    };
    let wrote = job
        .writes
        .get(&file)
        .filter(|write| write.manner != Manner::Kept);
    let read_first = |time| job.reads.get(&file).is_some_and(|read| read.time < time);
    !compares && wrote.is_some_and(|write| !read_first(write.first.time))
}
