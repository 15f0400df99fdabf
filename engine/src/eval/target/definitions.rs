//! The targets that a file defines, with those of the files nested in it.

use std::path::PathBuf;
use std::rc::Rc;

use bstr::{BString, ByteSlice};
use foldhash::HashMap;

use crate::eval::node::Value;
use crate::eval::object::{Chore, Key, ODINFILE, ObjectId, Scope};
use crate::eval::{Halt, Object, Status, Task};
use crate::expr::Expression;
use crate::graph::TypeId;
use crate::limits;
use crate::odinfile::{self, Definition, Entry, Target};
use crate::text::{Diagnostic, Source};

/// One file, parsed.
pub struct Entries {
    file: ObjectId,
    source: Source,
    entries: Vec<Entry>,
}

/// A target, and the file in which it stands.
#[derive(Clone)]
pub struct Defined {
    entries: Rc<Entries>,
    position: usize,
}

pub struct Definitions {
    pub file: ObjectId,
    /// In the order written, a nested file's in its place.
    targets: Vec<Defined>,
    /// The last definition of each name: file targets, then virtual ones.
    positions: [HashMap<BString, usize>; 2],
}

impl Defined {
    pub fn entry(&self) -> &Entry {
        &self.entries.entries[self.position]
    }

    pub fn target(&self) -> &Target {
        match self.entry() {
            Entry::Target(target) => target,
            Entry::Nested(_) => unreachable!("only targets are defined"),
        }
    }

    pub fn place_of_text(&self) -> Option<(PathBuf, usize)> {
        self.target().place_of_text(&self.entries.source)
    }

    pub fn fault(&self, message: &str) -> Diagnostic {
        self.entries.source.error(self.target().span, message)
    }
}

impl Definitions {
    /// The definitions in `file`. A task that a nested file waits for gets those found so far.
    pub fn of(task: &mut Task, file: ObjectId) -> Result<Rc<Definitions>, Halt> {
        let chore = task.objects().chore(Chore::Definitions, file);
        if task.is_cut_from(chore) && !task.evaluator.nodes[chore].is_done() {
            task.note(chore);
            let partial = task
                .evaluator
                .work
                .get(&chore)
                .and_then(|work| work.partial.clone());
            return Ok(partial.unwrap_or_else(|| Rc::new(Definitions::new(file, Vec::new()))));
        }
        task.evaluator.cycles.cut.remove(&(task.id, chore));
        // The warnings of a nested file's tools are not those of every source in the directory.
        task.tolerate(chore)?;
        match &task.evaluator.nodes[chore].value {
            Value::Definitions(Some(definitions)) => Ok(definitions.clone()),
            _ => Err(Halt::Aborted),
        }
    }

    /// The definitions in a file, or in a directory's Odinfile.
    pub fn in_object(task: &mut Task, object: Object) -> Result<Rc<Definitions>, Halt> {
        let file = file_of_targets(task, object)?;
        Definitions::of(task, file)
    }

    fn new(file: ObjectId, targets: Vec<Defined>) -> Definitions {
        let mut positions = [HashMap::default(), HashMap::default()];
        for (position, target) in targets.iter().map(Defined::target).enumerate() {
            positions[usize::from(target.is_virtual)].insert(target.name.clone(), position);
        }
        Definitions {
            file,
            targets,
            positions,
        }
    }

    pub fn get(&self, name: &[u8], is_virtual: bool) -> Option<&Defined> {
        let position = self.positions[usize::from(is_virtual)].get(name.as_bstr())?;
        Some(&self.targets[*position])
    }

    /// The definitions that stand, in order.
    pub fn targets(&self) -> impl Iterator<Item = &Defined> {
        self.targets.iter().filter(|defined| {
            let target = defined.target();
            self.get(&target.name, target.is_virtual)
                .is_some_and(|last| std::ptr::eq(last, *defined))
        })
    }

    pub fn virtual_targets(&self) -> impl Iterator<Item = &Defined> {
        self.targets().filter(|defined| defined.target().is_virtual)
    }

    /// The object to the right of a target's `==`.
    pub fn value(&self, task: &mut Task, defined: &Defined) -> Result<Object, Halt> {
        let target = defined.target();
        match &target.definition {
            Definition::Expression(expression) => {
                let object = self.resolve(task, expression, &defined.entries);
                Ok(object.map_err(|fault| fault.at(&defined.entries.source, target.span))?)
            }
            Definition::Text { .. } => Ok(self.text(task, defined)),
        }
    }

    /// The file that holds a target's text, and has the type of its name.
    pub fn text(&self, task: &mut Task, defined: &Defined) -> Object {
        let key = Key::Inline {
            file: self.file,
            name: defined.target().name.as_slice().into(),
            is_virtual: defined.target().is_virtual,
        };
        task.objects().intern(key).into()
    }

    /// Names start at the directory of the outermost file, wherever a nested one lies.
    fn resolve(
        &self,
        task: &mut Task,
        expression: &Expression,
        place: &Entries,
    ) -> Result<Object, Diagnostic> {
        let directory = task.directory_of(self.file.into());
        let defines = |name: &[u8]| self.get(name, true).is_some();
        let scope = Scope::new(&directory, Some(&place.source)).among(self.file.into(), &defines);
        task.objects().resolve_in(expression.clone(), scope)
    }
}

fn file_of_targets(task: &mut Task, object: Object) -> Result<ObjectId, Halt> {
    let object = task.dereference(object)?;
    let objects = task.objects();
    let is_directory = match objects.source_path(object) {
        Some(path) => path.is_dir(),
        None => objects.is_a(object.id, TypeId::DERIVED_DIRECTORY),
    };
    Ok(if is_directory {
        objects.select(object, ODINFILE.as_bytes())?.id
    } else {
        object.id
    })
}

/// [`Chore::Entries`]. An Odinfile need not exist.
pub fn entries(task: &mut Task, file: ObjectId) -> Result<Value, Halt> {
    let path = task.evaluator.objects.source_path(file.into());
    let is_optional = path.is_some_and(|path| path.ends_with(ODINFILE));
    let node = task.tolerate(file)?;
    let source = match task.evaluator.nodes[node].status {
        Status::NoFile if is_optional => Source::inline(""),
        _ => task.text(file.into())?,
    };
    let entries = odinfile::parse(&source, &**task.objects().graph())?;
    Ok(Value::Entries(Some(Rc::new(Entries {
        file,
        source,
        entries,
    }))))
}

/// [`Chore::Definitions`]
///
/// Nested files are brought in one at a time, since each may use the targets of those before it.
pub fn definitions(task: &mut Task, file: ObjectId) -> Result<Value, Halt> {
    let top = parsed(task, file)?;
    let mut nested = Nested::default();
    loop {
        let (targets, next) = gather(&top, &nested)?;
        let definitions = Rc::new(Definitions::new(file, targets));
        let Some((place, position)) = next else {
            return Ok(Value::Definitions(Some(definitions)));
        };
        task.work().partial = Some(definitions.clone());
        if let Entry::Nested(expression) = &place.entries[position] {
            let object = definitions.resolve(task, expression, &place)?;
            let inner = file_of_targets(task, object)?;
            nested.insert((place.file, position), parsed(task, inner)?);
        }
    }
}

/// The nested files read so far, by the file and the position of the entry that names each.
type Nested = HashMap<(ObjectId, usize), Rc<Entries>>;

/// A file, and the position of an entry in it.
type Place = (Rc<Entries>, usize);

/// The targets within reach, and the first nested file that is yet to be read.
fn gather(top: &Rc<Entries>, nested: &Nested) -> Result<(Vec<Defined>, Option<Place>), Diagnostic> {
    let (mut targets, mut unread, mut includes) = (Vec::new(), None, 0);
    let mut open = vec![(top, 0..top.entries.len())];
    while let Some((entries, positions)) = open.last_mut() {
        let entries = *entries;
        let Some(position) = positions.next() else {
            open.pop();
            continue;
        };
        match (
            &entries.entries[position],
            nested.get(&(entries.file, position)),
        ) {
            (Entry::Target(_), _) => targets.push(Defined {
                entries: entries.clone(),
                position,
            }),
            (Entry::Nested(_), None) => {
                _ = unread.get_or_insert_with(|| (entries.clone(), position))
            }
            (Entry::Nested(expression), Some(inner)) => {
                includes += 1;
                if open.len() > limits::INCLUDE_DEPTH || includes > limits::INCLUDES {
                    let file = entries.source.path().map(|path| path.display().to_string());
                    let fault = format!(
                        "{}: `== {expression}` nests targets without end",
                        file.unwrap_or_default()
                    );
                    return Err(Diagnostic::new(fault));
                }
                open.push((inner, 0..inner.entries.len()));
            }
        }
    }
    Ok((targets, unread))
}

fn parsed(task: &mut Task, file: ObjectId) -> Result<Rc<Entries>, Halt> {
    let chore = task.objects().chore(Chore::Entries, file);
    task.need(chore)?;
    match &task.evaluator.nodes[chore].value {
        Value::Entries(Some(entries)) => Ok(entries.clone()),
        _ => Err(Halt::Aborted),
    }
}
