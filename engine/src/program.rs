//! Finds a tool's program on `PATH`, passing over the links that lead back to us.

use std::env;
use std::ffi::{OsStr, OsString};
use std::fs::File;
use std::io::Read;
use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};
use std::process::Command;

/// Holds the programs that `acd` has started on the way to this process, as `PATH` holds folders.
const CALLERS: &str = "ODINCALLERS";

/// Programs that stand in for a compiler only to cache it, and would find our link in their turn.
const CACHES: [&str; 3] = ["acd", "ccache", "sccache"];

const DEFAULT_PATH: &str = "/usr/bin:/bin";

#[derive(Clone, Debug)]
pub struct Program {
    /// Still under the name that was asked for, since a compiler goes by its own name. It is
    /// relative only if it was given so.
    pub path: PathBuf,
    /// The path with its links resolved.
    file: PathBuf,
}

impl Program {
    /// The program that `name` means in `directory`, by this process's `PATH`.
    pub fn find(name: &OsStr, directory: &Path) -> Option<Program> {
        let search_path = env::var_os("PATH").unwrap_or_else(|| DEFAULT_PATH.into());
        Program::find_along(name, &search_path, directory)
    }

    /// A name with a slash is taken as it is, unless it is one of our links.
    pub fn find_along(name: &OsStr, search_path: &OsStr, directory: &Path) -> Option<Program> {
        let ourselves = env::current_exe().ok();
        let callers = callers();
        let is_real = |program: &Program| {
            let is_cache = CACHES.iter().any(|cache| program.file.ends_with(cache));
            !is_cache && Some(&program.file) != ourselves.as_ref() && !program.calls_back(&callers)
        };
        let mut name = Path::new(name);
        if name.as_os_str().as_bytes().contains(&b'/') {
            let program = Program::at(directory.join(name))?;
            if is_real(&program) {
                let path = name.to_owned();
                return Some(Program { path, ..program });
            }
            name = name.file_name()?.as_ref();
        }
        let candidates = which::which_in_all(name, Some(search_path), directory).ok()?;
        // Most often the first is the link that we were called by, and one look at it tells.
        let leads_to_us =
            |path: &PathBuf| ourselves.is_some() && path.read_link().ok() == ourselves;
        candidates
            .map(|path| directory.join(path))
            .filter(|path| !leads_to_us(path))
            .filter_map(Program::at)
            .find(is_real)
    }

    /// The variable by which a link that this program calls can tell that it would go in circles.
    pub(crate) fn mark(&self) -> (OsString, OsString) {
        let mut callers = env::var_os(CALLERS).unwrap_or_default();
        if !callers.is_empty() {
            callers.push(":");
        }
        callers.push(entry(&self.file));
        (CALLERS.into(), callers)
    }

    /// A command that runs it with no cache in between.
    pub fn command(&self, arguments: &[OsString]) -> Command {
        let mut command = Command::new(&self.path);
        command.args(arguments).envs([self.mark()]);
        command
    }

    fn at(path: PathBuf) -> Option<Program> {
        let file = path.canonicalize().ok()?;
        Some(Program { path, file })
    }

    /// A script that has led here is a wrapper. A compiler may lead here once, through a helper.
    fn calls_back(&self, callers: &[PathBuf]) -> bool {
        let entry = entry(&self.file);
        match callers
            .iter()
            .filter(|caller| caller.as_os_str() == entry)
            .count()
        {
            0 => false,
            1 => is_script(&self.file),
            _ => true,
        }
    }
}

fn callers() -> Vec<PathBuf> {
    let callers = env::var_os(CALLERS);
    callers.iter().flat_map(env::split_paths).collect()
}

/// A path in a form that is free of the list's separator.
fn entry(file: &Path) -> OsString {
    let bytes = bstr::ByteSlice::replace(file.as_os_str().as_bytes(), ":", "_");
    OsStr::from_bytes(&bytes).to_owned()
}

fn is_script(file: &Path) -> bool {
    let mut start = [0; 2];
    let read = File::open(file).and_then(|mut file| file.read_exact(&mut start));
    read.is_ok() && start == *b"#!"
}
