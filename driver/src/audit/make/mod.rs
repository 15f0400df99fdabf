//! Learns a plan from GNU make's own database.

mod confinement;
mod database;
mod query;
pub(super) mod quoting;

use std::collections::HashMap;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use anyhow::{Context, Result};
use bstr::{BStr, BString, ByteSlice};
use odin_engine::whole::Process;

pub(super) use confinement::{Originals, is_confinement_available};
use database::{Database, Entry, Names};
use query::{Depth, IDLE_SHELL};

use super::files::path_of;
use super::plan::{Edge, Location, Plan, Prerequisite, Recipe, Rule, Tool, closure, normalize};

/// Variables in which Automake, CMake and Kbuild name the top of the sources.
const SOURCE_VARIABLES: [&str; 4] = ["top_srcdir", "srcdir", "CMAKE_SOURCE_DIR", "srctree"];

/// Asks the make that `process` ran for its plan. `nested` says that a recipe started it.
pub(super) fn plan(process: &Process, nested: bool) -> Result<Plan> {
    let output = query::run(process, Depth::Recipes)
        .or_else(|_| query::run(process, Depth::Prerequisites))?;
    let database = database::parse(&output).context("it printed no database")?;
    let mut plan = lower(&database).context("its database names no folder")?;
    // At the top, `-j1` is the user's choice for today. In a recipe, it is the makefile's own.
    plan.serial |= nested && query::asks_for_one_job(&process.arguments);
    Ok(plan)
}

fn lower(database: &Database) -> Option<Plan> {
    let variable = |name: &str| database.variables.get(BStr::new(name)).copied();
    let directory = path_of(variable("CURDIR")?).to_owned();
    let mut rules = Rules::new(database, &directory);
    for entry in &database.entries {
        rules.add_entry(entry);
    }
    rules.add_lines(variable("SHELL").unwrap_or("/bin/sh".into()));
    rules.join_groups();
    rules.add_waits();

    let makefiles = rules.names.split(variable("MAKEFILE_LIST")?);
    let search_folders = database.search_paths.iter().map(|&(_, folder)| folder);
    let source_folders = SOURCE_VARIABLES.into_iter().filter_map(variable);
    let absolute = |name: &BStr| directory.join(path_of(name));
    Some(Plan {
        tool: Tool::Make,
        makefile_rules: makefiles
            .iter()
            .filter_map(|name| rules.find(name))
            .collect(),
        makefiles: makefiles.into_iter().map(absolute).collect(),
        serial: rules.find(".NOTPARALLEL".into()).is_some(),
        source_folders: source_folders.chain(search_folders).map(absolute).collect(),
        variables: database.variables.keys().map(|&name| name.into()).collect(),
        rules: rules.rules,
        directory,
    })
}

/// A rule for each name in the database. Those with recipes come first, in the order in which a
/// serial build runs them.
struct Rules<'a> {
    database: &'a Database<'a>,
    directory: &'a Path,
    names: Names<'a>,
    indices: HashMap<&'a BStr, usize>,
    makefiles: HashMap<&'a BStr, Arc<Path>>,
    listing_recipes: HashMap<Vec<u8>, bool>,
    rules: Vec<Rule>,
}

impl<'a> Rules<'a> {
    fn new(database: &'a Database<'a>, directory: &'a Path) -> Self {
        let traced = database.trace.iter().map(|&(name, _)| name);
        let mut indices = HashMap::new();
        let mut rules = Vec::new();
        for name in traced.chain(database.entries.iter().map(|entry| entry.name)) {
            indices.entry(name).or_insert_with(|| {
                rules.push(Rule {
                    target: name.into(),
                    ..Rule::default()
                });
                rules.len() - 1
            });
        }
        Self {
            database,
            directory,
            names: Names::of(&database.entries),
            indices,
            makefiles: HashMap::new(),
            listing_recipes: HashMap::new(),
            rules,
        }
    }

    fn find(&self, name: &BStr) -> Option<usize> {
        self.indices.get(name).copied()
    }

    fn find_all(&self, list: &BStr) -> Vec<usize> {
        let names = self.names.split(list).into_iter();
        names.filter_map(|name| self.find(name)).collect()
    }

    /// The rules of a double-colon target run one after another, so they count as one.
    fn add_entry(&mut self, entry: &Entry<'a>) {
        let lists = [
            (entry.prerequisites, Edge::Normal),
            (entry.order_only, Edge::OrderOnly),
        ];
        let prerequisites = Vec::from_iter(lists.into_iter().flat_map(|(list, edge)| {
            let rules = self.find_all(list).into_iter();
            rules.map(move |rule| Prerequisite { rule, edge })
        }));
        let location = entry.recipe_origin.map(|(file, line)| {
            let known = self.makefiles.entry(file);
            let file = known.or_insert_with(|| self.directory.join(path_of(file)).into());
            Location {
                file: file.clone(),
                line,
            }
        });
        let path = self.path(entry);
        let rule = &mut self.rules[self.indices[entry.name]];
        rule.path = path;
        rule.wanted |= entry.considered;
        rule.double_colon = entry.double_colon;
        rule.phony |=
            entry.phony || entry.double_colon && entry.recipe.is_some() && prerequisites.is_empty();
        rule.dirties_dependents |= entry.phony;
        rule.prerequisites.extend(prerequisites);
        rule.location = rule.location.take().or(location);
        if let Some(lines) = &entry.recipe {
            let text = [rule.text().to_vec(), bstr::join("\n", lines)].concat();
            let known = self.listing_recipes.entry(text.clone());
            rule.lists_prerequisites =
                *known.or_insert_with(|| self.database.lists_prerequisites(text.as_bstr()));
            rule.recipe = match text.find_not_byteset(" \t\n@+-") {
                None => Recipe::Empty,
                Some(_) => Recipe::Commands {
                    text: text.into(),
                    lines: Vec::new(),
                },
            };
        }
    }

    /// The query takes every target for out of date, and so forgets where `VPATH` found it.
    fn path(&self, entry: &Entry) -> PathBuf {
        let archive = entry
            .name
            .strip_suffix(b")")
            .and_then(|name| name.split_once_str("("));
        let name = archive.map_or(entry.name, |(archive, _)| archive.as_bstr());
        let local = self.directory.join(path_of(name));
        let searched = &self.database.search_paths;
        if searched.is_empty() || entry.recipe.is_none() || entry.phony || local.exists() {
            return local;
        }
        let applies = |pattern: &BStr| match pattern.split_once_str("%") {
            Some((prefix, suffix)) => name.starts_with(prefix) && name.ends_with(suffix),
            None => pattern == name,
        };
        searched
            .iter()
            .filter(|(pattern, _)| applies(pattern))
            .map(|(_, folder)| self.directory.join(path_of(folder)).join(path_of(name)))
            .find(|path| path.exists())
            .unwrap_or(local)
    }

    fn add_lines(&mut self, shell: &BStr) {
        let one_shell = self.find(".ONESHELL".into()).is_some();
        for (name, traced) in &self.database.trace {
            let traced = traced.iter().map(|line| line.replace(IDLE_SHELL, shell));
            let mut traced: Vec<BString> = traced.map(|line| normalize(&line)).collect();
            traced.retain(|line| !line.is_empty());
            if one_shell {
                traced = vec![bstr::join(" ", traced).into()];
            }
            if let Recipe::Commands { lines, .. } = &mut self.rules[self.indices[name]].recipe {
                lines.extend(traced);
            }
        }
    }

    /// One run of a recipe makes all the targets of a `&:` rule or a pattern rule. The first of them
    /// keeps the recipe, and the others wait for it.
    fn join_groups(&mut self) {
        let entries = self.database.entries.iter();
        let mut groups = Vec::from_iter(entries.filter(|entry| !entry.also_makes.is_empty()));
        groups.sort_by_key(|entry| self.indices[entry.name]);
        for entry in groups {
            let first = self.indices[entry.name];
            if !self.rules[first].has_commands() {
                continue;
            }
            for other in self.find_all(entry.also_makes) {
                if other == first {
                    continue;
                }
                let waits = vec![Prerequisite {
                    rule: first,
                    edge: Edge::Normal,
                }];
                self.rules[other].recipe = Recipe::Empty;
                let moved = std::mem::replace(&mut self.rules[other].prerequisites, waits);
                let known = &mut self.rules[first].prerequisites;
                for prerequisite in moved {
                    if prerequisite.rule != first && !known.contains(&prerequisite) {
                        known.push(prerequisite);
                    }
                }
            }
        }
    }

    /// Since make 4.4, what stands after `.WAIT` in a list is not started until the rest is done.
    fn add_waits(&mut self) {
        for entry in &self.database.entries {
            for wait in entry.prerequisites.find_iter(" .WAIT ") {
                let (earlier, later) = entry.prerequisites.split_at(wait);
                let earlier = self.find_all(earlier.as_bstr());
                let done = closure(&self.rules, earlier.iter().copied());
                for &rule in closure(&self.rules, self.find_all(later.as_bstr())).difference(&done)
                {
                    let edge = Edge::OrderOnly;
                    let edges = earlier.iter().map(|&rule| Prerequisite { rule, edge });
                    self.rules[rule].prerequisites.extend(edges);
                }
            }
        }
    }
}
