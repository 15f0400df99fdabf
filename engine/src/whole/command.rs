//! A command as its `execve` shows it, and the surroundings that it is to start in.

use std::ffi::{OsStr, OsString};
use std::fs;
use std::path::{Path, PathBuf};
use std::time::SystemTime;

use bstr::{BString, ByteSlice};

use super::Options;
use super::disk::{Found, Walk, as_bytes};
use super::trace::Conditions;
#[cfg(target_os = "linux")]
use crate::observe::tree::Thread;
use crate::step::loader::{self, Format};
use crate::step::toolchain::matches_any;
use crate::store::{Digest, Hasher};

/// The kernel's limit on scripts that interpret scripts.
const MOST_INTERPRETERS: usize = 5;

/// Shells set these anew for each command.
const SHELL_VARIABLES: &[&[u8]] = &[b"_", b"SHLVL", b"OLDPWD"];

/// GNU make 4.4 names its jobserver after its process id.
const JOBSERVER: &str = "--jobserver-auth=fifo:";

/// Lines of `/proc/PID/status` that a program inherits, and what `--why` calls them.
const INHERITED: &[(&str, &[&str])] = &[
    ("the umask", &["Umask:"]),
    ("the user", &["Uid:", "Gid:", "Groups:", "CapEff:"]),
    ("which signals are ignored", &["SigIgn:"]),
    ("the processors", &["Cpus_allowed_list:"]),
];

/// The setting that only steps which asked for it rest on.
pub(super) const MACHINE: &str = "the machine's name or kernel";

pub(super) struct Command {
    /// The path given to `execve`, made absolute.
    pub program: PathBuf,
    pub arguments: Vec<OsString>,
    /// As `NAME=VALUE`.
    pub environment: Vec<OsString>,
    pub directory: PathBuf,
    pub started: SystemTime,
}

/// The files that the kernel opens to start a program.
pub(super) struct Image {
    /// The program, its interpreters and its loader, as they are named.
    pub paths: Vec<PathBuf>,
    /// The scripts among them.
    pub scripts: Vec<Found>,
    /// The machine code that will run, if the kernel can tell.
    pub executable: Option<Found>,
}

impl Command {
    #[cfg(target_os = "linux")]
    pub fn read(thread: Thread, program: PathBuf, arguments: u64, variables: u64) -> Option<Self> {
        Some(Self {
            program,
            arguments: thread.read_strings(arguments).ok()?,
            environment: thread.read_strings(variables).ok()?,
            directory: thread.directory().ok()?,
            started: SystemTime::now(),
        })
    }

    /// Each variable's name and value.
    pub fn variables(&self) -> impl Iterator<Item = (&[u8], &[u8])> {
        let variables = self.environment.iter().map(as_bytes);
        variables.map(|variable| variable.split_once_str("=").unwrap_or((variable, b"")))
    }

    pub fn variable(&self, name: &str) -> Option<&[u8]> {
        let found = self
            .variables()
            .find(|variable| variable.0 == name.as_bytes());
        found.map(|(_, value)| value)
    }

    pub fn name(&self) -> &OsStr {
        self.program.file_name().unwrap_or_default()
    }

    /// Whether a pattern matches the program's name, its path or the whole command line.
    pub fn matches(&self, patterns: &[OsString]) -> bool {
        let line = || self.arguments.join(" ".as_ref());
        !patterns.is_empty()
            && [self.name(), self.program.as_os_str(), &line()]
                .iter()
                .any(|text| matches_any(patterns, as_bytes(text)))
    }

    /// The name of its manifest.
    pub fn key(&self, mut hasher: Hasher) -> Digest {
        hasher.fields([as_bytes(&self.program), as_bytes(&self.directory)]);
        hasher.fields(self.arguments.iter().map(as_bytes)).finish()
    }

    #[cfg(target_os = "linux")]
    pub fn conditions(
        &self,
        thread: Thread,
        status: &[u8],
        options: &Options,
    ) -> Option<Conditions> {
        let counts = |(name, _): &(&[u8], &[u8])| {
            !SHELL_VARIABLES.contains(name) && !matches_any(&options.ignored_variables, name)
        };
        let variables = self.variables().filter(counts);
        let inherited = INHERITED.iter().map(|&(name, labels)| {
            let lines = labels.iter().map(|label| status_field(status, label));
            (name, Hasher::new().fields(lines).finish())
        });
        let system = rustix::system::uname();
        let names = [
            system.nodename(),
            system.release(),
            system.version(),
            system.machine(),
        ];
        let others = [
            ("a resource limit", Digest::of(&thread.read_file("limits")?)),
            (
                MACHINE,
                Hasher::new()
                    .fields(names.map(|name| name.to_bytes()))
                    .finish(),
            ),
        ];
        let settings = inherited.chain(others);
        Some(Conditions {
            variables: variables
                .map(|(name, value)| (name.into(), digest(name, value)))
                .collect(),
            settings: settings
                .map(|(name, digest)| (name.to_owned(), digest))
                .collect(),
        })
    }
}

fn digest(name: &[u8], value: &[u8]) -> Digest {
    if name != b"MAKEFLAGS" && name != b"MFLAGS" {
        return Digest::of(value);
    }
    let words = value.split_str(" ");
    Hasher::new()
        .fields(words.filter(|word| !word.starts_with_str(JOBSERVER)))
        .finish()
}

/// What a line of `/proc/PID/status` says.
pub(super) fn status_field<'a>(status: &'a [u8], label: &str) -> &'a [u8] {
    let field = status
        .lines()
        .find_map(|line| line.strip_prefix(label.as_bytes()));
    field.unwrap_or_default().trim_ascii()
}

/// Whether we can stand in for a process: we trace it, and it has our own user and groups.
pub(super) fn is_as_we_are(status: &[u8]) -> bool {
    static OURS: std::sync::LazyLock<BString> =
        std::sync::LazyLock::new(|| fs::read("/proc/self/status").unwrap_or_default().into());
    let mut labels = ["Uid:", "Gid:", "Groups:", "CapEff:"].into_iter();
    let tracer = format!(
        "/proc/self/task/{}",
        status_field(status, "TracerPid:").as_bstr()
    );
    Path::new(&tracer).exists()
        && labels.all(|label| status_field(status, label) == status_field(&OURS, label))
}

impl Image {
    /// It ends where the kernel would give up.
    pub fn of(program: &Path, directory: &Path) -> Self {
        let mut image = Self {
            paths: Vec::new(),
            scripts: Vec::new(),
            executable: None,
        };
        let mut path = program.to_owned();
        for _ in 0..=MOST_INTERPRETERS {
            let found = Walk::of(as_bytes(&path), true).found().cloned();
            image.paths.push(path);
            let Some(found) = found.filter(Found::is_runnable) else {
                break;
            };
            match loader::format_of(found.as_path()) {
                Ok(Format::Script { interpreter }) => path = directory.join(interpreter),
                Ok(Format::Native { loader }) => {
                    image
                        .paths
                        .extend(loader.map(|loader| directory.join(loader)));
                    image.executable = Some(found);
                    break;
                }
                _ => break,
            }
            image.scripts.push(found);
        }
        image
    }
}
