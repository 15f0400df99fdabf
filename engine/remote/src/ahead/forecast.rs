//! Forecasts: the keys that an earlier build asked for after a given one.
//!
//! A new CI machine has no record of the last build, and a checkout has no name that all machines
//! agree on. So forecasts lie in the shared cache, each under an *anchor*: one of a build's first
//! keys, or one of a fixed sample of all keys. A build that asks for an anchor, wherever it began,
//! learns what is likely to follow. A wrong forecast wastes requests and changes no result.
//!
//! ```text
//! key = hash("odin-forecast-1", anchor)    entry = postcard(keys)
//! ```

use std::collections::HashSet;

use odin_engine::store::{Digest, Hasher};

/// This many keys at the start of a build are anchors, since any one source may have been edited.
const FIRST_ANCHORS: usize = 4;
/// So is one key in this many.
const SAMPLE: u8 = 16;
/// The keys in a forecast. It nearly always reaches past the next anchor.
const LENGTH: usize = 128;
/// With fewer keys to tell of, a forecast costs more than it saves.
const SHORTEST: usize = 4;
/// A forecast is written anew once more than one key in this many came unforeseen.
const TOLERANCE: usize = 8;

/// `position` counts the keys that the build asked for earlier.
pub(super) fn is_anchor(key: Digest, position: usize) -> bool {
    position < FIRST_ANCHORS || key.as_bytes()[0].is_multiple_of(SAMPLE)
}

pub(super) fn key_of(anchor: Digest) -> Digest {
    Hasher::new()
        .fields([&b"odin-forecast-1"[..], anchor.as_bytes()])
        .finish()
}

pub(super) fn decode(entry: &[u8]) -> Vec<Digest> {
    let mut keys: Vec<Digest> = postcard::from_bytes(entry).unwrap_or_default();
    keys.truncate(LENGTH);
    keys
}

/// The forecasts worth writing after a build, as keys and entries.
pub(super) fn renew(
    asked: &[Digest],
    foreseen: &HashSet<Digest>,
    unforecast: &HashSet<Digest>,
) -> Vec<(Digest, Vec<u8>)> {
    let renewal = |(position, &anchor): (usize, &Digest)| {
        let next = &asked[position + 1..asked.len().min(position + 1 + LENGTH)];
        if !is_anchor(anchor, position) || next.len() < SHORTEST {
            return None;
        }
        let surprises = next.iter().filter(|key| !foreseen.contains(key)).count();
        let is_due = unforecast.contains(&anchor) || surprises * TOLERANCE > next.len();
        is_due.then(|| {
            (
                key_of(anchor),
                postcard::to_stdvec(next).unwrap_or_default(),
            )
        })
    };
    asked.iter().enumerate().filter_map(renewal).collect()
}
