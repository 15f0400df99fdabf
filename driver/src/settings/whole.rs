//! The settings of whole builds.

use std::ffi::{OsStr, OsString};
use std::path::PathBuf;

use super::{Definition, Form, Scope, value};

#[derive(Default)]
pub(crate) struct Whole {
    /// `--exec` acts as with `--all`.
    pub all: bool,
    pub never_cached: Vec<OsString>,
    pub ignored_variables: Vec<OsString>,
    pub ignored_files: Vec<OsString>,
    /// Files that describe tools.
    pub tools: Vec<PathBuf>,
    pub shares_unvouched: bool,
}

pub(super) const DEFINITIONS: &[Definition] = &[
    Definition {
        key: "all",
        variable: "ODINALL",
        form: Form::Plain,
        scope: Scope::Anywhere,
        default: "false",
        about: "Make --exec cache every command of a build, as --all does.",
        apply: |settings, text| value::switch(text).map(|on| settings.whole.all = on),
    },
    Definition {
        key: "never_cache",
        variable: "ODINNEVERCACHE",
        form: Form::List(","),
        scope: Scope::Anywhere,
        default: "",
        about: "With --all: patterns for the programs and command lines that always run, separated by commas.",
        apply: |settings, text| patterns(text).map(|all| settings.whole.never_cached = all),
    },
    Definition {
        key: "ignore_variables",
        variable: "ODINIGNOREVARIABLES",
        form: Form::List(","),
        scope: Scope::Anywhere,
        default: "",
        about: "With --all: patterns for the variables that no command's result depends on.",
        apply: |settings, text| patterns(text).map(|all| settings.whole.ignored_variables = all),
    },
    Definition {
        key: "ignore_files",
        variable: "ODINIGNOREFILES",
        form: Form::List(","),
        scope: Scope::Anywhere,
        default: "",
        about: "With --all: patterns for the files that no command's result depends on.",
        apply: |settings, text| patterns(text).map(|all| settings.whole.ignored_files = all),
    },
    Definition {
        key: "tools",
        variable: "ODINTOOLS",
        form: Form::Paths,
        scope: Scope::Anywhere,
        default: "",
        about: "With --all: files that describe a project's own tools, separated by colons.",
        apply: |settings, text| value::paths(text).map(|paths| settings.whole.tools = paths),
    },
    Definition {
        key: "share_unvouched",
        variable: "ODINSHAREUNVOUCHED",
        form: Form::Plain,
        scope: Scope::AllowedProject,
        default: "false",
        about: "With --all: also share the results that rest only on two equal runs.",
        apply: |settings, text| value::switch(text).map(|on| settings.whole.shares_unvouched = on),
    },
];

fn patterns(text: &OsStr) -> Result<Vec<OsString>, String> {
    let patterns = value::text(text)?.split(',').map(str::trim);
    Ok(patterns
        .filter(|it| !it.is_empty())
        .map(Into::into)
        .collect())
}
