//! Who calls whom: the external symbols of each source, as the compiler and `nm` see them.

use std::cell::RefCell;
use std::collections::{BTreeSet, HashMap};
use std::io::{self, Write};
use std::path::{Path, PathBuf};
use std::process::Command;
use std::rc::Rc;

use bstr::{BString, ByteSlice};
use odin_engine::eval::{Halt, Task};
use odin_engine::step::{Console, Place, Stdin, Step};
use odin_engine::store::Digest;
use odin_engine::text::Diagnostic;

use super::sources::{Kind, SourceFile};
use crate::build::actions::yacc_command;
use crate::build::lowering::{Script, search_options};
use crate::compilers::Compilers;
use crate::engine::{self, Engine};
use crate::lisp::Result;

#[derive(Default)]
struct Symbols {
    defined: Vec<BString>,
    wanted: Vec<BString>,
}

/// For each file, the positions of those whose symbols it uses.
pub fn calls(engine: &Engine, files: &[SourceFile], folder: &Path) -> Result<Vec<BTreeSet<usize>>> {
    let scratch = tempfile::tempdir()
        .map_err(|error| Diagnostic::io("write in", &std::env::temp_dir(), &error))?;
    let objects = compile_all(
        engine,
        files,
        folder,
        &crate::paths::physical(scratch.path()),
    )?;
    let tables = objects.iter().map(|object| {
        object
            .as_deref()
            .map_or_else(|| Ok(Symbols::default()), list)
    });
    let tables = tables.collect::<Result<Vec<_>>>()?;

    // The last choices are a leftover object, a program of its own, a file that includes the rest.
    let mut by_preference: Vec<_> = tables.iter().enumerate().collect();
    by_preference.sort_by_key(|&(index, Symbols { defined, .. })| {
        let is_program = defined.iter().any(|name| name == "main");
        (is_program, files[index].kind == Kind::Object, defined.len())
    });
    let mut definers = HashMap::new();
    for (index, table) in by_preference {
        for name in &table.defined {
            definers.entry(name).or_insert(index);
        }
    }
    let callees = |table: &Symbols| {
        table
            .wanted
            .iter()
            .filter_map(|name| definers.get(name).copied())
            .collect()
    };
    Ok(tables.iter().map(callees).collect())
}

/// The object file of each source that has one. Those that fail are reported.
fn compile_all(
    engine: &Engine,
    files: &[SourceFile],
    folder: &Path,
    scratch: &Path,
) -> Result<Vec<Option<PathBuf>>> {
    let (compilers, mut evaluator) = (Compilers::new(engine), engine.evaluator());
    let objects = Rc::new(RefCell::new(vec![None; files.len()]));
    let mut goals = Vec::new();
    for (index, file) in files.iter().enumerate() {
        let (path, object) = (folder.join(&file.path), scratch.join(format!("{index}.o")));
        let headers = super::included_by(files, index)
            .into_iter()
            .map(|header| folder.join(&files[header].path));
        let options = search_options(&path, &headers.collect::<Vec<_>>(), folder);
        let compile = |source: &Path| compilers.compile(b"c", source, &options, &object, folder);
        let steps = match file.kind {
            Kind::C => vec![compile(&path)?],
            Kind::Grammar => {
                let parser = object.with_extension("c");
                vec![yacc_step(&path, &parser, folder)?, compile(&parser)?]
            }
            Kind::Object => {
                objects.borrow_mut()[index] = Some(path);
                continue;
            }
            Kind::Header | Kind::Script => continue,
        };
        let objects = Rc::clone(&objects);
        goals.push(engine::native(
            evaluator.objects(),
            &index.to_string(),
            move |task| {
                run_in_turn(task, &steps, &path)
                    .map(|()| objects.borrow_mut()[index] = Some(object.clone()))
            },
        ));
    }
    engine::evaluate(&mut evaluator, goals)?;
    Ok(objects.take())
}

fn yacc_step(grammar: &Path, parser: &Path, folder: &Path) -> Result<Step> {
    let mut script = Script::new(folder);
    script.add(&yacc_command(grammar, parser, folder), None)?;
    let mut step = script.into_step();
    step.inputs.push(grammar.to_owned());
    step.places.push(Place::File(parser.to_owned()));
    step.watch = engine::declared(vec![parser.to_owned()], Digest::default());
    Ok(step)
}

fn run_in_turn(task: &mut Task, steps: &[Step], source: &Path) -> std::result::Result<(), Halt> {
    for step in steps {
        let ran = task.run(Step {
            stdin: Stdin::Null,
            console: Console::Captured,
            ..step.clone()
        })?;
        let printed = match engine::outcome(&ran) {
            Ok(outcome) if outcome.status.success() => continue,
            Ok(outcome) => outcome.transcript.merged().unwrap_or_default(),
            Err(fault) => format!("{fault}\n").into(),
        };
        let warning = format!(
            "warning: {} does not compile, so the model lacks its calls\n",
            source.display()
        );
        let _ = io::stderr().write_all(&[&printed, warning.as_bytes()].concat());
        return Err(Halt::Aborted);
    }
    Ok(())
}

fn list(object: &Path) -> Result<Symbols> {
    let listed = Command::new("nm").args(["-P", "-g"]).arg(object).output();
    let listed = listed.map_err(|error| Diagnostic::io("run", Path::new("nm"), &error))?;
    let _ = io::stderr().write_all(if listed.status.success() {
        &[]
    } else {
        &listed.stderr
    });
    let mut symbols = Symbols::default();
    for line in listed.stdout.lines() {
        match Vec::from_iter(line.split_str(" "))[..] {
            [name, b"U" | b"w" | b"v", ..] => symbols.wanted.push(name.into()),
            [name, _, ..] => symbols.defined.push(name.into()),
            _ => {}
        }
    }
    Ok(symbols)
}
