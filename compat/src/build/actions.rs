//! The forms of a process type. They do nothing themselves: they yield the actions to take.

use std::ffi::OsString;
use std::os::unix::ffi::OsStringExt;
use std::path::{Path, PathBuf};

use indexmap::IndexSet;

use super::task_graph::{ProcessId, TaskGraph};
use crate::lisp::{Form, Host, Interpreter, Primitive, Result, Scope, Value, exactly, fault};
use crate::paths;

pub enum Action {
    Print(Vec<u8>),
    Run {
        words: Vec<OsString>,
        stdout: Option<PathBuf>,
    },
    CompileC {
        source: PathBuf,
        object: PathBuf,
        includes: Vec<PathBuf>,
    },
    Link {
        objects: Vec<PathBuf>,
        image: PathBuf,
    },
    CompileLisp {
        source: PathBuf,
        binary: PathBuf,
    },
    /// Adds a binary to each Lisp that starts further on in the task graph.
    LoadLisp(PathBuf),
}

/// The host of describe and construct forms.
pub struct Recorder {
    /// The model's folder.
    folder: PathBuf,
    actions: Vec<Action>,
}

type Lisp = Interpreter<Recorder>;

impl Recorder {
    pub fn new(folder: &Path) -> Recorder {
        Recorder {
            folder: folder.to_owned(),
            actions: Vec::new(),
        }
    }

    fn record(&mut self, action: Action) -> Result<Value> {
        self.actions.push(action);
        Ok(Value::truth(true))
    }

    fn files(&self, values: &[Value]) -> Result<Vec<PathBuf>> {
        Ok(words(values)?
            .into_iter()
            .map(|word| self.folder.join(word))
            .collect())
    }

    fn file(&self, value: &Value) -> Result<PathBuf> {
        match value {
            Value::Pathname(_) | Value::String(_) => {
                Ok(self.files(std::slice::from_ref(value))?.remove(0))
            }
            other => other.instead_of("the name of a file"),
        }
    }

    fn run(&mut self, command: &[Value], stdout: Option<PathBuf>) -> Result<Value> {
        match words(command)? {
            words if words.is_empty() => fault("there is no program to run"),
            words => self.record(Action::Run { words, stdout }),
        }
    }
}

/// Evaluates `forms` with each role of `process` bound to the names of its grains.
pub fn actions_of(
    lisp: &mut Lisp,
    forms: &[Form],
    graph: &TaskGraph,
    process: ProcessId,
) -> Result<Vec<Action>> {
    let process_type = &graph.process(process).process_type;
    let mut scope = Scope::default();
    for (port, (name, role)) in graph.ports(process).zip(&process_type.roles) {
        let mut names = graph
            .grains_in(port)
            .map(|id| Value::Pathname(graph.grain(id).path.clone()));
        let value = if role.is_multiple {
            Value::list(names)?
        } else {
            names.next().unwrap_or_else(Value::nil)
        };
        scope.bind(name.clone(), value);
    }
    scope.bind(process_type.stream.clone(), Value::Stream);
    lisp.sequence(forms, &mut scope)?;
    Ok(std::mem::take(&mut lisp.host.actions))
}

impl Host for Recorder {
    const PURPOSE: &str = "process types";
    const FUNCTIONS: &[(&str, Primitive<Self>)] = &[
        ("RUN", |lisp, command| lisp.host.run(command, None)),
        ("RUN-TO", run_to),
        ("C-COMPILE", c_compile),
        ("C-LOAD", c_load),
        ("YACC", yacc),
        ("COMPILE-FILE", compile_file),
        ("COMPILER:COMPILE-FILE", compile_file),
        ("LOAD-BINARY-FILE", load_binary_file),
        ("SI:LOAD-BINARY-FILE", load_binary_file),
    ];

    fn printable(&self, value: &Value, for_reader: bool) -> Value {
        match value {
            Value::Pathname(path) if for_reader => {
                Value::Pathname(paths::shorten(path, &self.folder).into())
            }
            _ => value.clone(),
        }
    }

    fn write(&mut self, text: Vec<u8>) {
        self.actions.push(Action::Print(text));
    }
}

/// One word for each value, with lists spliced in.
fn words(values: &[Value]) -> Result<Vec<OsString>> {
    let mut all = Vec::new();
    for value in values {
        match value {
            Value::List(items) => all.extend(words(items)?),
            Value::Pathname(path) => all.push(path.as_os_str().to_owned()),
            Value::String(text) => all.push(OsString::from_vec(text.to_vec())),
            Value::Integer(number) => all.push(number.to_string().into()),
            other => return other.instead_of("a string, a number or a grain"),
        }
    }
    Ok(all)
}

fn run_to(lisp: &mut Lisp, given: &[Value]) -> Result<Value> {
    let [file, command @ ..] = given else {
        return fault("RUN-TO needs a file and a program");
    };
    let stdout = lisp.host.file(file)?;
    lisp.host.run(command, Some(stdout))
}

fn c_compile(Lisp { host, .. }: &mut Lisp, given: &[Value]) -> Result<Value> {
    let [source, object, includes @ ..] = given else {
        return fault("C-COMPILE needs a source and an object");
    };
    let (source, object, includes) = (
        host.file(source)?,
        host.file(object)?,
        host.files(includes)?,
    );
    host.record(Action::CompileC {
        source,
        object,
        includes,
    })
}

fn c_load(Lisp { host, .. }: &mut Lisp, given: &[Value]) -> Result<Value> {
    let [_, _, image] = exactly(given)?;
    // A cycle of calls makes the primary object a secondary one too.
    let objects = IndexSet::<_>::from_iter(host.files(&given[..2])?)
        .into_iter()
        .collect();
    host.record(Action::Link {
        objects,
        image: host.file(image)?,
    })
}

fn yacc(Lisp { host, .. }: &mut Lisp, given: &[Value]) -> Result<Value> {
    let [grammar, parser] = exactly(given)?;
    let words = yacc_command(&host.file(grammar)?, &host.file(parser)?, &host.folder);
    host.record(Action::Run {
        words,
        stdout: None,
    })
}

/// The names are short, because yacc writes them into the parser.
pub fn yacc_command(grammar: &Path, parser: &Path, folder: &Path) -> Vec<OsString> {
    let [grammar, parser] = [grammar, parser].map(|file| paths::shorten(file, folder).into());
    vec!["yacc".into(), "-o".into(), parser, grammar]
}

fn compile_file(Lisp { host, .. }: &mut Lisp, given: &[Value]) -> Result<Value> {
    let [source, binary] = exactly(given)?;
    host.record(Action::CompileLisp {
        source: host.file(source)?,
        binary: host.file(binary)?,
    })
}

/// The Lisp Machine's further arguments, a package and a flag, mean nothing to SBCL.
fn load_binary_file(Lisp { host, .. }: &mut Lisp, given: &[Value]) -> Result<Value> {
    let [binary, ..] = given else {
        return fault("LOAD-BINARY-FILE needs a binary");
    };
    host.record(Action::LoadLisp(host.file(binary)?))
}
