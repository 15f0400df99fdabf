//! `:vir_dir`: a directory of links to the values of a file's virtual targets.
//!
//! Making it builds none of them. Selecting from it names the target itself, and an observed tool
//! that follows a link has that value built.

use std::ffi::OsStr;
use std::os::unix::ffi::OsStrExt;
use std::os::unix::fs::symlink;
use std::path::{Path, PathBuf};

use bstr::BString;

use crate::eval::disk::{self, FileState};
use crate::eval::node::Value;
use crate::eval::target::Definitions;
use crate::eval::{Class, Evaluator, Halt, Object, Task};
use crate::store::Hasher;

/// A name in the directory, and where it leads.
type Link = (BString, PathBuf);

impl Evaluator {
    /// Whether `path` is a `:vir_dir`, whose entries are up to date only once they are asked for.
    pub fn is_virtual_directory(&mut self, path: &Path) -> bool {
        let object = self.objects.host_file(path, Path::new("."));
        self.objects.targets_behind(object.id).is_some()
    }
}

pub fn make(task: &mut Task, file: Object) -> Result<Value, Halt> {
    let targets = targets(task, file)?;
    let links = task.each(targets, link)?;
    let mut links: Vec<Link> = links.into_iter().flatten().collect();
    links.sort_unstable();
    let wanted = state(&links);
    if task.evaluator.examine(task.id, None) != Some(wanted) {
        let directory = task.make_scratch()?;
        for (name, destination) in &links {
            symlink(destination, directory.join(OsStr::from_bytes(name)))
                .map_err(|error| Halt::io("make a link in", &directory, &error))?;
        }
        task.install(&directory, task.id)?;
    }
    Ok(Value::File(wanted))
}

/// The virtual targets of `file`, in order.
pub fn targets(task: &mut Task, file: Object) -> Result<Vec<Object>, Halt> {
    task.need(file.id)?;
    let definitions = Definitions::in_object(task, file)?;
    let names = definitions
        .virtual_targets()
        .map(|defined| &defined.target().name);
    Ok(names
        .map(|name| task.objects().select_virtual(file.id.into(), name))
        .collect())
}

/// A faulty target leads to its own host name, at which nothing is. A list has no link.
fn link(task: &mut Task, target: Object) -> Result<Option<Link>, Halt> {
    let node = task.tolerate(target.id)?;
    let value = task.evaluator.nodes[node].referent();
    let is_file = value.is_none_or(|value| task.objects().class_of(value) == Class::File);
    let name = task.objects().label(target);
    Ok(is_file.then(|| (name, task.location(value.unwrap_or(target)))))
}

/// What is at `path` now. The value is where the links lead, whether or not anything is there yet.
pub fn examine(path: &Path) -> Option<FileState> {
    let read = |entry: PathBuf| Some((disk::file_name(&entry).into(), entry.read_link().ok()?));
    let entries = disk::entries(path).ok()?.into_iter();
    Some(state(&entries.map(read).collect::<Option<Vec<Link>>>()?))
}

fn state(links: &[Link]) -> FileState {
    let mut hasher = Hasher::new();
    for (name, destination) in links {
        hasher.field(name).field(destination.as_os_str().as_bytes());
    }
    FileState {
        digest: hasher.finish(),
        is_directory: true,
        ..FileState::unexamined()
    }
}
