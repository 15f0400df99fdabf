//! Takes each event of a build to the tables.

use std::collections::HashSet;
use std::ffi::c_int;
use std::io::Write;
use std::os::unix::process::ExitStatusExt;
use std::path::{Path, PathBuf};
use std::process::ExitStatus;
use std::sync::{Arc, Mutex, MutexGuard};

use rustix::io::Errno;

use super::command::MACHINE;
use super::disk::{Contents, Found, Reader, as_bytes, join};
use super::ledger::Deed;
use super::log::{Log, Process};
use super::sight::Sight;
use super::streams::{self, MOST_OUTPUT};
use super::tables::{INPUT_TIMES, Member, Tables};
use super::tools::{Recognizer, Rule, Rules};
use super::{Detail, Options, compiler, steps};
use crate::journal::Record;
use crate::observe::Escape;
use crate::observe::tree::{
    Clock, Operation, Request, Source, Stopped, Supervisor, Thread, Timing, lock,
};
use crate::step::toolchain::matches_any;
use crate::step::{Refusal, Runner};
use crate::store::Cache;

/// Signals that come in the course of things, and tell a program nothing of the world outside.
const ROUTINE_SIGNALS: &[c_int] = &[
    libc::SIGCHLD,
    libc::SIGCONT,
    libc::SIGPIPE,
    libc::SIGSTOP,
    libc::SIGTSTP,
    libc::SIGWINCH,
];

/// Calls that are not modelled, but leave paths and rights as they were.
const CONTAINED_CALLS: &[&str] = &["mknod", "mknodat", "inotify_add_watch", "io_uring_setup"];

/// One build.
pub(super) struct Session {
    pub runner: Runner,
    pub options: Options,
    pub reader: Reader,
    pub recognizer: Recognizer,
    /// Where the build started.
    pub directory: PathBuf,
    /// The cache's physical path, with a final slash.
    cache_folder: Option<Vec<u8>>,
    tables: Mutex<Tables>,
    warnings: Mutex<HashSet<String>>,
}

impl Session {
    pub fn new(runner: Runner, options: Options) -> Self {
        // A cache that cannot be made shows in the steps' records.
        let _ = runner.cache().prepare();
        let cache_folder = runner
            .cache()
            .root()
            .and_then(|root| root.canonicalize().ok());
        Self {
            cache_folder: cache_folder.map(|root| join(as_bytes(&root), b"v1/").into()),
            tables: Mutex::new(Tables::new(Log::new(options.detail))),
            directory: std::env::current_dir().unwrap_or_default(),
            reader: Reader::default(),
            recognizer: Recognizer::default(),
            warnings: Mutex::default(),
            runner,
            options,
        }
    }

    pub fn finish(&self) -> (Vec<Process>, Vec<Record>) {
        // Whoever next adds to the cache will trim it.
        let _ = self.cache().keep_to_limit();
        let log = &mut self.tables().log;
        (
            std::mem::take(&mut log.processes),
            std::mem::take(&mut log.records),
        )
    }

    pub fn cache(&self) -> &Cache {
        self.runner.cache()
    }

    pub fn tables(&self) -> MutexGuard<'_, Tables> {
        lock(&self.tables)
    }

    /// Gives nothing for a process that a debugger has taken from us, or that has ended.
    pub fn with<T>(&self, thread: Thread, work: impl FnOnce(&mut Member<'_>) -> T) -> Option<T> {
        self.tables().member(thread.0).as_mut().map(work)
    }

    pub fn refuse(&self, thread: Thread, refusal: Refusal) {
        self.with(thread, |member| member.refuse(refusal));
    }

    /// Whether the thread is part of a step that may yet be stored.
    pub fn is_recording(&self, thread: Thread) -> bool {
        self.with(thread, |member| member.any_live(|_| true)) == Some(true)
    }

    /// Whether anything is to be gained from knowing what a thread reads.
    pub fn wants_reads(&self, thread: Thread) -> bool {
        self.options.detail == Detail::Accesses || self.is_recording(thread)
    }

    pub fn is_ignored(&self, path: &[u8]) -> bool {
        let from_start = path.strip_prefix(&join(as_bytes(&self.directory), b"")[..]);
        let mut names = [path, super::disk::split(path).1]
            .into_iter()
            .chain(from_start);
        names.any(|name| matches_any(&self.options.ignored_files, name))
    }

    /// Tells the user something, once.
    pub fn warn(&self, message: String) {
        if lock(&self.warnings).insert(message.clone()) {
            let _ = std::io::stderr().write_all(format!("odin: {message}\n").as_bytes());
        }
    }

    pub fn record(&self, index: Option<usize>, record: Record) {
        self.options
            .progress
            .iter()
            .for_each(|progress| progress(&record));
        self.tables().log.record(index, record);
    }

    /// Enters a call that names a path, before it is made.
    pub fn observe(&self, thread: Thread, path: &Path, follow: bool, operation: &Operation) {
        use Operation::{Execute, List, Probe, Read, Stat};
        if matches!(operation, Probe | Stat | Read | Execute | List) && !self.wants_reads(thread) {
            return;
        }
        let sight = Sight::of(thread, path, follow, operation);
        let second = match operation {
            Operation::Rename(to) | Operation::HardLink(to) => to,
            _ => path,
        };
        self.enter(thread, sight, [path, second], None);
    }

    /// Enters what a call amounts to. `known` may spare reading the file at its end.
    pub fn enter(
        &self,
        thread: Thread,
        mut sight: Sight,
        paths: [&Path; 2],
        known: Option<Contents>,
    ) {
        let mut ended = Rules::default();
        if let Some(act) = sight.acts.last_mut().filter(|act| act.found.is_file()) {
            let needs = self.with(thread, |member| {
                let is_read = matches!(act.deed, Deed::Read) && member.any_live(|_| true);
                let reader = member.run.tool.clone().filter(|_| is_read);
                (
                    member.any_live(|frame| frame.ledger.needs_contents(act)),
                    reader,
                )
            });
            let (needs_contents, reader) = needs.unwrap_or_default();
            let found = &act.found;
            if needs_contents {
                act.contents = self.reader.contents(self.cache(), found.as_path(), known);
            }
            if let Some(tool) = reader.filter(|tool| tool.may_be_script(&found.path)) {
                ended = self.recognizer.rules_ended_by(&tool, found);
            }
        }
        let is_ours = |path: &[u8]| {
            self.cache_folder
                .as_ref()
                .is_some_and(|it| path.starts_with(it))
        };
        if sight
            .acts
            .last()
            .is_some_and(|act| is_ours(&act.found.path))
        {
            sight.refusal = Some(Refusal::Stated("used the cache itself".into()));
        }
        self.with(thread, |member| {
            if let Some(index) = member.index() {
                let touches = paths.into_iter().zip(sight.kinds);
                touches.for_each(|(path, kind)| {
                    _ = kind.inspect(|&kind| member.log().touch(index, path, kind))
                });
            }
            let tool = member.run.tool.as_ref();
            if tool.is_some_and(|tool| tool.is_harmless(as_bytes(paths[0]))) {
                return;
            }
            sight
                .refusal
                .into_iter()
                .for_each(|refusal| member.refuse(refusal));
            if sight.names_descriptor {
                member.each_live(|frame| frame.ask(streams::INLETS));
            }
            if sight.takes_chance {
                member.doubt("read random bytes");
            }
            for act in &sight.acts {
                if matches!(act.deed, Deed::SetTime(Timing::Given)) {
                    // The time may be that of any file that it has examined.
                    member.end_rules(Rules::from_iter([Rule::FileTimes]));
                }
                member.note(act);
            }
            member.end_rules(ended);
        });
    }

    /// Enters a read from a descriptor's file.
    pub fn note_read(&self, thread: Thread, descriptor: i32, shows_time: bool) {
        let Some(file) = streams::target(thread, descriptor, shows_time) else {
            return;
        };
        self.with(thread, |member| {
            member.each_live(|frame| frame.read(&file));
            if shows_time && file.is_file() && !file.is_of_kernel() {
                member.learn_time(&file.path);
                member.each_live(|frame| {
                    if frame.stream(file.inode).is_some() {
                        frame.ask(INPUT_TIMES);
                    }
                });
            }
        });
    }

    /// Enters a write to a file. Gives whether some step takes it for its output.
    pub fn note_write(&self, thread: Thread, file: &Found, bytes: Option<&[u8]>) -> bool {
        let note = |member: &mut Member<'_>| {
            member.each_live(|frame| frame.write(file, bytes));
            if file.is_file() {
                member.disturb(file, false);
            }
            member.any_live(|frame| frame.stream(file.inode).is_some())
        };
        self.with(thread, note) == Some(true)
    }

    /// Gives false if the call is to fail, so that its bytes come by a way that shows them.
    fn write(&self, call: &Stopped, descriptor: i32, source: Source) -> bool {
        let thread = call.thread();
        let Some(file) = streams::target(thread, descriptor, true) else {
            return true;
        };
        let standing = self.with(thread, |member| {
            // It may be a truncation, which no append can stand for.
            let may_cut = matches!(source, Source::Unknown);
            if may_cut && member.any_live(|frame| frame.ledger.is_appended_to(&file.path)) {
                member.refuse(Refusal::UnusualWrite(file.path.clone()));
            }
            let is_output = member.any_live(|frame| frame.stream(file.inode).is_some());
            (is_output, member.run.tool.is_some())
        });
        let (is_output, is_known) = standing.unwrap_or_default();
        // Between two file systems it fails too, so the programs that we know are ready for that.
        if is_output && is_known && matches!(source, Source::File) {
            return false;
        }
        let bytes = is_output
            .then(|| source.bytes(thread, MOST_OUTPUT))
            .flatten();
        if self.note_write(thread, &file, bytes.as_deref()) {
            self.with(thread, |member| {
                member.task.last_write = Some((file.inode, call.arguments()))
            });
        }
        true
    }

    /// A seek or the like, which a replay can repeat only on an input.
    fn handle(&self, thread: Thread, descriptor: i32) {
        let Some(file) = streams::target(thread, descriptor, true) else {
            return;
        };
        self.with(thread, |member| {
            member.learn_length(&file.path);
            member.each_live(
                |frame| match frame.stream(file.inode).map(|stream| stream.kind) {
                    Some(streams::Kind::Pipe) | None => frame.query(&file),
                    Some(_) => frame.read(&file),
                },
            )
        });
    }

    fn escape(&self, thread: Thread, escape: Escape) {
        self.with(thread, |member| {
            let refusal = match escape {
                Escape::Socket => Refusal::Socket,
                Escape::Call(name) => {
                    member.run.is_confined |=
                        !CONTAINED_CALLS.contains(&name) && !name.contains(' ');
                    Refusal::UnmodelledCall(name.to_owned())
                }
                _ => Refusal::Stated(escape.to_string()),
            };
            member.refuse(refusal)
        });
    }

    /// Deals with a call of a program that really runs.
    pub fn serve(self: Arc<Self>, call: Stopped, rules: Rules, is_recording: bool) {
        let thread = call.thread();
        for request in call.requests() {
            match request {
                Request::Path {
                    path,
                    follow,
                    operation,
                } => self.observe(thread, &path, follow, &operation),
                Request::Execute {
                    path,
                    arguments,
                    environment,
                } => {
                    return steps::execute(self, call, path, [arguments, environment]);
                }
                Request::Exit(code) => return steps::exit(self, call, code),
                Request::Write(descriptor, source) if self.options.caches_commands => {
                    if !self.write(&call, descriptor, source) {
                        return call.fail(Errno::XDEV);
                    }
                }
                Request::Escape(escape) => self.escape(thread, escape),
                _ if !is_recording => {}
                Request::Write(..) => {}
                Request::Read(descriptor) => {
                    self.note_read(thread, descriptor, !rules.has(Rule::FileTimes))
                }
                Request::Query(_) if rules.has(Rule::AnyInput) => {}
                Request::Query(descriptor) => {
                    if let Some(file) = streams::target(thread, descriptor, false) {
                        self.with(thread, |member| {
                            member.each_live(|frame| frame.query(&file))
                        });
                    }
                }
                Request::Handle(descriptor) => self.handle(thread, descriptor),
                Request::Clock(Clock::Usage) => {
                    self.with(thread, |member| {
                        member.doubt("asked for its processor time")
                    });
                }
                Request::Clock(_) if rules.has(Rule::IdleClock) => {}
                Request::Clock(Clock::Interval) if rules.has(Rule::IdleTimers) => {}
                Request::Clock(Clock::Calendar) if rules.has(Rule::IdleFirstRead) => {
                    self.with(thread, |member| {
                        if std::mem::replace(&mut member.run.has_read_calendar, true) {
                            member.refuse(Refusal::Clock);
                        }
                    });
                }
                Request::Clock(_) => self.refuse(thread, Refusal::Clock),
                Request::Machine if rules.has(Rule::AnyMachine) => {}
                Request::Machine => {
                    self.with(thread, |member| {
                        member.each_live(|frame| frame.ask(MACHINE))
                    });
                }
                Request::Signal(target) => self.tables().signal(thread.0, target),
            }
        }
    }
}

impl Supervisor for Session {
    fn started(&self, process: u32) {
        self.tables().start_first(process);
    }

    fn stopped(self: Arc<Self>, call: Stopped) {
        let mut tables = self.tables();
        tables.take_back_start(call.thread().0);
        let Some(member) = tables.member(call.thread().0) else {
            return;
        };
        member.task.last_write = None;
        let (rules, is_recording) = (member.run.rules, member.any_live(|_| true));
        let delegation = member
            .task
            .delegation
            .clone()
            .filter(|_| member.has_started());
        drop(tables);
        match delegation {
            Some(delegation) => call.later(move |call| compiler::serve(self, call, &delegation)),
            None => self.serve(call, rules, is_recording),
        }
    }

    fn spawned(&self, parent: u32, child: u32, is_thread: bool) {
        self.tables().spawn(parent, child, is_thread);
    }

    fn executed(&self, process: u32) -> bool {
        let mut tables = self.tables();
        let was_expected = tables.confirm_start(process);
        let Some(mut member) = tables.member(process) else {
            return false;
        };
        if !was_expected {
            member.refuse(Refusal::UnmodelledCall(
                "an execve that could not be read".into(),
            ));
        }
        member.any_live(|_| true) && !member.run.rules.has(Rule::IdleClock)
    }

    fn signalled(&self, thread: u32, signal: c_int, unfinished: Option<[u64; 6]>) {
        self.with(Thread(thread), |member| {
            let is_unfinished =
                |write: &(_, [u64; 6])| unfinished.is_some_and(|it| it[..3] == write.1[..3]);
            if !ROUTINE_SIGNALS.contains(&signal) {
                member.refuse(Refusal::Signal);
            } else if let Some((file, _)) = member.task.last_write.filter(is_unfinished) {
                member.each_live(|frame| {
                    if frame.stream(file).is_some() {
                        frame.refuse(Refusal::MessagesLost);
                    }
                });
            }
        });
    }

    fn ended(&self, thread: u32, status: ExitStatus) {
        let mut tables = self.tables();
        if tables.end_thread(thread) {
            return;
        }
        let frames = tables.end(thread, status);
        drop(tables);
        for mut frame in frames {
            // Others have heard of the end already, and may be changing what it left.
            frame.refuse(match status.signal() {
                Some(_) => Refusal::Signal,
                None => Refusal::UnmodelledCall("exit".into()),
            });
            super::conclusion::conclude(self, frame, status);
        }
    }
}
