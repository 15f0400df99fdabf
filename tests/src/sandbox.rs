//! A scratch world for one test: a working folder, a cache, a home and links to `acd`.

use std::collections::BTreeMap;
use std::ffi::{OsStr, OsString};
use std::fs;
use std::os::unix::fs::{PermissionsExt, symlink};
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};

use tempfile::TempDir;

use crate::{CALL_NAMES, Call, Run, SYSTEM_PATH, Stats, programs};

/// Commands run in `work/`, with nothing of the test's own environment.
///
/// ```no_run
/// let sandbox = odin_tests::Sandbox::new();
/// sandbox.write("a.c", "int n;\n");
/// sandbox.sh("gcc -c a.c").succeeds().stderr("");
/// sandbox.cached("gcc -c a.c").succeeds();
/// assert_eq!(sandbox.stats().hits, 1);
/// ```
pub struct Sandbox {
    _folder: TempDir,
    root: PathBuf,
    variables: BTreeMap<OsString, OsString>,
}

impl Default for Sandbox {
    fn default() -> Self {
        Self::new()
    }
}

impl Sandbox {
    /// A sandbox whose `PATH` has the links, then `odin` and `acd`, then the system's tools.
    pub fn new() -> Self {
        let sandbox = Self::without_links();
        for name in CALL_NAMES {
            sandbox.link(name);
        }
        sandbox
    }

    /// The same with no links yet, so that `gcc` is the real compiler.
    pub fn without_links() -> Self {
        let folder = tempfile::Builder::new().prefix("odin").tempdir().unwrap();
        let root = folder.path().canonicalize().unwrap();
        for name in ["work", "home", "tmp", "links"] {
            fs::create_dir(root.join(name)).unwrap();
        }
        let path = [root.join("links"), programs()].map(|folder| folder.display().to_string());
        let mut sandbox = Self {
            _folder: folder,
            root: root.clone(),
            variables: BTreeMap::new(),
        };
        sandbox
            .set_env("PATH", format!("{}:{SYSTEM_PATH}", path.join(":")))
            .set_env("HOME", root.join("home"))
            .set_env("TMPDIR", root.join("tmp"))
            .set_env("ODIN", root.join("cache"))
            .set_env("WORK", root.join("work"))
            .set_env("LC_ALL", "C");
        sandbox
    }

    /// The folder that holds `work`, `home`, `tmp`, `links` and `cache`.
    pub fn root(&self) -> &Path {
        &self.root
    }

    /// The working folder, which commands know as `$WORK`.
    pub fn work(&self) -> PathBuf {
        self.root.join("work")
    }

    /// The cache, `$ODIN`. It does not exist until something is stored.
    pub fn cache(&self) -> PathBuf {
        self.root.join("cache")
    }

    /// The absolute path of a file in the working folder.
    pub fn path(&self, file: impl AsRef<Path>) -> PathBuf {
        self.work().join(file)
    }

    /// Adds a link to `acd` at the front of `PATH`.
    pub fn link(&self, name: &str) {
        symlink(programs().join("acd"), self.root.join("links").join(name)).unwrap();
    }

    /// Sets a variable for every later command.
    pub fn set_env(&mut self, name: &str, value: impl AsRef<OsStr>) -> &mut Self {
        self.variables.insert(name.into(), value.as_ref().into());
        self
    }

    pub fn remove_env(&mut self, name: &str) -> &mut Self {
        self.variables.remove(OsStr::new(name));
        self
    }

    /// Writes a file, making its folder.
    pub fn write(&self, file: impl AsRef<Path>, contents: impl AsRef<[u8]>) -> &Self {
        let path = self.path(file);
        fs::create_dir_all(path.parent().unwrap()).unwrap();
        fs::write(path, contents).unwrap();
        self
    }

    /// Writes an executable `/bin/sh` script.
    pub fn script(&self, file: impl AsRef<Path>, body: &str) -> &Self {
        self.write(&file, format!("#!/bin/sh\n{body}\n"));
        fs::set_permissions(self.path(file), fs::Permissions::from_mode(0o755)).unwrap();
        self
    }

    #[track_caller]
    pub fn read(&self, file: impl AsRef<Path>) -> Vec<u8> {
        let path = self.path(file);
        match fs::read(&path) {
            Ok(contents) => contents,
            Err(error) => panic!("cannot read {}: {error}", path.display()),
        }
    }

    #[track_caller]
    pub fn read_text(&self, file: impl AsRef<Path>) -> String {
        String::from_utf8_lossy(&self.read(file)).into_owned()
    }

    pub fn exists(&self, file: impl AsRef<Path>) -> bool {
        self.path(file).exists()
    }

    #[track_caller]
    pub fn remove(&self, file: impl AsRef<Path>) -> &Self {
        fs::remove_file(self.path(file)).unwrap();
        self
    }

    /// The sorted names in a folder.
    #[track_caller]
    pub fn list(&self, folder: impl AsRef<Path>) -> Vec<String> {
        let entries = fs::read_dir(self.path(folder)).unwrap();
        let mut names: Vec<_> = entries
            .map(|entry| entry.unwrap().file_name().to_string_lossy().into_owned())
            .collect();
        names.sort();
        names
    }

    /// A plain [`Command`] in this sandbox, for tests that spawn and signal it themselves.
    pub fn command(&self, program: impl AsRef<OsStr>) -> Command {
        let mut command = Command::new(program);
        command.env_clear().envs(&self.variables);
        command.current_dir(self.work()).stdin(Stdio::null());
        command
    }

    /// Prepares a call that needs more than arguments: input, variables, another folder.
    pub fn call(&self, program: impl AsRef<OsStr>) -> Call<'_> {
        Call::new(self, self.command(program))
    }

    /// Runs `odin`, one argument for each word.
    pub fn odin(&self, arguments: &[&str]) -> Run {
        self.call(programs().join("odin")).args(arguments).run()
    }

    pub fn acd(&self, arguments: &[&str]) -> Run {
        self.call(programs().join("acd")).args(arguments).run()
    }

    /// Runs a bash script, which stops at its first failing command.
    pub fn sh(&self, script: &str) -> Run {
        self.call("bash").args(["-ec", script]).run()
    }

    /// Runs a bash script with only the system's tools on `PATH`: the bare compilers.
    pub fn bare(&self, script: &str) -> Run {
        let call = self.call("bash").env("PATH", SYSTEM_PATH);
        call.args(["-ec", script]).run()
    }

    /// Runs a bash script, and gives the paths of all the programs that it started.
    pub fn traced(&self, script: &str) -> (Run, Vec<PathBuf>) {
        let log = tempfile::NamedTempFile::new_in(&self.root).unwrap();
        let run = self
            .call("strace")
            .args(["-f", "-qq", "-z", "-e", "trace=execve", "-e", "signal=none"])
            .args([OsStr::new("-o"), log.path().as_os_str()])
            .args(["bash", "-ec", script])
            .run();
        let log = fs::read(log.path()).unwrap();
        let started = String::from_utf8_lossy(&log)
            .lines()
            .filter_map(|line| line.split_once("execve(\"")?.1.split('"').next())
            .map(PathBuf::from)
            .collect();
        (run, started)
    }

    /// Runs a bash script, and asserts that it starts no compiler, assembler or linker.
    #[track_caller]
    pub fn cached(&self, script: &str) -> Run {
        let (run, mut started) = self.traced(script);
        assert!(!started.is_empty(), "strace saw nothing\n{run}");
        started.retain(|program| is_system_compiler(program));
        assert!(started.is_empty(), "`{script}` started {started:?}\n{run}");
        run
    }

    /// What `odin --stats --json` reports.
    #[track_caller]
    pub fn stats(&self) -> Stats {
        Stats::parse(self.odin(&["--stats", "--json"]).succeeds().out())
    }
}

/// Whether a path names one of the system's compilers, assemblers or linkers, of any version or target.
fn is_system_compiler(program: &Path) -> bool {
    const PASSES: [&str; 7] = ["cc1", "cc1plus", "f951", "lto1", "as", "ld", "collect2"];
    let in_system = ["/usr", "/bin", "/lib"]
        .iter()
        .any(|top| program.starts_with(top));
    let name = program.file_name().unwrap_or_default().to_string_lossy();
    let mut parts = name.split(['-', '.']);
    in_system && parts.any(|part| CALL_NAMES.contains(&part) || PASSES.contains(&part))
}
