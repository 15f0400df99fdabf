//! Compares what the rules did with what the makefiles say. Where it cannot be sure, it is silent.

use std::cell::OnceCell;
use std::collections::{BTreeMap, HashMap, HashSet};

use bstr::ByteSlice;

use super::build::{Build, Job, Manner, RuleId, Use};
use super::conventions::Conventions;
use super::fault::{Fault, Kind, Remedy};
use super::files::{FileId, Nature};
use super::makers::{Evidence, Maker, Makers};
use super::order::{Moment, Order, Relation};
use super::plan::Edge;
use super::project::Project;
use super::triggers::{Causes, Triggers};

pub(super) struct Analysis<'a> {
    pub build: &'a Build,
    pub order: &'a Order<'a>,
    pub makers: &'a Makers,
    pub triggers: &'a Triggers<'a>,
    pub project: &'a Project<'a>,
    pub conventions: &'a Conventions,
}

/// Where the file that a rule reads has come from.
enum Origin {
    Source,
    /// Rules that are sure to have finished, the last of them first.
    Earlier(Vec<RuleId>),
    /// A rule that may not have.
    Unordered(RuleId),
    /// Only later rules write it.
    Later,
}

impl Analysis<'_> {
    /// At most one for each kind, rule and file.
    pub fn faults(&self) -> Vec<Fault> {
        let mut faults = Vec::new();
        let mut delegators = HashMap::new();
        for (&rule, job) in &self.build.jobs {
            self.check_reads(rule, job, &mut delegators, &mut faults);
            self.check_misses(rule, job, &mut faults);
            self.check_folders(rule, job, &mut faults);
        }
        for (&file, makers) in &self.makers.files {
            self.check_writers(file, makers, &mut faults);
        }
        let mut seen = HashSet::new();
        faults.retain(|fault| seen.insert((fault.kind, fault.rule, fault.file)));
        faults
    }

    fn is_exempt(&self, rule: RuleId, file: FileId) -> bool {
        let path = self.build.files.path(file);
        self.build.unexplained.contains(&file)
            || self.project.is_odins(path)
            || self.conventions.ignore(self.build.plan(rule), path)
    }

    fn origin(&self, reader: Moment, file: FileId) -> Origin {
        let makers = self.makers.of_file_or_folder(self.build, file);
        let related = |relation| {
            makers
                .iter()
                .filter(move |maker| self.order.compare(maker.moment, reader) == relation)
        };
        let mut earlier = Vec::from_iter(related(Relation::Before));
        // Two rules with one command are a clash, and waiting for either is all that a reader can do.
        let text = |maker: &Maker| maker.command().map(|command| &self.build.commands[command]);
        let is_repeat = |maker: &Maker| earlier.iter().any(|known| text(known) == text(maker));
        if let Some(maker) = related(Relation::Unordered).find(|maker| !is_repeat(maker)) {
            return Origin::Unordered(maker.moment.rule);
        }
        earlier.sort_by_key(|maker| std::cmp::Reverse(maker.moment.time));
        match (makers, &earlier[..]) {
            ([], _) => Origin::Source,
            (_, []) => Origin::Later,
            _ => Origin::Earlier(earlier.iter().map(|maker| maker.moment.rule).collect()),
        }
    }

    /// `delegators` keeps the causes of the rules that start sub-makes, which many jobs share.
    fn check_reads(
        &self,
        rule: RuleId,
        job: &Job,
        delegators: &mut HashMap<RuleId, Causes>,
        faults: &mut Vec<Fault>,
    ) {
        let causes = OnceCell::new();
        for (&file, &read) in job.reads.iter().chain(&job.links) {
            let is_own = self
                .makers
                .of_file_or_folder(self.build, file)
                .iter()
                .any(|maker| maker.moment.rule == rule);
            if is_own || !self.is_in_build(file) || self.is_exempt(rule, file) {
                continue;
            }
            let reader = Moment {
                rule,
                time: read.time,
            };
            let makers = match self.origin(reader, file) {
                Origin::Unordered(maker) => {
                    faults.push(self.race(rule, file, read, maker));
                    continue;
                }
                Origin::Earlier(makers) => makers,
                Origin::Source if self.is_source(rule, file) => Vec::new(),
                Origin::Source | Origin::Later => continue,
            };
            let plan = self.build.plan(rule);
            if job.failed
                || self.build.files.nature(file) != Nature::Plain
                || self
                    .conventions
                    .allow_unlisted(plan, self.build.files.path(file))
            {
                continue;
            }
            // A sub-make sees a change only if the rule that starts it runs.
            for dependent in self
                .build
                .lineage(rule)
                .filter(|&rule| !self.triggers.always_runs(rule))
            {
                let causes = match dependent == rule {
                    true => causes.get_or_init(|| self.triggers.causes(rule)),
                    false => delegators
                        .entry(dependent)
                        .or_insert_with(|| self.triggers.causes(dependent)),
                };
                if !self.follows(dependent, causes, file, &makers) {
                    faults.push(self.missing(dependent, file, read, makers.first().copied()));
                }
            }
        }
    }

    fn is_in_build(&self, file: FileId) -> bool {
        self.project.owns(self.build.files.path(file))
            || self.build.neighbours.contains(&file)
            || !self.makers.of(file).is_empty()
    }

    fn is_source(&self, reader: RuleId, file: FileId) -> bool {
        let build = self.build;
        !self
            .conventions
            .take_for_product(build.plan(reader), build.files.path(file))
    }

    /// Whether the rule, which has these causes, runs again after a change to the file.
    fn follows(&self, rule: RuleId, causes: &Causes, file: FileId, makers: &[RuleId]) -> bool {
        let follows_maker = |&maker: &RuleId| {
            causes.include_rule(maker)
                || self.build.lineage(maker).any(|above| above == rule)
                || self.shares_prerequisites(causes, maker)
        };
        causes.include_file(file)
            || makers.iter().any(follows_maker)
            || makers.is_empty() && self.may_be_by_product(causes, file)
    }

    /// With `a.o: gen.in | gen.h`, whatever changes `gen.h` rebuilds `a.o` too.
    fn shares_prerequisites(&self, causes: &Causes, maker: RuleId) -> bool {
        let prerequisites = self.build.rule(maker).prerequisites_but(Edge::OrderOnly);
        let mut files = prerequisites
            .map(|index| self.build.target(maker.sibling(index)).file)
            .peekable();
        !self.triggers.always_runs(maker)
            && files.peek().is_some()
            && files.all(|file| causes.include_file(file))
    }

    /// A rule that was up to date did not show what it writes. It is taken to write what its recipe
    /// names, and what differs from its target only in the suffix.
    fn may_be_by_product(&self, causes: &Causes, file: FileId) -> bool {
        let stem = |file| self.build.files.path(file).file_stem();
        let name = self.build.files.name(file);
        let mut idle = causes
            .rules()
            .filter(|rule| !self.build.jobs.contains_key(rule));
        idle.any(|rule| {
            let lines = self.build.rule(rule).lines();
            !lines.is_empty() && stem(self.build.target(rule).entry) == stem(file)
                || lines.iter().any(|line| line.contains_str(name))
        })
    }

    /// A search that failed matters if the job failed too, or took another file in its place.
    fn check_misses(&self, rule: RuleId, job: &Job, faults: &mut Vec<Fault>) {
        let files = &self.build.files;
        for (&file, &search) in &job.misses {
            let took_another = || {
                job.reads
                    .keys()
                    .any(|&read| read != file && stands_in(files.name(read), files.name(file)))
            };
            let time = search.time;
            if !job.writes.contains_key(&file)
                && !self.makers.of(file).is_empty()
                && (job.failed || took_another())
                && !self.is_exempt(rule, file)
                && let Origin::Unordered(maker) = self.origin(Moment { rule, time }, file)
            {
                faults.push(self.race(rule, file, search, maker));
            }
        }
    }

    /// To write in a folder is to read it.
    fn check_folders(&self, rule: RuleId, job: &Job, faults: &mut Vec<Fault>) {
        let mut folders = BTreeMap::new();
        for (&file, write) in &job.writes {
            folders.extend(
                self.build
                    .files
                    .folder(file)
                    .map(|folder| (folder, write.first)),
            );
        }
        for (folder, write) in folders {
            let makers = self.makers.of_folder(folder);
            let writer = Moment {
                rule,
                time: write.time,
            };
            let is_there = |&maker: &Moment| self.order.compare(maker, writer) == Relation::Before;
            if self.build.files.nature(folder) == Nature::Folder
                && !makers.iter().any(|maker| maker.rule == rule)
                && !makers.iter().any(is_there)
                && !self.is_exempt(rule, folder)
                && let Some(maker) = makers
                    .iter()
                    .min_by_key(|maker| self.build.target(maker.rule).file != folder)
                && self.order.compare(*maker, writer) == Relation::Unordered
            {
                faults.push(self.race(rule, folder, write, maker.rule));
            }
        }
    }

    fn check_writers(&self, file: FileId, makers: &[Maker], faults: &mut Vec<Fault>) {
        let mut writers = Vec::from_iter(
            makers
                .iter()
                .filter_map(|maker| Some((maker.moment, maker.command()?))),
        );
        if writers.len() < 2
            || self.is_exempt(writers[0].0.rule, file)
            || self.is_harmless(file, makers)
        {
            return;
        }
        writers.sort_by_key(|(moment, _)| moment.time);
        for (position, &(writer, command)) in writers.iter().enumerate() {
            let (earlier, later) = (&writers[..position], &writers[position + 1..]);
            let mut others = earlier.iter().rev().chain(later).map(|&(moment, _)| moment);
            let Some(rival) =
                others.find(|&other| self.order.compare(writer, other) == Relation::Unordered)
            else {
                continue;
            };
            let (first, second) = if rival.time < writer.time {
                (rival, writer)
            } else {
                (writer, rival)
            };
            let mut waits = vec![(second.rule, first.rule)];
            // A twin that waits still runs, and rewrites the file under its readers.
            if self.build.commands[command] == self.build.commands[writers[0].1] {
                let readers = self.build.jobs.iter().filter(|(_, job)| {
                    job.reads.contains_key(&file) && !job.writes.contains_key(&file)
                });
                waits.extend(readers.map(|(&reader, _)| (reader, writer.rule)));
            }
            let meetings = waits
                .into_iter()
                .filter_map(|(later, earlier)| self.order.meeting(later, earlier));
            faults.push(Fault {
                kind: Kind::Clash,
                rule: writer.rule,
                file,
                command,
                other: Some(rival.rule),
                remedies: meetings
                    .map(|(rule, earlier)| Remedy::Wait { rule, earlier })
                    .collect(),
            });
        }
    }

    /// A log that the rules only append to, and none of them reads, loses nothing but its order.
    fn is_harmless(&self, file: FileId, makers: &[Maker]) -> bool {
        let appends = |maker: &Maker| {
            matches!(maker.evidence, Evidence::Wrote { .. })
                && self.build.jobs[&maker.moment.rule].writes[&file].manner == Manner::Appended
        };
        self.build.files.nature(file) == Nature::Folder
            || makers.iter().all(appends)
                && !self
                    .build
                    .jobs
                    .values()
                    .any(|job| job.reads.contains_key(&file))
    }

    fn race(&self, rule: RuleId, file: FileId, read: Use, maker: RuleId) -> Fault {
        let mut remedies = Vec::new();
        if let Some((waiter, maker)) = self.order.meeting(rule, maker) {
            if self.build.files.nature(file) == Nature::Plain {
                remedies.push(Remedy::Product {
                    rule: waiter,
                    file,
                    maker,
                });
                let below = self
                    .build
                    .lineage(rule)
                    .take_while(|&below| below != waiter);
                remedies.extend(below.map(|rule| Remedy::Source { rule, file }));
            } else {
                remedies.push(Remedy::Wait {
                    rule: waiter,
                    earlier: maker,
                });
            }
        }
        Fault {
            kind: Kind::Race,
            rule,
            file,
            command: read.command,
            other: Some(maker),
            remedies,
        }
    }

    fn missing(&self, rule: RuleId, file: FileId, read: Use, maker: Option<RuleId>) -> Fault {
        let remedy = match maker.and_then(|maker| self.order.meeting(rule, maker)) {
            Some((waiter, maker)) if waiter == rule => Remedy::Product { rule, file, maker },
            _ => Remedy::Source { rule, file },
        };
        Fault {
            kind: Kind::Missing,
            rule,
            file,
            command: read.command,
            other: maker,
            remedies: vec![remedy],
        }
    }
}

/// Whether a search for one name would end at the other. A linker falls back on the static library.
fn stands_in(found: &[u8], sought: &[u8]) -> bool {
    let library = sought.strip_suffix(b".so");
    found == sought || library.is_some() && found.strip_suffix(b".a") == library
}
