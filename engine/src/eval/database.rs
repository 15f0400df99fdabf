//! What `odin` remembers about objects from one run to the next, in redb.
//!
//! Every table maps a number to checked bytes. All of it only saves time: without it, sources are
//! hashed again and steps are looked up in the store. So every failure here is ignored, and a
//! database that cannot be read is started afresh. A change of format changes a table's name.
//!
//! Each request reads one snapshot and writes one batch, so processes seldom wait for each other.
//! A writer that would have to wait long starts afresh too.

use std::fs::{self, File};
use std::io;
use std::path::{Path, PathBuf};

use foldhash::HashMap;
use redb::{
    Builder, ConcurrencyMode, ReadOnlyDatabase, ReadOnlyTable, ReadableDatabase, ReadableTable,
    TableDefinition, WriteTransaction,
};
use serde::Serialize;
use serde::de::DeserializeOwned;

use super::disk;
use super::object::Identity;
use crate::signals;
use crate::store::{Stamp, lock, sealed};

const FILE: &str = "objects-1.redb";
/// Holds the database's stamp as the last writer left it. redb trusts a file's pages, and may
/// panic on damaged ones, so a file with any other stamp is verified before it is used.
const SEAL: &str = "objects-1.stamp";
/// redb waits without end for its own locks, whose holder may be suspended. This one comes first.
const LOCK: &str = "objects-1.lock";
/// What version 0.1 kept in place of graphs. None of it holds for other packages than its own.
const RETIRED_TABLES: [&str; 3] = ["sources", "runs", "shortcuts"];
/// Each page is read once.
const PAGE_CACHE: usize = 1 << 20;

pub(super) type Failure = redb::Error;

/// Changes that depend on what the database holds at the moment of writing.
type Edit<'a> = &'a dyn Fn(&Batch) -> Result<(), Failure>;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(super) enum Table {
    /// For a directory, the head of its [`Saved`](super::saved::Saved) graph.
    Graphs,
    /// The pages of those graphs.
    Pages,
    /// For a request, its expression.
    Requests,
    /// The runs that `!:redo` has marked, with no value.
    Redo,
}

impl Table {
    const ALL: [Table; 4] = [Table::Graphs, Table::Pages, Table::Requests, Table::Redo];

    fn definition(self) -> TableDefinition<'static, u64, &'static [u8]> {
        TableDefinition::new(match self {
            Table::Graphs => "graphs",
            Table::Pages => "pages",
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

    /// Writes the changes. The next read sees what other processes have written meanwhile.
    pub fn flush(&mut self) {
        self.snapshot = None;
        if !self.changes.is_empty() {
            self.flush_with(&|_| Ok(()));
        }
    }

    /// Writes the changes, and makes `edit` in the same transaction.
    pub fn flush_with(&mut self, edit: Edit) {
        self.snapshot = None;
        let changes = std::mem::take(&mut self.changes);
        let edit = |batch: &Batch| {
            for (&(table, key), value) in &changes {
                match value {
                    Some(value) => batch.put(table, Identity(key), value)?,
                    None => batch.delete(table, Identity(key))?,
                }
            }
            edit(batch)
        };
        if let Some(directory) = self.directory.as_deref()
            && write(directory, &edit).is_err()
            && signals::received().is_none()
            && remove(directory).is_ok()
        {
            let _ = write(directory, &edit);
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
        match Snapshot::open(directory) {
            // Only a writer can tidy up after a process that was killed.
            Err(redb::Error::RepairAborted) => {
                write(directory, &|_| Ok(())).and_then(|()| Snapshot::open(directory))
            }
            result => result,
        }
    }

    fn open(directory: &Path) -> Result<Snapshot, redb::Error> {
        let _lock = take_lock(directory, lock::shared)?;
        let database = builder(directory).open_read_only(directory.join(FILE))?;
        let transaction = database.begin_read()?;
        Ok(Snapshot {
            tables: Table::ALL.map(|table| transaction.open_table(table.definition()).ok()),
            _database: Some(database),
        })
    }
}

/// Whoever has these files open goes on with them, and is in nobody's way any more.
pub(super) fn remove(directory: &Path) -> io::Result<()> {
    [FILE, SEAL, LOCK]
        .iter()
        .try_for_each(|name| disk::remove(&directory.join(name)))
}

/// Gives no lock where none can be made, as in a read-only cache.
fn take_lock(directory: &Path, take: fn(&File) -> bool) -> io::Result<Option<File>> {
    let mut options = File::options();
    let file = options.append(true).create(true).open(directory.join(LOCK));
    match file {
        Ok(file) if !take(&file) => Err(io::ErrorKind::WouldBlock.into()),
        file => Ok(file.ok()),
    }
}

/// A transaction that writes.
pub(super) struct Batch(WriteTransaction);

impl Batch {
    pub fn get<T: DeserializeOwned>(
        &self,
        table: Table,
        key: Identity,
    ) -> Result<Option<T>, Failure> {
        let table = self.0.open_table(table.definition())?;
        let value = table.get(key.0)?;
        Ok(value.and_then(|value| sealed::open(value.value())))
    }

    pub fn values<T: DeserializeOwned>(&self, table: Table) -> Result<Vec<T>, Failure> {
        let table = self.0.open_table(table.definition())?;
        let rows = table.iter()?.map_while(Result::ok);
        Ok(rows
            .filter_map(|(_, value)| sealed::open(value.value()))
            .collect())
    }

    pub fn put(&self, table: Table, key: Identity, bytes: &[u8]) -> Result<(), Failure> {
        self.0
            .open_table(table.definition())?
            .insert(key.0, bytes)?;
        Ok(())
    }

    pub fn delete(&self, table: Table, key: Identity) -> Result<(), Failure> {
        self.0.open_table(table.definition())?.remove(key.0)?;
        Ok(())
    }
}

fn write(directory: &Path, edit: Edit) -> Result<(), Failure> {
    let _lock = take_lock(directory, lock::exclusive)?;
    let database = builder(directory).create(directory.join(FILE))?;
    let batch = Batch(database.begin_write()?);
    for name in RETIRED_TABLES {
        batch
            .0
            .delete_table(TableDefinition::<u64, &[u8]>::new(name))?;
    }
    edit(&batch)?;
    batch.0.commit()?;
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
