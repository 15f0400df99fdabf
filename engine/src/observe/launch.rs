//! What to run.

use std::ffi::{OsStr, OsString};
use std::io;
use std::os::fd::BorrowedFd;
use std::os::unix::process::CommandExt;
use std::path::Path;
use std::process::Command;

/// A tool and its surroundings.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Launch<'a> {
    /// The program's path. It is never sought on `PATH`.
    pub program: &'a Path,
    pub call_name: Option<&'a OsStr>,
    pub arguments: &'a [OsString],
    /// Variables set on top of this process's environment.
    pub variables: &'a [(OsString, OsString)],
    /// The absolute, physical path of the directory to run in.
    pub directory: &'a Path,
    /// What the tool reads in place of our own standard input.
    pub stdin: Option<BorrowedFd<'a>>,
}

impl Launch<'_> {
    /// The same run, unobserved.
    pub fn command(&self) -> io::Result<Command> {
        let mut command = Command::new(self.directory.join(self.program));
        command
            .arg0(self.name())
            .args(self.arguments)
            .envs(self.variables.iter().cloned())
            .current_dir(self.directory);
        if let Some(stdin) = self.stdin {
            command.stdin(stdin.try_clone_to_owned()?);
        }
        Ok(command)
    }

    pub(super) fn name(&self) -> &OsStr {
        self.call_name.unwrap_or(self.program.as_os_str())
    }
}
