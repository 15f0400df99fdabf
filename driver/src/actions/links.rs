//! Directories of links to `acd`: the user's own, from `odin --link`, and those of `odin --exec`.
//!
//! Only compilers that exist get a link, or `configure` would choose one that does not.

use std::collections::{BTreeMap, BTreeSet};
use std::ffi::{OsStr, OsString};
use std::os::unix::ffi::OsStrExt;
use std::os::unix::fs::symlink;
use std::path::{self, Path, PathBuf};
use std::{env, fs, io};

use anyhow::{Context, Result, bail, ensure};
use odin_descr::Description;
use odin_descr::shipped::{compiler_names, for_compiler};
use odin_engine::paths::private_directory;
use odin_engine::program::PINS;
use odin_engine::store::{Cache, Hasher, Owner};

use super::figures::counted;
use super::style::BOLD;
use super::wording::shell_word;
use crate::link::{is_compiler_name, is_taught_name, real_compiler};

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

/// The compilers that can be reached through `path`, by name, versioned and cross ones too.
fn compilers(path: &OsStr) -> BTreeMap<OsString, PathBuf> {
    let entries = env::split_paths(path)
        .flat_map(fs::read_dir)
        .flatten()
        .flatten();
    let listed = entries
        .map(|entry| entry.file_name())
        .filter(|name| is_compiler_name(name));
    let taught = Description::installed_names().filter(|name| is_taught_name(name));
    let usual = compiler_names().map(OsString::from);
    let names: BTreeSet<_> = listed.chain(taught).chain(usual).collect();
    let found = |name: OsString| real_compiler(&name, path).map(|real| (name, real));
    names.into_iter().filter_map(found).collect()
}

/// Whether a path is a link to some copy of `acd`, perhaps one that is gone.
pub(super) fn is_ours(path: &Path) -> bool {
    fs::read_link(path).is_ok_and(|target| target.ends_with("acd"))
}

/// `odin --link`. Run again, it follows the compilers that have come and gone.
pub(super) fn make(directory: &Path) -> Result<()> {
    let (acd, directory) = (acd()?, path::absolute(directory)?);
    let path = env::var_os("PATH").unwrap_or_default();
    let mut names = BTreeSet::from_iter(compilers(&path).into_keys());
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
    fill(&directory, names.iter().map(|name| (name, &acd)))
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

/// A directory with links for the compilers on `path`, each pinned to its compiler.
///
/// A configured build tree remembers its compiler's path, so the directory outlives the command
/// and the cache. It is named for its pins, so that a path always means the same compiler.
pub(super) fn for_exec(cache: &Cache, path: &OsStr) -> Result<PathBuf> {
    let (acd, compilers) = (acd()?, compilers(path));
    let links = || compilers.keys().map(|name| (name, &acd));
    let in_cache = cache
        .prepare()
        .ok()
        .and(cache.root())
        .map(|root| root.join("links"));

    // Build trees that Odin 0.1 configured name links in the cache, which follow `PATH`.
    if let Some(parent) = &in_cache {
        let had_link =
            |name: &&OsString| matches!(for_compiler(name.as_bytes()), Some("cc" | "c++" | "f77"));
        let name = &digest(compilers.keys().filter(had_link))[..8];
        let _ = fill(&parent.join(name), links());
    }

    let pins = compilers
        .iter()
        .flat_map(|(name, real)| [&**name, real.as_os_str()]);
    let name = &digest(pins)[..12];
    let below = |parent: PathBuf| {
        let directory = parent.join(name);
        env::join_paths([&directory]).map_err(io::Error::other)?;
        fill(&directory.join(PINS), &compilers)?;
        fill(&directory, links()).map(|()| directory)
    };
    let lasting = data_home().map(|data| data.join("odin/links"));
    let temporary = || private_directory(&path::absolute(env::temp_dir())?, "odin-links");
    let mut parents = lasting.into_iter().chain(in_cache);
    let made = parents.find_map(|parent| below(parent).ok());
    made.map_or_else(|| below(temporary()?), Ok)
        .context("cannot make the links")
}

fn data_home() -> Option<PathBuf> {
    let absolute = |name| {
        env::var_os(name)
            .map(PathBuf::from)
            .filter(|path| path.is_absolute())
    };
    absolute("XDG_DATA_HOME").or_else(|| Some(absolute("HOME")?.join(".local/share")))
}

fn digest(words: impl Iterator<Item = impl AsRef<OsStr>>) -> String {
    let mut hasher = Hasher::new();
    words.for_each(|word| _ = hasher.field(word.as_ref().as_bytes()));
    hasher.finish().to_string()
}

/// Makes a link of each name, to the path that goes with it.
fn fill<'a>(
    directory: &Path,
    links: impl IntoIterator<Item = (&'a OsString, &'a PathBuf)>,
) -> io::Result<()> {
    let owner = Owner::of(directory);
    fs::create_dir_all(directory)?;
    for (name, target) in links {
        let link = directory.join(name);
        if !fs::read_link(&link).is_ok_and(|old| old == *target) {
            // By rename, since another build may be using the link.
            tempfile::Builder::new()
                .make_in(directory, |draft| symlink(target, draft))?
                .persist(&link)?;
        }
    }
    owner.inspect(|owner| owner.give_tree(directory));
    Ok(())
}

/// Removes our links to compilers that are gone.
fn prune(directory: &Path, names: &BTreeSet<OsString>) -> io::Result<()> {
    for entry in fs::read_dir(directory)? {
        let entry = entry?;
        let name = entry.file_name();
        let is_tool = is_compiler_name(&name) || is_taught_name(&name);
        if is_tool && !names.contains(&name) && is_ours(&entry.path()) {
            fs::remove_file(entry.path())?;
        }
    }
    Ok(())
}
