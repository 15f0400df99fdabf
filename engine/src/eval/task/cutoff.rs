//! Early cutoff: a tool does not run if its inputs were made again and came out the same.

use super::{Halt, Task};
use crate::eval::disk::FileState;
use crate::eval::node::{Node, Value};
use crate::eval::{Class, Status};
use crate::store::Digest;

impl Task<'_> {
    /// The previous value, if that came from the same fingerprint and its files are intact.
    pub(in crate::eval) fn reuse(&mut self, fingerprint: Digest) -> Option<Value> {
        if self.is_marked_for_redo() || self.evaluator.work.contains_key(&self.id) {
            return None;
        }
        let previous = self.evaluator.nodes[self.id].previous.as_deref();
        let previous = previous
            .filter(|previous| previous.fingerprint == Some(fingerprint))?
            .clone();
        let value = self.evaluator.intact(self.id, &previous.value)?;
        self.fingerprint = Some(fingerprint);
        self.repeat_remarks(&previous);
        Some(value)
    }

    /// The value of a run that has left `outputs`, which stands while its fingerprint does.
    pub(in crate::eval) fn reusable(
        &mut self,
        fingerprint: Digest,
        outputs: Vec<Option<FileState>>,
    ) -> Value {
        self.fingerprint = Some(fingerprint);
        self.value_of(outputs)
    }

    /// The file that the object had before, whose stamp may spare reading it.
    pub(in crate::eval) fn previous_file(&self) -> Option<&FileState> {
        self.evaluator.nodes[self.id].previous.as_ref()?.file()
    }

    /// For browsing: the value of the last run, whether or not it still holds.
    pub(in crate::eval) fn last_value(&mut self) -> Result<Value, Halt> {
        let Some(previous) = self.evaluator.nodes[self.id].previous.clone() else {
            return self.files_on_disk();
        };
        if previous.fingerprint.is_none() {
            // What an observed step read is known from its run alone.
            let inputs = previous.inputs.iter();
            let sources = inputs.flat_map(|&input| self.evaluator.sources_in(input));
            self.inputs.extend(sources);
        }
        self.repeat_remarks(&previous);
        Ok(previous.value)
    }

    /// What a run for another directory, or by another version, has left in the cache.
    fn files_on_disk(&mut self) -> Result<Value, Halt> {
        let outputs = self.outputs().into_iter();
        let files: Vec<_> = outputs
            .map(|output| {
                let is_file = self.evaluator.objects.class(output) == Class::File;
                is_file.then(|| self.evaluator.examine(output, None))?
            })
            .collect();
        if files.iter().all(Option::is_none) {
            return Err(Halt::Failed(Status::Abort, "it has not been made".into()));
        }
        Ok(self.value_of(files))
    }

    fn repeat_remarks(&mut self, previous: &Node) {
        self.is_news = false;
        for remark in &previous.remarks {
            self.remark(remark.status, remark.text.clone());
        }
    }
}
