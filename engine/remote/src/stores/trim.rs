//! Trims a shared folder. It removes only files whose names are of our making, and follows no link.

use std::fs;
use std::io;
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};
use std::time::Duration;

use odin_engine::store::Trimmed;

use super::FORMAT;

/// How the name of a file begins while it is being written.
pub(super) const DRAFT_PREFIX: &str = ".draft-";
/// A draft this old has lost its writer.
const ABANDONED: Duration = Duration::from_secs(3600);

struct Object {
    path: PathBuf,
    size: u64,
    unused_for: Duration,
    is_draft: bool,
}

/// Removes what was used least recently until at most `max_size` bytes are left, and all that was
/// not used for `max_age`. Builds may go on meanwhile.
pub fn trim_folder(root: &Path, max_size: u64, max_age: Duration) -> io::Result<Trimmed> {
    let mut objects = survey(root)?;
    objects.sort_unstable_by_key(|object| std::cmp::Reverse(object.unused_for));
    let mut trimmed = Trimmed {
        size: objects.iter().map(|object| object.size).sum(),
        ..Trimmed::default()
    };
    let mut refusal = None;
    for object in objects {
        let is_due = match object.is_draft {
            true => object.unused_for > ABANDONED,
            false => trimmed.size > max_size || object.unused_for > max_age,
        };
        match is_due.then(|| fs::remove_file(&object.path)) {
            None => {}
            Some(Err(error)) if error.kind() != io::ErrorKind::NotFound => refusal = Some(error),
            Some(_) => {
                trimmed.files += 1;
                trimmed.bytes += object.size;
                trimmed.size -= object.size;
            }
        }
    }
    refusal.map_or(Ok(trimmed), Err)
}

fn survey(root: &Path) -> io::Result<Vec<Object>> {
    let (mut objects, top) = (Vec::new(), root.join(FORMAT));
    fs::read_dir(root)?;
    if !fs::symlink_metadata(&top).is_ok_and(|found| found.is_dir()) {
        return Ok(objects);
    }
    for shard in fs::read_dir(top)? {
        let shard = shard?;
        if shard.file_type()?.is_dir() {
            objects.extend(fs::read_dir(shard.path())?.flatten().filter_map(object));
        }
    }
    Ok(objects)
}

fn object(entry: fs::DirEntry) -> Option<Object> {
    let name = entry.file_name().into_string().ok()?;
    let (digest, _) = name.split_once('.')?;
    let is_draft = name.starts_with(DRAFT_PREFIX);
    let is_ours = digest.len() >= 32 && digest.bytes().all(|byte| byte.is_ascii_hexdigit());
    let metadata = entry.metadata().ok().filter(|found| found.is_file())?;
    (is_ours || is_draft).then_some(Object {
        path: entry.path(),
        size: metadata.size().next_multiple_of(4096),
        unused_for: metadata.modified().ok()?.elapsed().unwrap_or_default(),
        is_draft,
    })
}
