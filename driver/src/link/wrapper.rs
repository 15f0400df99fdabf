//! Programs such as `mpicc`, which add words to a call and pass it on to a compiler.
//!
//! The wrapper itself always runs, so nothing that it does can be missed. If its compiler would not
//! come through a link, the wrapper's own variable for the compiler puts `acd` in front of it.

use std::ffi::{OsStr, OsString};
use std::os::unix::ffi::{OsStrExt, OsStringExt};
use std::path::Path;
use std::process::{Command, Stdio};
use std::{env, fs};

use bstr::ByteSlice;
use odin_descr::call::Wrapper;
use odin_engine::program::Program;

use super::compiler::is_compiler_name;

/// The command that runs `program` with its compiler cached, if it is the wrapper that it seems.
pub(super) fn command(
    wrapper: &Wrapper,
    program: &Program,
    arguments: &[OsString],
) -> Option<Command> {
    // Another program of that name might take the query for a call, and do anything.
    let text = fs::read(&program.path).ok()?;
    text.find(wrapper.query().as_bytes())?;
    let compiler = launched_compiler(wrapper, program)?;
    let mut command = program.command(arguments);
    set_compiler(&mut command, wrapper, &compiler);
    Some(command)
}

/// `acd`, followed by the wrapper's compiler and any words that belong to it.
fn launched_compiler(wrapper: &Wrapper, program: &Program) -> Option<OsString> {
    let usual = ask(wrapper, program, None)?;
    let compiler = usual.fields_with(|letter| letter == ' ').next()?;
    let path = Path::new(OsStr::from_bytes(compiler));
    let acd = env::current_exe().ok()?;
    let is_link = Program::is_cache(&which::which(path).ok()?.canonicalize().ok()?);
    let acd = acd.as_os_str().as_bytes();
    // A wrapper splits the variable at blanks, and may hand it to a shell.
    let is_plain = |byte: &u8| byte.is_ascii_alphanumeric() || b"/._+@-".contains(byte);
    if is_link || !is_compiler_name(path.file_name()?) || !acd.iter().all(is_plain) {
        return None;
    }
    // The variable may stand for flags too, as in `gcc -m64`. They are what a trial leaves out.
    let launched = |words: &[u8]| OsString::from_vec([acd, words].join(&b' '));
    let trial = launched(compiler);
    let answer = ask(wrapper, program, Some(&trial))?;
    let added_words = answer.strip_prefix(trial.as_bytes())?;
    usual.strip_suffix(added_words).map(launched)
}

/// The command that the wrapper says it would run.
fn ask(wrapper: &Wrapper, program: &Program, compiler: Option<&OsStr>) -> Option<Vec<u8>> {
    let mut command = program.command(&[wrapper.query().to_owned()]);
    if let Some(compiler) = compiler {
        set_compiler(&mut command, wrapper, compiler);
    }
    let output = command.stdin(Stdio::null()).output().ok()?;
    output.status.success().then_some(output.stdout)
}

fn set_compiler(command: &mut Command, wrapper: &Wrapper, compiler: &OsStr) {
    command.envs(wrapper.variables().map(|name| (name, compiler)));
}
