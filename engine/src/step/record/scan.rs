//! What a run that only scanned a compile's inputs says of the real one, which a worker is to do.

use std::path::PathBuf;

use bstr::BString;

use super::Recorder;
use super::view::{Entry, State};
use crate::step::Toolchain;
use crate::step::remote::Trouble;
use crate::step::search::Needles;
use crate::step::trace::{Trace, as_bytes};

/// Paths are physical.
pub(in crate::step) struct Scan {
    /// What the tool met and left alone, and whether it read that.
    pub touched: Vec<(PathBuf, bool)>,
    /// The names that it sought along `PATH`.
    pub sought: Vec<BString>,
    pub written: Vec<PathBuf>,
}

impl Recorder<'_> {
    /// Fails if the compile depends on more than the contents of the files that the scan met.
    pub fn scanned(&mut self, known: &Toolchain) -> Result<Scan, Trouble> {
        if let Some(refusal) = &self.refusal {
            return Err(refusal.summary().into());
        }
        let clock = known
            .clock_words
            .iter()
            .map(|word| (as_bytes(word), "it may depend on the clock"));
        let unseen = known
            .local_words
            .iter()
            .map(|word| (as_bytes(word), "it may read files that a scan would miss"));
        let mut words: Needles<_> = clock.chain(unseen).collect();
        self.look_in_inputs(&mut words)?;
        if let Some(&reason) = words.found.first() {
            return Err(reason.into());
        }
        if self.timed_files(&[]).exist() || self.has_twins() {
            return Err("it depends on files' times".into());
        }
        self.ran_elsewhere = true;

        let (changed, touched): (Vec<&Entry>, _) = self
            .view
            .entries
            .iter()
            .partition(|entry| entry.change.is_some());
        let written = changed
            .into_iter()
            .filter(|entry| matches!(State::of(&entry.path), State::File(_)));
        Ok(Scan {
            touched: touched
                .into_iter()
                .map(|entry| (entry.path.clone(), entry.read))
                .collect(),
            sought: self.sought.iter().cloned().collect(),
            written: written.map(|entry| entry.path.clone()).collect(),
        })
    }

    fn has_twins(&mut self) -> bool {
        let (facts, entries) = self.facts();
        let trace = Trace {
            facts,
            ..Default::default()
        };
        !self.twins(&trace, &entries).is_empty()
    }
}
