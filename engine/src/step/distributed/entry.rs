//! An entry of the shared cache: one trace, with the contents that a replay needs.
//!
//! ```text
//! entry = zstd(sealed(Entry))
//! ```
//!
//! Small contents are enclosed, so that most hits need nothing further. Large ones are blobs of
//! their own, packed as in the local store.

use std::io::{self, Read, Seek};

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

    /// Uploads the large contents, and gives the entry's bytes.
    pub fn pack(mut self, cache: &Cache, shared: &dyn SharedCache) -> Result<Vec<u8>, Trouble> {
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
        let mut separate = shared.upload(&separate)?.into_iter().map(Parcel::Separate);
        self.parcels = enclosed
            .into_iter()
            .filter_map(|parcel| parcel.or_else(|| separate.next()))
            .collect();
        Ok(zstd::bulk::compress(&sealed::seal(&self), LEVEL)?)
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

    /// Brings the contents into the local store, checking each against the trace.
    pub fn store_contents(&self, cache: &Cache, shared: &dyn SharedCache) -> Result<(), Trouble> {
        const CORRUPT: &str = "an entry's contents are corrupt";

        require(stored(&self.trace).count() == self.parcels.len(), CORRUPT)?;
        for ((digest, size), parcel) in stored(&self.trace).zip(&self.parcels) {
            let blob = match parcel {
                Parcel::Enclosed(bytes) => cache.put(&bytes[..])?,
                Parcel::Separate(_) if cache.is_sound(digest) => continue,
                Parcel::Separate(name) => {
                    let mut packed = tempfile::tempfile_in(cache.path("tmp")?)?;
                    shared.download(*name, &mut packed)?;
                    packed.rewind()?;
                    cache.put(zstd::Decoder::new(io::BufReader::new(packed))?.take(size))?
                }
            };
            require(blob == Blob::Stored { digest, size }, CORRUPT)?;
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
