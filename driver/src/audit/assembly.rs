//! Joins the log and the plans into a [`Build`].

use std::collections::{BTreeMap, HashMap, HashSet};
use std::ffi::OsStr;
use std::fs;
use std::os::unix::ffi::OsStrExt;

use bstr::{BString, ByteSlice};
use odin_engine::whole::{Kind, Process};

use super::attribution::{Child, attribute};
use super::build::{Build, Job, Manner, RuleId, Run, Use, Write};
use super::conventions::Conventions;
use super::depfile;
use super::files::{self, FileId, Files, Nature, Route, path_of};
use super::plan::{Edge, Plan, normalize};

pub(super) fn assemble(
    processes: &[Process],
    plans: Vec<(usize, Plan)>,
    restarts: &[usize],
    conventions: &Conventions,
) -> Build {
    let mut assembler = Assembler::new(processes, &plans, restarts);
    for (process, plan) in plans {
        assembler.add_run(process, plan);
    }
    let mut build = assembler.build;
    for run in 0..build.runs.len() {
        read_depfiles(&mut build, run, conventions);
    }
    build
}

struct Assembler<'a> {
    processes: &'a [Process],
    children: Vec<Vec<usize>>,
    restarts: &'a [usize],
    /// The runs of make and Ninja, each with the rule that started it, once that is known.
    runs: HashMap<usize, Option<RuleId>>,
    /// The names of all that the build made. A failed search for another name is of no interest.
    product_names: HashSet<&'a OsStr>,
    build: Build,
}

impl<'a> Assembler<'a> {
    fn new(processes: &'a [Process], plans: &[(usize, Plan)], restarts: &'a [usize]) -> Self {
        let mut children = vec![Vec::new(); processes.len()];
        for (index, process) in processes.iter().enumerate() {
            if let Some(parent) = process.parent {
                children[parent].push(index);
            }
        }
        let accesses = processes.iter().flat_map(|process| &process.accesses);
        let made = accesses.filter(|access| matches!(access.kind, Kind::Write | Kind::MakeFolder));
        Self {
            processes,
            children,
            restarts,
            runs: plans.iter().map(|&(process, _)| (process, None)).collect(),
            product_names: made.filter_map(|access| access.path.file_name()).collect(),
            build: Build {
                files: Files::default(),
                runs: Vec::new(),
                jobs: BTreeMap::new(),
                commands: Vec::new(),
                unexplained: HashSet::new(),
                neighbours: HashSet::new(),
            },
        }
    }

    fn add_run(&mut self, process: usize, plan: Plan) {
        let files = &mut self.build.files;
        let targets = Vec::from_iter(plan.rules.iter().map(|rule| files.resolve(&rule.path)));
        let with_commands = (0..targets.len()).filter(|&rule| {
            !plan.rules[rule].lines().is_empty()
                || plan.rules[rule].has_commands() && plan.rules[rule].wanted
        });
        let rule_of = with_commands
            .map(|rule| (targets[rule].entry, rule))
            .collect();

        let started = self.started_by(process);
        let children = Vec::from_iter(started.iter().map(|&child| self.describe(child, &rule_of)));
        let owners = attribute(&plan.rules, &children);

        let run = self.build.runs.len();
        self.build.runs.push(Run {
            plan,
            start: self.processes[process].start,
            parent: self.runs[&process],
            targets,
        });
        // What runs before every recipe is a `$(shell ...)`, and what that writes is as good as a source.
        let first_recipe = owners.iter().position(Option::is_some).unwrap_or(0);
        for (child, owner) in started.into_iter().zip(owners).skip(first_recipe) {
            match owner {
                Some(index) => self.add_command(RuleId { run, index }, child),
                None => {
                    let written = self.written_below(child);
                    self.build.unexplained.extend(written);
                }
            }
        }
    }

    fn started_by(&self, run: usize) -> Vec<usize> {
        let children = self.children[run].iter();
        let started = children.flat_map(|&child| match self.restarts.contains(&child) {
            true => self.started_by(child),
            false => vec![child],
        });
        started.collect()
    }

    /// The process and those below it, down to any run of make or Ninja. Those runs come second.
    fn below(&self, top: usize) -> (Vec<usize>, Vec<usize>) {
        let (mut plain, mut runs, mut pending) = (Vec::new(), Vec::new(), vec![top]);
        while let Some(process) = pending.pop() {
            if self.runs.contains_key(&process) {
                runs.push(process);
            } else {
                plain.push(process);
                pending.extend(self.children[process].iter().rev());
            }
        }
        (plain, runs)
    }

    fn written_below(&mut self, top: usize) -> Vec<FileId> {
        let (processes, (below, _)) = (self.processes, self.below(top));
        let paths = below
            .into_iter()
            .flat_map(|process| files::written(&processes[process]));
        paths
            .map(|path| self.build.files.resolve(path).entry)
            .collect()
    }

    fn describe(&mut self, child: usize, rule_of: &HashMap<FileId, usize>) -> Child {
        let process = &self.processes[child];
        let written = self.written_below(child);
        Child {
            command: normalize(&command_line(process)),
            start: process.start,
            end: process.end,
            made: written
                .iter()
                .filter_map(|file| rule_of.get(file))
                .copied()
                .collect(),
        }
    }

    fn add_command(&mut self, rule: RuleId, child: usize) {
        let (below, runs) = self.below(child);
        let starts_runs = !runs.is_empty();
        self.runs
            .extend(runs.into_iter().map(|run| (run, Some(rule))));
        let Build {
            files,
            jobs,
            commands,
            neighbours,
            ..
        } = &mut self.build;
        let command = commands.len();
        commands.push(command_line(&self.processes[child]));
        let job = jobs.entry(rule).or_default();
        job.starts_runs |= starts_runs;
        // Errors that make ignores are followed by further lines.
        job.failed = self.processes[child].failed;
        for process in below.iter().map(|&process| &self.processes[process]) {
            let program = files.resolve(&process.program).file;
            let above = process.directory.join("..");
            for access in &process.accesses {
                let name = access.path.file_name().unwrap_or_default();
                let is_search = matches!(access.kind, Kind::Absent | Kind::Stat);
                if is_search && !job.failed && !self.product_names.contains(name) {
                    continue;
                }
                let route = files.resolve(&access.path);
                if is_search && files.nature(route.file) == Nature::Folder {
                    job.probed.insert((route.file, program));
                } else if access.kind == Kind::Read && access.path.starts_with(&above) {
                    neighbours.insert(route.file);
                }
                let time = access.order;
                record(job, files, route, access.kind, Use { time, command });
            }
        }
        note_kept_files(job, files);
    }
}

/// The command as the recipe gave it: a shell's script, or else the words.
fn command_line(process: &Process) -> BString {
    let words = Vec::from_iter(process.arguments.iter().map(|word| word.as_bytes()));
    match words[..] {
        [shell, .., [b'-', .., b'c'], script] if shell.ends_with(b"sh") => script.into(),
        _ => bstr::join(" ", words).into(),
    }
}

fn record(job: &mut Job, files: &Files, route: Route, kind: Kind, first: Use) {
    let is_folder = files.nature(route.file) == Nature::Folder;
    match kind {
        Kind::Read | Kind::Execute if !is_folder => {
            job.reads.entry(route.file).or_insert(first);
            for link in route.links {
                job.links.entry(link).or_insert(first);
            }
        }
        Kind::Write | Kind::Append if files.nature(route.file) != Nature::Special => {
            let manner = if kind == Kind::Write {
                Manner::Replaced
            } else {
                Manner::Appended
            };
            let write = job
                .writes
                .entry(route.entry)
                .or_insert(Write { first, manner });
            if write.manner != manner {
                write.manner = Manner::Replaced;
            }
        }
        Kind::MakeFolder => _ = job.folders.entry(route.file).or_insert(first),
        Kind::Absent => _ = job.misses.entry(route.file).or_insert(first),
        _ => {}
    }
}

/// A job that wrote `x.mod0` or `x.h.tmp`, read `x.mod` or `x.h`, and left no trace of the first,
/// is the maker of the second.
fn note_kept_files(job: &mut Job, files: &Files) {
    let drafts = job
        .writes
        .iter()
        .filter(|(file, _)| files.nature(**file) == Nature::Absent);
    let mut kept = Vec::new();
    for (&draft, write) in drafts {
        let draft = files.path(draft).as_os_str().as_bytes();
        for (&file, read) in job
            .reads
            .iter()
            .filter(|(_, read)| read.time > write.first.time)
        {
            let suffix = draft.strip_prefix(files.path(file).as_os_str().as_bytes());
            if suffix.is_some_and(is_draft_suffix) {
                kept.push((file, *read));
            }
        }
    }
    for (file, first) in kept {
        let manner = Manner::Kept;
        job.writes.entry(file).or_insert(Write { first, manner });
    }
}

fn is_draft_suffix(suffix: &[u8]) -> bool {
    let word = suffix.trim_start_with(|mark| ".-_".contains(mark));
    [&b"0"[..], b"t", b"T", b"+", b"~", b"new", b"tmp", b"temp"].contains(&word)
}

/// Marks the prerequisites that a rule has only from a depfile of its own making.
fn read_depfiles(build: &mut Build, run: usize, conventions: &Conventions) {
    let Build {
        files, runs, jobs, ..
    } = build;
    let Run { plan, targets, .. } = &mut runs[run];
    let included: HashSet<_> = plan
        .makefiles
        .iter()
        .map(|path| files.resolve(path).entry)
        .collect();
    let late_depfiles = conventions.late_depfiles(plan);
    let of_run = RuleId { run, index: 0 }..RuleId {
        run: run + 1,
        index: 0,
    };
    for (rule, job) in jobs.range_mut(of_run) {
        let target = targets[rule.index].entry;
        for &file in job.writes.keys().filter(|&&file| file != target) {
            let is_late = late_depfiles
                .iter()
                .any(|pattern| pattern.matches(files.name(file)));
            if !is_late && !included.contains(&file) {
                continue;
            }
            let depfile = depfile::parse(&fs::read(files.path(file)).unwrap_or_default());
            let mut resolve = |name: &BString| files.resolve(&plan.directory.join(path_of(name)));
            if !depfile
                .targets
                .iter()
                .any(|name| resolve(name).entry == target)
            {
                continue;
            }
            job.depfiles.push(file);
            let mut listed: HashSet<_> = depfile
                .prerequisites
                .iter()
                .map(|name| resolve(name).file)
                .collect();
            if is_late {
                job.discovered.extend(listed);
                continue;
            }
            // make keeps duplicates, so one that the makefile names too is still there afterwards.
            for prerequisite in plan.rules[rule.index]
                .prerequisites
                .iter_mut()
                .skip(1)
                .rev()
            {
                if prerequisite.edge == Edge::Normal
                    && listed.remove(&targets[prerequisite.rule].file)
                {
                    prerequisite.edge = Edge::Discovered;
                }
            }
        }
    }
}
