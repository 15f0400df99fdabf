//! The functions that every task description may call.

use std::ffi::OsStr;
use std::os::unix::ffi::OsStrExt;
use std::path::Path;

use super::format::format;
use super::{Host, Interpreter, Primitive, Result, Value, exactly, fault};

impl<H: Host> Interpreter<H> {
    pub(super) const FUNCTIONS: &[(&str, Primitive<H>)] = &[
        ("FORMAT", format),
        ("MAPCAR", mapcar),
        ("FUNCALL", funcall),
        ("LIST", |_, items| Value::list(items.iter().cloned())),
        ("CONS", |_, given| {
            exactly(given).and_then(|[item, list]| cons(item, list))
        }),
        ("CAR", |_, given| first(given)),
        ("FIRST", |_, given| first(given)),
        ("CDR", |_, given| rest(given)),
        ("REST", |_, given| rest(given)),
        ("APPEND", |_, lists| append(lists)),
        ("REVERSE", |_, given| {
            Value::list(one_list(given)?.iter().rev().cloned())
        }),
        ("LENGTH", |_, given| {
            Ok(Value::Integer(one_list(given)?.len() as i64))
        }),
        ("MEMBER", |_, given| member(given)),
        ("NOT", |_, given| null(given)),
        ("NULL", |_, given| null(given)),
        ("EQ", |_, given| equal(given)),
        ("EQUAL", |_, given| equal(given)),
        // Files have no versions here.
        ("PATHNAME-MINUS-VERSION", |_, given| {
            exactly(given).map(|[name]| name.clone())
        }),
        ("NAMESTRING", |lisp, given| {
            part(lisp, given, |path| Some(path.as_os_str()))
        }),
        ("PATHNAME-NAME", |lisp, given| {
            part(lisp, given, Path::file_stem)
        }),
        ("PATHNAME-TYPE", |lisp, given| {
            part(lisp, given, Path::extension)
        }),
        ("FILE-NAMESTRING", |lisp, given| {
            part(lisp, given, Path::file_name)
        }),
        ("DIRECTORY-NAMESTRING", directory),
    ];
}

pub(super) fn cons(item: &Value, list: &Value) -> Result<Value> {
    Value::list(std::iter::once(item).chain(list.items()?).cloned())
}

fn one_list(given: &[Value]) -> Result<&[Value]> {
    exactly(given).and_then(|[list]| list.items())
}

fn first(given: &[Value]) -> Result<Value> {
    Ok(one_list(given)?.first().cloned().unwrap_or_else(Value::nil))
}

fn rest(given: &[Value]) -> Result<Value> {
    Value::list(one_list(given)?.iter().skip(1).cloned())
}

fn append(lists: &[Value]) -> Result<Value> {
    let lists = lists.iter().map(Value::items).collect::<Result<Vec<_>>>()?;
    Value::list(lists.into_iter().flatten().cloned())
}

fn member(given: &[Value]) -> Result<Value> {
    let [item, list] = exactly(given)?;
    Value::list(
        list.items()?
            .iter()
            .skip_while(|other| *other != item)
            .cloned(),
    )
}

fn null(given: &[Value]) -> Result<Value> {
    exactly(given).map(|[value]| Value::truth(value.is_nil()))
}

fn equal(given: &[Value]) -> Result<Value> {
    exactly(given).map(|[left, right]| Value::truth(left == right))
}

fn funcall<H: Host>(lisp: &mut Interpreter<H>, given: &[Value]) -> Result<Value> {
    match given {
        [function, arguments @ ..] => lisp.apply(function, arguments),
        [] => fault("FUNCALL needs a function"),
    }
}

fn mapcar<H: Host>(lisp: &mut Interpreter<H>, given: &[Value]) -> Result<Value> {
    let [function, _, ..] = given else {
        return fault("MAPCAR needs a function and a list");
    };
    let lists = given[1..]
        .iter()
        .map(Value::items)
        .collect::<Result<Vec<_>>>()?;
    let length = lists.iter().map(|list| list.len()).min().unwrap_or(0);
    let results = (0..length).map(|index| {
        let arguments: Vec<_> = lists.iter().map(|list| list[index].clone()).collect();
        lisp.apply(function, &arguments)
    });
    Value::list(results.collect::<Result<Vec<_>>>()?)
}

fn part<H: Host>(
    lisp: &Interpreter<H>,
    given: &[Value],
    of: fn(&Path) -> Option<&OsStr>,
) -> Result<Value> {
    let [name] = exactly(given)?;
    let name = lisp.host.printable(name, false);
    let path = match &name {
        Value::Pathname(path) => path,
        Value::String(text) => Path::new(OsStr::from_bytes(text)),
        other => return other.instead_of("a pathname"),
    };
    Ok(of(path).map_or_else(Value::nil, |part| Value::String(part.as_bytes().into())))
}

fn directory<H: Host>(lisp: &mut Interpreter<H>, given: &[Value]) -> Result<Value> {
    part(lisp, given, |path| {
        let bytes = path.as_os_str().as_bytes();
        let end = bytes
            .iter()
            .rposition(|&byte| byte == b'/')
            .map_or(0, |slash| slash + 1);
        Some(OsStr::from_bytes(&bytes[..end]))
    })
}
