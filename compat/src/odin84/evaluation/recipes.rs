//! What each kind of recipe builds.

use std::fs::File;
use std::io::ErrorKind;
use std::path::PathBuf;
use std::rc::Rc;

use bstr::ByteSlice;
use odin_engine::text::Diagnostic;

use super::context::{Context, Result, Stop, Walk};
use super::value::{Cell, Content, Status};
use crate::odin84::objects::{ObjectId, Parameter, Recipe, World};
use crate::odin84::spec::TypeId;
use crate::paths;

impl Context<'_, '_> {
    pub fn content(&mut self) -> Result<Content> {
        let recipe = self.objects().recipe(self.cell.object).clone();
        match recipe {
            Recipe::Source(path) => self.source(path),
            Recipe::Fault(report) => {
                self.value.report(Status::Error, report.as_bytes());
                Err(Stop::Failed)
            }
            Recipe::Made(application) => self.made(&application),
            Recipe::Work(application) => self.work(&application),
            Recipe::Member { of, member } => self.member(of, member),
            Recipe::Element { of, work, file } => self.element(of, work, file),
            Recipe::Selection { from, key } => self.selection(from, &key),
            Recipe::Later {
                base,
                parameters,
                goal,
            } => self.later(base, &parameters, goal),
            Recipe::List(elements) => Ok(Content::List(elements.into(), TypeId::NULL)),
            Recipe::Named(file) => Ok(Content::List(self.named_in(file)?.into(), TypeId::NULL)),
            Recipe::Watchers(targets) => {
                Ok(Content::List(self.watchers(&targets)?.into(), TypeId::NULL))
            }
            Recipe::Whole(object) => self.whole(object),
            Recipe::Shown(object) => self.shown(object),
            Recipe::Copy { origin, before, .. } => {
                let object = self.objects().wrap(Recipe::Shown, origin);
                Ok(self
                    .share(Cell {
                        object,
                        world: before,
                    })?
                    .content
                    .clone())
            }
            Recipe::Trial(object, world) => self.trial(object, world),
        }
    }

    fn source(&mut self, path: PathBuf) -> Result<Content> {
        let physical = paths::physical(&path);
        let copy = self
            .objects()
            .copies(self.cell.world)
            .find(|(_, to)| *to == physical)
            .map(|(copy, _)| copy);
        self.value.reads.push(physical);
        if let Some(object) = copy {
            self.value.is_hypothetical = true;
            return Ok(self
                .share(Cell {
                    object,
                    world: World::Real,
                })?
                .content
                .clone());
        }
        // Opening a pipe would wait for its writer.
        let opened = path
            .metadata()
            .and_then(|about| about.is_file().then(|| File::open(&path)).transpose());
        if let Err(error) = opened {
            let is_absent = matches!(error.kind(), ErrorKind::NotFound | ErrorKind::NotADirectory);
            let status = if is_absent {
                Status::NoFile
            } else {
                Status::NoRead
            };
            self.value.report(
                status,
                Diagnostic::io("read", &path, &error).message().as_bytes(),
            );
        }
        Ok(Content::File(path))
    }

    /// The objects in a file of names, or in what is a list already.
    pub fn named_in(&mut self, file: ObjectId) -> Result<Vec<ObjectId>> {
        let value = self.need(file)?;
        if let Some(elements) = value.elements() {
            return Ok(elements.to_vec());
        }
        let source = self.text_of(file)?;
        let mut objects = self.objects();
        let folder = Rc::clone(&objects[value.identity].origin.folder);
        Ok(objects.all_listed(&source, &folder)?)
    }

    /// The one element with a key, or a compound of them all.
    pub fn selection(&mut self, from: ObjectId, key: &[u8]) -> Result<Content> {
        let Content::List(_, declared) = self.need(from)?.content else {
            let name = &self.objects()[from].name;
            return Err(Diagnostic::new(format!("{name} has no elements to select from")).into());
        };
        let structure = self.closure(&[from], Walk::Structure)?;
        let lists = structure.iter().filter(|&&id| {
            self.evaluation
                .value(self.here(id))
                .is_some_and(|it| it.elements().is_some())
        });
        self.need_all(&lists.copied().collect::<Vec<_>>())?;
        let leaves = self.leaves(&[from], true)?;
        let key_of = |id| self.objects()[self.identity(id)].origin.key.clone();
        let mut chosen: Vec<_> = leaves
            .iter()
            .copied()
            .filter(|&id| key_of(id) == key)
            .collect();
        if chosen.is_empty() {
            chosen.extend(structure[1..].iter().filter(|&&id| key_of(id) == key));
        }
        match chosen[..] {
            [] => {
                let (name, keys) = (
                    self.objects()[from].name.clone(),
                    leaves.into_iter().map(key_of),
                );
                let fault = Diagnostic::new(format!(
                    "{name} has no element with the key `{}`",
                    key.as_bstr()
                ));
                self.value.report(
                    Status::NoFile,
                    fault.suggest("@", key, keys).to_string().as_bytes(),
                );
                Err(Stop::Failed)
            }
            [element] => self.stand_for(element, declared),
            _ => {
                self.value.types = vec![TypeId::COMPOUND];
                Ok(Content::List(chosen.into(), declared))
            }
        }
    }

    fn later(&mut self, base: ObjectId, parameters: &[Parameter], goal: TypeId) -> Result<Content> {
        let base = self.need(base)?;
        let target = self
            .objects()
            .derive_as_any(base.identity, &base.types, parameters, goal)?;
        self.stand_for(target, goal)
    }

    fn whole(&mut self, object: ObjectId) -> Result<Content> {
        let value = self.share(self.here(object))?;
        let all = self.closure(&[object], Walk::All)?;
        self.need_all(&all[1..]).map(|()| value.content.clone())
    }

    fn shown(&mut self, object: ObjectId) -> Result<Content> {
        self.share(self.here(object))?;
        let view = self.objects().derive(object, &[], TypeId::VIEW)?;
        let view = self.objects().wrap(Recipe::Whole, view);
        match self.share(self.here(view))?.content.clone() {
            Content::List(elements, _) => self.concatenation(&elements),
            content => Ok(content),
        }
    }

    fn trial(&mut self, object: ObjectId, world: World) -> Result<Content> {
        let value = self.share(Cell { object, world })?;
        let mut objects = self.objects();
        self.value.identity = objects.trial(value.identity, world);
        self.value.types.clone_from(&value.types);
        Ok(match &value.content {
            Content::List(elements, declared) => Content::List(
                elements
                    .iter()
                    .map(|&id| objects.trial(id, world))
                    .collect(),
                *declared,
            ),
            content => content.clone(),
        })
    }
}
