//! Gives each file one number, however a path spells it.

use std::collections::HashMap;
use std::ffi::{OsStr, OsString};
use std::fs;
use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};

use odin_engine::whole::{Kind, Process};

/// As in the kernel.
const MOST_LINKS: usize = 40;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(super) struct FileId(usize);

/// Where a path leads, in the tree that the build left.
#[derive(Clone)]
pub(super) struct Route {
    /// What the last component names, which may be a symbolic link.
    pub entry: FileId,
    /// Past that link too.
    pub file: FileId,
    pub links: Vec<FileId>,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Nature {
    Absent,
    Folder,
    Link,
    Plain,
    /// A device, pipe or socket.
    Special,
}

struct File {
    path: PathBuf,
    folder: Option<FileId>,
    nature: Nature,
}

#[derive(Default)]
pub(super) struct Files {
    files: Vec<File>,
    ids: HashMap<OsString, FileId>,
    routes: HashMap<OsString, Route>,
}

impl Files {
    /// The path must be absolute.
    pub fn resolve(&mut self, path: &Path) -> Route {
        self.resolve_within(path, MOST_LINKS)
    }

    fn resolve_within(&mut self, path: &Path, links_left: usize) -> Route {
        if let Some(route) = self.routes.get(path.as_os_str()) {
            return route.clone();
        }
        let (entry, mut links) = match path.parent() {
            None => (self.intern(path.to_owned(), None), Vec::new()),
            Some(parent) => {
                let Route { file, links, .. } = self.resolve_within(parent, links_left);
                let entry = match path.file_name() {
                    Some(name) => self.intern(self.path(file).join(name), Some(file)),
                    None => self.folder(file).unwrap_or(file),
                };
                (entry, links)
            }
        };
        let mut file = entry;
        // The links in /proc lead elsewhere for us than they did for the build.
        if self.nature(entry) == Nature::Link
            && links_left > 0
            && !self.path(entry).starts_with("/proc")
            && let Ok(text) = fs::read_link(self.path(entry))
        {
            let onward =
                self.resolve_within(&self.path(entry).with_file_name(text), links_left - 1);
            links.push(entry);
            links.extend(onward.links);
            file = onward.file;
        }
        let route = Route { entry, file, links };
        self.routes.insert(path.into(), route.clone());
        route
    }

    fn intern(&mut self, path: PathBuf, folder: Option<FileId>) -> FileId {
        *self.ids.entry(path.clone().into()).or_insert_with(|| {
            let nature = match path.symlink_metadata() {
                Err(_) => Nature::Absent,
                Ok(found) if found.is_dir() => Nature::Folder,
                Ok(found) if found.is_symlink() => Nature::Link,
                Ok(found) if found.is_file() => Nature::Plain,
                Ok(_) => Nature::Special,
            };
            self.files.push(File {
                path,
                folder,
                nature,
            });
            FileId(self.files.len() - 1)
        })
    }

    /// The file with this path, which must be free of links and dots, if the build knew of it.
    pub fn find(&self, path: &Path) -> Option<FileId> {
        self.ids.get(path.as_os_str()).copied()
    }

    pub fn path(&self, file: FileId) -> &Path {
        &self.files[file.0].path
    }

    pub fn name(&self, file: FileId) -> &[u8] {
        self.path(file).file_name().unwrap_or_default().as_bytes()
    }

    pub fn nature(&self, file: FileId) -> Nature {
        self.files[file.0].nature
    }

    pub fn folder(&self, file: FileId) -> Option<FileId> {
        self.files[file.0].folder
    }

    /// The folders that hold the file, innermost first.
    pub fn folders(&self, file: FileId) -> impl Iterator<Item = FileId> {
        std::iter::successors(self.folder(file), |&folder| self.folder(folder))
    }
}

/// The paths that the process itself wrote to.
pub(super) fn written(process: &Process) -> impl Iterator<Item = &Path> {
    let accesses = process.accesses.iter();
    let writes = accesses.filter(|access| matches!(access.kind, Kind::Write | Kind::Append));
    writes.map(|access| access.path.as_path())
}

pub(super) fn path_of(bytes: &[u8]) -> &Path {
    Path::new(OsStr::from_bytes(bytes))
}

/// The way from `folder` to `path`. Both are absolute, and free of dots.
pub(super) fn relative(path: &Path, folder: &Path) -> PathBuf {
    let pairs = path.components().zip(folder.components());
    let shared = pairs.take_while(|(ours, theirs)| ours == theirs).count();
    let up = folder.components().skip(shared).map(|_| Path::new(".."));
    let down = path
        .components()
        .skip(shared)
        .map(|name| Path::new(name.as_os_str()));
    let way: PathBuf = up.chain(down).collect();
    if way.as_os_str().is_empty() {
        ".".into()
    } else {
        way
    }
}

#[cfg(test)]
mod tests {
    use std::os::unix::fs::symlink;

    use super::*;

    #[test]
    fn dots_count_from_where_a_link_leads_and_loops_end() {
        let folder = tempfile::tempdir().unwrap();
        let top = folder.path().canonicalize().unwrap();
        fs::create_dir_all(top.join("a/b")).unwrap();
        symlink("a/b", top.join("link")).unwrap();
        symlink("loop", top.join("loop")).unwrap();
        let mut files = Files::default();
        let route = files.resolve(&top.join("./link/../x.h"));
        assert_eq!(files.path(route.file), top.join("a/x.h"));
        assert_eq!(route.links, [files.find(&top.join("link")).unwrap()]);
        let looped = files.resolve(&top.join("loop"));
        assert_eq!(looped.file, looped.entry);
    }

    #[test]
    fn relative_paths_go_up_and_down() {
        let ways = ["/w/a", "/w/a/b", "/w/c"].map(|path| relative(path.as_ref(), "/w/a".as_ref()));
        assert_eq!(ways, [".", "b", "../c"].map(PathBuf::from));
    }
}
