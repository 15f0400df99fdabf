//! Learns a plan from Ninja's files. Ninja itself is not asked, since it knows no line numbers.

mod deps_log;
mod syntax;

use std::collections::{BTreeSet, HashMap, HashSet};
use std::fs;
use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use anyhow::{Context, Result, ensure};
use bstr::{BStr, BString, ByteSlice};
use odin_engine::paths::without_dots;
use odin_engine::whole::Process;
use syntax::{Bindings, Build, Statement, Template};

use super::depfile;
use super::files::path_of;
use super::plan::{Edge, Location, Plan, Prerequisite, Recipe, Rule, Tool, normalize};

/// Of files that include each other, and of a rule's variables that name each other.
const DEEPEST_NESTING: usize = 64;

pub(super) fn plan(process: &Process) -> Result<Plan> {
    let directory = process
        .directory
        .join(option(process, b"-C").unwrap_or(".".as_ref()));
    let directory = directory.canonicalize().context("its folder is gone")?;
    let manifest = option(process, b"-f").unwrap_or("build.ninja".as_ref());
    let mut loader = Loader {
        directory: &directory,
        rules: Vec::new(),
        indices: HashMap::new(),
        files: Vec::new(),
        dyndeps: BTreeSet::new(),
    };
    let mut scope = Scope::default();
    loader.load(manifest, &mut scope, 0)?;
    loader.load_dyndeps();
    loader.load_deps_log(&scope.variable("builddir".into()));
    Ok(Plan {
        tool: Tool::Ninja,
        makefile_rules: vec![loader.index(manifest.as_os_str().as_bytes())],
        rules: loader.rules,
        makefiles: loader.files,
        serial: false,
        source_folders: Vec::new(),
        variables: HashSet::from_iter(scope.variables.into_keys()),
        directory,
    })
}

/// The last value of an option, given as `-Cdir` or `-C dir`.
fn option<'a>(process: &'a Process, name: &[u8]) -> Option<&'a Path> {
    let words = &process.arguments;
    let mut values = words
        .iter()
        .enumerate()
        .skip(1)
        .filter_map(|(index, word)| match word.as_bytes().strip_prefix(name)? {
            b"" => words.get(index + 1).map(Path::new),
            value => Some(path_of(value)),
        });
    values.next_back()
}

#[derive(Clone, Default)]
struct Scope {
    variables: HashMap<BString, BString>,
    rules: HashMap<BString, Bindings>,
}

impl Scope {
    fn variable(&self, name: &BStr) -> BString {
        self.variables.get(name).cloned().unwrap_or_default()
    }

    fn expand(&self, template: &Template) -> BString {
        template.expand(&mut |name| self.variable(name))
    }
}

/// The variables that one build statement sees.
struct BuildScope<'a> {
    file: &'a Scope,
    rule: &'a [(BString, Template)],
    own: HashMap<BString, BString>,
}

impl<'a> BuildScope<'a> {
    fn new(build: &Build, file: &'a Scope) -> Self {
        let own = build.bindings.iter();
        let mut scope = Self {
            file,
            rule: &[],
            own: own
                .map(|(name, value)| (name.clone(), file.expand(value)))
                .collect(),
        };
        let inputs = bstr::join(" ", scope.paths(&build.inputs));
        let outputs = bstr::join(" ", scope.paths(&build.outputs));
        let special = [
            ("in_newline", inputs.clone()),
            ("in", inputs),
            ("out", outputs),
        ];
        scope
            .own
            .extend(special.map(|(name, value)| (name.into(), value.into())));
        scope.rule = file.rules.get(&build.rule).map_or(&[], Vec::as_slice);
        scope
    }

    fn variable(&self, name: &str) -> BString {
        self.variable_at(name.into(), 0)
    }

    fn variable_at(&self, name: &BStr, depth: usize) -> BString {
        let in_rule = self.rule.iter().rfind(|(key, _)| key == name);
        match (self.own.get(name), in_rule) {
            (Some(value), _) => value.clone(),
            (None, Some((_, template))) if depth < DEEPEST_NESTING => {
                template.expand(&mut |name| self.variable_at(name, depth + 1))
            }
            _ => self.file.variable(name),
        }
    }

    fn paths(&self, templates: &[Template]) -> Vec<BString> {
        let expand = |template: &Template| template.expand(&mut |name| self.variable_at(name, 0));
        templates.iter().map(expand).collect()
    }
}

struct Loader<'a> {
    directory: &'a Path,
    rules: Vec<Rule>,
    indices: HashMap<PathBuf, usize>,
    files: Vec<PathBuf>,
    dyndeps: BTreeSet<PathBuf>,
}

impl Loader<'_> {
    fn load(&mut self, name: &Path, scope: &mut Scope, depth: usize) -> Result<()> {
        ensure!(
            depth < DEEPEST_NESTING,
            "{} includes itself",
            name.display()
        );
        let file: Arc<Path> = self.directory.join(name).into();
        let text = fs::read(&file).with_context(|| format!("cannot read {}", name.display()))?;
        self.files.push(file.to_path_buf());
        for statement in syntax::parse(&text) {
            match statement {
                Statement::Variable(name, value) => {
                    scope.variables.insert(name, scope.expand(&value));
                }
                Statement::Rule(name, bindings) => _ = scope.rules.insert(name, bindings),
                Statement::Build(build) => self.add_build(&build, scope, &file),
                Statement::Include(name) => {
                    self.load(path_of(&scope.expand(&name)), scope, depth + 1)?;
                }
                Statement::Subninja(name) => {
                    self.load(path_of(&scope.expand(&name)), &mut scope.clone(), depth + 1)?;
                }
            }
        }
        Ok(())
    }

    fn index(&mut self, name: &[u8]) -> usize {
        let path = without_dots(&self.directory.join(path_of(name)));
        *self.indices.entry(path).or_insert_with_key(|path| {
            self.rules.push(Rule {
                target: name.into(),
                path: path.clone(),
                wanted: true,
                ..Rule::default()
            });
            self.rules.len() - 1
        })
    }

    fn depend(&mut self, dependent: usize, names: &[impl AsRef<[u8]>], edge: Edge) {
        for name in names {
            let rule = self.index(name.as_ref());
            self.rules[dependent]
                .prerequisites
                .push(Prerequisite { rule, edge });
        }
    }

    /// The first output gets the recipe and the inputs, and the others wait for it.
    fn add_outputs(&mut self, first: usize, others: &[BString]) {
        for name in others {
            let other = self.index(name);
            // CMake lists an output by its absolute path as well.
            if other == first {
                continue;
            }
            let edge = Edge::Normal;
            self.rules[other]
                .prerequisites
                .push(Prerequisite { rule: first, edge });
            self.rules[other].recipe = Recipe::Empty;
            self.rules[other].dirties_dependents = self.rules[first].dirties_dependents;
        }
    }

    fn add_build(&mut self, build: &Build, scope: &Scope, file: &Arc<Path>) {
        let scope = BuildScope::new(build, scope);
        let outputs = [
            scope.paths(&build.outputs),
            scope.paths(&build.implicit_outputs),
        ]
        .concat();
        let Some((first, others)) = outputs.split_first() else {
            return;
        };
        let first = self.index(first);
        let rule = &mut self.rules[first];
        rule.location = Some(Location {
            file: file.clone(),
            line: build.line,
        });
        rule.dirties_dependents = scope.variable("restat").is_empty();
        rule.recipe = match build.rule.as_bytes() {
            b"phony" => Recipe::Alias,
            name => Recipe::Commands {
                text: name.into(),
                lines: vec![normalize(&scope.variable("command"))],
            },
        };
        self.add_outputs(first, others);
        self.depend(first, &scope.paths(&build.inputs), Edge::Normal);
        self.depend(first, &scope.paths(&build.implicit_inputs), Edge::Normal);
        self.depend(first, &scope.paths(&build.order_only), Edge::OrderOnly);

        let (depfile, dyndep) = (scope.variable("depfile"), scope.variable("dyndep"));
        if !depfile.is_empty()
            && let Ok(text) = fs::read(self.directory.join(path_of(&depfile)))
        {
            self.depend(
                first,
                &depfile::parse(&text).prerequisites,
                Edge::Discovered,
            );
        }
        if !dyndep.is_empty() {
            self.dyndeps.insert(self.directory.join(path_of(&dyndep)));
        }
    }

    /// A dyndep file adds inputs and outputs, such as Fortran modules, before its rules start.
    fn load_dyndeps(&mut self) {
        let no_variables = Scope::default();
        for file in std::mem::take(&mut self.dyndeps) {
            for statement in syntax::parse(&fs::read(file).unwrap_or_default()) {
                let Statement::Build(build) = statement else {
                    continue;
                };
                let scope = BuildScope::new(&build, &no_variables);
                let first = self.index(&scope.variable("out"));
                self.rules[first].dirties_dependents &= scope.variable("restat").is_empty();
                self.add_outputs(first, &scope.paths(&build.implicit_outputs));
                self.depend(first, &scope.paths(&build.implicit_inputs), Edge::Normal);
            }
        }
    }

    fn load_deps_log(&mut self, folder: &[u8]) {
        let path = self.directory.join(path_of(folder)).join(".ninja_deps");
        for (output, inputs) in deps_log::parse(&fs::read(path).unwrap_or_default()) {
            let output = self.index(output);
            self.depend(output, &inputs, Edge::Discovered);
        }
    }
}
