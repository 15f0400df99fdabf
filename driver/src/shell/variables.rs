//! Odin's own variables: one table gives their names, their help, and how to show and set them.

use std::env;
use std::num::NonZero;
use std::ops::RangeInclusive;
use std::os::unix::ffi::OsStrExt;
use std::path::PathBuf;

use bstr::ByteSlice;
use odin_engine::eval::{Content, Item, processors};
use odin_engine::expr::{Assigned, Expression, Name};
use odin_engine::text::{Diagnostic, Source};

use super::console::print;
use super::session::{Done, Session, Stop};
use crate::settings::Settings;

pub(super) struct Values {
    /// `None` is the number of processors.
    pub max_builds: Option<usize>,
    pub build_hosts: String,
    pub keep_going: bool,
    pub history: bool,
    pub log_level: u8,
    pub errors: Detail,
    pub warnings: Detail,
    pub help_level: u8,
    pub verification: Verification,
}

/// How much is said of errors, or of warnings.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Detail {
    Silent,
    Status,
    Immediate,
    Summary,
    Both,
}

/// When sources are looked at again.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Verification {
    /// Like `OnRequest`: a new process always looks at the files that it uses.
    Never,
    OnRequest,
    EachCommand,
}

pub(super) struct Variable {
    pub name: &'static str,
    pub about: &'static str,
    /// A description of the values, one on each line.
    pub values: &'static str,
    access: Access,
}

enum Access {
    Directory,
    Hosts,
    Size,
    Value {
        get: fn(&Values) -> String,
        set: fn(&mut Values, &str) -> Result<(), String>,
    },
}

const DETAILS: &str = "\
0: Nothing.
1: The final status.
2: And messages as tools produce them.
3: The final status, and all messages at the end, remembered ones too.
4: Messages as tools produce them, and the remembered ones at the end.";

pub(super) const VARIABLES: &[Variable] = &[
    Variable {
        name: "Dir",
        about: "where relative names start",
        values: "An expression that names a directory.",
        access: Access::Directory,
    },
    Variable {
        name: "MaxBuilds",
        about: "how many tools may run at once",
        values: "A number from 1 up. At 1, tools have the terminal.",
        access: Access::Value {
            get: |values| values.max_builds.unwrap_or_else(processors).to_string(),
            set: |values, text| {
                let count = text
                    .parse::<NonZero<usize>>()
                    .map_err(|_| "a number from 1 up")?;
                values.max_builds = Some(count.get());
                Ok(())
            },
        },
    },
    Variable {
        name: "BuildHosts",
        about: "where tools run",
        values: "LOCAL and the grpc:// or grpcs:// URLs of execution servers, between blanks or ` : `.",
        access: Access::Hosts,
    },
    Variable {
        name: "Size",
        about: "kilobytes that the cache takes",
        values: "It cannot be set.",
        access: Access::Size,
    },
    Variable {
        name: "KeepGoing",
        about: "whether a build goes on after an error",
        values: "yes: Run the steps that do not need the failed one.\nno: Stop at the first error.",
        access: Access::Value {
            get: |values| yes_or_no(values.keep_going),
            set: |values, text| switch(text).map(|on| values.keep_going = on),
        },
    },
    Variable {
        name: "History",
        about: "whether the prompt has line editing",
        values: "yes: Edit lines, recall earlier ones, and complete with Tab.\nno: Read plain lines.",
        access: Access::Value {
            get: |values| yes_or_no(values.history),
            set: |values, text| switch(text).map(|on| values.history = on),
        },
    },
    Variable {
        name: "LogLevel",
        about: "how much is said of the work",
        values: "\
0: Nothing.
1: The tools that run.
2: And the commands of scripts, and the targets that are copied.
3: And the whole commands of compilers, and the names of objects that fail.
4: And the names of objects that tools make.
5: And the names of objects that Odin makes itself.
6, 7: The same as 5.",
        access: Access::Value {
            get: |values| values.log_level.to_string(),
            set: |values, text| level(text, 0..=7).map(|level| values.log_level = level),
        },
    },
    Variable {
        name: "ErrLevel",
        about: "how much is said of errors",
        values: DETAILS,
        access: Access::Value {
            get: |values| (values.errors as u8).to_string(),
            set: |values, text| numbered(text, &Detail::ALL).map(|detail| values.errors = detail),
        },
    },
    Variable {
        name: "WarnLevel",
        about: "how much is said of warnings",
        values: DETAILS,
        access: Access::Value {
            get: |values| (values.warnings as u8).to_string(),
            set: |values, text| numbered(text, &Detail::ALL).map(|detail| values.warnings = detail),
        },
    },
    Variable {
        name: "HelpLevel",
        about: "how much `?` lists",
        values: "1: The types and parameters in common use.\n2: All of them.",
        access: Access::Value {
            get: |values| values.help_level.to_string(),
            set: |values, text| level(text, 1..=2).map(|level| values.help_level = level),
        },
    },
    Variable {
        name: "VerifyLevel",
        about: "when sources are checked for changes",
        values: "\
0, 1: When first used, and after that only on `!:test`.
2: Also before each line at the prompt, and after each host command.",
        access: Access::Value {
            get: |values| (values.verification as u8).to_string(),
            set: |values, text| {
                numbered(text, &Verification::ALL).map(|when| values.verification = when)
            },
        },
    },
];

fn yes_or_no(on: bool) -> String {
    if on { "yes" } else { "no" }.to_owned()
}

fn switch(text: &str) -> Result<bool, String> {
    match &*text.to_ascii_lowercase() {
        "yes" => Ok(true),
        "no" => Ok(false),
        _ => Err("yes or no".to_owned()),
    }
}

fn level(text: &str, range: RangeInclusive<u8>) -> Result<u8, String> {
    let level = text.parse().ok().filter(|level| range.contains(level));
    level.ok_or_else(|| format!("a number from {} to {}", range.start(), range.end()))
}

fn numbered<T: Copy>(text: &str, choices: &[T]) -> Result<T, String> {
    level(text, 0..=choices.len() as u8 - 1).map(|level| choices[usize::from(level)])
}

impl Detail {
    const ALL: [Detail; 5] = [
        Self::Silent,
        Self::Status,
        Self::Immediate,
        Self::Summary,
        Self::Both,
    ];

    pub fn is_immediate(self) -> bool {
        matches!(self, Detail::Immediate | Detail::Both)
    }

    pub fn has_summary(self) -> bool {
        matches!(self, Detail::Summary | Detail::Both)
    }
}

impl Verification {
    const ALL: [Verification; 3] = [Self::Never, Self::OnRequest, Self::EachCommand];
}

impl Values {
    /// The defaults, overridden by `$ODINMAXBUILDS` and its kin.
    pub fn from_environment(settings: &Settings) -> Result<Values, Diagnostic> {
        let mut values = Values {
            max_builds: None,
            build_hosts: settings
                .remote
                .build_hosts
                .clone()
                .unwrap_or_else(|| "LOCAL".to_owned()),
            keep_going: true,
            history: true,
            log_level: 2,
            errors: Detail::Both,
            warnings: Detail::Immediate,
            help_level: 1,
            verification: Verification::EachCommand,
        };
        for variable in VARIABLES {
            let name = format!("ODIN{}", variable.name.to_ascii_uppercase());
            if let Access::Value { set, .. } = variable.access
                && let Some(text) = env::var_os(&name).filter(|text| !text.is_empty())
            {
                set(&mut values, &text.to_string_lossy()).map_err(|wanted| {
                    Diagnostic::new(format!(
                        "${name} must be {wanted}, not `{}`",
                        text.display()
                    ))
                })?;
            }
        }
        Ok(values)
    }
}

impl Variable {
    pub fn named(name: &Name, source: &Source) -> Result<&'static Variable, Diagnostic> {
        let found = VARIABLES
            .iter()
            .find(|variable| name.text.eq_ignore_ascii_case(variable.name.as_bytes()));
        found.ok_or_else(|| {
            source
                .error(name.span, format!("unknown variable `{name}`"))
                .suggest(
                    "",
                    &name.text,
                    VARIABLES.iter().map(|variable| variable.name),
                )
                .hint(format!(
                    "`? =` lists Odin's variables; `{name} = !text` sets one in the environment"
                ))
        })
    }
}

impl Session {
    pub(super) fn show(&mut self, name: &Name, source: &Source) -> Done {
        let value = match Variable::named(name, source)?.access {
            Access::Directory => self.directory.as_os_str().as_bytes().to_vec(),
            Access::Size => self
                .settings
                .cache()
                .size()
                .div_ceil(1024)
                .to_string()
                .into(),
            Access::Hosts => self.values.build_hosts.clone().into(),
            Access::Value { get, .. } => get(&self.values).into(),
        };
        print([&value[..], b"\n"].concat())
    }

    pub(super) fn assign(&mut self, name: &Name, value: Assigned, source: &Source) -> Done {
        let variable = Variable::named(name, source)?;
        let refuse = |message: String| Stop::from(source.error(value.span, message));
        match variable.access {
            Access::Size => Err(refuse(format!("{} cannot be set", variable.name))),
            Access::Value { set, .. } => set(&mut self.values, &value.text.to_str_lossy())
                .map_err(|wanted| refuse(format!("{} must be {wanted}", variable.name))),
            Access::Hosts => {
                let hosts = value.text.to_string();
                self.settings
                    .remote
                    .set_build_hosts(&hosts, &self.runner)
                    .map_err(refuse)?;
                self.values.build_hosts = hosts;
                Ok(())
            }
            Access::Directory => {
                let directory = self.find_directory(value.expression?, source)?;
                self.directory =
                    directory.ok_or_else(|| refuse("this is not a directory".to_owned()))?;
                // A script's directory is only where its names start.
                if self.depth == 0 {
                    self.evaluator.options.directory = self.directory.clone();
                }
                Ok(())
            }
        }
    }

    fn find_directory(
        &mut self,
        expression: Expression,
        source: &Source,
    ) -> Result<Option<PathBuf>, Stop> {
        Ok(match self.make(expression, source)?.content {
            Content::One(Item::File(file)) if file.is_directory => file.path.canonicalize().ok(),
            _ => None,
        })
    }
}
