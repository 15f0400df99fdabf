//! What building an object yields.

use std::fmt;
use std::path::{Path, PathBuf};
use std::rc::Rc;

use bstr::BString;

use crate::odin84::objects::{ObjectId, World};
use crate::odin84::spec::TypeId;

/// An object in a world: the unit that the engine schedules.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Cell {
    pub object: ObjectId,
    pub world: World,
}

/// From the worst to the best.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Status {
    Abort,
    NoFile,
    NoRead,
    Error,
    Warning,
    Ok,
}

#[derive(Clone, Debug)]
pub enum Content {
    Nothing,
    File(PathBuf),
    /// Elements or members, with the type declared for them. They may not have been built.
    List(Rc<[ObjectId]>, TypeId),
    /// The folder in which a host tool left its outputs.
    Outputs(PathBuf),
}

#[derive(Debug)]
pub struct Value {
    pub status: Status,
    pub content: Content,
    /// The object itself, or the one that it turned out to stand for.
    pub identity: ObjectId,
    /// The types that `identity` may be taken for, in the order to try them.
    pub types: Vec<TypeId>,
    /// The lines of this object's own tool.
    pub errors: BString,
    pub warnings: BString,
    /// What its status and messages come from.
    pub needs: Vec<Cell>,
    /// What else it would change with.
    pub watched: Vec<Cell>,
    /// The physical paths of the host files that it read or sought.
    pub reads: Vec<PathBuf>,
    /// Whether it differs from what it is in the real world.
    pub is_hypothetical: bool,
}

impl Status {
    pub fn is_sound(self) -> bool {
        self >= Status::Warning
    }

    /// The best status of something that is made from an object with this one.
    pub fn inherited(self) -> Status {
        if self == Status::Error {
            Status::Abort
        } else {
            self
        }
    }
}

impl fmt::Display for Status {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Debug::fmt(self, f)
    }
}

impl Value {
    pub fn new(identity: ObjectId) -> Value {
        Value {
            status: Status::Ok,
            content: Content::Nothing,
            identity,
            types: Vec::new(),
            errors: BString::default(),
            warnings: BString::default(),
            needs: Vec::new(),
            watched: Vec::new(),
            reads: Vec::new(),
            is_hypothetical: false,
        }
    }

    /// Adds whole lines of errors or of warnings, and lowers the status to match.
    pub fn report(&mut self, status: Status, text: &[u8]) {
        let lines = if status.is_sound() {
            &mut self.warnings
        } else {
            &mut self.errors
        };
        lines.extend_from_slice(text);
        if !text.ends_with(b"\n") {
            lines.push(b'\n');
        }
        self.status = self.status.min(status);
    }

    pub fn path(&self) -> Option<&Path> {
        match &self.content {
            Content::File(path) => Some(path),
            _ => None,
        }
    }

    pub fn elements(&self) -> Option<&Rc<[ObjectId]>> {
        match &self.content {
            Content::List(elements, _) => Some(elements),
            _ => None,
        }
    }
}
