//! A fault in the user's terms: names in place of numbers, a place to jump to and a line to add.

use std::os::unix::ffi::OsStringExt;
use std::path::Path;

use bstr::BString;
use odin_engine::paths::without_dots;

use super::build::{Build, RuleId};
use super::fault::{Fault, Kind, Remedy};
use super::files::{FileId, path_of, relative};
use super::make::quoting;
use super::plan::Tool;
use super::spelling::Spelling;

/// Paths start from the folder where `odin` did.
#[derive(Clone, Debug)]
pub(crate) struct Finding {
    pub kind: Kind,
    pub target: BString,
    pub file: BString,
    pub place: Place,
    pub command: BString,
    /// The target of the rule that writes the file, or of the other one that does.
    pub other: Option<BString>,
    pub advice: Option<Advice>,
    /// The two are targets of one rule in a makefile, and so run the same commands.
    pub is_twin: bool,
    /// The recipe as written, which the targets of one pattern rule share.
    pub recipe: BString,
}

#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Place {
    pub makefile: BString,
    pub line: usize,
}

/// A line to add, in its parts. The names are quoted, and are those that `makefile` uses.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Advice {
    pub makefile: BString,
    pub form: Form,
    pub target: BString,
    pub prerequisite: BString,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Form {
    Normal,
    /// For a recipe that would pass a normal prerequisite on to its command.
    Extra,
    OrderOnly,
    NinjaImplicit,
    NinjaOrderOnly,
}

impl Finding {
    pub fn subject(&self) -> (Kind, &BString, &BString) {
        (self.kind, &self.target, &self.file)
    }
}

impl Form {
    pub fn line(self, targets: &str, prerequisites: &str) -> String {
        match self {
            Self::Normal => format!("{targets}: {prerequisites}"),
            Self::Extra => format!("{targets}: .EXTRA_PREREQS += {prerequisites}"),
            Self::OrderOnly => format!("{targets}: | {prerequisites}"),
            Self::NinjaImplicit => format!("build {targets}: ... | {prerequisites}"),
            Self::NinjaOrderOnly => format!("build {targets}: ... || {prerequisites}"),
        }
    }
}

pub(super) struct Narrator<'a> {
    pub build: &'a Build,
    pub spelling: &'a Spelling<'a>,
    pub start: &'a Path,
}

impl Narrator<'_> {
    pub fn finding(&self, fault: &Fault) -> Finding {
        Finding {
            kind: fault.kind,
            target: self.target(fault.rule),
            file: self.file(fault.file),
            place: self.place(fault.rule),
            command: self.build.commands[fault.command].clone(),
            other: fault.other.map(|rule| self.target(rule)),
            advice: fault.remedies.first().map(|&remedy| self.advice(remedy)),
            is_twin: fault
                .other
                .is_some_and(|other| self.are_twins(fault.rule, other)),
            recipe: self.build.rule(fault.rule).text().into(),
        }
    }

    fn are_twins(&self, one: RuleId, other: RuleId) -> bool {
        let rules = [one, other].map(|rule| self.build.rule(rule));
        one.run == other.run
            && rules[0].location == rules[1].location
            && rules[0].lines() == rules[1].lines()
    }

    fn path(&self, path: &Path) -> BString {
        relative(&without_dots(path), self.start)
            .into_os_string()
            .into_vec()
            .into()
    }

    fn file(&self, file: FileId) -> BString {
        self.path(self.build.files.path(file))
    }

    fn target(&self, rule: RuleId) -> BString {
        let name = &self.build.rule(rule).target;
        if name.ends_with(b")") {
            self.path(&self.build.directory(rule).join(path_of(name)))
        } else {
            self.file(self.build.target(rule).entry)
        }
    }

    fn place(&self, rule: RuleId) -> Place {
        let location = self.spelling.location(rule);
        Place {
            makefile: self.path(&location.file),
            line: location.line,
        }
    }

    fn advice(&self, remedy: Remedy) -> Advice {
        let (id, build) = (remedy.rule(), self.build);
        let prerequisite = match remedy {
            Remedy::Source { file, .. } => self.spelling.name(file, id),
            Remedy::Product { maker: rule, .. } | Remedy::Wait { earlier: rule, .. } => {
                build.rule(rule).target.clone()
            }
        };
        let rule = build.rule(id);
        let (form, target, prerequisite) = match (build.plan(id).tool, remedy) {
            (Tool::Ninja, Remedy::Wait { .. }) => {
                (Form::NinjaOrderOnly, rule.target.clone(), prerequisite)
            }
            (Tool::Ninja, _) => (Form::NinjaImplicit, rule.target.clone(), prerequisite),
            (Tool::Make, _) => {
                let form = match remedy {
                    _ if rule.double_colon => Form::Extra,
                    Remedy::Wait { .. } => Form::OrderOnly,
                    _ if rule.lists_prerequisites => Form::Extra,
                    _ => Form::Normal,
                };
                (
                    form,
                    quoting::for_reader(&rule.target),
                    quoting::for_reader(&prerequisite),
                )
            }
        };
        Advice {
            makefile: self.place(id).makefile,
            form,
            target,
            prerequisite,
        }
    }
}
