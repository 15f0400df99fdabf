//! All that a caller can tell of a call: its status, its streams and the checkout afterwards.

use std::collections::{BTreeMap, BTreeSet};
use std::fs;
use std::hash::{DefaultHasher, Hash, Hasher};
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};
use std::time::SystemTime;

use odin_tests::{SYSTEM_PATH, Sandbox};

use super::walk::Step;

/// A text for each aspect, by name.
pub struct Outcome(BTreeMap<String, String>);

impl Outcome {
    /// Makes the call without Odin, in a copy that stands in the checkout's place meanwhile.
    pub fn bare(sandbox: &Sandbox, step: &Step) -> Self {
        let checkout = sandbox.path(step.checkout).canonicalize().unwrap();
        let original = sandbox.path("original");
        fs::rename(&checkout, &original).unwrap();
        let copy = sandbox.call("cp").arg("-a").args([&original, &checkout]);
        copy.run().succeeds();
        let outcome = Self::of(sandbox, step, "", "");
        fs::remove_dir_all(&checkout).unwrap();
        fs::rename(&original, &checkout).unwrap();
        outcome
    }

    pub fn cached(sandbox: &Sandbox, step: &Step) -> Self {
        Self::of(sandbox, step, "${PATH%%:/usr/bin:*}:", "acd")
    }

    fn of(sandbox: &Sandbox, step: &Step, links: &str, launcher: &str) -> Self {
        let checkout = sandbox.path(step.checkout);
        let before = times(&checkout);
        let script = format!(
            "PATH={links}$WORK/tools/bin:{SYSTEM_PATH}; cd {}; {}; {}",
            step.checkout,
            step.mount.unwrap_or(":"),
            step.call.replace("$ACD", launcher)
        );
        let shell = match step.mount {
            Some(_) => sandbox.call("unshare").args(["-rm", "bash"]),
            None => sandbox.call("bash"),
        };
        let run = shell.args(["-c", &script]).run();
        let mut aspects = BTreeMap::from([
            ("the status".into(), run.output.status.to_string()),
            (
                "standard output".into(),
                digest(&run.output.stdout) + "\n" + run.out(),
            ),
            ("standard error".into(), without_incidental_names(run.err())),
        ]);
        for (path, time) in times(&checkout) {
            let was_written = before.get(&path) != Some(&time);
            let name = path.strip_prefix(&checkout).unwrap().display().to_string();
            aspects.insert(name, describe(&path, was_written));
        }
        Self(aspects)
    }

    pub fn difference_from(&self, bare: &Self) -> Option<String> {
        let names: BTreeSet<_> = self.0.keys().chain(bare.0.keys()).collect();
        let differing = names
            .into_iter()
            .filter(|&name| self.0.get(name) != bare.0.get(name));
        let lines = differing.map(|name| {
            let [ours, bare] =
                [self, bare].map(|of| of.0.get(name).map_or("absent", String::as_str));
            format!("{name}\n    with Odin: {ours:.1000}\n    bare:      {bare:.1000}\n")
        });
        Some(String::from_iter(lines)).filter(|text| !text.is_empty())
    }
}

/// Everything below a folder, with its time of modification.
fn times(folder: &Path) -> BTreeMap<PathBuf, SystemTime> {
    let mut found = BTreeMap::new();
    for entry in fs::read_dir(folder).unwrap().map(Result::unwrap) {
        let metadata = entry.metadata().unwrap();
        if metadata.is_dir() {
            found.extend(times(&entry.path()));
        }
        found.insert(entry.path(), metadata.modified().unwrap());
    }
    found
}

fn describe(path: &Path, was_written: bool) -> String {
    let metadata = path.symlink_metadata().unwrap();
    let (mode, names) = (metadata.mode(), metadata.nlink());
    if metadata.is_file() {
        let contents = digest(&fs::read(path).unwrap());
        format!("mode {mode:o}, {names} names, contents {contents}, written: {was_written}")
    } else {
        format!("mode {mode:o}, leads to {:?}", fs::read_link(path).ok())
    }
}

fn digest(bytes: &[u8]) -> String {
    let mut hasher = DefaultHasher::new();
    bytes.hash(&mut hasher);
    format!("{:016x}", hasher.finish())
}

/// The linker quotes the names of temporary files, which differ on every run. `gcc -v` shows that
/// it was started by its path.
fn without_incidental_names(messages: &str) -> String {
    let marks = ["$ROOT/tmp/", "/tmp/cc", "COLLECT_GCC="];
    let is_incidental = |word: &str| marks.iter().any(|mark| word.contains(mark));
    let words = messages.split_inclusive([' ', '\n']);
    words.filter(|word| !is_incidental(word)).collect()
}
