//! The program `acd`: a link that stands in for a compiler, the launcher form, and the classic driver.
//!
//! This file decides which of them is meant. A compiler's call goes on in `invocation`.

mod compiler;
mod evaluation;
mod heap;
mod invocation;
mod wrapper;

use std::ffi::{OsStr, OsString};
use std::path::Path;
use std::process::ExitCode;

use odin_descr::{Description, Dialect, Invocation};
use odin_engine::program::Program;

use crate::{classic, options};
use compiler::Compiler;
pub(crate) use compiler::{is_compiler_name, is_taught_name, real_compiler};
pub use heap::Heap;

/// The program's own name.
const ACD: &str = "acd";

/// The description for a compiler that is known only because the launcher form names it.
const OTHER: &str = "other";

/// What is wanted of a command line.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Purpose {
    Run,
    PrintExpression,
}

/// Runs `acd`, given its whole command line.
pub fn main(mut words: impl Iterator<Item = OsString>) -> ExitCode {
    odin_engine::whole::report_to_build();
    let program = words.next().unwrap_or_else(|| ACD.into());
    let arguments: Vec<OsString> = words.collect();
    let name = base_name(&program);
    if name != ACD {
        let pin = Program::pin_of(program.as_ref());
        let compiler = pin.as_ref().map_or(Compiler::BehindLink(name), |pin| {
            Compiler::Pinned(pin.as_ref())
        });
        return called_as(name, compiler, &arguments, Purpose::Run);
    }
    match arguments.split_first() {
        Some((option, rest)) if option == "--expr" => launch(rest, Purpose::PrintExpression),
        Some((option, _)) if option == "--help" || option == "-h" || option == "--version" => {
            options::acd::command().get_matches_from([&program, option]);
            ExitCode::SUCCESS
        }
        None if matches!(Description::installed(ACD.as_ref()), Ok(None)) => {
            eprint!("{}", options::acd::command().render_help());
            ExitCode::FAILURE
        }
        _ => launch(&arguments, Purpose::Run),
    }
}

/// `acd gcc -c a.c`, unless the words are for the classic driver.
fn launch(words: &[OsString], purpose: Purpose) -> ExitCode {
    let Some((first, rest)) = words.split_first() else {
        return run_classic(ACD.as_ref(), words, purpose);
    };
    let (name, compiler) = (base_name(first), Compiler::Named(first));
    if is_compiler_name(name) {
        called_as(name, compiler, rest, purpose)
    } else if !is_program(first, rest) {
        run_classic(ACD.as_ref(), words, purpose)
    } else if Program::is_cache(first.as_ref()) {
        // A build may add a launcher to a `$CC` that has one already.
        launch(rest, purpose)
    } else if is_taught_name(name) {
        called_as(name, compiler, rest, purpose)
    } else {
        let description = Description::shipped(OTHER.as_ref()).expect("it is shipped");
        invocation::serve(&description, name, compiler, rest, purpose)
    }
}

/// Whether the first word is meant as a program, installed or not, and not for a classic description.
fn is_program(first: &OsStr, rest: &[OsString]) -> bool {
    let names_description = rest.iter().any(|word| word == "-name" || word == "-descr");
    let is_operand = || Path::new(first).is_file() && which::which(first).is_err();
    !names_description
        && !first.as_encoded_bytes().starts_with(b"-")
        && !is_operand()
        && matches!(Description::installed(ACD.as_ref()), Ok(None))
}

/// Serves the call name `name`. If that is a compiler's, `compiler` is the one to run.
fn called_as(
    name: &OsStr,
    compiler: Compiler<'_>,
    arguments: &[OsString],
    purpose: Purpose,
) -> ExitCode {
    let shipped = || match compiler {
        _ if is_compiler_name(name) => Description::shipped(name),
        // A build tree keeps the link for a tool whose description is no longer to be found.
        Compiler::Pinned(_) => Description::shipped(OTHER.as_ref()),
        _ => None,
    };
    match Description::installed(name).map(|own| own.or_else(shipped)) {
        Ok(Some(description)) if description.dialect() == Dialect::Call => {
            invocation::serve(&description, name, compiler, arguments, purpose)
        }
        _ => run_classic(name, arguments, purpose),
    }
}

/// Serves a call that takes the classic options, which may yet choose a call description.
fn run_classic(name: &OsStr, words: &[OsString], purpose: Purpose) -> ExitCode {
    if let [option, files @ ..] = words
        && (name == ACD && option == "--check" && purpose == Purpose::Run)
    {
        return classic::check_all(files);
    }
    let request = match classic::Request::read(name, words) {
        Ok(request) => request,
        Err(status) => return status,
    };
    let Invocation {
        call_name,
        arguments,
        is_rehearsal,
        ..
    } = &request.invocation;
    let serve = |purpose| {
        invocation::serve(
            &request.description,
            call_name,
            Compiler::Named(call_name),
            arguments,
            purpose,
        )
    };
    match (request.description.dialect(), purpose) {
        (Dialect::Call, _) if *is_rehearsal => serve(Purpose::PrintExpression),
        (Dialect::Call, _) => serve(purpose),
        (_, Purpose::Run) => request.run(),
        (_, Purpose::PrintExpression) => request.print_expressions(),
    }
}

fn base_name(path: &OsStr) -> &OsStr {
    Path::new(path).file_name().unwrap_or(path)
}
