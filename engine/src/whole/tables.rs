//! The processes that are running, the programs that they run, and the steps that they are part of.

use std::os::unix::process::ExitStatusExt;
use std::process::ExitStatus;
use std::sync::Arc;

use bstr::BString;
use foldhash::{HashMap, HashSet};

use super::command::Command;
use super::compiler::Delegation;
use super::disk::{Found, Inode, split};
use super::frame::Frame;
use super::ledger::{Act, Deed};
use super::log::Log;
use super::tools::{Rule, Rules, Tool};
use crate::step::Refusal;

/// The setting that only steps which may have used it rest on.
pub(super) const INPUT_TIMES: &str = "the time of a file that it was handed open";

/// Below these are a program's own files, rather than a project's.
const SYSTEM_FOLDERS: &[&str] = &["/usr/", "/lib", "/etc/", "/proc/", "/sys/"];

type Id = u64;

#[derive(Default)]
pub(super) struct Tables {
    /// The process of each thread but the first.
    threads: HashMap<u32, u32>,
    tasks: HashMap<u32, Task>,
    runs: HashMap<Id, Run>,
    frames: HashMap<Id, Frame>,
    last_id: Id,
    pub log: Log,
}

/// A process.
#[derive(Default)]
pub(super) struct Task {
    run: Id,
    /// During an `execve`: the thread that makes it, and the run to go back to if it fails.
    starting: Option<(u32, Id)>,
    /// The places in the log of the programs that it has started.
    indexes: Vec<usize>,
    pub delegation: Option<Arc<Delegation>>,
    /// The file and the arguments of its latest call, if that was a write to a step's stream.
    pub last_write: Option<(Inode, [u64; 6])>,
}

/// One run of one program, which the forks of its process share.
#[derive(Default)]
pub(super) struct Run {
    pub name: String,
    pub tool: Option<Arc<Tool>>,
    pub rules: Rules,
    /// Those that a description of its script gives, which nothing in the script ends.
    pub granted: Rules,
    /// It may see other files than we do, or have other rights.
    pub is_confined: bool,
    pub has_read_calendar: bool,
    /// The files whose times count for nothing while it has [`Rule::FileTimes`].
    examined: HashSet<BString>,
    /// The steps that it is part of, outermost first. Some may have ended.
    frames: Vec<Id>,
    index: Option<usize>,
    users: usize,
}

/// A process, with all that it is part of.
pub(super) struct Member<'a> {
    pub task: &'a mut Task,
    pub run: &'a mut Run,
    all_frames: &'a mut HashMap<Id, Frame>,
    log: &'a mut Log,
}

impl Tables {
    pub fn new(log: Log) -> Self {
        Self {
            log,
            ..Self::default()
        }
    }

    pub fn process_of(&self, thread: u32) -> u32 {
        self.threads.get(&thread).copied().unwrap_or(thread)
    }

    pub fn member(&mut self, thread: u32) -> Option<Member<'_>> {
        let process = self.process_of(thread);
        let task = self.tasks.get_mut(&process)?;
        Some(Member {
            run: self.runs.get_mut(&task.run)?,
            task,
            all_frames: &mut self.frames,
            log: &mut self.log,
        })
    }

    fn add_run(&mut self, run: Run) -> Id {
        self.last_id += 1;
        self.runs.insert(self.last_id, Run { users: 1, ..run });
        self.last_id
    }

    fn release(&mut self, id: Id) {
        if let Some(run) = self.runs.get_mut(&id) {
            run.users -= 1;
            if run.users == 0 {
                self.runs.remove(&id);
            }
        }
    }

    fn add_task(&mut self, process: u32, run: Id) {
        let task = Task {
            run,
            ..Task::default()
        };
        self.tasks.insert(process, task);
    }

    pub fn start_first(&mut self, process: u32) {
        let run = self.add_run(Run::default());
        self.add_task(process, run);
    }

    pub fn spawn(&mut self, parent: u32, child: u32, is_thread: bool) {
        if is_thread {
            self.threads.insert(child, self.process_of(parent));
        } else if let Some(mut parent) = self.member(parent) {
            parent.run.users += 1;
            parent.each_frame(|frame| frame.processes += 1);
            let run = parent.task.run;
            self.add_task(child, run);
        }
    }

    /// Takes an `execve` to succeed. The new run has no rules yet.
    pub fn start(&mut self, thread: u32, command: &Command) -> Option<()> {
        let Member { run, task, .. } = self.member(thread)?;
        let (former, parent) = (task.run, run.index);
        let run = Run {
            name: command.name().to_string_lossy().into_owned(),
            is_confined: run.is_confined,
            frames: run.frames.clone(),
            index: self.log.start(parent, command),
            ..Run::default()
        };
        let (index, run) = (run.index, self.add_run(run));
        let task = self.member(thread)?.task;
        (task.run, task.starting, task.delegation) = (run, Some((thread, former)), None);
        task.indexes.extend(index);
        Some(())
    }

    /// Makes the program that a thread is starting a step.
    pub fn open(&mut self, thread: u32, mut frame: Frame) {
        self.last_id += 1;
        let id = self.last_id;
        if let Some(member) = self.member(thread) {
            member.run.frames.push(id);
            frame.index = member.run.index;
            self.frames.insert(id, frame);
        }
    }

    /// Gives false if we had not heard of this `execve`.
    pub fn confirm_start(&mut self, process: u32) -> bool {
        let starting = self.member(process).and_then(|it| it.task.starting.take());
        let Some((thread, former)) = starting else {
            return false;
        };
        self.threads.remove(&thread);
        self.release(former);
        true
    }

    /// For a thread that makes a call: if it was in an `execve`, that has failed.
    pub fn take_back_start(&mut self, thread: u32) {
        let Some(Member { task, run, .. }) = self.member(thread) else {
            return;
        };
        let Some((_, former)) = task.starting.take_if(|starting| starting.0 == thread) else {
            return;
        };
        let (innermost, index) = (run.frames.last().copied(), run.index);
        let failed = std::mem::replace(&mut task.run, former);
        task.delegation = None;
        task.indexes.pop();
        index.inspect(|&index| self.log.end(index, true));
        let is_new = |id: &Id| !self.runs[&former].frames.contains(id);
        innermost.filter(is_new).map(|id| self.frames.remove(&id));
        self.release(failed);
    }

    /// Notes the end of a thread's process, and gives the steps that end with it, innermost first.
    pub fn end(&mut self, thread: u32, status: ExitStatus) -> Vec<Frame> {
        let process = self.process_of(thread);
        let Some(mut member) = self.member(thread) else {
            return Vec::new();
        };
        let name = member.run.name.clone();
        let is_answer = status.code() == Some(1) && member.run.rules.has(Rule::Answers);
        member.each_frame(|frame| {
            frame.processes -= 1;
            match status.signal() {
                Some(signal) if signal != libc::SIGPIPE || frame.owner == process => {
                    frame.refuse(Refusal::Signal)
                }
                _ if status.success() || is_answer => {}
                _ => frame.doubt(|| format!("{name} failed")),
            }
        });
        let ids = member.run.frames.clone();
        let is_owned = |id: &&Id| {
            self.frames
                .get(id)
                .is_some_and(|frame| frame.owner == process)
        };
        let owned: Vec<Id> = ids.iter().rev().filter(is_owned).copied().collect();
        if let Some(task) = self.tasks.remove(&process) {
            task.indexes
                .iter()
                .for_each(|&index| self.log.end(index, !status.success()));
            task.starting.inspect(|&(_, former)| self.release(former));
            self.release(task.run);
        }
        owned
            .iter()
            .filter_map(|id| self.frames.remove(id))
            .collect()
    }

    /// Gives false for the first thread of a process.
    pub fn end_thread(&mut self, thread: u32) -> bool {
        self.threads.remove(&thread).is_some()
    }

    /// Refuses the steps that a signal would leave.
    pub fn signal(&mut self, sender: u32, target: i32) {
        let target = u32::try_from(target)
            .ok()
            .and_then(|target| self.member(target));
        let shared = target
            .map(|target| target.run.frames.clone())
            .unwrap_or_default();
        let own = self.member(sender).map(|sender| sender.run.frames.clone());
        for id in own.iter().flatten().filter(|id| !shared.contains(id)) {
            let refusal = Refusal::Stated("signalled a process outside it".into());
            self.frames
                .get_mut(id)
                .into_iter()
                .for_each(|frame| frame.refuse(refusal.clone()));
        }
    }
}

impl Member<'_> {
    pub fn each_frame(&mut self, mut visit: impl FnMut(&mut Frame)) {
        for id in &self.run.frames {
            self.all_frames.get_mut(id).into_iter().for_each(&mut visit);
        }
    }

    pub fn each_live(&mut self, mut visit: impl FnMut(&mut Frame)) {
        self.each_frame(|frame| {
            if frame.is_live() {
                visit(frame)
            }
        });
    }

    pub fn any_live(&self, holds: impl Fn(&Frame) -> bool) -> bool {
        let mut frames = self
            .run
            .frames
            .iter()
            .filter_map(|id| self.all_frames.get(id));
        frames.any(|frame| frame.is_live() && holds(frame))
    }

    pub fn has_started(&self) -> bool {
        self.task.starting.is_none()
    }

    pub fn refuse(&mut self, refusal: Refusal) {
        let name = self.run.name.clone();
        self.each_live(|frame| {
            frame.refuse(refusal.clone());
            frame.culprit = Some(name.clone());
        });
    }

    /// `reason` follows the program's name.
    pub fn doubt(&mut self, reason: &str) {
        let name = self.run.name.clone();
        self.each_live(|frame| frame.doubt(|| format!("{name} {reason}")));
    }

    pub fn index(&self) -> Option<usize> {
        self.run.index
    }

    pub fn log(&mut self) -> &mut Log {
        self.log
    }

    /// Enters what the process is about to do.
    pub fn note(&mut self, act: &Act) {
        let path = &act.found.path;
        let is_makefile = self.run.rules.has(Rule::AlwaysRuns)
            && matches!(act.deed, Deed::Read)
            && !SYSTEM_FOLDERS
                .iter()
                .any(|folder| path.starts_with(folder.as_bytes()));
        self.each_live(|frame| match is_makefile && !frame.ledger.is_own(path) {
            true => frame.refuse(Refusal::Stated(
                "ran a program that decides by the tree".into(),
            )),
            false => frame.note(act),
        });
        if act.is_change() {
            self.disturb(
                &act.found,
                !matches!(act.deed, Deed::Write(_)) || !act.found.exists(),
            );
        }
        if matches!(act.deed, Deed::Write(_)) && !self.run.rules.has(Rule::FileTimes) {
            self.learn_length(path);
        }
        if act.shows_time() {
            self.examine(path);
        }
    }

    /// The program may learn the time of the file at this path.
    pub fn examine(&mut self, path: &BString) {
        if !self.run.rules.has(Rule::FileTimes) {
            self.learn_time(path);
        } else if !self.run.examined.contains(path) {
            self.run.examined.insert(path.clone());
        }
    }

    pub fn learn_time(&mut self, path: &BString) {
        let (records, name) = (
            self.run.rules.has(Rule::RecordsTimes),
            self.run.name.clone(),
        );
        self.each_live(|frame| {
            // A file that the step has added to still shows its old size.
            frame.ledger.learn_time(path);
            if frame.ledger.is_own(path) && records {
                frame.refuse(Refusal::Clock);
                frame.culprit = Some(name.clone());
            } else if frame.ledger.is_own(path) {
                frame.doubt(|| format!("{name} could see the time of a new file"));
            }
        });
    }

    /// The program can tell how long a file was that the step appends to.
    pub fn learn_length(&mut self, path: &BString) {
        self.each_live(|frame| {
            if frame.ledger.is_appended_to(path) {
                frame.ledger.learn_time(path);
            }
        });
    }

    /// Refuses the other steps that know of a path which this process is changing.
    pub fn disturb(&mut self, file: &Found, alters_folder: bool) {
        let (path, folder) = (&file.path, split(&file.path).0);
        for (id, frame) in self.all_frames.iter_mut() {
            let knows = frame.ledger.has(path) || alters_folder && frame.ledger.has_listed(folder);
            if knows && !self.run.frames.contains(id) {
                frame.refuse(Refusal::InputChanged(path.clone()));
            }
        }
    }

    /// Gives the run its rules.
    pub fn grant(&mut self, tool: Option<Arc<Tool>>, rules: Rules, granted: Rules) {
        (self.run.tool, self.run.rules, self.run.granted) = (tool, rules.union(granted), granted);
        let rules = self.run.rules;
        self.each_live(|frame| frame.rules = frame.rules.union(rules));
        if !rules.has(Rule::NoChance) && self.task.delegation.is_none() {
            self.doubt("may take chance or a process id");
        }
    }

    /// Ends some of the run's rules, as if it had never had them.
    pub fn end_rules(&mut self, rules: Rules) {
        let before = self.run.rules;
        self.run.rules = before.without(rules).union(self.run.granted);
        let ended = before.without(self.run.rules);
        let clock_rules = [Rule::IdleClock, Rule::IdleTimers, Rule::IdleFirstRead];
        if clock_rules.into_iter().any(|rule| ended.has(rule))
            && !self.run.rules.has(Rule::IdleClock)
        {
            self.refuse(Refusal::Clock);
        }
        if ended.has(Rule::NoChance) {
            self.doubt("has a script that may ask for chance or a process id");
        }
        if ended.has(Rule::AnyInput) {
            self.each_live(|frame| frame.ask(super::streams::INLETS));
        }
        if ended.has(Rule::AnyMachine) {
            self.each_live(|frame| frame.ask(super::command::MACHINE));
        }
        if ended.has(Rule::FileTimes) {
            for path in std::mem::take(&mut self.run.examined) {
                self.learn_time(&path);
            }
        }
    }
}
