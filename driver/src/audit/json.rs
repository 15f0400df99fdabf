//! The file that `--audit` writes. docs/audit.md describes it.

use std::borrow::Cow;

use bstr::ByteSlice;
use serde::Serialize;

use super::fault::Kind;
use super::finding::Finding;

#[derive(Serialize)]
struct Document<'a> {
    version: u32,
    findings: Vec<Row<'a>>,
    accepted: Vec<Row<'a>>,
    warnings: &'a [String],
}

#[derive(Serialize)]
struct Row<'a> {
    kind: Kind,
    target: Cow<'a, str>,
    file: Cow<'a, str>,
    makefile: Cow<'a, str>,
    line: usize,
    command: Cow<'a, str>,
    other: Option<Cow<'a, str>>,
    add: Option<Addition<'a>>,
}

#[derive(Serialize)]
struct Addition<'a> {
    makefile: Cow<'a, str>,
    text: String,
}

pub(super) fn document(
    findings: &[Finding],
    accepted: &[Finding],
    warnings: &[String],
) -> serde_json::Result<String> {
    let document = Document {
        version: 1,
        findings: findings.iter().map(row).collect(),
        accepted: accepted.iter().map(row).collect(),
        warnings,
    };
    Ok(serde_json::to_string_pretty(&document)? + "\n")
}

fn row(finding: &Finding) -> Row<'_> {
    Row {
        kind: finding.kind,
        target: finding.target.to_str_lossy(),
        file: finding.file.to_str_lossy(),
        makefile: finding.place.makefile.to_str_lossy(),
        line: finding.place.line,
        command: finding.command.to_str_lossy(),
        other: finding.other.as_ref().map(|other| other.to_str_lossy()),
        add: finding.advice.as_ref().map(|advice| Addition {
            makefile: advice.makefile.to_str_lossy(),
            text: advice.form.line(
                &advice.target.to_str_lossy(),
                &advice.prerequisite.to_str_lossy(),
            ),
        }),
    }
}
