//! The settings. Each of these overrides those before it: the defaults, the system's file, the
//! user's file, the project's `odin.toml`, and the environment.
//!
//! Loading never fails, because a compile must go on. A bad value is left out and kept in
//! [`Settings::faults`], which `odin` reports and the links ignore.

mod catalogue;
mod edit;
mod file;
#[cfg(fuzzing)]
pub mod fuzz;
mod project;
mod remote;
pub(crate) mod value;
mod whole;

use std::env;
use std::ffi::{OsStr, OsString};
use std::path::{Path, PathBuf};
use std::sync::Arc;

use odin_engine::step::Runner;
use odin_engine::store::Cache;
use odin_engine::text::Diagnostic;
use rustix::process::geteuid;

pub(crate) use catalogue::{Definition, Form, LOG_VARIABLE, Scope, definitions};
pub(crate) use edit::Change;

use crate::audit::Acceptance;

pub(crate) const SYSTEM_FILE: &str = "/etc/odin/config.toml";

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
    /// Steps store nothing.
    read_only: bool,
    /// Steps take nothing from a cache.
    pub recache: bool,
    /// The absolute path of the file that gets a line for each step.
    pub log: Option<PathBuf>,
    /// Links make the paths below these folders relative.
    pub base_directories: Vec<PathBuf>,
    /// The project's own packages and libraries.
    pub packages: Vec<PathBuf>,
    /// The audit's findings that are known, and so not reported.
    pub audit_accept: Vec<Acceptance>,
    /// Any other finding fails the build.
    pub audit_fail: bool,
    pub remote: remote::Remote,
    pub whole: whole::Whole,
    allowed_projects: Vec<PathBuf>,
    home: Option<PathBuf>,
    /// The user's `config.toml`, which need not exist.
    pub user_file: Option<PathBuf>,
    /// The files that were read, in that order.
    pub files: Vec<PathBuf>,
    project: project::Search,
    /// The keys of the project's file that wait for the user to allow it.
    withheld: Vec<&'static str>,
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
    File { layer: Layer, line: usize },
    Environment,
    CommandLine,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Layer {
    System,
    User,
    Project { allowed: bool },
}

/// Tells of sound settings that were left out, for the user's safety.
pub(crate) struct Warning {
    pub text: String,
    pub remedy: &'static str,
}

/// What loading takes from the process.
struct Surroundings<'a> {
    variable: &'a dyn Fn(&str) -> Option<OsString>,
    system_file: &'a Path,
    directory: Option<PathBuf>,
    user: u32,
}

impl Settings {
    pub fn load() -> Self {
        Self::load_from(&Surroundings {
            variable: &|name| env::var_os(name).filter(|value| !value.is_empty()),
            system_file: Path::new(SYSTEM_FILE),
            directory: env::current_dir().ok(),
            user: geteuid().as_raw(),
        })
    }

    fn load_from(around: &Surroundings<'_>) -> Self {
        let directory = |name| {
            (around.variable)(name)
                .map(PathBuf::from)
                .filter(|path| path.is_absolute())
        };
        let home = directory("HOME");
        let config_home =
            directory("XDG_CONFIG_HOME").or_else(|| Some(home.as_ref()?.join(".config")));
        let user_file = config_home.map(|config_home| config_home.join("odin/config.toml"));
        let mut settings = Self {
            cache_directory: home.as_ref().map(|home| home.join(".ODIN")),
            max_size: catalogue::DEFAULT_MAX_SIZE,
            home,
            ..Self::default()
        };
        file::read(around.system_file, Layer::System, &mut settings);
        if let Some(path) = &user_file {
            file::read(path, Layer::User, &mut settings);
        }
        settings.user_file = user_file;
        // These say how far the project's file is trusted, so they come before it.
        settings.read_variables(around, |scope| scope == Scope::OutsideProjects);
        if let Some(directory) = &around.directory {
            settings.project = project::search(directory.clone(), around.user);
        }
        if let Some(path) = settings.project.own.clone() {
            let allowed = settings.is_project_allowed();
            file::read(&path, Layer::Project { allowed }, &mut settings);
        }
        settings.read_variables(around, |scope| scope != Scope::OutsideProjects);
        settings.remote.options.read_only |= settings.read_only;
        settings
    }

    fn read_variables(&mut self, around: &Surroundings<'_>, wanted: impl Fn(Scope) -> bool) {
        for definition in definitions().filter(|definition| wanted(definition.scope)) {
            if let Some(text) = (around.variable)(definition.variable)
                && let Err(cause) = self.choose(definition, text, Origin::Environment)
            {
                let fault = format!("${}: {cause}", definition.variable);
                self.faults.push(Diagnostic::new(fault));
            }
        }
    }

    /// The folder of the `odin.toml` in force.
    pub fn project_folder(&self) -> Option<&Path> {
        self.project.own.as_deref()?.parent()
    }

    pub fn is_project_allowed(&self) -> bool {
        self.project_folder()
            .is_some_and(|folder| project::is_allowed(folder, &self.allowed_projects))
    }

    /// The change to the user's file that adds a folder to the projects which the files allow.
    pub fn allowance(&self, folder: &Path) -> Result<Change, String> {
        let definition = catalogue::ALLOWED_PROJECTS;
        let listed = self.choices.iter().rfind(|choice| {
            choice.definition.key == definition.key && choice.origin != Origin::Environment
        });
        let mut folders = listed.map_or(Ok(Vec::new()), |choice| value::paths(&choice.text))?;
        if folder.ends_with("*") {
            return Err("its name would stand for every folder beside it".into());
        } else if !folders.iter().any(|listed| listed == folder) {
            folders.push(folder.to_owned());
        }
        let list = env::join_paths(folders).map_err(|_| "its path holds a colon")?;
        Change::new(definition, value::text(&list)?)
    }

    pub fn warnings(&self) -> Vec<Warning> {
        let foreign = self.project.foreign.iter().map(|file| Warning {
            text: format!("{} is ignored: it belongs to another user", file.display()),
            remedy: "make it yours, or give its settings in variables",
        });
        let own = self.project.own.iter();
        let withheld = own
            .filter(|_| !self.withheld.is_empty())
            .map(|file| Warning {
                text: format!(
                    "{} is not allowed to set {}",
                    file.display(),
                    self.withheld.join(", ")
                ),
                remedy: "if you trust this project, run `odin --allow` in it",
            });
        foreign.chain(withheld).collect()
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
        Cache::open(self.cache_directory.clone(), self.max_size).logging_to(self.log.clone())
    }

    /// The runner through which every front end runs its steps. Making it does no I/O.
    pub fn runner(&self) -> Runner {
        let cache = match self.read_only {
            true => self.cache().read_only(),
            false => self.cache(),
        };
        let mut runner = Runner::new(Arc::new(cache));
        runner.recache = self.recache;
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

    const USER_FILE: &str = "odin/config.toml";

    fn load(file: &str) -> Settings {
        load_as(geteuid().as_raw(), &[(USER_FILE, file)])
    }

    /// Loads in the folder `project/src` of a scratch tree that holds the files.
    fn load_as(user: u32, files: &[(&str, &str)]) -> Settings {
        let folder = tempfile::tempdir().unwrap();
        let root = folder.path().canonicalize().unwrap();
        for (name, text) in files {
            std::fs::create_dir_all(root.join(name).parent().unwrap()).unwrap();
            std::fs::write(root.join(name), text).unwrap();
        }
        Settings::load_from(&Surroundings {
            variable: &|name| (name == "XDG_CONFIG_HOME").then(|| root.clone().into()),
            system_file: &root.join("system.toml"),
            directory: Some(root.join("project/src")),
            user,
        })
    }

    #[test]
    fn the_project_overrides_the_user_and_the_user_the_system() {
        let files = [
            ("system.toml", "max_size = 1\ncheck = true\ndisable = true"),
            (USER_FILE, "max_size = 2\ncheck = false"),
            ("project/odin.toml", "max_size = 3"),
            ("odin.toml", "disable = false"),
        ];
        let settings = load_as(geteuid().as_raw(), &files);
        assert_eq!(
            (settings.max_size, settings.check, settings.disabled),
            (3 << 10, false, true)
        );
    }

    #[test]
    fn another_users_file_is_ignored_with_a_warning() {
        let settings = load_as(
            geteuid().as_raw() + 1,
            &[("project/odin.toml", "check = 1")],
        );
        assert!(!settings.check);
        assert!(settings.warnings()[0].text.contains("another user"));
    }

    #[test]
    fn only_an_allowed_project_can_turn_read_only_off() {
        for (system, project, expected) in [
            ("", "read_only = true", true),
            ("read_only = true", "read_only = false", true),
            (
                "read_only = true\nallowed_projects = '*'",
                "read_only = false",
                false,
            ),
        ] {
            let files = [("system.toml", system), ("project/odin.toml", project)];
            let settings = load_as(geteuid().as_raw(), &files);
            assert_eq!(settings.read_only, expected, "{system}; {project}");
        }
    }

    #[test]
    fn only_the_user_or_the_system_can_allow_a_project() {
        let project = (
            "project/odin.toml",
            "remote = 'grpc://a'\nallowed_projects = '.'",
        );
        for (allowed, taken) in [
            ("", false),
            (".", false),
            ("project/src", false),
            ("project", true),
            ("*", true),
        ] {
            let system = format!("allowed_projects = '{allowed}'");
            let settings = load_as(geteuid().as_raw(), &[("system.toml", &system), project]);
            assert_eq!(settings.remote.cache.is_some(), taken, "{allowed}");
            assert_eq!(settings.warnings().is_empty(), taken, "{allowed}");
            assert_eq!(settings.faults.len(), 1);
        }
    }

    #[test]
    fn a_table_stands_for_names_with_values() {
        let settings = load("[remote_platform]\nos = 'linux'\npool = 'big'\n");
        assert_eq!(settings.choices[0].text, "os=linux,pool=big");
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
            load(&format!("check = {}", "[".repeat(100_000)))
                .faults
                .len(),
            1
        );
    }

    #[test]
    fn a_fault_does_not_quote_a_secret() {
        for secret in definitions().filter(|definition| matches!(definition.form, Form::Secret(_)))
        {
            let faults = load(&format!("{} = 'token", secret.key)).faults;
            assert!(!faults[0].to_string().contains("token"));
        }
        for file in ["remote = 'redis://:token@a", "remote = 'ftp://me:token@a'"] {
            assert!(!load(file).faults[0].to_string().contains("token"));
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
