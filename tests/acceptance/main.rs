//! Runs every `*.sh` case in the folders beside this file as one test. See `README.md`.

mod case;

use std::fs;
use std::path::{Path, PathBuf};
use std::process::ExitCode;

use libtest_mimic::{Arguments, Trial};

use case::Case;

fn main() -> ExitCode {
    let mut trials = Vec::new();
    for folder in entries(&home()).into_iter().filter(|path| path.is_dir()) {
        for script in entries(&folder) {
            if script.extension().is_none_or(|extension| extension != "sh") {
                continue;
            }
            if folder.ends_with("cc") {
                trials.push(trial(script.clone(), Some("ptrace")));
            }
            trials.push(trial(script, None));
        }
    }
    libtest_mimic::run(&Arguments::from_args(), trials).exit_code()
}

fn trial(script: PathBuf, observer: Option<&'static str>) -> Trial {
    let stem = script.strip_prefix(home()).unwrap().with_extension("");
    let name = match observer {
        Some(observer) => format!("{observer}/{}", stem.display()),
        None => stem.display().to_string(),
    };
    Trial::test(name, move || Ok(Case { script, observer }.judge()?))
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
