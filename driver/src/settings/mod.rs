//! The user's settings: defaults, overridden by `config.toml`, overridden by the environment.
//!
//! Loading never fails, because a compile must go on. A bad value is left out and kept in
//! [`Settings::faults`], which `odin` reports and the links ignore.

mod catalogue;
mod file;
#[cfg(fuzzing)]
pub mod fuzz;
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

#[cfg(test)]
mod tests {
    use proptest::prelude::*;
    use proptest::test_runner::RngSeed;

    use super::*;

    fn load(file: impl AsRef<[u8]>) -> Settings {
        let home = tempfile::tempdir().unwrap();
        std::fs::create_dir(home.path().join("odin")).unwrap();
        std::fs::write(home.path().join("odin/config.toml"), file).unwrap();
        Settings::load_from(&|name| (name == "XDG_CONFIG_HOME").then(|| home.path().into()))
    }

    #[test]
    fn a_bad_value_spares_its_neighbours() {
        let settings = load("max_size = [1]\ncheck = true\ncache = 'beside'\n");
        assert!(settings.check && settings.cache_directory.unwrap().ends_with("odin/beside"));
        assert_eq!(settings.max_size, catalogue::DEFAULT_MAX_SIZE);
        assert_eq!(
            Vec::from_iter(settings.faults.iter().map(Diagnostic::line)),
            [Some(1)]
        );
    }

    #[test]
    fn deep_nesting_is_a_fault() {
        assert_eq!(
            load(format!("check = {}", "[".repeat(100_000)))
                .faults
                .len(),
            1
        );
    }

    #[test]
    fn a_fault_does_not_quote_a_secret() {
        for secret in definitions().filter(|definition| matches!(definition.form, Form::Secret(_)))
        {
            let faults = load(format!("{} = 'token", secret.key)).faults;
            assert!(!faults[0].to_string().contains("token"));
        }
    }

    proptest! {
        #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..ProptestConfig::default() })]

        #[test]
        fn any_line_gives_a_value_or_a_fault(line in r#"(max_size|check|cache|é)( = |=)['"\[]?[0-9G.~/é\\\x00 ]{0,6}['"\]]?"#) {
            let settings = load(&line);
            prop_assert_eq!(settings.choices.len() + settings.faults.len(), 1);
            prop_assert!(settings.faults.iter().all(|fault| fault.to_string().contains("config.toml")));
        }
    }
}
