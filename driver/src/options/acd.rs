//! The command line of `acd`, as its help, man page and completions describe it.
//!
//! Calls are not parsed with this: a compiler's arguments are its own, and a hit has no time to spare.

use clap::{Arg, ArgAction, Command, ValueHint};

use super::help::{self, Section};

pub(crate) const SECTIONS: &[Section] = &[
    Section {
        heading: "Classic options",
        rows: &[
            ("-name NAME", "Act as if called by this name"),
            (
                "-descr DESCR",
                "Use this description: a name, a path from /, ./ or ../, or -",
            ),
            (
                "-v[N]",
                "Show the passes: 1 their names, 2 their commands, 3 and 4 the description",
            ),
            ("-vn[N]", "The same, but run nothing"),
            ("-T DIR", "Keep temporary files in DIR"),
        ],
    },
    Section {
        heading: "Examples",
        rows: &[
            ("make CC='acd gcc'", "Cache a build without changing PATH"),
            (
                "acd --expr gcc -O2 -c a.c",
                "See the call as an Odin expression",
            ),
            (
                "acd -descr ./descr -v2 a.mod",
                "Drive the passes of a compiler of your own",
            ),
        ],
    },
];

pub(crate) fn command() -> Command {
    let usage = [
        "acd [--expr] COMPILER [ARGUMENT]...",
        "acd [--expr] [-v[N]] [-vn[N]] [-name NAME] [-descr DESCR] [-T DIR] [ARGUMENT]...",
        "acd --check FILE",
    ];
    Command::new("acd")
        .version(env!("CARGO_PKG_VERSION"))
        .about("A compiler driver that caches compiles and links")
        .long_about(
            "A compiler driver that caches compiles and links\n\n\
             Called through a link named for a compiler, or with a compiler as its first\n\
             argument, acd gives what that compiler would, from the cache when it can.\n\
             Under any other name it runs the passes that a description file lays out.\n\
             `odin --link` makes the links, and `odin --stats` counts the hits.",
        )
        .override_usage(usage.join("\n       "))
        .after_help(help::lay_out(SECTIONS))
        .arg(
            Arg::new("expr")
                .long("expr")
                .action(ArgAction::SetTrue)
                .help("Print the call as an Odin expression, and run nothing"),
        )
        .arg(
            Arg::new("check")
                .long("check")
                .value_name("FILE")
                .value_hint(ValueHint::FilePath)
                .help("Report the faults of a description, and run nothing"),
        )
        .arg(
            Arg::new("call")
                .value_name("COMPILER")
                .num_args(1..)
                .trailing_var_arg(true)
                .value_hint(ValueHint::CommandWithArguments)
                .help("The compiler to stand in for, and its arguments"),
        )
}
