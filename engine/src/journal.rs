//! The record of what steps did, behind `odin --stats`, `--why` and `--report`.
//!
//! Each step appends one sealed frame to `journal`, in one write and with no lock. When that file
//! is full it becomes `journal.old`, whose predecessor is folded into `totals`.

use std::collections::BTreeMap;
use std::ffi::OsString;
use std::fs::{self, File};
use std::io::{self, Seek, Write};
use std::os::unix::fs::OpenOptionsExt;
use std::path::Path;
use std::time::{Duration, SystemTime};

use bstr::BString;
use serde::{Deserialize, Serialize};

use crate::step::{Cause, Kind, POLICY_REMARK, Source};
use crate::store::{Cache, Digest, sealed};

/// The variable that names a session file, which gets every step's record in full.
pub const SESSION_VARIABLE: &str = "ODINSESSION";
/// When this is set too, the session's records list every file that each step read.
pub const READS_VARIABLE: &str = "ODINSESSIONREADS";

const CURRENT: &str = "journal";
const OLD: &str = "journal.old";
const TOTALS: &str = "totals";
const BUILD: &str = "build";

/// One step. Paths are absolute.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Record {
    pub kind: Kind,
    pub source: Source,
    /// Why it ran, if it was a miss.
    pub causes: Vec<Cause>,
    /// Why it took a slower way than it might have: its call was not split, or it ran locally.
    /// The notes on its policy are kept here too.
    pub remarks: Vec<String>,
    pub succeeded: bool,
    pub start: SystemTime,
    pub duration: Duration,
    /// How long the tool takes, whether or not it ran this time.
    pub cost: Duration,
    pub directory: BString,
    pub program: BString,
    /// The inputs known beforehand: a compile's source. The journal keeps only the first few.
    pub inputs: Vec<BString>,
    /// The main output comes first.
    pub outputs: Vec<BString>,
    /// Of the first few files written, so that a copy can be traced when they are gone.
    pub digests: Vec<Digest>,
    /// The caller's own words. Only a session file has them.
    pub arguments: Vec<BString>,
    /// Every file read. Only a session file that asks has them.
    pub read: Vec<BString>,
}

impl Record {
    /// The remarks that tell of a slower way.
    pub fn detours(&self) -> impl Iterator<Item = &str> {
        let remarks = self.remarks.iter().map(String::as_str);
        remarks.filter(|remark| !remark.starts_with(POLICY_REMARK))
    }

    /// The remarks that tell which rules the run had, and which program had none.
    pub fn policy(&self) -> impl Iterator<Item = &str> {
        let remarks = self.remarks.iter();
        remarks.filter_map(|remark| remark.strip_prefix(POLICY_REMARK))
    }

    /// A call that a front end gave to the real program without making a step of it.
    pub fn passed_through(
        kind: Kind,
        program: &Path,
        arguments: &[OsString],
        reason: &str,
    ) -> Self {
        let bytes = |path: &Path| BString::from(path.as_os_str().as_encoded_bytes());
        Self {
            kind,
            source: Source::Uncacheable(crate::step::Refusal::Stated(reason.to_owned())),
            causes: Vec::new(),
            remarks: Vec::new(),
            succeeded: true,
            start: SystemTime::now(),
            duration: Duration::ZERO,
            cost: Duration::ZERO,
            directory: bytes(&std::env::current_dir().unwrap_or_default()),
            program: bytes(program),
            inputs: Vec::new(),
            outputs: Vec::new(),
            digests: Vec::new(),
            arguments: arguments
                .iter()
                .map(|word| word.as_encoded_bytes().into())
                .collect(),
            read: Vec::new(),
        }
    }

    pub fn saved(&self) -> Duration {
        match self.source {
            Source::Hit | Source::RemoteHit => self.cost.saturating_sub(self.duration),
            _ => Duration::ZERO,
        }
    }
}

/// Remote hits count as hits too, and remote runs as misses.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Counts {
    pub hits: u64,
    pub misses: u64,
    pub uncacheable: u64,
    pub remote_hits: u64,
    pub remote_runs: u64,
    pub saved: Duration,
}

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Totals {
    pub all: Counts,
    pub kinds: BTreeMap<Kind, Counts>,
    /// Misses, by their first cause.
    pub miss_reasons: BTreeMap<String, u64>,
    pub uncacheable_reasons: BTreeMap<String, u64>,
    pub remarks: BTreeMap<String, u64>,
}

impl Counts {
    fn add(&mut self, record: &Record) {
        match record.source {
            Source::Hit | Source::RemoteHit => self.hits += 1,
            Source::Miss | Source::RemoteRun => self.misses += 1,
            Source::Uncacheable(_) => self.uncacheable += 1,
        }
        self.remote_hits += u64::from(record.source == Source::RemoteHit);
        self.remote_runs += u64::from(record.source == Source::RemoteRun);
        self.saved += record.saved();
    }
}

impl Totals {
    pub fn add(&mut self, record: &Record) {
        let count = |reasons: &mut BTreeMap<String, u64>, reason: &str| {
            *reasons.entry(reason.to_owned()).or_default() += 1;
        };
        self.all.add(record);
        self.kinds.entry(record.kind).or_default().add(record);
        match (&record.source, record.causes.first()) {
            // Its detail is the same for every step, and tells what to mend.
            (Source::Uncacheable(refusal @ crate::step::Refusal::NoObserver(_)), _) => {
                count(&mut self.uncacheable_reasons, &refusal.to_string())
            }
            (Source::Uncacheable(refusal), _) => {
                count(&mut self.uncacheable_reasons, refusal.summary())
            }
            (Source::Miss | Source::RemoteRun, Some(cause)) => {
                count(&mut self.miss_reasons, cause.summary())
            }
            _ => {}
        }
        record
            .detours()
            .for_each(|remark| count(&mut self.remarks, remark));
    }
}

/// Notes a step. A journal that cannot be written costs statistics, never the build.
pub fn append(cache: &Cache, mut record: Record) {
    if let Some(path) = cache.log() {
        let _ = append_to_log(path, &record);
    }
    if let Some(session) = std::env::var_os(SESSION_VARIABLE) {
        let file = File::options().append(true).open(session);
        let _ = file.and_then(|mut file| file.write_all(&sealed::seal(&record)));
    }
    record.arguments.clear();
    record.read.clear();
    record.inputs.truncate(4);
    record.digests.truncate(4);
    let _ = append_to_journal(cache, &record);
    cache.give_records_to_owner();
}

/// One write, so that the lines of steps that end together do not mix.
fn append_to_log(path: &Path, record: &Record) -> io::Result<()> {
    let cause = || record.causes.first().map_or("", Cause::summary).to_owned();
    let (outcome, reason) = match &record.source {
        Source::Hit => ("hit", String::new()),
        Source::RemoteHit => ("remote hit", String::new()),
        Source::Miss => ("miss", cause()),
        Source::RemoteRun => ("remote run", cause()),
        Source::Uncacheable(refusal) => ("uncacheable", refusal.to_string()),
    };
    let file = record.outputs.first().or(record.inputs.first());
    let mut line = Vec::new();
    let start = humantime::format_rfc3339_millis(record.start.max(SystemTime::UNIX_EPOCH));
    write!(
        line,
        "{start}\t{outcome}\t{:.3}",
        record.duration.as_secs_f64()
    )?;
    for field in [
        &record.program[..],
        file.map_or(&[][..], |file| file),
        reason.as_bytes(),
    ] {
        line.push(b'\t');
        line.extend(
            field
                .iter()
                .map(|&byte| if byte.is_ascii_control() { b'?' } else { byte }),
        );
    }
    line.push(b'\n');
    // A pipe with no reader must not hold up the build.
    let mut options = File::options();
    options
        .append(true)
        .create(true)
        .custom_flags(libc::O_NONBLOCK);
    options.open(path)?.write_all(&line)
}

fn append_to_journal(cache: &Cache, record: &Record) -> io::Result<()> {
    let path = cache.path(CURRENT)?;
    let open = || File::options().append(true).create(true).open(&path);
    let mut file = cache.making(&cache.path("")?, open)?;
    file.write_all(&sealed::seal(record))?;
    let capacity = (cache.max_size() / 32).clamp(32 << 10, 4 << 20);
    // The second look at the size is for a rival that has just turned the file over.
    if file.stream_position()? > capacity
        && file.try_lock().is_ok()
        && path.metadata()?.len() > capacity
    {
        let totals = fold(cache, &[OLD]);
        cache.write(&cache.path(TOTALS)?, &sealed::seal(&totals))?;
        fs::rename(&path, cache.path(OLD)?)?;
    }
    Ok(())
}

/// The counts since the cache was made or they were last zeroed.
pub fn totals(cache: &Cache) -> Totals {
    fold(cache, &[OLD, CURRENT])
}

/// The latest steps, oldest first.
pub fn records(cache: &Cache) -> Vec<Record> {
    [OLD, CURRENT]
        .iter()
        .flat_map(|name| records_in(&contents(cache, name)))
        .collect()
}

/// The steps in a session file, in the order in which they ended.
pub fn session_records(path: &Path) -> io::Result<Vec<Record>> {
    Ok(records_in(&fs::read(path)?))
}

/// The steps of one `odin --exec`.
#[derive(Debug, Default, Serialize, Deserialize)]
pub struct Build {
    counts: Counts,
    /// When each step started, in order. That tells its record from those of other builds.
    starts: Vec<SystemTime>,
}

impl Build {
    /// Notes that these steps were the latest build. A cache that cannot be written is left alone.
    pub fn note(cache: &Cache, records: &[Record]) {
        let mut build = Self::default();
        for record in records {
            build.counts.add(record);
            build.starts.push(record.start);
        }
        build.starts.sort();
        if !records.is_empty() {
            let _ = (cache.path(BUILD)).and_then(|path| cache.write(&path, &sealed::seal(&build)));
        }
    }

    /// The build that was noted last. With none, it has no steps.
    pub fn latest(cache: &Cache) -> Self {
        sealed::open(&contents(cache, BUILD)).unwrap_or_default()
    }

    pub fn counts(&self) -> Counts {
        self.counts
    }

    pub fn has(&self, record: &Record) -> bool {
        self.starts.binary_search(&record.start).is_ok()
    }
}

/// Forgets all steps and counts.
pub fn zero(cache: &Cache) -> io::Result<()> {
    [CURRENT, OLD, TOTALS, BUILD].iter().try_for_each(|name| {
        match fs::remove_file(cache.path(name)?) {
            Err(error) if error.kind() == io::ErrorKind::NotFound => Ok(()),
            result => result,
        }
    })
}

fn fold(cache: &Cache, journals: &[&str]) -> Totals {
    let mut totals: Totals = sealed::open(&contents(cache, TOTALS)).unwrap_or_default();
    for name in journals {
        sealed::open_all(&contents(cache, name)).for_each(|record| totals.add(&record));
    }
    totals
}

fn records_in(bytes: &[u8]) -> Vec<Record> {
    sealed::open_all(bytes).collect()
}

fn contents(cache: &Cache, name: &str) -> Vec<u8> {
    cache.path(name).and_then(fs::read).unwrap_or_default()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn counts_survive_the_turning_over_of_the_journal() {
        let folder = tempfile::tempdir().unwrap();
        let cache = Cache::open(Some(folder.path().into()), 0);
        for _ in 0..2000 {
            append(
                &cache,
                Record::passed_through(Kind::Link, Path::new("/bin/ld"), &[], "a reason"),
            );
        }
        assert!(records(&cache).len() < 2000);
        assert_eq!(totals(&cache).kinds[&Kind::Link].uncacheable, 2000);
        assert_eq!(totals(&cache).uncacheable_reasons["a reason"], 2000);
        zero(&cache).unwrap();
        assert_eq!(totals(&cache).all, Counts::default());
    }
}
