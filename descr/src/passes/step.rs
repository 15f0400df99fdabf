//! Makes a step of a command, with the names of temporaries kept out of its key.

use std::ffi::OsStr;
use std::io;
use std::path::{Path, PathBuf};

use foldhash::HashSet;
use odin_engine::program::Program;
use odin_engine::step::{Place, Stdin, Step};
use odin_engine::text::Diagnostic;

use super::scratch::Scratch;
use crate::{Command, Direction, Word};

pub(super) fn for_command(
    command: &Command,
    driver: &OsStr,
    directory: &Path,
    scratch: &Scratch,
) -> Result<Step, Diagnostic> {
    let (name, words) = (&command.words[0], &command.words[1..]);
    let program = find_program(name, driver, directory).ok_or_else(|| {
        Diagnostic::new(format!(
            "cannot run {name}: there is no such program on PATH"
        ))
    })?;
    let arguments = words.iter().map(|word| word.as_os_str().into()).collect();
    let mut step = Step::new(program, arguments, directory.into());
    step.call_name = Some(name.as_os_str().into());
    step.stdout = command
        .redirected(Direction::Output)
        .map(|file| file.as_path().into());
    if let Some(file) = command.redirected(Direction::Input) {
        step.stdin = Stdin::File(file.as_path().into());
    }

    // A target may exist from an earlier run, so only a rule's own inputs are taken to be read.
    let sources: HashSet<&Word> = command.sources.iter().flatten().collect();
    step.places.extend(
        scratch
            .folder()
            .map(|folder| Place::Tree(directory.join(folder))),
    );
    for word in words.iter().chain(command.redirected(Direction::Input)) {
        let temporary = scratch.temporary_in(word);
        step.places
            .extend(temporary.map(|file| Place::Scratch(directory.join(file))));
        let input = temporary.or(sources.contains(word).then(|| word.as_path()));
        step.inputs
            .extend(input.filter(|file| file.is_file()).map(PathBuf::from));
    }

    Ok(step)
}

fn find_program(name: &Word, driver: &OsStr, directory: &Path) -> Option<PathBuf> {
    if name.contains(&b'/') {
        Some(name.as_path().into())
    } else if name.as_os_str() == driver && driver != "acd" {
        // A description for `cc` that runs `cc` means the real one, not our link.
        Program::find(driver, directory).map(|program| program.path)
    } else {
        let folders = std::env::var_os("PATH").unwrap_or_else(|| "/usr/bin:/bin".into());
        which::which_in(name.as_os_str(), Some(folders), directory).ok()
    }
}

/// Whether a program failed to start because it is a script with no `#!` line.
pub(super) fn is_bare_script(error: &io::Error) -> bool {
    rustix::io::Errno::from_io_error(error) == Some(rustix::io::Errno::NOEXEC)
}

/// The same step with the shell reading its program, as `execvp` would have it.
pub(super) fn by_shell(mut step: Step) -> Step {
    let script = std::mem::replace(&mut step.program, "/bin/sh".into());
    step.arguments.insert(0, script.into());
    step.call_name = None;
    step
}
