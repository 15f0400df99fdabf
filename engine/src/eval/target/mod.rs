//! Sources, and the targets that an Odinfile defines.

mod definitions;

use std::path::Path;

use bstr::ByteSlice;
use foldhash::HashMap;

use super::disk::{self, FileState};
use super::node::Value;
use super::object::{Chore, Key, ODINFILE, ObjectId};
use super::{Evaluator, Halt, Object, Reporter, Status, Task};
use crate::expr::Escaped;
use crate::odinfile::Definition;
use crate::text::{Diagnostic, absence};
use definitions::Defined;
pub(super) use definitions::{Definitions, Entries, definitions, entries};

impl Evaluator {
    /// Whether the Odinfile beside the absolute `path` defines it, so that nothing else may write it.
    pub fn is_target(&mut self, path: &Path, reporter: &mut dyn Reporter) -> bool {
        let Some(odinfile) = self.odinfile_for(path) else {
            return false;
        };
        self.begin();
        let chore = self.objects.chore(Chore::Definitions, odinfile);
        self.evaluate(&[chore], reporter);
        let is_target = match &self.nodes[chore].value {
            Value::Definitions(Some(definitions)) => {
                definitions.get(disk::file_name(path), false).is_some()
            }
            _ => false,
        };
        self.end();
        is_target
    }

    /// The file that could make `path` a target.
    fn odinfile_for(&mut self, path: &Path) -> Option<ObjectId> {
        let directory = path.parent().filter(|_| !path.ends_with(ODINFILE))?;
        Some(self.objects.odinfile_in(directory))
    }
}

/// A host file. If it is a target, it is first made equal to its value.
pub(super) fn source(task: &mut Task, path: &Path) -> Result<Value, Halt> {
    if !task.evaluator.is_persistent() {
        return Ok(Value::File(FileState::unexamined()));
    }
    if let Some(odinfile) = task.evaluator.odinfile_for(path) {
        let definitions = Definitions::of(task, odinfile)?;
        if let Some(defined) = definitions.get(disk::file_name(path), false) {
            return file_target(task, path, &definitions, defined);
        }
    }
    follow_link(task, path)?;
    let missing = || Halt::Failed(Status::NoFile, absence(path).into());
    examine(task).map(Value::File).ok_or_else(missing)
}

/// A symbolic link may lead to a target.
fn follow_link(task: &mut Task, path: &Path) -> Result<(), Halt> {
    if let (Ok(destination), Some(directory)) = (path.read_link(), path.parent()) {
        let destination = task.objects().host_file(directory, &destination);
        build_destination(task, destination)?;
    }
    Ok(())
}

/// The same for a file in a derived directory, which may also lie beyond a link to a directory.
pub(super) fn follow_links(task: &mut Task, path: &Path) -> Result<(), Halt> {
    let (Some(directory), Some(name)) = (path.parent(), path.file_name()) else {
        return Ok(());
    };
    match directory.canonicalize() {
        Ok(physical) if physical != directory && task.evaluator.is_persistent() => {
            let destination = task.objects().host_file(&physical, name.as_ref());
            build_destination(task, destination)
        }
        _ => follow_link(task, path),
    }
}

fn build_destination(task: &mut Task, destination: Object) -> Result<(), Halt> {
    // Links under /proc name things that are no paths, and can be opened all the same.
    match task.settle(destination)? {
        Status::NoFile => Ok(()),
        status => task.absorb(status),
    }
}

/// Looks at a host file, and reads it only if its stamp has changed.
fn examine(task: &Task) -> Option<FileState> {
    task.evaluator.examine(task.id, task.previous_file())
}

/// A target that fails keeps its old contents, and has the status of its value.
fn file_target(
    task: &mut Task,
    path: &Path,
    definitions: &Definitions,
    defined: &Defined,
) -> Result<Value, Halt> {
    task.is_command = defined.target().is_command;
    let value = definitions.value(task, defined)?;
    let status = task.settle(value)?;
    task.lower(status);
    let mut file = examine(task);
    if status.is_sound() && !task.is_dry() {
        let (id, wanted) = task.file(value)?;
        if wanted.is_directory {
            return Err(defined
                .fault("a directory cannot be the value of a target")
                .into());
        }
        if !disk::same(file.as_ref(), Some(&wanted)) {
            file = copy(task, id, &wanted, path)?;
        }
    }
    Ok(file.map_or(Value::Nothing, Value::File))
}

fn copy(
    task: &mut Task,
    value: ObjectId,
    wanted: &FileState,
    path: &Path,
) -> Result<Option<FileState>, Halt> {
    task.reporter.copying(path);
    let copied = disk::copy(&task.evaluator.path(value), path, wanted.is_executable);
    copied.map_err(|error| Halt::io("write", path, &error))?;
    task.evaluator
        .written
        .insert(task.id, task.evaluator.agenda.started);
    Ok(examine(task))
}

/// `file%name`
pub(super) fn virtual_target(task: &mut Task, file: ObjectId, name: &[u8]) -> Result<Value, Halt> {
    let definitions = Definitions::in_object(task, file.into())?;
    let Some(defined) = definitions.get(name, true) else {
        let file = task.objects().name(definitions.file.into());
        let fault = Diagnostic::new(format!(
            "{file} defines no virtual target `%{}`",
            Escaped(name)
        ));
        let known = definitions
            .virtual_targets()
            .map(|defined| &defined.target().name);
        return Err(Halt::Failed(
            Status::NoFile,
            fault.suggest("%", name, known).to_string().into(),
        ));
    };
    task.is_command = defined.target().is_command;
    let value = definitions.value(task, defined)?;
    let end = task.dereference(value)?;
    if task.objects().is_retyped_by(end.id, name) {
        let id = definitions.text(task, defined).id;
        return Ok(Value::Reference(Object { id, ..end }));
    }
    Ok(Value::Reference(value))
}

/// The text of a target that has the type of its name: as it is written, or as a pipe gives it.
pub(super) fn inline(
    task: &mut Task,
    file: ObjectId,
    name: &[u8],
    is_virtual: bool,
) -> Result<Value, Halt> {
    let definitions = Definitions::of(task, file)?;
    let gone = || Halt::error(format!("`{}` is no longer a target", name.as_bstr()));
    let defined = definitions.get(name, is_virtual).ok_or_else(gone)?;
    match &defined.target().definition {
        Definition::Text {
            contents,
            executable,
        } => task.write(contents, *executable),
        Definition::Expression(_) => {
            let value = definitions.value(task, defined)?;
            let (_, file) = task.file(value)?;
            let contents = task.read(value)?;
            task.write(&contents, file.is_executable)
        }
    }
}

/// Those of the host files `sources` that are targets.
pub(super) fn among(task: &mut Task, sources: &[ObjectId]) -> Result<Vec<ObjectId>, Halt> {
    let mut by_odinfile: HashMap<ObjectId, Vec<ObjectId>> = HashMap::default();
    for &source in sources {
        if let Key::Source(path) = task.evaluator.objects.key(source).clone()
            && let Some(odinfile) = task.evaluator.odinfile_for(Path::new(&path))
        {
            by_odinfile.entry(odinfile).or_default().push(source);
        }
    }
    let targets = task.each(by_odinfile, |task, (odinfile, mut sources)| {
        let definitions = Definitions::of(task, odinfile)?;
        sources.retain(|&source| {
            let path = task.evaluator.objects.source_path(Object::from(source));
            path.is_some_and(|path| definitions.get(disk::file_name(path), false).is_some())
        });
        Ok(sources)
    })?;
    Ok(targets.concat())
}
