//! Explains a miss by its differences from the nearest result in the cache.

use super::check::failures;
use super::key::{Key, lineage};
use super::manifest::Manifest;
use super::places::Anchors;
use super::{Cause, Step};
use crate::store::{Cache, Digest, Digests, Shelf};

const MOST_CAUSES: usize = 8;

/// Notes `key` as the one that last made the step's output, and gives the one before.
pub(super) fn note_key(cache: &Cache, step: &Step, anchors: &Anchors, key: &Key) -> Option<Digest> {
    let lineage = lineage(step, anchors);
    let last = cache.note(Shelf::Last, lineage);
    if last != Some(key.digest) {
        // Without the note, the next miss is called a first run.
        let _ = cache.set_note(Shelf::Last, lineage, key.digest);
    }
    last
}

/// `last` is the key under which the same output was made before.
pub(super) fn explain(
    cache: &Cache,
    (step, anchors): (&Step, &Anchors),
    (key, last): (&Key, Option<Digest>),
    digests: &mut Digests<'_>,
) -> Vec<Cause> {
    let from_last = || {
        let earlier = Manifest::load(cache, last?)?.ingredients()?;
        Some(key.differences(&earlier, anchors)).filter(|causes| !causes.is_empty())
    };
    let manifest = Manifest::load(cache, key.digest).unwrap_or_default();
    let mut nearest: Option<Vec<Cause>> = None;
    for trace in manifest.traces() {
        let own = nearest.as_ref().filter(|causes| !is_of_elsewhere(causes));
        let most = match own.map(Vec::len) {
            Some(1) => break,
            length => length.unwrap_or(MOST_CAUSES),
        };
        let causes = failures(&trace, step, anchors, digests, most);
        let distance = |causes: &[Cause]| (is_of_elsewhere(causes), causes.len());
        if !causes.is_empty()
            && nearest
                .as_ref()
                .is_none_or(|old| distance(&causes) < distance(old))
        {
            nearest = Some(causes);
        }
    }
    match nearest {
        Some(causes) if !is_of_elsewhere(&causes) => causes,
        // What was edited here says more than what another checkout has.
        other => from_last().or(other).unwrap_or(vec![Cause::FirstRun]),
    }
}

fn is_of_elsewhere(causes: &[Cause]) -> bool {
    causes.contains(&Cause::OtherDirectory)
}
