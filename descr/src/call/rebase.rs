//! `base_dir`: rewrites a call so that it names no folder below the user's base folders.

use std::env;
use std::ffi::OsString;
use std::os::unix::ffi::{OsStrExt, OsStringExt};
use std::path::{Path, PathBuf};

use bstr::{BString, ByteSlice};

use super::wording::as_path;

/// What a description has said of a call's paths.
#[derive(Debug, Default)]
pub(super) struct Paths {
    /// Options with their values, each with the absolute path that its last word ends in.
    pub absolute: Vec<(Vec<BString>, BString)>,
    /// The start of a flag that goes on with `OLD=NEW`, and further words to go with it.
    pub prefix_map: Vec<BString>,
}

impl Paths {
    /// The call's new words, or `None` if its directory is below no base.
    pub fn rebase(
        &self,
        arguments: &[OsString],
        directory: &Path,
        bases: &[PathBuf],
    ) -> Option<Vec<OsString>> {
        let here = Here::new(directory, bases, env::var_os("PWD").map(PathBuf::from))?;
        let mut words = self.hiding_words(&here);
        let mut named = self.absolute.iter().peekable();
        let mut rest = arguments;
        while !rest.is_empty() {
            let comes_next = |(option, _): &&(Vec<BString>, BString)| {
                let next = rest.iter().take(option.len()).map(|word| word.as_bytes());
                next.eq(option.iter().map(|word| &word[..]))
            };
            let found = named.next_if(comes_next);
            let (taken, after) = rest.split_at(found.map_or(1, |(option, _)| option.len()));
            words.extend_from_slice(taken);
            if let Some((_, path)) = found
                && let Some(relative) = here.relative(path)
                && let Some(last) = words.last_mut()
                && let Some(flag) = last.as_bytes().strip_suffix(&path[..])
            {
                *last = OsString::from_vec([flag, &relative].concat());
            }
            rest = after;
        }
        Some(words)
    }

    /// They go first, so that the caller's own maps and flags outrank them.
    fn hiding_words(&self, here: &Here) -> Vec<OsString> {
        let Some((start, others)) = self.prefix_map.split_first() else {
            return Vec::new();
        };
        let names = here.names.iter().map(|name| name.as_os_str().as_bytes());
        // Compilers differ on which `=` divides a map.
        let maps = names
            .filter(|name| !name.contains(&b'='))
            .map(|name| [start, name, b"=."].concat());
        let others = others.iter().map(|word| word.to_vec());
        maps.chain(others).map(OsString::from_vec).collect()
    }
}

/// The working directory, below a base.
struct Here {
    /// Its physical path, then `$PWD` if that is another way to it.
    names: Vec<PathBuf>,
    /// Each as the user wrote it, and with its links resolved.
    bases: Vec<PathBuf>,
}

impl Here {
    fn new(directory: &Path, bases: &[PathBuf], logical: Option<PathBuf>) -> Option<Self> {
        let leads_here = |name: &PathBuf| {
            name.is_absolute()
                && name != directory
                && name.canonicalize().is_ok_and(|found| found == directory)
        };
        let names = [Some(directory.to_owned()), logical.filter(leads_here)];
        let physical = bases.iter().filter_map(|base| base.canonicalize().ok());
        let here = Self {
            names: names.into_iter().flatten().collect(),
            bases: bases.iter().cloned().chain(physical).collect(),
        };
        let is_below = here.names.iter().any(|name| here.is_below_a_base(name));
        (is_below && directory.parent().is_some()).then_some(here)
    }

    fn is_below_a_base(&self, path: &Path) -> bool {
        self.bases.iter().any(|base| path.starts_with(base))
    }

    /// The shortest way from here to a path below a base. Past the fork, its spelling is kept.
    fn relative(&self, path: &[u8]) -> Option<Vec<u8>> {
        if !self.is_below_a_base(as_path(path)) {
            return None;
        }
        let ways = self.names.iter().filter_map(|name| self.fork(name, path));
        let (levels, rest) = ways.min_by_key(|&(levels, _)| levels)?;
        let mut way = b"../".repeat(levels);
        match rest {
            [] if levels == 0 => way.push(b'.'),
            [] => drop(way.pop()),
            // An option, a response file, or a path in the system root.
            [b'-' | b'@' | b'=' | b'$', ..] if levels == 0 => way.extend([b"./", rest].concat()),
            _ => way.extend(rest),
        }
        Some(way)
    }

    /// How far up from here the way to `path` turns off, and the rest of it.
    fn fork<'p>(&self, name: &Path, path: &'p [u8]) -> Option<(usize, &'p [u8])> {
        let physical = &self.names[0];
        let mut folders = name.ancestors().zip(physical.ancestors()).enumerate();
        folders.find_map(|(levels, (folder, reached))| {
            let rest = path.strip_prefix(folder.as_os_str().as_bytes())?;
            let is_whole = rest.is_empty() || rest.starts_with(b"/");
            // `..` leaves a folder that was entered by a link for its physical parent.
            let agrees =
                || folder == reached || folder.canonicalize().is_ok_and(|it| it == reached);
            (is_whole && agrees()).then(|| (levels, rest.trim_start_with(|c| c == '/')))
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn relative(here: &Here, path: impl AsRef<Path>) -> Option<String> {
        let way = here.relative(path.as_ref().as_os_str().as_bytes())?;
        String::from_utf8(way).ok()
    }

    #[test]
    fn only_paths_below_a_base_become_relative() {
        let here = Here::new("/b/one/build".as_ref(), &["/b".into()], None).unwrap();
        for (path, expected) in [
            ("/b/one/build", Some(".")),
            ("/b/one", Some("..")),
            ("/b/one/build/x.c", Some("x.c")),
            ("/b/one/build/-x.c", Some("./-x.c")),
            ("/b/one/builder/x.c", Some("../builder/x.c")),
            ("/b/one/link/../x.c", Some("../link/../x.c")),
            ("/b/two/include/", Some("../../two/include/")),
            ("/bb/x.c", None),
            ("/usr/include", None),
        ] {
            assert_eq!(relative(&here, path).as_deref(), expected, "{path}");
        }
        assert!(Here::new("/elsewhere".as_ref(), &["/b".into()], None).is_none());
    }

    #[test]
    fn a_way_up_never_passes_through_a_link() {
        let folder = tempfile::tempdir().unwrap();
        let base = folder.path().canonicalize().unwrap();
        let (real, link) = (base.join("disk/build"), base.join("tree/build"));
        std::fs::create_dir_all(&real).unwrap();
        std::fs::create_dir(base.join("tree")).unwrap();
        std::os::unix::fs::symlink(&real, &link).unwrap();
        let here = Here::new(&real, std::slice::from_ref(&base), Some(link.clone())).unwrap();
        assert_eq!(relative(&here, link.join("x.h")).unwrap(), "x.h");
        let source = base.join("tree/a.c");
        assert_eq!(relative(&here, source).unwrap(), "../../tree/a.c");
    }
}
