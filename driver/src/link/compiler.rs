//! Which names are compilers', and which real program each stands for.

use std::env;
use std::ffi::OsStr;
use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};

use odin_descr::{Description, Dialect, shipped};
use odin_engine::program::Program;

/// Names that many systems lack, and the compiler to run instead.
const FALLBACKS: [(&str, &str); 2] = [("f77", "gfortran"), ("f95", "gfortran")];

/// How a call has chosen its compiler.
#[derive(Clone, Copy)]
pub(super) enum Compiler<'a> {
    /// By a name or a path, which means what it would to a shell.
    Named(&'a OsStr),
    /// By the path that its link is pinned to.
    Pinned(&'a OsStr),
    /// By the name of the link that it came through.
    BehindLink(&'a OsStr),
}

impl<'a> Compiler<'a> {
    /// The real compiler and the word that it was found by, or else what to tell the user.
    pub fn find(self, directory: &Path) -> Result<(&'a OsStr, Program), String> {
        let (name, found) = match self {
            Self::Named(name) | Self::Pinned(name) => {
                (name, find(name, |name| named(name, directory)))
            }
            Self::BehindLink(name) => (
                name,
                find(name, |name| Program::find_behind_link(name, directory)),
            ),
        };
        let place = if name.as_bytes().contains(&b'/') {
            ""
        } else {
            " on PATH"
        };
        found.ok_or_else(|| format!("cannot find a real `{}`{place}", name.display()))
    }
}

/// A compiler is given its path as its name: it seeks its own files from there, and along `PATH`
/// it would find our link. Any other tool keeps the name that the caller used.
fn named(name: &OsStr, directory: &Path) -> Option<Program> {
    let program = Program::find(name, directory)?;
    let is_first_on_path = || which::which(name).is_ok_and(|first| first == program.path);
    let keeps_name = !name.as_bytes().contains(&b'/') && !is_compiler_name(name);
    Some(match keeps_name && is_first_on_path() {
        true => program.called(name),
        false => program,
    })
}

/// Whether a shipped description serves this call name.
pub fn is_compiler_name(name: &OsStr) -> bool {
    shipped::for_compiler(name.as_bytes()).is_some()
}

/// Whether the user has a call description for this name. One with a fault counts, to be reported.
pub fn is_taught_name(name: &OsStr) -> bool {
    match Description::installed(name) {
        Ok(own) => own.is_some_and(|own| own.dialect() == Dialect::Call),
        Err(_) => true,
    }
}

/// The program that a link of this name would run, given a value of `PATH`.
pub fn real_compiler(name: &OsStr, search_path: &OsStr) -> Option<PathBuf> {
    let directory = env::current_dir().unwrap_or_default();
    let (_, program) = find(name, |name| {
        Program::find_along(name, search_path, &directory)
    })?;
    Some(program.path)
}

/// The real compiler, and the name that it was found by.
fn find(name: &OsStr, look_up: impl Fn(&OsStr) -> Option<Program>) -> Option<(&OsStr, Program)> {
    let fallbacks = FALLBACKS.iter().filter(|(missing, _)| name == *missing);
    let mut names = [name]
        .into_iter()
        .chain(fallbacks.map(|(_, other)| OsStr::new(other)));
    names.find_map(|name| Some((name, look_up(name)?)))
}
