//! The kernel's notices of changes in folders. Some changes bring none.

use std::collections::{BTreeSet, HashMap, HashSet};
use std::ffi::OsStr;
use std::mem::MaybeUninit;
use std::os::fd::OwnedFd;
use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};
use std::time::Duration;

use rustix::event::{PollFd, PollFlags, poll};
use rustix::fs::inotify::{self, CreateFlags, WatchFlags};

const CHANGES: WatchFlags = WatchFlags::ATTRIB
    .union(WatchFlags::MODIFY)
    .union(WatchFlags::CREATE)
    .union(WatchFlags::DELETE)
    .union(WatchFlags::MOVE)
    .union(WatchFlags::ONLYDIR);

pub(super) struct Notices {
    queue: Option<OwnedFd>,
    /// For each watch, the names that its folder goes by.
    folders: HashMap<i32, BTreeSet<PathBuf>>,
}

impl Notices {
    pub fn new() -> Notices {
        Notices {
            queue: inotify::init(CreateFlags::CLOEXEC | CreateFlags::NONBLOCK).ok(),
            folders: HashMap::new(),
        }
    }

    pub fn ask_for<'a>(&mut self, folders: impl Iterator<Item = &'a Path>) {
        let Some(queue) = &self.queue else { return };
        for folder in HashSet::<&OsStr>::from_iter(folders.map(Path::as_os_str)) {
            if let Ok(watch) = inotify::add_watch(queue, folder, CHANGES) {
                self.folders.entry(watch).or_default().insert(folder.into());
            }
        }
    }

    /// Waits at most `limit` for notices, and returns the paths that they name, with their folders.
    pub fn wait(&mut self, limit: Duration) -> BTreeSet<PathBuf> {
        let mut paths = BTreeSet::new();
        let Some(queue) = &self.queue else {
            std::thread::sleep(limit);
            return paths;
        };
        // After a failure the queue is just empty.
        let _ = poll(
            &mut [PollFd::new(queue, PollFlags::IN)],
            limit.try_into().ok().as_ref(),
        );
        let mut buffer = [MaybeUninit::uninit(); 16 << 10];
        let mut reader = inotify::Reader::new(queue, &mut buffer);
        while let Ok(notice) = reader.next() {
            let name = notice
                .file_name()
                .map(|name| OsStr::from_bytes(name.to_bytes()));
            for folder in self.folders.get(&notice.wd()).into_iter().flatten() {
                paths.insert(folder.clone());
                paths.extend(name.map(|name| folder.join(name)));
            }
        }
        paths
    }
}
