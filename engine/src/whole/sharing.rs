//! Commands' traces in a shared cache. Whatever a server answers is untrusted.
//!
//! ```text
//! entry = zstd(sealed(Entry))
//! ```

use std::io::{self, Seek};

use bstr::{BString, ByteSlice};
use serde::{Deserialize, Serialize};

use super::disk::{Found, Walk, as_bytes, join, split};
use super::frame::Frame;
use super::manifest::{self, Manifest};
use super::supervisor::Session;
use super::trace::{Action, Standing, Trace};
use crate::step::distributed::{BlobName, Contents, SharedCache};
use crate::store::{Blob, Cache, Digest, Shelf};

#[derive(Serialize, Deserialize)]
struct Entry {
    key: Digest,
    trace: Trace,
    /// The server's names for the trace's stored blobs, in order.
    blobs: Vec<BlobName>,
}

/// A trace from the server that holds here. It joins the local cache.
pub(super) fn find(session: &Session, frame: &Frame) -> Option<Trace> {
    let (shared, cache) = (session.runner.shared.as_deref()?, session.cache());
    let admit = |bytes: &[u8]| {
        let Entry {
            key,
            mut trace,
            blobs,
        } = manifest::unpack(bytes)?;
        forget_stamps(&mut trace);
        let holds = key == frame.key
            && is_shareable(session, &trace)
            && trace.conditions.differences(&frame.conditions).is_empty()
            && trace.check_facts(cache, &session.reader).is_ok()
            && stored(&trace).count() == blobs.len()
            && stored(&trace)
                .zip(blobs)
                .all(|(blob, name)| download(cache, shared, blob, name).is_some());
        holds.then_some(trace)
    };
    let mut found = None;
    // A server in trouble costs a miss. Compilers' steps report it.
    let _ = shared.find(frame.key, &mut |bytes| {
        found = admit(bytes);
        found.is_some()
    });
    found.inspect(|trace| _ = Manifest::add(cache, frame.key, trace, None))
}

pub(super) fn publish(session: &Session, key: Digest, mut trace: Trace) -> Option<()> {
    let shared = session.runner.shared.as_deref();
    let shared = shared.filter(|shared| shared.takes_entries() && is_shareable(session, &trace))?;
    forget_stamps(&mut trace);
    let file = |blob: &Blob| {
        session
            .cache()
            .entry(Shelf::Blob, blob.digest())
            .map(Contents::File)
    };
    let files: Vec<_> = stored(&trace).map(file).collect::<io::Result<_>>().ok()?;
    let blobs = shared.upload(&files).ok()?;
    let entry = Entry { key, trace, blobs };
    shared
        .publish_with(key, manifest::pack(&entry).ok()?, &entry.blobs)
        .ok()
}

fn stored(trace: &Trace) -> impl Iterator<Item = &Blob> {
    trace
        .blobs()
        .filter(|blob| matches!(blob, Blob::Stored { .. }))
}

fn download(cache: &Cache, shared: &dyn SharedCache, blob: &Blob, name: BlobName) -> Option<()> {
    let &Blob::Stored { digest, size } = blob else {
        return Some(());
    };
    if cache.is_sound(digest) {
        return Some(());
    }
    let mut packed = tempfile::tempfile_in(cache.path("tmp").ok()?).ok()?;
    shared.download(name, &mut packed).ok()?;
    packed.rewind().ok()?;
    let contents = io::Read::take(zstd::Decoder::new(packed).ok()?, size);
    (cache.put(contents).ok()? == *blob).then_some(())
}

/// A stamp spares a check, so one from another machine must never count.
fn forget_stamps(trace: &mut Trace) {
    let contents = trace.facts.iter_mut().flat_map(|fact| &mut fact.contents);
    contents.for_each(|contents| contents.stamp = None);
}

/// Whether it may be believed elsewhere, and changes nothing outside the build's folder.
fn is_shareable(session: &Session, trace: &Trace) -> bool {
    let root = join(as_bytes(&session.directory), b"");
    let action_at = |path: &[u8]| {
        let place = trace
            .effects
            .binary_search_by(|effect| effect.path.as_slice().cmp(path));
        place.ok().map(|place| &trace.effects[place].action)
    };
    let is_plain_folder = |folder: &[u8]| match action_at(folder) {
        Some(Action::MakeFolder) => true,
        Some(Action::Remove) if !Found::at(folder).exists() => true,
        None | Some(Action::Keep | Action::Remove) => {
            let walk = Walk::of(folder, true);
            walk.found()
                .is_some_and(|found| found.is_folder() && found.path == folder)
        }
        Some(_) => false,
    };
    let is_inside = |path: &BString| {
        let is_name = |name: &[u8]| !matches!(name, b"" | b"." | b".." | b".git");
        path.strip_prefix(&root[..])
            .is_some_and(|rest| rest.split_str("/").all(is_name))
            && is_plain_folder(split(path).0)
    };
    let is_vouched = match trace.standing {
        Standing::Vouched => true,
        Standing::Confirmed => session.options.shares_unvouched,
        _ => false,
    };
    is_vouched
        && trace.effects.is_sorted_by(|one, next| one.path < next.path)
        && trace.effects.iter().all(|effect| {
            let source = match &effect.action {
                Action::Adopt(source) | Action::Link(source) => Some(source),
                _ => None,
            };
            let mode_if_new = match effect.action {
                Action::Write(manner) => manner.mode_if_new(),
                _ => None,
            };
            is_inside(&effect.path)
                && source.is_none_or(is_inside)
                && effect
                    .mode
                    .into_iter()
                    .chain(mode_if_new)
                    .all(|mode| mode <= 0o777)
        })
}
