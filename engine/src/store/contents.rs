//! The digests of users' files, and the shortcuts that spare reading them twice.

use std::fs::File;
use std::io::{self, Read};
use std::path::Path;

use foldhash::HashMap;
use rustix::fs::{FileType, Mode, OFlags, Stat};

use super::{Cache, Digest, Shelf, Stamp};

/// From this size on, a note in the cache costs less than reading the file.
const NOTED_SIZE: u64 = 128 << 10;
const CHUNK: usize = 64 << 10;
/// For a small file, fresh pages for the buffer cost more than further reads.
const SMALL_CHUNK: usize = 16 << 10;

/// Opens a regular file. Anything else is an error, and a pipe does not block.
pub(crate) fn open_regular(path: &Path) -> io::Result<(File, Stat)> {
    let flags = OFlags::RDONLY | OFlags::CLOEXEC | OFlags::NONBLOCK | OFlags::NOCTTY;
    let file = rustix::fs::open(path, flags, Mode::empty())?;
    let stat = rustix::fs::fstat(&file)?;
    if !FileType::from_raw_mode(stat.st_mode).is_file() {
        return Err(io::Error::other("not a regular file"));
    }
    Ok((file.into(), stat))
}

impl Cache {
    /// The digest of a regular file's contents.
    pub fn digest_file(&self, path: &Path) -> io::Result<Digest> {
        Digests::new(self).of(path, &rustix::fs::stat(path)?)
    }
}

/// The digests met while working on one step.
pub(crate) struct Digests<'a> {
    cache: &'a Cache,
    known: HashMap<(Stamp, bool), Digest>,
    buffer: Vec<u8>,
}

impl<'a> Digests<'a> {
    pub fn new(cache: &'a Cache) -> Self {
        Self {
            cache,
            known: HashMap::default(),
            buffer: Vec::new(),
        }
    }

    /// The digest of the file that `stat` describes. It is an error if `path` is no longer that.
    pub fn of(&mut self, path: &Path, stat: &Stat) -> io::Result<Digest> {
        // A digest taken before its stamp settled must not be mistaken for one taken after.
        let believed = Stamp::believed(path, stat);
        let name = (Stamp::of(stat), believed.is_some());
        if let Some(&digest) = self.known.get(&name) {
            return Ok(digest);
        }
        let digest = self.noted_or_read(path, stat, believed)?;
        self.known.insert(name, digest);
        Ok(digest)
    }

    /// Whether `path` leads to one of the files met so far.
    pub fn has_read(&self, path: &Path) -> bool {
        let known = |stamp| {
            [false, true]
                .iter()
                .any(|&settled| self.known.contains_key(&(stamp, settled)))
        };
        rustix::fs::stat(path).is_ok_and(|stat| known(Stamp::of(&stat)))
    }

    /// As [`Digests::of`], but trusting only a stamp that can be believed.
    pub fn afresh(&mut self, path: &Path, stat: &Stat) -> io::Result<Digest> {
        self.noted_or_read(path, stat, Stamp::believed(path, stat))
    }

    fn noted_or_read(
        &mut self,
        path: &Path,
        stat: &Stat,
        believed: Option<Stamp>,
    ) -> io::Result<Digest> {
        let note = believed
            .filter(|_| stat.st_size as u64 >= NOTED_SIZE)
            .map(|stamp| Digest::of(stamp.to_string().as_bytes()));
        if let Some(digest) = note.and_then(|name| self.cache.note(Shelf::Sum, name)) {
            return Ok(digest);
        }
        let digest = self.read(path, stat)?;
        if let Some(name) = note {
            // Without the note, the next step reads the file too.
            let _ = self.replace_note(path, name, digest);
        }
        Ok(digest)
    }

    /// A path keeps one note, or every build that restores the file would add another.
    fn replace_note(&self, path: &Path, name: Digest, digest: Digest) -> io::Result<()> {
        let latest = Digest::of(path.as_os_str().as_encoded_bytes());
        if let Some(outdated) = self.cache.note(Shelf::Sum, latest) {
            self.cache.remove(Shelf::Sum, outdated);
        }
        self.cache.set_note(Shelf::Sum, name, digest)?;
        self.cache.set_note(Shelf::Sum, latest, name)
    }

    fn read(&mut self, path: &Path, stat: &Stat) -> io::Result<Digest> {
        if !FileType::from_raw_mode(stat.st_mode).is_file() {
            return Err(io::Error::other("not a regular file"));
        }
        let (mut file, _) = open_regular(path)?;
        let wanted = match stat.st_size as u64 {
            // The kernel's files give no size.
            0 => SMALL_CHUNK,
            1..NOTED_SIZE => (stat.st_size as usize + 1).min(SMALL_CHUNK),
            _ => CHUNK,
        };
        if self.buffer.len() < wanted {
            self.buffer = vec![0; wanted];
        }
        let mut hasher = blake3::Hasher::new();
        loop {
            match file.read(&mut self.buffer)? {
                0 => break,
                count => hasher.update(&self.buffer[..count]),
            };
        }
        if Stamp::of(&rustix::fs::fstat(&file)?) != Stamp::of(stat) {
            return Err(io::Error::other("changed while it was read"));
        }
        Ok(hasher.finalize().into())
    }
}
