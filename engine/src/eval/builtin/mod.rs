//! The derivations that the engine performs itself.

mod contents;
pub(super) mod hooks;
mod model;
pub(super) mod virtual_directory;

use std::os::unix::ffi::OsStringExt;

use bstr::ByteVec;

use super::node::Value;
use super::target::Definitions;
use super::task::Repeats;
use super::{Class, Halt, Object, Status, Task, tool};
use crate::graph::Builtin;

/// What a lone `?` runs, unless a package has its own `:odin_help`.
const HELP: &str = include_str!("help.sh");

/// `base :builtin`
pub(super) fn make(task: &mut Task, builtin: Builtin, base: Object) -> Result<Value, Halt> {
    let text = match builtin {
        Builtin::Err => messages(task, base, Status::Error)?,
        Builtin::Warn => messages(task, base, Status::Warning)?,
        Builtin::Name => lines(task, [base], name)?,
        Builtin::Label => lines(task, [base], label)?,
        Builtin::Id => format!("{}\n", task.objects().identity(base.id)).into(),
        Builtin::Filename => {
            let file = task.dereference(base)?;
            lines(task, [file], file_name)?
        }
        Builtin::Names => element_lines(task, base, name)?,
        Builtin::Labels => element_lines(task, base, label)?,
        Builtin::Ls => element_lines(task, base, file_name)?,
        Builtin::Targets => targets(task, base)?,
        Builtin::SourceNames => model::source_names(task, base)?,
        Builtin::OperationNames => model::operation_names(task, base)?,
        Builtin::ExpandHooks => hooks::expand(task, base)?,
        Builtin::OdinHelp => return task.write(HELP.as_bytes(), true),
        Builtin::Cat => return contents::cat(task, base),
        Builtin::VirDir => return virtual_directory::make(task, base),
        Builtin::View => return model::view(task, base),
        Builtin::Apply => return tool::apply(task, base),
        Builtin::First => return first(task, base),
        Builtin::Union => return Ok(Value::List(task.leaves(base, Repeats::Drop)?.into())),
        Builtin::Dir => return directory(task, base),
        Builtin::Depend => {
            task.settle(base)?;
            return Ok(Value::List(task.sources(base).into()));
        }
    };
    task.write(&text, false)
}

type Describe = fn(&mut Task, Object) -> Result<Vec<u8>, Halt>;

fn lines(
    task: &mut Task,
    objects: impl IntoIterator<Item = Object>,
    describe: Describe,
) -> Result<Vec<u8>, Halt> {
    let mut text = Vec::new();
    for object in objects {
        text.extend(describe(task, object)?);
        text.push(b'\n');
    }
    Ok(text)
}

fn element_lines(task: &mut Task, list: Object, describe: Describe) -> Result<Vec<u8>, Halt> {
    let elements = task.elements(list)?;
    lines(task, elements, describe)
}

fn name(task: &mut Task, object: Object) -> Result<Vec<u8>, Halt> {
    Ok(task.objects().name(object).into())
}

fn label(task: &mut Task, object: Object) -> Result<Vec<u8>, Halt> {
    Ok(task.objects().label(object).into())
}

fn file_name(task: &mut Task, object: Object) -> Result<Vec<u8>, Halt> {
    let objects = task.objects();
    if objects.class_of(object) == Class::List {
        return Err(Halt::error(format!(
            "the list `{}` has no file name; apply :ls to it",
            objects.name(object)
        )));
    }
    let word = objects.word_text(object).map(<[u8]>::to_vec);
    Ok(word.unwrap_or_else(|| task.location(object).into_os_string().into_vec()))
}

/// The messages behind `object` that are at least as grave as `mildest`.
fn messages(task: &mut Task, object: Object, mildest: Status) -> Result<Vec<u8>, Halt> {
    task.settle(object)?;
    let mut text = Vec::new();
    for message in task
        .messages(object)
        .iter()
        .filter(|message| message.status <= mildest)
    {
        text.push_str(message.heading() + "\n");
        text.push_str(&message.text);
    }
    Ok(text)
}

fn targets(task: &mut Task, file: Object) -> Result<Vec<u8>, Halt> {
    task.need(file.id)?;
    let mut text = Vec::new();
    for defined in Definitions::in_object(task, file)?.targets() {
        defined.entry().write_to(&mut text);
    }
    Ok(text)
}

fn first(task: &mut Task, list: Object) -> Result<Value, Halt> {
    let first = task.leaves(list, Repeats::Drop)?.first().copied();
    first
        .map(Value::Reference)
        .ok_or(Halt::Failed(Status::NoFile, "the list is empty".into()))
}

fn directory(task: &mut Task, object: Object) -> Result<Value, Halt> {
    let object = task.dereference(object)?;
    let directory = task.directory_of(object);
    Ok(Value::Reference(task.objects().source(&directory)))
}
