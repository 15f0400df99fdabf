//! Transfers into host files: reading a script of them, and making several as one.

use std::fs::{self, File, Permissions};
use std::io::{self, Read};
use std::os::unix::fs::PermissionsExt;
use std::path::{Path, PathBuf};

use odin_engine::paths::is_stream;
use odin_engine::text::{Diagnostic, Source};
use tempfile::NamedTempFile;

use super::command::Command;
use super::name::Name;
use super::objects::{ObjectId, Objects, Setting};
use crate::{paths, syntax};

pub struct Copy {
    pub origin: ObjectId,
    pub destination: PathBuf,
}

impl Copy {
    pub fn new(
        origin: &Name,
        destination: &Name,
        setting: Setting,
        objects: &mut Objects,
    ) -> Result<Copy, Diagnostic> {
        if !destination.operations.is_empty() {
            let fault = Diagnostic::new("only a host file can be copied to");
            return Err(setting.locate(fault, &destination.root_range));
        }
        Ok(Copy {
            origin: objects.resolve(origin, setting)?,
            destination: objects.root_path(&destination.root, setting.folder),
        })
    }
}

/// The copies of a script that may hold nothing else.
pub fn read(
    source: &Source,
    folder: &Path,
    objects: &mut Objects,
) -> Result<Vec<Copy>, Diagnostic> {
    let copies =
        syntax::statements(source).map(|line| match Command::parse(source, line.clone())? {
            Command::Copy {
                origin,
                destination,
            } => {
                let setting = Setting {
                    folder,
                    source,
                    offset: line.start,
                };
                Copy::new(&origin, &destination, setting, objects)
            }
            _ => Err(source.error(line, "a guarded script may hold only copies, as in `a > b`")),
        });
    copies.collect()
}

/// New contents that lie beside their destinations. Dropping them changes no file.
#[derive(Default)]
pub struct Batch(Vec<(NamedTempFile, PathBuf)>);

impl Batch {
    /// Stages a copy of a file, which keeps its right to be run if the destination is new.
    pub fn add_file(&mut self, origin: &Path, destination: &Path) -> Result<(), Diagnostic> {
        let opened = File::open(origin).and_then(|file| Ok((file.metadata()?.permissions(), file)));
        let (permissions, file) = opened.map_err(|error| Diagnostic::io("read", origin, &error))?;
        self.add(file, 0o666 | (permissions.mode() & 0o111), destination)
    }

    pub fn add(
        &mut self,
        contents: impl Read,
        mode: u32,
        destination: &Path,
    ) -> Result<(), Diagnostic> {
        let physical = if is_stream(destination) {
            destination.to_owned()
        } else {
            paths::physical(destination)
        };
        let staged = stage(contents, mode, &physical);
        self.0.push((
            staged.map_err(|error| Diagnostic::io("write", destination, &error))?,
            physical,
        ));
        Ok(())
    }

    pub fn commit(self) -> Result<(), Diagnostic> {
        let _uninterrupted = odin_engine::signals::hold();
        self.0.into_iter().try_for_each(|(staged, destination)| {
            let placed = if is_stream(&destination) {
                let stream = File::options().append(true).open(&destination);
                stream
                    .and_then(|mut stream| io::copy(&mut staged.reopen()?, &mut stream))
                    .map(drop)
            } else {
                staged
                    .persist(&destination)
                    .map(drop)
                    .map_err(|failure| failure.error)
            };
            placed.map_err(|error| Diagnostic::io("write", &destination, &error))
        })
    }
}

fn stage(mut contents: impl Read, mode: u32, destination: &Path) -> io::Result<NamedTempFile> {
    let mut builder = tempfile::Builder::new();
    builder.prefix(".odin");
    let mut staged = if is_stream(destination) {
        builder.tempfile()?
    } else {
        let folder = destination.parent().unwrap_or(destination);
        builder
            .permissions(Permissions::from_mode(mode))
            .tempfile_in(folder)?
    };
    if destination.exists() && !is_stream(destination) {
        // A rename would replace even a file that may not be written.
        let old = File::options().write(true).open(destination)?;
        fs::set_permissions(&staged, old.metadata()?.permissions())?;
    }
    io::copy(&mut contents, &mut staged)?;
    Ok(staged)
}
