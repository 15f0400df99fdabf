//! `odin --deps`: a makefile with what the build's own makefiles lack.
//!
//! A build shows only the rules that ran, so the file keeps what it knew about the others.

mod entry;
mod makefile;

use std::collections::{BTreeSet, HashMap, HashSet};
use std::fs;
use std::os::unix::ffi::OsStringExt;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, ensure};
use bstr::{BStr, BString, ByteSlice};
use entry::{Entry, Need, RECURSIVE_LINE, VERSION_LINE};
use odin_engine::paths::{is_stream, without_dots};

use super::build::{Build, RuleId};
use super::fault::{Fault, Kind, Remedy};
use super::files::{FileId, Nature, path_of, relative};
use super::makers::Makers;
use super::plan::{Edge, Tool};
use super::project::Project;
use super::spelling::Spelling;

pub(crate) struct Deps {
    path: PathBuf,
    entries: BTreeSet<Entry>,
    /// Some entries are for sub-makes, or for the makes of several folders.
    recursive: bool,
}

impl Deps {
    /// Refuses a file that is not ours, which may be the project's only makefile.
    pub fn open(path: &Path) -> Result<Self> {
        let text = (path.is_file() && !is_stream(path))
            .then(|| fs::read(path))
            .transpose();
        let text = text
            .with_context(|| format!("cannot read {}", path.display()))?
            .unwrap_or_default();
        let is_ours = text.lines().any(|line| line == VERSION_LINE.as_bytes());
        ensure!(
            is_ours || text.trim_ascii().is_empty(),
            "{} was not written by this version's --deps; remove it, or name another file",
            path.display()
        );
        let folder = path.parent().and_then(|folder| folder.canonicalize().ok());
        let resolved = folder
            .zip(path.file_name())
            .map(|(folder, name)| folder.join(name));
        Ok(Self {
            path: resolved.unwrap_or(path.to_owned()),
            entries: text.lines().filter_map(Entry::parse).collect(),
            recursive: text.lines().any(|line| line == RECURSIVE_LINE.as_bytes()),
        })
    }

    /// The by-products that earlier builds showed, of rules that did not show them this time.
    pub(super) fn by_products(&self, build: &mut Build) -> Vec<(FileId, RuleId)> {
        let made = self
            .entries
            .iter()
            .filter(|entry| entry.need == Need::Makes);
        let made =
            Vec::from_iter(made.map(|entry| (build.files.resolve(&self.file(entry)).entry, entry)));
        let rules = self.rules(build);
        let known = made
            .into_iter()
            .filter_map(|(file, entry)| Some((file, rules.of(entry)?)));
        known
            .filter(|(file, rule)| {
                build
                    .jobs
                    .get(rule)
                    .is_none_or(|job| job.reads.contains_key(file))
            })
            .collect()
    }

    pub(super) fn update(
        &mut self,
        build: &Build,
        spelling: &Spelling,
        makers: &Makers,
        project: &Project,
        faults: &[Fault],
    ) {
        let writer = Writer {
            build,
            spelling,
            makers,
            deps: self,
        };
        let mut entries = writer.by_products(project);
        let mut waits = Waits::new(build);
        // Where two remedies would make a cycle, the race's is the one that says which must be first.
        let (clashes, others): (Vec<_>, Vec<_>) =
            faults.iter().partition(|fault| fault.kind == Kind::Clash);
        for &remedy in others
            .iter()
            .chain(&clashes)
            .flat_map(|fault| &fault.remedies)
        {
            if build.plan(remedy.rule()).tool == Tool::Make && waits.admit(remedy) {
                entries.extend(writer.entries(remedy));
            }
        }
        let subject = |entry: &Entry| {
            (
                entry.directory.clone(),
                entry.target.clone(),
                entry.file.clone(),
            )
        };
        let renewed: HashSet<_> = entries.iter().map(subject).collect();
        let rules = self.rules(build);
        let kept = self.entries.iter().filter(|entry| {
            !renewed.contains(&subject(entry))
                && !rules
                    .of(entry)
                    .is_some_and(|rule| self.is_disproved(build, entry, rule))
        });
        entries.extend(kept.cloned());
        let mut remedies = faults.iter().flat_map(|fault| &fault.remedies);
        let needs = entries.iter().filter(|entry| entry.need != Need::Makes);
        let folders: HashSet<_> = needs.map(|entry| &entry.directory).collect();
        self.recursive |= folders.len() > 1
            || remedies.any(|remedy| build.runs[remedy.rule().run].parent.is_some());
        self.entries = entries;
    }

    /// The makefile, and the names that cannot be written in one.
    pub fn makefile(&self) -> (BString, BTreeSet<BString>) {
        makefile::write(&self.entries, self.recursive)
    }

    fn folder(&self) -> &Path {
        self.path.parent().unwrap_or(&self.path)
    }

    fn directory(&self, build: &Build, rule: RuleId) -> BString {
        relative(build.directory(rule), self.folder())
            .into_os_string()
            .into_vec()
            .into()
    }

    fn file(&self, entry: &Entry) -> PathBuf {
        without_dots(&self.folder().join(path_of(&entry.directory))).join(path_of(&entry.file))
    }

    fn rules<'a>(&self, build: &'a Build) -> RulesByName<'a> {
        let mut rules: HashMap<BString, HashMap<_, _>> = HashMap::new();
        let with_commands = build
            .wanted_rules()
            .filter(|&rule| build.rule(rule).has_commands());
        for rule in with_commands.chain(build.jobs.keys().copied()) {
            let names = rules.entry(self.directory(build, rule)).or_default();
            names.insert(build.rule(rule).target.as_bstr(), rule);
        }
        RulesByName(rules)
    }

    /// Whether the rule ran, all of it, and had no such need. That no fault was found proves
    /// nothing, since make may have read our makefile.
    fn is_disproved(&self, build: &Build, entry: &Entry, rule: RuleId) -> bool {
        let Some(job) = build
            .jobs
            .get(&rule)
            .filter(|job| !job.failed && !job.starts_runs)
        else {
            return false;
        };
        let file = self
            .file(entry)
            .canonicalize()
            .ok()
            .and_then(|path| build.files.find(&path));
        match entry.need {
            Need::Wait | Need::DoubleColonWait => !build
                .plan(rule)
                .variables
                .contains(BStr::new(makefile::MARK)),
            _ => !file.is_some_and(|file| job.reads.contains_key(&file)),
        }
    }
}

struct RulesByName<'a>(HashMap<BString, HashMap<&'a BStr, RuleId>>);

impl RulesByName<'_> {
    fn of(&self, entry: &Entry) -> Option<RuleId> {
        self.0
            .get(&entry.directory)?
            .get(entry.target.as_bstr())
            .copied()
    }
}

/// Turns remedies into entries.
struct Writer<'a> {
    build: &'a Build,
    spelling: &'a Spelling<'a>,
    makers: &'a Makers,
    deps: &'a Deps,
}

impl Writer<'_> {
    fn entry(&self, need: Need, rule: RuleId, file: BString) -> Entry {
        Entry {
            directory: self.deps.directory(self.build, rule),
            need,
            target: self.build.rule(rule).target.clone(),
            file,
            maker: BString::default(),
            guard: BString::default(),
        }
    }

    fn entries(&self, remedy: Remedy) -> Vec<Entry> {
        match remedy {
            Remedy::Source { rule, file } => {
                vec![self.entry(Need::Source, rule, self.spelling.name(file, rule))]
            }
            Remedy::Wait { rule, earlier } => vec![self.wait(rule, earlier)],
            Remedy::Product { rule, file, maker } => match self.own_rule(file, rule) {
                Some(own) if own == maker => vec![self.product(rule, maker)],
                Some(own) => vec![self.product(rule, own), self.wait(rule, maker)],
                None => vec![Entry {
                    file: self.spelling.name(file, rule),
                    maker: self.build.rule(maker).target.clone(),
                    ..self.product(rule, maker)
                }],
            },
        }
    }

    /// The project's rule for the file, as opposed to the one that we gave it.
    fn own_rule(&self, file: FileId, beside: RuleId) -> Option<RuleId> {
        self.spelling.rule_for(file, beside).filter(|&rule| {
            let location = self.build.rule(rule).location.as_ref();
            location
                .and_then(|location| location.file.canonicalize().ok())
                .as_ref()
                != Some(&self.deps.path)
        })
    }

    fn product(&self, rule: RuleId, maker: RuleId) -> Entry {
        let made = self.build.rule(maker);
        let need = if made.double_colon {
            Need::DoubleColonProduct
        } else {
            Need::Product
        };
        let first = made
            .prerequisites_but(Edge::OrderOnly)
            .next()
            .map(|index| maker.sibling(index));
        let source = first.filter(|&first| {
            let file = self.build.target(first).file;
            self.build.files.nature(file) == Nature::Plain && self.makers.of(file).is_empty()
        });
        Entry {
            guard: source
                .map(|source| self.spelling.name(self.build.target(source).entry, rule))
                .unwrap_or_default(),
            ..self.entry(need, rule, made.target.clone())
        }
    }

    /// A rule with a double colon cannot be given an order-only prerequisite.
    fn wait(&self, rule: RuleId, earlier: RuleId) -> Entry {
        let product = self.product(rule, earlier);
        if self.build.rule(rule).double_colon {
            return product;
        }
        Entry {
            need: if product.need == Need::Product {
                Need::Wait
            } else {
                Need::DoubleColonWait
            },
            ..product
        }
    }

    fn by_products(&self, project: &Project) -> BTreeSet<Entry> {
        let build = self.build;
        let jobs = build
            .jobs
            .iter()
            .filter(|(rule, _)| build.plan(**rule).tool == Tool::Make);
        let written =
            jobs.flat_map(|(&rule, job)| job.writes.keys().map(move |&file| (rule, job, file)));
        written
            .filter(|(rule, job, file)| {
                build.files.nature(*file) == Nature::Plain
                    && project.owns(build.files.path(*file))
                    && !project.is_odins(build.files.path(*file))
                    && !job.depfiles.contains(file)
                    && self.own_rule(*file, *rule).is_none()
            })
            .map(|(rule, _, file)| self.entry(Need::Makes, rule, self.spelling.name(file, rule)))
            .collect()
    }
}

/// The orderings added so far, which must not close a cycle.
struct Waits<'a> {
    build: &'a Build,
    added: HashMap<RuleId, Vec<RuleId>>,
}

impl<'a> Waits<'a> {
    fn new(build: &'a Build) -> Self {
        Self {
            build,
            added: HashMap::new(),
        }
    }

    fn admit(&mut self, remedy: Remedy) -> bool {
        let (Remedy::Product {
            rule,
            maker: earlier,
            ..
        }
        | Remedy::Wait { rule, earlier }) = remedy
        else {
            return true;
        };
        let mut reached = HashSet::new();
        let mut pending = vec![earlier];
        while let Some(next) = pending.pop() {
            if next == rule {
                return false;
            }
            if reached.insert(next) {
                let declared = self.build.rule(next).prerequisites.iter();
                pending.extend(declared.map(|prerequisite| next.sibling(prerequisite.rule)));
                pending.extend(self.added.get(&next).into_iter().flatten());
            }
        }
        self.added.entry(rule).or_default().push(earlier);
        true
    }
}
