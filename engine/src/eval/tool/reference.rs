//! Operations that become known only when something has been built. Each gives a reference.

use crate::eval::node::Value;
use crate::eval::object::{Deferred, ObjectId, Scope};
use crate::eval::task::Repeats;
use crate::eval::{Halt, Object, Task};
use crate::expr::{self, Operation};
use crate::graph::ParameterId;
use crate::limits;
use crate::text::{Diagnostic, Source};

/// An operation on what `reference` refers to.
pub fn through(task: &mut Task, reference: Object, operation: &Deferred) -> Result<Value, Halt> {
    let referent = task.dereference(reference)?;
    Ok(Value::Reference(
        task.objects().perform(referent, operation)?,
    ))
}

/// `base +(file)`
pub fn parameter_file(task: &mut Task, base: Object, file: ObjectId) -> Result<Value, Halt> {
    let (source, operations) = read_operations(task, file.into())?;
    let is_parameter = |operation: &&Operation| {
        matches!(
            operation,
            Operation::Parameter(..) | Operation::ParameterFile(_)
        )
    };
    if let Some(stray) = operations.iter().find(|operation| !is_parameter(operation)) {
        let file = task.objects().name(file.into());
        return Err(Diagnostic::new(format!(
            "{file} should hold only parameters, but has `{stray}`"
        ))
        .into());
    }
    perform(task, base, file.into(), &source, operations).map(Value::Reference)
}

/// `base :apply`
pub fn apply(task: &mut Task, base: Object) -> Result<Value, Halt> {
    let values = task.parameter(ParameterId::APPLY);
    let files = task.objects().list(&values);
    let files = task.leaves(files, Repeats::Keep)?;
    let texts = task.each(&files, |task, &file| read_operations(task, file))?;
    let base = task
        .objects()
        .keeping(base, |parameter| parameter != ParameterId::APPLY);
    let mut object = base;
    for (file, (source, operations)) in files.into_iter().zip(texts) {
        object = perform(task, object, file, &source, operations)?;
    }
    Ok(Value::Reference(
        task.objects().inherit(object, base.parameters),
    ))
}

fn read_operations(task: &mut Task, file: Object) -> Result<(Source, Vec<Operation>), Halt> {
    // A file that brings itself in on top of what it has just made would go on for ever.
    if task.evaluator.objects.depth(task.id) > limits::DERIVATION_DEPTH {
        return Err(Halt::error("operations are applied without end"));
    }
    let source = task.text(file)?;
    let operations = expr::parse_operations(&source, &**task.objects().graph())?;
    Ok((source, operations))
}

fn perform(
    task: &mut Task,
    object: Object,
    file: Object,
    source: &Source,
    operations: Vec<Operation>,
) -> Result<Object, Halt> {
    let file = task.dereference(file)?;
    let directory = task.directory_of(file);
    let objects = task.objects();
    let actions = objects
        .graph()
        .resolve_operations(operations, Some(source))?;
    Ok(objects.actions(object, &actions, Scope::new(&directory, Some(source)))?)
}
