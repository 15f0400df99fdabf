//! Directories of links to `acd`: the user's own, from `odin --link`, and those of `odin --exec`.
//!
//! Only compilers that exist get a link, or `configure` would choose one that does not.

use std::collections::BTreeSet;
use std::ffi::{OsStr, OsString};
use std::os::unix::ffi::OsStrExt;
use std::os::unix::fs::symlink;
use std::path::{self, Path, PathBuf};
use std::{env, fs, io};

use anyhow::{Context, Result, bail, ensure};
use odin_descr::shipped::compiler_names;
use odin_engine::paths::private_directory;
use odin_engine::store::{Cache, Hasher};

use super::figures::counted;
use super::style::BOLD;
use super::wording::shell_word;
use crate::link::{is_compiler_name, real_compiler};

/// The `acd` that was installed with this `odin`.
pub(super) fn acd() -> Result<PathBuf> {
    let acd = env::current_exe()
        .context("cannot find this program's own file")?
        .with_file_name("acd");
    ensure!(
        acd.is_file(),
        "{} is missing; install odin and acd side by side",
        acd.display()
    );
    Ok(acd)
}

/// The names of the compilers that can be reached through `path`, versioned and cross ones too.
fn compilers(path: &OsStr) -> BTreeSet<OsString> {
    let entries = env::split_paths(path)
        .flat_map(fs::read_dir)
        .flatten()
        .flatten();
    let listed = entries
        .map(|entry| entry.file_name())
        .filter(|name| is_compiler_name(name));
    let mut names: BTreeSet<_> = listed.chain(compiler_names().map(OsString::from)).collect();
    names.retain(|name| real_compiler(name, path).is_some());
    names
}

/// Whether a path is a link to some copy of `acd`, perhaps one that is gone.
pub(super) fn is_ours(path: &Path) -> bool {
    fs::read_link(path).is_ok_and(|target| target.ends_with("acd"))
}

/// `odin --link`. Run again, it follows the compilers that have come and gone.
pub(super) fn make(directory: &Path) -> Result<()> {
    let (acd, directory) = (acd()?, path::absolute(directory)?);
    let path = env::var_os("PATH").unwrap_or_default();
    let mut names = compilers(&path);
    if names.is_empty() {
        eprintln!("odin: there is no compiler on PATH; making links for the usual names");
        names.extend(compiler_names().map(OsString::from));
    }
    let mut places = names.iter().map(|name| directory.join(name));
    if let Some(taken) = places.find(|place| place.symlink_metadata().is_ok() && !is_ours(place)) {
        bail!(
            "{} exists and is not a link to acd; give the links a directory of their own",
            taken.display()
        );
    }
    fill(&directory, &names, &acd)
        .and_then(|()| prune(&directory, &names))
        .with_context(|| format!("cannot make links in {}", directory.display()))?;

    let usual = compiler_names().filter(|name| names.contains(OsStr::new(name)));
    let mut listed: Vec<_> = usual.map(String::from).collect();
    if names.len() > listed.len() {
        listed.push(format!(
            "and {}",
            counted((names.len() - listed.len()) as u64, "other name")
        ));
    }
    outln!("Linked {} in {}", listed.join(" "), directory.display())?;
    if env::split_paths(&path).next().as_ref() != Some(&directory) {
        outln!(
            "To use the links:  {BOLD}export PATH={}:\"$PATH\"{BOLD:#}",
            shell_word(&directory)
        )?;
    }
    Ok(())
}

/// A directory with links for the compilers on `path`.
///
/// It outlives the command, because a configured build tree remembers its compiler's path. It is
/// named for its contents, so that builds with different compilers do not disturb each other.
pub(super) fn for_exec(cache: &Cache, path: &OsStr) -> Result<PathBuf> {
    let (acd, names) = (acd()?, compilers(path));
    let digest = Hasher::new()
        .fields(names.iter().map(|name| name.as_bytes()))
        .finish()
        .to_string();
    let below = |parent: PathBuf| {
        let directory = parent.join(&digest[..8]);
        env::join_paths([&directory]).map_err(io::Error::other)?;
        fill(&directory, &names, &acd).map(|()| directory)
    };
    let in_cache = || {
        cache.prepare()?;
        below(cache.root().ok_or(io::ErrorKind::NotFound)?.join("links"))
    };
    let temporary = || private_directory(&path::absolute(env::temp_dir())?, "odin-links");
    in_cache()
        .or_else(|_| below(temporary()?))
        .context("cannot make the links")
}

fn fill(directory: &Path, names: &BTreeSet<OsString>, acd: &Path) -> io::Result<()> {
    fs::create_dir_all(directory)?;
    for link in names.iter().map(|name| directory.join(name)) {
        if !fs::read_link(&link).is_ok_and(|target| target == acd) {
            // By rename, since another build may be using the link.
            tempfile::Builder::new()
                .make_in(directory, |draft| symlink(acd, draft))?
                .persist(&link)?;
        }
    }
    Ok(())
}

/// Removes our links to compilers that are gone.
fn prune(directory: &Path, names: &BTreeSet<OsString>) -> io::Result<()> {
    for entry in fs::read_dir(directory)? {
        let entry = entry?;
        let name = entry.file_name();
        if is_compiler_name(&name) && !names.contains(&name) && is_ours(&entry.path()) {
            fs::remove_file(entry.path())?;
        }
    }
    Ok(())
}
