//! `$ODINCACHE`: the part of the cache that holds this host's packages and derived files.

use std::ffi::{OsStr, OsString};
use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};
use std::{env, fs, io};

use odin_engine::eval::Evaluator;
use odin_engine::graph::Graph;
use odin_engine::package::{Installation, Installed};
use odin_engine::store::{Cache, Hasher, Owner};
use odin_engine::text::Diagnostic;
use rustix::fs::Access;
use tempfile::TempDir;

use super::console::{note, print};
use crate::options::ShellOptions;

/// With less room than this, the disk counts as full.
const LEAST_ROOM: u64 = 32 << 20;

pub(super) struct View {
    /// Absolute and physical.
    pub directory: PathBuf,
    /// Stands in for a cache that cannot be written.
    _temporary: Option<TempDir>,
    owner: Option<Owner>,
    /// The project's own packages, which are installed again whenever they change.
    packages: Vec<PathBuf>,
}

impl Drop for View {
    fn drop(&mut self) {
        self.owner
            .as_ref()
            .inspect(|owner| owner.give_tree(&self.directory));
    }
}

/// The view of the `odin` whose tool has started this one, if that is how it was started.
pub(super) fn enclosing() -> Option<PathBuf> {
    // Host commands get `$ODINCACHE` too, but only tools get `$ODINVERBOSE`.
    env::var_os("ODINVERBOSE")?;
    env::var_os("ODINCACHE")
        .map(PathBuf::from)
        .filter(|view| view.is_absolute())
}

impl View {
    pub fn open(
        cache: &Cache,
        enclosing: Option<PathBuf>,
        packages: &[PathBuf],
    ) -> Result<View, Diagnostic> {
        // A tool's `odin` takes the packages as it finds them, whichever folder it runs in.
        let packages = if enclosing.is_some() { &[] } else { packages }.to_vec();
        let wanted = enclosing.or_else(|| Some(cache.root()?.join(name(&packages))));
        let prepared = wanted
            .as_deref()
            .map(|wanted| (wanted, cache.prepare().and_then(|()| prepare(wanted))));
        let cause = match prepared {
            Some((_, Ok(directory))) => {
                return Ok(View {
                    directory,
                    _temporary: None,
                    owner: cache.owner().cloned(),
                    packages,
                });
            }
            Some((wanted, Err(error))) => Diagnostic::io("write to", wanted, &error),
            None => Diagnostic::new("neither $ODIN nor $HOME is set"),
        };
        let unusable = |_| cause.clone();
        let temporary = tempfile::Builder::new()
            .prefix("odin")
            .tempdir()
            .map_err(unusable)?;
        let directory = temporary.path().canonicalize().map_err(unusable)?;
        note(format_args!(
            "odin: {}; derived files will not be kept",
            cause.message()
        ));
        Ok(View {
            directory,
            _temporary: Some(temporary),
            owner: None,
            packages,
        })
    }

    /// The graph of the installed packages, once `-r` or `-R` has had its effect.
    pub fn load(&self, options: &ShellOptions, is_quiet: bool) -> Result<Graph, Diagnostic> {
        let installation = Installation {
            directory: &self.directory,
            library: odin_pkg_lib::FILES,
            environment: &|name| env::var_os(name),
        };
        let installed = if options.reinstall {
            installation.reinstall_with(&self.packages)?
        } else if self.packages.is_empty() {
            installation.open()?
        } else {
            installation.open_with(&self.packages)?
        };
        if options.reset || options.reinstall {
            self.reset()?;
        }
        if !is_quiet {
            describe(&installed, options.reinstall);
        }
        Ok(installed.graph)
    }

    /// Drops all derived objects.
    pub fn reset(&self) -> Result<(), Diagnostic> {
        Evaluator::reset(&self.directory)
            .map_err(|error| Diagnostic::io("reset", &self.directory, &error))
    }
}

fn describe(installed: &Installed, is_new: bool) {
    if is_new {
        for (_, package) in installed.graph.packages().skip(1) {
            // Whoever stopped reading the list still wants the packages.
            let _ = print(format!(
                "Installed {} from {}\n",
                package.name,
                package.directory.display()
            ));
        }
    } else if let Some(changed) = installed.outdated_by(env::var_os("ODINPATH")) {
        note(format_args!(
            "odin: {changed} has changed since the packages were installed; `odin -R` takes that in"
        ));
    }
}

/// A project with packages of its own has a view of its own, so that projects do not take turns.
fn name(packages: &[PathBuf]) -> OsString {
    let host = || OsStr::from_bytes(rustix::system::uname().nodename().to_bytes()).to_owned();
    let chosen = env::var_os("ODINVIEW").filter(|view| !view.is_empty());
    let mut name = chosen.unwrap_or_else(host);
    if !packages.is_empty() {
        let paths = packages.iter().map(|path| path.as_os_str().as_bytes());
        let digest = Hasher::new().fields(paths).finish().to_string();
        name.push(format!("-{}", &digest[..8]));
    }
    name
}

fn prepare(directory: &Path) -> io::Result<PathBuf> {
    fs::create_dir_all(directory)?;
    rustix::fs::access(directory, Access::WRITE_OK)?;
    let room = |folder: &Path| {
        rustix::fs::statvfs(folder).map(|disk| disk.f_bavail.saturating_mul(disk.f_frsize))
    };
    if room(directory).is_ok_and(|here| here < LEAST_ROOM)
        && room(&env::temp_dir()).is_ok_and(|there| there >= LEAST_ROOM)
    {
        return Err(io::ErrorKind::StorageFull.into());
    }
    directory.canonicalize()
}
