//! Searches along `PATH`. One tie stands for a whole search, so that `PATH` itself may change.

use std::collections::BTreeMap;
use std::path::PathBuf;

use bstr::BString;

use super::Case;
use super::view::{NodeId, View};
use crate::step::record::log::{Call, Operation};
use crate::step::rules::Rule;
use crate::step::trace::{Tie, as_bytes, as_path};

#[derive(Default)]
pub(crate) struct Searches {
    folders: Vec<PathBuf>,
    /// By the name that was sought.
    searches: BTreeMap<BString, Search>,
}

#[derive(Default)]
struct Search {
    /// By position along `PATH`.
    stops: BTreeMap<usize, Stop>,
}

struct Stop {
    trail: Vec<NodeId>,
    is_program: bool,
}

impl Searches {
    pub(super) fn new(case: &Case<'_>) -> Self {
        let mut folders: Vec<PathBuf> = Vec::new();
        for folder in case.surroundings.search_path() {
            if !folders.contains(&folder) {
                folders.push(folder);
            }
        }
        let searches = BTreeMap::new();
        Self { folders, searches }
    }

    pub fn names(&self) -> impl Iterator<Item = &BString> {
        self.searches.keys()
    }

    /// Notes a call that may be one stop of a search, and says whether it needs no fact for now.
    pub(super) fn take(
        &mut self,
        call: &Call,
        trail: &[NodeId],
        is_program: bool,
        case: &Case<'_>,
    ) -> bool {
        let (Some(folder), Some(name)) = (call.path.parent(), call.path.file_name()) else {
            return false;
        };
        let name = BString::from(as_bytes(name));
        let position = self.folders.iter().position(|stop| stop == folder);
        let position = position.filter(|&at| at == 0 || self.searches.contains_key(&name));
        let Some(position) = position else {
            return false;
        };
        if !case.policy.relaxes(call.process, Rule::PathSearch) {
            return false;
        }
        let trail = trail.to_vec();
        let stops = &mut self.searches.entry(name).or_default().stops;
        stops.insert(position, Stop { trail, is_program });
        // A folder that the program has other ways to know may be meant for itself.
        let has_other_uses = folder.is_relative()
            || case.step.program.parent() == Some(folder)
            || case.mentions(as_bytes(folder));
        !(has_other_uses || is_program && call.operation == Operation::Execute)
    }

    /// Gives the ties. Looks that made up no whole search need their facts after all.
    pub(super) fn settle(&self, view: &mut View<'_>, case: &Case<'_>) -> Vec<Tie> {
        let mut ties = Vec::new();
        let mut rests_on_path = false;
        for (name, Search { stops }) in &self.searches {
            let end = stops.iter().find(|(_, stop)| stop.is_program);
            let length = end.map_or(self.folders.len(), |(position, _)| position + 1);
            if stops.range(..length).count() < length {
                stops.values().for_each(|stop| view.need(&stop.trail));
                rests_on_path = true;
                continue;
            }
            // A program that was found and not run, such as `nm` by collect2, could be any.
            let was_run = |stop: &Stop| {
                let program = stop.trail.last().map(|&node| view.entry(node));
                program.is_some_and(|entry| entry.usage.as_code && entry.path != case.program)
            };
            if end.is_none_or(|(_, stop)| was_run(stop)) {
                let found = end.map(|(&position, _)| self.folders[position].join(as_path(name)));
                ties.push(Tie::Search {
                    name: name.clone(),
                    found: found.map(|path| as_bytes(&path).into()),
                });
            }
        }
        ties.extend(rests_on_path.then(|| case.surroundings.tie(b"PATH")));
        ties
    }
}
