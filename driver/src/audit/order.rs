//! Which of two rules a clean parallel build runs first, if it is sure to be either.

use std::cell::RefCell;
use std::collections::{HashMap, HashSet};

use super::build::{Build, RuleId};
use super::plan::closure;

/// How many rules the remembered closures may hold in all.
const MOST_REMEMBERED: usize = 4 << 20;

/// A rule, at the time when it did something in this build.
#[derive(Clone, Copy, Debug)]
pub(super) struct Moment {
    pub rule: RuleId,
    pub time: u64,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Relation {
    Before,
    After,
    Unordered,
}

pub(super) struct Order<'a> {
    build: &'a Build,
    /// For each run, the rules that are done before its goals are started.
    preludes: Vec<HashSet<usize>>,
    closures: RefCell<Closures>,
}

#[derive(Default)]
struct Closures {
    by_rule: HashMap<RuleId, HashSet<usize>>,
    size: usize,
}

impl<'a> Order<'a> {
    pub fn new(build: &'a Build) -> Self {
        let plans = build.runs.iter().map(|run| &run.plan);
        Self {
            build,
            preludes: plans
                .map(|plan| closure(&plan.rules, plan.makefile_rules.iter().copied()))
                .collect(),
            closures: RefCell::default(),
        }
    }

    /// How `one` stands to `other`.
    pub fn compare(&self, one: Moment, other: Moment) -> Relation {
        let as_observed = if one.time < other.time {
            Relation::Before
        } else {
            Relation::After
        };
        match self.meeting(one.rule, other.rule) {
            None => as_observed,
            Some((one, other)) if self.waits_for(other, one) => Relation::Before,
            Some((one, other)) if self.waits_for(one, other) => Relation::After,
            Some((one, _)) if self.build.plan(one).serial => as_observed,
            Some(_) => Relation::Unordered,
        }
    }

    /// The two rules of one make that lead to these, through any sub-makes. There are none if one
    /// recipe or script runs both, in which case it runs them in turn.
    pub fn meeting(&self, one: RuleId, other: RuleId) -> Option<(RuleId, RuleId)> {
        let mut pairs = self.build.lineage(one).filter_map(|one| {
            Some((
                one,
                self.build
                    .lineage(other)
                    .find(|other| other.run == one.run)?,
            ))
        });
        pairs.next().filter(|(one, other)| one != other)
    }

    fn waits_for(&self, later: RuleId, earlier: RuleId) -> bool {
        let prelude = &self.preludes[later.run];
        match (
            prelude.contains(&earlier.index),
            prelude.contains(&later.index),
        ) {
            (true, false) => return true,
            (false, true) => return false,
            _ => {}
        }
        let mut closures = self.closures.borrow_mut();
        if closures.size > MOST_REMEMBERED {
            *closures = Closures::default();
        }
        let Closures { by_rule, size } = &mut *closures;
        let reached = by_rule.entry(later).or_insert_with(|| {
            let reached = closure(&self.build.plan(later).rules, [later.index]);
            *size += reached.len();
            reached
        });
        reached.contains(&earlier.index)
    }
}
