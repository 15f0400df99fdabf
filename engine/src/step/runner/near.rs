//! The turns that a compile takes when no trace holds, and early cutoff may yet serve it.

use super::Job;
use crate::step::Cause;
use crate::step::cutoff::{Cutoff, NearHit};
use crate::step::key::Key;
use crate::step::lookup::{Found, Method};
use crate::step::manifest::Manifest;
use crate::step::rules::Known;
use crate::step::trace::Trace;

/// The remark of a hit for which the preprocessor had to run.
const NEAR_HIT_REMARK: &str = "served after preprocessing";

impl<'a> Job<'a> {
    /// Early cutoff for this step, if only its toolchain's own programs are expected to run.
    pub(super) fn cutoff<'s>(
        &self,
        key: &Key,
        method: &Method<'s>,
        others: &'s [Known],
    ) -> Option<Cutoff<'s>>
    where
        'a: 's,
    {
        match *method {
            Method::Observed {
                observed,
                scope,
                links_unwatched: true,
            } => Cutoff::of(self.subject(observed, scope, true, others), key),
            _ => None,
        }
    }

    /// Makes a precedent of the compile that has just run, given the trace that was kept of it.
    pub(super) fn set_precedent(&mut self, mut cutoff: Cutoff<'_>, kept: Option<&Trace>) {
        let dated = self
            .dated
            .take()
            .filter(|_| self.sink.transcript.is_empty());
        let dated = dated.map(|trace| Trace {
            cost: self.cost,
            ..trace
        });
        if let Some(trace) = kept.or(dated.as_ref()).filter(|_| self.allows_cutoff) {
            // Without it, a near miss is only a miss.
            let _ = cutoff.remember(trace, kept.is_none());
        }
    }

    /// Seeks a precedent that serves the step. What it gives is kept as an ordinary trace.
    pub(super) fn find_near<T>(
        &mut self,
        cutoff: &mut Cutoff<'_>,
        found: &mut Found<'_, T>,
        accept: impl Fn(&Trace) -> Result<T, Cause>,
    ) -> Option<Trace> {
        self.take_seat();
        let hit = cutoff.find();
        self.seat = Default::default();
        let NearHit { trace, is_dated } = hit?;
        found.hit = Some((trace.clone(), accept(&trace).ok()?));
        self.remarks.push(NEAR_HIT_REMARK.into());
        // Without the trace, the next call is preprocessed again.
        let keep = || Manifest::update(self.cache, &found.key, |manifest| manifest.add(&trace));
        (!is_dated && keep().is_ok()).then_some(trace)
    }
}
