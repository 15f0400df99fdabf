//! One command in a sandbox: setting it up, and asserting on how it ended.

use std::ffi::OsStr;
use std::fmt;
use std::io::{Seek, Write};
use std::path::Path;
use std::process::{Command, Output};

use crate::Sandbox;

/// A command being set up.
#[must_use]
pub struct Call<'a> {
    sandbox: &'a Sandbox,
    command: Command,
}

impl<'a> Call<'a> {
    pub(crate) fn new(sandbox: &'a Sandbox, command: Command) -> Self {
        Self { sandbox, command }
    }

    pub fn arg(self, argument: impl AsRef<OsStr>) -> Self {
        self.args([argument])
    }

    pub fn args(mut self, arguments: impl IntoIterator<Item = impl AsRef<OsStr>>) -> Self {
        self.command.args(arguments);
        self
    }

    pub fn env(mut self, name: &str, value: impl AsRef<OsStr>) -> Self {
        self.command.env(name, value);
        self
    }

    /// Runs in a folder other than the working one.
    pub fn dir(mut self, folder: impl AsRef<Path>) -> Self {
        self.command.current_dir(self.sandbox.path(folder));
        self
    }

    pub fn stdin(mut self, input: impl AsRef<[u8]>) -> Self {
        let mut file = tempfile::tempfile().unwrap();
        file.write_all(input.as_ref()).unwrap();
        file.rewind().unwrap();
        self.command.stdin(file);
        self
    }

    #[track_caller]
    pub fn run(mut self) -> Run {
        let words = [self.command.get_program()].into_iter();
        let command = format!("{:?}", Vec::from_iter(words.chain(self.command.get_args())));
        let output = match self.command.output() {
            Ok(output) => output,
            Err(error) => panic!("cannot run {command}: {error}"),
        };
        let root = self.sandbox.root().display().to_string();
        let stable = |bytes: &[u8]| {
            let text = String::from_utf8_lossy(bytes);
            text.replace(&format!("{root}/work"), "$WORK")
                .replace(&root, "$ROOT")
        };
        Run {
            command,
            out: stable(&output.stdout),
            err: stable(&output.stderr),
            output,
        }
    }
}

/// A finished command. In its texts the sandbox's folders read `$WORK` and `$ROOT`.
///
/// The assertions chain, and show the whole run when they fail.
pub struct Run {
    /// The status and the exact bytes.
    pub output: Output,
    command: String,
    out: String,
    err: String,
}

impl Run {
    pub fn out(&self) -> &str {
        &self.out
    }

    pub fn err(&self) -> &str {
        &self.err
    }

    #[track_caller]
    pub fn status(&self, code: i32) -> &Self {
        let expected = self.output.status.code() == Some(code);
        self.check(expected, format_args!("status {code}"))
    }

    #[track_caller]
    pub fn succeeds(&self) -> &Self {
        self.status(0)
    }

    /// Asserts an exit, not a signal, with a status other than zero.
    #[track_caller]
    pub fn fails(&self) -> &Self {
        let failed = self.output.status.code().is_some_and(|code| code != 0);
        self.check(failed, format_args!("a failure"))
    }

    #[track_caller]
    pub fn stdout(&self, whole: &str) -> &Self {
        self.check(self.out == whole, format_args!("on stdout:\n{whole}"))
    }

    #[track_caller]
    pub fn stderr(&self, whole: &str) -> &Self {
        self.check(self.err == whole, format_args!("on stderr:\n{whole}"))
    }

    #[track_caller]
    pub fn stdout_has(&self, part: &str) -> &Self {
        self.check(self.out.contains(part), format_args!("in stdout: {part}"))
    }

    #[track_caller]
    pub fn stderr_has(&self, part: &str) -> &Self {
        self.check(self.err.contains(part), format_args!("in stderr: {part}"))
    }

    #[track_caller]
    fn check(&self, holds: bool, expectation: fmt::Arguments<'_>) -> &Self {
        assert!(holds, "expected {expectation}\n{self}");
        self
    }
}

impl fmt::Display for Run {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        writeln!(f, "--- {} ({})", self.command, self.output.status)?;
        write!(f, "--- stdout\n{}--- stderr\n{}", self.out, self.err)
    }
}
