//! The faults that show in single lines: those that would stop a run, and variables never set.

use foldhash::HashSet;
use odin_engine::text::Diagnostic;

use super::outline::{Entry, Outline, substs};
use crate::interpreter::{Phase, check_phase, missing_body, missing_file, uneven_indentation};
use crate::syntax::{Builtin, Kind, Operator, Token};
use crate::value::{INPUT, OUTPUT, STEM, read_only, stray_equals};
use crate::{Error, Line, Word};

pub(super) fn malformed(outline: &Outline) -> impl Iterator<Item = Error> {
    let fault = |entry: &Entry| Some(check_line(entry).err()?.at(&entry.line));
    outline.entries.iter().filter_map(fault)
}

fn check_line(Entry { line, setting }: &Entry) -> Result<(), Error> {
    let statement = line.statement();
    let mut signs_allowed = 0;
    match statement.kind {
        Kind::Null => {}
        Kind::Assignment => {
            signs_allowed = 1;
            check_writable(line.variable()?, setting.phase)?;
        }
        Kind::Command => check_redirections(line.tokens())?,
        Kind::Builtin(builtin) => {
            signs_allowed = usize::from(builtin == Builtin::If);
            line.operands(builtin)?;
            setting
                .phase
                .map_or(Ok(()), |phase| check_phase(builtin, phase))?;
            if builtin.takes_variable() {
                line.variable()?;
            }
        }
    }
    if line
        .tokens()
        .iter()
        .filter(|token| token.is(Operator::Equals))
        .count()
        > signs_allowed
    {
        return Err(stray_equals());
    }
    if statement.is_guard() && statement.body().is_empty() && !is_followed_by_guard(line) {
        return Err(missing_body());
    }
    Ok(())
}

fn check_writable(name: &Word, phase: Option<Phase>) -> Result<(), Error> {
    match &name[..] {
        INPUT | STEM => Err(read_only(name)),
        OUTPUT if phase == Some(Phase::Initializing) => Err(read_only(name)),
        _ => Ok(()),
    }
}

fn check_redirections(tokens: &[Token]) -> Result<(), Error> {
    let redirects = |token: &Token| token.is(Operator::Input) || token.is(Operator::Output);
    let is_doubled = tokens.windows(2).any(|pair| pair.iter().all(redirects));
    if is_doubled || tokens.last().is_some_and(redirects) {
        return Err(missing_file());
    }
    Ok(())
}

fn is_followed_by_guard(line: &Line) -> bool {
    let next = line.description.statements().get(line.index + 1);
    next.is_some_and(|next| next.is_guard() && next.indent == line.statement().indent)
}

/// Lines that go deeper with no guard before them, or come back to a level that no body has.
pub(super) fn uneven(outline: &Outline) -> impl Iterator<Item = Error> {
    let firsts = outline.entries.iter().filter(|entry| entry.line.index == 0);
    firsts.flat_map(|first| {
        // The bodies that enclose a line: where each ends, and how its first command is indented.
        let mut bodies = vec![(usize::MAX, None)];
        first.line.description.lines().filter_map(move |line| {
            let statement = line.statement();
            while bodies.pop_if(|(end, _)| *end <= line.index).is_some() {}
            let (_, indent) = bodies.last_mut().filter(|_| statement.kind != Kind::Null)?;
            let is_even = *indent.get_or_insert(statement.indent) == statement.indent;
            if statement.body().start == line.index + 1 {
                bodies.push((statement.body().end, None));
            }
            (!is_even).then(|| line.place(uneven_indentation()).into())
        })
    })
}

/// The first use of each variable that no line sets.
pub(super) fn never_set(outline: &Outline) -> impl Iterator<Item = Error> {
    let lines = outline.entries.iter().map(|entry| &entry.line);
    let uses = lines.filter(|_| outline.is_complete).flat_map(|line| {
        let is_test = matches!(
            line.statement().kind,
            Kind::Builtin(Builtin::Ifdef | Builtin::Ifndef)
        );
        let tested = line.variable().ok().filter(|_| is_test);
        substs(line.tokens())
            .chain(tested)
            .map(move |name| (line, name))
    });
    let mut reported = HashSet::default();
    uses.filter(move |(_, name)| !outline.setters.contains_key(*name) && reported.insert(*name))
        .map(|(line, name)| {
            let mut known: Vec<&[u8]> = outline.setters.keys().map(|name| &name[..]).collect();
            known.sort();
            let report = Diagnostic::new(format!("the variable `{name}` is never set"));
            line.place(report.suggest("", name, known)).into()
        })
}
