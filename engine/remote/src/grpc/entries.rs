//! The shared cache, laid out in the action cache.
//!
//! A step's key becomes an action that nobody runs. Its result lists the step's entries as output
//! files named `0`, `1` and so on, newest first. The large outputs that entry `0` names are
//! listed as `blob.0.0`, `blob.0.1` and so on, so that the server keeps them as long as the entry.
//! Two writers may race to extend the list; the loser's entry is then forgotten, which costs a miss.

use std::collections::BTreeMap;

use odin_engine::step::distributed::BlobName;
use odin_engine::store::Digest;
use tonic::Code;

use super::SHA256;
use super::connection::Connection;
use super::storage::Storage;
use crate::api::action_cache_client::ActionCacheClient;
use crate::api::{self, GetActionResultRequest, UpdateActionResultRequest};
use crate::blob::{Blob, from_digest, name_of, to_digest};
use crate::failure::Result;

const ENTRIES_PER_KEY: usize = 8;
/// The engine keeps large contents out of entries, so a larger one is not ours.
const ENTRY_SIZE: u64 = 16 << 20;

/// An entry in a key's list, with its contents if the server sent them along.
pub(crate) struct Listed {
    pub name: BlobName,
    pub contents: Option<Vec<u8>>,
    /// The blobs that it names.
    blobs: Vec<BlobName>,
}

/// The action that stands for a step's key, and its command.
pub(crate) struct Shelf {
    command: Blob<'static>,
    action: Blob<'static>,
}

impl Shelf {
    pub fn new(key: Digest) -> Self {
        let command = Blob::of_message(&api::Command {
            arguments: vec!["odin-step-entries-1".into(), key.to_string()],
            output_paths: (0..ENTRIES_PER_KEY)
                .map(|index| index.to_string())
                .collect(),
            ..Default::default()
        });
        let action = Blob::of_message(&api::Action {
            command_digest: Some(command.digest()),
            input_root_digest: Some(to_digest(name_of(&[]))),
            ..Default::default()
        });
        Self { command, action }
    }

    /// The entries, newest first. A server that will send the newest along saves a round trip.
    pub async fn list(&self, connection: &Connection) -> Result<Vec<Listed>> {
        self.ask(connection, vec!["0".into()]).await
    }

    async fn ask(
        &self,
        connection: &Connection,
        inline_output_files: Vec<String>,
    ) -> Result<Vec<Listed>> {
        let request = GetActionResultRequest {
            instance_name: connection.instance(),
            action_digest: Some(self.action.digest()),
            inline_output_files,
            digest_function: SHA256,
            ..Default::default()
        };
        let answer = connection.call(0, async |channel| {
            ActionCacheClient::new(channel)
                .get_action_result(request.clone())
                .await
        });
        match answer.await {
            Ok(result) => Ok(listed(result.output_files)),
            Err(failure) if failure.code() == Some(Code::NotFound) => Ok(Vec::new()),
            Err(failure) => Err(failure),
        }
    }

    /// Lists an entry first.
    pub async fn add(self, storage: Storage<'_>, entry: Vec<u8>, blobs: &[BlobName]) -> Result<()> {
        // An entry is new by nature and the other two are tiny: asking first would cost more.
        let entry = Blob::of_bytes(entry);
        let (uploaded, older) = tokio::join!(
            storage.upload([&entry, &self.command, &self.action]),
            self.ask(storage.connection, Vec::new()),
        );
        uploaded?;
        let older = older?;
        let older = older
            .iter()
            .filter(|old| old.name != entry.name)
            .map(|old| (old.name, &old.blobs[..]));
        let request = UpdateActionResultRequest {
            instance_name: storage.connection.instance(),
            action_digest: Some(self.action.digest()),
            action_result: Some(listing([(entry.name, blobs)].into_iter().chain(older))),
            digest_function: SHA256,
            ..Default::default()
        };
        let updated = storage.connection.call(0, async |channel| {
            ActionCacheClient::new(channel)
                .update_action_result(request.clone())
                .await
        });
        updated.await.map(drop)
    }
}

fn listing<'a>(entries: impl Iterator<Item = (BlobName, &'a [BlobName])>) -> api::ActionResult {
    let mut files = BTreeMap::new();
    for (index, (entry, blobs)) in entries.take(ENTRIES_PER_KEY).enumerate() {
        files.insert(index.to_string(), entry);
        files.extend(
            (0..)
                .zip(blobs)
                .map(|(n, &blob)| (format!("blob.{index}.{n}"), blob)),
        );
    }
    let file = |(path, name)| api::OutputFile {
        path,
        digest: Some(to_digest(name)),
        ..Default::default()
    };
    api::ActionResult {
        output_files: files.into_iter().map(file).collect(),
        ..Default::default()
    }
}

/// A server is free to reorder the files.
fn listed(files: Vec<api::OutputFile>) -> Vec<Listed> {
    let name = |file: &api::OutputFile| from_digest(file.digest.as_ref()).ok();
    let entry = |index: usize| {
        let (path, prefix) = (index.to_string(), format!("blob.{index}."));
        let file = files.iter().find(|file| file.path == path)?;
        let own = name(file).filter(|name| name.size <= ENTRY_SIZE)?;
        let blobs = files.iter().filter(|file| file.path.starts_with(&prefix));
        Some(Listed {
            name: own,
            contents: (name_of(&file.contents) == own).then(|| file.contents.clone()),
            blobs: blobs.filter_map(name).collect(),
        })
    };
    (0..ENTRIES_PER_KEY).filter_map(entry).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_list_keeps_its_order_and_inlined_contents_are_checked() {
        let names = [b"new", b"old"].map(|bytes| name_of(bytes));
        let blobs = [name_of(b"large")];
        let mut files = listing(names.into_iter().zip([&blobs[..], &[]])).output_files;
        files[0].contents = b"new".into();
        files[1].contents = b"bad".into();
        files.reverse();
        let entries = listed(files)
            .into_iter()
            .map(|entry| (entry.name, entry.contents, entry.blobs));
        assert_eq!(
            Vec::from_iter(entries),
            [
                (names[0], Some(b"new".into()), blobs.into()),
                (names[1], None, vec![])
            ]
        );
    }
}
