//! What surrounds a tool, which no system call filter can see: variables, terminal, limits.

use std::collections::BTreeMap;
use std::ffi::{OsStr, OsString};
use std::fs;
use std::os::unix::fs::MetadataExt;
use std::path::PathBuf;
use std::sync::OnceLock;

use bstr::ByteSlice;
use rustix::fs::Mode;
use rustix::process::{Resource, getrlimit};
use rustix::termios::{isatty, tcgetwinsize};

use super::distributed::credentials::is_credential;
use super::metadata::Metadata;
use super::toolchain::matches_any;
use super::trace::{Tie, as_bytes, as_path};
use super::{Console, Stdin, Step, Stream, Transcript};
use crate::store::{Digest, Hasher};

/// Set for every observed tool. A process tree has one observer, so a call inside it just runs.
pub const OBSERVED_VARIABLE: &str = "ODINOBSERVED";

/// What a shell keeps of its own state. These are no input of any program.
const OF_THE_SHELL: &[&str] = &["_", "OLDPWD", "SHLVL"];

/// What make hands down to its recipes.
const OF_MAKE: &[&str] = &[
    "MAKEFLAGS",
    "MAKELEVEL",
    "MAKEOVERRIDES",
    "MAKE_TERMERR",
    "MAKE_TERMOUT",
    "MFLAGS",
];

/// Where programs look for the name of the folder for temporary files, in order.
const TEMPORARY_FOLDERS: [&str; 4] = ["TMPDIR", "TMP", "TEMP", "TEMPDIR"];

/// Whether a variable can be part of an observed step's key. Odin's own settings cannot; packages'
/// `ODIN_*` can. `PWD` is a tie instead, like the directory that it names.
pub(super) fn can_matter(name: &[u8]) -> bool {
    let setting = name
        .strip_prefix(b"ODIN")
        .is_some_and(|rest| !rest.starts_with(b"_"));
    !setting && !is_credential(name) && name != b"PWD" && !is_of_the_shell(name)
}

pub(super) fn is_of_the_shell(name: &[u8]) -> bool {
    OF_THE_SHELL.iter().any(|own| own.as_bytes() == name)
}

/// The same for a step that is not watched, whose package has said what it reads.
pub(super) fn can_be_declared(name: &[u8]) -> bool {
    can_matter(name) && !OF_MAKE.iter().any(|own| own.as_bytes() == name)
}

/// The tool's variables whose names are wanted.
pub(super) fn variables(
    step: &Step,
    wanted: impl Fn(&[u8]) -> bool,
) -> BTreeMap<OsString, OsString> {
    let all = std::env::vars_os().chain(step.variables.iter().cloned());
    all.filter(|(name, _)| wanted(as_bytes(name))).collect()
}

pub(super) fn variable(step: &Step, name: impl AsRef<OsStr>) -> Option<OsString> {
    let own = step.variables.iter().rfind(|(own, _)| own == name.as_ref());
    own.map(|(_, value)| value.clone())
        .or_else(|| std::env::var_os(name))
}

/// The folders of `PATH`, as a tool would spell them.
pub(super) fn search_path(step: &Step) -> Vec<PathBuf> {
    folders_of(variable(step, "PATH").as_deref())
}

pub(super) fn folders_of(search_path: Option<&OsStr>) -> Vec<PathBuf> {
    search_path
        .map_or(&b"/bin:/usr/bin"[..], as_bytes)
        .split_str(":")
        .map(|folder| as_path(folder).to_owned())
        .collect()
}

pub(super) fn temporary_folder<T: AsRef<OsStr>>(variable: impl Fn(&str) -> Option<T>) -> PathBuf {
    let named = TEMPORARY_FOLDERS.into_iter().find_map(variable);
    named.map_or("/tmp".into(), |folder| folder.as_ref().into())
}

/// `$PWD` if it leads to the step's directory, as tools reason; otherwise that directory's path.
pub(super) fn directory_name(step: &Step) -> PathBuf {
    let identity = |path: &PathBuf| {
        fs::metadata(path)
            .map(|found| (found.dev(), found.ino()))
            .ok()
    };
    step.observed()
        .and_then(|_| variable(step, "PWD"))
        .map(PathBuf::from)
        .filter(|name| {
            name.is_absolute()
                && *name != step.directory
                && identity(name) == identity(&step.directory)
        })
        .unwrap_or_else(|| step.directory.clone())
}

/// Whether the tool is to see a terminal on this stream.
pub(super) fn is_terminal(step: &Step, stream: Stream) -> bool {
    let redirected = stream == Stream::Stdout && step.stdout.is_some();
    step.console != Console::Captured && !redirected && isatty(stream.descriptor())
}

/// The tie for how a run's messages were shown, if it had any.
pub(super) fn terminal_tie(step: &Step, transcript: &Transcript) -> Option<Tie> {
    let (stdout, stderr) = transcript.streams_used().unwrap_or((true, true));
    (stdout || stderr).then(|| Tie::Terminal {
        stdout,
        stderr,
        digest: terminal_digest(step, stdout, stderr),
    })
}

/// All that decides how messages on the given streams look.
pub(super) fn terminal_digest(step: &Step, stdout: bool, stderr: bool) -> Digest {
    let columns = |descriptor| {
        tcgetwinsize(descriptor)
            .map_or(0, |size| size.ws_col)
            .to_le_bytes()
    };
    let mut hasher = Hasher::new();
    for (stream, used) in [(Stream::Stdout, stdout), (Stream::Stderr, stderr)] {
        if used && is_terminal(step, stream) {
            // Some tools measure the terminal through standard input.
            hasher.fields([
                columns(stream.descriptor()),
                columns(rustix::stdio::stdin()),
            ]);
        }
        hasher.field(b"");
    }
    if let (true, Some(toolchain)) = (stderr, step.toolchain()) {
        for (name, value) in variables(step, |name| matches_any(&toolchain.message_variables, name))
        {
            hasher.fields([as_bytes(&name), as_bytes(&value)]);
        }
    }
    hasher.finish()
}

/// What a program can learn, without reading it, of a file that is our standard input and its own.
/// `wc -c` asks for no more than the size.
pub(super) fn inherited_input(step: &Step) -> Option<Digest> {
    let input = matches!(step.stdin, Stdin::Inherit).then(rustix::stdio::stdin)?;
    let stat = rustix::fs::fstat(input).ok()?;
    let is_file = rustix::fs::FileType::from_raw_mode(stat.st_mode).is_file();
    let position = is_file.then(|| rustix::fs::tell(input).ok())??;
    let mut hasher = Hasher::new();
    hasher.field(Metadata::of(&stat).digest().as_bytes());
    Some(hasher.field(&position.to_le_bytes()).finish())
}

pub(super) fn umask() -> u32 {
    // Asking with `umask` means setting it, which another thread's files could feel.
    let listed = || {
        let status = fs::read("/proc/self/status").ok()?;
        let line = status
            .lines()
            .find_map(|line| line.strip_prefix(b"Umask:"))?;
        u32::from_str_radix(line.trim_ascii().to_str().ok()?, 8).ok()
    };
    let asked = || {
        let mask = rustix::process::umask(Mode::from_raw_mode(0o077));
        rustix::process::umask(mask);
        mask.as_raw_mode() as _
    };
    static UMASK: OnceLock<u32> = OnceLock::new();
    *UMASK.get_or_init(|| listed().unwrap_or_else(asked))
}

/// The limits that can make a tool fail.
pub(super) fn limits_digest() -> Digest {
    use Resource::{As, Cpu, Data, Fsize, Nofile, Stack};
    let limit = |resource| {
        getrlimit(resource)
            .current
            .unwrap_or(u64::MAX)
            .to_le_bytes()
    };
    Hasher::new()
        .fields([As, Cpu, Data, Fsize, Nofile, Stack].map(limit))
        .finish()
}

/// The make and features of the processor, or `None` if they cannot be learned.
pub(super) fn processor_digest() -> Option<Digest> {
    use std::io::{BufRead, BufReader};

    const TRAITS: &[&str] = &[
        "vendor_id",
        "cpu family",
        "model",
        "cache size",
        "flags",
        "Features",
        "CPU ",
    ];
    let lines = BufReader::new(fs::File::open("/proc/cpuinfo").ok()?)
        .lines()
        .map_while(Result::ok);
    let first_core = lines.take_while(|line| !line.is_empty());
    let traits: Vec<_> = first_core
        .filter(|line| TRAITS.iter().any(|name| line.starts_with(name)))
        .collect();
    (!traits.is_empty()).then(|| Hasher::new().fields(traits).finish())
}
