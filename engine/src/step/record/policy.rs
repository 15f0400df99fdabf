//! The policy for one run: which rules hold for each of its processes.
//!
//! None does, unless a package knows the process's program by what is in its file, and the process
//! has loaded no code that the package does not know of.

use std::cell::Cell;
use std::path::{Path, PathBuf};

use bstr::BString;
use foldhash::HashMap;

use super::evidence::Evidence;
use super::log::{Event, Log, Operation, Process, ProcessId};
use crate::step::rules::{Known, KnownProgram, Rule, RuleSet};
use crate::step::toolchain::matches_any;
use crate::step::trace::as_bytes;

/// The role of one of a package's own scripts, and of all that it starts.
const SCRIPT: &[u8] = b"script";

/// What is known of one process.
#[derive(Clone, Default)]
pub(crate) struct Standing<'a> {
    pub known: Option<&'a Known>,
    /// The package's name for the program.
    pub role: &'a [u8],
    pub rules: RuleSet,
    /// The program or the plugin that nothing is known of.
    pub unknown: Option<PathBuf>,
}

pub(crate) struct Policy<'a> {
    /// The toolchain that the step names, by whose facts its key was made.
    pub own: Option<&'a Known>,
    standings: Vec<Standing<'a>>,
    applied: Cell<RuleSet>,
}

impl<'a> Policy<'a> {
    pub fn new(
        log: &Log,
        own: Option<&'a Known>,
        others: &'a [Known],
        evidence: &dyn Evidence,
    ) -> Self {
        let loaded = loaded_libraries(log);
        let mut standings: Vec<Standing<'a>> = Vec::new();
        for (index, process) in log.processes.iter().enumerate() {
            let parent = process.parent.and_then(|parent| standings.get(parent.0));
            let libraries = loaded.get(&ProcessId(index)).map_or(&[][..], Vec::as_slice);
            standings.push(match parent.filter(|parent| parent.role == SCRIPT) {
                Some(script) => script.clone(),
                None => {
                    let mut toolchains = own.into_iter().chain(others);
                    let parent_of = |id: &ProcessId| log.processes.get(id.0)?.parent;
                    let above = std::iter::successors(process.parent, parent_of);
                    let mut above = above.filter_map(|id| standings.get(id.0));
                    let found = above.find_map(|outer| identify_inner(process, outer, evidence));
                    let found = found.or_else(|| {
                        toolchains.find_map(|known| identify(process, known, evidence))
                    });
                    let found = found.ok_or_else(|| process.program.clone());
                    found
                        .and_then(|found| without_plugins(found, process, libraries, evidence))
                        .unwrap_or_else(|unknown| Standing {
                            unknown: Some(unknown),
                            ..Standing::default()
                        })
                }
            });
        }
        Self {
            own,
            standings,
            applied: Cell::default(),
        }
    }

    pub fn standings(&self) -> &[Standing<'a>] {
        &self.standings
    }

    /// The toolchain that grants a process a rule. Asking does not count as applying it.
    pub fn grantor(&self, process: ProcessId, rule: Rule) -> Option<&'a Known> {
        let standing = self.standings.get(process.0)?;
        standing.known.filter(|_| standing.rules.has(rule))
    }

    /// Applies a rule to a process, if it has it.
    pub fn relaxes(&self, process: ProcessId, rule: Rule) -> bool {
        self.apply(rule, self.grantor(process, rule).is_some())
    }

    /// Whether the step's own toolchain grants a rule to every process.
    pub fn covers(&self, rule: Rule) -> bool {
        self.own.is_some() && self.first_without(rule).is_none()
    }

    /// Applies a rule to the whole run, if it is covered.
    pub fn relaxes_all(&self, rule: Rule) -> bool {
        self.apply(rule, self.covers(rule))
    }

    pub fn first_without(&self, rule: Rule) -> Option<ProcessId> {
        let is_own = |known: &Known| self.own.is_some_and(|own| std::ptr::eq(own, known));
        let mut processes = (0..self.standings.len()).map(ProcessId);
        processes.find(|&process| !self.grantor(process, rule).is_some_and(is_own))
    }

    /// The step's own toolchain, and any other of which a program ran.
    pub fn toolchains(&self) -> Vec<&'a Known> {
        let mut toolchains = Vec::from_iter(self.own);
        for known in self.standings.iter().filter_map(|standing| standing.known) {
            if !toolchains.iter().any(|&other| std::ptr::eq(other, known)) {
                toolchains.push(known);
            }
        }
        toolchains
    }

    /// Notes a rule for `--why` if it holds, and says whether it does.
    pub fn apply(&self, rule: Rule, holds: bool) -> bool {
        if holds {
            self.applied.set(self.applied.get().with(rule));
        }
        holds
    }

    pub fn applied(&self) -> RuleSet {
        self.applied.get()
    }
}

/// What a toolchain says of a process's program, if that is one of its own.
pub(crate) fn identify<'a>(
    process: &Process,
    known: &'a Known,
    evidence: &dyn Evidence,
) -> Option<Standing<'a>> {
    let standing = |role: &'a [u8], rules| Standing {
        known: Some(known),
        role,
        rules,
        unknown: None,
    };
    let (called, program) = (name_of(&process.called), name_of(&process.program));
    let is_first = process.parent.is_none();
    if is_first && matches_any(&known.rules.scripts, called) {
        return Some(standing(SCRIPT, known.rules.of_role(SCRIPT)));
    }
    if !process.is_native || matches_any(&known.rules.other_modes, called) {
        return None;
    }
    if let Some(found) = by_signature(known, &[called, program], &process.program, evidence) {
        let role = as_bytes(&found.role);
        return Some(standing(role, known.rules.of_role(role)));
    }
    let names = match is_first {
        true => &known.toolchain.drivers,
        false => &known.toolchain.helpers,
    };
    matches_any(names, program).then(|| standing(b"", RuleSet::of_compilers()))
}

/// The same for a program that is known only below a process of the outer one's role.
fn identify_inner<'a>(
    process: &Process,
    outer: &Standing<'a>,
    evidence: &dyn Evidence,
) -> Option<Standing<'a>> {
    let known = outer.known.filter(|_| process.is_native)?;
    let (_, found) = known.rules.inner_programs.iter().find(|(role, program)| {
        as_bytes(role) == outer.role
            && matches_any(&program.names, name_of(&process.called))
            && evidence.contains(&process.program, as_bytes(&program.signature))
    })?;
    let role = as_bytes(&found.role);
    Some(Standing {
        role,
        rules: known.rules.of_role(role),
        ..outer.clone()
    })
}

fn by_signature<'a>(
    known: &'a Known,
    names: &[&[u8]],
    file: &Path,
    evidence: &dyn Evidence,
) -> Option<&'a KnownProgram> {
    known.rules.programs.iter().find(|program| {
        names.iter().any(|name| matches_any(&program.names, name))
            && evidence.contains(file, as_bytes(&program.signature))
    })
}

/// Fails with the first library that neither the program needs nor the package names.
fn without_plugins<'a>(
    standing: Standing<'a>,
    process: &Process,
    libraries: &[PathBuf],
    evidence: &dyn Evidence,
) -> Result<Standing<'a>, PathBuf> {
    let Some(known) = standing.known.filter(|_| standing.role != SCRIPT) else {
        return Ok(standing);
    };
    let mut needed: Vec<BString> = Vec::new();
    // Most libraries are needed by the program itself, so those of the others are read on demand.
    let mut unread = vec![&process.program];
    let mut loaded: Vec<&[u8]> = Vec::new();
    for library in libraries {
        let name = name_of(library);
        while !needed.iter().any(|needed| needed == name) && !unread.is_empty() {
            needed.extend(evidence.needed_libraries(unread.remove(0)));
        }
        let is_needed = needed.iter().any(|needed| needed == name) && !loaded.contains(&name);
        if !is_needed
            && !matches_any(&known.rules.libraries, as_bytes(library))
            && by_signature(known, &[name], library, evidence).is_none()
        {
            return Err(library.clone());
        }
        loaded.push(name);
        unread.push(library);
    }
    Ok(standing)
}

/// The files from which each process mapped code, in order.
fn loaded_libraries(log: &Log) -> HashMap<ProcessId, Vec<PathBuf>> {
    let mut last_opened: HashMap<ProcessId, &Path> = HashMap::default();
    let mut loaded: HashMap<ProcessId, Vec<PathBuf>> = HashMap::default();
    for event in &log.events {
        match event {
            Event::Call(call) if call.operation == Operation::Read => {
                last_opened.insert(call.process, &call.path);
            }
            Event::MappedCode(process) => {
                let library = last_opened.remove(process);
                let library = library.map(|path| log.directory.join(path));
                loaded.entry(*process).or_default().extend(library);
            }
            _ => {}
        }
    }
    loaded
}

fn name_of(path: &Path) -> &[u8] {
    path.file_name().map_or(b"", as_bytes)
}
