//! Decides whether a trace still holds, with as few system calls as can be.

use std::ffi::{CStr, CString};
use std::os::unix::ffi::OsStringExt;
use std::path::{Path, PathBuf};
use std::{fs, io};

use bstr::BString;
use rustix::fs::{Access, FileType, Stat};
use rustix::io::Errno;

use super::lacking::{Lacking, Names};
use super::metadata::Metadata;
use super::places::{Anchor, Anchors};
use super::trace::{Expect, Fact, Facts, Tie, Trace, Within, as_bytes, as_path};
use super::{Cause, Place, Step, environment, library_path, loader};
use crate::store::{Digest, Digests, Hasher, Stamp};

/// Reading a file costs about as much as hashing this many more bytes.
const COST_OF_OPENING: u64 = 16 << 10;

/// A trace that holds.
pub(super) struct Holds {
    /// The work, in bytes hashed, that the stamps now in the trace would spare next time.
    pub restamped: u64,
}

/// Checks every condition of a trace, and renews its stamps. The error is the first that fails.
pub(super) fn check(
    trace: &mut Trace,
    step: &Step,
    anchors: &Anchors,
    digests: &mut Digests<'_>,
) -> Result<Holds, Cause> {
    // The trace may come from a call with another destination, and a tool may spare its own input.
    if let Some(path) = step.destination().filter(|path| digests.has_read(path)) {
        return Err(Cause::OutputInTheWay(as_bytes(path).into()));
    }
    let (on_files, others): (Vec<_>, Vec<_>) = trace.ties.iter().partition(|tie| is_on_files(tie));
    others
        .into_iter()
        .try_for_each(|tie| check_tie(tie, &[], step, anchors))?;
    let holds = check_facts(&mut trace.facts, anchors, digests)?;
    if !on_files.is_empty() {
        let paths = trace.facts.paths(anchors);
        on_files
            .into_iter()
            .try_for_each(|tie| check_tie(tie, &paths, step, anchors))?;
    }
    Ok(holds)
}

/// Up to `most` of the conditions that fail. Times are left out if anything else has changed.
pub(super) fn failures(
    trace: &Trace,
    step: &Step,
    anchors: &Anchors,
    digests: &mut Digests<'_>,
    most: usize,
) -> Vec<Cause> {
    let paths = trace.facts.paths(anchors);
    let of_ties = |on_files: bool| {
        let ties = trace
            .ties
            .iter()
            .filter(move |tie| is_on_files(tie) == on_files);
        ties.filter_map(|tie| check_tie(tie, &paths, step, anchors).err())
    };
    let (mut has_failed, mut names) = (Vec::new(), Names::default());
    let of_facts = trace.facts.0.iter().zip(&paths).filter_map(|(fact, path)| {
        if let Expect::Lacks(lacking) = &fact.expect {
            names.extend(lacking);
        }
        let is_moot = match fact.within {
            Within::Folder(folder) => has_failed.get(folder as usize) == Some(&true),
            Within::Anchor(_) => false,
        };
        let checked = match (&fact.expect, CString::new(as_bytes(path))) {
            (Expect::Lacks(lacking), _) if !is_moot => check_lacking(&mut names, path, lacking),
            (_, Ok(path)) if !is_moot => check_fact(
                &mut fact.clone(),
                &path,
                digests,
                &mut Holds { restamped: 0 },
            )
            .map(drop),
            _ => Ok(()),
        };
        has_failed.push(is_moot || checked.is_err());
        checked.err()
    });
    let mut causes: Vec<Cause> = of_ties(false).chain(of_facts).take(most).collect();
    if causes.is_empty() {
        causes.extend(of_ties(true).take(most));
    }
    causes.dedup();
    causes
}

fn is_on_files(tie: &Tie) -> bool {
    matches!(tie, Tie::Time { .. } | Tie::Twins { .. })
}

pub(super) fn check_lacking(
    names: &mut Names,
    folder: &Path,
    lacking: &Lacking,
) -> Result<(), Cause> {
    let found = names
        .found_in(folder, lacking)
        .map(|name| folder.join(as_path(&name)));
    found.map_or(Ok(()), |path| {
        Err(Cause::PathAppeared(as_bytes(&path).into()))
    })
}

pub(super) fn check_tie(
    tie: &Tie,
    paths: &[PathBuf],
    step: &Step,
    anchors: &Anchors,
) -> Result<(), Cause> {
    let require = |holds: bool, cause: Cause| if holds { Ok(()) } else { Err(cause) };
    let setting = |holds: bool, what: &str| require(holds, Cause::SettingChanged(what.to_owned()));
    let stat = |fact: u32| {
        let path = paths.get(fact as usize).ok_or(Cause::ResultLost)?;
        let cause = Cause::TimeChanged(as_bytes(path).into());
        let stat = rustix::fs::lstat(path).map_err(|_| cause.clone())?;
        Ok((Metadata::of(&stat), cause))
    };
    match *tie {
        Tie::Spelling(digest) => require(
            takes_any_spelling(step) || digest == anchors.spelling_digest(step),
            Cause::ArgumentsRearranged,
        ),
        Tie::Files(digest) => require(
            step.spelling.is_none() && digest == anchors.files_digest(step),
            Cause::ArgumentsRearranged,
        ),
        Tie::Blank(ref name) => require(
            environment::variable(step, as_path(name)).is_none_or(|value| value.is_empty()),
            Cause::VariableChanged(name.clone()),
        ),
        Tie::QuotedDirectory(ref old) => require(
            anchors
                .plain_directory()
                .is_some_and(|new| new.len() == old.len()),
            Cause::OtherDirectory,
        ),
        Tie::LibrarySearch(ref search) => require(
            search.holds(step),
            Cause::VariableChanged(library_path::VARIABLE.into()),
        ),
        Tie::Tree(number, digest) => {
            require(digest == anchors.tree_digest(number), Cause::OtherDirectory)
        }
        Tie::Terminal {
            stdout,
            stderr,
            digest,
        } => setting(
            digest == environment::terminal_digest(step, stdout, stderr),
            "the terminal",
        ),
        Tie::LogsIgnored(period) => setting(
            step.observed().and_then(|observed| observed.logs_ignored) == Some(period),
            "whether appending to a file matters",
        ),
        Tie::Umask(mask) => setting(mask == environment::umask(), "the umask"),
        Tie::Limits(digest) => setting(digest == environment::limits_digest(), "a resource limit"),
        Tie::Search {
            ref name,
            ref found,
        } => {
            let now = first_on_path(step, name);
            require(
                now == *found,
                Cause::ProgramChanged(now.unwrap_or_else(|| name.clone())),
            )
        }
        Tie::Time { fact, digest } => {
            stat(fact).and_then(|(found, cause)| require(found.digest() == digest, cause))
        }
        Tie::Twins {
            facts: [first, second],
            same_time,
            same_inode,
        } => {
            let ((first, _), (second, cause)) = (stat(first)?, stat(second)?);
            require(first.likeness(&second) == (same_time, same_inode), cause)
        }
        Tie::Variable(ref name, digest) => {
            let value = environment::variable(step, as_path(name));
            let now = value.map(|value| Digest::of(as_bytes(&value)));
            require(now == digest, Cause::VariableChanged(name.clone()))
        }
        Tie::Processor(digest) => setting(
            environment::processor_digest() == Some(digest),
            "the processor",
        ),
        Tie::Resolved(number, digest) => {
            require(anchors.resolution(number) == digest, Cause::OtherDirectory)
        }
        Tie::TemporaryFolder => {
            let folder = environment::temporary_folder(|name| environment::variable(step, name));
            // The last part makes the call fail for anything but a folder.
            let inside = step.directory.join(folder).join(".");
            setting(
                rustix::fs::access(&inside, Access::WRITE_OK).is_ok(),
                "the folder for temporary files",
            )
        }
        Tie::DefaultAcl(ref output, digest) => {
            let output = output.resolve(anchors).ok_or(Cause::ResultLost)?;
            // A folder that the replay is to make will inherit from the one above it.
            let folder = output.ancestors().skip(1).find(|folder| folder.exists());
            setting(
                folder.and_then(default_acl) == digest,
                "the default ACL of an output's folder",
            )
        }
    }
}

fn takes_any_spelling(step: &Step) -> bool {
    let has = |wanted: fn(&Place) -> bool| step.places.iter().any(wanted);
    step.spelling.is_none()
        && has(|place| matches!(place, Place::Scratch(_)))
        && !has(|place| matches!(place, Place::File(_)))
}

/// The first program of this name in the folders of `PATH`.
pub(super) fn first_on_path(step: &Step, name: &[u8]) -> Option<BString> {
    let mut candidates = environment::search_path(step)
        .into_iter()
        .map(|folder| folder.join(as_path(name)));
    let found = candidates.find(|path| is_program(&step.directory.join(path)))?;
    Some(found.into_os_string().into_vec().into())
}

fn is_program(path: &Path) -> bool {
    rustix::fs::stat(path)
        .is_ok_and(|stat| FileType::from_raw_mode(stat.st_mode).is_file() && is_executable(&stat))
}

/// A digest of the permissions that a folder gives to what is made in it, if it does so.
pub(super) fn default_acl(folder: &Path) -> Option<Digest> {
    let mut acl = [0; 4096];
    match rustix::fs::getxattr(folder, "system.posix_acl_default", &mut acl[..]) {
        Ok(length) => Some(Digest::of(&acl[..length])),
        Err(Errno::RANGE) => Some(Digest::default()),
        Err(_) => None,
    }
}

/// A digest of the names in a folder, and of the kind of thing that each is.
pub(super) fn listing_digest(folder: &Path) -> io::Result<Digest> {
    listing_digest_without(folder, |_| false)
}

pub(super) fn listing_digest_without(
    folder: &Path,
    is_left_out: impl Fn(&Path) -> bool,
) -> io::Result<Digest> {
    let describe = |entry: fs::DirEntry| {
        let kind = entry.file_type()?;
        let marks = [kind.is_file(), kind.is_dir(), kind.is_symlink()].map(u8::from);
        Ok([as_bytes(&entry.file_name()), &marks].concat())
    };
    let mut entries = fs::read_dir(folder)?
        .filter(|entry| !entry.as_ref().is_ok_and(|entry| is_left_out(&entry.path())))
        .map(|entry| describe(entry?))
        .collect::<io::Result<Vec<_>>>()?;
    entries.sort_unstable();
    Ok(Hasher::new().fields(entries).finish())
}

pub(super) fn is_executable(stat: &Stat) -> bool {
    stat.st_mode & 0o111 != 0
}

pub(super) fn is_null_device(stat: &Stat) -> bool {
    FileType::from_raw_mode(stat.st_mode).is_char_device()
        && stat.st_rdev == rustix::fs::makedev(1, 3)
}

/// What has been learned of one fact, for those within it.
struct Checked {
    /// Where its path is in the buffer of paths.
    path: std::ops::Range<usize>,
    /// Its stamp is as recorded: if it is a folder, no entry has come, gone or been replaced.
    unchanged: bool,
}

pub(super) fn check_facts(
    facts: &mut Facts,
    anchors: &Anchors,
    digests: &mut Digests<'_>,
) -> Result<Holds, Cause> {
    let mut holds = Holds { restamped: 0 };
    let mut paths: Vec<u8> = Vec::with_capacity(8 << 10);
    let mut checked: Vec<Checked> = Vec::with_capacity(facts.0.len());
    let mut names = Names::default();
    for fact in &mut facts.0 {
        let start = paths.len();
        match fact.within {
            Within::Anchor(anchor) => {
                paths.extend_from_slice(as_bytes(anchors.path(anchor).ok_or(Cause::ResultLost)?))
            }
            Within::Folder(index) => {
                let folder = checked.get(index as usize).ok_or(Cause::ResultLost)?;
                let is_settled = match &fact.expect {
                    Expect::Lacks(lacking) => {
                        names.extend(lacking);
                        if !folder.unchanged {
                            check_lacking(
                                &mut names,
                                as_path(&paths[folder.path.clone()]),
                                lacking,
                            )?;
                        }
                        true
                    }
                    expect => {
                        folder.unchanged && matches!(expect, Expect::Absent | Expect::Link(_))
                    }
                };
                if is_settled {
                    checked.push(Checked {
                        path: 0..0,
                        unchanged: false,
                    });
                    continue;
                }
                paths.extend_from_within(folder.path.clone());
            }
        }
        if !fact.name.is_empty() && paths[start..] != *b"/" {
            paths.push(b'/');
        }
        paths.extend_from_slice(&fact.name);
        let path = start..paths.len();
        paths.push(0);
        let c_path = CStr::from_bytes_with_nul(&paths[start..]).map_err(|_| Cause::ResultLost)?;
        let unchanged = check_fact(fact, c_path, digests, &mut holds)?;
        checked.push(Checked { path, unchanged });
    }
    Ok(holds)
}

/// Checks one fact, and says whether its stamp was enough.
fn check_fact(
    fact: &mut Fact,
    c_path: &CStr,
    digests: &mut Digests<'_>,
    holds: &mut Holds,
) -> Result<bool, Cause> {
    let name = || BString::from(c_path.to_bytes());
    let found = match fact.within {
        Within::Anchor(Anchor::Root | Anchor::Tree(_)) => rustix::fs::stat(c_path),
        _ => rustix::fs::lstat(c_path),
    };
    let stat = match (found, &fact.expect) {
        (Err(Errno::NOENT), Expect::Absent) => return Ok(false),
        (Ok(_), Expect::Absent) => return Err(Cause::PathAppeared(name())),
        (Err(_), _) => return Err(Cause::PathVanished(name())),
        (Ok(stat), _) => stat,
    };
    if fact.stamp.is_some_and(|stamp| stamp == Stamp::of(&stat)) {
        return Ok(true);
    }
    let path = as_path(c_path.to_bytes());
    let kind = FileType::from_raw_mode(stat.st_mode);
    let has_stamp = kind.is_file() || kind.is_dir();
    let stamp = has_stamp.then(|| Stamp::believed(path, &stat)).flatten();
    if stamp.is_some() && stamp == fact.stamp {
        return Ok(true);
    }
    if !describes(&fact.expect, path, &stat, digests) {
        return Err(match fact.expect {
            Expect::Contents {
                executable: true, ..
            } => Cause::ProgramChanged(name()),
            _ => Cause::FileChanged(name()),
        });
    }
    if stamp.is_some()
        && matches!(
            fact.expect,
            Expect::Contents { .. } | Expect::Libraries { .. }
        )
    {
        holds.restamped += COST_OF_OPENING + stat.st_size as u64;
    }
    fact.stamp = stamp;
    Ok(false)
}

pub(super) fn describes(
    expect: &Expect,
    path: &Path,
    stat: &Stat,
    digests: &mut Digests<'_>,
) -> bool {
    let gives =
        |found: io::Result<Digest>, wanted: &Digest| found.is_ok_and(|found| found == *wanted);
    match (expect, FileType::from_raw_mode(stat.st_mode)) {
        (Expect::Folder, FileType::Directory) => true,
        (Expect::Listing(digest), FileType::Directory) => gives(listing_digest(path), digest),
        (Expect::Link(target), FileType::Symlink) => {
            fs::read_link(path).is_ok_and(|text| as_bytes(&text) == *target)
        }
        (Expect::File { executable }, FileType::RegularFile) => *executable == is_executable(stat),
        (Expect::Contents { digest, executable }, FileType::RegularFile) => {
            *executable == is_executable(stat) && gives(digests.of(path, stat), digest)
        }
        (Expect::Libraries { names, digest }, FileType::RegularFile) => {
            fs::read(path).is_ok_and(|index| loader::library_digest(&index, names) == *digest)
        }
        (_, FileType::Directory | FileType::Symlink | FileType::RegularFile) => false,
        (Expect::NullDevice, _) => is_null_device(stat),
        (Expect::Special, _) => !is_null_device(stat),
        _ => false,
    }
}
