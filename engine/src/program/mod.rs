//! Finds a tool's program on `PATH`, passing over the links and wrappers that lead back to us.

mod callers;

use std::env;
use std::ffi::{OsStr, OsString};
use std::os::unix::ffi::OsStrExt;
use std::os::unix::process::CommandExt;
use std::path::{Path, PathBuf};
use std::process::Command;

use callers::{Callers, Standing};

/// Programs that stand in for a compiler only to cache it, and would find our link in their turn.
const CACHES: [&str; 3] = ["acd", "ccache", "sccache"];

/// A folder of links may have this folder in it, where a link of the same name pins each compiler.
pub const PINS: &str = ".compilers";

const DEFAULT_PATH: &str = "/usr/bin:/bin";

#[derive(Clone, Debug)]
pub struct Program {
    /// Still under the name that was asked for, since a compiler goes by its own name. It is
    /// relative only if it was given so.
    pub path: PathBuf,
    /// The path with its links resolved.
    file: PathBuf,
    /// What it sees as its own name, if not its path.
    pub(crate) call_name: Option<OsString>,
}

/// Where on `PATH` a search begins.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Start {
    Front,
    /// Whatever stands before our link has had its turn, or was passed over on purpose.
    BehindLink,
}

impl Program {
    /// The program that `name` means in `directory`, by this process's `PATH`.
    pub fn find(name: &OsStr, directory: &Path) -> Option<Program> {
        Program::find_along(name, &search_path(), directory)
    }

    /// A name with a slash is taken as it is, unless it is one of our links.
    pub fn find_along(name: &OsStr, search_path: &OsStr, directory: &Path) -> Option<Program> {
        let search = Search::new(search_path, directory);
        if name.as_bytes().contains(&b'/') {
            search.at(name.as_ref())
        } else {
            search.along_path(name, Start::Front)
        }
    }

    /// The program that our link called `name` stands for, by this process's `PATH`.
    pub fn find_behind_link(name: &OsStr, directory: &Path) -> Option<Program> {
        Search::new(&search_path(), directory).along_path(name, Start::BehindLink)
    }

    /// The compiler that the link at this path is pinned to, whatever `PATH` says now.
    pub fn pin_of(link: &Path) -> Option<PathBuf> {
        let folder = link.parent().filter(|folder| *folder != Path::new(""))?;
        folder.join(PINS).join(link.file_name()?).read_link().ok()
    }

    /// Whether a program of this name is a compiler cache, ours or another.
    pub fn is_cache(path: &Path) -> bool {
        CACHES.iter().any(|cache| path.ends_with(cache))
    }

    /// Has it see `name` as its own, as when a shell starts it. Its messages may quote that.
    #[must_use]
    pub fn called(self, name: &OsStr) -> Program {
        let call_name = Some(name.into());
        Program { call_name, ..self }
    }

    /// The variable by which a link that this program calls can tell that it would go in circles.
    pub(crate) fn mark(&self, arguments: &[impl AsRef<OsStr>]) -> (OsString, OsString) {
        callers::mark(&self.file, arguments)
    }

    /// A command that runs it with no cache in between.
    pub fn command(&self, arguments: &[OsString]) -> Command {
        let mut command = Command::new(&self.path);
        command.args(arguments).envs([self.mark(arguments)]);
        command.arg0(self.call_name.as_deref().unwrap_or(self.path.as_ref()));
        command
    }

    fn at(path: PathBuf) -> Option<Program> {
        let file = path.canonicalize().ok()?;
        Some(Program {
            path,
            file,
            call_name: None,
        })
    }
}

fn search_path() -> OsString {
    env::var_os("PATH").unwrap_or_else(|| DEFAULT_PATH.into())
}

struct Search<'a> {
    search_path: &'a OsStr,
    directory: &'a Path,
    ourselves: Option<PathBuf>,
    callers: Callers,
}

impl<'a> Search<'a> {
    fn new(search_path: &'a OsStr, directory: &'a Path) -> Self {
        Self {
            search_path,
            directory,
            ourselves: env::current_exe().ok(),
            callers: Callers::of_this_process(),
        }
    }

    fn at(&self, path: &Path) -> Option<Program> {
        let given = |path: &Path| {
            let program = Program::at(self.directory.join(path))?;
            let path = path.to_owned();
            Some(Program { path, ..program })
        };
        let mut program = given(path)?;
        if self.is_ours(&program)
            && let Some(pin) = Program::pin_of(&self.directory.join(path))
        {
            program = given(&pin)?;
        }
        if self.standing(&program) == Standing::Real {
            return Some(program);
        }
        self.along_path(program.path.file_name()?, Start::BehindLink)
    }

    fn along_path(&self, name: &OsStr, start: Start) -> Option<Program> {
        let candidates = which::which_in_all(name, Some(self.search_path), self.directory).ok()?;
        let mut may_choose = start == Start::Front;
        let (mut ahead, mut doubtful) = (None, None);
        for path in candidates.map(|path| self.directory.join(path)) {
            // Most often the first is the link that we were called by, and one look at it tells.
            if self.ourselves.is_some() && path.read_link().ok() == self.ourselves {
                may_choose = true;
                continue;
            }
            let Some(program) = Program::at(path) else {
                continue;
            };
            may_choose |= self.is_ours(&program);
            match self.standing(&program) {
                Standing::Real if may_choose => return Some(program),
                Standing::Real => ahead = ahead.or(Some(program)),
                Standing::LikelyWrapper => doubtful = doubtful.or(Some(program)),
                Standing::LeadsBack => {}
            }
        }
        ahead.or(doubtful)
    }

    fn is_ours(&self, program: &Program) -> bool {
        program.file.ends_with("acd") || Some(&program.file) == self.ourselves.as_ref()
    }

    fn standing(&self, program: &Program) -> Standing {
        if self.is_ours(program) || Program::is_cache(&program.file) {
            Standing::LeadsBack
        } else {
            self.callers.standing(&program.file)
        }
    }
}
