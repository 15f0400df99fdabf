//! `odin --audit` and `odin --deps`: audits the build that has ended, and tells what was found.

mod paragraph;

use std::env;
use std::io::{self, Write};
use std::path::PathBuf;

use anyhow::{Context, Result};
use odin_engine::whole::Process;
pub(super) use paragraph::Paragraph;

use super::figures::{count, counted};
use super::output_file::OutputFile;
use super::wording::printable;
use crate::audit::{self, Deps, Kind, Outcome, Request};
use crate::options::BuildOptions;
use crate::settings::Settings;

/// Made before the build, so that a file which cannot be written costs no build.
pub(super) struct Auditor<'a> {
    settings: &'a Settings,
    start: PathBuf,
    json: Option<OutputFile>,
    deps: Option<(OutputFile, Deps)>,
}

pub(super) struct Verdict {
    pub paragraphs: Vec<Paragraph>,
    /// `audit_fail` is on, and there are new findings or the audit is incomplete.
    pub fails: bool,
    pub written: Result<()>,
}

impl<'a> Auditor<'a> {
    /// Gives nothing unless the options ask for an audit.
    pub fn new(options: &BuildOptions, settings: &'a Settings) -> Result<Option<Self>> {
        if options.audit.is_none() && options.deps.is_none() {
            return Ok(None);
        }
        let deps = options.deps.as_deref().map(|path| {
            let file = OutputFile::new(path)?;
            Deps::open(file.path()).map(|deps| (file, deps))
        });
        Ok(Some(Self {
            settings,
            start: env::current_dir().context("cannot find the working folder")?,
            json: options.audit.as_deref().map(OutputFile::new).transpose()?,
            deps: deps.transpose()?,
        }))
    }

    pub fn run(mut self, processes: &[Process]) -> Verdict {
        let cache = self.settings.cache_directory.iter();
        let own_files = cache.filter_map(|path| path.canonicalize().ok());
        let request = Request {
            start: &self.start,
            own_files: &Vec::from_iter(own_files),
            accepted: &self.settings.audit_accept,
        };
        let deps = self.deps.as_mut().map(|(_, deps)| deps);
        let mut outcome = audit::audit(processes, &request, deps);
        let deps_written = self.write_deps(&mut outcome.warnings);
        let json_written = self
            .json
            .as_ref()
            .map_or(Ok(()), |file| file.write(outcome.json()?.as_bytes()));

        let paragraphs = paragraph::paragraphs(&outcome.findings);
        let mut text = String::new();
        if self.json.is_some() {
            text.extend(paragraphs.iter().map(Paragraph::to_string));
        }
        for line in outcome.warnings.iter().chain([&summary(&outcome)]) {
            text += &format!("odin: {}\n", printable(line.as_bytes()));
        }
        // A closed standard error must not change the build's status.
        let _ = io::stderr().write_all(text.as_bytes());

        let is_clean = outcome.findings.is_empty() && outcome.is_complete;
        Verdict {
            paragraphs,
            fails: self.settings.audit_fail && self.json.is_some() && !is_clean,
            written: deps_written.and(json_written),
        }
    }

    fn write_deps(&self, warnings: &mut Vec<String>) -> Result<()> {
        let Some((file, deps)) = &self.deps else {
            return Ok(());
        };
        let (text, unwritable) = deps.makefile();
        warnings.extend(
            unwritable
                .iter()
                .map(|line| format!("make has no way to read `{line}`")),
        );
        // A rule may depend on $(MAKEFILE_LIST), and so on this file's time.
        if file.path().is_file() && std::fs::read(file.path()).is_ok_and(|old| old == *text) {
            return Ok(());
        }
        file.write(&text)
    }
}

fn summary(outcome: &Outcome) -> String {
    let nouns = ["missing prerequisite", "race", "clash"];
    let counts = Kind::ALL.into_iter().zip(nouns).filter_map(|(kind, noun)| {
        let found = outcome
            .findings
            .iter()
            .filter(|finding| finding.kind == kind);
        Some(found.count() as u64)
            .filter(|&number| number > 0)
            .map(|number| counted(number, noun))
    });
    let found = Vec::from_iter(counts).join(", ");
    let accepted = outcome.accepted.len() as u64;
    let found = match (found.is_empty(), accepted) {
        (true, 0) => "no findings".into(),
        (true, _) => format!("no new findings; {} accepted", count(accepted)),
        (false, 0) => found,
        (false, _) => format!("{found}; {} accepted", count(accepted)),
    };
    format!(
        "audit of {}: {found}",
        counted(outcome.rules as u64, "rule")
    )
}
