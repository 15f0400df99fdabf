//! Turns what the observer reports of a run into a trace.
//!
//! While the tool runs, the [`Recorder`] sorts each call into the `view`, doing as little as it can
//! because the tool is waiting. Afterwards `facts` says what was read, `effects` what was written,
//! and `ties` what else the result turned out to depend on.

mod clock;
mod effects;
mod facts;
mod failure;
mod interest;
mod scan;
mod ties;
mod times;
mod view;

use std::collections::BTreeSet;
use std::path::{Path, PathBuf};
use std::process::ExitStatus;
use std::time::SystemTime;

use bstr::{BString, ByteSlice};

use self::clock::TimeZones;
use self::interest::{is_interpreter, is_shell, program_of};
pub(super) use self::scan::Scan;
use self::view::{State, View, Walk, is_kernel_path};
use super::check::{is_null_device, listing_digest};
use super::key::unreadable;
use super::loader::{self, Format};
use super::places::{Anchor, Anchors};
use super::toolchain::{matches, matches_any};
use super::trace::{Facts, Trace, as_bytes};
use super::{Observed, Output, Refusal, Stdin, Step, Toolchain, Transcript, environment};
use crate::observe::{Access, Escape, PathCall};
use crate::store::{Cache, Digests};

/// Files that C libraries and shells open as they start, to no effect on what a tool gives.
const HARMLESS: &[&str] = &[
    "/dev/stderr",
    "/dev/stdout",
    "/dev/tty",
    "/proc/filesystems",
    "/proc/meminfo",
    "/proc/mounts",
    "/proc/self/cgroup",
    "/proc/self/exe",
    "/proc/self/maps",
    "/proc/self/mountinfo",
    "/proc/sys/*",
    "/sys/devices/system/cpu/*",
    "/sys/fs/cgroup/*",
    "/sys/kernel/mm/*",
];

/// The kernel's limit on scripts that interpret scripts.
const MOST_INTERPRETERS: usize = 5;

pub(super) struct Recorder<'a> {
    cache: &'a Cache,
    step: &'a Step,
    observed: &'a Observed,
    /// The toolchain, if this run is taken to consist of its programs alone.
    vouched: Option<&'a Toolchain>,
    anchors: &'a Anchors,
    digests: Digests<'a>,
    view: View<'a>,
    search_path: Vec<PathBuf>,
    temporary_folder: PathBuf,
    started: SystemTime,
    /// The physical path of the step's own program.
    program: Option<PathBuf>,
    /// The physical paths of all programs run.
    programs: BTreeSet<PathBuf>,
    /// Names sought along `PATH`, and those of them that were then run.
    sought: BTreeSet<BString>,
    run_from_path: BTreeSet<BString>,
    libraries: BTreeSet<BString>,
    /// How many changes the tool has made.
    changes: usize,
    learned_directory: bool,
    time_zones: TimeZones,
    read_time_zone: bool,
    wrote_log: bool,
    /// Only a scan was watched. The outputs are a worker's, which may have read its clock.
    ran_elsewhere: bool,
    refusal: Option<Refusal>,
}

/// What could be made of a run.
pub(super) struct Recording {
    pub trace: Result<Trace, Refusal>,
    /// What the run touched, even if its result cannot be kept.
    pub facts: Facts,
    pub outputs: Vec<Output>,
}

impl<'a> Recorder<'a> {
    pub fn new(
        cache: &'a Cache,
        step: &'a Step,
        observed: &'a Observed,
        vouched: Option<&'a Toolchain>,
        anchors: &'a Anchors,
        digests: Digests<'a>,
    ) -> Self {
        let mut recorder = Self {
            cache,
            step,
            observed,
            vouched,
            anchors,
            digests,
            view: View::new(anchors),
            search_path: environment::search_path(step),
            temporary_folder: environment::variable(step, "TMPDIR")
                .map_or("/tmp".into(), PathBuf::from),
            started: SystemTime::now(),
            program: None,
            programs: BTreeSet::new(),
            sought: BTreeSet::new(),
            run_from_path: BTreeSet::new(),
            libraries: BTreeSet::new(),
            changes: 0,
            learned_directory: false,
            time_zones: TimeZones::of(step),
            read_time_zone: false,
            wrote_log: false,
            ran_elsewhere: false,
            refusal: None,
        };
        recorder.execute(&step.program);
        if let Stdin::File(path) = &step.stdin {
            recorder.read(path, true);
        }
        recorder
    }

    pub fn is_vouched(&self) -> bool {
        self.vouched.is_some()
    }

    pub fn path(&mut self, call: PathCall<'_>) {
        if call.path.as_os_str().is_empty() || self.set_aside(&call) {
            return;
        }
        let PathCall {
            pid,
            path,
            follow,
            access,
        } = call;
        let end = match access {
            Access::ChangeMode if self.is_own_file(path) => return,
            Access::Probe | Access::Stat | Access::ReadLink => return self.examine(call),
            Access::Execute => return self.execute(path),
            Access::Read => self.read(path, follow).end,
            _ => self.change(pid, path, follow, access),
        };
        self.view.entry_mut(end).interest.opened_by(pid);
    }

    fn is_own_file(&self, path: &Path) -> bool {
        let entry = self.view.entry_at(as_bytes(path));
        entry.is_some_and(|entry| entry.change.is_some()) && path.is_file()
    }

    fn examine(&mut self, call: PathCall<'_>) {
        let walk = self.look(call.path, call.follow);
        let entry = self.view.entry_mut(walk.end);
        let has_metadata = matches!(entry.first, State::File(_) | State::Absent);
        if self.vouched.is_none()
            && call.access == Access::Stat
            && has_metadata
            && entry.change.is_none()
        {
            let scripted = program_of(call.pid).is_none_or(|program| is_interpreter(&program));
            entry.interest.examined_by(call.pid, scripted);
        }
    }

    pub fn asked_directory(&mut self) {
        self.learned_directory = true;
    }

    pub fn escaped(&mut self, escape: Escape) {
        self.refuse(match escape {
            Escape::Socket => Refusal::Socket,
            Escape::StandardInput => Refusal::StandardInput,
            Escape::Killed => Refusal::Signal,
            Escape::Straggler | Escape::Interrupted => Refusal::Stated(escape.to_string()),
            Escape::Call(name) => Refusal::UnmodelledCall(name.to_owned()),
        });
    }

    pub fn refuse(&mut self, refusal: Refusal) {
        self.refusal.get_or_insert(refusal);
    }

    pub fn finish(mut self, status: ExitStatus, transcript: &Transcript) -> Recording {
        if let Err(refusal) = self.judge_ending(status, transcript) {
            self.refuse(refusal);
        }
        let ending = self.settle_changes();
        let (facts, entries) = self.facts();
        let mut recording = Recording {
            trace: Ok(Trace::default()),
            facts,
            outputs: Vec::new(),
        };
        recording.trace = self.refusal.take().map_or(Ok(()), Err).and_then(|()| {
            let mut trace = Trace {
                facts: recording.facts.clone(),
                ..Trace::default()
            };
            trace.exit_code = status.code().unwrap_or(1) as u8;
            let mut names = self.names_to_seek(&ending);
            trace.effects = self.store_effects(&ending, &mut names, &mut recording.outputs)?;
            self.check_clock(&recording.outputs, transcript)?;
            trace.ties = self.ties(&trace, &entries, &recording.outputs, names, transcript)?;
            self.confirm_inputs()?;
            Ok(trace)
        });
        if recording.trace.is_err() {
            recording.outputs = self.outputs_on_disk(&ending);
        }
        recording
    }

    /// Deals with the calls that need no fact, and says whether this is one.
    fn set_aside(&mut self, call: &PathCall<'_>) -> bool {
        let (path, text) = (call.path, as_bytes(call.path));
        let glance = matches!(call.access, Access::Probe | Access::Stat | Access::ReadLink);
        self.read_time_zone |= call.access == Access::Read && self.time_zones.include(text);
        if HARMLESS
            .iter()
            .any(|pattern| matches(pattern.as_bytes(), text))
            || self
                .vouched
                .is_some_and(|known| matches_any(&known.harmless_paths, text))
            || self.observed.native && text == b"/proc/cpuinfo"
        {
            return true;
        }
        if glance && is_kernel_path(path) {
            self.learned_directory |= text.ends_with(b"/cwd");
            return true;
        }
        if glance && self.anchors.names(0).any(|name| name == path) {
            // This is how a program checks `$PWD`. A shell does so whether or not it is used.
            self.learned_directory |= self.vouched.is_none()
                && !program_of(call.pid).is_some_and(|program| is_shell(&program));
            return true;
        }
        self.vouched.is_some()
            && (glance && path == self.temporary_folder
                || (glance || call.access == Access::Execute) && self.is_path_search(call))
    }

    /// Whether a call is one stop of a search along `PATH`, which a tie stands for as a whole.
    fn is_path_search(&mut self, call: &PathCall<'_>) -> bool {
        let (Some(folder), Some(name)) = (call.path.parent(), call.path.file_name()) else {
            return false;
        };
        let Some(position) = self.search_path.iter().position(|stop| stop == folder) else {
            return false;
        };
        // A relative folder, or one that the tool has other ways to know, may be meant for itself.
        let also_direct = folder.is_relative()
            || self.step.program.parent() == Some(folder)
            || self
                .step
                .words()
                .iter()
                .any(|word| as_bytes(word).contains_str(as_bytes(folder)));
        let name = BString::from(as_bytes(name));
        if position == 0 {
            self.sought.insert(name.clone());
        } else if !self.sought.contains(&name) {
            return false;
        }
        if call.access == Access::Execute && self.step.directory.join(call.path).exists() {
            self.run_from_path.insert(name);
            return false;
        }
        !also_direct
    }

    fn walk(&mut self, path: &Path, follow: bool) -> Walk {
        let start = self.anchors.locate(path);
        if start.anchor == Anchor::Root && self.anchors.names(0).any(|name| path.starts_with(name))
        {
            self.learned_directory = true;
        }
        let walk = self.view.walk(&start, follow);
        if walk
            .trail
            .iter()
            .any(|&node| is_kernel_path(&self.view.entry(node).path))
        {
            self.refuse(Refusal::Device(as_bytes(path).into()));
        }
        walk
    }

    /// Walks a path on whose course the result rests, unless it ends at the tool's own file.
    fn look(&mut self, path: &Path, follow: bool) -> Walk {
        let walk = self.walk(path, follow);
        if !self
            .view
            .entry(walk.end)
            .change
            .as_ref()
            .is_some_and(|change| change.private)
        {
            self.view.need(&walk.trail);
        }
        walk
    }

    fn read(&mut self, path: &Path, follow: bool) -> Walk {
        if let Some(name) = path
            .file_name()
            .map(as_bytes)
            .filter(|name| name.contains_str(".so"))
        {
            self.libraries.insert(name.into());
        }
        let walk = self.look(path, follow);
        let entry = self.view.entry(walk.end);
        if !walk.complete || entry.change.is_some() {
            return walk;
        }
        if self.has_draft(entry) {
            self.spare_if_same(walk.end);
            return walk;
        }
        let entry = self.view.entry_mut(walk.end);
        entry.read = true;
        let digest = match &entry.first {
            _ if entry.digest.is_some() => return walk,
            State::Special(stat) if !is_null_device(stat) => Err(Refusal::Device(entry.name())),
            State::Folder(_) => listing_digest(&entry.path).map_err(|_| unreadable(path)),
            // A stamp that has settled will show any change, so the hashing can wait.
            State::File(stat) if entry.stamp.is_none() => self
                .digests
                .of(&entry.path, stat)
                .map_err(|_| unreadable(path)),
            _ => return walk,
        };
        match digest {
            Ok(digest) => entry.digest = Some(digest),
            Err(refusal) => self.refuse(refusal),
        }
        walk
    }

    fn execute(&mut self, program: &Path) {
        let mut next = Some(program.to_owned());
        for depth in 0..=MOST_INTERPRETERS {
            let Some(path) = next.take() else { return };
            let walk = self.read(&path, true);
            let physical = self.view.entry(walk.end).path.clone();
            if !walk.complete
                || !matches!(self.view.state(walk.end), State::File(_))
                || !self.programs.insert(physical.clone())
            {
                return;
            }
            let format = loader::format_of(&physical).unwrap_or(Format::Unknown);
            if depth == 0 {
                self.meet(physical, &format);
            }
            next = match format {
                Format::Native { loader } => loader,
                Format::Script { interpreter } => Some(interpreter),
                Format::Unknown => None,
            };
        }
    }

    /// Notes a program, which ends the toolchain's say if it is none of its own.
    fn meet(&mut self, program: PathBuf, format: &Format) {
        let name = program.file_name().map_or(&b""[..], as_bytes);
        let is_helper = |known: &Toolchain| {
            matches!(format, Format::Native { .. }) && matches_any(&known.helpers, name)
        };
        if self.program.is_none() {
            self.program = Some(program);
        } else if self.vouched.is_some_and(|known| !is_helper(known)) {
            // It outranks other refusals, which watching in full may not meet.
            self.refusal = Some(Refusal::Stranger(as_bytes(&program).into()));
        }
    }
}

/// Whether the step's program is one that the toolchain speaks for.
pub(super) fn vouches_for(toolchain: &Toolchain, program: &Path) -> bool {
    program.canonicalize().is_ok_and(|physical| {
        physical
            .file_name()
            .is_some_and(|name| matches_any(&toolchain.drivers, as_bytes(name)))
            && matches!(loader::format_of(&physical), Ok(Format::Native { .. }))
    })
}
