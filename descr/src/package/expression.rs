//! Restates a call of a classic description as expressions over its package.

use std::os::unix::ffi::OsStrExt;

use foldhash::HashSet;
use odin_engine::expr::{Expression, Value};

use super::onlooker::Onlooker;
use super::types::Types;
use super::{DEFAULT_NAME, FLAGS, MORE, NAME};
use crate::{Description, Error, Interpreter, Invocation, Word};

/// One expression for each result of the call. Nothing is run.
pub fn expressions(
    description: &Description,
    invocation: &Invocation,
) -> Result<Vec<Expression>, Error> {
    let types = Types::of(description)?;
    let mut host = Onlooker::default();
    let mut interpreter = Interpreter::new(&invocation.call_name, &invocation.arguments, &mut host);
    interpreter.run(description)?;
    interpreter.compile()?;
    let results = interpreter.sources_by_result();
    if results.is_empty() {
        return Err(Error::fault(
            "the call names no file, so it has no expression",
        ));
    }
    let stop = interpreter.stop()?;
    let name = types.name(stop).ok_or_else(|| {
        Error::fault(format!(
            "no rule that makes \"{stop}\" is known before the arguments are"
        ))
    })?;
    let ways = types.ways();
    let any_file = Word::new(b"");
    let can_be_root = |file: &Word| {
        let leads = |from| ways.contains(&(from, stop));
        types
            .suffix_of(file)
            .is_some_and(|own| own != stop && (leads(own) || leads(&any_file)))
    };

    let all: HashSet<&Word> = results.iter().flatten().collect();
    let arguments: Vec<_> = invocation
        .arguments
        .iter()
        .map(|word| Word::new(word.as_bytes()))
        .collect();
    let restate = |sources: &Vec<Word>| {
        let own: HashSet<&Word> = sources.iter().collect();
        let words: Vec<_> = arguments
            .iter()
            .filter(|word| own.contains(word) || !all.contains(word))
            .collect();
        let root = words
            .iter()
            .position(|word| own.contains(word) && can_be_root(word));
        let root = root.ok_or_else(|| no_root(&sources[0], stop))?;
        Ok(with_arguments(invocation, &words, root, &own).derive(name.clone()))
    };
    results.iter().map(restate).collect()
}

fn with_arguments(
    invocation: &Invocation,
    words: &[&Word],
    root: usize,
    sources: &HashSet<&Word>,
) -> Expression {
    let value = |word: &&Word| {
        if sources.contains(word) && word.as_path().exists() {
            Value::Object(Expression::path(word.as_path()))
        } else {
            Value::Word(word[..].into())
        }
    };
    let name = Word::new(invocation.call_name.as_bytes());
    let names = if *name == *DEFAULT_NAME.as_bytes() {
        vec![]
    } else {
        vec![&name]
    };
    let parameters = [
        (NAME, &names[..]),
        (FLAGS, &words[..root]),
        (MORE, &words[root + 1..]),
    ];
    let given = parameters
        .into_iter()
        .filter(|(_, words)| !words.is_empty());
    given.fold(
        Expression::path(words[root].as_path()),
        |expression, (name, words)| expression.parameter(name, words.iter().map(value).collect()),
    )
}

fn no_root(file: &Word, stop: &Word) -> Error {
    Error::fault(format!(
        "no expression can start from {file}: it takes an argument whose own suffix leads on to \"{stop}\""
    ))
}
