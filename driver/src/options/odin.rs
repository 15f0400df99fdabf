//! The options of `odin`. Its help, man page and completions are generated from these definitions.
//!
//! Odin's commands are file names, so everything else is a long option, never a subcommand.

use std::env;
use std::ffi::OsString;
use std::num::NonZero;
use std::path::PathBuf;
use std::time::Duration;

use clap::error::ErrorKind;
use clap::parser::ValueSource;
use clap::{ArgGroup, Args, CommandFactory, FromArgMatches, Parser, ValueEnum, ValueHint};

use super::help::{self, Section};
use crate::settings::value;

pub(crate) const SECTIONS: &[Section] = &[Section {
    heading: "Examples",
    rows: &[
        (
            "odin --exec make -j8",
            "Build, with every compile and link cached",
        ),
        (
            "odin --all --exec make -j8",
            "Cache every other command too",
        ),
        ("odin --why src/parse.o", "See what made a step run"),
        (
            "odin --report build.html --exec make",
            "See where the time went",
        ),
        (
            "odin --link ~/.local/lib/odin",
            "Make links to keep first on PATH",
        ),
        (
            "odin 'main.c +debug :exe > main'",
            "Derive an object, with no Makefile",
        ),
        ("odin 'main.c :?'", "List what can be derived from a file"),
    ],
}];

/// Build anything by asking for it, and cache what compilers do
///
/// Odin derives objects, such as `main.c +debug :exe`, with the tools of its
/// packages. It also stands in for the C, C++ and Fortran compilers in any build,
/// and replays a compile or a link from its cache when nothing that it read has
/// changed.
#[derive(Parser)]
#[command(verbatim_doc_comment)]
#[command(name = "odin", version, args_override_self = true, after_help = help::lay_out(SECTIONS))]
#[command(
    override_usage = "odin [OPTIONS] [COMMAND]...\n       odin [OPTIONS] --exec PROGRAM [ARGUMENT]..."
)]
#[command(group = ArgGroup::new("action").args([
    "exec", "link", "why", "stats", "zero_stats", "gc", "verify", "clear", "doctor", "config",
    "set", "allow", "completions", "man", "graph", "watch", "dialect", "model", "derive_model",
]))]
pub(crate) struct Options {
    /// Use this cache directory instead of $ODIN
    #[arg(short = 'c', value_name = "CACHE", value_hint = ValueHint::DirPath)]
    pub cache: Option<PathBuf>,
    #[command(flatten)]
    pub shell: ShellOptions,
    #[command(flatten)]
    pub build: BuildOptions,
    #[command(flatten)]
    pub upkeep: UpkeepOptions,
    #[command(flatten)]
    pub setup: SetupOptions,
    #[command(flatten)]
    pub dialects: DialectOptions,
}

impl Options {
    /// Reads this process's arguments.
    pub fn read() -> Result<Self, clap::Error> {
        let mut command = Self::command();
        let matches = command.try_get_matches_from_mut(env::args_os())?;
        let given = |id| {
            matches
                .value_source(id)
                .is_some_and(|source| source == ValueSource::CommandLine)
        };
        match COMPANIONS
            .iter()
            .find(|(option, action)| given(option) && !given(action))
        {
            Some((option, action)) => {
                let message = format!("--{} goes only with --{action}", option.replace('_', "-"));
                Err(command.error(ErrorKind::MissingRequiredArgument, message))
            }
            None => Self::from_arg_matches(&matches),
        }
    }
}

/// Options that qualify one action. Clap's `requires` would let them pass beside any other action.
const COMPANIONS: &[(&str, &str)] = &[
    ("all", "exec"),
    ("report", "exec"),
    ("audit", "exec"),
    ("deps", "exec"),
    ("compile_commands", "exec"),
    ("json", "stats"),
    ("older_than", "gc"),
    ("shared", "gc"),
    ("spec", "dialect"),
    ("request", "model"),
    ("module", "model"),
    ("mode", "model"),
];

/// The actions that have no use for commands, nor for the options that go with them.
const TAKE_NO_COMMANDS: [&str; 16] = [
    "exec",
    "link",
    "why",
    "stats",
    "zero_stats",
    "gc",
    "verify",
    "clear",
    "doctor",
    "config",
    "set",
    "allow",
    "completions",
    "man",
    "model",
    "derive_model",
];

#[derive(Args)]
#[group(skip)]
pub(crate) struct ShellOptions {
    /// Odin commands to run; with none, those on standard input, or the target %default
    #[arg(value_name = "COMMAND", value_hint = ValueHint::AnyPath, conflicts_with_all = TAKE_NO_COMMANDS)]
    pub commands: Vec<OsString>,
    /// Run at most N tools at once; the default is the number of processors
    #[arg(short = 'j', long, value_name = "N", conflicts_with_all = TAKE_NO_COMMANDS)]
    pub jobs: Option<NonZero<usize>>,
    /// Show each tool's whole command
    #[arg(short = 'v', long, conflicts_with_all = TAKE_NO_COMMANDS)]
    pub verbose: bool,
    /// Give the prompt, even where there is a target %default
    #[arg(short = 'i', long, conflicts_with = "commands", conflicts_with_all = TAKE_NO_COMMANDS)]
    pub interactive: bool,
    /// Drop all derived objects first
    #[arg(short = 'r', conflicts_with_all = TAKE_NO_COMMANDS)]
    pub reset: bool,
    /// Drop all derived objects and install the packages again
    #[arg(short = 'R', conflicts_with_all = TAKE_NO_COMMANDS)]
    pub reinstall: bool,
    /// Accepted for Odin 1.17's sake; does nothing
    #[arg(short = 'k')]
    _kill_server: bool,
    /// Accepted for Odin 1.17's sake; there is never a server
    #[arg(short = 's')]
    _no_server: bool,
    #[arg(short = 'q', hide = true)]
    _bootstrap: bool,
    /// Load an acd description as a further package
    #[arg(long, value_name = "FILE", conflicts_with_all = TAKE_NO_COMMANDS)]
    pub descr: Vec<PathBuf>,
    /// Run the commands again whenever something that they read changes
    #[arg(long, requires = "commands")]
    pub watch: bool,
    /// Print the steps behind objects as Graphviz DOT
    ///
    /// With no object, print all types and tools.
    #[arg(long)]
    pub graph: bool,
}

#[derive(Args)]
#[group(skip)]
#[command(next_help_heading = "Caching any build")]
pub(crate) struct BuildOptions {
    /// Run a program with the compiler links first on PATH
    ///
    /// All the remaining words are the program's, and its exit status is odin's.
    #[arg(long, value_name = "PROGRAM", num_args = 1.., allow_hyphen_values = true)]
    #[arg(value_hint = ValueHint::CommandName)]
    pub exec: Option<Vec<OsString>>,
    /// With --exec: cache every command of the build, not only its compilers
    ///
    /// Scripts, generators and whole runs of configure are then replayed too.
    #[arg(long)]
    pub all: bool,
    /// With --exec: write a page of the build's timeline and misses
    #[arg(long, value_name = "FILE")]
    pub report: Option<PathBuf>,
    /// With --exec: update a compile_commands.json
    #[arg(long, value_name = "FILE")]
    pub compile_commands: Option<PathBuf>,
    /// With --exec: report what the makefiles fail to say, and write it as JSON
    ///
    /// It finds missing prerequisites, races and clashes in one run of GNU make or Ninja.
    #[arg(long, value_name = "FILE")]
    pub audit: Option<PathBuf>,
    /// With --exec: write the prerequisites that the makefiles lack, as a makefile
    #[arg(long, value_name = "FILE")]
    pub deps: Option<PathBuf>,
    /// Say why the last steps ran, or the step that wrote FILE
    #[arg(long, value_name = "FILE")]
    pub why: Option<Option<PathBuf>>,
}

#[derive(Args)]
#[group(skip)]
#[command(next_help_heading = "The cache")]
pub(crate) struct UpkeepOptions {
    /// Show hits, misses and their reasons, time saved, and size
    #[arg(long)]
    pub stats: bool,
    /// Print the statistics as JSON
    #[arg(long)]
    pub json: bool,
    /// Start the statistics again from zero
    #[arg(long)]
    pub zero_stats: bool,
    /// Trim the cache to its size limit, least recently used first
    #[arg(long)]
    pub gc: bool,
    /// With --gc: also drop what was not used for AGE, such as 30d or 12h
    #[arg(long, value_name = "AGE", value_hint = ValueHint::Other)]
    #[arg(value_parser = humantime::parse_duration)]
    pub older_than: Option<Duration>,
    /// With --gc: trim the shared folder instead, to SIZE, such as 50G
    #[arg(long, value_name = "SIZE", value_hint = ValueHint::Other)]
    #[arg(value_parser = |text: &str| value::size(text.as_ref()))]
    pub shared: Option<u64>,
    /// Check every entry, and drop the damaged ones
    #[arg(long)]
    pub verify: bool,
    /// Drop every cached result
    #[arg(long)]
    pub clear: bool,
}

#[derive(Args)]
#[group(skip)]
#[command(next_help_heading = "Setting up")]
pub(crate) struct SetupOptions {
    /// Make the compiler links in DIR, to be put first on PATH
    #[arg(long, value_name = "DIR", value_hint = ValueHint::DirPath)]
    pub link: Option<PathBuf>,
    /// Check the links, compilers, observer, cache and remote
    #[arg(long)]
    pub doctor: bool,
    /// Show each setting, and where its value came from
    #[arg(long)]
    pub config: bool,
    /// Change a key in your settings file; KEY= removes it; may be repeated
    #[arg(long, value_name = "KEY=VALUE", value_hint = ValueHint::Other)]
    pub set: Vec<OsString>,
    /// Let this project's odin.toml name servers, paths and commands
    #[arg(long)]
    pub allow: bool,
    /// Write bash, zsh and fish completions below DIR
    #[arg(long, value_name = "DIR", value_hint = ValueHint::DirPath)]
    pub completions: Option<PathBuf>,
    /// Write the man pages below DIR, such as ~/.local/share
    #[arg(long, value_name = "DIR", value_hint = ValueHint::DirPath)]
    pub man: Option<PathBuf>,
}

#[derive(Args)]
#[group(skip)]
#[command(next_help_heading = "The 1984 Odin and BUILD")]
pub(crate) struct DialectOptions {
    /// Read the commands in an older language
    #[arg(long, value_name = "YEAR")]
    pub dialect: Option<Dialect>,
    /// Take the 1984 derivation graph from FILE
    #[arg(long, value_name = "FILE")]
    pub spec: Option<PathBuf>,
    /// Load a BUILD system model and run its requests; may be repeated
    #[arg(long, value_name = "FILE")]
    pub model: Vec<PathBuf>,
    /// Run this request instead of the model's own
    #[arg(long, value_name = "NAME", value_hint = ValueHint::Other)]
    pub request: Option<String>,
    /// The module that the request works on
    #[arg(long, value_name = "NAME", value_hint = ValueHint::Other)]
    pub module: Option<String>,
    /// Whether to describe the work, do it, or both
    #[arg(long, ignore_case = true)]
    pub mode: Option<Mode>,
    /// Print a BUILD system model worked out from the sources in DIR
    #[arg(long, value_name = "DIR", value_hint = ValueHint::DirPath)]
    pub derive_model: Option<PathBuf>,
}

impl DialectOptions {
    pub fn chosen(&self) -> bool {
        self.dialect.is_some() || !self.model.is_empty() || self.derive_model.is_some()
    }
}

#[derive(Clone, Copy, ValueEnum)]
pub(crate) enum Dialect {
    #[value(name = "1984")]
    Of1984,
}

#[derive(Clone, Copy, ValueEnum)]
pub(crate) enum Mode {
    /// Describe the work, ask, then do it
    Normal,
    /// Only describe it
    Describe,
    /// Only do it
    NoConfirm,
}
