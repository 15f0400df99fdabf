//! The type and the class of an object, which follow from its key.

use serde::{Deserialize, Serialize};

use super::{Identity, Key, ObjectId, Objects};
use crate::expr::SecondOrder;
use crate::graph::TypeId;

/// The kinds of value.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Class {
    Word,
    File,
    List,
    Reference,
    Void,
}

impl Class {
    /// Whether the value consists of other objects.
    pub(crate) fn is_compound(self) -> bool {
        matches!(self, Class::List | Class::Reference)
    }
}

/// What follows from an object's key, worked out once so that nothing has to recurse.
#[derive(Clone, Copy, Serialize, Deserialize)]
pub(in crate::eval) struct Traits {
    /// The type that derivations start from.
    pub ty: TypeId,
    /// The type that the tool declares. It differs from `ty` for a pipe or a generic object.
    pub declared: TypeId,
    pub class: Class,
    /// The nearest object behind this one that has a name of its own.
    pub origin: ObjectId,
    /// How many patterns generic steps have taken off the origin's name.
    pub stripped: u8,
    /// How many operations lie between the object and its source.
    pub depth: u32,
    pub identity: Identity,
}

/// How the results of a type behave.
#[derive(Clone, Copy)]
pub(super) struct Nature {
    class: Class,
    is_pipe: bool,
    is_generic: bool,
}

impl Objects {
    pub(super) fn traits_of(&mut self, id: ObjectId, key: &Key) -> Traits {
        let input = match *key {
            Key::Output { run, .. } => self.base(run),
            _ => key.base(),
        };
        let input = input.map(|input| *self.traits(input));
        let declared = self.declared_type(key);
        let nature = self.nature(declared);
        let mut traits = Traits {
            ty: declared,
            declared,
            class: if let Key::Word(_) = key {
                Class::Word
            } else {
                nature.class
            },
            origin: id,
            stripped: 0,
            depth: input.map_or(0, |input| input.depth + 1),
            identity: self.identify(key),
        };
        if let Some(input) = input.filter(|_| key.own_name().is_none()) {
            traits.origin = input.origin;
            traits.stripped = input.stripped;
            if nature.is_generic {
                self.strip_pattern(&mut traits);
            } else if nature.is_pipe && input.class == Class::File {
                traits.ty = input.ty;
            }
        }
        traits
    }

    fn declared_type(&self, key: &Key) -> TypeId {
        match key {
            Key::Word(_) => TypeId::OBJECT,
            Key::Literal(_) => TypeId::FILE,
            Key::Source(_) | Key::Element { .. } | Key::Inline { .. } => {
                self.graph.classify(key.own_name().unwrap_or_default()).0
            }
            Key::Run { tool, .. } => match self.graph[*tool].outputs[..] {
                [only] => only,
                _ => TypeId::VOID,
            },
            Key::Output { ty, .. } | Key::Native(_, ty) => *ty,
            Key::SecondOrder {
                order: SecondOrder::Lookup,
                ..
            }
            | Key::Virtual { .. }
            | Key::Through { .. }
            | Key::ParameterFile { .. } => TypeId::REFERENCE,
            Key::SecondOrder { .. } | Key::Unfolding { .. } | Key::Sequence(_) => TypeId::LIST,
            Key::Chore(..) | Key::Premise { .. } | Key::Premises(_) => TypeId::VOID,
        }
    }

    /// Whether `value` comes out of a pipe with a type that a target's `name` overrules.
    ///
    /// A pipe only hands on the type of its input, which says little of what a generator prints.
    pub(in crate::eval) fn is_retyped_by(&mut self, value: ObjectId, name: &[u8]) -> bool {
        let traits = *self.traits(value);
        self.nature(traits.declared).is_pipe && !self.is_a(value, self.graph.classify(name).0)
    }

    /// Types a generic object by what is left of its origin's name without one more pattern.
    fn strip_pattern(&self, traits: &mut Traits) {
        let mut root = self.key(traits.origin).own_name().unwrap_or_default();
        traits.stripped = traits.stripped.saturating_add(1);
        for _ in 0..traits.stripped {
            root = self.graph.classify(root).1;
        }
        traits.ty = self.graph.classify(root).0;
    }

    fn nature(&mut self, ty: TypeId) -> Nature {
        let graph = &self.graph;
        *self.natures.entry(ty).or_insert_with(|| {
            let lineage = graph.lineage(ty);
            let classes = [
                (TypeId::REFERENCE, Class::Reference),
                (TypeId::LIST, Class::List),
                (TypeId::VOID, Class::Void),
            ];
            let mut classes = classes.into_iter();
            let class = classes.find(|&(supertype, _)| graph.is_a(ty, supertype));
            Nature {
                class: class.map_or(Class::File, |(_, class)| class),
                is_pipe: lineage.contains(&TypeId::PIPE),
                is_generic: lineage.contains(&TypeId::GENERIC),
            }
        })
    }
}
