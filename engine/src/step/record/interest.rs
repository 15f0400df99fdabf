//! Tells a tool that cares about a file's metadata from one that only glances at it.
//!
//! Assemblers, linkers and `cp` examine a file as part of opening it, and do the same whatever its
//! time. A script's test, or a program that examines a file and leaves it, is asking a question.

use std::path::{Path, PathBuf};

/// Shells, which may be given their script on the command line.
const SHELLS: [&str; 4] = ["sh", "dash", "bash", "busybox"];

/// Who has examined one entry.
#[derive(Default)]
pub(super) struct Interest {
    asked: bool,
    /// A process that has examined it, and may yet open it.
    pending: Option<u32>,
    opener: Option<u32>,
}

impl Interest {
    pub fn examined_by(&mut self, pid: u32, scripted: bool) {
        self.asked |= scripted || self.pending.is_some_and(|other| other != pid);
        if self.opener != Some(pid) {
            self.pending = Some(pid);
        }
    }

    pub fn opened_by(&mut self, pid: u32) {
        self.pending.take_if(|examiner| *examiner == pid);
        self.opener = Some(pid);
    }

    /// Whether the answer may have shaped the result.
    pub fn matters(&self) -> bool {
        self.asked || self.pending.is_some()
    }
}

/// The program that a process is running.
pub(super) fn program_of(pid: u32) -> Option<PathBuf> {
    std::fs::read_link(format!("/proc/{pid}/exe")).ok()
}

pub(super) fn is_shell(program: &Path) -> bool {
    SHELLS.iter().any(|name| program.ends_with(name))
}

/// Whether a program does what a text tells it to.
pub(super) fn is_interpreter(program: &Path) -> bool {
    let name = program.file_name().unwrap_or_default().as_encoded_bytes();
    let languages = [
        "python", "perl", "ruby", "tclsh", "lua", "node", "csh", "tcsh", "zsh", "ksh", "make",
    ];
    is_shell(program)
        || languages
            .iter()
            .any(|language| name.starts_with(language.as_bytes()))
}
