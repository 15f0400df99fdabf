//! The variables of a session, and the two channels that they direct messages to.

use std::fmt::Display;
use std::fs::File;
use std::io::{self, Write};
use std::path::{Path, PathBuf};

use bstr::{BString, ByteSlice};
use odin_engine::text::Diagnostic;

use crate::paths;

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Variable {
    Dir,
    Editor,
    ErrFile,
    HelpLevel,
    History,
    LogFile,
    LogLevel,
    MaxSize,
    MinSize,
    Sentinel,
    Size,
    Verify,
}

/// Each variable with its name and its help.
pub const VARIABLES: [(Variable, &str, &str); 12] = [
    (
        Variable::Dir,
        "Dir",
        "The folder that file names start from.",
    ),
    (
        Variable::Editor,
        "Editor",
        "The host tool that a bare `>` runs.",
    ),
    (
        Variable::ErrFile,
        "ErrFile",
        "Where errors go: 1 is standard output, 2 standard error, anything else a file.",
    ),
    (
        Variable::HelpLevel,
        "HelpLevel",
        "1: help lists the common file types.\n2: it lists the intermediate ones too.",
    ),
    (Variable::History, "History", "How many commands `!` lists."),
    (
        Variable::LogFile,
        "LogFile",
        "Where the log goes: 1 is standard output, 2 standard error, anything else a file.",
    ),
    (
        Variable::LogLevel,
        "LogLevel",
        "1: nothing is logged.\n2: the commands of scripts are.\n3: so are the objects that host tools make,\n\
         4: those that internal tools make,\n5: those that are deleted,\n6: and the sentinels that a change reaches.",
    ),
    (
        Variable::MaxSize,
        "MaxSize",
        "The kilobytes that derived objects may take between commands.",
    ),
    (
        Variable::MinSize,
        "MinSize",
        "Setting it raises MaxSize to at least that many kilobytes.",
    ),
    (
        Variable::Sentinel,
        "Sentinel",
        "on: a transfer checks the sentinels that it affects.\noff: it does not.",
    ),
    (
        Variable::Size,
        "Size",
        "The kilobytes that derived objects take now. It cannot be set.",
    ),
    (
        Variable::Verify,
        "Verify",
        "on: a host command is followed by a check of all sentinels.\noff: it is not.",
    ),
];

/// The lowest `LogLevel` at which each kind of event is logged.
#[derive(Clone, Copy)]
pub enum Event {
    ScriptCommand = 2,
    HostTool = 3,
    InternalTool = 4,
    Deletion = 5,
    Broadcast = 6,
}

pub struct Variables {
    pub directory: PathBuf,
    pub editor: BString,
    pub errors: Channel,
    pub help_level: u64,
    pub history: u64,
    log: Channel,
    log_level: u64,
    pub max_size: u64,
    min_size: u64,
    pub sentinel: bool,
    pub verify: bool,
}

pub enum Channel {
    Stdout,
    Stderr,
    File(BString, File),
}

impl Variable {
    /// The variable of a name in any case, and its help.
    pub fn named(name: &[u8]) -> Result<(Variable, &'static str), Diagnostic> {
        let found = VARIABLES
            .iter()
            .find(|(_, known, _)| known.as_bytes().eq_ignore_ascii_case(name));
        found
            .map(|&(variable, _, help)| (variable, help))
            .ok_or_else(|| {
                let fault = Diagnostic::new(format!("there is no variable {}", name.as_bstr()));
                fault.suggest("", name, VARIABLES.map(|(_, name, _)| name))
            })
    }
}

impl Variables {
    pub fn new(directory: PathBuf) -> Variables {
        Variables {
            directory,
            editor: "vi".into(),
            errors: Channel::Stderr,
            help_level: 1,
            history: 20,
            log: Channel::Stderr,
            log_level: 3,
            max_size: 5000,
            min_size: 5000,
            sentinel: true,
            verify: false,
        }
    }

    pub fn get(&self, variable: Variable, size: impl FnOnce() -> u64) -> BString {
        let switch = |is_on| if is_on { "on".into() } else { "off".into() };
        let number = |number: u64| number.to_string().into();
        match variable {
            Variable::Dir => paths::bytes(&self.directory).into(),
            Variable::Editor => self.editor.clone(),
            Variable::ErrFile => self.errors.name(),
            Variable::HelpLevel => number(self.help_level),
            Variable::History => number(self.history),
            Variable::LogFile => self.log.name(),
            Variable::LogLevel => number(self.log_level),
            Variable::MaxSize => number(self.max_size),
            Variable::MinSize => number(self.min_size),
            Variable::Sentinel => switch(self.sentinel),
            Variable::Size => number(size()),
            Variable::Verify => switch(self.verify),
        }
    }

    pub fn set(&mut self, variable: Variable, value: &[u8]) -> Result<(), Diagnostic> {
        match variable {
            Variable::Dir => {
                self.directory = folder(&self.directory.join(paths::from_bytes(value)))?
            }
            Variable::Editor => self.editor = value.into(),
            Variable::ErrFile => self.errors = Channel::open(value, &self.directory)?,
            Variable::HelpLevel => self.help_level = level(value, 2)?,
            Variable::History => self.history = number(value)?,
            Variable::LogFile => self.log = Channel::open(value, &self.directory)?,
            Variable::LogLevel => self.log_level = level(value, 6)?,
            Variable::MaxSize => self.max_size = number(value)?,
            Variable::MinSize => {
                self.min_size = number(value)?;
                self.max_size = self.max_size.max(self.min_size);
            }
            Variable::Sentinel => self.sentinel = switch(value)?,
            Variable::Size => return Err(Diagnostic::new("Size cannot be set")),
            Variable::Verify => self.verify = switch(value)?,
        }
        Ok(())
    }

    pub fn log(&self, event: Event, line: impl Display) {
        self.log_text(event, format!("{line}\n").as_bytes());
    }

    pub fn log_text(&self, event: Event, text: &[u8]) {
        if self.log_level >= event as u64 {
            self.log.write(text);
        }
    }
}

impl Channel {
    fn open(name: &[u8], directory: &Path) -> Result<Channel, Diagnostic> {
        let path = directory.join(paths::from_bytes(name));
        match name {
            b"1" => Ok(Channel::Stdout),
            b"2" => Ok(Channel::Stderr),
            _ => match File::options().create(true).append(true).open(&path) {
                Ok(file) => Ok(Channel::File(name.into(), file)),
                Err(error) => Err(Diagnostic::io("write", &path, &error)),
            },
        }
    }

    fn name(&self) -> BString {
        match self {
            Channel::Stdout => "1".into(),
            Channel::Stderr => "2".into(),
            Channel::File(name, _) => name.clone(),
        }
    }

    pub fn say(&self, line: impl Display) {
        self.write(format!("{line}\n").as_bytes());
    }

    /// A message that cannot be written has nowhere else to go, so failure is ignored.
    pub fn write(&self, text: &[u8]) {
        let _ = match self {
            Channel::Stdout => crate::print(text),
            Channel::Stderr => io::stderr().write_all(text),
            Channel::File(_, file) => (&*file).write_all(text),
        };
    }
}

fn bad_value(value: &[u8], wanted: impl Display) -> Diagnostic {
    Diagnostic::new(format!(
        "the value must be {wanted}, not `{}`",
        value.as_bstr()
    ))
}

fn number(value: &[u8]) -> Result<u64, Diagnostic> {
    let number = value.to_str().ok().and_then(|digits| digits.parse().ok());
    number.ok_or_else(|| bad_value(value, "a whole number"))
}

fn level(value: &[u8], highest: u64) -> Result<u64, Diagnostic> {
    let level = number(value)
        .ok()
        .filter(|level| (1..=highest).contains(level));
    level.ok_or_else(|| bad_value(value, format_args!("from 1 to {highest}")))
}

fn switch(value: &[u8]) -> Result<bool, Diagnostic> {
    match &value.to_ascii_lowercase()[..] {
        b"on" => Ok(true),
        b"off" => Ok(false),
        _ => Err(bad_value(value, "on or off")),
    }
}

fn folder(path: &Path) -> Result<PathBuf, Diagnostic> {
    path.join(".")
        .canonicalize()
        .map_err(|error| Diagnostic::io("enter", path, &error))
}
