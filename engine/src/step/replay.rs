//! Repeats what a tool did to the file system.
//!
//! Every file is first written whole beside its destination and checked against its digest. Only
//! then does anything change, so a replay that fails leaves the way clear for the tool.

use std::fs::{self, File};
use std::io::{self, Seek, Write};
use std::os::unix::fs::{DirBuilderExt, MetadataExt, PermissionsExt, symlink};
use std::path::{Path, PathBuf};

use bstr::ByteSlice;
use tempfile::NamedTempFile;

use super::check::is_null_device;
use super::places::Anchors;
use super::trace::{Action, Manner, Tie, Trace, Written, as_bytes, as_path};
use super::{Cause, Output, Stream, Transcript};
use crate::signals;
use crate::store::{Cache, Digest};

/// One change, ready to be made.
enum Staged {
    Rename(NamedTempFile),
    /// The caller may hold the old file open, and the tool would have kept it.
    Overwrite(NamedTempFile),
    Link(PathBuf),
    /// Of a folder, which stays writable until its files are staged.
    SetMode(u32),
    Remove,
    Nothing,
}

pub(super) fn restore(
    cache: &Cache,
    trace: &Trace,
    anchors: &Anchors,
) -> Result<(Vec<Output>, Transcript), Cause> {
    let transcript = transcript(cache, trace, anchors).map_err(|_| Cause::ResultLost)?;
    let _postponed = signals::postpone();
    let mut outputs = Vec::new();
    // Declared first, so that it is dropped after the drafts inside the folders.
    let mut folders = MadeFolders::default();
    let mut changes = Vec::new();
    for effect in &trace.effects {
        let path = effect.location.resolve(anchors).ok_or(Cause::ResultLost)?;
        let staged = match &effect.action {
            Action::Write(written) => {
                let (staged, digest) = stage(cache, written, &path, anchors)?;
                outputs.push(Output {
                    path: path.clone(),
                    digest,
                });
                staged
            }
            Action::MakeFolder => folders.make(&path, 0o777, false)?,
            &Action::MakeFolderWithMode { mode, exact_mode } => {
                folders.make(&path, mode, exact_mode)?
            }
            Action::MakeLink(target) => Staged::Link(as_path(target).into()),
            Action::Remove => Staged::Remove,
        };
        changes.push((path, staged));
    }
    for (path, staged) in changes {
        staged.commit(&path).map_err(|_| in_the_way(&path))?;
    }
    folders.0.clear();
    Ok((outputs, transcript))
}

/// The messages as the tool would print them here.
pub(super) fn transcript(
    cache: &Cache,
    trace: &Trace,
    anchors: &Anchors,
) -> io::Result<Transcript> {
    let mut transcript = Transcript::default();
    trace
        .transcript
        .iter()
        .try_for_each(|blob| cache.get(blob, &mut transcript))?;
    let quoted = trace.ties.iter().find_map(|tie| match tie {
        Tie::QuotedDirectory(old) => Some(old),
        _ => None,
    });
    if let Some(old) = quoted {
        let text = transcript
            .merged()?
            .replace(old, as_bytes(anchors.directory()));
        transcript = Transcript::default();
        transcript.push(Stream::Stderr, &text)?;
    }
    Ok(transcript)
}

/// The files that the trace would write and that do not have those contents already.
pub(super) fn differences(
    cache: &Cache,
    trace: &Trace,
    anchors: &Anchors,
) -> impl Iterator<Item = PathBuf> {
    trace.effects.iter().filter_map(|effect| {
        let Action::Write(written) = &effect.action else {
            return None;
        };
        let path = effect.location.resolve(anchors)?;
        let expected = match written.relocation {
            Some(_) => unpack(cache, written, anchors, &mut io::sink()).ok(),
            None => Some(written.contents.digest()),
        };
        (expected.is_none() || cache.digest_file(&path).ok() != expected).then_some(path)
    })
}

fn stage(
    cache: &Cache,
    written: &Written,
    path: &Path,
    anchors: &Anchors,
) -> Result<(Staged, Digest), Cause> {
    if path == "/dev/null" && rustix::fs::stat(path).is_ok_and(|stat| is_null_device(&stat)) {
        return Ok((Staged::Nothing, written.contents.digest()));
    }
    let existing = fs::symlink_metadata(path).ok();
    // Whether a tool writes through a link or a device, or replaces it, is for the tool to say.
    if existing
        .as_ref()
        .is_some_and(|old| !old.is_file() || old.nlink() > 1)
    {
        return Err(in_the_way(path));
    }
    if existing.is_some() && written.manner == Manner::SparesIfSame {
        let digest = written.contents.digest();
        if cache.digest_file(path).is_ok_and(|old| old == digest) {
            return Ok((Staged::Nothing, digest));
        }
    }
    let mut draft = draft_beside(path, written).map_err(|_| in_the_way(path))?;
    let digest = unpack(cache, written, anchors, draft.as_file_mut())?;
    let Some(old) = existing else {
        return Ok((Staged::Rename(draft), digest));
    };
    let same_mode = || {
        draft
            .as_file()
            .metadata()
            .is_ok_and(|new| new.mode() == old.mode())
    };
    let staged = match (written.manner, old.size()) {
        (Manner::SparesIfSame | Manner::RenamesOver, _) | (Manner::Replaces, 1..) => {
            Staged::Rename(draft)
        }
        // With the same mode, it makes no difference which the tool would have done.
        _ if !same_mode() => return Err(in_the_way(path)),
        (Manner::WritesThrough, 1..) if written.mode & 0o111 != 0 => Staged::Rename(draft),
        (Manner::WritesThrough, _) | (_, 0) => Staged::Overwrite(draft),
        (Manner::Unknown, _) => Staged::Rename(draft),
    };
    Ok((staged, digest))
}

fn draft_beside(path: &Path, written: &Written) -> io::Result<NamedTempFile> {
    let mode = fs::Permissions::from_mode(written.mode & 0o777);
    let folder = path.parent().unwrap_or(path);
    let draft = tempfile::Builder::new()
        .prefix(".odin")
        .permissions(mode.clone())
        .tempfile_in(folder)?;
    if written.exact_mode {
        draft.as_file().set_permissions(mode)?;
    }
    Ok(draft)
}

/// Writes the file's contents as they should be here, and gives their digest.
fn unpack(
    cache: &Cache,
    written: &Written,
    anchors: &Anchors,
    target: &mut impl Write,
) -> Result<Digest, Cause> {
    let lost = |_| Cause::ResultLost;
    let Some(relocation) = &written.relocation else {
        cache.get(&written.contents, target).map_err(lost)?;
        return Ok(written.contents.digest());
    };
    let mut original = Vec::new();
    cache.get(&written.contents, &mut original).map_err(lost)?;
    let text = relocation
        .apply(&original, anchors)
        .ok_or(Cause::OtherDirectory)?;
    target.write_all(&text).map_err(lost)?;
    Ok(Digest::of(&text))
}

impl Staged {
    fn commit(self, path: &Path) -> io::Result<()> {
        match self {
            Staged::Rename(draft) => {
                // Renaming over a file makes ext4 start writing to the disk at once.
                remove(path)?;
                draft.persist(path)?;
            }
            Staged::Overwrite(mut draft) => {
                draft.rewind()?;
                // Truncating to nothing makes ext4 write the file to the disk when it is closed.
                let mut file = File::options().write(true).open(path)?;
                let length = io::copy(draft.as_file_mut(), &mut file)?;
                file.set_len(length)?;
            }
            Staged::Link(target) => remove(path).and_then(|()| symlink(target, path))?,
            Staged::SetMode(mode) => fs::set_permissions(path, fs::Permissions::from_mode(mode))?,
            Staged::Remove => remove(path)?,
            Staged::Nothing => {}
        }
        Ok(())
    }
}

fn remove(path: &Path) -> io::Result<()> {
    match fs::remove_file(path) {
        Err(error) if error.kind() == io::ErrorKind::NotFound => Ok(()),
        result => result,
    }
}

fn in_the_way(path: &Path) -> Cause {
    Cause::OutputInTheWay(as_bytes(path).into())
}

/// Folders made for a replay, which go again if it fails.
#[derive(Default)]
struct MadeFolders(Vec<PathBuf>);

impl MadeFolders {
    fn make(&mut self, path: &Path, mode: u32, exact_mode: bool) -> Result<Staged, Cause> {
        let first_mode = if exact_mode { 0o700 } else { mode };
        match fs::DirBuilder::new().mode(first_mode).create(path) {
            Ok(()) => self.0.push(path.to_owned()),
            Err(_) if path.is_dir() => {}
            Err(_) => return Err(in_the_way(path)),
        }
        Ok(if exact_mode {
            Staged::SetMode(mode)
        } else {
            Staged::Nothing
        })
    }
}

impl Drop for MadeFolders {
    fn drop(&mut self) {
        // Only an empty folder can be removed, so nobody else's files are lost.
        self.0
            .iter()
            .rev()
            .for_each(|folder| drop(fs::remove_dir(folder)));
    }
}
