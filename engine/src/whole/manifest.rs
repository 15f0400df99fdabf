//! The traces of one command, newest first.
//!
//! ```text
//! manifest = sealed(version, key, { zstd(Trace) })
//! ```
//!
//! Writers take no lock. Of two that race one wins, which can cost the other's result a miss.

use std::io;

use bstr::BString;
use serde::{Deserialize, Serialize};

use super::trace::Trace;
use crate::step::Verified;
use crate::store::{Cache, Digest, Shelf, sealed};

/// It is part of every key too, so that versions which share a cache never meet.
pub(super) const VERSION: u32 = 1;

const MOST_TRACES: usize = 12;
const LEVEL: i32 = 1;
const MOST_TRACE_BYTES: u64 = 256 << 20;

#[derive(Serialize, Deserialize)]
pub(super) struct Manifest {
    version: u32,
    key: Digest,
    traces: Vec<BString>,
}

impl Manifest {
    pub fn load(cache: &Cache, key: Digest) -> Self {
        let stored = cache.read(Shelf::Command, key).ok();
        let stored = stored.and_then(|bytes| sealed::open::<Self>(&bytes));
        let stored = stored.filter(|stored| (stored.version, stored.key) == (VERSION, key));
        stored.unwrap_or(Self {
            version: VERSION,
            key,
            traces: Vec::new(),
        })
    }

    pub fn traces(&self) -> impl Iterator<Item = Trace> {
        self.traces.iter().filter_map(|bytes| unpack(bytes))
    }

    /// Puts a trace first, in the place of `outdated` and of any like it.
    pub fn add(
        cache: &Cache,
        key: Digest,
        trace: &Trace,
        outdated: Option<&Trace>,
    ) -> io::Result<()> {
        let mut manifest = Self::load(cache, key);
        let stays = |old: Trace| !old.is_like(trace) && !outdated.is_some_and(|it| old.is_like(it));
        manifest
            .traces
            .retain(|bytes| unpack(bytes).is_some_and(stays));
        manifest.traces.insert(0, pack(trace)?.into());
        manifest.traces.truncate(MOST_TRACES);
        cache.write(&cache.entry(Shelf::Command, key)?, &sealed::seal(&manifest))
    }
}

/// Reads every command's manifest, and drops those that are damaged.
pub fn verify(cache: &Cache, verified: &mut Verified) {
    for key in cache.names(Shelf::Command) {
        verified.checked += 1;
        if Manifest::load(cache, key).traces.is_empty() {
            verified.damaged += u64::from(cache.remove(Shelf::Command, key));
        }
    }
}

pub(super) fn pack(value: &impl Serialize) -> io::Result<Vec<u8>> {
    zstd::bulk::compress(&sealed::seal(value), LEVEL)
}

pub(super) fn unpack<T: for<'a> Deserialize<'a>>(bytes: &[u8]) -> Option<T> {
    let size = zstd::zstd_safe::get_frame_content_size(bytes).ok()??;
    let size = Some(size).filter(|&size| size <= MOST_TRACE_BYTES)?;
    sealed::open(&zstd::bulk::decompress(bytes, size as usize).ok()?)
}
