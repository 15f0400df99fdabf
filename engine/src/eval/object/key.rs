//! The kinds of object, and what tells two of one kind apart.

use std::ffi::OsStr;
use std::os::unix::ffi::OsStrExt;
use std::path::Path;
use std::rc::Rc;

use serde::{Deserialize, Serialize};

use super::{Object, ObjectId};
use crate::expr::SecondOrder;
use crate::graph::{ToolId, TypeId};
use crate::text::stored;

pub type Bytes = Rc<[u8]>;

/// What makes an object the one it is. The parameters of a `base` are those that matter to it.
#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub enum Key {
    /// `=word`
    Word(#[serde(with = "stored::text")] Bytes),
    /// A file with these contents. The empty one is `()`.
    Literal(#[serde(with = "stored::text")] Bytes),
    /// A host file, by its absolute path.
    Source(#[serde(with = "stored::path")] Rc<OsStr>),
    /// One application of a tool. If the tool has one output, this is also that output.
    Run { tool: ToolId, base: Object },
    /// One of several outputs.
    Output { run: ObjectId, ty: TypeId },
    /// `base :order=:ty`
    SecondOrder {
        order: SecondOrder,
        ty: TypeId,
        base: Object,
    },
    /// What `:recurse=:ty` finds in `base`, still nested and with repeats.
    Unfolding { ty: TypeId, base: Object },
    /// A file in a derived directory.
    Element {
        directory: ObjectId,
        #[serde(with = "stored::text")]
        key: Bytes,
    },
    /// `file%name`: a reference to the target's value. `file` may be a directory.
    Virtual {
        file: ObjectId,
        #[serde(with = "stored::text")]
        name: Bytes,
    },
    /// The text of a text target that `file` defines.
    Inline {
        file: ObjectId,
        #[serde(with = "stored::text")]
        name: Bytes,
        is_virtual: bool,
    },
    /// A reference to the result of an operation on what `reference` refers to.
    Through {
        reference: Object,
        operation: Deferred,
    },
    /// `base +(file)`: a reference to `base` with more parameters.
    ParameterFile { base: Object, file: ObjectId },
    /// A list with these elements, such as a parameter's values.
    Sequence(#[serde(with = "stored::list")] Rc<[Object]>),
    /// A front end's own object.
    Native(#[serde(with = "stored::text")] Bytes, TypeId),
    /// Work of the evaluator's own on an object. No expression names it.
    Chore(Chore, ObjectId),
    /// Something that observed steps rest on, and the host file that it is about.
    Premise {
        #[serde(with = "stored::text")]
        encoded: Bytes,
        source: Option<ObjectId>,
    },
    /// Those of one step about one folder.
    Premises(#[serde(with = "stored::list")] Rc<[ObjectId]>),
}

/// An operation that waits for a reference to be followed.
#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub enum Deferred {
    Select(#[serde(with = "stored::text")] Bytes),
    Virtual(#[serde(with = "stored::text")] Bytes),
    /// With a tool, it is `:package*type`.
    Derive(TypeId, Option<ToolId>),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub enum Chore {
    /// Brings the object up to date, with all that it holds or refers to.
    Whole,
    /// Finds the elements of all the lists and references within a list.
    Shape,
    /// Parses a file of targets.
    Entries,
    /// Gathers the targets of a file and of the files nested in it.
    Definitions,
    /// Looks at the file that an object had before, to start an iteration from.
    Previous,
}

impl Key {
    pub(super) fn base(&self) -> Option<ObjectId> {
        match *self {
            Key::Run { base, .. }
            | Key::SecondOrder { base, .. }
            | Key::Unfolding { base, .. }
            | Key::ParameterFile { base, .. }
            | Key::Through {
                reference: base, ..
            } => Some(base.id),
            Key::Output { run: base, .. }
            | Key::Element {
                directory: base, ..
            }
            | Key::Virtual { file: base, .. }
            | Key::Inline { file: base, .. }
            | Key::Chore(_, base) => Some(base),
            Key::Word(_)
            | Key::Literal(_)
            | Key::Source(_)
            | Key::Sequence(_)
            | Key::Premise { .. }
            | Key::Premises(_)
            | Key::Native(..) => None,
        }
    }

    /// The name that labels start with, unless that comes from the base.
    pub(super) fn own_name(&self) -> Option<&[u8]> {
        match self {
            Key::Source(path) => Some(Path::new(path).file_name().unwrap_or(path).as_bytes()),
            Key::Word(name)
            | Key::Native(name, _)
            | Key::Element { key: name, .. }
            | Key::Virtual { name, .. }
            | Key::Inline { name, .. }
            | Key::Through {
                operation: Deferred::Select(name) | Deferred::Virtual(name),
                ..
            } => Some(name),
            Key::Literal(_) => Some(b"text"),
            Key::Sequence(_) => Some(b"list"),
            _ => None,
        }
    }
}
