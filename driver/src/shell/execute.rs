//! The command `!`: host commands, programs and scripts of Odin commands.

use std::ffi::OsStr;
use std::os::unix::ffi::OsStrExt;
use std::os::unix::process::ExitStatusExt;
use std::path::Path;
use std::process::Command;

use odin_engine::eval::{Built, File, Item};
use odin_engine::expr::Expression;
use odin_engine::text::{Diagnostic, Source};
use odin_engine::{limits, signals};
use rustix::process::Signal;

use super::console::note;
use super::copy::items;
use super::session::{Done, Session, Stop};
use super::variables::Detail;

const SHELL: &str = "/bin/sh";

impl Session {
    /// Runs `text`, with the names of the object's files after it.
    pub(super) fn host_command(
        &mut self,
        object: Option<Expression>,
        text: &[u8],
        source: &Source,
    ) -> Done {
        let built = object.map(|object| self.make(object, source)).transpose()?;
        let names = built
            .iter()
            .flat_map(|built| items(&built.content))
            .map(|item| match item {
                Item::Word(word) => OsStr::from_bytes(word),
                Item::File(file) => file.path.as_os_str(),
            });
        self.shell(text, &names.collect::<Vec<_>>())
    }

    pub(super) fn execute(&mut self, built: &Built) -> Done {
        items(&built.content)
            .iter()
            .try_for_each(|item| match item {
                Item::Word(_) => Err(Diagnostic::new("a string cannot be executed").into()),
                Item::File(file) if file.is_directory => {
                    Err(Diagnostic::new("a directory cannot be executed").into())
                }
                // Through the shell, which also runs a script that has no `#!` line.
                Item::File(file) if file.is_executable => {
                    self.shell(b"exec", &[file.path.as_os_str()])
                }
                Item::File(file) => self.script(file),
            })
    }

    fn script(&mut self, file: &File) -> Done {
        if self.depth >= limits::INCLUDE_DEPTH {
            let most = limits::INCLUDE_DEPTH;
            return Err(Stop::Runaway(Diagnostic::new(format!(
                "this script runs itself, or scripts nest more than {most} deep"
            ))));
        }
        let is_derived = file.path.starts_with(&self.view.directory);
        let name = if is_derived {
            Path::new(OsStr::from_bytes(&file.label))
        } else {
            &file.path
        };
        let place = self.evaluator.place_of_text(&file.path);
        let (name, line) = place.unwrap_or((name.to_owned(), 1));
        let name = name.strip_prefix(&self.start).unwrap_or(&name);
        let source = Source::read_as(&file.path, name)?.starting_at_line(line);
        let outer = std::mem::replace(&mut self.directory, file.home.clone());
        self.depth += 1;
        let done = self.run(&source);
        self.depth -= 1;
        self.directory = outer;
        match done {
            Err(Stop::Runaway(fault)) if self.depth == 0 => Err(fault.into()),
            done => done,
        }
    }

    /// Gives `text` to the shell. The `names` follow it as they are, never as shell code.
    pub(super) fn shell(&mut self, text: &[u8], names: &[&OsStr]) -> Done {
        let code = [text, if names.is_empty() { b"" } else { b" \"$@\"" }].concat();
        let mut command = Command::new(SHELL);
        command
            .arg("-c")
            .arg("--")
            .arg(OsStr::from_bytes(&code))
            .arg("sh")
            .args(names);
        command
            .current_dir(&self.directory)
            .env("PWD", &self.directory);
        command
            .envs(
                self.settings
                    .cache_directory
                    .iter()
                    .map(|cache| ("ODIN", cache)),
            )
            .envs(self.environment());

        self.is_unverified = true;
        let status = signals::run(&mut command)
            .map_err(|error| Diagnostic::io("run a command in", &self.directory, &error))?;
        // A program that has survived Control-C, such as a debugger, has dealt with it.
        if status.signal().is_none()
            && signals::received() == Some(Signal::INT.as_raw())
            && status.code() != Some(130)
        {
            signals::clear();
        }
        if status.success() {
            return Ok(());
        }
        if self.values.errors != Detail::Silent && signals::received().is_none() {
            note(format_args!("odin: the command failed ({status})"));
        }
        Err(Stop::Failed)
    }
}
