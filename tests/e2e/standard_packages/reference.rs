//! `docs/standard-packages.md` is made from the `.dg` files.

use std::fmt::Write;
use std::path::Path;
use std::{env, fs};

use odin_tests::{Sandbox, repository};

const PREFACE: &str = "\
# The standard packages

This page is made from the `.dg` files under `pkg-lib/`, by `UPDATE_DOCS=1 cargo test --test e2e reference`.
[packages.md](packages.md#replacing-a-standard-package) says how to extend or replace a package.

Names in parentheses are seldom wanted: `?` lists them only at HelpLevel 2. A parameter takes one *value*
or none, or *words* that are split at blanks, or a *list* of files and words. A variable takes its value
from the environment when the packages are installed, so run `odin -R` after changing one.
";

/// `NAME 'help'? => rest;`, or the same with `=`.
struct Declaration<'a> {
    name: &'a str,
    help: String,
    is_common: bool,
    rest: &'a str,
}

fn declarations(text: &str, sigil: char) -> impl Iterator<Item = Declaration<'_>> {
    let lines = text.lines().filter(move |line| line.starts_with(sigil));
    lines.map(|line| {
        let (name, after) = line.split_once(" '").expect(line);
        let (help, after) = after.split_once('\'').expect(line);
        Declaration {
            name,
            help: help.replace(r"\\", r"\"),
            is_common: after.starts_with('?'),
            rest: after
                .trim_start_matches(['?', ' ', '=', '>'])
                .trim_end_matches(';'),
        }
    })
}

impl Declaration<'_> {
    fn title(&self) -> String {
        match self.is_common {
            true => format!("`{}`", self.name),
            false => format!("(`{}`)", self.name),
        }
    }
}

fn code<'a>(words: impl Iterator<Item = &'a str>) -> String {
    let words = words.map(|word| format!("`{}`", word.replace('\'', "")));
    words.collect::<Vec<_>>().join(" ")
}

/// A package's own `.dg` file, and then those that it includes.
fn texts(library: &Path, package: &str) -> Vec<String> {
    let read = |name: &str| fs::read_to_string(library.join(package).join(name)).unwrap();
    let own = read(&format!("{package}.dg"));
    let included = own
        .lines()
        .filter_map(|line| line.strip_prefix("INCLUDE '"));
    let included: Vec<_> = included
        .map(|name| read(name.trim_end_matches("';")))
        .collect();
    [vec![own], included].concat()
}

fn table(page: &mut String, headings: [&str; 3], rows: impl Iterator<Item = [String; 3]>) {
    let rows: String = rows
        .map(|row| format!("| {} |\n", row.join(" | ")))
        .collect();
    if !rows.is_empty() {
        write!(
            page,
            "\n| {} |\n| --- | --- | --- |\n{rows}",
            headings.join(" | ")
        )
        .unwrap();
    }
}

fn section(page: &mut String, package: &str, texts: &[String]) {
    writeln!(page, "\n## {package}").unwrap();
    for text in texts {
        let comment = text.lines().map_while(|line| line.strip_prefix('#'));
        let lines = comment.map(|line| line.strip_prefix(' ').unwrap_or(line));
        let prose = lines.collect::<Vec<_>>().join("\n");
        if !prose.is_empty() {
            writeln!(page, "\n{prose}").unwrap();
        }
    }
    let text = texts.concat();
    let patterns: Vec<_> = text
        .lines()
        .filter_map(|line| line.strip_suffix(';')?.split_once(" => "))
        .filter(|(pattern, _)| pattern.contains('*') && !pattern.contains(' '))
        .collect();
    let mut types: Vec<_> = patterns.iter().map(|(_, ty)| *ty).collect();
    types.dedup();
    let sources = types.iter().map(|ty| {
        let names = patterns.iter().filter(|(_, own)| own == ty);
        format!("{} is `{ty}`", code(names.map(|(pattern, _)| *pattern)))
    });
    if !patterns.is_empty() {
        writeln!(
            page,
            "\nSources: {}.",
            sources.collect::<Vec<_>>().join("; ")
        )
        .unwrap();
    }

    let types = declarations(&text, ':').map(|ty| [ty.title(), code(ty.rest.split(' ')), ty.help]);
    table(page, ["Type", "Is a", "Meaning"], types);
    let parameters = declarations(&text, '+').map(|parameter| {
        let takes = match parameter.rest {
            ":first" => "value",
            ":cat" => "words",
            ":ls" | ":LIST" => "list",
            other => panic!("no name for the form {other}"),
        };
        [parameter.title(), takes.into(), parameter.help]
    });
    table(page, ["Parameter", "Takes", "Meaning"], parameters);
    let variables = declarations(&text, '$').map(|variable| {
        let default = code([variable.rest].into_iter().filter(|value| *value != "''"));
        [format!("`{}`", variable.name), default, variable.help]
    });
    table(page, ["Variable", "Default", "Meaning"], variables);
}

#[test]
fn the_page_is_up_to_date() {
    let library = repository().join("pkg-lib");
    let mut page = PREFACE.to_owned();
    for package in fs::read_to_string(library.join("PKGLST")).unwrap().lines() {
        section(&mut page, package, &texts(&library, package));
    }
    let file = repository().join("docs/standard-packages.md");
    if env::var_os("UPDATE_DOCS").is_some() {
        fs::write(&file, &page).unwrap();
    }
    let is_current = fs::read_to_string(file).is_ok_and(|old| old == page);
    assert!(is_current, "run this test again with UPDATE_DOCS=1");
}

/// Runs the `sh` examples of a page as one script.
fn run_examples(page: &str) -> odin_tests::Run {
    let text = fs::read_to_string(repository().join("docs").join(page)).unwrap();
    let examples = text.split("```sh\n").skip(1);
    let script: String = examples
        .filter_map(|rest| rest.split("```").next())
        .collect();
    let mut sandbox = Sandbox::without_links();
    sandbox.set_env("ODIN_SOURCE", repository());
    sandbox.sh(&script)
}

#[test]
fn the_tutorial_works() {
    let run = run_examples("tutorial.md");
    run.succeeds()
        .stdout_has("Hello\nHello\nHello, Odin\nHello, Odin\n")
        .stdout_has("  exe ")
        .stdout_has("687 days\n2 tests passed\n2 tests passed\n")
        .stdout_has("100%  lib/kepler.f90\n")
        .stdout_has("liborbit.so\nliborbit.so.1\n4335 days\n");
}

#[test]
fn the_example_of_a_package_works() {
    let run = run_examples("packages.md");
    run.succeeds().stdout_has("be\nnot\nto\n");
}
