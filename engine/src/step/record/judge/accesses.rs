//! Goes through a log's events in order, and sums up what was done with each entry.

use std::collections::BTreeSet;
use std::path::{Path, PathBuf};

use bstr::{BString, ByteSlice};
use foldhash::{HashMap, HashSet};

use indexmap::IndexSet;

use super::changes::Changes;
use super::clock::is_time_zone;
use super::kernel;
use super::searches::Searches;
use super::view::{NodeId, View, Walk};
use super::{Case, Refusals};
use crate::step::lacking::Bits;
use crate::step::places::Anchor;
use crate::step::record::log::{Call, Event, Log, MissedFolder, Operation, ProcessId, State};
use crate::step::rules::{Known, Rule};
use crate::step::toolchain::matches_any;
use crate::step::trace::as_bytes;
use crate::step::{Refusal, key};
use crate::store::Digest;

/// What a run did, apart from the entries themselves.
#[derive(Default)]
pub(crate) struct Conduct {
    pub searches: Searches,
    /// The file names of the shared libraries that it opened or tried to.
    pub libraries: BTreeSet<BString>,
    /// The folders, as spelt, in which it found any.
    pub library_folders: BTreeSet<PathBuf>,
    /// The names that long searches missed, and by folder the numbers of those that it lacked.
    pub missed_names: IndexSet<BString>,
    pub lacking: Vec<(NodeId, Bits)>,
    /// The processes that formatted a time.
    pub clock_readers: Vec<ProcessId>,
    /// The paths, as spelt, that programs which compile have read.
    pub source_names: HashSet<PathBuf>,
    pub default_acls: HashMap<PathBuf, Digest>,
    pub learned_directory: bool,
    pub wrote_log: bool,
    /// It tried to write where it could not.
    pub write_failed: bool,
    pub disk_nearly_full: bool,
}

/// The state of the pass over the events.
pub(super) struct Pass<'p, 'a> {
    pub case: &'p Case<'a>,
    pub view: View<'a>,
    pub conduct: Conduct,
    pub refusals: Refusals,
    temporary_folder: PathBuf,
    inputs: HashSet<PathBuf>,
    /// The processes that have opened one of `inputs`.
    past_options: HashSet<ProcessId>,
    last_opened: HashMap<ProcessId, NodeId>,
}

pub(super) fn sum_up<'a>(log: &Log, case: &Case<'a>) -> (View<'a>, Conduct, Refusals) {
    let inputs = key::inputs(case.step).map(|path| case.step.directory.join(path));
    let mut pass = Pass {
        case,
        view: View::new(case.anchors),
        conduct: Conduct {
            searches: Searches::new(case),
            ..Conduct::default()
        },
        refusals: Refusals::default(),
        temporary_folder: case.surroundings.temporary_folder(),
        inputs: inputs.collect(),
        past_options: HashSet::default(),
        last_opened: HashMap::default(),
    };
    let mut changes = Changes::default();
    for event in &log.events {
        match event {
            Event::Found { path, state, stamp } => drop(pass.view.find(path, state, *stamp)),
            Event::Held { path, digest } => {
                if let Some(id) = pass.view.id_at(as_bytes(path)) {
                    pass.view.entries[id.0].digest.get_or_insert(*digest);
                }
            }
            Event::Call(call) if pass.is_exempt(call) => {}
            Event::Call(call) if call.operation.is_change() => changes.take(&mut pass, call),
            Event::Call(call) if call.operation.is_look() => pass.examine(call),
            Event::Call(call) => pass.read(call, &mut changes),
            Event::MappedCode(process) => {
                if let Some(node) = pass.last_opened.remove(process) {
                    pass.view.entry_mut(node).usage.as_code = true;
                }
            }
            Event::AskedDirectory => {
                pass.conduct.learned_directory |= !case.policy.relaxes_all(Rule::UnwatchedLinks)
            }
            Event::DefaultAcl { folder, digest } => {
                pass.conduct.default_acls.insert(folder.clone(), *digest);
            }
            Event::DiskNearlyFull => pass.conduct.disk_nearly_full = true,
            Event::Missed { names, folders } => pass.miss(names, folders),
            Event::Unmodelled(Refusal::UnmodelledCall(name)) if is_harmless(name, case) => {}
            Event::Unmodelled(refusal) => pass.refusals.add(refusal.clone()),
        }
    }
    (pass.view, pass.conduct, pass.refusals)
}

fn is_harmless(call: &str, case: &Case<'_>) -> bool {
    let is_listed = |known: &Known| matches_any(&known.rules.harmless_calls, call.as_bytes());
    case.policy.own.is_some_and(is_listed) && case.policy.relaxes_all(Rule::HarmlessCalls)
}

impl Pass<'_, '_> {
    /// Whether a call needs no fact, by a rule or because a tie stands for it.
    fn is_exempt(&mut self, call: &Call) -> bool {
        let (case, text) = (self.case, as_bytes(&call.path));
        let (policy, is_look) = (case.policy, call.operation.is_look());
        if call.operation == Operation::Read && is_time_zone(text, case.surroundings) {
            self.conduct.clock_readers.push(call.process);
        }
        let harmless = policy.grantor(call.process, Rule::HarmlessPaths);
        let harmless =
            harmless.is_some_and(|known| matches_any(&known.toolchain.harmless_paths, text));
        if policy.apply(Rule::HarmlessPaths, harmless) || kernel::is_about_itself(call) {
            return true;
        }
        if case.observed.native && text == b"/proc/cpuinfo" {
            return true;
        }
        if call.operation == Operation::ReadLink {
            return policy.relaxes(call.process, Rule::UnwatchedLinks);
        }
        // This is how a program checks `$PWD`.
        if is_look && case.anchors.names(0).any(|name| name == call.path) {
            return policy.relaxes_all(Rule::FolderName);
        }
        // The tie for the temporary folder stands for this, unless the folder has other uses.
        let rule = match call.operation {
            _ if is_look => Rule::Temporaries,
            Operation::Read => Rule::TemporaryListing,
            _ => return false,
        };
        call.path == self.temporary_folder
            && !case.mentions(text)
            && policy.relaxes(call.process, rule)
    }

    pub fn walk(&mut self, path: &Path, follow: bool) -> Walk {
        let anchors = self.case.anchors;
        let start = anchors.locate(path);
        if start.anchor == Anchor::Root && anchors.names(0).any(|name| path.starts_with(name)) {
            self.conduct.learned_directory = true;
        }
        let walk = self.view.walk(&start, follow);
        if self.view.entry(walk.end).last == State::OfProcess {
            self.refusals.add(Refusal::Device(as_bytes(path).into()));
        }
        walk
    }

    /// Makes the result rest on a walk's course, unless it ends at one of the run's temporaries.
    pub fn rest_on(&mut self, process: ProcessId, walk: &Walk) {
        let policy = self.case.policy;
        let entry = self.view.entry_mut(walk.end);
        if entry.change.is_none() {
            entry.usage.seeker = Some(process);
            entry.usage.sought_strictly |= policy.grantor(process, Rule::OwnOutputs).is_none();
        }
        if !entry.is_private() {
            self.view.need(&walk.trail);
        }
    }

    fn miss(&mut self, names: &[BString], folders: &[MissedFolder]) {
        let all = &mut self.conduct.missed_names;
        let renumbered: Vec<_> = names
            .iter()
            .map(|name| all.insert_full(name.clone()).0)
            .collect();
        for folder in folders {
            let walk = self.walk(&folder.path, true);
            self.rest_on(folder.process, &walk);
            let mut numbers = Bits::default();
            folder
                .numbers
                .iter()
                .for_each(|number| numbers.insert(renumbered[number]));
            self.conduct.lacking.push((walk.end, numbers));
        }
    }

    fn examine(&mut self, call: &Call) {
        let walk = self.walk(&call.path, call.follow);
        if self.takes_for_search(call, &walk) {
            return;
        }
        self.rest_on(call.process, &walk);
        let entry = self.view.entry_mut(walk.end);
        let learns_metadata = call.operation != Operation::ReadLink
            && walk.complete
            && entry.change.is_none()
            && entry.first.metadata().is_some();
        entry.usage.examined |=
            learns_metadata && !self.case.policy.relaxes(call.process, Rule::FileTimes);
    }

    fn takes_for_search(&mut self, call: &Call, walk: &Walk) -> bool {
        let found = self.view.entry(walk.end).last.file();
        let is_program = walk.complete && found.is_some_and(|file| file.is_executable());
        let searches = &mut self.conduct.searches;
        searches.take(call, &walk.trail, is_program, self.case)
    }

    fn read(&mut self, call: &Call, changes: &mut Changes) {
        let (process, policy) = (call.process, self.case.policy);
        let name = call.path.file_name().map_or(&b""[..], as_bytes);
        let walk = self.walk(&call.path, call.follow);
        let found = &self.view.entry(walk.end).last;
        if name.contains_str(".so") {
            self.conduct.libraries.insert(name.into());
            let folder = call.path.parent().filter(|_| found.file().is_some());
            self.conduct.library_folders.extend(folder.map(Into::into));
        }
        if matches!(found, State::Folder(_)) && policy.relaxes(process, Rule::IdleListings) {
            return;
        }
        let runs = call.operation == Operation::Execute;
        if runs && self.takes_for_search(call, &walk) {
            return;
        }
        self.rest_on(process, &walk);
        self.last_opened.insert(process, walk.end);
        let is_past_options = self.past_options.contains(&process)
            || self
                .inputs
                .contains(&self.case.step.directory.join(&call.path))
                && self.past_options.insert(process);
        let entry = self.view.entry(walk.end);
        if !walk.complete || entry.change.is_some() || changes.spares(self, process, walk.end) {
            return;
        }
        let entry = self.view.entry_mut(walk.end);
        let is_kernel_file = entry.is_of_kernel() && entry.first.metadata().is_some();
        if entry.first == State::Special || is_kernel_file && !kernel::is_steady(&entry.path) {
            return self.refusals.add(Refusal::Device(entry.name()));
        }
        let usage = &mut entry.usage;
        usage.read = true;
        if runs {
            usage.as_code = true;
            return;
        }
        usage.as_options |= !is_past_options;
        usage.opened_strictly |= !policy.relaxes(process, Rule::FileTimes);
        if !policy.relaxes(process, Rule::NoSources) {
            usage.as_source = true;
            self.conduct.source_names.insert(call.path.clone());
        }
    }
}
