//! `:expand_hooks`: replaces each `(|file|type|data|)` by a derivation of that file.

use std::ffi::OsStr;
use std::os::unix::ffi::OsStrExt;
use std::path::Path;

use winnow::combinator::{alt, delimited, fail, not, preceded, repeat, terminated};
use winnow::error::EmptyError;
use winnow::token::{take, take_till};
use winnow::{Parser, Result as Parsed};

use crate::eval::{Halt, Object, Task};
use crate::graph::{Builtin, ParameterId, TypeId};
use crate::limits;

#[derive(Debug, PartialEq, Eq)]
enum Part<'t> {
    Text(&'t [u8]),
    Hook(Hook<'t>),
}

#[derive(Debug, PartialEq, Eq)]
struct Hook<'t> {
    file: &'t [u8],
    ty: &'t [u8],
    /// As written, with its escapes and inner hooks.
    data: &'t [u8],
}

pub fn expand(task: &mut Task, file: Object) -> Result<Vec<u8>, Halt> {
    let text = task.read(file)?;
    let directory = task.directory_of(file);
    let pieces = task.each(parts(&text), |task, part| match part {
        Part::Text(text) => Ok(text.to_vec()),
        Part::Hook(hook) => {
            let path = Path::new(OsStr::from_bytes(hook.file.trim_ascii()));
            let subject = task.objects().host_file(&directory, path);
            let subject = task.dereference(subject)?;
            let replacement = replacement(task, subject, &hook);
            let expanded = task
                .objects()
                .derive(replacement, Builtin::ExpandHooks.output())?;
            task.read(expanded)
        }
    })?;
    Ok(pieces.concat())
}

/// The hook's type, one tool away from its file or from something behind that; or else its data.
fn replacement(task: &mut Task, subject: Object, hook: &Hook) -> Object {
    let objects = task.objects();
    let ty: Option<TypeId> = objects.graph().type_named(hook.ty.trim_ascii());
    let value = objects.literal(&unescaped(hook.data));
    let mut candidate = Some(subject.id);
    while let (Some(id), Some(ty)) = (candidate, ty) {
        let object = objects.with_parameter(id.into(), ParameterId::HOOKVALUE, &[value]);
        match objects.try_derive(object, ty, None) {
            Some(result) if objects.base(result.id) == Some(id) => return result,
            _ => candidate = objects.base(id),
        }
    }
    objects.literal(hook.data)
}

/// Cuts a text into hooks and what lies between them. From an unfinished hook on, all is text.
fn parts(mut text: &[u8]) -> Vec<Part<'_>> {
    let part = alt((
        escape.map(Part::Text),
        (|input: &mut _| hook(input, 0)).map(Part::Hook),
        preceded(not("(|"), plain).map(Part::Text),
    ));
    let mut parts: Vec<Part> = repeat(0.., part).parse_next(&mut text).unwrap_or_default();
    parts.push(Part::Text(text));
    parts
}

/// A hook's data, less the escapes that are not within an inner hook.
fn unescaped(mut data: &[u8]) -> Vec<u8> {
    let piece = alt((escape, (|input: &mut _| hook(input, 0)).take(), plain));
    let pieces: Vec<&[u8]> = repeat(0.., piece).parse_next(&mut data).unwrap_or_default();
    pieces.concat()
}

fn hook<'t>(input: &mut &'t [u8], depth: usize) -> Parsed<Hook<'t>, EmptyError> {
    if depth > limits::NESTING {
        return fail.parse_next(input);
    }
    let field = || terminated(take_till(0.., [b'|', b'\n']), "|");
    let piece = alt((
        escape,
        (|input: &mut _| hook(input, depth + 1)).take(),
        preceded(not(alt(("(|", "|)"))), plain),
    ));
    let data = repeat::<_, _, (), _, _>(0.., piece).take();
    let (file, ty, data) = delimited("(|", (field(), field(), data), "|)").parse_next(input)?;
    Ok(Hook { file, ty, data })
}

/// A delimiter after a backslash, which is dropped.
fn escape<'t>(input: &mut &'t [u8]) -> Parsed<&'t [u8], EmptyError> {
    preceded("\\", alt(("(|", "|)", "|"))).parse_next(input)
}

/// At least one byte, and those after it that cannot start a delimiter or an escape.
fn plain<'t>(input: &mut &'t [u8]) -> Parsed<&'t [u8], EmptyError> {
    (take(1usize), take_till(0.., [b'(', b'|', b'\\']))
        .take()
        .parse_next(input)
}

/// Cuts a text into parts, and checks that they make it up again if it has no escapes.
#[cfg(any(test, fuzzing))]
pub(crate) fn check_parts(text: &[u8]) {
    let written = |part| match part {
        Part::Text(text) => text.to_vec(),
        Part::Hook(Hook { file, ty, data }) => {
            assert!(unescaped(data).len() <= data.len());
            [b"(|", file, b"|", ty, b"|", data, b"|)"].concat()
        }
    };
    let whole: Vec<u8> = parts(text).into_iter().flat_map(written).collect();
    assert!(whole == text || text.contains(&b'\\'));
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    fn hooks(text: &str) -> Vec<Hook<'_>> {
        let hook = |part| match part {
            Part::Hook(hook) => Some(hook),
            Part::Text(_) => None,
        };
        parts(text.as_bytes())
            .into_iter()
            .filter_map(hook)
            .collect()
    }

    #[test]
    fn inner_hooks_stay_in_the_data() {
        let found = hooks(r"a (|/f|line|x\|y (|/g|word|1\|2|)|) b");
        assert_eq!(
            (found.len(), found[0].file, found[0].ty),
            (1, &b"/f"[..], &b"line"[..])
        );
        assert_eq!(unescaped(found[0].data), br"x|y (|/g|word|1\|2|)");
    }

    #[test]
    fn unfinished_hooks_are_text() {
        assert_eq!(hooks(&"(|a|b|".repeat(100_000)), []);
    }

    proptest! {
        #![proptest_config(ProptestConfig { rng_seed: prop::test_runner::RngSeed::Fixed(1), ..ProptestConfig::default() })]
        #[test]
        fn no_byte_is_lost(text in "[(|)ab\n]{0,40}") {
            check_parts(text.as_bytes());
        }
    }
}
