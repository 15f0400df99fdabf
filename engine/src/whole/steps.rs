//! What happens at an `execve`, where a step is replayed or begins, and at an exit.

use std::os::unix::process::ExitStatusExt;
use std::path::PathBuf;
use std::process::ExitStatus;
use std::sync::Arc;

use rustix::fs::FileType;

use super::command::{self, Command, Image};
use super::compiler::Delegation;
use super::conclusion;
use super::disk::{Found, Walk, as_bytes, split};
use super::frame::Frame;
use super::manifest::{self, Manifest};
use super::replay::{self, Replayed};
use super::supervisor::Session;
use super::tables::INPUT_TIMES;
use super::tools::{Rule, Rules, Tool};
use super::trace::Trace;
use super::{sharing, streams};
use crate::observe::tree::{Operation, Stopped, Thread};
use crate::step::{Cause, Refusal, Source};
use crate::store::{Digest, Hasher, sealed};

const NEVER_CACHED: &str = "the setting never_cache names it or a command in it";

const SET_ID_BITS: u32 = 0o6000;

/// `arrays` has the addresses of the arguments and of the variables.
pub(super) fn execute(session: Arc<Session>, call: Stopped, path: PathBuf, arrays: [u64; 2]) {
    let thread = call.thread();
    let walk = Walk::of(as_bytes(&path), true);
    let Some(file) = walk.found().filter(|file| file.is_runnable()).cloned() else {
        return session.observe(thread, &path, true, &Operation::Probe);
    };
    let Some(command) = Command::read(thread, path, arrays[0], arrays[1]) else {
        return;
    };
    let tool = session.recognizer.identify(&session.options.tools, &file);
    let rules = tool.as_ref().map(|tool| tool.rules_for(&command, true));
    let rules = rules.unwrap_or_default();
    let is_in_pipeline = || {
        thread
            .descriptor_status(0)
            .is_ok_and(|input| FileType::from_raw_mode(input.st_mode).is_fifo())
    };
    let is_quick = rules.has(Rule::Quick) || rules.has(Rule::Filter) && is_in_pipeline();
    let is_step = !is_quick && !rules.has(Rule::AlwaysRuns);
    let start = Start {
        session,
        thread,
        command: Arc::new(command),
        file,
        tool,
        rules,
    };
    match is_step && start.session.options.caches_commands {
        true => call.later(move |call| start.carry_out(call, true)),
        false => start.carry_out(call, false),
    }
}

pub(super) fn exit(session: Arc<Session>, call: Stopped, code: u8) {
    let status = ExitStatus::from_raw(i32::from(code) << 8);
    let frames = session.tables().end(call.thread().0, status);
    if !frames.is_empty() {
        call.later(move |call| {
            if !conclusion::conclude_all(&session, frames, status) {
                call.exit(1);
            }
        });
    }
}

/// An `execve` of a file that can be run.
struct Start {
    session: Arc<Session>,
    thread: Thread,
    command: Arc<Command>,
    file: Found,
    /// The description of that very file, which may be a script.
    tool: Option<Arc<Tool>>,
    rules: Rules,
}

impl Start {
    fn carry_out(self, call: Stopped, is_step: bool) {
        let (session, thread) = (&self.session, self.thread);
        let mut tables = session.tables();
        let Some(caller) = tables.member(thread.0).map(|member| member.run) else {
            return;
        };
        // A script that starts with `#!/usr/bin/env` is run by the program after that.
        let passes_on = caller.rules.has(Rule::Quick);
        let (inherited, is_confined) = (passes_on.then_some(caller.granted), caller.is_confined);
        let owner = tables.process_of(thread.0);
        tables.start(thread.0, &self.command);
        drop(tables);

        let is_never_cached = self.command.matches(&session.options.never_cached);
        let may_be_cached = !is_confined && !is_never_cached;
        let frame = (is_step && !is_confined)
            .then(|| self.frame(owner))
            .flatten();
        if let Some(mut frame) = frame {
            match may_be_cached.then(|| self.look_up(&mut frame)).flatten() {
                Some(ending) => return self.end_as(call, ending),
                None => session.tables().open(thread.0, frame),
            }
        }
        if is_never_cached {
            let refusal = Refusal::Stated(NEVER_CACHED.into());
            session.with(thread, |member| {
                member.refuse(refusal);
                member.run.is_confined = true;
            });
        }
        self.run(may_be_cached, inherited.unwrap_or_default());
    }

    /// Gives nothing for a command that we could not stand in for.
    fn frame(&self, owner: u32) -> Option<Frame> {
        let (session, options) = (&self.session, &self.session.options);
        let status = self
            .thread
            .read_file("status")
            .filter(|it| command::is_as_we_are(it))?;
        let mut conditions = self.command.conditions(self.thread, &status, options)?;
        let streams = streams::inherited(self.thread)?;
        let inputs = streams
            .iter()
            .filter_map(|it| Some((it.number, it.input.as_ref()?)));
        let times = Vec::from_iter(inputs.clone().map(|(_, input)| input.found.modified));
        conditions.settings.extend(streams::settings(&streams));
        conditions
            .settings
            .push((INPUT_TIMES.to_owned(), Digest::of(&sealed::encode(&times))));

        let mut hasher = Hasher::new();
        let ignored = (&options.ignored_variables, &options.ignored_files);
        let version = (
            manifest::VERSION,
            env!("CARGO_PKG_VERSION"),
            options.tools.digest(),
        );
        hasher.field(&sealed::encode(&(version, ignored, &options.never_cached)));
        hasher.field(&sealed::encode(&options.compiler_settings));
        let digest = |path: PathBuf| {
            Some(
                session
                    .reader
                    .contents(session.cache(), &path, None)?
                    .digest,
            )
        };
        for (number, input) in inputs {
            let contents = digest(streams::path_of(self.thread, number))?;
            hasher.field(&sealed::encode(&(number, input.offset, contents)));
        }
        // `configure` gives a compiler the same words a hundred times, with another source each time.
        if self.rules.has(Rule::Compiler) {
            let pairs = self.command.arguments.windows(2);
            let is_output = |option: &std::ffi::OsString| {
                ["-o", "-MF", "-MT", "-MQ"].iter().any(|it| option == it)
            };
            let operands =
                pairs.filter(|pair| !is_output(&pair[0]) && !as_bytes(&pair[1]).starts_with(b"-"));
            for pair in operands {
                hasher.field(&sealed::encode(&digest(
                    self.command.directory.join(&pair[1]),
                )));
            }
        }
        let (command, key) = (Arc::clone(&self.command), self.command.key(hasher));
        Some(Frame::new(command, key, conditions, streams, owner))
    }

    /// Replays a trace that holds, if there is one. Otherwise the frame learns why it must run.
    fn look_up(&self, frame: &mut Frame) -> Option<Replayed> {
        let session = &self.session;
        let (found, source) = match self.find(frame) {
            Some(trace) if session.runner.recache => {
                // A run that differs is to replace the old result, and not to be held against it.
                frame.causes = vec![Cause::Redo];
                frame.precedent = Some(trace).filter(|trace| !trace.standing.may_replay());
                return None;
            }
            Some(trace) if trace.standing.may_replay() => (trace, Source::Hit),
            Some(trace) => {
                (frame.causes, frame.precedent) = (Vec::new(), Some(trace));
                return None;
            }
            None if self.rules.has(Rule::Compiler) || session.runner.recache => return None,
            None => (sharing::find(session, frame)?, Source::RemoteHit),
        };
        if session.runner.check {
            frame.precedent = Some(found);
            return None;
        }
        match replay::replay(session, self.thread, frame, &found) {
            Ok(replayed) => {
                let index = session.with(self.thread, |member| member.index()).flatten();
                conclusion::record_hit(session, frame, index, &found, source);
                Some(replayed)
            }
            Err(cause) => {
                (frame.causes, frame.precedent) = (vec![cause], Some(found));
                None
            }
        }
    }

    fn find(&self, frame: &mut Frame) -> Option<Trace> {
        let session = &self.session;
        let mut nearest: Option<Vec<Cause>> = None;
        for trace in Manifest::load(session.cache(), frame.key).traces() {
            let differences = trace.conditions.differences(&frame.conditions);
            if !differences.is_empty() && nearest.is_some() {
                continue;
            }
            // A variable is named only if it is all that stands in the way.
            match trace.check_facts(session.cache(), &session.reader) {
                Ok(()) if differences.is_empty() => return Some(trace),
                Ok(()) => nearest = Some(differences),
                Err(cause) => _ = nearest.get_or_insert([vec![cause], differences].concat()),
            }
        }
        frame.causes = nearest.unwrap_or(vec![Cause::FirstRun]);
        None
    }

    fn end_as(&self, call: Stopped, ending: Replayed) {
        let status = match ending {
            Replayed::Whole => ExitStatus::default(),
            Replayed::Unheard => ExitStatus::from_raw(libc::SIGPIPE),
            Replayed::Failed => ExitStatus::from_raw(1 << 8),
        };
        let frames = self.session.tables().end(self.thread.0, status);
        conclusion::conclude_all(&self.session, frames, status);
        match status.signal() {
            Some(signal) => call.die_of(signal),
            None => call.exit(status.code().unwrap_or_default() as u8),
        }
    }

    /// Lets the program start, with the rules that it has.
    fn run(&self, may_be_cached: bool, inherited: Rules) {
        let (session, thread, command) = (&self.session, self.thread, &self.command);
        self.warn_of_set_id();
        let image = Image::of(&command.program, &command.directory);
        for path in &image.paths {
            session.observe(thread, path, true, &Operation::Execute);
        }
        let (scripts, Some(executable)) = (&image.scripts, &image.executable) else {
            session.with(thread, |member| {
                member.grant(None, Rules::default(), Rules::default())
            });
            return;
        };
        let (tool, granted) = match scripts.is_empty() {
            true => (self.tool.clone(), inherited),
            false => (
                session
                    .recognizer
                    .identify(&session.options.tools, executable),
                self.rules,
            ),
        };
        // A preloaded library can make any program do anything.
        let is_itself = command.variable("LD_PRELOAD").is_none_or(<[u8]>::is_empty);
        let tool = tool.filter(|_| is_itself);
        let rules = tool
            .as_ref()
            .map(|tool| tool.rules_for(command, !scripts.is_empty()));
        let is_acd = split(&executable.path).1 == b"acd";
        let delegation =
            (may_be_cached && scripts.is_empty() && (is_acd || self.rules.has(Rule::Compiler)))
                .then(|| Delegation::new(&session.options, command, executable, is_acd))
                .flatten();
        session.with(thread, |member| {
            member.task.delegation = delegation.map(Arc::new);
            member.grant(tool, rules.unwrap_or_default(), granted);
        });
    }

    fn warn_of_set_id(&self) {
        let sets_id = self
            .file
            .rights()
            .is_some_and(|rights| rights.mode & SET_ID_BITS != 0);
        if sets_id && !rustix::process::geteuid().is_root() {
            self.session.warn(format!(
                "{} is a set-user-id or set-group-id program, and gains no rights in a build that is \
                 observed as a whole; run it outside `odin --all`",
                self.command.program.display()
            ));
        }
    }
}
