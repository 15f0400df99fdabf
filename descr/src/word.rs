//! Words: byte strings that are cheap to copy, and that know when a temporary's name is let go.

use std::borrow::Borrow;
use std::cell::RefCell;
use std::ffi::OsStr;
use std::fmt;
use std::hash::{Hash, Hasher};
use std::ops::{Deref, Range};
use std::os::unix::ffi::OsStrExt;
use std::path::Path;
use std::rc::{Rc, Weak};

use bstr::ByteSlice;
use foldhash::HashMap;
use odin_engine::text::Source;

/// An argument, a file name or a suffix. Words compare as their bytes do.
#[derive(Clone)]
pub struct Word(Bytes);

#[derive(Clone)]
enum Bytes {
    /// A stretch of a description.
    Written(Rc<Source>, u32, u32),
    /// A word of a shipped description.
    Constant(&'static [u8]),
    Made(Rc<Name>),
}

/// A word that no description spells out as it is.
struct Name {
    bytes: Rc<[u8]>,
    table: Weak<RefCell<Table>>,
}

impl Word {
    pub(crate) fn written(source: &Rc<Source>, range: Range<usize>) -> Word {
        let (start, end) = (range.start as u32, range.end as u32);
        Word(Bytes::Written(Rc::clone(source), start, end))
    }

    pub(crate) const fn constant(bytes: &'static [u8]) -> Word {
        Word(Bytes::Constant(bytes))
    }

    /// A word that keeps no temporary file alive.
    pub(crate) fn new(bytes: &[u8]) -> Word {
        Word(Bytes::Made(Rc::new(Name {
            bytes: bytes.into(),
            table: Weak::new(),
        })))
    }

    pub(crate) fn as_os_str(&self) -> &OsStr {
        OsStr::from_bytes(self)
    }

    pub(crate) fn as_path(&self) -> &Path {
        Path::new(self.as_os_str())
    }

    /// What follows the last slash.
    pub(crate) fn base_name(&self) -> &[u8] {
        self.rsplit_once_str("/").map_or(self, |(_, base)| base)
    }
}

impl Deref for Word {
    type Target = [u8];

    fn deref(&self) -> &[u8] {
        match &self.0 {
            Bytes::Written(source, start, end) => &source.text()[*start as usize..*end as usize],
            Bytes::Constant(bytes) => bytes,
            Bytes::Made(name) => &name.bytes,
        }
    }
}

impl AsRef<[u8]> for Word {
    fn as_ref(&self) -> &[u8] {
        self
    }
}

impl Borrow<[u8]> for Word {
    fn borrow(&self) -> &[u8] {
        self
    }
}

impl PartialEq for Word {
    fn eq(&self, other: &Word) -> bool {
        **self == **other
    }
}

impl Eq for Word {}

impl Hash for Word {
    fn hash<H: Hasher>(&self, state: &mut H) {
        (**self).hash(state);
    }
}

impl fmt::Display for Word {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(self.as_bstr(), f)
    }
}

impl fmt::Debug for Word {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Debug::fmt(self.as_bstr(), f)
    }
}

/// The words made during one run. Equal words are one, so the last copy of a name can be noticed.
#[derive(Default)]
pub(crate) struct Names(Rc<RefCell<Table>>);

#[derive(Default)]
struct Table {
    held: HashMap<Rc<[u8]>, Entry>,
    /// Temporaries that nothing names any more.
    released: Vec<Rc<[u8]>>,
}

struct Entry {
    name: Weak<Name>,
    is_temporary: bool,
}

impl Names {
    pub fn word(&self, bytes: &[u8]) -> Word {
        let held = &mut self.0.borrow_mut().held;
        let known = held.get(bytes).and_then(|entry| entry.name.upgrade());
        Word(Bytes::Made(known.unwrap_or_else(|| {
            let name = Rc::new(Name {
                bytes: bytes.into(),
                table: Rc::downgrade(&self.0),
            });
            let entry = Entry {
                name: Rc::downgrade(&name),
                is_temporary: false,
            };
            held.insert(Rc::clone(&name.bytes), entry);
            name
        })))
    }

    /// The name of a file that is released when the last copy of the result, or its equal, goes.
    pub fn temporary(&self, bytes: &[u8]) -> Word {
        let word = self.word(bytes);
        if let Some(entry) = self.0.borrow_mut().held.get_mut(bytes) {
            entry.is_temporary = true;
        }
        word
    }

    pub fn is_temporary(&self, bytes: &[u8]) -> bool {
        let table = RefCell::borrow(&self.0);
        table
            .held
            .get(bytes)
            .is_some_and(|entry| entry.is_temporary)
    }

    pub fn take_released(&self) -> Vec<Rc<[u8]>> {
        std::mem::take(&mut self.0.borrow_mut().released)
    }

    /// Releases every temporary, held or not.
    pub fn release_all(&self) {
        let Table { held, released } = &mut *self.0.borrow_mut();
        let temporaries = held.drain().filter(|(_, entry)| entry.is_temporary);
        released.extend(temporaries.map(|(name, _)| name));
        released.sort();
    }
}

impl Drop for Name {
    fn drop(&mut self) {
        if let Some(table) = self.table.upgrade() {
            let mut table = table.borrow_mut();
            let entry = table.held.remove(&self.bytes);
            if entry.is_some_and(|entry| entry.is_temporary) {
                table.released.push(Rc::clone(&self.bytes));
            }
        }
    }
}
