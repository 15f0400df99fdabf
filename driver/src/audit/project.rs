//! Tells the project's files from the system's, and both from Odin's own.

use std::path::{Path, PathBuf};

use super::build::Build;
use super::files::Nature;

/// A project that holds one of these, such as one built from `/`, does not own it.
const SYSTEM_FOLDERS: [&str; 8] = [
    "/bin", "/etc", "/lib", "/lib64", "/opt", "/sbin", "/usr", "/var",
];

pub(super) struct Project<'a> {
    roots: Vec<PathBuf>,
    own_files: &'a [PathBuf],
}

impl<'a> Project<'a> {
    /// The project is the folder where the build started, those where make ran, those that the
    /// makefiles search for sources, and those of the files that recipes start from.
    pub fn new(build: &Build, start: &Path, own_files: &'a [PathBuf]) -> Self {
        let mut project = Self {
            roots: vec![start.to_owned()],
            own_files,
        };
        for plan in build.runs.iter().map(|run| &run.plan) {
            project.add(&plan.directory);
            let named = plan
                .source_folders
                .iter()
                .filter_map(|folder| folder.canonicalize().ok());
            named.for_each(|folder| project.add_unless_installed(&folder));
        }
        let first_prerequisites = build.jobs.keys().filter_map(|&rule| {
            let first = rule.sibling(build.rule(rule).prerequisites.first()?.rule);
            Some(build.target(first).file)
        });
        let mut outside = first_prerequisites
            .filter(|&file| build.files.nature(file) == Nature::Plain)
            .filter_map(|file| build.files.path(file).parent())
            .filter(|folder| !project.owns(folder) && !is_installed(folder))
            .collect::<Vec<_>>();
        outside.dedup();
        for folder in outside {
            // Ninja's files do not name the top of the sources, but their generator's own file is there.
            let describes = |folder: &&Path| {
                ["CMakeLists.txt", "meson.build"]
                    .iter()
                    .any(|name| folder.join(name).exists())
            };
            project.add(
                folder
                    .ancestors()
                    .take_while(describes)
                    .last()
                    .unwrap_or(folder),
            );
        }
        project
    }

    fn add(&mut self, folder: &Path) {
        if !self.owns(folder) {
            self.roots.push(folder.to_owned());
        }
    }

    fn add_unless_installed(&mut self, folder: &Path) {
        if !is_installed(folder) {
            self.add(folder);
        }
    }

    pub fn owns(&self, path: &Path) -> bool {
        let mut roots = self.roots.iter().filter(|root| path.starts_with(root));
        roots.any(|root| is_in_system(root) || !is_in_system(path))
    }

    /// The cache, and the files through which the links report.
    pub fn is_odins(&self, path: &Path) -> bool {
        self.own_files.iter().any(|own| path.starts_with(own))
    }
}

fn is_in_system(path: &Path) -> bool {
    SYSTEM_FOLDERS.iter().any(|folder| path.starts_with(folder))
}

/// Containers often build in `/usr/src`, `/opt` or `/var`, but seldom in the rest.
fn is_installed(folder: &Path) -> bool {
    let builds = ["/usr/src", "/usr/local/src", "/opt", "/var"];
    is_in_system(folder) && !builds.iter().any(|place| folder.starts_with(place))
}
