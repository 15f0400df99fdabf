//! What `odin` remembers about objects from one run to the next, in redb.
//!
//! Every table maps a number to a sealed value. All of it is a shortcut: without it, sources are
//! hashed again and steps are looked up in the store. So every failure here is ignored, and a
//! database that cannot be read is started afresh. A change of format changes the file's name.
//!
//! Each request reads one snapshot and writes one batch, so processes seldom wait for each other.

use std::fs;
use std::io;
use std::path::{Path, PathBuf};

use foldhash::HashMap;
use redb::{
    Builder, ConcurrencyMode, DatabaseError, ReadOnlyDatabase, ReadOnlyTable, ReadableDatabase,
    ReadableTable, TableDefinition,
};
use serde::Serialize;
use serde::de::DeserializeOwned;

use super::disk;
use super::object::Identity;
use crate::store::{Stamp, sealed};

const FILE: &str = "objects-1.redb";
/// Holds the database's stamp as the last writer left it. redb trusts a file's pages, and may
/// panic on damaged ones, so a file with any other stamp is verified before it is used.
const SEAL: &str = "objects-1.stamp";
const PAGE_CACHE: usize = 16 << 20;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(super) enum Table {
    /// For a source, its stamp and digest.
    Sources,
    /// For a run of a tool, a [`Memo`](super::memo::Memo).
    Runs,
    /// For a request, a [`Shortcut`](super::shortcut).
    Shortcuts,
    /// For a request, its expression.
    Requests,
    /// The runs that `!:redo` has marked, with no value.
    Redo,
}

impl Table {
    const ALL: [Table; 5] = [
        Table::Sources,
        Table::Runs,
        Table::Shortcuts,
        Table::Requests,
        Table::Redo,
    ];

    fn definition(self) -> TableDefinition<'static, u64, &'static [u8]> {
        TableDefinition::new(match self {
            Table::Sources => "sources",
            Table::Runs => "runs",
            Table::Shortcuts => "shortcuts",
            Table::Requests => "requests",
            Table::Redo => "redo",
        })
    }
}

/// With no directory, it remembers nothing.
#[derive(Default)]
pub(super) struct Database {
    directory: Option<PathBuf>,
    snapshot: Option<Snapshot>,
    /// Changes that are not written yet. None is a removal.
    changes: HashMap<(Table, u64), Option<Box<[u8]>>>,
}

/// The fields are dropped in order: the tables before their database.
#[derive(Default)]
struct Snapshot {
    tables: [Option<ReadOnlyTable<u64, &'static [u8]>>; Table::ALL.len()],
    _database: Option<ReadOnlyDatabase>,
}

impl Database {
    pub fn at(directory: &Path) -> Database {
        Database {
            directory: Some(directory.to_owned()),
            ..Database::default()
        }
    }

    pub fn get<T: DeserializeOwned>(&mut self, table: Table, key: Identity) -> Option<T> {
        self.view(table, key, |bytes| sealed::open(bytes))
    }

    /// Lets `read` see a value while it is still sealed.
    pub fn view<T>(
        &mut self,
        table: Table,
        key: Identity,
        read: impl FnOnce(&[u8]) -> Option<T>,
    ) -> Option<T> {
        match self.changes.get(&(table, key.0)) {
            Some(change) => read(change.as_ref()?),
            None => read(self.table(table)?.get(key.0).ok()??.value()),
        }
    }

    /// All that has been written to a table.
    pub fn rows<T: DeserializeOwned>(&mut self, table: Table) -> Vec<(Identity, T)> {
        let rows = self.table(table).and_then(|table| table.iter().ok());
        let rows = rows.into_iter().flatten().map_while(Result::ok);
        rows.filter_map(|(key, value)| Some((Identity(key.value()), sealed::open(value.value())?)))
            .collect()
    }

    pub fn put(&mut self, table: Table, key: Identity, value: &impl Serialize) {
        if self.directory.is_some() {
            self.changes
                .insert((table, key.0), Some(sealed::seal(value).into()));
        }
    }

    pub fn delete(&mut self, table: Table, key: Identity) {
        if self.directory.is_some() {
            self.changes.insert((table, key.0), None);
        }
    }

    pub fn clear(&mut self, table: Table) {
        for (key, ()) in self.rows(table) {
            self.delete(table, key);
        }
    }

    /// Writes the changes. The next read sees what other processes have written meanwhile.
    pub fn flush(&mut self) {
        self.snapshot = None;
        let changes = std::mem::take(&mut self.changes);
        if let Some(directory) = self.directory.as_deref().filter(|_| !changes.is_empty()) {
            let mut changes = Vec::from_iter(changes);
            changes.sort_unstable_by_key(|&((table, key), _)| (table as u8, key));
            if write(directory, &changes).is_err() && remove(directory).is_ok() {
                let _ = write(directory, &changes);
            }
        }
    }

    fn table(&mut self, table: Table) -> Option<&ReadOnlyTable<u64, &'static [u8]>> {
        let directory = self.directory.as_deref()?;
        let snapshot = self
            .snapshot
            .get_or_insert_with(|| Snapshot::take(directory).unwrap_or_default());
        snapshot.tables[table as usize].as_ref()
    }
}

impl Snapshot {
    fn take(directory: &Path) -> Result<Snapshot, redb::Error> {
        let open = || builder(directory).open_read_only(directory.join(FILE));
        let database = match open() {
            // Only a writer can tidy up after a process that was killed.
            Err(DatabaseError::RepairAborted) => {
                write(directory, &[]).and_then(|()| Ok(open()?))?
            }
            result => result?,
        };
        let transaction = database.begin_read()?;
        Ok(Snapshot {
            tables: Table::ALL.map(|table| transaction.open_table(table.definition()).ok()),
            _database: Some(database),
        })
    }
}

pub(super) fn remove(directory: &Path) -> io::Result<()> {
    disk::remove(&directory.join(FILE))?;
    disk::remove(&directory.join(SEAL))
}

type Change = ((Table, u64), Option<Box<[u8]>>);

fn write(directory: &Path, changes: &[Change]) -> Result<(), redb::Error> {
    let database = builder(directory).create(directory.join(FILE))?;
    let transaction = database.begin_write()?;
    for changes in changes.chunk_by(|((one, _), _), ((other, _), _)| one == other) {
        let ((table, _), _) = changes[0];
        let mut table = transaction.open_table(table.definition())?;
        for ((_, key), value) in changes {
            match value {
                Some(value) => table.insert(key, &**value)?,
                None => table.remove(key)?,
            };
        }
    }
    transaction.commit()?;
    database.close()?;
    // Without a seal, the next process verifies the file.
    let _ = fs::write(directory.join(SEAL), stamp(directory).unwrap_or_default());
    Ok(())
}

fn builder(directory: &Path) -> Builder {
    let is_sealed = stamp(directory) == fs::read_to_string(directory.join(SEAL)).ok();
    let mut builder = Builder::new();
    builder.set_concurrency_mode(ConcurrencyMode::MultiWriter);
    builder
        .set_cache_size(PAGE_CACHE)
        .set_check_integrity_on_open(!is_sealed);
    builder
}

fn stamp(directory: &Path) -> Option<String> {
    let stat = rustix::fs::stat(directory.join(FILE)).ok()?;
    Some(Stamp::of(&stat).to_string())
}
