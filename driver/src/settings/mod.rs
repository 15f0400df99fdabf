//! The user's settings: defaults, overridden by `config.toml`, overridden by the environment.
//!
//! Loading never fails, because a compile must go on. A bad value is left out and kept in
//! [`Settings::faults`], which `odin` reports and the links ignore.

mod catalogue;
mod file;
mod remote;
mod value;

use std::env;
use std::ffi::{OsStr, OsString};
use std::path::{Path, PathBuf};
use std::sync::Arc;

use odin_engine::step::Runner;
use odin_engine::store::Cache;
use odin_engine::text::Diagnostic;

pub(crate) use catalogue::{Definition, Form, definitions};

#[derive(Default)]
pub(crate) struct Settings {
    /// The cache's absolute path. There is none for a user without a home directory.
    pub cache_directory: Option<PathBuf>,
    /// The cache's size limit, in bytes.
    pub max_size: u64,
    /// A hit also runs the tool, and compares.
    pub check: bool,
    /// Links pass calls straight to the real compiler.
    pub disabled: bool,
    pub remote: remote::Remote,
    /// Where `config.toml` was sought.
    pub file: Option<PathBuf>,
    /// The values that override defaults, the one in force last.
    choices: Vec<Choice>,
    /// What was wrong with the values that were left out.
    pub faults: Vec<Diagnostic>,
}

/// A value as the user wrote it.
struct Choice {
    definition: &'static Definition,
    text: OsString,
    origin: Origin,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Origin {
    Default,
    File { line: usize },
    Environment,
    CommandLine,
}

impl Settings {
    pub fn load() -> Self {
        Self::load_from(&|name| env::var_os(name).filter(|value| !value.is_empty()))
    }

    fn load_from(variable: &dyn Fn(&str) -> Option<OsString>) -> Self {
        let directory = |name| {
            variable(name)
                .map(PathBuf::from)
                .filter(|path| path.is_absolute())
        };
        let home = directory("HOME");
        let config_home =
            directory("XDG_CONFIG_HOME").or_else(|| Some(home.as_ref()?.join(".config")));
        let mut settings = Self {
            cache_directory: home.as_ref().map(|home| home.join(".ODIN")),
            max_size: catalogue::DEFAULT_MAX_SIZE,
            file: config_home.map(|config_home| config_home.join("odin/config.toml")),
            ..Self::default()
        };
        if let Some(path) = settings.file.clone()
            && let Err(fault) = file::read(&path, home.as_deref(), &mut settings)
        {
            settings.faults.push(fault);
        }
        for definition in definitions() {
            if let Some(text) = variable(definition.variable)
                && let Err(cause) = settings.choose(definition, text, Origin::Environment)
            {
                settings.faults.push(Diagnostic::new(format!(
                    "${}: {cause}",
                    definition.variable
                )));
            }
        }
        settings
    }

    /// Applies one value, or says what is wrong with it.
    fn choose(
        &mut self,
        definition: &'static Definition,
        text: OsString,
        origin: Origin,
    ) -> Result<(), String> {
        (definition.apply)(self, &text)?;
        self.choices.push(Choice {
            definition,
            text,
            origin,
        });
        Ok(())
    }

    /// Overrides the cache directory, as `odin -c` does.
    pub fn use_cache(&mut self, directory: &Path) {
        if let Err(cause) = self.choose(catalogue::CACHE, directory.into(), Origin::CommandLine) {
            self.faults.push(Diagnostic::new(format!("-c: {cause}")));
        }
    }

    /// The text of the value in force, and where it came from.
    pub fn value_of(&self, definition: &Definition) -> (&OsStr, Origin) {
        let mut newest_first = self.choices.iter().rev();
        match newest_first.find(|choice| choice.definition.key == definition.key) {
            Some(choice) => (&choice.text, choice.origin),
            None => (OsStr::new(definition.default), Origin::Default),
        }
    }

    pub fn cache(&self) -> Cache {
        Cache::open(self.cache_directory.clone(), self.max_size)
    }

    /// The runner through which every front end runs its steps. Making it does no I/O.
    pub fn runner(&self) -> Runner {
        let mut runner = Runner::new(Arc::new(self.cache()));
        runner.check = self.check;
        self.remote.attach(&mut runner);
        runner
    }
}
