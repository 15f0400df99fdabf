//! The shared cache, laid out in the action cache.
//!
//! A step's key becomes an action that nobody runs. Its result lists the step's entries as output
//! files named `0`, `1` and so on, newest first. Two writers may race to extend the list; the
//! loser's entry is then forgotten, which costs a miss.

use odin_engine::step::distributed::BlobName;
use odin_engine::store::Digest;
use tonic::Code;

use crate::api::action_cache_client::ActionCacheClient;
use crate::api::{self, GetActionResultRequest, UpdateActionResultRequest};
use crate::blob::{Blob, from_digest, name_of, to_digest};
use crate::failure::Result;
use crate::storage::Storage;

const ENTRIES_PER_KEY: usize = 8;
/// The engine keeps large contents out of entries, so a larger one is not ours.
const ENTRY_SIZE: u64 = 16 << 20;

/// An entry in a key's list, with its contents if the server sent them along.
pub(crate) struct Listed {
    pub name: BlobName,
    pub contents: Option<Vec<u8>>,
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
    pub async fn list(&self, storage: Storage<'_>) -> Result<Vec<Listed>> {
        self.ask(storage, vec!["0".into()]).await
    }

    async fn ask(
        &self,
        storage: Storage<'_>,
        inline_output_files: Vec<String>,
    ) -> Result<Vec<Listed>> {
        let request = GetActionResultRequest {
            instance_name: storage.connection.instance(),
            action_digest: Some(self.action.digest()),
            inline_output_files,
            ..Default::default()
        };
        let answer = storage.connection.call(0, async |channel| {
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
    pub async fn add(self, storage: Storage<'_>, entry: Vec<u8>) -> Result<()> {
        // An entry is new by nature and the other two are tiny: asking first would cost more.
        let entry = Blob::of_bytes(entry);
        let (uploaded, older) = tokio::join!(
            storage.upload([&entry, &self.command, &self.action]),
            self.ask(storage, Vec::new()),
        );
        uploaded?;
        let older = older?
            .into_iter()
            .map(|old| old.name)
            .filter(|&old| old != entry.name);
        let request = UpdateActionResultRequest {
            instance_name: storage.connection.instance(),
            action_digest: Some(self.action.digest()),
            action_result: Some(listing([entry.name].into_iter().chain(older))),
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

fn listing(names: impl Iterator<Item = BlobName>) -> api::ActionResult {
    let file = |(index, name): (usize, BlobName)| api::OutputFile {
        path: index.to_string(),
        digest: Some(to_digest(name)),
        ..Default::default()
    };
    let output_files = names.take(ENTRIES_PER_KEY).enumerate().map(file).collect();
    api::ActionResult {
        output_files,
        ..Default::default()
    }
}

fn listed(mut files: Vec<api::OutputFile>) -> Vec<Listed> {
    // A server is free to reorder them.
    files.sort_by(|a, b| a.path.cmp(&b.path));
    let entry = |file: api::OutputFile| {
        let name = from_digest(file.digest.as_ref())
            .ok()
            .filter(|name| name.size <= ENTRY_SIZE)?;
        Some(Listed {
            name,
            contents: Some(file.contents).filter(|bytes| name_of(bytes) == name),
        })
    };
    files
        .into_iter()
        .filter_map(entry)
        .take(ENTRIES_PER_KEY)
        .collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_list_keeps_its_order_and_inlined_contents_are_checked() {
        let names = [b"new", b"old"].map(|bytes| name_of(bytes));
        let mut files = listing(names.into_iter()).output_files;
        files[0].contents = b"new".into();
        files[1].contents = b"bad".into();
        files.reverse();
        let entries = listed(files)
            .into_iter()
            .map(|entry| (entry.name, entry.contents));
        assert_eq!(
            Vec::from_iter(entries),
            [(names[0], Some(b"new".into())), (names[1], None)]
        );
    }
}
