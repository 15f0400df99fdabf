//! The commands `>` and `<`: copying, displaying and editing.

use std::ffi::OsString;
use std::fs::{self, Permissions};
use std::io::{self, Read, Write};
use std::os::unix::ffi::{OsStrExt, OsStringExt};
use std::os::unix::fs::{PermissionsExt, symlink};
use std::path::{Component, Path, PathBuf};

use bstr::ByteSlice;
use odin_engine::eval::{Content, File, Item};
use odin_engine::expr::{EscapedPath, Expression, Root, Variables};
use odin_engine::paths::is_stream;
use odin_engine::signals;
use odin_engine::text::{Diagnostic, Source};

use super::console::print;
use super::session::{Done, Session, Stop};

/// The files and strings of an object.
pub(super) fn items(content: &Content) -> &[Item] {
    match content {
        Content::Nothing => &[],
        Content::One(item) => std::slice::from_ref(item),
        Content::List(items) => items,
    }
}

impl Session {
    pub(super) fn copy(&mut self, from: Expression, to: Expression, source: &Source) -> Done {
        let name = to.to_string();
        let spelling = match (&to.root, &to.operations[..]) {
            (Root::Path(path), []) => path.clone(),
            _ => PathBuf::new(),
        };
        let is_folder = spelling.as_os_str().as_bytes().ends_with(b"/");
        let to = self.host_path(to, source)?;
        let to = to.ok_or_else(|| {
            Diagnostic::new(format!(
                "`{name}` is not a host file, so nothing can be copied into it"
            ))
        })?;
        self.refuse_target(&to)?;
        if !is_folder && matches!((&from.root, &from.operations[..]), (Root::Path(_), [])) {
            refuse_slip(&spelling, &to)?;
        }
        let built = self.make(from, source)?;
        let done = match &built.content {
            Content::Nothing => Err(Diagnostic::new("this object has no value to copy").into()),
            Content::One(Item::File(file)) if file.is_directory => {
                self.copy_directory(&file.path, &to)
            }
            content if is_folder || to.is_dir() => items(content)
                .iter()
                .try_for_each(|item| self.copy_into(item, &to)),
            Content::One(item) => self.copy_item(item, &to),
            Content::List(_) => Err(Diagnostic::new(format!(
                "`{name}` is not a directory, so a list cannot be copied into it"
            ))
            .hint("a `/` at the end makes the directory, and `:cat` joins a list into one file")
            .into()),
        };
        to.ancestors()
            .take(2)
            .for_each(|changed| self.evaluator.test(changed));
        done
    }

    fn host_path(
        &mut self,
        expression: Expression,
        source: &Source,
    ) -> Result<Option<PathBuf>, Diagnostic> {
        let object = self.resolve(expression, source)?;
        Ok(self
            .evaluator
            .objects()
            .source_path(object)
            .map(Path::to_owned))
    }

    fn is_target(&mut self, path: &Path) -> bool {
        let mut console = self.console();
        self.evaluator.is_target(path, &mut console)
    }

    fn refuse_target(&mut self, path: &Path) -> Result<(), Diagnostic> {
        if self.is_target(path) {
            return Err(Diagnostic::new(format!(
                "{} is a target, so only its Odinfile gives it a value",
                path.display()
            )));
        }
        Ok(())
    }

    fn copy_into(&mut self, item: &Item, directory: &Path) -> Done {
        let Item::File(file) = item else {
            return Err(
                Diagnostic::new("a string has no label to name its copy in a directory").into(),
            );
        };
        let to = directory.join(copy_name(file));
        if file.is_directory {
            self.copy_directory(&file.path, &to)
        } else {
            self.copy_item(item, &to)
        }
    }

    fn copy_item(&mut self, item: &Item, to: &Path) -> Done {
        match item {
            Item::Word(word) => self.write(to, word.chain(&b"\n"[..]), false),
            Item::File(file) => self.write(to, open(&file.path)?, file.is_executable),
        }
    }

    /// Copies what is in the directory `from` into `to`, which is made if need be.
    fn copy_directory(&mut self, from: &Path, to: &Path) -> Done {
        let unreadable = |error| Diagnostic::io("read", from, &error);
        let unwritable = |error| Diagnostic::io("write to", to, &error);
        let existing = to
            .ancestors()
            .find_map(|folder| folder.canonicalize().ok())
            .unwrap_or_default();
        if existing.starts_with(from.canonicalize().map_err(unreadable)?) {
            return Err(
                Diagnostic::new(format!("cannot copy {} into itself", from.display())).into(),
            );
        }
        self.make_folder(to)?;
        let is_derived = from.starts_with(&self.view.directory);
        let is_virtual = self.evaluator.is_virtual_directory(from);
        for entry in fs::read_dir(from).map_err(unreadable)? {
            let entry = entry.map_err(unreadable)?;
            let (from, to) = (entry.path(), to.join(entry.file_name()));
            match fs::metadata(&from) {
                _ if is_virtual => self.copy_target(&from, &to)?,
                _ if is_derived && leads_to_sibling(&from) => {
                    self.refuse_target(&to)?;
                    copy_link(&from, &to).map_err(unwritable)?
                }
                Ok(file) if file.is_file() => {
                    self.write(&to, open(&from)?, is_executable(&file.permissions()))?
                }
                _ if from.is_symlink() => copy_link(&from, &to).map_err(unwritable)?,
                Ok(file) if !file.is_dir() => {
                    let fault = format!("{} is no file, link or directory", from.display());
                    return Err(Diagnostic::new(fault).into());
                }
                _ => self.copy_directory(&from, &to)?,
            }
        }
        self.evaluator.test(to);
        Ok(())
    }

    /// Builds the target that a link in a `:vir_dir` stands for, and copies its value.
    fn copy_target(&mut self, link: &Path, to: &Path) -> Done {
        let built = self.make(Expression::path(link), &Source::inline(""))?;
        items(&built.content)
            .iter()
            .try_for_each(|item| match item {
                Item::File(file) if file.is_directory => self.copy_directory(&file.path, to),
                _ => self.copy_item(item, to),
            })
    }

    /// Makes a folder and those above it, and has the evaluator look at all that this changes.
    fn make_folder(&mut self, folder: &Path) -> Result<(), Diagnostic> {
        let missing = folder.ancestors().take_while(|path| !path.is_dir()).count();
        if missing > 0 {
            fs::create_dir_all(folder).map_err(|error| Diagnostic::io("make", folder, &error))?;
            for changed in folder.ancestors().take(missing + 1) {
                self.evaluator.test(changed);
            }
        }
        Ok(())
    }

    fn write(&mut self, to: &Path, contents: impl Read, executable: bool) -> Done {
        self.refuse_target(to)?;
        self.make_folder(to.parent().unwrap_or(to))?;
        replace(to, contents, executable).map_err(|error| Diagnostic::io("write", to, &error))?;
        if let Some(watched) = &mut self.watched {
            watched.accept(to);
        }
        self.evaluator.test(to);
        Ok(())
    }

    pub(super) fn display(&mut self, object: Expression, source: &Source) -> Done {
        let built = self.make(object, source)?;
        items(&built.content)
            .iter()
            .try_for_each(|item| match item {
                Item::Word(word) => print([word, &b"\n"[..]].concat()),
                Item::File(file) if file.is_directory => self.display_directory(file),
                Item::File(file) => display_file(&file.path),
            })
    }

    /// A source directory shows its Odinfile, and a derived one the names in it.
    fn display_directory(&self, directory: &File) -> Done {
        if !directory.path.starts_with(&self.view.directory) {
            return display_file(&directory.path.join("Odinfile"));
        }
        let names = fs::read_dir(&directory.path)
            .and_then(|entries| entries.map(|entry| Ok(entry?.file_name())).collect());
        let mut names: Vec<_> =
            names.map_err(|error| Diagnostic::io("read", &directory.path, &error))?;
        names.sort();
        names
            .iter()
            .try_for_each(|name| print([name.as_bytes(), b"\n"].concat()))
    }

    /// A derived object is opened as a copy, since changes to it could not last.
    pub(super) fn edit(&mut self, object: Expression, source: &Source) -> Done {
        let editor = self
            .value(b"EDITOR")
            .ok()
            .filter(|editor| !editor.is_empty())
            .map_or(b"vi".into(), Vec::from);
        if let Some(path) = self.host_path(object.clone(), source)? {
            if self.is_target(&path) {
                self.make(object, source)?;
            }
            let done = self.shell(&editor, &[path.as_os_str()]);
            self.evaluator.test(&path);
            return done;
        }
        let file = match self.make(object, source)?.content {
            Content::One(Item::File(file)) if !file.is_directory => file,
            _ => return Err(Diagnostic::new("only a file can be edited").into()),
        };
        if !file.path.starts_with(&self.view.directory) {
            let done = self.shell(&editor, &[file.path.as_os_str()]);
            self.evaluator.test(&file.path);
            return done;
        }
        let uncopied = |error| Diagnostic::io("copy", &file.path, &error);
        let _postponed = signals::postpone();
        let folder = tempfile::tempdir().map_err(uncopied)?;
        let copy = folder.path().join(copy_name(&file));
        fs::copy(&file.path, &copy).map_err(uncopied)?;
        self.shell(&editor, &[copy.as_os_str()])
    }
}

/// Odin 1.17 refuses `file > folder/name` if there is no such folder, and so do we.
fn refuse_slip(spelling: &Path, to: &Path) -> Result<(), Diagnostic> {
    let parts: Vec<_> = spelling.components().collect();
    match (&parts[..], to.parent()) {
        ([Component::Normal(name), _], Some(folder)) if !folder.exists() => {
            let fault = Diagnostic::new(format!("there is no folder {}", name.display()));
            Err(fault.hint(format!("`> ./{}` makes it", EscapedPath(spelling))))
        }
        _ => Ok(()),
    }
}

/// A label may come from a string, whose slashes must not lead the copy out of its directory.
fn copy_name(file: &File) -> OsString {
    OsString::from_vec(file.label.replace("/", "_"))
}

fn open(path: &Path) -> Result<fs::File, Diagnostic> {
    fs::File::open(path).map_err(|error| Diagnostic::io("read", path, &error))
}

fn is_executable(permissions: &Permissions) -> bool {
    permissions.mode() & 0o111 != 0
}

fn display_file(path: &Path) -> Done {
    let mut file = open(path)?;
    let mut buffer = vec![0; 64 << 10];
    while signals::received().is_none() {
        match file
            .read(&mut buffer)
            .map_err(|error| Stop::from(Diagnostic::io("read", path, &error)))?
        {
            0 => break,
            length => print(&buffer[..length])?,
        }
    }
    Ok(())
}

/// Whether it is a link such as `libz.so` to `libz.so.1`.
fn leads_to_sibling(path: &Path) -> bool {
    fs::read_link(path).is_ok_and(|name| name.file_name() == Some(name.as_os_str()))
}

fn copy_link(from: &Path, to: &Path) -> io::Result<()> {
    if to.is_symlink() || to.is_file() {
        fs::remove_file(to)?;
    }
    symlink(fs::read_link(from)?, to)
}

/// Puts a whole file in place or none, writing through links, and straight into devices and pipes.
fn replace(path: &Path, mut contents: impl Read, executable: bool) -> io::Result<()> {
    if is_stream(path) {
        let mut device = fs::OpenOptions::new().append(true).open(path)?;
        return io::copy(&mut contents, &mut device).and_then(|_| device.flush());
    }
    let path = path.canonicalize().unwrap_or_else(|_| path.to_owned());
    let old = fs::metadata(&path).ok();
    // The umask applies too, and a private file stays private.
    let readers = old.map_or(0o444, |old| old.permissions().mode() & 0o444 | 0o400);
    let mode = readers | readers >> 1 | if executable { readers >> 2 } else { 0 };
    let _postponed = signals::postpone();
    let mut builder = tempfile::Builder::new();
    let mut file = builder
        .permissions(Permissions::from_mode(mode))
        .tempfile_in(path.parent().unwrap_or(&path))?;
    io::copy(&mut contents, file.as_file_mut())?;
    Ok(file.into_temp_path().persist(path)?)
}
