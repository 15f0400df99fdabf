//! `odin --audit` and `odin --deps`, on real runs of make and Ninja.

mod deps;
mod generators;
mod make;
mod ninja;
mod output;
mod random;

use odin_tests::Sandbox;
use serde_json::Value;

/// A sandbox with a makefile, in which `>` starts a recipe's line, and with sources.
fn project(makefile: &str, sources: &[&str]) -> Sandbox {
    let sandbox = Sandbox::without_links();
    write_makefile(&sandbox, "Makefile", makefile);
    for source in sources {
        sandbox.write(source, format!("{source}\n"));
    }
    sandbox
}

fn write_makefile(sandbox: &Sandbox, name: &str, text: &str) {
    let lines = text
        .lines()
        .map(|line| match line.trim_start().strip_prefix("> ") {
            Some(command) => format!("\t{command}\n"),
            None => format!("{}\n", line.trim_start()),
        });
    sandbox.write(name, String::from_iter(lines));
}

/// Audits a command that must succeed. Gives `KIND TARGET FILE` for each finding, sorted.
#[track_caller]
fn audit(sandbox: &Sandbox, command: &str) -> Vec<String> {
    sandbox
        .sh(&format!("odin --audit ../audit.json --exec {command}"))
        .succeeds();
    findings(sandbox)
}

#[track_caller]
fn findings(sandbox: &Sandbox) -> Vec<String> {
    let document = document(sandbox);
    let warnings = document["warnings"].as_array().unwrap().iter();
    let failures =
        Vec::from_iter(warnings.filter(|text| !text.as_str().unwrap().contains("Landlock")));
    assert!(failures.is_empty(), "{failures:?}");
    let rows = document["findings"].as_array().unwrap().iter();
    let words = |row: &Value| {
        ["kind", "target", "file"]
            .map(|key| row[key].as_str().unwrap())
            .join(" ")
    };
    let mut findings = Vec::from_iter(rows.map(words));
    findings.sort();
    findings
}

fn document(sandbox: &Sandbox) -> Value {
    serde_json::from_slice(&sandbox.read("../audit.json")).unwrap()
}

/// Makes every file old and up to date, so that the next edit is newer whatever the clock's tick.
fn age(sandbox: &Sandbox) {
    sandbox
        .bare("find . -exec touch -h -d 2020-01-01 {} +")
        .succeeds();
}

const NONE: [&str; 0] = [];
