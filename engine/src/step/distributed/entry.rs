//! An entry of the shared cache: one trace, with the contents that a replay needs.
//!
//! ```text
//! entry = zstd(sealed(Entry))
//! ```
//!
//! Small contents are enclosed, so that most hits need nothing further. Large ones are blobs of
//! their own, packed as in the local store.

use std::io::{Read, Seek};

use bstr::BString;
use serde::{Deserialize, Serialize};

use super::{BlobName, Contents, SharedCache, Trouble, require};
use crate::step::trace::Trace;
use crate::store::{Blob, Cache, Digest, Shelf, sealed};

/// How many bytes of contents an entry encloses, before packing.
const ENCLOSED_SIZE: u64 = 256 << 10;
const UNPACKED_SIZE: u64 = 64 << 20;
const LEVEL: i32 = 3;

/// A name, with its value's digest if it is set.
pub(super) type Variable = (BString, Option<Digest>);

#[derive(Serialize, Deserialize)]
pub(super) struct Entry {
    pub key: Digest,
    /// Variables that the key leaves out and this run may have used.
    pub variables: Vec<Variable>,
    pub trace: Trace,
    /// One for each of the trace's stored blobs, in order.
    parcels: Vec<Parcel>,
}

#[derive(Serialize, Deserialize)]
enum Parcel {
    Enclosed(BString),
    Separate(BlobName),
}

impl Entry {
    pub fn new(key: Digest, variables: Vec<Variable>, trace: Trace) -> Self {
        Self {
            key,
            variables,
            trace: without_stamps(trace),
            parcels: Vec::new(),
        }
    }

    /// Uploads the large contents, and then the entry.
    pub fn publish(mut self, cache: &Cache, shared: &dyn SharedCache) -> Result<(), Trouble> {
        let (mut room, mut enclosed, mut separate) = (ENCLOSED_SIZE, Vec::new(), Vec::new());
        for (digest, size) in stored(&self.trace) {
            if size <= room {
                room -= size;
                let mut bytes = Vec::new();
                cache.get(&Blob::Stored { digest, size }, &mut bytes)?;
                enclosed.push(Some(Parcel::Enclosed(bytes.into())));
            } else {
                enclosed.push(None);
                separate.push(Contents::File(cache.entry(Shelf::Blob, digest)?));
            }
        }
        let names = shared.upload(&separate)?;
        let mut separate = names.iter().copied().map(Parcel::Separate);
        self.parcels = enclosed
            .into_iter()
            .filter_map(|parcel| parcel.or_else(|| separate.next()))
            .collect();
        let bytes = zstd::bulk::compress(&sealed::seal(&self), LEVEL)?;
        shared.publish_with(self.key, bytes, &names)
    }

    pub fn unpack(bytes: &[u8]) -> Option<Self> {
        let mut unpacked = Vec::new();
        zstd::Decoder::new(bytes)
            .ok()?
            .take(UNPACKED_SIZE)
            .read_to_end(&mut unpacked)
            .ok()?;
        let entry: Self = sealed::open(&unpacked)?;
        Some(Self {
            trace: without_stamps(entry.trace),
            ..entry
        })
    }

    /// Brings the contents into the local store, checking each against the trace. If that store is
    /// read-only, they go into the trace itself.
    pub fn store_contents(
        &mut self,
        cache: &Cache,
        shared: &dyn SharedCache,
    ) -> Result<(), Trouble> {
        const CORRUPT: &str = "an entry's contents are corrupt";

        require(stored(&self.trace).count() == self.parcels.len(), CORRUPT)?;
        let blobs = self.trace.blobs_mut().filter_map(|blob| match *blob {
            Blob::Stored { digest, size } => Some((blob, digest, size)),
            Blob::Inline(_) => None,
        });
        for ((blob, digest, size), parcel) in blobs.zip(&self.parcels) {
            let mut contents: Box<dyn Read> = match parcel {
                Parcel::Enclosed(bytes) => Box::new(&bytes[..]),
                Parcel::Separate(_) if cache.is_sound(digest) => continue,
                Parcel::Separate(name) => {
                    let mut packed = tempfile::tempfile_in(cache.path("tmp")?)?;
                    shared.download(*name, &mut packed)?;
                    packed.rewind()?;
                    Box::new(zstd::Decoder::new(packed)?.take(size))
                }
            };
            if cache.is_read_only() {
                let mut bytes = Vec::new();
                contents.read_to_end(&mut bytes)?;
                require(Digest::of(&bytes) == digest, CORRUPT)?;
                *blob = Blob::Inline(bytes.into());
            } else {
                require(cache.put(contents)? == *blob, CORRUPT)?;
            }
        }
        Ok(())
    }
}

/// A stamp spares a check, so one from another machine must never count.
fn without_stamps(mut trace: Trace) -> Trace {
    trace.facts.0.iter_mut().for_each(|fact| fact.stamp = None);
    trace
}

fn stored(trace: &Trace) -> impl Iterator<Item = (Digest, u64)> {
    trace.blobs().filter_map(|blob| match *blob {
        Blob::Stored { digest, size } => Some((digest, size)),
        Blob::Inline(_) => None,
    })
}
