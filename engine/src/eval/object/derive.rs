//! The operations of an expression, each from one object to the next.

use std::ffi::OsStr;
use std::os::unix::ffi::OsStrExt;
use std::path::Path;

use bstr::ByteSlice;

use super::{Class, Deferred, Key, ODINFILE, Object, Objects};
use crate::expr::SecondOrder;
use crate::graph::{ToolId, TypeId};
use crate::route::{Hop, Route};
use crate::text::Diagnostic;

impl Objects {
    /// `object :ty`
    pub fn derive(&mut self, object: Object, ty: TypeId) -> Result<Object, Diagnostic> {
        self.derive_by(object, ty, None)
    }

    /// The `output` of `tool` applied to `object`, with no search, and keeping every parameter.
    pub(crate) fn apply(&mut self, tool: ToolId, object: Object, output: TypeId) -> Object {
        let run = self.intern(Key::Run { tool, base: object });
        if self.graph[tool].outputs.len() == 1 {
            return run.into();
        }
        self.intern(Key::Output { run, ty: output }).into()
    }

    /// `object/key`
    pub(crate) fn select(&mut self, object: Object, key: &[u8]) -> Result<Object, Diagnostic> {
        let id = match (self.key(object.id), self.class(object.id)) {
            (Key::Source(directory), _) => {
                let directory = directory.clone();
                self.source_in(Path::new(&directory), Path::new(OsStr::from_bytes(key)))
                    .id
            }
            (_, Class::Reference) => return Ok(self.defer(object, Deferred::Select(key.into()))),
            (_, Class::File) if matches!(key, b"" | b".") => object.id,
            (_, Class::File) if key.contains(&b'/') => {
                let mut keys = key.split_str("/");
                return keys.try_fold(object, |object, key| self.select(object, key));
            }
            (&Key::Element { directory, .. }, _) if key == b".." => directory,
            (_, Class::File) => match self.targets_behind(object.id) {
                Some(file) => self.select_virtual(file, key).id,
                None => self.intern(Key::Element {
                    directory: object.id,
                    key: key.into(),
                }),
            },
            _ => {
                let (key, name) = (key.as_bstr(), self.name(object));
                return Err(Diagnostic::new(format!(
                    "cannot select `{key}` from `{name}`"
                )));
            }
        };
        Ok(Object { id, ..object })
    }

    /// `object%name`
    pub(crate) fn select_virtual(&mut self, object: Object, name: &[u8]) -> Object {
        if self.class(object.id) == Class::Reference {
            return self.defer(object, Deferred::Virtual(name.into()));
        }
        let path = self
            .source_path(object)
            .filter(|path| path.ends_with(ODINFILE));
        let file = match path.and_then(Path::parent).map(Path::to_owned) {
            Some(directory) => self.source(&directory).id,
            None => object.id,
        };
        let id = self.intern(Key::Virtual {
            file,
            name: name.into(),
        });
        Object { id, ..object }
    }

    /// `object :order=:ty`
    pub(crate) fn second_order(
        &mut self,
        object: Object,
        order: SecondOrder,
        ty: TypeId,
    ) -> Object {
        let base = match order {
            SecondOrder::Map | SecondOrder::Lookup => {
                let useful = self.router.parameters_toward(ty);
                self.keeping(object, |parameter| useful.contains(parameter))
            }
            // These hand their parameters on to their elements.
            SecondOrder::Recurse | SecondOrder::Extract | SecondOrder::Delete => object,
        };
        self.intern(Key::SecondOrder { order, ty, base }).into()
    }

    pub(crate) fn perform(
        &mut self,
        object: Object,
        operation: &Deferred,
    ) -> Result<Object, Diagnostic> {
        match operation {
            Deferred::Select(key) => self.select(object, key),
            Deferred::Virtual(name) => Ok(self.select_virtual(object, name)),
            Deferred::Derive(ty, tool) => self.derive_by(object, *ty, *tool),
        }
    }

    pub(super) fn derive_by(
        &mut self,
        object: Object,
        ty: TypeId,
        tool: Option<ToolId>,
    ) -> Result<Object, Diagnostic> {
        self.try_derive(object, ty, tool).ok_or_else(|| {
            let fault = self.router.impossible(self.type_of(object), ty);
            fault.hint(format!("the object is `{}`", self.name(object.id.into())))
        })
    }

    /// `object :ty`, if there is a route. With a `tool`, the route must end in it.
    pub(crate) fn try_derive(
        &mut self,
        mut object: Object,
        ty: TypeId,
        tool: Option<ToolId>,
    ) -> Option<Object> {
        loop {
            match self.route(object, ty, tool)? {
                Route::Direct(hops) if hops.is_empty() && self.class(object.id).is_compound() => {
                    return Some(object);
                }
                Route::Direct(hops) => return Some(self.follow(object, &hops)),
                Route::Dereference => return Some(self.defer(object, Deferred::Derive(ty, tool))),
                Route::Generic(hops) => {
                    object.id = self.follow(object, &hops).id;
                    let traits = self.traits(object.id);
                    // Each round takes a pattern off the name, so there is an end to them.
                    let name = self.key(traits.origin).own_name().unwrap_or_default();
                    if hops.is_empty() || usize::from(traits.stripped) > name.len().min(64) {
                        return None;
                    }
                }
            }
        }
    }

    /// The declared type of a pipe or a generic object counts when its own type leads nowhere.
    fn route(&mut self, object: Object, to: TypeId, tool: Option<ToolId>) -> Option<Route> {
        let traits = *self.traits(object.id);
        let mut from = |from| match tool {
            Some(tool) => self.router.route_by(from, tool, to),
            None => self.router.route(from, to),
        };
        from(traits.ty).or_else(|| from(traits.declared))
    }

    fn follow(&mut self, start: Object, hops: &[Hop]) -> Object {
        hops.iter().fold(start.id.into(), |at: Object, hop| {
            // A tool that ignores its object makes one result for all.
            let id = match self.graph[hop.tool].ignores_its_object() {
                true => self.literal(b"").id,
                false => at.id,
            };
            let base = Object { id, ..start };
            let base = self.keeping(base, |parameter| hop.keeps.contains(parameter));
            self.apply(hop.tool, base, hop.output)
        })
    }

    fn defer(&mut self, reference: Object, operation: Deferred) -> Object {
        self.intern(Key::Through {
            reference,
            operation,
        })
        .into()
    }
}
