//! The tools of the derivation graph, and the other operations whose results take work.

mod exec;
mod reference;
mod second_order;

use std::sync::Arc;

use super::node::Value;
use super::object::{ObjectId, Scope};
use super::{Class, Halt, Object, Status, Task, builtin, compile, disk, target};
use crate::expr;
use crate::graph::{Input, Reliance, ToolId, ToolKind};
use crate::text::Diagnostic;
pub(super) use reference::{apply, parameter_file, through};
pub(super) use second_order::{second_order, unfolding};

/// `tool` applied to `base`.
pub(super) fn run(task: &mut Task, tool: ToolId, base: Object) -> Result<Value, Halt> {
    let graph = Arc::clone(task.objects().graph());
    let tool = &graph[tool];
    match tool.kind {
        ToolKind::Exec => exec::exec(task, tool),
        ToolKind::Observe => task.produce(|task| compile::make(task, &graph, tool)),
        ToolKind::Builtin(builtin) => builtin::make(task, builtin, base),
        ToolKind::Native(index) => {
            let native = task.evaluator.natives.get(index).cloned();
            task.run_native(native.as_deref())
        }
        ToolKind::Collect | ToolKind::ReadList | ToolKind::ReadReference => {
            let needs = task.each(&tool.needs, need);
            let mut members = named(task, &tool.inputs)?;
            if !matches!(tool.kind, ToolKind::Collect) {
                members = task.each(members, read_list)?.concat();
            }
            needs?;
            hold(task, members)
        }
    }
}

/// Brings an input after NEEDS as far as its mark asks.
fn need(task: &mut Task, input: &Input) -> Result<(), Halt> {
    match (task.input(input)?, input) {
        (Some(object), Input::Object(_, Reliance::Value)) => task.build(object).map(drop),
        (Some(object), Input::Object(_, Reliance::AnyStatus)) => task.settle(object).map(drop),
        _ => Ok(()),
    }
}

/// The objects that `inputs` stand for, less the absent parameters.
fn named(task: &mut Task, inputs: &[Input]) -> Result<Vec<Object>, Halt> {
    Ok(task
        .each(inputs, Task::input)?
        .into_iter()
        .flatten()
        .collect())
}

/// The list of `members`, or the reference to the only one. They inherit the step's parameters.
pub(super) fn hold(task: &mut Task, members: Vec<Object>) -> Result<Value, Halt> {
    let parameters = task.base().parameters;
    let is_list = task.evaluator.objects.class(task.id) == Class::List;
    let objects = task.objects();
    match members[..] {
        _ if is_list => {
            let members = members.into_iter();
            Ok(Value::List(
                members
                    .map(|member| objects.inherit(member, parameters))
                    .collect(),
            ))
        }
        [referent] => Ok(Value::Reference(objects.inherit(referent, parameters))),
        _ => Err(Halt::error(format!(
            "a reference needs exactly one object, not {}",
            members.len()
        ))),
    }
}

/// The objects that a file names, or the entries of a directory.
pub(super) fn read_list(task: &mut Task, object: Object) -> Result<Vec<Object>, Halt> {
    let object = task.dereference(object)?;
    if let Some(file) = task.evaluator.objects.targets_behind(object.id) {
        return builtin::virtual_directory::targets(task, file);
    }
    let path = task.path(object)?;
    if path.is_dir() {
        let entries =
            disk::entries(&path).map_err(|error| Diagnostic::io("list", &path, &error))?;
        let select = |entry: &std::path::PathBuf| {
            task.objects()
                .select(object.id.into(), disk::file_name(entry))
        };
        return Ok(entries.iter().map(select).collect::<Result<_, _>>()?);
    }
    let source = task.text(object)?;
    let directory = task.directory_of(object);
    let scope = Scope::new(&directory, Some(&source));
    let objects = task.objects();
    let expressions = expr::parse_list(&source, &**objects.graph())?.into_iter();
    Ok(expressions
        .map(|expression| objects.resolve_in(expression, scope))
        .collect::<Result<_, _>>()?)
}

/// One of the outputs of `run`. It shares the run's status, but can be missing on its own.
pub(super) fn output(task: &mut Task, run: ObjectId) -> Result<Value, Halt> {
    task.tolerate(run)?;
    let position = task
        .objects()
        .outputs(run)
        .into_iter()
        .position(|output| output == task.id);
    let node = &task.evaluator.nodes[run];
    let file = match (&node.value, position) {
        (Value::Outputs(files), Some(position)) => files[position],
        _ => None,
    };
    task.lower(node.status);
    Ok(task.value_of_output(file))
}

/// A file in a derived directory.
pub(super) fn element(task: &mut Task, directory: ObjectId) -> Result<Value, Halt> {
    task.need(directory)?;
    let path = task.location(task.object());
    target::follow_links(task, &path)?;
    // A search may try `../x.h` in any directory, and nothing lies above a derived one.
    let is_within = !path.ends_with("..");
    task.evaluator
        .examine(task.id, None)
        .filter(|_| is_within)
        .map(Value::File)
        .ok_or_else(|| {
            let (label, name) = (
                task.evaluator.objects.label(task.object()),
                task.objects().name(directory.into()),
            );
            Halt::Failed(
                Status::NoFile,
                format!("there is no `{label}` in `{name}`").into(),
            )
        })
}
