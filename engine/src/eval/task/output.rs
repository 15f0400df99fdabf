//! How a task's results become files in the cache.

use std::fs::{self, Permissions};
use std::io::{self, BufWriter, Write};
use std::os::unix::fs::PermissionsExt;
use std::path::{Path, PathBuf};

use super::{Halt, Product, Task};
use crate::eval::disk::{self, FileState};
use crate::eval::node::Value;
use crate::eval::object::ObjectId;
use crate::eval::{Class, Status};
use crate::store::Digest;

impl Task<'_> {
    /// Where a step should write the tool's output number `index`. Its name ends in `.TYPE`.
    pub fn destination(&mut self, index: usize) -> Result<PathBuf, Halt> {
        let output = self.outputs().get(index).copied();
        let output = output.ok_or_else(|| Halt::error("the tool has no such output"))?;
        if self.is_written_in_place(output) {
            return Ok(self.evaluator.path(output));
        }
        // Other processes may be reading the file, so the new one is moved there when it is whole.
        Ok(self
            .scratch()?
            .join(self.evaluator.objects.file_name(output)))
    }

    /// Runs a tool that may rest on anything, and turns its product into a value.
    pub(in crate::eval) fn produce(
        &mut self,
        make: impl FnOnce(&mut Self) -> Result<Product, Halt>,
    ) -> Result<Value, Halt> {
        self.is_opaque = true;
        let product = match make(self) {
            Err(Halt::Passing(_)) if self.is_dry() => return self.last_value(),
            product => product?,
        };
        self.ready()?;
        match (product, self.evaluator.objects.class(self.id)) {
            (Product::Void, Class::Void) => Ok(Value::Nothing),
            (Product::Files(paths), Class::File | Class::Void) => {
                let files = self.install_outputs(&paths)?;
                Ok(self.value_of(files))
            }
            _ => Err(Halt::error("its tool made something of another type")),
        }
    }

    pub(in crate::eval) fn outputs(&mut self) -> Vec<ObjectId> {
        self.evaluator.objects.outputs(self.id)
    }

    /// Makes the task's file hold `contents`.
    pub(in crate::eval) fn write(
        &mut self,
        contents: &[u8],
        is_executable: bool,
    ) -> Result<Value, Halt> {
        let wanted = (Digest::of(contents), is_executable, false);
        let old = self
            .evaluator
            .examine(self.id, self.previous_file())
            .filter(|old| old.value() == wanted);
        match old {
            Some(old) => Ok(Value::File(old)),
            None => self.write_with(is_executable, |file| file.write_all(contents)),
        }
    }

    /// Replaces the task's file by what `fill` writes.
    pub(in crate::eval) fn write_with(
        &mut self,
        is_executable: bool,
        fill: impl FnOnce(&mut dyn Write) -> io::Result<()>,
    ) -> Result<Value, Halt> {
        self.ready()?;
        let path = self.evaluator.path(self.id);
        let write = || {
            let mut builder = tempfile::Builder::new();
            builder.permissions(Permissions::from_mode(if is_executable {
                0o777
            } else {
                0o666
            }));
            let mut draft = BufWriter::new(builder.tempfile_in(self.files_directory())?);
            fill(&mut draft)?;
            Ok(draft.into_inner()?.into_temp_path())
        };
        let mut draft = write().map_err(|error| Halt::io("write", &path, &error))?;
        let file = self.install(&draft, self.id)?;
        draft.disable_cleanup(true);
        Ok(file.map_or(Value::Nothing, Value::File))
    }

    /// Takes each output from its path. Where there is no file, the old one goes too.
    pub(in crate::eval) fn install_outputs(
        &mut self,
        paths: &[PathBuf],
    ) -> Result<Vec<Option<FileState>>, Halt> {
        let outputs = self.outputs().into_iter().enumerate();
        let install = |(index, output): (usize, ObjectId)| match paths.get(index) {
            Some(path) if self.evaluator.objects.class(output) == Class::File => {
                self.install(path, output)
            }
            _ => Ok(None),
        };
        outputs.map(install).collect()
    }

    pub(in crate::eval) fn install(
        &mut self,
        made: &Path,
        output: ObjectId,
    ) -> Result<Option<FileState>, Halt> {
        let path = self.evaluator.path(output);
        if made == path && self.is_written_in_place(output) {
            return Ok(Some(FileState::unexamined()));
        }
        // A file that stays keeps its time, which is an input of tests and other unknown programs.
        let cache = self.evaluator.pool.runner.cache();
        if self.evaluator.is_persistent()
            && made != path
            && disk::are_alike(cache, made, &path).unwrap_or(false)
            && disk::remove(made).is_ok()
        {
            return Ok(self.evaluator.examine(output, None));
        }
        match self.evaluator.home.install(made, &path) {
            Ok(size) if self.evaluator.is_persistent() => {
                self.evaluator.pool.runner.cache().grew(size);
                self.evaluator.agenda.has_grown_cache = true;
                Ok(())
            }
            Err(_) if fs::symlink_metadata(made).is_err() => disk::remove(&path),
            result => result.map(drop),
        }
        .map_err(|error| Halt::io("write", &path, &error))?;
        let now = self.evaluator.agenda.started;
        self.evaluator.written.insert(output, now);
        Ok(self.evaluator.examine(output, None))
    }

    /// The value of a run that has left these outputs.
    pub(in crate::eval) fn value_of(&mut self, files: Vec<Option<FileState>>) -> Value {
        match files[..] {
            [only] => self.value_of_output(only),
            _ => Value::Outputs(files.into()),
        }
    }

    /// The value of this object, for which its tool has left `file`.
    pub(in crate::eval) fn value_of_output(&mut self, file: Option<FileState>) -> Value {
        let is_missing = file.is_none() && self.evaluator.objects.class(self.id) == Class::File;
        if is_missing && self.status.is_sound() {
            self.remark(Status::NoFile, "its tool did not make it");
        }
        file.map_or(Value::Nothing, Value::File)
    }

    fn is_written_in_place(&self, output: ObjectId) -> bool {
        let delivery = self.evaluator.deliveries.get(&output);
        !self.evaluator.is_persistent()
            || delivery.is_some_and(|delivery| delivery.destination.is_some())
    }
}
