//! What a front end adds to a toolchain for one call, as a package's TOOLCHAIN lines would.

use std::ffi::OsString;

use bstr::BString;

use super::Graph;
use crate::family::{Family, Fault};

#[derive(Debug, Default)]
pub struct Facts(Vec<(BString, Vec<OsString>)>);

impl Facts {
    /// The error says what is wrong with the fact or its words.
    pub fn add(&mut self, fact: &[u8], words: Vec<OsString>) -> Result<(), String> {
        let fact = BString::from(fact);
        match Family::default().declare(&fact, words.iter().cloned()) {
            Ok(()) => self.0.push((fact, words)),
            Err(Fault::Words(message)) => return Err(message),
            Err(Fault::UnknownFact) => {
                let names = Vec::from_iter(Family::fact_names()).join(", ");
                return Err(format!("unknown fact `{fact}`; the facts are {names}"));
            }
        }
        Ok(())
    }
}

impl Graph {
    /// The rules that the toolchain has granted so far do not pass to programs that the facts add.
    pub fn add_facts(&mut self, toolchain: &str, facts: &Facts) {
        if facts.0.is_empty() {
            return;
        }
        let family = self.toolchains.entry(toolchain.into()).or_default();
        family.close_grants();
        for (fact, words) in &facts.0 {
            // Each was checked as it was added.
            let _ = family.declare(fact, words.iter().cloned());
        }
    }
}
