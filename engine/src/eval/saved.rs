//! Keeps the objects and their nodes from one process to the next, with their ids.
//!
//! Each working directory has a saved graph of its own, so a small project does not pay for a
//! large one. It is a [`Head`] and pages, of which only the changed ones are written. Its
//! encoding is derived from the types, so only the program that wrote it may read it.

use std::ffi::OsStr;
use std::ops::Range;
use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};

use bstr::BString;
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};

use super::database::{Batch, Database, Failure, Table};
use super::node::{Nodes, PAGE};
use super::object::{Identity, Objects};
use crate::graph::Graph;
use crate::store::{Digest, sealed};

/// No object is ever taken out. A graph is started afresh when it has this many objects more than
/// [`GROWTH`] times the most that one process has added.
const SLACK: usize = 50_000;
const GROWTH: usize = 4;

/// The lists that are cut into pages.
#[derive(Clone, Copy)]
enum Series {
    Keys,
    Settings,
    Nodes,
}

const SERIES: [Series; 3] = [Series::Keys, Series::Settings, Series::Nodes];

#[derive(Clone, Default, PartialEq, Eq, Serialize, Deserialize)]
struct Head {
    directory: BString,
    /// Of all that gives the ids and the bytes their meaning.
    signature: Digest,
    /// For each series, its length and the digests of its pages.
    lengths: [usize; SERIES.len()],
    pages: [Vec<Digest>; SERIES.len()],
    /// The symbolic links that have decided what a `..` meant, and where they led.
    links: Vec<(BString, BString)>,
    largest_addition: usize,
}

/// One directory's graph in the database.
pub(super) struct Saved {
    /// As this process last read or wrote it.
    head: Head,
    loaded_objects: usize,
}

impl Saved {
    /// Fills `objects`, which is empty, and `nodes` with what was saved for `directory`, if that holds.
    pub fn load(
        database: &mut Database,
        directory: &Path,
        objects: &mut Objects,
        nodes: &mut Nodes,
    ) -> Saved {
        let empty = Head {
            directory: bytes(directory),
            signature: signature(objects.graph()),
            ..Head::default()
        };
        let stored = database.get::<Head>(Table::Graphs, empty.key());
        let head = stored
            .filter(|head| head.can_follow(&empty))
            .filter(|head| {
                let mut restore = || {
                    let keys = head.read(database, Series::Keys)?;
                    let settings = head.read(database, Series::Settings)?;
                    *nodes = Nodes::loaded(head.read(database, Series::Nodes)?);
                    objects.restore(keys, settings);
                    objects.links = head.links.iter().map(paths).collect();
                    Some(())
                };
                restore().is_some()
            });
        let head = head.unwrap_or(empty);
        Saved {
            loaded_objects: head.lengths[Series::Keys as usize],
            head,
        }
    }

    /// Writes what has changed, along with the database's other changes.
    pub fn save(&mut self, database: &mut Database, objects: &Objects, nodes: &mut Nodes) {
        let dirty = nodes.take_dirty_pages();
        let contents = Contents { objects, nodes };
        let mut head = self.head.clone();
        for &page in &dirty {
            head.renew(&contents, Series::Nodes, page);
        }
        // Objects that were only named are not worth a write.
        if head == self.head {
            return database.flush();
        }
        for series in [Series::Keys, Series::Settings] {
            let saved = head.lengths[series as usize];
            for page in saved / PAGE..contents.len(series).div_ceil(PAGE) {
                head.renew(&contents, series, page);
            }
        }
        let links = objects.links.iter();
        head.links = links.map(|(link, to)| (bytes(link), bytes(to))).collect();
        let added = contents.len(Series::Keys) - self.loaded_objects;
        head.largest_addition = head.largest_addition.max(added);
        database.flush_with(&|batch| head.write(batch, &self.head, &contents));
        self.head = head;
    }

    /// Drops the graphs of all other directories, which may hold a value that is to be made again.
    pub fn drop_others(&self, database: &mut Database) {
        let is_other = |head: &Head| head.directory != self.head.directory;
        database.flush_with(&|batch| drop_graphs(batch, is_other));
    }
}

impl Head {
    fn key(&self) -> Identity {
        Identity::of(&self.directory)
    }

    fn page_key(&self, series: Series, page: usize) -> Identity {
        // Pages that are read together lie together.
        Identity((self.key().0 << 24) | (series as u64) << 22 | page as u64)
    }

    fn can_follow(&self, empty: &Head) -> bool {
        let leads_there = |(link, to): (PathBuf, _)| link.canonicalize().is_ok_and(|now| now == to);
        (&self.directory, self.signature) == (&empty.directory, empty.signature)
            && self.lengths[Series::Keys as usize] <= SLACK + GROWTH * self.largest_addition
            && self.links.iter().map(paths).all(leads_there)
    }

    fn read<T: DeserializeOwned>(&self, database: &mut Database, series: Series) -> Option<Vec<T>> {
        let mut items = Vec::with_capacity(self.lengths[series as usize] + PAGE);
        for (page, &digest) in self.pages[series as usize].iter().enumerate() {
            let decode = |bytes: &[u8]| {
                (Digest::of(bytes) == digest).then(|| postcard::from_bytes::<Vec<T>>(bytes).ok())?
            };
            items.extend(database.view(Table::Pages, self.page_key(series, page), decode)?);
        }
        Some(items)
    }

    fn renew(&mut self, contents: &Contents, series: Series, page: usize) {
        let length = contents.len(series);
        self.lengths[series as usize] = length;
        let digests = &mut self.pages[series as usize];
        digests.resize(length.div_ceil(PAGE), Digest::default());
        digests[page] = Digest::of(&contents.page(series, page));
    }

    /// Writes the pages that differ from those of `last`, or all if another process has replaced that.
    fn write(&self, batch: &Batch, last: &Head, contents: &Contents) -> Result<(), Failure> {
        let is_update = batch.get::<Head>(Table::Graphs, self.key())?.as_ref() == Some(last);
        if !is_update {
            let is_gone = |head: &Head| !Path::new(OsStr::from_bytes(&head.directory)).exists();
            drop_graphs(batch, |head| head.key() == self.key() || is_gone(head))?;
        }
        for series in SERIES {
            for (page, digest) in self.pages[series as usize].iter().enumerate() {
                if !is_update || last.pages[series as usize].get(page) != Some(digest) {
                    let key = self.page_key(series, page);
                    batch.put(Table::Pages, key, &contents.page(series, page))?;
                }
            }
        }
        batch.put(Table::Graphs, self.key(), &sealed::seal(self))
    }
}

fn drop_graphs(batch: &Batch, is_dropped: impl Fn(&Head) -> bool) -> Result<(), Failure> {
    for head in batch.values::<Head>(Table::Graphs)? {
        if is_dropped(&head) {
            for series in SERIES {
                for page in 0..head.pages[series as usize].len() {
                    batch.delete(Table::Pages, head.page_key(series, page))?;
                }
            }
            batch.delete(Table::Graphs, head.key())?;
        }
    }
    Ok(())
}

struct Contents<'a> {
    objects: &'a Objects,
    nodes: &'a Nodes,
}

impl Contents<'_> {
    fn len(&self, series: Series) -> usize {
        match series {
            Series::Keys => self.objects.key_table().len(),
            Series::Settings => self.objects.settings_table().len(),
            Series::Nodes => self.nodes.len(),
        }
    }

    fn page(&self, series: Series, page: usize) -> Vec<u8> {
        let range: Range<usize> = page * PAGE..self.len(series).min((page + 1) * PAGE);
        match series {
            Series::Keys => sealed::encode(&Vec::from_iter(&self.objects.key_table()[range])),
            Series::Settings => {
                sealed::encode(&Vec::from_iter(&self.objects.settings_table()[range]))
            }
            Series::Nodes => sealed::encode(&self.nodes.slice(range)),
        }
    }
}

/// Tells one build of the program, and one derivation graph, from another.
fn signature(graph: &Graph) -> Digest {
    let program = std::env::current_exe().and_then(std::fs::metadata);
    let program = program.and_then(|file| Ok((file.len(), file.modified()?)));
    let types = graph
        .types()
        .map(|(_, ty)| (&ty.name, &ty.supertypes, &ty.bases));
    let parameters = graph.parameters().map(|(_, it)| (&it.name, it.form));
    let variables = graph.variables().map(|it| (&it.name, &it.value));
    // A front end may have added to an installed graph, or made one that has no fingerprint.
    Digest::of(&sealed::encode(&(
        (env!("CARGO_PKG_VERSION"), format!("{:?}", program.ok())),
        graph.fingerprint(),
        Vec::from_iter(types),
        Vec::from_iter(parameters),
        Vec::from_iter(variables),
        Vec::from_iter(graph.patterns()),
        Vec::from_iter(graph.tools()),
    )))
}

fn bytes(path: &Path) -> BString {
    path.as_os_str().as_bytes().into()
}

fn paths((link, to): &(BString, BString)) -> (PathBuf, PathBuf) {
    (OsStr::from_bytes(link).into(), OsStr::from_bytes(to).into())
}
