//! Has `acd` serve a compiler's call, so that it comes to the entry that a link would use.
//!
//! The compiler's process is held at its first call. `acd` runs in its place, outside the build's
//! filter so that it can have an observer of its own, and with that process's folder, variables,
//! descriptors and limits. Its [`Report`] then stands for all that it did.

use std::ffi::OsString;
use std::fs::File;
use std::io::{self, Read};
use std::os::fd::AsRawFd;
use std::os::unix::process::{CommandExt, ExitStatusExt};
use std::path::{Path, PathBuf};
use std::process::{self, ExitStatus};
use std::sync::{Arc, OnceLock};

use bstr::{BString, ByteSlice};
use rustix::fs::MemfdFlags;

use super::command::{self, Command};
use super::disk::{Contents, Found, as_bytes, as_path};
use super::sight::Sight;
use super::supervisor::Session;
use super::tools::{Rule, Rules};
use super::{Options, conclusion, streams};
use crate::observe::tree::{Operation, Stopped, Thread, stand_in};
use crate::step::outline::{Look, Outline, REPORT_VARIABLE, Report};
use crate::step::{Refusal, Source, Stream};
use crate::store::sealed;

/// The compiler's call, as `acd` is to get it.
pub(super) struct Delegation {
    acd: PathBuf,
    /// With the call name.
    words: Vec<OsString>,
    command: Arc<Command>,
    /// How `acd` ended, unless it declined.
    ending: OnceLock<Option<ExitStatus>>,
}

impl Delegation {
    /// Gives nothing for a call that `acd` could not make in the same way.
    pub fn new(
        options: &Options,
        command: &Arc<Command>,
        executable: &Found,
        is_acd: bool,
    ) -> Option<Self> {
        let acd = options.acd.clone()?;
        let name = command.arguments.first()?;
        let is_this_file = |path: &Path| {
            path.canonicalize()
                .is_ok_and(|path| path == executable.as_path())
        };
        let words = if is_acd {
            is_this_file(&acd).then(|| command.arguments.clone())?
        } else {
            // A compiler finds its parts by the name that it was called by.
            let search_path = command.variable("PATH").map(as_path);
            let found = which::which_in(name, search_path, &command.directory).ok()?;
            is_this_file(&found).then(|| [&["acd".into()], &command.arguments[..]].concat())?
        };
        // What it reads from its caller, no step of `acd`'s can keep. A step around it may.
        let reads_input = words
            .iter()
            .zip(&words[1..])
            .any(|(before, word)| word == "-" && before != "-o");
        (!reads_input).then(|| Self {
            acd,
            words,
            command: Arc::clone(command),
            ending: OnceLock::new(),
        })
    }

    fn run(&self, session: &Session, thread: Thread) -> io::Result<(ExitStatus, Vec<Report>)> {
        let status = thread
            .read_file("status")
            .filter(|status| command::is_as_we_are(status));
        let status = status.ok_or(io::ErrorKind::PermissionDenied)?;
        let mut report = File::from(rustix::fs::memfd_create("report", MemfdFlags::CLOEXEC)?);
        let variables = self
            .command
            .variables()
            .map(|(name, value)| (as_path(name), as_path(value)));
        let mut acd = process::Command::new(&self.acd);
        acd.arg0(&self.words[0])
            .args(&self.words[1..])
            .env_clear()
            .envs(variables);
        acd.envs(session.options.acd_variables.iter().cloned());
        acd.env(
            REPORT_VARIABLE,
            format!("/proc/{}/fd/{}", process::id(), report.as_raw_fd()),
        );
        let ending = stand_in::run(thread, &status, acd.current_dir(&self.command.directory))?;
        let mut bytes = Vec::new();
        // Without the report, the steps around this one are not stored.
        let _ = report.read_to_end(&mut bytes);
        Ok((ending, sealed::open_all(&bytes).collect()))
    }
}

/// Answers a call of a compiler that is being held.
pub(super) fn serve(session: Arc<Session>, call: Stopped, delegation: &Delegation) {
    let thread = call.thread();
    let ending = *delegation.ending.get_or_init(|| {
        let (status, reports) = delegation.run(&session, thread).ok()?;
        if matches!(reports.last(), Some(Report::Declined)) {
            return None;
        }
        take_in(&session, thread, &delegation.command, reports);
        Some(status)
    });
    let Some(status) = ending else {
        let standing = session.with(thread, |member| {
            member.task.delegation = None;
            member.doubt("may take chance or a process id");
            (member.run.rules, member.any_live(|_| true))
        });
        let (rules, is_recording) = standing.unwrap_or_default();
        return session.serve(call, rules, is_recording);
    };
    let frames = session.tables().end(thread.0, status);
    let is_sound = conclusion::conclude_all(&session, frames, status);
    match status.signal() {
        Some(signal) => call.die_of(signal),
        None => call.exit(status.code().filter(|_| is_sound).unwrap_or(1) as u8),
    }
}

/// Enters what `acd` did as if the compiler's process had done it.
fn take_in(session: &Session, thread: Thread, command: &Command, reports: Vec<Report>) {
    let rules = Rules::from_iter([Rule::NoChance, Rule::FileTimes, Rule::Answers]);
    let index = session.with(thread, |member| {
        member.grant(None, rules, rules);
        member.index()
    });
    if !matches!(reports.last(), Some(Report::Served)) {
        session.refuse(
            thread,
            Refusal::Stated("called acd in a way that is not followed".into()),
        );
    }
    let steps = reports.iter().filter_map(|report| match report {
        Report::Step(_, outline) => Some(outline),
        _ => None,
    });
    let products: Vec<_> = steps
        .clone()
        .flat_map(|outline| &outline.products)
        .collect();
    for (path, spares) in products
        .iter()
        .filter(|product| Found::at(&product.0).exists())
    {
        let path = as_path(path);
        session.enter(thread, Sight::of_product(path, *spares), [path; 2], None);
    }
    if session.wants_reads(thread) {
        let is_product = |path: &BString| products.iter().any(|product| product.0 == *path);
        steps.for_each(|outline| take_in_looks(session, thread, command, outline, &is_product));
        read_response_files(session, thread, command);
    }
    for report in reports {
        match report {
            Report::Step(mut record, outline) => {
                session.with(thread, |member| {
                    member.each_frame(|frame| {
                        if frame.owner == thread.0 && std::ptr::eq(&*frame.command, command) {
                            frame.served_as = Some(record.kind);
                        }
                    });
                    match (&record.source, outline.obstacle) {
                        (Source::Uncacheable(Refusal::TransientFailure), _) => {
                            member.doubt("failed in a way that may pass")
                        }
                        (Source::Uncacheable(refusal), _) => member.refuse(refusal.clone()),
                        (_, Some(obstacle)) => member.refuse(Refusal::Stated(obstacle)),
                        (_, None) => {}
                    }
                });
                if session.options.detail == super::Detail::Nothing {
                    record.arguments.clear();
                }
                session.record(index.flatten(), *record);
            }
            Report::Output(stream, bytes) => {
                let descriptor = if stream == Stream::Stdout { 1 } else { 2 };
                if let Some(file) = streams::target(thread, descriptor, true) {
                    session.note_write(thread, &file, Some(&bytes));
                }
            }
            Report::Served | Report::Declined => {}
        }
    }
}

fn take_in_looks(
    session: &Session,
    thread: Thread,
    command: &Command,
    outline: &Outline,
    is_product: &dyn Fn(&BString) -> bool,
) {
    for (name, look) in outline.looks.iter().filter(|look| !is_product(&look.0)) {
        let path = as_path(name);
        match *look {
            Look::Entry => session.observe(thread, path, false, &Operation::Probe),
            Look::Target => session.observe(thread, path, true, &Operation::Probe),
            Look::Names => session.observe(thread, path, true, &Operation::List),
            Look::Contents(known) => {
                let known = known.map(|(digest, stamp)| Contents { digest, stamp });
                let holds = |known: Contents| {
                    let now = session.reader.contents(session.cache(), path, Some(known));
                    now.is_some_and(|now| now.digest == known.digest)
                };
                let sight = Sight::of(thread, path, true, &Operation::Read);
                session.enter(thread, sight, [path; 2], known);
                if !known.is_none_or(holds) {
                    session.refuse(thread, Refusal::InputChanged(name.clone()));
                }
            }
            Look::Time => {
                let physical = path.canonicalize().unwrap_or_default();
                session.with(thread, |member| {
                    member.learn_time(&as_bytes(&physical).into())
                });
            }
            Look::Search => {
                let folders = command.variable("PATH").unwrap_or_default().split_str(":");
                for path in folders.map(|folder| command.directory.join(as_path(folder)).join(path))
                {
                    session.observe(thread, &path, true, &Operation::Probe);
                    if which::which(&path).is_ok() {
                        break;
                    }
                }
            }
        }
    }
}

/// `acd` reads these itself, before any step.
fn read_response_files(session: &Session, thread: Thread, command: &Command) {
    let words = command.arguments.iter().map(as_bytes);
    for name in words.filter_map(|word| word.strip_prefix(b"@")) {
        let path = command.directory.join(as_path(name));
        session.observe(thread, &path, true, &Operation::Read);
        if std::fs::read(&path).is_ok_and(|text| text.contains(&b'@')) {
            session.refuse(
                thread,
                Refusal::Stated("has response files within one another".into()),
            );
        }
    }
}
