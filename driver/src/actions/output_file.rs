//! A file that is written when a build ends, but whose faults are found before it starts.

use std::fs::{File, Permissions};
use std::io::{self, Write};
use std::os::unix::fs::PermissionsExt;
use std::path::{self, Path, PathBuf};

use anyhow::{Context, Result};
use odin_engine::paths::is_stream;
use odin_engine::signals;
use rustix::fs::Access;
use tempfile::NamedTempFile;

pub(super) struct OutputFile {
    /// Absolute. Unless it is a stream, it is past any links, so that they stay links.
    path: PathBuf,
}

impl OutputFile {
    pub fn new(path: &Path) -> Result<Self> {
        let checked = || {
            if is_stream(path) {
                return path::absolute(path).map(|path| Self { path });
            }
            let path = path.canonicalize().or_else(|_| path::absolute(path))?;
            let file = Self { path };
            if file.path.is_dir() {
                return Err(io::ErrorKind::IsADirectory.into());
            }
            file.draft().map(|_| file)
        };
        checked().with_context(|| format!("cannot write {}", path.display()))
    }

    pub fn path(&self) -> &Path {
        &self.path
    }

    /// Replaces the file whole: an editor may be reading it.
    pub fn write(&self, contents: &[u8]) -> Result<()> {
        let write = || -> io::Result<()> {
            if is_stream(&self.path) {
                return File::options()
                    .append(true)
                    .open(&self.path)?
                    .write_all(contents);
            }
            let _postponed = signals::postpone();
            let mut draft = self.draft()?;
            draft.write_all(contents)?;
            draft.persist(&self.path)?;
            Ok(())
        };
        write().with_context(|| format!("cannot write {}", self.path.display()))
    }

    fn draft(&self) -> io::Result<NamedTempFile> {
        let folder = self.path.parent().unwrap_or(&self.path);
        // Asked first, so that the error names no draft.
        rustix::fs::access(folder, Access::WRITE_OK)?;
        tempfile::Builder::new()
            .permissions(Permissions::from_mode(0o666))
            .tempfile_in(folder)
    }
}
