//! Repeats a trace's effects and output for a process that waits at its `execve`.
//!
//! The steps around it are told of each change as if that process were making it.

use std::fs::{self, File, Permissions};
use std::io::{self, Read, Seek};
use std::os::unix::fs::{DirBuilderExt, OpenOptionsExt, PermissionsExt};
use std::path::{Path, PathBuf};
use std::time::{Duration, Instant};

use rustix::fs::{Access, AtFlags, CWD, Timespec, Timestamps, UTIME_NOW, UTIME_OMIT};
use rustix::io::Errno;
use tempfile::SpooledTempFile;

use super::command::MACHINE;
use super::disk::{self, Found, SECOND, Shape, Time, as_path, split};
use super::frame::Frame;
use super::ledger::{Act, Deed};
use super::log::Kind;
use super::sight::Sight;
use super::streams::{self, INLETS, Transcript};
use super::supervisor::Session;
use super::tables::INPUT_TIMES;
use super::tools::{Rule, Rules};
use super::trace::{Action, Dating, Effect, Fact, Manner, Standing, Trace};
use crate::observe::WriteMode;
use crate::observe::tree::{Operation, Thread, Timing};
use crate::step::{Cause, Refusal};
use crate::store::{Blob, Cache, Shelf};

/// Contents beyond this wait in a temporary file.
const MOST_IN_MEMORY: usize = 8 << 20;

/// The longest tick of the clock that the kernel dates files by.
const LONGEST_TICK: Duration = Duration::from_millis(12);

/// How the process is to end.
pub(super) enum Replayed {
    Whole,
    /// The reader of its output has gone.
    Unheard,
    /// The disk took only a part, and the command's inputs are no longer as they were.
    Failed,
}

/// After an error the command can still be run.
pub(super) fn replay(
    session: &Session,
    thread: Thread,
    frame: &Frame,
    trace: &Trace,
) -> Result<Replayed, Cause> {
    trace
        .effects
        .iter()
        .try_for_each(|effect| check_way(effect, trace, frame))?;
    let (contents, transcript) = fetch(session.cache(), trace).map_err(|_| Cause::ResultLost)?;
    let outlets = transcript.outlets(thread, &frame.streams);
    let outlets = outlets.ok_or_else(|| Cause::SettingChanged("the room for its output".into()))?;

    // Times count only where the trace says so.
    let rules = Rules::from_iter([Rule::NoChance, Rule::FileTimes]);
    session.with(thread, |member| member.grant(None, rules, rules));
    if session.wants_reads(thread) {
        pass_on_facts(session, thread, trace);
    }
    let mut replay = Replay {
        session,
        thread,
        trace,
        contents,
        created: Vec::new(),
        has_destroyed: false,
    };
    if let Err((path, error)) = replay.change_files() {
        session.refuse(thread, Refusal::UnusualWrite(disk::as_bytes(&path).into()));
        if replay.has_destroyed {
            session.warn(format!("cannot write {}: {error}", path.display()));
            return Ok(Replayed::Failed);
        }
        for path in replay.created.iter().rev() {
            let _ = fs::remove_file(path).or_else(|_| fs::remove_dir(path));
        }
        return Err(Cause::OutputInTheWay(disk::as_bytes(&path).into()));
    }
    for &(number, offset) in &trace.offsets {
        session.note_read(thread, number, rests_on(trace, INPUT_TIMES));
        let stream = frame.streams.iter().find(|stream| stream.number == number);
        stream.and_then(|stream| stream.input.as_ref()?.seek(offset).ok());
    }
    for (sink, bytes) in &transcript.0 {
        if let Some(file) = streams::target(thread, *sink, true) {
            session.note_write(thread, &file, Some(bytes));
        }
        let outlet = outlets.iter().find(|outlet| outlet.0 == *sink);
        if let Some(Err(errno)) = outlet.map(|outlet| streams::write_all(&outlet.1, bytes)) {
            session.refuse(thread, Refusal::MessagesLost);
            if errno == Errno::PIPE {
                return Ok(Replayed::Unheard);
            }
            session.warn(format!("cannot write a command's output: {errno}"));
            return Ok(Replayed::Failed);
        }
    }
    Ok(Replayed::Whole)
}

fn rests_on(trace: &Trace, setting: &str) -> bool {
    trace
        .conditions
        .settings
        .iter()
        .any(|(name, _)| name == setting)
}

/// No fact says what is in the place of an output that the command wrote without looking.
fn check_way(effect: &Effect, trace: &Trace, frame: &Frame) -> Result<(), Cause> {
    let found = Found::at(&effect.path);
    let is_plain = |mode: Option<u32>| match found.shape {
        Shape::File { rights, links: 1 } => {
            mode.is_none_or(|mode| mode == rights.mode)
                && rustix::fs::access(found.as_path(), Access::WRITE_OK).is_ok()
        }
        _ => !found.exists(),
    };
    let is_clear = match effect.action {
        Action::Link(_) => !found.is_folder(),
        Action::Write(Manner::Produces { .. }) => is_plain(effect.mode),
        Action::Write(Manner::WritesThrough { mode_if_new } | Manner::Appends { mode_if_new }) => {
            is_plain(Some(mode_if_new).filter(|_| !trace.has_fact(&effect.path)))
        }
        _ => true,
    };
    let is_stream = found.exists() && frame.stream(found.inode).is_some();
    match is_clear && !is_stream && !disk::has_default_acl(split(&effect.path).0) {
        true => Ok(()),
        false => Err(Cause::OutputInTheWay(effect.path.clone())),
    }
}

/// All the files' contents in a row, and the output, each checked against its digest.
fn fetch(cache: &Cache, trace: &Trace) -> io::Result<(SpooledTempFile, Transcript)> {
    let get = |blob: &Blob, mut target: &mut dyn io::Write| {
        cache.get(blob, &mut target).inspect_err(|_| {
            if !cache.is_sound(blob.digest()) {
                cache.remove(Shelf::Blob, blob.digest());
            }
        })
    };
    let (mut contents, mut encoded) = (SpooledTempFile::new(MOST_IN_MEMORY), Vec::new());
    let files = trace.effects.iter().flat_map(|effect| &effect.contents);
    let fetched: Vec<_> = files.map(|blob| get(blob, &mut contents)).collect();
    let transcript = match &trace.transcript {
        Some(blob) => {
            get(blob, &mut encoded)?;
            postcard::from_bytes(&encoded).map_err(io::Error::other)?
        }
        None => Transcript::default(),
    };
    fetched.into_iter().collect::<io::Result<()>>()?;
    contents.rewind()?;
    Ok((contents, transcript))
}

/// Makes the steps around a replayed one rest on all that it does.
fn pass_on_facts(session: &Session, thread: Thread, trace: &Trace) {
    let mut acts = Vec::with_capacity(trace.facts.len());
    for fact in &trace.facts {
        let found = Found::at(&fact.path);
        if fact.is_empty.is_some() && fact.contents.is_some() {
            acts.push((fact, Act::new(found.clone(), Deed::Examine)));
        }
        let deed = match (fact.contents, fact.listing, fact.is_empty) {
            _ if found.shape != fact.shape => None,
            (Some(_), ..) => Some(Deed::Read),
            (_, Some(_), _) => disk::list(found.as_path()).ok().map(Deed::List),
            (.., Some(_)) => Some(Deed::Examine),
            _ => Some(Deed::Probe),
        };
        let Some(deed) = deed else {
            return session.refuse(thread, Refusal::InputChanged(found.path));
        };
        let contents = fact.contents;
        acts.push((
            fact,
            Act {
                found,
                deed,
                contents,
            },
        ));
    }
    session.with(thread, |member| {
        for path in &trace.temporaries {
            member.each_live(|frame| frame.ledger.claim(path));
            if let Some(index) = member.index() {
                member.log().touch(index, as_path(path), Kind::Write);
            }
        }
        for (fact, act) in &acts {
            member.note(act);
            if fact.size_and_time.is_some() {
                member.learn_time(&fact.path);
            }
            if let Some(index) = member.index() {
                member
                    .log()
                    .touch(index, as_path(&fact.path), kind_of(fact));
            }
        }
        for setting in [MACHINE, INLETS]
            .into_iter()
            .filter(|setting| rests_on(trace, setting))
        {
            member.each_live(|frame| frame.ask(setting));
        }
        if trace.standing != Standing::Vouched {
            member.doubt("is stored only on the strength of two equal runs");
        }
    });
}

fn kind_of(fact: &Fact) -> Kind {
    match fact {
        Fact {
            contents: Some(_), ..
        } => Kind::Read,
        Fact {
            listing: Some(_), ..
        } => Kind::List,
        Fact {
            shape: Shape::Absent,
            ..
        } => Kind::Absent,
        _ => Kind::Stat,
    }
}

struct Replay<'a> {
    session: &'a Session,
    thread: Thread,
    trace: &'a Trace,
    contents: SpooledTempFile,
    created: Vec<PathBuf>,
    /// Something is gone that the command would need if it were to run after all.
    has_destroyed: bool,
}

impl Replay<'_> {
    fn tell(&self, path: &Path, operation: Operation) {
        self.session.observe(self.thread, path, false, &operation);
    }

    fn change_files(&mut self) -> Result<(), (PathBuf, io::Error)> {
        type Pass<'a> = fn(&mut Replay<'a>, &Effect, &Path) -> io::Result<()>;

        let start = disk::now();
        let effects = &self.trace.effects;
        let fault = |effect: &Effect| {
            let path = as_path(&effect.path).to_owned();
            |error| (path, error)
        };
        let passes: [Pass<'_>; 4] = [
            Self::make_folder,
            Self::save_source,
            Self::write,
            Self::name,
        ];
        for pass in passes {
            for effect in effects {
                pass(self, effect, as_path(&effect.path)).map_err(fault(effect))?;
            }
        }
        // What is in a folder comes before the folder itself.
        for effect in effects.iter().rev() {
            self.finish(effect, as_path(&effect.path))
                .map_err(fault(effect))?;
        }
        self.date(start);
        Ok(())
    }

    fn make_folder(&mut self, effect: &Effect, path: &Path) -> io::Result<()> {
        if effect.action == Action::MakeFolder {
            self.tell(path, Operation::MakeFolder);
            fs::DirBuilder::new().mode(0o700).create(path)?;
            self.created.push(path.into());
        }
        Ok(())
    }

    /// Gives a file that is to move a name beside its new one, before its old name is reused.
    fn save_source(&mut self, effect: &Effect, path: &Path) -> io::Result<()> {
        if let Action::Adopt(source) = &effect.action {
            self.link(as_path(source), &self.interim_name(path))?;
        }
        Ok(())
    }

    fn interim_name(&self, path: &Path) -> PathBuf {
        let digest = crate::store::Digest::of(disk::as_bytes(path)).to_string();
        path.with_file_name(format!(".odin-{}-{}", self.thread.0, &digest[..12]))
    }

    fn link(&mut self, source: &Path, path: &Path) -> io::Result<()> {
        self.tell(source, Operation::HardLink(path.into()));
        fs::hard_link(source, path)?;
        self.created.push(path.into());
        Ok(())
    }

    fn unlink(&mut self, path: &Path) -> io::Result<()> {
        self.tell(path, Operation::Unlink);
        match fs::remove_file(path) {
            Err(error) if error.kind() == io::ErrorKind::NotFound => Ok(()),
            removed => removed.inspect(|()| self.has_destroyed = true),
        }
    }

    fn write(&mut self, effect: &Effect, path: &Path) -> io::Result<()> {
        let (&Action::Write(manner), Some(blob)) = (&effect.action, &effect.contents) else {
            return Ok(());
        };
        let size = match blob {
            Blob::Inline(bytes) => bytes.len() as u64,
            Blob::Stored { size, .. } => *size,
        };
        let existed = Found::at(&effect.path).exists();
        let mut mode = WriteMode {
            create: true,
            permissions: effect.mode.unwrap_or_default(),
            ..WriteMode::default()
        };
        match manner {
            Manner::Produces { spares } => {
                self.session.enter(
                    self.thread,
                    Sight::of_product(path, spares),
                    [path; 2],
                    None,
                );
                let digest = || self.session.cache().digest_file(path).ok();
                if spares && existed && digest() == Some(blob.digest()) {
                    return self.contents.seek_relative(size as i64);
                }
                existed.then(|| fs::remove_file(path)).transpose()?;
            }
            Manner::Replaces => {
                self.unlink(path)?;
                mode.exclusive = true;
            }
            Manner::WritesThrough { mode_if_new } | Manner::Appends { mode_if_new } => {
                mode.append = matches!(manner, Manner::Appends { .. });
                (mode.truncate, mode.permissions) = (!mode.append, mode_if_new);
            }
        }
        if !matches!(manner, Manner::Produces { .. }) {
            self.tell(path, Operation::Write(mode));
        }
        let is_new = !existed || !mode.append && !mode.truncate;
        let mut options = File::options();
        options
            .write(true)
            .append(mode.append)
            .truncate(mode.truncate)
            .create_new(is_new);
        let mut file = options
            .mode(0o600)
            .custom_flags(libc::O_NOFOLLOW)
            .open(path)?;
        if is_new {
            self.created.push(path.into());
            file.set_permissions(Permissions::from_mode(mode.permissions))?;
        } else {
            self.has_destroyed |= mode.append || self.trace.has_fact(&effect.path);
        }
        io::copy(&mut self.contents.by_ref().take(size), &mut file).map(drop)
    }

    fn name(&mut self, effect: &Effect, path: &Path) -> io::Result<()> {
        match &effect.action {
            Action::Adopt(_) => {
                let interim = self.interim_name(path);
                self.unlink(path)?;
                self.tell(&interim, Operation::Rename(path.into()));
                fs::rename(&interim, path)?;
            }
            Action::Link(original) => {
                self.unlink(path)?;
                return self.link(as_path(original), path);
            }
            Action::MakeSymlink(target) => {
                self.unlink(path)?;
                self.tell(path, Operation::MakeSymlink);
                std::os::unix::fs::symlink(as_path(target), path)?;
            }
            _ => return Ok(()),
        }
        self.created.push(path.into());
        Ok(())
    }

    fn finish(&mut self, effect: &Effect, path: &Path) -> io::Result<()> {
        let found = Found::at(&effect.path);
        match (&effect.action, effect.mode.zip(found.rights())) {
            (Action::Remove, _) if found.is_folder() => {
                self.tell(path, Operation::RemoveFolder);
                self.has_destroyed = true;
                return fs::remove_dir(path);
            }
            (Action::Remove, _) => return self.unlink(path),
            (Action::Write(Manner::Produces { .. }), _) | (_, None) => {}
            (Action::Adopt(_), Some((mode, rights))) if mode == rights.mode => {}
            (_, Some((mode, _))) => {
                self.tell(path, Operation::SetMode);
                fs::set_permissions(path, Permissions::from_mode(mode))?;
            }
        }
        match (effect.dating, &effect.action) {
            (Dating::Exact(time), _) => {
                self.tell(path, Operation::SetTime(Timing::Given));
                set_time(path, Some(time))
            }
            (Dating::Left, _) | (_, Action::Write(_)) => Ok(()),
            (Dating::Rank(_), _) => {
                self.tell(path, Operation::SetTime(Timing::Now));
                set_time(path, None)
            }
        }
    }

    /// Puts the files' times in the order that they had, after all that came before `start`.
    fn date(&self, start: Time) {
        let ranked = self.trace.effects.iter().filter_map(|effect| {
            let is_spared = matches!(
                effect.action,
                Action::Write(Manner::Produces { spares: true })
            ) && !self
                .created
                .iter()
                .any(|path| disk::as_bytes(path) == effect.path);
            match effect.dating {
                Dating::Rank(rank) if !is_spared => {
                    Some((as_path(&effect.path), start + Time::from(rank)))
                }
                _ => None,
            }
        });
        let ranked: Vec<_> = ranked.collect();
        let Some(&(probe, latest)) = ranked
            .iter()
            .max_by_key(|file| file.1)
            .filter(|_| ranked.len() > 1)
        else {
            return;
        };
        // The kernel's clock for files lags. Whatever is written next must not come out older.
        let waiting = Instant::now();
        while Found::at(disk::as_bytes(probe)).modified < latest && waiting.elapsed() < LONGEST_TICK
        {
            if waiting.elapsed() > Duration::from_micros(200) {
                std::thread::sleep(Duration::from_micros(200));
            }
            let _ = set_time(probe, None);
        }
        for (path, time) in ranked {
            // Another's file keeps the time of its writing.
            let _ = set_time(path, Some(time));
        }
    }
}

/// Sets the modification time, by default to the present.
fn set_time(path: &Path, time: Option<Time>) -> io::Result<()> {
    let special = |tv_nsec| Timespec { tv_sec: 0, tv_nsec };
    let times = Timestamps {
        last_access: special(if time.is_some() {
            UTIME_OMIT
        } else {
            UTIME_NOW
        }),
        last_modification: time.map_or(special(UTIME_NOW), |time| Timespec {
            tv_sec: time.div_euclid(SECOND) as _,
            tv_nsec: time.rem_euclid(SECOND) as _,
        }),
    };
    Ok(rustix::fs::utimensat(
        CWD,
        path,
        &times,
        AtFlags::SYMLINK_NOFOLLOW,
    )?)
}
