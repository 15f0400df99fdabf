//! What one process has learnt about a server, kept for a while for all the others.
//!
//! A build through `make` is hundreds of short processes, and each must not wait for a dead server
//! anew. A mark is a small file, put in place by rename:
//!
//! ```text
//! mark = postcard(version, time of setting, lifetime, value)
//! ```

use std::collections::HashMap;
use std::fs;
use std::io::{self, Write};
use std::path::{Path, PathBuf};
use std::sync::{Mutex, MutexGuard, PoisonError};
use std::time::{Duration, SystemTime};

use odin_engine::store::{Cache, Digest, Hasher};
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};

const VERSION: u8 = 2;
/// No mark lasts this long.
const STALE: Duration = Duration::from_secs(24 * 3600);

#[derive(Clone, Copy)]
pub(crate) enum Topic<'a> {
    /// What the server at this URL can do.
    Capabilities(&'a str),
    /// Why the server is not to be called at all.
    Down,
    /// How many look-ups in a row were slow.
    Slow,
    NoWriting,
    NoExecuting,
    /// Why its workers are not to run this program.
    Program(&'a Path),
}

pub(crate) struct Marks {
    cache: Cache,
    server: Digest,
    /// The marks that could not be written, by file name.
    unwritten: Mutex<HashMap<String, Vec<u8>>>,
}

#[derive(Serialize, Deserialize)]
struct Mark<T> {
    version: u8,
    set: SystemTime,
    lifetime: Duration,
    value: T,
}

impl Marks {
    /// `client` tells apart clients that one server may treat differently.
    pub fn new(cache: &Cache, url: &str, client: &str) -> Self {
        Self {
            cache: Cache::open(cache.root().map(Path::to_owned), cache.max_size()),
            server: Hasher::new().fields([url, client]).finish(),
            unwritten: Mutex::default(),
        }
    }

    pub fn get<T: DeserializeOwned>(&self, topic: Topic<'_>) -> Option<T> {
        let name = self.name(topic);
        let unwritten = self.unwritten().get(&name).cloned();
        let bytes = unwritten.or_else(|| fs::read(self.folder().ok()?.join(name)).ok())?;
        let mark: Mark<T> = postcard::from_bytes(&bytes).ok()?;
        (mark.version == VERSION && mark.set.elapsed().ok()? < mark.lifetime).then_some(mark.value)
    }

    pub fn set(&self, topic: Topic<'_>, value: &impl Serialize, lifetime: Duration) {
        let mark = Mark {
            version: VERSION,
            set: SystemTime::now(),
            lifetime,
            value,
        };
        let (name, bytes) = (
            self.name(topic),
            postcard::to_stdvec(&mark).unwrap_or_default(),
        );
        match self.write(&name, &bytes) {
            Ok(()) => self.unwritten().remove(&name),
            Err(_) => self.unwritten().insert(name, bytes),
        };
    }

    pub fn clear(&self, topic: Topic<'_>) {
        let name = self.name(topic);
        self.unwritten().remove(&name);
        // A mark that cannot be removed runs out in time.
        let _ = self
            .folder()
            .and_then(|folder| fs::remove_file(folder.join(name)));
    }

    fn write(&self, name: &str, bytes: &[u8]) -> io::Result<()> {
        let folder = self.folder()?;
        self.cache.prepare()?;
        fs::create_dir_all(&folder)?;
        let mut draft = tempfile::NamedTempFile::new_in(&folder)?;
        draft.write_all(bytes)?;
        draft.persist(folder.join(name))?;
        // Each new token leaves marks of its own.
        for entry in fs::read_dir(&folder)?.flatten() {
            let written = entry.metadata().and_then(|found| found.modified());
            if written.is_ok_and(|time| time.elapsed().is_ok_and(|age| age > STALE)) {
                let _ = fs::remove_file(entry.path());
            }
        }
        Ok(())
    }

    fn folder(&self) -> io::Result<PathBuf> {
        Ok(self
            .cache
            .root()
            .ok_or(io::ErrorKind::NotFound)?
            .join("remote"))
    }

    fn name(&self, topic: Topic<'_>) -> String {
        let topic = match topic {
            Topic::Capabilities(url) => &Digest::of(url.as_bytes()).to_string(),
            Topic::Down => "down",
            Topic::Slow => "slow",
            Topic::NoWriting => "no-writing",
            Topic::NoExecuting => "no-executing",
            Topic::Program(path) => &Digest::of(path.as_os_str().as_encoded_bytes()).to_string(),
        };
        format!("{}.{topic}", self.server)
    }

    fn unwritten(&self) -> MutexGuard<'_, HashMap<String, Vec<u8>>> {
        self.unwritten
            .lock()
            .unwrap_or_else(PoisonError::into_inner)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const HOUR: Duration = Duration::from_secs(3600);

    fn marks(root: Option<&Path>, url: &str) -> Marks {
        Marks::new(&Cache::open(root.map(Path::to_owned), u64::MAX), url, "")
    }

    #[test]
    fn marks_are_shared_for_one_server_until_they_run_out() {
        let folder = tempfile::tempdir().unwrap();
        let open = |url| marks(Some(folder.path()), url);
        open("grpc://a").set(Topic::Slow, &3, HOUR);
        assert_eq!(open("grpc://a").get(Topic::Slow), Some(3));
        assert_eq!(open("grpc://b").get::<i32>(Topic::Slow), None);
        open("grpc://a").set(Topic::Slow, &3, Duration::ZERO);
        assert_eq!(open("grpc://a").get::<i32>(Topic::Slow), None);
    }

    #[test]
    fn without_a_cache_they_last_for_the_process() {
        let marks = marks(None, "grpc://a");
        marks.set(Topic::Slow, &3, HOUR);
        assert_eq!(marks.get(Topic::Slow), Some(3));
    }
}
