//! `odin --man` and `odin --completions`: files made from the definitions that the programs use.

use std::fs;
use std::io;
use std::path::Path;

use anyhow::{Context, Result};
use clap::{Command, CommandFactory};
use clap_complete::Shell;
use clap_mangen::Man;
use clap_mangen::roff::{Roff, bold, italic, roman};

use crate::options::{self, Options, Section};
use crate::settings::{SYSTEM_FILE, definitions};

const ODIN_STATUS: &str = "0 on success, 1 on any failure. With --exec, the status is the program's own: \
    127 if it is not found, and 126 if it cannot be run.";
const ACD_STATUS: &str = "That of the real compiler, or 127 if there is none on PATH. \
    With a classic description, 0 on success and 1 on failure.";

/// Variables that have no key in `config.toml`.
const OTHER_VARIABLES: Section = Section {
    heading: "Other variables",
    rows: &[
        (
            "ODINPATH",
            "Tool packages and libraries of them, separated by colons, to load before the standard ones.",
        ),
        (
            "ODINPKGS",
            "A library of packages to load in place of the standard one.",
        ),
        (
            "ODINVIEW",
            "The folder of the cache that holds this machine's packages and derived files. The default is the host's name.",
        ),
        (
            "ACDPATH",
            "Directories, separated by colons, in which NAME/descr is sought before /usr/lib.",
        ),
        (
            "ODINOBSERVER",
            "How tools are watched: seccomp, seccomp-spin, ptrace, ptrace-syscall or none. The default is the best that works.",
        ),
        ("NO_COLOR", "When set, odin prints no colours."),
    ],
};

pub(super) fn write_man_pages(share: &Path) -> Result<()> {
    let odin = man_page(Options::command(), options::SECTIONS, ODIN_STATUS, "acd")?;
    write(&share.join("man/man1/odin.1"), &odin)?;
    let acd = man_page(
        options::acd::command(),
        options::acd::SECTIONS,
        ACD_STATUS,
        "odin",
    )?;
    write(&share.join("man/man1/acd.1"), &acd)
}

pub(super) fn write_completions(share: &Path) -> Result<()> {
    for mut command in [Options::command(), options::acd::command()] {
        let name = command.get_name().to_owned();
        for (shell, path) in [
            (Shell::Bash, format!("bash-completion/completions/{name}")),
            (Shell::Zsh, format!("zsh/site-functions/_{name}")),
            (
                Shell::Fish,
                format!("fish/vendor_completions.d/{name}.fish"),
            ),
        ] {
            let mut script = Vec::new();
            clap_complete::generate(shell, &mut command, &name, &mut script);
            write(&share.join(path), &script)?;
        }
    }
    Ok(())
}

fn write(path: &Path, contents: &[u8]) -> Result<()> {
    path.parent()
        .map_or(Ok(()), fs::create_dir_all)
        .and_then(|()| fs::write(path, contents))
        .with_context(|| format!("cannot write {}", path.display()))?;
    outln!("{}", path.display())
}

fn man_page(
    mut command: Command,
    sections: &[Section],
    status: &str,
    see_also: &str,
) -> io::Result<Vec<u8>> {
    let mut page = Vec::new();
    let synopsis = synopsis(&mut command);
    let man = Man::new(command).manual("Odin Manual");
    man.render_title(&mut page)?;
    man.render_name_section(&mut page)?;
    synopsis.to_writer(&mut page)?;
    man.render_description_section(&mut page)?;
    man.render_options_section(&mut page)?;

    let mut roff = Roff::new();
    sections
        .iter()
        .for_each(|section| describe(section, &mut roff));
    describe_settings(&mut roff);
    describe(&OTHER_VARIABLES, &mut roff);
    roff.control("SH", ["EXIT STATUS"]).text([roman(status)]);
    roff.control("SH", ["SEE ALSO"])
        .text([bold(see_also), roman("(1)")]);
    roff.to_writer(&mut page)?;
    Ok(page)
}

/// The usage lines of `--help`, which say more than a list of every option would.
fn synopsis(command: &mut Command) -> Roff {
    let mut roff = Roff::new();
    roff.control("SH", ["SYNOPSIS"]);
    for line in command
        .render_usage()
        .to_string()
        .trim_start_matches("Usage:")
        .lines()
    {
        if let Some((name, rest)) = line.trim().split_once(' ') {
            roff.text([bold(name), roman(" "), roman(rest)])
                .control("br", []);
        }
    }
    roff
}

fn describe(section: &Section, roff: &mut Roff) {
    roff.control("SH", [section.heading.to_uppercase().as_str()]);
    for (typed, about) in section.rows {
        roff.control("TP", [])
            .text([bold(*typed)])
            .text([roman(*about)]);
    }
}

fn describe_settings(roff: &mut Roff) {
    roff.control("SH", ["ENVIRONMENT"]).text([
        roman("Each variable overrides the key named beside it in a project's "),
        italic("odin.toml"),
        roman(". That overrides "),
        italic("$XDG_CONFIG_HOME/odin/config.toml"),
        roman(", by default "),
        italic("~/.config/odin/config.toml"),
        roman(", and that overrides "),
        italic(SYSTEM_FILE),
        roman("."),
    ]);
    for setting in definitions() {
        roff.control("TP", [])
            .text([bold(setting.variable), roman(", "), bold(setting.key)]);
        roff.text([roman(setting.about)]);
        if !setting.default.is_empty() {
            roff.text([roman(format!("The default is {}.", setting.default))]);
        }
    }
}
