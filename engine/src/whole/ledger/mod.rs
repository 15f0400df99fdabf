//! What one step has learnt of each path, and what it has done to it. Nothing here touches the disk.

mod settle;

use bstr::{BString, ByteSlice};
use foldhash::{HashMap, HashSet};

pub(super) use self::settle::{Left, Outcome};
use super::disk::{Contents, Found, Listing, Shape, Time, listing_digest, split};
use crate::observe::WriteMode;
use crate::observe::tree::Timing;
use crate::step::Refusal;
use crate::store::Digest;

/// One thing that is about to be done, and what is at its path beforehand.
#[derive(Debug)]
pub(super) struct Act {
    pub found: Found,
    pub deed: Deed,
    /// Filled in where a ledger [needs](Ledger::needs_contents) them.
    pub contents: Option<Contents>,
}

#[derive(Debug)]
pub(super) enum Deed {
    Probe,
    Examine,
    Read,
    Execute,
    List(Listing),
    /// For a file that is there, the permissions have had the umask applied.
    Write(WriteMode),
    /// Makes a folder or a symbolic link.
    Create,
    /// Makes the file anew, whatever is there. If it `spares`, one with the right contents stays.
    Produce {
        spares: bool,
    },
    /// Makes the path a name of this file.
    Adopt(Box<Found>),
    Remove,
    SetMode,
    SetTime(Timing),
    SetAttribute,
}

impl Act {
    pub fn new(found: Found, deed: Deed) -> Self {
        Self {
            found,
            deed,
            contents: None,
        }
    }

    pub fn is_change(&self) -> bool {
        use Deed::{Examine, Execute, List, Probe, Read};
        !matches!(self.deed, Probe | Examine | Read | Execute | List(_))
    }

    /// Whether the program can learn the file's time.
    pub fn shows_time(&self) -> bool {
        matches!(self.deed, Deed::Examine | Deed::Read) && self.found.is_file()
    }
}

#[derive(Default)]
pub(super) struct Ledger {
    entries: HashMap<BString, Entry>,
    /// The times of writing that the step has seen on its own files, and may have copied.
    own_times: HashSet<Time>,
    /// The paths that it opened for writing without regard to what was there.
    claimed: HashSet<BString>,
}

struct Entry {
    before: Found,
    learnt: Learnt,
    contents: Option<Contents>,
    listing: Option<Digest>,
    change: Option<Change>,
}

/// What the result rests on, of an entry as it was before the step.
#[derive(Clone, Copy, Default)]
struct Learnt {
    shape: bool,
    emptiness: bool,
    contents: bool,
    time: bool,
}

#[derive(Clone, Debug)]
struct Change {
    origin: Origin,
    sets_mode: bool,
    sets_attribute: bool,
    timing: Option<Timing>,
}

/// Where the file that is now at a path came from.
#[derive(Clone, Debug, PartialEq, Eq)]
enum Origin {
    /// It is the one that was there, or was made for lack of one, with these permissions.
    InPlace(Kept, u32),
    /// It is the one that was at this path, with its contents.
    Moved(BString),
    New,
    Produced {
        spares: bool,
    },
    Removed,
}

/// What a file that is changed in place keeps of its contents.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Kept {
    /// All: it was not opened for writing.
    All,
    /// All, with more at the end.
    Start,
    /// Any part.
    Some,
    Nothing,
}

impl Change {
    fn from(origin: Origin) -> Self {
        Self {
            origin,
            sets_mode: false,
            sets_attribute: false,
            timing: None,
        }
    }
}

impl Entry {
    fn origin(&self) -> Option<&Origin> {
        self.change.as_ref().map(|change| &change.origin)
    }

    fn is_present(&self) -> bool {
        let origin = self.origin();
        origin.map_or(self.before.exists(), |origin| *origin != Origin::Removed)
    }

    fn set_origin(&mut self, origin: Origin) {
        let change = self.change.get_or_insert(Change::from(Origin::New));
        change.origin = origin;
    }
}

impl Ledger {
    pub fn has(&self, path: &[u8]) -> bool {
        self.entries.contains_key(path.as_bstr())
    }

    pub fn has_listed(&self, folder: &[u8]) -> bool {
        let entry = self.entries.get(folder.as_bstr());
        entry.is_some_and(|entry| entry.listing.is_some())
    }

    /// Whether the step has written or touched the file that is at this path.
    pub fn is_own(&self, path: &[u8]) -> bool {
        let change = self
            .entries
            .get(path.as_bstr())
            .and_then(|entry| entry.change.as_ref());
        change.is_some_and(|change| {
            change.timing.is_some()
                || !matches!(
                    change.origin,
                    Origin::Moved(_) | Origin::InPlace(Kept::All, _)
                )
        })
    }

    /// Whether the step has only added to the end of whatever was at this path.
    pub fn is_appended_to(&self, path: &[u8]) -> bool {
        let origin = self.entries.get(path.as_bstr()).and_then(Entry::origin);
        matches!(origin, Some(Origin::InPlace(Kept::Start, _)))
    }

    /// The path whose old contents are, in whole or part, at `path` now.
    fn source<'a>(&'a self, path: &'a [u8]) -> Option<&'a [u8]> {
        match self.entries.get(path.as_bstr()).and_then(Entry::origin) {
            None | Some(Origin::InPlace(Kept::All | Kept::Start | Kept::Some, _)) => Some(path),
            Some(Origin::Moved(source)) => Some(source),
            _ => None,
        }
    }

    /// Whether this is the last chance to take the digest of an input.
    pub fn needs_contents(&self, act: &Act) -> bool {
        let may_use = match act.deed {
            Deed::Read | Deed::Execute => true,
            Deed::Write(mode) => !mode.truncate,
            _ => false,
        };
        let lacks = |source: &[u8]| {
            self.entries.get(source.as_bstr()).is_none_or(|entry| {
                let is_rewritten = matches!(
                    entry.origin(),
                    Some(Origin::InPlace(Kept::Start | Kept::Some, _))
                );
                entry.contents.is_none() && !is_rewritten
            })
        };
        may_use && act.found.is_file() && self.source(&act.found.path).is_some_and(lacks)
    }

    /// Makes the result rest on the time and size of the file that is at a path.
    pub fn learn_time(&mut self, path: &[u8]) {
        self.learn(path, |learnt| learnt.time = true);
    }

    /// Notes that the file at a path is being written, which undoes any time that was set.
    pub fn wrote(&mut self, path: &[u8]) {
        let entry = self.entries.get_mut(path.as_bstr());
        if let Some(change) = entry.and_then(|entry| entry.change.as_mut()) {
            change.timing = Some(Timing::Now);
        }
    }

    /// Notes a temporary file of a step within this one that was replayed.
    pub fn claim(&mut self, path: &BString) {
        self.claimed.insert(path.clone());
    }

    /// The claimed paths at which the step leaves nothing, in order.
    pub fn temporaries(&self) -> Vec<BString> {
        let is_gone = |path: &&BString| !self.entries.get(*path).is_some_and(Entry::is_present);
        let mut paths = Vec::from_iter(self.claimed.iter().filter(is_gone).cloned());
        paths.sort_unstable();
        paths
    }

    fn learn(&mut self, path: &[u8], what: impl FnOnce(&mut Learnt)) {
        let source = self.source(path).map(BString::from);
        if let Some(entry) = source.and_then(|source| self.entries.get_mut(&source)) {
            entry.learnt.shape = true;
            what(&mut entry.learnt);
        }
    }

    fn entry(&mut self, path: &BString) -> &mut Entry {
        self.entries.get_mut(path).expect("`note` has entered it")
    }

    pub fn note(&mut self, act: &Act) -> Result<(), Refusal> {
        let (found, path) = (&act.found, &act.found.path);
        let is_product = matches!(act.deed, Deed::Produce { .. });
        match self.entries.get_mut(path) {
            Some(entry) if entry.is_present() != found.exists() && !is_product => {
                return Err(Refusal::InputChanged(path.clone()));
            }
            // By far the commonest act: a folder on the way to something.
            Some(entry) if entry.learnt.shape && matches!(act.deed, Deed::Probe) => return Ok(()),
            Some(_) => {}
            None => {
                let entry = Entry {
                    // A compiler's outputs are heard of afterwards. It does as if there were none.
                    before: if is_product {
                        Found::absent(path)
                    } else {
                        found.clone()
                    },
                    learnt: Learnt::default(),
                    contents: None,
                    listing: None,
                    change: None,
                };
                self.entries.insert(path.clone(), entry);
            }
        }
        if self.needs_contents(act) {
            let source = BString::from(self.source(path).unwrap_or(path));
            self.entry(&source).contents = act.contents;
        }
        let timing = self
            .entry(path)
            .change
            .as_ref()
            .and_then(|change| change.timing);
        if act.shows_time() && self.is_own(path) && timing != Some(Timing::Given) {
            self.own_times.insert(found.modified);
        }
        match &act.deed {
            Deed::Probe => self.learn(path, |_| {}),
            Deed::Examine => self.learn(path, |learnt| learnt.emptiness = true),
            Deed::Read | Deed::Execute => self.learn(path, |learnt| learnt.contents = true),
            Deed::List(names) => self.list(path, names),
            &Deed::Write(mode) => self.write(found, mode)?,
            Deed::Create => self.replace(path, Change::from(Origin::New)),
            &Deed::Produce { spares } => {
                self.entry(path).change = Some(Change::from(Origin::Produced { spares }))
            }
            Deed::Adopt(file) => self.adopt(path, file)?,
            Deed::Remove => self.replace(path, Change::from(Origin::Removed)),
            Deed::SetMode => self.retouch(found)?.sets_mode = true,
            &Deed::SetTime(timing) => self.retouch(found)?.timing = Some(timing),
            Deed::SetAttribute => self.retouch(found)?.sets_attribute = true,
        }
        Ok(())
    }

    fn replace(&mut self, path: &BString, change: Change) {
        let entry = self.entry(path);
        entry.learnt.shape = true;
        entry.change = Some(change);
    }

    /// Notes the names that a folder had before the step.
    fn list(&mut self, folder: &BString, names: &Listing) {
        let entry = self.entry(folder);
        entry.learnt.shape = true;
        if entry.listing.is_some() || !entry.before.is_folder() {
            return;
        }
        let mut names = names.clone();
        for entry in self.entries.values().filter(|entry| entry.change.is_some()) {
            let (parent, name) = split(&entry.before.path);
            match &entry.before.shape {
                _ if parent != *folder => None,
                Shape::Absent => names.remove(name.as_bstr()),
                shape => names.insert(name.into(), shape.letter()),
            };
        }
        self.entry(folder).listing = Some(listing_digest(&names));
    }

    fn write(&mut self, found: &Found, mode: WriteMode) -> Result<(), Refusal> {
        let path = &found.path;
        let kept = match mode {
            WriteMode { truncate: true, .. } => Kept::Nothing,
            WriteMode { append: true, .. } => Kept::Start,
            _ => Kept::Some,
        };
        // The change would show under the file's other names.
        if found.links() > 1 {
            return Err(Refusal::UnusualWrite(path.clone()));
        }
        // An old file passes its mode on, so only one with the usual mode is as good as none.
        let is_usual = found
            .rights()
            .is_none_or(|rights| rights.mode == mode.permissions);
        let is_blind = mode.create && !mode.exclusive && kept != Kept::Some && is_usual;
        let origin = match self.entry(path).origin().cloned() {
            None if is_blind => {
                self.claim(path);
                Origin::InPlace(kept, mode.permissions)
            }
            None | Some(Origin::Removed) if !found.exists() => {
                self.replace(path, Change::from(Origin::New));
                Origin::New
            }
            None | Some(Origin::InPlace(Kept::All, _)) => {
                self.learn(path, |learnt| learnt.contents |= kept == Kept::Some);
                Origin::InPlace(kept, mode.permissions)
            }
            Some(Origin::InPlace(Kept::Start, permissions)) => {
                if kept == Kept::Some {
                    self.learn(path, |learnt| learnt.contents = true);
                }
                Origin::InPlace(kept, permissions)
            }
            Some(Origin::Moved(_)) => {
                self.learn(path, |learnt| learnt.contents |= kept != Kept::Nothing);
                Origin::New
            }
            Some(Origin::Produced { .. }) => Origin::Produced { spares: false },
            Some(origin) => origin,
        };
        self.entry(path).set_origin(origin);
        if mode.truncate {
            self.wrote(path);
        }
        Ok(())
    }

    fn adopt(&mut self, path: &BString, file: &Found) -> Result<(), Refusal> {
        self.note(&Act::new(file.clone(), Deed::Probe))?;
        let source = self.entry(&file.path);
        source.learnt.shape = true;
        let unchanged = Change::from(Origin::InPlace(Kept::All, 0));
        let mut change = source.change.clone().unwrap_or(unchanged);
        change.origin = match change.origin {
            Origin::InPlace(Kept::All, _) => Origin::Moved(file.path.clone()),
            Origin::InPlace(Kept::Start | Kept::Some, _) => {
                source.learnt.contents = true;
                Origin::New
            }
            moved @ Origin::Moved(_) => moved,
            _ => Origin::New,
        };
        self.replace(path, change);
        Ok(())
    }

    /// The change of an entry whose mode, time or owner is being set.
    fn retouch(&mut self, found: &Found) -> Result<&mut Change, Refusal> {
        let is_own = self.is_own(&found.path);
        let entry = self.entry(&found.path);
        let is_symlink = matches!(found.shape, Shape::Symlink(_));
        if found.links() > 1 && !is_own || is_symlink && entry.change.is_none() {
            return Err(Refusal::UnusualWrite(found.path.clone()));
        }
        // A new mode may be worked out from the old one.
        entry.learnt.shape |= !matches!(entry.origin(), Some(Origin::Produced { .. }));
        Ok(entry
            .change
            .get_or_insert(Change::from(Origin::InPlace(Kept::All, 0))))
    }
}
