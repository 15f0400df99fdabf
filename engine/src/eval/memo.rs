//! What the database keeps of a tool's last run.
//!
//! For a tool whose inputs are all declared, a memo with the right fingerprint spares a visit to
//! the runner. For an observed tool only the runner can tell, so its memo serves just to browse.

use std::ffi::OsStr;
use std::os::unix::ffi::OsStrExt;
use std::path::Path;

use bstr::{BString, ByteSlice};
use serde::{Deserialize, Serialize};

use super::database::Table;
use super::disk::{self, FileState};
use super::node::Value;
use super::object::ObjectId;
use super::status::Remark;
use super::{Class, Halt, Status, Task};
use crate::store::Digest;

#[derive(Serialize, Deserialize)]
pub(super) struct Memo {
    /// Of the arguments, and of the paths and values of the inputs.
    fingerprint: Option<Digest>,
    outputs: Vec<Option<FileState>>,
    remarks: Vec<Remark>,
    /// The paths that an observed step read or sought, each ended by a NUL, and compressed.
    consulted: BString,
}

impl Task<'_> {
    /// The value of the last run, if that had the same fingerprint and its files are intact.
    pub(super) fn recall(&mut self, fingerprint: Digest) -> Option<Value> {
        if self.is_marked_for_redo() || self.evaluator.work.contains_key(&self.id) {
            return None;
        }
        let mut memo = self
            .memo()
            .filter(|memo| memo.fingerprint == Some(fingerprint))?;
        let mut has_new_stamps = false;
        for (output, known) in self.outputs().into_iter().zip(&mut memo.outputs) {
            if self.evaluator.objects.class(output) == Class::File {
                let now = self.evaluator.examine(output, known.as_ref());
                if !disk::same(known.as_ref(), now.as_ref()) {
                    return None;
                }
                has_new_stamps |= std::mem::replace(known, now) != now;
            }
        }
        if has_new_stamps {
            self.keep(&memo);
        }
        Some(self.adopt(memo))
    }

    /// Keeps the outputs and the remarks so far, and gives the value that they make.
    pub(super) fn remember(
        &mut self,
        fingerprint: Digest,
        outputs: Vec<Option<FileState>>,
    ) -> Value {
        let (fingerprint, remarks) = (Some(fingerprint), self.remarks.clone());
        let memo = Memo {
            fingerprint,
            outputs,
            remarks,
            consulted: BString::default(),
        };
        self.keep(&memo);
        self.value_of(memo.outputs)
    }

    pub(super) fn remember_observed(&mut self, value: &Value, consulted: &[ObjectId]) {
        let outputs = match value {
            Value::File(file) => vec![Some(*file)],
            Value::Outputs(files) => files.to_vec(),
            _ => vec![None; self.outputs().len()],
        };
        let is_alike = |memo: Memo| {
            let mut pairs = memo.outputs.iter().zip(&outputs);
            memo.remarks == self.remarks
                && pairs.all(|(old, new)| disk::same(old.as_ref(), new.as_ref()))
        };
        let identity = self.evaluator.objects.identity(self.id);
        if !self.is_news
            && self
                .evaluator
                .database
                .get(Table::Runs, identity)
                .is_some_and(is_alike)
        {
            return;
        }
        let paths = consulted
            .iter()
            .filter_map(|&id| self.evaluator.objects.source_path(id.into()));
        let paths = bstr::concat(paths.flat_map(|path| [path.as_os_str().as_bytes(), b"\0"]));
        let consulted = zstd::bulk::compress(&paths, 1).unwrap_or_default().into();
        self.keep(&Memo {
            fingerprint: None,
            outputs,
            remarks: self.remarks.clone(),
            consulted,
        });
    }

    /// For browsing: the value of the last run, whether or not it still holds.
    pub(super) fn recollect(&mut self) -> Result<Value, Halt> {
        let memo = self
            .memo()
            .ok_or(Halt::Failed(Status::Abort, "it has not been made".into()))?;
        let paths = zstd::decode_all(memo.consulted.as_slice()).unwrap_or_default();
        for path in paths.split_str("\0").filter(|path| !path.is_empty()) {
            let source = self.objects().source(Path::new(OsStr::from_bytes(path)));
            self.note(source.id);
        }
        Ok(self.adopt(memo))
    }

    fn adopt(&mut self, memo: Memo) -> Value {
        self.is_news = false;
        memo.remarks
            .into_iter()
            .for_each(|remark| self.remark(remark.status, remark.text));
        self.value_of(memo.outputs)
    }

    fn memo(&mut self) -> Option<Memo> {
        let identity = self.evaluator.objects.identity(self.id);
        let memo: Memo = self.evaluator.database.get(Table::Runs, identity)?;
        (memo.outputs.len() == self.outputs().len()).then_some(memo)
    }

    fn keep(&mut self, memo: &Memo) {
        let identity = self.evaluator.objects.identity(self.id);
        self.evaluator.database.put(Table::Runs, identity, memo);
    }
}
