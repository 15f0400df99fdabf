//! The bytes of the files that a log names. They are too many to keep in the log itself.

use std::cell::RefCell;
use std::io::{self, Read};
use std::path::Path;

use bstr::BString;

use crate::step::metadata::Metadata;
use crate::step::search::{Needles, Seeker};
use crate::step::{environment, loader};
use crate::store::{Cache, Digest, Digests, Hasher, Shelf, open_regular};

/// Enough of a file to tell its format.
const HEAD: u64 = 256;

/// All that the judge may ask. No answer changes anything.
pub(crate) trait Evidence {
    fn open(&self, path: &Path) -> io::Result<Box<dyn Read + '_>>;
    /// The digest of a file's contents. It is an error if the file is no longer as found.
    fn digest(&self, path: &Path, found: &Metadata) -> io::Result<Digest>;
    /// Whether a program's file has a text in it.
    fn contains(&self, program: &Path, text: &[u8]) -> bool;
    fn needed_libraries(&self, program: &Path) -> Vec<BString>;
    fn processor(&self) -> Option<Digest>;

    fn read(&self, path: &Path) -> io::Result<Vec<u8>> {
        let mut bytes = Vec::new();
        self.open(path)?.read_to_end(&mut bytes)?;
        Ok(bytes)
    }

    /// A file's first bytes, and the rest of it.
    fn split(&self, path: &Path) -> io::Result<(Vec<u8>, Box<dyn Read + '_>)> {
        let mut file = self.open(path)?;
        let mut head = Vec::with_capacity(HEAD as usize);
        file.by_ref().take(HEAD).read_to_end(&mut head)?;
        Ok((head, file))
    }
}

/// The files as they are on disk once the tool has ended.
pub(crate) struct Disk<'a> {
    cache: &'a Cache,
    pub digests: RefCell<Digests<'a>>,
}

impl<'a> Disk<'a> {
    pub fn new(cache: &'a Cache, digests: Digests<'a>) -> Self {
        let digests = RefCell::new(digests);
        Self { cache, digests }
    }
}

impl Evidence for Disk<'_> {
    fn open(&self, path: &Path) -> io::Result<Box<dyn Read + '_>> {
        Ok(Box::new(open_regular(path)?.0))
    }

    fn digest(&self, path: &Path, found: &Metadata) -> io::Result<Digest> {
        let stat = rustix::fs::stat(path)?;
        if Metadata::of(&stat) != *found {
            return Err(io::Error::other("changed since it was read"));
        }
        self.digests.borrow_mut().of(path, &stat)
    }

    /// Compilers are large, so the answer is noted in the cache under the program's digest.
    fn contains(&self, program: &Path, text: &[u8]) -> bool {
        let stat = rustix::fs::stat(program).ok();
        let digest = stat.and_then(|stat| self.digests.borrow_mut().of(program, &stat).ok());
        let Some(digest) = digest else { return false };
        let question = Hasher::new().field(digest.as_bytes()).field(text).finish();
        let answer = |found: bool| Digest::of(&[u8::from(found)]);
        if let Some(noted) = self.cache.note(Shelf::Sum, question) {
            return noted == answer(true);
        }
        let mut needles = Needles::any_of([text]);
        if needles.look_in_file(program).is_ok() {
            // Without the note, the next miss searches again.
            let noted = answer(needles.any_found());
            let _ = self.cache.set_note(Shelf::Sum, question, noted);
        }
        needles.any_found()
    }

    fn needed_libraries(&self, program: &Path) -> Vec<BString> {
        loader::needed_libraries(program)
    }

    fn processor(&self) -> Option<Digest> {
        environment::processor_digest()
    }
}
