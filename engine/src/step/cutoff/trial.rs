//! Decides whether a precedent's object is the one that the present compile would give.

use std::path::Path;

use bstr::{BString, ByteSlice};

use super::layout::Layout;
use super::precedent::Summary;
use super::preprocess::Preprocessed;
use super::seen::{self, Seen};
use super::{is_for_clock, sources};
use crate::step::check::check;
use crate::step::places::Anchors;
use crate::step::record::Subject;
use crate::step::replay;
use crate::step::rules::Known;
use crate::step::trace::{Effect, Expect, Facts, Tie, Trace, as_bytes, as_path};
use crate::store::{Digest, Digests, Stamp};

pub(super) struct Trial<'a> {
    pub now: &'a Subject<'a>,
    pub known: &'a Known,
    /// Where the present compile puts its object.
    pub output: &'a [u8],
    /// The precedent's.
    pub trace: &'a Trace,
    pub anchors: &'a Anchors,
}

/// A file that the precedent read, and that now holds something else.
struct Edit {
    fact: usize,
    name: BString,
    digest: Digest,
    /// Only comments, and what macros are defined as, can have changed.
    keeps_directives: bool,
}

impl Trial<'_> {
    /// Whether what can be seen without preprocessing leaves a chance.
    pub fn is_worthwhile(&self) -> bool {
        let ties = self.ties(self.now.observed.debug_information);
        self.holds(ties, Facts::default()).is_some()
            && self
                .edits()
                .is_some_and(|edits| self.messages_stand(&edits))
    }

    /// The trace of the present compile, if the precedent serves it.
    pub fn conclude(&self, summary: &Summary, now: &Preprocessed) -> Option<Trace> {
        let anchors = self.now.anchors;
        let output = self
            .now
            .step
            .directory
            .join(as_path(self.output))
            .canonicalize()
            .ok();
        let read = now.seen();
        if summary.fingerprint != now.fingerprint
            || read
                .sources()
                .any(|(_, path, _)| Some(path) == output.as_deref())
        {
            return None;
        }
        let ties = self.ties(summary.has_paths || self.object_names_a_tree());
        let proper = self.holds(ties, summary.facts.clone())?;
        let object = Effect {
            location: anchors.locate(as_path(self.output)),
            action: self.trace.effects.first()?.action.clone(),
        };
        let mut trace = now.trace.clone();
        let fresh = proper
            .ties
            .into_iter()
            .filter(|tie| !now.trace.ties.contains(tie));
        trace.ties.extend(fresh);
        trace.facts = seen::join(trace.facts, proper.facts);
        trace.effects.push(object);
        (trace.transcript, trace.cost) = (self.trace.transcript.clone(), self.trace.cost);
        Some(trace)
    }

    fn holds(&self, ties: Vec<Tie>, facts: Facts) -> Option<Trace> {
        let mut trace = Trace {
            ties,
            facts,
            ..Trace::default()
        };
        let digests = &mut Digests::new(self.now.cache);
        check(&mut trace, self.now.step, self.now.anchors, digests).ok()?;
        Some(trace)
    }

    /// The precedent's ties, less those for what the preprocessed text shows.
    fn ties(&self, has_paths: bool) -> Vec<Tie> {
        let has_paths = has_paths || self.trace.transcript.is_some();
        let object = self.trace.effects.first().map(|effect| &effect.location);
        let for_now = |tie: &Tie| match tie {
            Tie::Tree(..) | Tie::Resolved(..) if !has_paths => None,
            Tie::Twins { .. } => None,
            Tie::DefaultAcl(location, acl) => (Some(location) == object)
                .then(|| Tie::DefaultAcl(self.now.anchors.locate(as_path(self.output)), *acl)),
            _ if is_for_clock(tie, self.known) => None,
            _ => Some(tie.clone()),
        };
        self.trace.ties.iter().filter_map(for_now).collect()
    }

    /// A check on the package's word that, with these flags, paths stay out of the object.
    fn object_names_a_tree(&self) -> bool {
        let is_tied = self
            .trace
            .ties
            .iter()
            .any(|tie| matches!(tie, Tie::Tree(..)));
        let names_one = |object: &[u8]| {
            let mut names =
                (0..self.anchors.trees.len() as u16).flat_map(|it| self.anchors.names(it));
            names.any(|name| object.contains_str(as_bytes(name)))
        };
        is_tied
            && self.trace.blobs().any(|blob| {
                let mut object = Vec::new();
                self.now.cache.get(blob, &mut object).is_err() || names_one(&object)
            })
    }

    /// It is `None` if code has changed that is compiled whatever is defined.
    fn edits(&self) -> Option<Vec<Edit>> {
        let cache = self.now.cache;
        let mut edits = Vec::new();
        for (fact, path, before) in Seen::new(&self.trace.facts, self.now.anchors).sources() {
            let stamp = rustix::fs::stat(path).ok().map(|stat| Stamp::of(&stat));
            if stamp.is_none() || stamp == self.trace.facts.0[fact].stamp {
                continue;
            }
            let Some(text) = sources::read_text(path) else {
                continue;
            };
            let digest = Digest::of(&text);
            if let Some(old) = (digest != before)
                .then(|| sources::fetch(cache, before))
                .flatten()
            {
                let (old, new) = (Layout::of(&old), Layout::of(&text));
                if old.unconditional() != new.unconditional() {
                    return None;
                }
                edits.push(Edit {
                    fact,
                    name: Path::file_name(path).map_or(&b""[..], as_bytes).into(),
                    digest,
                    keeps_directives: old.directives == new.directives,
                });
            }
        }
        Some(edits)
    }

    /// Messages quote lines, list includers and suggest macros. So they stand only for the same
    /// words and files, if all that differs is comments and values in files that they do not name.
    fn messages_stand(&self, edits: &[Edit]) -> bool {
        if self.trace.transcript.is_none() {
            return true;
        }
        let messages = replay::transcript(self.now.cache, self.trace, self.now.anchors)
            .and_then(|all| all.merged());
        let is_unseen = |edit: &Edit| {
            edit.keeps_directives
                && (messages.as_ref()).is_ok_and(|text| !text.contains_str(&edit.name))
        };
        let mut facts = self.trace.facts.clone();
        for edit in edits {
            if let Expect::Contents { digest, .. } = &mut facts.0[edit.fact].expect {
                *digest = edit.digest;
            }
        }
        self.anchors.arguments == self.now.anchors.arguments
            && edits.iter().all(is_unseen)
            && self.holds(Vec::new(), facts).is_some()
    }
}
