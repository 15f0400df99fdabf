//! A manifest: the traces recorded under one key, newest first, in one sealed file.
//!
//! Older traces move to numbered pages, which stay until the cache is trimmed.
//!
//! Writers take no lock. Of two that race one wins, which can cost the other's result a miss.

use std::collections::HashSet;
use std::io::Read;
use std::{fs, io};

use bstr::BString;
use serde::{Deserialize, Serialize};

use super::key::{Ingredient, Key};
use super::trace::Trace;
use crate::store::{Blob, Cache, Digest, Shelf, open_regular, sealed};

/// A hit reads a manifest whole. One that grows to twice this many traces gives up as many to a page.
const PAGE: usize = 12;

#[derive(Debug, Default, Serialize, Deserialize)]
pub(crate) struct Manifest {
    /// The last run under this key could read more than the variables in it, so its successors
    /// are watched in full and kept under the key that has every variable.
    pub strangers: bool,
    /// These are still encoded, since a hit reads only the traces that it tries.
    ingredients: BString,
    traces: Vec<BString>,
}

impl Manifest {
    fn new(key: &Key, traces: Vec<BString>) -> Self {
        Self {
            strangers: false,
            ingredients: sealed::encode(&key.ingredients).into(),
            traces,
        }
    }

    /// The manifest for a key, if there is a whole one.
    pub fn load(cache: &Cache, key: Digest) -> Option<Self> {
        Self::open(&cache.read(Shelf::Step, key).ok()?, key)
    }

    fn open(bytes: &[u8], key: Digest) -> Option<Self> {
        sealed::open(bytes).filter(|manifest: &Self| Digest::of(&manifest.ingredients) == key)
    }

    /// Changes the manifest for a key, making it if need be.
    pub fn update(cache: &Cache, key: &Key, change: impl FnOnce(&mut Self)) -> io::Result<()> {
        let mut manifest =
            Self::load(cache, key.digest).unwrap_or_else(|| Self::new(key, Vec::new()));
        change(&mut manifest);
        if manifest.traces.len() > 2 * PAGE {
            let older = manifest.traces.split_off(PAGE);
            let page = key.page(manifest.pages(cache, key).count());
            Self::new(&page, older).save(cache, &page)?;
        }
        manifest.save(cache, key)
    }

    fn save(&self, cache: &Cache, key: &Key) -> io::Result<()> {
        cache.write(&cache.entry(Shelf::Step, key.digest)?, &sealed::seal(self))
    }

    /// The pages of older traces, with their keys. Reading one does not count as using it.
    pub fn pages<'a>(
        &self,
        cache: &'a Cache,
        key: &'a Key,
    ) -> impl Iterator<Item = (Digest, Self)> + use<'a> {
        let most = if self.traces.len() < PAGE {
            0
        } else {
            usize::MAX
        };
        (0..most).map_while(|number| {
            let name = key.page(number).digest;
            let mut bytes = Vec::new();
            let (mut file, _) = open_regular(&cache.entry(Shelf::Step, name).ok()?).ok()?;
            file.read_to_end(&mut bytes).ok()?;
            Some((name, Self::open(&bytes, name)?))
        })
    }

    pub fn ingredients(&self) -> Option<Vec<Ingredient>> {
        postcard::from_bytes(&self.ingredients).ok()
    }

    pub fn traces(&self) -> impl Iterator<Item = Trace> {
        self.traces
            .iter()
            .filter_map(|bytes| postcard::from_bytes(bytes).ok())
    }

    /// Puts a trace first, in the place of any that holds under the same conditions.
    pub fn add(&mut self, trace: &Trace) {
        self.traces
            .retain(|bytes| postcard::from_bytes(bytes).is_ok_and(|old| !trace.supersedes(&old)));
        self.traces.insert(0, sealed::encode(trace).into());
    }
}

impl Trace {
    fn supersedes(&self, old: &Trace) -> bool {
        let (mine, its) = (&self.facts.0, &old.facts.0);
        self.ties == old.ties
            && mine.len() == its.len()
            && mine
                .iter()
                .zip(its)
                .all(|(a, b)| (a.within, &a.name, &a.expect) == (b.within, &b.name, &b.expect))
    }
}

/// What [`verify`] found.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Verified {
    pub checked: u64,
    /// Entries whose bytes were wrong.
    pub damaged: u64,
    /// Whole manifests none of whose results had all its contents, as after trimming.
    pub incomplete: u64,
}

/// Reads every entry of the cache, and drops those that could not be used.
pub fn verify(cache: &Cache) -> Verified {
    let mut verified = Verified::default();
    let mut sound = HashSet::new();
    for digest in cache.names(Shelf::Blob) {
        verified.checked += 1;
        if cache.is_sound(digest) {
            sound.insert(digest);
        } else {
            verified.damaged += u64::from(cache.remove(Shelf::Blob, digest));
        }
    }
    // A build may have stored more since the contents were listed.
    let present = |blob: &Blob| match blob {
        Blob::Inline(_) => true,
        Blob::Stored { digest, .. } => sound.contains(digest) || cache.is_sound(*digest),
    };
    for key in cache.names(Shelf::Step) {
        verified.checked += 1;
        let bytes = cache
            .entry(Shelf::Step, key)
            .and_then(fs::read)
            .unwrap_or_default();
        let count = match Manifest::open(&bytes, key) {
            None => &mut verified.damaged,
            Some(manifest) if manifest.strangers => continue,
            Some(manifest) if manifest.traces().any(|trace| trace.blobs().all(present)) => continue,
            Some(_) => &mut verified.incomplete,
        };
        *count += u64::from(cache.remove(Shelf::Step, key));
    }
    verified
}
