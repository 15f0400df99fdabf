//! Names files as a makefile must, and finds the lines to point a reader at.

use std::cell::RefCell;
use std::collections::HashMap;
use std::fs;
use std::os::unix::ffi::OsStringExt;
use std::path::Path;
use std::rc::Rc;
use std::sync::Arc;

use bstr::{BString, ByteSlice};

use super::build::{Build, RuleId};
use super::files::{FileId, relative};
use super::plan::{Location, Recipe, Rule, Tool};

pub(super) struct Spelling<'a> {
    build: &'a Build,
    /// The rule that each run has for a file. To make, two spellings of a path are two files.
    rules: HashMap<(usize, FileId), RuleId>,
    makefiles: RefCell<HashMap<Arc<Path>, Rc<[BString]>>>,
}

impl<'a> Spelling<'a> {
    pub fn new(build: &'a Build) -> Self {
        let with_recipes = build
            .rules()
            .filter(|&rule| build.rule(rule).recipe != Recipe::None);
        Self {
            build,
            rules: with_recipes
                .map(|rule| ((rule.run, build.target(rule).entry), rule))
                .collect(),
            makefiles: RefCell::default(),
        }
    }

    /// The rule with a recipe for the file, in the same run as `beside`.
    pub fn rule_for(&self, file: FileId, beside: RuleId) -> Option<RuleId> {
        self.rules.get(&(beside.run, file)).copied()
    }

    /// The file's name in the makefile that has the rule `beside`.
    pub fn name(&self, file: FileId, beside: RuleId) -> BString {
        match self.rule_for(file, beside) {
            Some(rule) => self.build.rule(rule).target.clone(),
            None => {
                let path = relative(self.build.files.path(file), self.build.directory(beside));
                path.into_os_string().into_vec().into()
            }
        }
    }

    /// Where the rule starts. One with a built-in recipe is placed where its target is first named,
    /// or else at a rule that depends on it.
    pub fn location(&self, id: RuleId) -> Location {
        let (plan, rule) = (self.build.plan(id), self.build.rule(id));
        match &rule.location {
            Some(location) if plan.tool == Tool::Ninja => return location.clone(),
            Some(location) => return self.start_of(location),
            None => {}
        }
        let file: Arc<Path> = plan
            .makefiles
            .first()
            .unwrap_or(&plan.directory)
            .as_path()
            .into();
        if let Some(line) = first_mention(&self.lines(&file), &rule.target) {
            return Location { file, line };
        }
        let wants = |other: &&Rule| {
            other.wanted
                && other
                    .prerequisites
                    .iter()
                    .any(|wanted| wanted.rule == id.index)
        };
        let dependent = plan
            .rules
            .iter()
            .filter(wants)
            .find_map(|other| other.location.as_ref());
        dependent.map_or(Location { file, line: 1 }, |location| {
            self.start_of(location)
        })
    }

    fn start_of(&self, recipe: &Location) -> Location {
        Location {
            file: recipe.file.clone(),
            line: rule_start(&self.lines(&recipe.file), recipe.line),
        }
    }

    fn lines(&self, makefile: &Arc<Path>) -> Rc<[BString]> {
        let mut makefiles = self.makefiles.borrow_mut();
        let lines = makefiles.entry(makefile.clone()).or_insert_with(|| {
            let text = fs::read(makefile).unwrap_or_default();
            text.lines().map(BString::from).collect()
        });
        lines.clone()
    }
}

/// make gives the first line of the recipe, counted from 1.
fn rule_start(lines: &[BString], recipe: usize) -> usize {
    let Some(before) = lines.get(..recipe) else {
        return recipe;
    };
    let is_rule = |line: &BString| {
        !line.starts_with(b"\t") && !line.starts_with(b"#") && line.contains(&b':')
    };
    match before.last() {
        Some(line) if line.starts_with(b"\t") => before
            .iter()
            .rposition(is_rule)
            .map_or(recipe, |index| index + 1),
        _ => recipe,
    }
}

fn first_mention(lines: &[BString], target: &[u8]) -> Option<usize> {
    let names = |text: &[u8]| {
        text.split(|byte| b" \t:=;|".contains(byte))
            .any(|word| word == target)
    };
    let as_target = lines.iter().position(|line| {
        line.split_once_str(":")
            .is_some_and(|(head, _)| names(head))
    });
    as_target
        .or_else(|| lines.iter().position(|line| names(line)))
        .map(|index| index + 1)
}
