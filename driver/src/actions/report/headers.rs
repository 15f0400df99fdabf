//! The headers whose change would cost most: the time of all the compiles that read each.

use std::cmp::Reverse;
use std::collections::{HashMap, HashSet};
use std::path::{Path, PathBuf};
use std::time::Duration;

use odin_engine::journal::Record;
use serde::Serialize;

use crate::actions::wording::{Wording, absolute};

/// How many of the project's headers are listed, and how many of the system's.
const MOST: usize = 100;
const SYSTEM_TREES: [&str; 6] = ["/usr", "/opt", "/lib", "/lib64", "/nix", "/gnu"];
/// Of headers, included sources, and compiled modules.
const EXTENSIONS: [&str; 21] = [
    "h", "H", "hh", "hpp", "hxx", "h++", "inc", "inl", "ipp", "tcc", "def", "c", "cc", "cpp", "fh",
    "mod", "smod", "gch", "pch", "gcm", "pcm",
];

#[derive(Serialize)]
pub(super) struct Header {
    name: String,
    system: bool,
    readers: u64,
    cost: f64,
}

pub(super) fn costliest(records: &[Record], wording: &Wording) -> Vec<Header> {
    let mut costs: HashMap<PathBuf, (Duration, u64)> = HashMap::new();
    for record in records {
        for header in headers_read(record) {
            let (cost, readers) = costs.entry(header).or_default();
            *cost += record.cost;
            *readers += 1;
        }
    }
    let mut ranked = Vec::from_iter(&costs);
    ranked.sort_unstable_by_key(|&(path, cost)| (Reverse(cost), path));
    let headers = ranked.into_iter().map(|(path, &(cost, readers))| Header {
        name: wording.file(path),
        system: is_system(path, wording.here()),
        readers,
        cost: super::milliseconds(cost),
    });
    let (system, project): (Vec<_>, Vec<_>) = headers.partition(|header| header.system);
    project
        .into_iter()
        .take(MOST)
        .chain(system.into_iter().take(MOST))
        .collect()
}

/// Each once, however many ways it was reached.
fn headers_read(record: &Record) -> HashSet<PathBuf> {
    let read = record.read.iter().map(|file| absolute(record, file));
    let mut headers: HashSet<_> = read.filter(|path| is_header(path)).collect();
    for source in &record.inputs {
        headers.remove(&absolute(record, source));
    }
    headers
}

fn is_header(path: &Path) -> bool {
    path.extension()
        .is_some_and(|extension| EXTENSIONS.iter().any(|known| extension == *known))
        || path.iter().any(|folder| folder == "include")
}

fn is_system(path: &Path, project: &Path) -> bool {
    let in_project = project.parent().is_some() && path.starts_with(project);
    !in_project && SYSTEM_TREES.iter().any(|tree| path.starts_with(tree))
}
