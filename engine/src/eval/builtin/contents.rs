//! `:cat`, which copies other files' contents and so is worth remembering.

use std::fs::File;
use std::io;
use std::path::{Path, PathBuf};

use crate::eval::disk::FileState;
use crate::eval::node::Value;
use crate::eval::object::ObjectId;
use crate::eval::{Class, Halt, Object, Task};
use crate::store::Hasher;
use crate::text::Diagnostic;

enum Part {
    Line(Vec<u8>),
    File(ObjectId, FileState),
}

/// The contents of a list's elements, joined. A string gives a line.
pub fn cat(task: &mut Task, list: Object) -> Result<Value, Halt> {
    let mut elements = task.build(list)?;
    elements.retain(|&element| task.objects().class_of(element) != Class::Void);
    let parts = task.each(elements, part)?;
    let mut hasher = Hasher::new();
    for part in &parts {
        match part {
            Part::Line(line) => hasher.field(line),
            Part::File(_, file) => hasher.field(b"").field(file.digest.as_bytes()),
        };
    }
    if let Some(value) = task.reuse(hasher.finish()) {
        return Ok(value);
    }
    let path = |part: &Part| match part {
        Part::Line(_) => PathBuf::new(),
        Part::File(id, _) => task.evaluator.path(*id),
    };
    let paths: Vec<PathBuf> = parts.iter().map(path).collect();
    let (mut stale, mut buffer) = (None, vec![0; 64 << 10]);
    let value = task.write_with(false, |joined| {
        for (part, path) in parts.iter().zip(&paths) {
            match part {
                Part::Line(line) => joined.write_all(line)?,
                Part::File(_, file) => {
                    if !append(path, file, joined, &mut buffer)? {
                        stale = Some(path);
                    }
                }
            }
        }
        Ok(())
    })?;
    match (stale, value) {
        (Some(path), _) if task.evaluator.is_persistent() => Err(task.unreadable(Diagnostic::new(
            format!("{} is unreadable, or keeps changing", path.display()),
        ))),
        (_, Value::File(file)) => Ok(task.reusable(hasher.finish(), vec![Some(file)])),
        (_, value) => Ok(value),
    }
}

fn part(task: &mut Task, element: Object) -> Result<Part, Halt> {
    if let Some(word) = task.objects().word_text(element) {
        return Ok(Part::Line([word, b"\n"].concat()));
    }
    match task.file(element)? {
        (_, file) if file.is_directory => Err(Halt::error(format!(
            "`{}` is a directory, and has no contents",
            task.objects().name(element)
        ))),
        (id, file) => Ok(Part::File(id, file)),
    }
}

/// Copies a file, and says whether it was still `expected`.
fn append(
    path: &Path,
    expected: &FileState,
    joined: &mut dyn io::Write,
    buffer: &mut [u8],
) -> io::Result<bool> {
    let Ok(file) = File::open(path) else {
        return Ok(false);
    };
    let mut hasher = blake3::Hasher::new();
    loop {
        let count = rustix::io::retry_on_intr(|| rustix::io::read(&file, &mut *buffer))?;
        joined.write_all(&buffer[..count])?;
        hasher.update(&buffer[..count]);
        // The right digest spares the read that would find the end.
        let is_whole = count < buffer.len() && expected.digest == hasher.finalize().into();
        if is_whole || count == 0 {
            return Ok(is_whole);
        }
    }
}
