//! Judges a step that has ended, stores its trace, and tells the journal.

use std::io::{self, Read, Seek, SeekFrom};
use std::process::ExitStatus;
use std::time::{Duration, SystemTime};

use bstr::{BString, ByteSlice};

use super::command::MACHINE;
use super::disk::{self, Found, Time, as_bytes, as_path, split};
use super::frame::Frame;
use super::ledger::{Left, Outcome};
use super::manifest::Manifest;
use super::sharing;
use super::streams::INLETS;
use super::supervisor::Session;
use super::tables::INPUT_TIMES;
use super::tools::Rule;
use super::trace::{Action, Dating, Effect, Fact, Standing, Trace};
use crate::journal::{self, Record};
use crate::signals;
use crate::step::{Cause, Kind, POLICY_REMARK, Refusal, Source};
use crate::store::{Blob, Cache, Digest, Hasher, Shelf, open_regular, sealed};

/// Two runs that agree must be this far apart, or a seed from the clock could be the same.
const LEAST_INTERVAL: Duration = Duration::from_secs(1);

/// The journal names no more of a step's outputs.
const MOST_RECORDED_OUTPUTS: usize = 32;

const AWAITS_SECOND_RUN: &str = "is stored once a second run agrees";
const UNSTEADY: &str = "gives another result each time";
const FAILED: &str = "failed";

/// Gives false if a check has found that the cache had a wrong result.
pub(super) fn conclude_all(session: &Session, frames: Vec<Frame>, status: ExitStatus) -> bool {
    let sound = frames
        .into_iter()
        .map(|frame| conclude(session, frame, status));
    sound.filter(|is_sound| !is_sound).count() == 0
}

pub(super) fn conclude(session: &Session, mut frame: Frame, status: ExitStatus) -> bool {
    let mut outputs = Vec::new();
    let source =
        store(session, &mut frame, status, &mut outputs).unwrap_or_else(Source::Uncacheable);
    let is_sound = source != Source::Uncacheable(Refusal::Mismatch);
    if !is_sound {
        let line = frame.command.arguments.join(" ".as_ref());
        session.warn(format!(
            "check failed: `{}` differs from its cached result",
            line.display()
        ));
    }
    // `acd` has told the journal of the calls that it served.
    if frame.served_as.is_none() {
        let record = Record {
            succeeded: status.success(),
            remarks: remarks(&frame),
            ..record(&frame, source, &outputs)
        };
        tell(session, frame.index, record);
    }
    is_sound
}

pub(super) fn record_hit(
    session: &Session,
    frame: &Frame,
    index: Option<usize>,
    trace: &Trace,
    source: Source,
) {
    let record = Record {
        kind: trace.kind,
        cost: trace.cost,
        causes: Vec::new(),
        ..record(frame, source, &trace.effects)
    };
    tell(session, index, record);
}

fn tell(session: &Session, index: Option<usize>, record: Record) {
    journal::append(session.cache(), record.clone());
    session.record(index, record);
}

fn record(frame: &Frame, source: Source, effects: &[Effect]) -> Record {
    let command = &frame.command;
    let duration = command.started.elapsed().unwrap_or_default();
    let files = effects
        .iter()
        .filter_map(|it| Some((it.path.clone(), it.contents.as_ref()?.digest())));
    let (outputs, digests) = files.take(MOST_RECORDED_OUTPUTS).unzip();
    Record {
        kind: Kind::Other,
        source,
        causes: frame.causes.clone(),
        remarks: Vec::new(),
        succeeded: true,
        start: command.started,
        duration,
        cost: duration,
        directory: as_bytes(&command.directory).into(),
        program: as_bytes(&command.program).into(),
        inputs: Vec::new(),
        outputs,
        digests,
        arguments: Vec::new(),
        read: Vec::new(),
    }
}

/// What `--why` says of the rules, and of the setting that would have given a hit.
fn remarks(frame: &Frame) -> Vec<String> {
    let variables = frame.causes.iter().map(|cause| match cause {
        Cause::VariableChanged(name) => Some(format!("{name:?}")),
        _ => None,
    });
    let remedy = match (&frame.causes[..], variables.collect::<Option<Vec<_>>>()) {
        ([_, ..], Some(names)) => Some(format!(
            "if that does not matter, ignore_variables = [{}] gives a hit",
            names.join(", ")
        )),
        ([Cause::FileChanged(path) | Cause::TimeChanged(path)], _) => Some(format!(
            "if that file does not matter, add {:?} to ignore_files",
            split(path).1.as_bstr()
        )),
        _ => None,
    };
    let doubt = frame.doubt.as_ref().filter(|_| frame.is_live());
    let doubt = doubt.map(|doubt| format!("needs two equal runs, since {doubt}"));
    let rules: Vec<_> = frame.rules.names().collect();
    let rules =
        (!rules.is_empty()).then(|| format!("its programs have the rules {}", rules.join(", ")));
    let culprit = frame
        .culprit
        .as_ref()
        .map(|name| format!("the program that kept it out was {name}"));
    let remarks = remedy.into_iter().chain(culprit).chain(doubt).chain(rules);
    remarks
        .map(|remark| format!("{POLICY_REMARK}{remark}"))
        .collect()
}

/// Stores what may be stored. `outputs` gets the effects, whatever becomes of them.
fn store(
    session: &Session,
    frame: &mut Frame,
    status: ExitStatus,
    outputs: &mut Vec<Effect>,
) -> Result<Source, Refusal> {
    let stated = |reason: &str| Refusal::Stated(reason.into());
    let expected = frame
        .precedent
        .as_ref()
        .filter(|it| it.standing.may_replay() && session.runner.check);
    match &frame.refusal {
        Some(refusal) => return Err(refusal.clone()),
        None if signals::received().is_some() => return Err(Refusal::Signal),
        None if frame.processes > 0 => return Err(stated("left a process running")),
        None if !status.success() && expected.is_some() => return Err(Refusal::Mismatch),
        None if !status.success() => return Err(stated(FAILED)),
        None => {}
    }
    let is_check = expected.is_some();
    let cache = session.cache();
    let Outcome {
        mut facts,
        mut left,
    } = frame
        .ledger
        .settle(Found::at, |path| session.is_ignored(path))?;
    confirm(session, &mut facts, &left)?;
    for one in &mut left {
        one.effect.contents = describe(one)?;
    }
    outputs.extend(left.iter().map(|one| one.effect.clone()));
    let offsets = offsets(frame)?;
    let transcript = sealed::encode(&frame.transcript);
    // A script can piece together the word by which it asks for the time.
    let shows_clock = || {
        has_date(frame.command.started, outputs, &transcript) || sets_recent_time(outputs, &facts)
    };
    if frame.rules.has(Rule::IdleClock) && shows_clock() {
        return Err(Refusal::Clock);
    }
    let result = result_digest(session, outputs, &transcript, &offsets);
    let agrees = frame
        .precedent
        .as_ref()
        .map(|old| (old.standing, old.result == result));
    // A trace that could not be replayed may have met another state of its outputs.
    let agrees = agrees.filter(|&(old, agrees)| agrees || is_check || !old.may_replay());
    let is_long_after = |first| {
        frame
            .command
            .started
            .duration_since(first)
            .is_ok_and(|gap| gap > LEAST_INTERVAL)
    };
    let standing = match agrees {
        Some((_, true)) if is_check => return Ok(Source::Hit),
        Some((_, false) | (Standing::Unsteady, _)) => Standing::Unsteady,
        _ if frame.doubt.is_none() => Standing::Vouched,
        None => Standing::Unconfirmed(frame.command.started),
        Some((Standing::Unconfirmed(first), _)) if !is_long_after(first) => {
            return Err(stated(AWAITS_SECOND_RUN));
        }
        Some(_) => Standing::Confirmed,
    };

    let mut conditions = std::mem::take(&mut frame.conditions);
    let is_unasked =
        |name: &str| [MACHINE, INPUT_TIMES, INLETS].contains(&name) && !frame.asked.contains(&name);
    conditions.settings.retain(|(name, _)| !is_unasked(name));
    let mut trace = Trace {
        conditions,
        facts,
        standing,
        result,
        effects: Vec::new(),
        temporaries: frame.ledger.temporaries(),
        transcript: None,
        offsets,
        kind: frame.served_as.unwrap_or(Kind::Other),
        cost: frame.command.started.elapsed().unwrap_or_default(),
    };
    let unusable = |error: io::Error| Refusal::CacheUnusable(error.to_string());
    if standing.may_replay() {
        left.iter().try_for_each(|one| keep_contents(cache, one))?;
        trace.effects.clone_from(outputs);
        let has_output = !frame.transcript.0.is_empty();
        trace.transcript = has_output
            .then(|| cache.put(&transcript[..]))
            .transpose()
            .map_err(unusable)?;
    }
    Manifest::add(cache, frame.key, &trace, frame.precedent.as_ref()).map_err(unusable)?;
    // Whoever next adds to the cache will trim it.
    let _ = cache.keep_to_limit();
    match standing {
        Standing::Unsteady if is_check => Err(Refusal::Mismatch),
        Standing::Unsteady => Err(stated(UNSTEADY)),
        Standing::Unconfirmed(_) => Err(stated(AWAITS_SECOND_RUN)),
        Standing::Vouched | Standing::Confirmed => {
            if frame.served_as.is_none() {
                sharing::publish(session, frame.key, trace);
            }
            Ok(Source::Miss)
        }
    }
}

/// Checks what the ledger cannot know.
fn confirm(session: &Session, facts: &mut [Fact], left: &[Left]) -> Result<(), Refusal> {
    let now = disk::now();
    for fact in facts {
        // What a program makes of a time to come changes when it has come.
        if fact.size_and_time.is_some_and(|(_, time)| time > now) {
            return Err(Refusal::Clock);
        }
        let is_left = || {
            left.binary_search_by(|one| one.effect.path.cmp(&fact.path))
                .is_ok()
        };
        if let Some(old) = fact
            .contents
            .filter(|old| old.stamp.is_none() && !is_left())
        {
            let new = session
                .reader
                .contents(session.cache(), as_path(&fact.path), None);
            fact.contents = new.filter(|new| new.digest == old.digest);
            fact.contents
                .ok_or_else(|| Refusal::InputChanged(fact.path.clone()))?;
        }
    }
    let us = (
        rustix::process::geteuid().as_raw(),
        rustix::process::getegid().as_raw(),
    );
    for one in left
        .iter()
        .filter(|one| one.effect.action != Action::Remove)
    {
        let path = &one.effect.path;
        let is_odd = one.after.rights().is_some_and(|rights| {
            let is_new = !matches!(one.effect.action, Action::Keep | Action::Adopt(_));
            is_new && rights.owner.0 != us.0
                || one.after.is_file() && rights.mode > 0o777
                || one.sets_attribute && (rights.owner != us || has_attributes(path))
        });
        if is_odd || disk::has_default_acl(split(path).0) {
            return Err(Refusal::UnusualWrite(path.clone()));
        }
    }
    Ok(())
}

/// Whether the output, or a small file, has the run's day or the first digits of its seconds.
fn has_date(start: SystemTime, effects: &[Effect], transcript: &[u8]) -> bool {
    let forms = [start, SystemTime::now()].map(|time| {
        let since = time
            .duration_since(SystemTime::UNIX_EPOCH)
            .unwrap_or_default();
        let mut day = humantime::format_rfc3339(SystemTime::UNIX_EPOCH + since).to_string();
        day.truncate("YYYY-MM-DD".len());
        [day, (since.as_secs() / 1000).to_string()]
    });
    let files = effects.iter().filter_map(|effect| match &effect.contents {
        Some(Blob::Inline(bytes)) => Some(bytes.as_slice()),
        _ => None,
    });
    let mut texts = files.chain([transcript]);
    texts.any(|text| {
        forms
            .as_flattened()
            .iter()
            .any(|form| text.contains_str(form))
    })
}

/// Whether a time that was set may be one such as `touch -d 12:00` gives, which moves with the day.
fn sets_recent_time(effects: &[Effect], facts: &[Fact]) -> bool {
    const YEAR: Time = 366 * 24 * 3600 * disk::SECOND;

    let is_copied = |time| {
        facts
            .iter()
            .any(|fact| fact.size_and_time.is_some_and(|it| it.1 == time))
    };
    let is_recent = |time: Time| (time - disk::now()).abs() < YEAR && !is_copied(time);
    effects
        .iter()
        .any(|effect| matches!(effect.dating, Dating::Exact(time) if is_recent(time)))
}

fn has_attributes(path: &[u8]) -> bool {
    let mut names = [0u8; 1024];
    match rustix::fs::llistxattr(as_path(path), &mut names[..]) {
        Ok(length) => names[..length]
            .split_str("\0")
            .any(|name| !matches!(name, b"" | b"security.selinux")),
        Err(errno) => errno != rustix::io::Errno::NOTSUP,
    }
}

/// The step's own part of a file.
fn open(one: &Left) -> io::Result<impl Read> {
    let (mut file, _) = open_regular(one.after.as_path())?;
    file.seek(SeekFrom::Start(one.start))?;
    Ok(file.take(one.after.size - one.start))
}

/// Names what was written to a file, without storing it.
fn describe(one: &Left) -> Result<Option<Blob>, Refusal> {
    if !matches!(one.effect.action, Action::Write(_)) {
        return Ok(None);
    }
    let changed = || Refusal::InputChanged(one.effect.path.clone());
    let (mut head, mut file) = (Vec::new(), open(one).map_err(|_| changed())?);
    file.by_ref()
        .take(Blob::MOST_INLINE)
        .read_to_end(&mut head)
        .map_err(|_| changed())?;
    if is_dated_archive(&head) {
        return Err(Refusal::Clock);
    }
    let blob = Blob::naming(head.chain(file)).map_err(|_| changed())?;
    (Found::at(&one.after.path) == one.after)
        .then_some(Some(blob))
        .ok_or_else(changed)
}

/// Whether it starts an archive that has its members' times, as `ar` makes outside its mode `D`.
fn is_dated_archive(head: &[u8]) -> bool {
    const HEADER: usize = 60;

    let mut rest = head
        .strip_prefix(b"!<arch>\n")
        .or(head.strip_prefix(b"!<thin>\n"));
    while let Some(header) = rest.and_then(|rest| rest.get(..HEADER)) {
        if !matches!(header[16..28].trim_ascii(), b"" | b"0") {
            return true;
        }
        let size = header[48..58]
            .trim_ascii()
            .to_str()
            .ok()
            .and_then(|it| it.parse::<usize>().ok());
        rest = rest
            .zip(size)
            .and_then(|(rest, size)| rest.get(HEADER + size.next_multiple_of(2)..));
    }
    false
}

fn keep_contents(cache: &Cache, one: &Left) -> Result<(), Refusal> {
    let Some(blob @ &Blob::Stored { digest, .. }) = one.effect.contents.as_ref() else {
        return Ok(());
    };
    // Nested steps leave the same files. A replay removes a copy that it finds damaged.
    if cache.use_entry(Shelf::Blob, digest).is_ok() {
        return Ok(());
    }
    match open(one).and_then(|file| cache.put(file)) {
        Ok(stored) if stored == *blob => Ok(()),
        Ok(_) => Err(Refusal::InputChanged(one.effect.path.clone())),
        Err(error) => Err(Refusal::CacheUnusable(error.to_string())),
    }
}

/// Where the step has left the files that it was handed open, and has read.
fn offsets(frame: &Frame) -> Result<Vec<(i32, u64)>, Refusal> {
    let inputs = frame
        .streams
        .iter()
        .filter_map(|it| Some((it.number, it.input.as_ref()?)));
    let offset = |(number, input): (i32, &super::streams::Input)| {
        let position = input.position().ok().filter(|_| input.is_unchanged());
        Ok((number, position.ok_or(Refusal::StandardInput)?))
    };
    inputs
        .filter(|(_, input)| input.was_read)
        .map(offset)
        .collect()
}

fn result_digest(
    session: &Session,
    effects: &[Effect],
    transcript: &[u8],
    offsets: &[(i32, u64)],
) -> Digest {
    let mut hasher = Hasher::new();
    let counts = |path: &BString| !session.options.tools.is_log(path) && !session.is_ignored(path);
    for effect in effects.iter().filter(|effect| counts(&effect.path)) {
        // Which files share a tick of the clock differs from run to run.
        let time = Some(effect.dating).filter(|dating| matches!(dating, Dating::Exact(_)));
        let contents = effect.contents.as_ref().map(Blob::digest);
        let action = match effect.action {
            // A compiler that has been replayed treats an old output as the one that ran would.
            Action::Write(_) => None,
            ref other => Some(other),
        };
        hasher.field(&sealed::encode(&(
            &effect.path,
            action,
            contents,
            effect.mode,
            time,
        )));
    }
    hasher
        .field(transcript)
        .field(&sealed::encode(&offsets))
        .finish()
}
