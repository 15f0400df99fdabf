//! BuildGrid, as a cache with a named instance.

use std::path::PathBuf;
use std::process::Command;
use std::{env, fs};

use super::Daemon;
use crate::fetch;

const CONFIGURATION: &str = "
server:
  - !channel
    address: 127.0.0.1:PORT
    insecure-mode: true
authorization:
  method: none
monitoring:
  enabled: false
storages:
  - !lru-storage &storage
    size: 256M
caches:
  - !lru-action-cache &cache
    storage: *storage
    max-cached-refs: 4096
    cache-failed-actions: true
    allow-updates: true
instances:
  - name: team
    services:
      - !action-cache
        cache: *cache
      - !cas
        storage: *storage
      - !bytestream
        storage: *storage
thread-pool-size: 32
";

pub struct BuildGrid(Daemon);

impl BuildGrid {
    pub fn start() -> Self {
        let python = python().expect("BuildGrid needs Python 3.13");
        let packages = fetch::python_packages(&python, "buildgrid==0.9.1");
        Self(Daemon::start(|folder, port| {
            let configuration = CONFIGURATION.replace("PORT", &port.to_string());
            fs::write(folder.join("server.yml"), configuration).unwrap();
            let mut command = Command::new(python);
            command
                .env("PYTHONPATH", &packages)
                .arg(packages.join("bin/bgd"));
            command.args(["server", "start", "server.yml"]);
            command
        }))
    }

    pub fn url(&self) -> String {
        format!("grpc://127.0.0.1:{}/team", self.0.port)
    }
}

/// Python 3.13, from `PATH` or from among pyenv's versions.
fn python() -> Option<PathBuf> {
    let home = || Some(env::home_dir()?.join(".pyenv"));
    let pyenv = env::var_os("PYENV_ROOT").map(PathBuf::from).or_else(home);
    let versions = pyenv
        .into_iter()
        .flat_map(|root| fs::read_dir(root.join("versions")));
    let installed = versions
        .flatten()
        .flatten()
        .map(|version| version.path().join("bin/python3.13"));
    let works = |python: &PathBuf| {
        let output = Command::new(python)
            .args(["-m", "pip", "--version"])
            .output();
        output.is_ok_and(|output| output.status.success())
    };
    [PathBuf::from("python3.13")]
        .into_iter()
        .chain(installed)
        .find(works)
}
