//! Builds an observed tool's inputs, and gives their values.

use super::command::Item;
use super::words;
use crate::eval::object::FLAG;
use crate::eval::{Halt, Object, Task};
use crate::graph::{Builtin, Formula, Graph, Input, ParameterId, Reliance, Start, Tool};

/// The inputs that have values. All are built side by side, with the NEEDS.
pub(super) fn gather<'t>(
    task: &mut Task,
    graph: &Graph,
    tool: &'t Tool,
) -> Result<Vec<(&'t Formula, Vec<Item>)>, Halt> {
    let mut bound = Vec::new();
    task.each(tool.inputs.iter().chain(&tool.needs), |task, input| {
        if let Input::Object(formula, reliance) = input {
            let items = match written_parameter(graph, formula) {
                Some(parameter) => parameter_items(task, graph, parameter, *reliance)?,
                None => task.input(input)?.map_or(Ok(Vec::new()), |object| {
                    object_items(task, object, *reliance)
                })?,
            };
            bound.extend((!items.is_empty()).then_some((formula, items)));
        }
        Ok(())
    })?;
    Ok(bound)
}

/// A bare parameter whose values are wanted as they were written, not gathered in a file.
fn written_parameter(graph: &Graph, formula: &Formula) -> Option<ParameterId> {
    let Start::Parameter(parameter) = formula.start else {
        return None;
    };
    let is_plain = [Builtin::First, Builtin::Cat, Builtin::Ls]
        .iter()
        .any(|form| form.output() == graph[parameter].form);
    (is_plain && formula.actions.is_empty()).then_some(parameter)
}

fn parameter_items(
    task: &mut Task,
    graph: &Graph,
    parameter: ParameterId,
    reliance: Reliance,
) -> Result<Vec<Item>, Halt> {
    let values = task.parameter(parameter);
    if words::are_split(graph, parameter) {
        let leaves = task.each(values, Task::elements)?.concat();
        let texts = task.each(leaves, Task::read)?;
        return Ok(texts
            .iter()
            .flat_map(|text| words::split(text))
            .map(Item::Word)
            .collect());
    }
    let mut items = task
        .each(values, |task, value| object_items(task, value, reliance))?
        .concat();
    if graph[parameter].form == Builtin::First.output() {
        items.truncate(1);
        if matches!(&items[..], [Item::Word(word)] if word == FLAG) {
            items = vec![Item::Flag];
        }
    }
    Ok(items)
}

fn object_items(task: &mut Task, object: Object, reliance: Reliance) -> Result<Vec<Item>, Halt> {
    let leaves = task.elements(object)?;
    task.each(leaves, |task, leaf| item(task, leaf, reliance))
}

/// With `@` or `&`, a host file is left for the observer to find out about. A derived one is always built.
fn item(task: &mut Task, leaf: Object, reliance: Reliance) -> Result<Item, Halt> {
    if let Some(word) = task.objects().word_text(leaf) {
        return Ok(Item::Word(word.into()));
    }
    let is_source = task.objects().source_path(leaf).is_some();
    Ok(match (is_source, reliance) {
        (true, Reliance::Value) => Item::Source(task.path(leaf)?),
        (true, _) => Item::Mention(task.location(leaf)),
        (false, Reliance::AnyStatus) => {
            Item::Derived(task.settle(leaf).map(|_| task.location(leaf))?)
        }
        (false, _) => Item::Derived(task.path(leaf)?),
    })
}
