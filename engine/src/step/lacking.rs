//! The names that the folders of a long search path lack.
//!
//! A compiler seeks each header in each folder, so a fact for each miss would cost their product.
//! Instead a trace lists each name once, and has a bit for each name in each folder.

use std::fs;
use std::path::Path;

use bstr::BString;
use foldhash::HashMap;
use serde::{Deserialize, Serialize};

use super::trace::{as_bytes, as_path};

/// A set of small numbers.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct Bits(BString);

impl Bits {
    pub fn insert(&mut self, number: usize) {
        let length = self.0.len().max(number / 8 + 1);
        self.0.resize(length, 0);
        self.0[number / 8] |= 1 << (number % 8);
    }

    fn contains(&self, number: usize) -> bool {
        (self.0.get(number / 8)).is_some_and(|byte| byte & 1 << (number % 8) != 0)
    }

    pub fn iter(&self) -> impl Iterator<Item = usize> {
        (0..self.0.len() * 8).filter(|&number| self.contains(number))
    }
}

/// Names that one folder does not have.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct Lacking {
    /// These are numbered on from the new names of the trace's earlier facts.
    pub new_names: Vec<BString>,
    pub numbers: Bits,
}

/// The names of a trace's facts so far.
#[derive(Default)]
pub(super) struct Names {
    all: Vec<BString>,
    /// The numbers of the first `indexed` names, in lower case: a file system may ignore case.
    numbers: HashMap<Vec<u8>, Vec<usize>>,
    indexed: usize,
}

impl Names {
    /// Takes in the next fact's names.
    pub fn extend(&mut self, lacking: &Lacking) {
        self.all.extend_from_slice(&lacking.new_names);
    }

    pub fn of<'a>(&'a self, lacking: &'a Lacking) -> impl Iterator<Item = &'a BString> {
        lacking
            .numbers
            .iter()
            .filter_map(|number| self.all.get(number))
    }

    /// The first of the names that `folder` has after all. One listing rules out the others.
    pub fn found_in(&mut self, folder: &Path, lacking: &Lacking) -> Option<BString> {
        for (number, name) in self.all.iter().enumerate().skip(self.indexed) {
            let numbers = self.numbers.entry(name.to_ascii_lowercase());
            numbers.or_default().push(number);
        }
        self.indexed = self.all.len();

        let exists = |name: &&BString| match folder.join(as_path(name)).symlink_metadata() {
            Err(error) => error.kind() != std::io::ErrorKind::NotFound,
            Ok(_) => true,
        };
        let lower = |entry: fs::DirEntry| as_bytes(&entry.file_name()).to_ascii_lowercase();
        let listing: std::io::Result<Vec<_>> = fs::read_dir(folder)
            .and_then(|entries| entries.map(|entry| entry.map(lower)).collect());
        match listing
            .ok()
            .filter(|names| names.iter().all(|name| name.is_ascii()))
        {
            Some(listing) => {
                let numbers = listing
                    .iter()
                    .filter_map(|name| self.numbers.get(name))
                    .flatten();
                let sought = numbers.filter(|&&number| lacking.numbers.contains(number));
                sought
                    .map(|&number| &self.all[number])
                    .find(exists)
                    .cloned()
            }
            None => self.of(lacking).find(exists).cloned(),
        }
    }
}
