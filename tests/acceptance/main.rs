//! Runs every `*.sh` case in the folders beside this file as one test. See `README.md`.

mod case;

use std::fs;
use std::path::{Path, PathBuf};
use std::process::ExitCode;

use libtest_mimic::{Arguments, Trial};

use case::{Case, Reference};

/// What the cases of each folder are compared with.
const FOLDERS: [(&str, Reference); 11] = [
    ("acd", Reference::Recorded),
    ("all", Reference::Bare),
    ("audit", Reference::Recorded),
    ("cc", Reference::Bare),
    ("compat", Reference::Recorded),
    ("faults", Reference::Bare),
    ("hits", Reference::Bare),
    ("odin", Reference::Recorded),
    ("odin-libraries", Reference::Recorded),
    ("stale", Reference::Bare),
    ("tools", Reference::Recorded),
];

fn main() -> ExitCode {
    let mut trials = Vec::new();
    for folder in entries(&home()).into_iter().filter(|path| path.is_dir()) {
        let known = FOLDERS.iter().find(|(name, _)| folder.ends_with(name));
        let Some(&(_, reference)) = known else {
            panic!("{} has no row in FOLDERS", folder.display());
        };
        for script in entries(&folder) {
            if script.extension().is_none_or(|extension| extension != "sh") {
                continue;
            }
            let case = |observer| Case {
                script: script.clone(),
                reference,
                observer,
            };
            if folder.ends_with("cc") {
                trials.push(trial(case(Some("ptrace"))));
            }
            trials.push(trial(case(None)));
        }
    }
    libtest_mimic::run(&Arguments::from_args(), trials).exit_code()
}

fn trial(case: Case) -> Trial {
    let stem = case.script.strip_prefix(home()).unwrap().with_extension("");
    let name = match case.observer {
        Some(observer) => format!("{observer}/{}", stem.display()),
        None => stem.display().to_string(),
    };
    let is_skipped = case.mounts() && !odin_tests::MET_NEEDS.contains(&"mounts");
    Trial::test(name, move || Ok(case.judge()?)).with_ignored_flag(is_skipped)
}

/// The folder of this file.
fn home() -> PathBuf {
    odin_tests::repository().join("tests/acceptance")
}

fn entries(folder: &Path) -> Vec<PathBuf> {
    let entries = fs::read_dir(folder).unwrap();
    let mut paths: Vec<_> = entries.map(|entry| entry.unwrap().path()).collect();
    paths.sort();
    paths
}
