//! The derivations that read a file of expressions: `:view`, `:source_names`, `:operation_names`.

use bstr::ByteSlice;

use crate::eval::node::Value;
use crate::eval::{Class, Halt, Object, Task, tool};
use crate::expr::{self, Expression, Operation};

/// The first sound file of each sequence. A string ends a sequence, and names what is sought.
pub fn view(task: &mut Task, file: Object) -> Result<Value, Halt> {
    let objects = tool::read_list(task, file)?;
    let is_word: Vec<bool> = objects
        .iter()
        .map(|&object| task.objects().class_of(object) == Class::Word)
        .collect();
    let mut rest = &objects[..];
    let sequences = is_word
        .split_inclusive(|&is_word| is_word)
        .filter_map(|sequence| rest.split_off(..sequence.len()));
    let found = task.each(sequences, choose)?;
    tool::hold(task, found.into_iter().flatten().collect())
}

/// Candidates after the one that is chosen are not built.
fn choose(task: &mut Task, sequence: &[Object]) -> Result<Option<Object>, Halt> {
    let mut sought = None;
    for &candidate in sequence {
        sought = task.objects().word_text(candidate).map(<[u8]>::to_vec);
        if sought.is_none() && task.settle(candidate)?.is_sound() {
            return Ok(Some(candidate));
        }
    }
    match sought {
        Some(name) if name.is_empty() => Ok(None),
        Some(name) => Err(Halt::error(format!(
            "found no file for `{}`",
            name.as_bstr()
        ))),
        None => Err(Halt::error("found no file for the last sequence")),
    }
}

pub fn source_names(task: &mut Task, file: Object) -> Result<Vec<u8>, Halt> {
    let lines = halves(task, file)?.map(|(source, _)| format!("{source}\n"));
    Ok(lines.collect::<String>().into())
}

pub fn operation_names(task: &mut Task, file: Object) -> Result<Vec<u8>, Halt> {
    let mut text = String::new();
    for (_, operations) in halves(task, file)? {
        let words: Vec<_> = operations.iter().map(Operation::to_string).collect();
        let words: Vec<_> = words.iter().map(|word| word.trim_start()).collect();
        text += &(words.join(" ") + "\n");
    }
    Ok(text.into())
}

/// Each expression, cut before its first derivation or parameter.
fn halves(
    task: &mut Task,
    file: Object,
) -> Result<impl Iterator<Item = (Expression, Vec<Operation>)> + use<>, Halt> {
    let source = task.text(file)?;
    let expressions = expr::parse_list(&source, &**task.objects().graph())?;
    Ok(expressions.into_iter().map(|mut expression| {
        let selects = |operation: &&Operation| {
            matches!(operation, Operation::Select(_) | Operation::Virtual(_))
        };
        let selections = expression.operations.iter().take_while(selects).count();
        let operations = expression.operations.split_off(selections);
        (expression, operations)
    }))
}
