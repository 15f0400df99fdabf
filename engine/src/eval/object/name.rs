//! Names and labels: objects as text.

use std::ffi::{OsStr, OsString};
use std::fmt::Write;
use std::os::unix::ffi::{OsStrExt, OsStringExt};
use std::path::{Path, PathBuf};

use bstr::{BString, ByteSlice, ByteVec};

use super::parameters::FLAG;
use super::{Deferred, Key, ODINFILE, Object, ObjectId, Objects};
use crate::expr::{Escaped, EscapedPath, SecondOrder};
use crate::graph::{ToolId, TypeId};

/// An object that takes itself as a parameter twice over has a name of exponential length.
const LONGEST_NAME: usize = 16 << 20;

/// How much of a label goes into a file's name, which the system limits to 255 bytes.
const LONGEST_STEM: usize = 100;

/// A part of a name that is yet to be written.
enum Piece {
    Text(String),
    Object(Object),
}

impl Objects {
    /// An absolute expression for `object`, without the steps that a route implies.
    pub fn name(&mut self, object: Object) -> String {
        let mut name = String::new();
        let mut pending = vec![Piece::Object(object)];
        while let Some(piece) = pending.pop() {
            match piece {
                _ if name.len() > LONGEST_NAME => return name + "...",
                Piece::Text(text) => name += &text,
                Piece::Object(object) => {
                    let mut pieces = self.pieces(object.id);
                    self.parameter_pieces(object, &mut pieces);
                    pending.extend(pieces.into_iter().rev());
                }
            }
        }
        name
    }

    /// The last key in the object's name, and after it the type of the last step.
    pub(crate) fn label(&self, object: Object) -> BString {
        let mut id = object.id;
        while let Key::ParameterFile { base, .. } = self.key(id) {
            id = base.id;
        }
        let traits = self.traits(id);
        let mut label = BString::from(self.stem(id));
        let suffix = match self.key(id) {
            _ if traits.origin == id => return label,
            Key::Through {
                operation: Deferred::Derive(ty, _),
                ..
            } => &self.graph[*ty].name[..],
            Key::SecondOrder { order, .. } => order.name().as_bytes(),
            Key::Run { tool, .. } => {
                let first = self.graph[*tool].outputs.first();
                &self.graph[first.copied().unwrap_or(TypeId::VOID)].name[..]
            }
            _ => &self.graph[traits.declared].name[..],
        };
        label.push_byte(b'.');
        label.push_str(suffix);
        label
    }

    /// `label.id.type`: the name of a derived object's file in the cache.
    pub(crate) fn file_name(&self, id: ObjectId) -> OsString {
        let traits = self.traits(id);
        let ty = if traits.ty == TypeId::FILE {
            traits.declared
        } else {
            traits.ty
        };
        let cut = |text: &[u8]| text[..text.len().min(LONGEST_STEM)].replace(b"/", b"_");
        // A compiler reads more from a suffix than the type, as whether `.F90` is preprocessed.
        let suffix = match self.key(id) {
            Key::Inline { name, .. } if ty != TypeId::FILE => name
                .rfind_byte(b'.')
                .filter(|&dot| self.graph.classify(&name[dot..]).0 == ty)
                .map(|dot| &name[dot + 1..]),
            _ => None,
        };
        let (stem, ty) = (
            cut(self.stem(id)),
            cut(suffix.unwrap_or(&self.graph[ty].name)),
        );
        let number = traits.identity.to_string();
        OsString::from_vec(bstr::join(".", [&stem, number.as_bytes(), &ty]))
    }

    /// The path of an object's file, given the paths of the files that tools make.
    pub(crate) fn path(&self, id: ObjectId, derived: impl Fn(ObjectId) -> PathBuf) -> PathBuf {
        let mut keys = Vec::new();
        let mut outer = id;
        while let Key::Element { directory, key } = self.key(outer) {
            keys.push(OsStr::from_bytes(key));
            outer = *directory;
        }
        let source = self.source_path(outer.into());
        let mut path = source.map_or_else(|| derived(outer), Path::to_owned);
        path.extend(keys.into_iter().rev());
        path
    }

    /// The directory of the source that an object comes from, if it comes from one.
    pub(crate) fn home(&self, mut id: ObjectId) -> Option<PathBuf> {
        loop {
            match self.key(self.traits(id).origin) {
                Key::Source(path) => {
                    let path = Path::new(path);
                    return Some(path.parent().unwrap_or(path).to_owned());
                }
                Key::Virtual { file, .. } => match self.source_path((*file).into()) {
                    Some(path) if path.is_dir() => return Some(path.to_owned()),
                    _ => id = *file,
                },
                Key::Sequence(elements) => id = elements.first()?.id,
                key => id = key.base()?,
            }
        }
    }

    fn stem(&self, id: ObjectId) -> &[u8] {
        self.key(self.traits(id).origin)
            .own_name()
            .unwrap_or_default()
    }

    fn pieces(&mut self, id: ObjectId) -> Vec<Piece> {
        let text = |text: String| vec![Piece::Text(text)];
        let after = |base: Object, text: String| vec![Piece::Object(base), Piece::Text(text)];
        match self.key(id).clone() {
            Key::Word(word) => text(format!("={}", Escaped(&word))),
            Key::Literal(contents) if contents.is_empty() => text("()".into()),
            Key::Literal(contents) => text(format!("={}", Escaped(&contents))),
            Key::Native(name, _) => text(name.to_str_lossy().into()),
            Key::Source(path) => text(EscapedPath(Path::new(&path)).to_string()),
            Key::Run { .. } | Key::Output { .. } => {
                let (base, step) = self.last_written_step(id);
                after(base, step)
            }
            Key::SecondOrder { order, ty, base } => after(base, self.second_order_text(order, ty)),
            Key::Unfolding { ty, base } => {
                after(base, self.second_order_text(SecondOrder::Recurse, ty))
            }
            Key::Element { directory, key } => {
                after(directory.into(), format!("/{}", Escaped(&key)))
            }
            Key::Virtual { file, name } | Key::Inline { file, name, .. } => {
                let target = format!("%{}", Escaped(&name));
                let path = self
                    .source_path(file.into())
                    .filter(|path| path.ends_with(ODINFILE));
                match path.and_then(Path::parent) {
                    Some(directory) => text(format!("{}{target}", EscapedPath(directory))),
                    None => after(file.into(), target),
                }
            }
            Key::Through {
                reference,
                operation,
            } => after(reference, self.deferred_text(&operation)),
            Key::ParameterFile { base, file } => {
                let mut pieces = after(base, " +(".into());
                pieces.extend(after(file.into(), ")".into()));
                pieces
            }
            Key::Sequence(elements) => {
                let mut pieces = text("[".into());
                self.value_pieces(&elements, &mut pieces);
                pieces.push(Piece::Text("]".into()));
                pieces
            }
            Key::Premise { .. } | Key::Premises(_) => Vec::new(),
            Key::Chore(_, id) => vec![Piece::Object(id.into())],
        }
    }

    fn parameter_pieces(&self, object: Object, pieces: &mut Vec<Piece>) {
        for setting in self.settings(object.parameters) {
            let mut text = format!(" +{}", Escaped(&self.graph[setting.parameter].name));
            let values = self.sequence(setting);
            if matches!(values, [only] if self.word_text(*only) == Some(FLAG)) {
                pieces.push(Piece::Text(text));
            } else {
                text.push('=');
                pieces.push(Piece::Text(text));
                self.value_pieces(values, pieces);
            }
        }
    }

    fn value_pieces(&self, values: &[Object], pieces: &mut Vec<Piece>) {
        for (index, &value) in values.iter().enumerate() {
            let mut text = String::from(if index == 0 { "" } else { " " });
            match self.word_text(value) {
                Some(word) => {
                    let _ = write!(text, "{}", Escaped(word));
                    pieces.push(Piece::Text(text));
                }
                None => pieces.extend([
                    Piece::Text(text + "("),
                    Piece::Object(value),
                    Piece::Text(")".into()),
                ]),
            }
        }
    }

    /// The earliest object from which one derivation leads to the tool's result `id`, and that
    /// derivation.
    fn last_written_step(&mut self, id: ObjectId) -> (Object, String) {
        let Key::Run { tool, mut base } = *self.key(self.maker(id)) else {
            return (id.into(), String::new());
        };
        let ty = match *self.key(id) {
            Key::Output { ty, .. } => ty,
            _ => self.graph[tool]
                .outputs
                .first()
                .copied()
                .unwrap_or(TypeId::VOID),
        };
        let leads_here = |objects: &mut Objects, from: Object| {
            let found = objects.try_derive(from, ty, None);
            found.is_some_and(|found| objects.maker(found.id) == objects.maker(id))
        };
        let mut by = (!leads_here(self, base)).then_some(tool);
        while let Key::Run { base: earlier, .. } = *self.key(self.maker(base.id)) {
            let earlier = self.inherit(earlier, base.parameters);
            if !leads_here(self, earlier) {
                break;
            }
            (base, by) = (earlier, None);
        }
        (base, self.derivation_text(ty, by))
    }

    fn derivation_text(&self, ty: TypeId, tool: Option<ToolId>) -> String {
        let ty = Escaped(&self.graph[ty].name);
        match tool {
            Some(tool) => format!(
                " :{}*{ty}",
                Escaped(&self.graph[self.graph[tool].package].name)
            ),
            None => format!(" :{ty}"),
        }
    }

    fn second_order_text(&self, order: SecondOrder, ty: TypeId) -> String {
        format!(" :{}=:{}", order.name(), Escaped(&self.graph[ty].name))
    }

    fn deferred_text(&self, operation: &Deferred) -> String {
        match operation {
            Deferred::Select(key) => format!("/{}", Escaped(key)),
            Deferred::Virtual(name) => format!("%{}", Escaped(name)),
            Deferred::Derive(ty, tool) => self.derivation_text(*ty, *tool),
        }
    }
}
