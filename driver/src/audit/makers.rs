//! Which rules write each file: in this build, or in one that finds them out of date.

use std::collections::{BTreeMap, HashSet};

use bstr::{BString, ByteSlice};

use super::build::{Build, Manner, RuleId, Use};
use super::files::FileId;
use super::order::{Moment, Order, Relation};
use super::plan::normalize;

/// Words by which a recipe shows that it makes a folder if it does not find it.
const FOLDER_MAKERS: [&str; 4] = ["mkdir", "make_directory", "makedirs", "install"];

#[derive(Clone, Copy, Debug)]
pub(super) struct Maker {
    pub moment: Moment,
    pub evidence: Evidence,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Evidence {
    /// It ran this command, which wrote the file.
    Wrote { command: usize },
    /// It has the same command, and was spared it only because another rule was quicker.
    Twin { command: usize },
    /// The file is its target, and was up to date.
    Target,
}

#[derive(Default)]
pub(super) struct Makers {
    pub files: BTreeMap<FileId, Vec<Maker>>,
    folders: BTreeMap<FileId, Vec<Moment>>,
}

impl Maker {
    pub fn command(&self) -> Option<usize> {
        match self.evidence {
            Evidence::Wrote { command } | Evidence::Twin { command } => Some(command),
            Evidence::Target => None,
        }
    }
}

impl Makers {
    /// `remembered` has the by-products that earlier builds showed, with their rules.
    pub fn new(build: &Build, order: &Order, remembered: &[(FileId, RuleId)]) -> Self {
        let mut makers = Self::default();
        for (&rule, job) in &build.jobs {
            for (&file, write) in &job.writes {
                let Use { time, command } = write.first;
                makers.add(file, Moment { rule, time }, Evidence::Wrote { command });
            }
            for (&folder, &Use { time, .. }) in &job.folders {
                makers
                    .folders
                    .entry(folder)
                    .or_default()
                    .push(Moment { rule, time });
            }
        }
        let idle = build
            .wanted_rules()
            .filter(|rule| !build.jobs.contains_key(rule));
        let idle = Vec::from_iter(idle.filter(|&rule| build.rule(rule).has_commands()));
        for &rule in &idle {
            makers.add_if_twin(build, order, rule);
        }
        let targets = idle
            .iter()
            .filter(|&&rule| !build.rule(rule).prerequisites.is_empty());
        let targets = targets.map(|&rule| (build.target(rule).entry, rule));
        for (file, rule) in targets.chain(remembered.iter().copied()) {
            if makers
                .of(file)
                .iter()
                .all(|maker| maker.evidence == Evidence::Target)
            {
                let time = build.runs[rule.run].start;
                makers.add(file, Moment { rule, time }, Evidence::Target);
            }
        }
        makers.add_cautious_folder_makers(build, &idle);
        makers
    }

    fn add(&mut self, file: FileId, moment: Moment, evidence: Evidence) {
        self.files
            .entry(file)
            .or_default()
            .push(Maker { moment, evidence });
    }

    /// `a.c a.h: a.y` is two rules. A serial build runs one, and a parallel build both at once. So
    /// it is with two sub-makes that want the same target.
    fn add_if_twin(&mut self, build: &Build, order: &Order, rule: RuleId) {
        let is_twin = |maker: &&Maker| match maker.evidence {
            Evidence::Wrote { command } => {
                let lines = build.rule(rule).lines();
                let later = Moment {
                    rule,
                    time: u64::MAX,
                };
                lines.contains(&normalize(&build.commands[command]))
                    && order.compare(maker.moment, later) == Relation::Unordered
            }
            _ => false,
        };
        let Some(&original) = self.of(build.target(rule).entry).iter().find(is_twin) else {
            return;
        };
        for (&file, write) in &build.jobs[&original.moment.rule].writes {
            let Use { time, command } = write.first;
            if Some(command) == original.command() && write.manner == Manner::Replaced {
                self.add(
                    file,
                    Moment {
                        rule,
                        time: time + 1,
                    },
                    Evidence::Twin { command },
                );
            }
        }
    }

    /// `test -d obj || mkdir obj` makes the folder only if no other rule has, and so does `obj:`.
    fn add_cautious_folder_makers(&mut self, build: &Build, idle: &[RuleId]) {
        // libtool looks before it makes `.libs`, so wherever else it looks, it would make that too.
        let guards = build.jobs.values().flat_map(|job| {
            job.probed
                .iter()
                .filter(|(folder, _)| job.folders.contains_key(folder))
        });
        let guards = &HashSet::<_>::from_iter(guards);
        let probes = build.jobs.iter().flat_map(|(&rule, job)| {
            let has_word =
                |line: &BString| FOLDER_MAKERS.iter().any(|word| line.contains_str(word));
            let is_maker = build.rule(rule).lines().iter().any(has_word);
            let probes = job
                .probed
                .iter()
                .filter(move |probe| is_maker || guards.contains(probe));
            probes.map(move |&(folder, _)| (folder, rule))
        });
        let targets = idle.iter().map(|&rule| (build.target(rule).file, rule));
        for (folder, rule) in probes.chain(targets) {
            let time = build.runs[rule.run].start;
            for folder in [folder].into_iter().chain(build.files.folders(folder)) {
                if let Some(makers) = self.folders.get_mut(&folder) {
                    makers.push(Moment { rule, time });
                }
            }
        }
    }

    pub fn of(&self, file: FileId) -> &[Maker] {
        self.files.get(&file).map_or(&[], Vec::as_slice)
    }

    /// A file may also come with a folder that is renamed into place.
    pub fn of_file_or_folder(&self, build: &Build, file: FileId) -> &[Maker] {
        let places = [file].into_iter().chain(build.files.folders(file));
        let mut found = places
            .enumerate()
            .map(|(depth, place)| (depth, self.of(place)));
        let wrote = |maker: &Maker| maker.command().is_some();
        let found =
            found.find(|(depth, makers)| makers.iter().any(|maker| *depth == 0 || wrote(maker)));
        found.map_or(&[], |(_, makers)| makers)
    }

    pub fn of_folder(&self, folder: FileId) -> &[Moment] {
        self.folders.get(&folder).map_or(&[], Vec::as_slice)
    }
}
