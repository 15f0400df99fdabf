//! Precedents: the earlier compiles that a new one may turn out to equal, once both are preprocessed.

use std::io;
use std::path::PathBuf;

use bstr::BString;
use serde::{Deserialize, Serialize};

use crate::step::trace::{Facts, Trace, as_bytes, as_path};
use crate::step::{Place, Step};
use crate::store::{Cache, Digest, Shelf, sealed};

/// Each is an earlier state of one source, under the same flags for the compiler proper.
const MOST: usize = 8;
/// It is part of each list's name, so that a release reads only the lists that it can.
pub(super) const FORMAT: &str = "odin-precedents-1";

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(super) struct Precedent {
    call: Call,
    /// The compile's own trace. Its only effect is the object.
    pub trace: Trace,
    /// It is known once the compile has been preprocessed.
    pub summary: Option<Summary>,
}

/// What the compiler proper was given.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(super) struct Summary {
    pub fingerprint: Digest,
    /// The object may hold the paths of its sources.
    pub has_paths: bool,
    /// What the compile depended on and the preprocessor did not, such as the assembler.
    pub facts: Facts,
}

/// The parts of a step in which a precedent may differ from a new compile.
#[derive(Clone, Debug, Serialize, Deserialize)]
struct Call {
    directory: BString,
    directory_name: BString,
    arguments: Vec<BString>,
    inputs: Vec<BString>,
    trees: Vec<BString>,
    files: Vec<BString>,
}

impl Precedent {
    pub fn new(step: &Step, directory_name: &[u8], trace: Trace) -> Self {
        let (mut trees, mut files) = (Vec::new(), Vec::new());
        for place in &step.places {
            match place {
                Place::Tree(path) => trees.push(as_bytes(path).into()),
                Place::File(path) | Place::Scratch(path) => files.push(as_bytes(path).into()),
            }
        }
        let call = Call {
            directory: as_bytes(&step.directory).into(),
            directory_name: directory_name.into(),
            arguments: step
                .arguments
                .iter()
                .map(|it| as_bytes(it).into())
                .collect(),
            inputs: step.inputs.iter().map(|it| as_bytes(it).into()).collect(),
            trees,
            files,
        };
        Self {
            call,
            trace,
            summary: None,
        }
    }

    /// The step that it was. All else is as in `like`, since that went into the list's name.
    pub fn step(&self, like: &Step) -> Step {
        let call = &self.call;
        let path = |text: &BString| PathBuf::from(as_path(text));
        let files = call.files.iter().map(path).map(Place::File);
        let mut step = Step {
            directory: path(&call.directory),
            arguments: call.arguments.iter().map(|it| path(it).into()).collect(),
            spelling: None,
            inputs: call.inputs.iter().map(path).collect(),
            places: files
                .chain(call.trees.iter().map(path).map(Place::Tree))
                .collect(),
            ..like.clone()
        };
        step.variables
            .push(("PWD".into(), path(&call.directory_name).into()));
        step
    }
}

/// The precedents of one name, the latest used first.
pub(super) fn load(cache: &Cache, name: Digest) -> Vec<Precedent> {
    let list = cache.read(Shelf::Near, name).ok();
    list.and_then(|bytes| open(&bytes, name))
        .unwrap_or_default()
}

fn open(bytes: &[u8], name: Digest) -> Option<Vec<Precedent>> {
    let (own, precedents): (Digest, Vec<Precedent>) = sealed::open(bytes)?;
    (own == name).then_some(precedents)
}

/// Writers take no lock. Of two that race one wins, which can cost the other a near hit.
pub(super) fn save(cache: &Cache, name: Digest, precedents: &[Precedent]) -> io::Result<()> {
    let list = (name, &precedents[..precedents.len().min(MOST)]);
    cache.write(&cache.entry(Shelf::Near, name)?, &sealed::seal(&list))
}
