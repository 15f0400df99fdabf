//! What tools do on purpose, though it looks like a fault. `conventions.toml` has the facts.

use std::os::unix::ffi::OsStrExt;
use std::path::Path;

use bstr::{BStr, ByteSlice};
use serde::Deserialize;

use super::pattern::Pattern;
use super::plan::{Plan, Rule};

#[derive(Deserialize)]
pub(super) struct Conventions {
    convention: Vec<Convention>,
}

#[derive(Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
struct Convention {
    #[serde(rename = "where")]
    variable: Option<String>,
    ignore: Vec<Pattern>,
    unlisted: Vec<Pattern>,
    products: Vec<Pattern>,
    late_depfiles: Vec<Pattern>,
    decides: Option<String>,
}

impl Conventions {
    pub fn shipped() -> Self {
        toml::from_str(include_str!("conventions.toml")).expect("the conventions are well formed")
    }

    pub fn ignore(&self, plan: &Plan, file: &Path) -> bool {
        self.of(plan)
            .any(|convention| matches(&convention.ignore, file))
    }

    pub fn allow_unlisted(&self, plan: &Plan, file: &Path) -> bool {
        self.of(plan)
            .any(|convention| matches(&convention.unlisted, file))
    }

    pub fn take_for_product(&self, plan: &Plan, file: &Path) -> bool {
        self.of(plan)
            .any(|convention| matches(&convention.products, file))
    }

    pub fn late_depfiles(&self, plan: &Plan) -> Vec<&Pattern> {
        self.of(plan)
            .flat_map(|convention| &convention.late_depfiles)
            .collect()
    }

    pub fn recipe_decides(&self, plan: &Plan, rule: &Rule) -> bool {
        let mut marks = self
            .of(plan)
            .filter_map(|convention| convention.decides.as_ref());
        marks.any(|mark| rule.text().contains_str(mark))
    }

    fn of<'a>(&'a self, plan: &Plan) -> impl Iterator<Item = &'a Convention> {
        self.convention.iter().filter(|convention| {
            let variable = convention.variable.as_ref();
            variable.is_none_or(|name| plan.variables.contains(BStr::new(name)))
        })
    }
}

fn matches(patterns: &[Pattern], file: &Path) -> bool {
    patterns
        .iter()
        .any(|pattern| pattern.matches(file.as_os_str().as_bytes()))
}
