//! Runs one case, and compares it with its `.out` file or with a run on the bare compilers.

use std::fmt::Write;
use std::fs::{self, File};
use std::os::unix::process::ExitStatusExt;
use std::path::{Path, PathBuf};
use std::process::Child;
use std::sync::mpsc;
use std::thread;
use std::time::Duration;

use odin_tests::{CALL_NAMES, Sandbox};
use rustix::process::{Pid, Signal, kill_process_group};

/// How long a case may take. `$ODIN_TEST_SECONDS` gives an emulated machine longer.
fn time_limit() -> Duration {
    let seconds = std::env::var("ODIN_TEST_SECONDS");
    Duration::from_secs(seconds.map_or(120, |seconds| seconds.parse().expect("a number")))
}

/// Where the expected output comes from.
#[derive(Clone, Copy)]
pub enum Reference {
    /// The `.out` file beside the script.
    Recorded,
    /// A run of the script with no links and no cache.
    Bare,
}

pub struct Case {
    pub script: PathBuf,
    pub reference: Reference,
    /// A value for `$ODINOBSERVER`.
    pub observer: Option<&'static str>,
}

struct Outcome {
    /// Standard output, and a last line that says how the script ended.
    transcript: String,
    stderr: String,
    /// The commands under `cached`, `uncompiled` or `unopened` that ran a tool.
    misses: String,
}

impl Case {
    /// Whether the script makes mounts, which not every machine allows.
    pub fn mounts(&self) -> bool {
        text(&fs::read(&self.script).unwrap()).contains("unshare ")
    }

    pub fn judge(&self) -> Result<(), String> {
        let mut sandbox = Sandbox::without_links();
        sandbox.set_env("BASH_ENV", crate::home().join("prelude.sh"));
        sandbox.set_env("MISSES", "");
        if let Some(observer) = self.observer {
            sandbox.set_env("ODINOBSERVER", observer);
        }

        let recorded = self.script.with_extension("out");
        let expected = match self.reference {
            Reference::Recorded => match fs::read(&recorded) {
                Ok(bytes) => text(&bytes),
                Err(error) => return Err(format!("cannot read {}: {error}", recorded.display())),
            },
            Reference::Bare if recorded.exists() => {
                return Err(format!("{} would never be read", recorded.display()));
            }
            Reference::Bare => {
                let bare = self.run_bare(&sandbox)?;
                start_afresh_with_links(&mut sandbox);
                bare
            }
        };
        let actual = self.run(&sandbox);
        if actual.transcript != expected {
            let difference = difference(&sandbox, &expected, &actual.transcript);
            return Err(difference + &actual.stderr);
        }
        if !actual.misses.is_empty() {
            return Err(format!("these ran a tool:\n{}", actual.misses));
        }
        Ok(())
    }

    fn run_bare(&self, sandbox: &Sandbox) -> Result<String, String> {
        let Outcome {
            transcript, stderr, ..
        } = self.run(sandbox);
        if transcript.ends_with("\n[exit 0]\n") {
            Ok(transcript)
        } else {
            Err(format!(
                "fails or prints nothing with the bare compilers:\n{transcript}{stderr}"
            ))
        }
    }

    fn run(&self, sandbox: &Sandbox) -> Outcome {
        let root = sandbox.root();
        let capture = |name| File::create(root.join(name)).unwrap();
        let mut bash = sandbox.command("setsid");
        bash.arg("bash").arg(&self.script);
        bash.stdout(capture("stdout")).stderr(capture("stderr"));
        let ending = wait(bash.spawn().expect("setsid starts"));

        let read = |name| text(&fs::read(root.join(name)).unwrap_or_default());
        Outcome {
            transcript: normalise(&read("stdout"), root) + &ending,
            stderr: read("stderr"),
            misses: read("misses"),
        }
    }
}

/// Empties the sandbox but keeps its path, which debug information names.
fn start_afresh_with_links(sandbox: &mut Sandbox) {
    for name in ["work", "home", "tmp"] {
        let folder = sandbox.root().join(name);
        fs::remove_dir_all(&folder).unwrap();
        fs::create_dir(&folder).unwrap();
    }
    fs::remove_dir_all(sandbox.cache()).ok();
    for name in CALL_NAMES {
        sandbox.link(name);
    }
    let misses = sandbox.root().join("misses");
    sandbox.set_env("MISSES", misses);
}

/// Waits for the leader of a session, and ends its whole group when time is up.
fn wait(mut leader: Child) -> String {
    let group = Pid::from_child(&leader);
    let (sender, receiver) = mpsc::channel();
    thread::spawn(move || sender.send(leader.wait().unwrap()));
    match receiver.recv_timeout(time_limit()) {
        Ok(status) => {
            let code = status.code().or(status.signal().map(|signal| -signal));
            format!("[exit {}]\n", code.unwrap_or_default())
        }
        Err(_) => {
            kill_process_group(group, Signal::KILL).ok();
            "[timed out]\n".into()
        }
    }
}

/// Decodes UTF-8, and writes any other byte as `\xNN`.
fn text(bytes: &[u8]) -> String {
    let mut text = String::new();
    for chunk in bytes.utf8_chunks() {
        text.push_str(chunk.valid());
        for byte in chunk.invalid() {
            write!(text, "\\x{byte:02x}").unwrap();
        }
    }
    text
}

/// Gives scratch paths stable names. Temporaries are numbered as they first appear.
fn normalise(text: &str, root: &Path) -> String {
    let root = root.display().to_string();
    let prefix = format!("{root}/tmp/");
    let mut pieces = text.split(&prefix);
    let mut stable = pieces.next().unwrap_or_default().to_owned();
    let mut seen = Vec::new();
    for piece in pieces {
        let rest = piece.trim_start_matches(|c: char| c.is_alphanumeric() || "_/-".contains(c));
        let name = &piece[..piece.len() - rest.len()];
        if name.is_empty() {
            stable.push_str(&prefix);
        } else {
            let index = seen
                .iter()
                .position(|&other| other == name)
                .unwrap_or_else(|| {
                    seen.push(name);
                    seen.len() - 1
                });
            write!(stable, "TMP{}", index + 1).unwrap();
        }
        stable.push_str(rest);
    }
    stable
        .replace(&format!("{root}/work"), "$WORK")
        .replace(&root, "$ROOT")
}

fn difference(sandbox: &Sandbox, expected: &str, actual: &str) -> String {
    sandbox
        .write("../expected", expected)
        .write("../actual", actual);
    let diff = sandbox.call("diff").dir("..");
    diff.args(["-au", "expected", "actual"])
        .run()
        .out()
        .to_owned()
}
