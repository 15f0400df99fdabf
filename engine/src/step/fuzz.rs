//! The readers of this layer, on any bytes.

use std::io::Write;

use super::depfile::Relocation;
use super::manifest::Manifest;
use super::places::{Anchor, Anchors};
use super::trace::Trace;
use super::{Place, Step, Transcript, loader};
use crate::journal::{Record, Totals};
use crate::store::sealed;

fn anchors(tree: &str) -> Anchors {
    let mut step = Step::new("/bin/cc".into(), Vec::new(), "/elsewhere".into());
    step.places.push(Place::Tree(tree.into()));
    Anchors::of(&step)
}

/// Values are also read without their frame, whose checksum a fuzzer cannot guess.
pub fn stored(bytes: &[u8]) {
    let anchors = anchors("/old");
    let mut totals = Totals::default();
    for record in sealed::open_all::<Record>(bytes).chain(postcard::from_bytes(bytes)) {
        totals.add(&record);
    }
    if let Ok(manifest) = postcard::from_bytes::<Manifest>(bytes) {
        manifest.ingredients();
        manifest.traces().count();
    }
    if let Ok(trace) = postcard::from_bytes::<Trace>(bytes) {
        assert_eq!(trace.facts.paths(&anchors).len(), trace.facts.0.len());
        for effect in &trace.effects {
            effect.location.resolve(&anchors);
        }
    }
    anchors.show_places(bytes);
    let mut transcript = Transcript::default();
    if transcript.write_all(bytes).is_ok() {
        let _ = transcript.merged();
    }
}

/// A rule that is moved to another checkout and back is as it was.
pub fn dependency_file(text: &[u8]) {
    let (old, new) = (anchors("/old"), anchors("/a/new/checkout"));
    let layouts = ["72,1,1".into()];
    let moved = |text: &[u8], from, to| Relocation::of(text, &layouts, from)?.0.apply(text, to);
    let new_path = new.path(Anchor::Tree(1)).expect("the given tree");
    if memchr::memmem::find(text, super::trace::as_bytes(new_path)).is_none()
        && let Some(there) = moved(text, &old, &new)
        && let Some(back) = moved(&there, &new, &old)
    {
        assert_eq!(back, text);
    }
}

pub fn program(bytes: &[u8]) {
    loader::elf_format(bytes);
    loader::elf_needs(bytes);
}
