//! The folder of one run's temporaries.

use std::ffi::OsStr;
use std::fs::{self, DirBuilder};
use std::io::ErrorKind;
use std::os::unix::ffi::OsStrExt;
use std::os::unix::fs::DirBuilderExt;
use std::path::{Path, PathBuf};

use bstr::ByteSlice;
use odin_engine::store::Hasher;
use odin_engine::text::Diagnostic;

use super::Invocation;

/// The folder is made when first needed, and removed with all that is in it when this is dropped.
pub(super) struct Scratch {
    root: PathBuf,
    /// A repeated call gets the same name, so even a pass that prints it can be replayed.
    name: String,
    folder: Option<PathBuf>,
    is_rehearsal: bool,
    names_given: usize,
}

impl Scratch {
    pub fn new(invocation: &Invocation, directory: &Path) -> Scratch {
        let from_environment = || std::env::var_os("TMPDIR").filter(|root| !root.is_empty());
        let root = invocation.temporary_root.clone();
        let digest = Hasher::new()
            .field(directory.as_os_str().as_bytes())
            .fields(invocation.arguments.iter().map(|word| word.as_bytes()))
            .finish();
        Scratch {
            root: root.unwrap_or_else(|| from_environment().unwrap_or("/tmp".into()).into()),
            name: format!("acd{:.10}", digest.to_string()),
            folder: None,
            is_rehearsal: invocation.is_rehearsal,
            names_given: 0,
        }
    }

    pub fn folder(&self) -> Option<&Path> {
        self.folder.as_deref()
    }

    /// Makes the folder, under the first of its names that is free.
    pub fn begin(&mut self) -> Result<&Path, Diagnostic> {
        let mut folder = self.root.join(&self.name);
        for attempt in (1..).take_while(|_| !self.is_rehearsal) {
            match DirBuilder::new().mode(0o700).create(&folder) {
                Ok(()) => break,
                Err(error) if error.kind() == ErrorKind::AlreadyExists => {
                    folder = self.root.join(format!("{}-{attempt}", self.name));
                }
                Err(error) => {
                    let report = Diagnostic::io("keep temporary files in", &self.root, &error);
                    return Err(report.hint("name another folder with -T or $TMPDIR"));
                }
            }
        }
        Ok(self.folder.insert(folder))
    }

    /// `a` to `z`, then `1a` to `1z` and so on. No name starts another, whatever the suffixes.
    pub fn next_name(&mut self, suffix: &[u8]) -> PathBuf {
        let (round, letter) = (self.names_given / 26, (self.names_given % 26) as u8);
        self.names_given += 1;
        let round = if round == 0 {
            String::new()
        } else {
            round.to_string()
        };
        let name = [round.as_bytes(), &[b'a' + letter], suffix].concat();
        self.folder()
            .unwrap_or(&self.root)
            .join(OsStr::from_bytes(&name))
    }

    /// The temporary that a word names, be it after an option as in `-o/tmp/acd1/a.o`.
    pub fn temporary_in<'w>(&self, word: &'w [u8]) -> Option<&'w Path> {
        let folder = self.folder()?.as_os_str().as_bytes();
        let name = &word[word.find(folder)?..];
        (name.get(folder.len()) == Some(&b'/')).then(|| Path::new(OsStr::from_bytes(name)))
    }
}

impl Drop for Scratch {
    fn drop(&mut self) {
        if let Some(folder) = self.folder().filter(|_| !self.is_rehearsal) {
            // The results stand, whatever cannot be removed.
            let _ = fs::remove_dir_all(folder);
        }
    }
}
