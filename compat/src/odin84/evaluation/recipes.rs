//! What each kind of recipe builds.

use std::fs::File;
use std::io::ErrorKind;
use std::path::{Path, PathBuf};
use std::rc::Rc;

use bstr::ByteSlice;
use odin_engine::text::Diagnostic;

use super::context::{Context, Result, Stop, Walk};
use super::value::{Cell, Content, Status};
use crate::odin84::name::quote;
use crate::odin84::objects::{Application, ObjectId, Parameter, Recipe, World};
use crate::odin84::session::Event;
use crate::odin84::spec::{Output, Referent, Structure, Tool, TypeId};
use crate::odin84::workspace;
use crate::{paths, syntax};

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

    fn made(&mut self, application: &Rc<Application>) -> Result<Content> {
        let (rule, this) = (&self.evaluation.spec[application.rule], self.cell.object);
        if let Structure::Composite(members) = &rule.output.structure {
            self.work_for(application, this)?;
            let members = members.iter().map(
                |&Output {
                     file_type: member, ..
                 }| {
                    let suffix = self.objects().suffix(&[], member);
                    self.objects().add(
                        Recipe::Member { of: this, member },
                        this,
                        &suffix,
                        Some(member),
                    )
                },
            );
            return Ok(Content::List(members.collect(), TypeId::NULL));
        }
        match rule.tool {
            Tool::User(_) => self.output(application, this, 0),
            _ => self.work(application),
        }
    }

    fn work(&mut self, application: &Application) -> Result<Content> {
        let rule = &self.evaluation.spec[application.rule];
        let content = match &rule.tool {
            Tool::User(command_file) => return self.user_tool(application, command_file),
            Tool::Compile => return self.compile(application),
            Tool::Link => return self.link(application),
            _ => self.internal_tool(application)?,
        };
        self.log_making(Event::InternalTool);
        if let Structure::Composite(members) = &rule.output.structure {
            let (wanted, found) = (
                members.len(),
                if let Content::List(all, _) = &content {
                    all.len()
                } else {
                    1
                },
            );
            if wanted != found {
                let name = &self.objects()[self.cell.object].name;
                return Err(rule
                    .site
                    .error(format_args!(
                        "{name} has {wanted} members, but is given {found}"
                    ))
                    .into());
            }
        }
        Ok(content)
    }

    pub fn log_making(&self, event: Event) {
        let name = &self.objects()[self.cell.object].name;
        self.evaluation
            .variables
            .borrow()
            .log(event, format_args!("** Generating {name}"));
    }

    /// The work behind the object `made`, and what it gave.
    fn work_for(
        &mut self,
        application: &Rc<Application>,
        made: ObjectId,
    ) -> Result<(ObjectId, Content)> {
        let work = self
            .objects()
            .wrap(|_| Recipe::Work(Rc::clone(application)), made);
        Ok((work, self.share(self.here(work))?.content.clone()))
    }

    fn member(&mut self, of: ObjectId, member: TypeId) -> Result<Content> {
        let recipe = self.objects().recipe(of).clone();
        let index = self
            .objects()
            .structure(of)
            .and_then(|structure| match structure {
                Structure::Composite(members) => {
                    members.iter().position(|it| it.file_type == member)
                }
                _ => None,
            });
        let no_member =
            || Diagnostic::new(format!("{} has no such member", self.objects()[of].name));
        match (recipe, index) {
            (Recipe::Made(application), Some(index)) => self.output(&application, of, index),
            (_, None) => Err(no_member().into()),
            (_, Some(index)) => {
                let missing = no_member();
                let found = self
                    .need(of)?
                    .elements()
                    .and_then(|members| members.get(index).copied());
                self.stand_for(found.ok_or(missing)?, member)
            }
        }
    }

    /// One of the outputs of the work behind `made`.
    fn output(
        &mut self,
        application: &Rc<Application>,
        made: ObjectId,
        index: usize,
    ) -> Result<Content> {
        let spec = &self.evaluation.spec;
        let Some(output) = spec[application.rule].outputs().get(index) else {
            return Err(spec[application.rule]
                .site
                .error("this rule lacks a member")
                .into());
        };
        match (self.work_for(application, made)?, &output.structure) {
            ((work, Content::Outputs(folder)), structure) => self.written(
                folder.join(super::user::output_name(spec, output, index)),
                structure,
                work,
            ),
            ((_, Content::List(targets, _)), Structure::Reference(referent)) => {
                self.refer_to(targets[index], referent)
            }
            ((_, Content::List(targets, _)), _) => {
                Ok(self.share(self.here(targets[index]))?.content.clone())
            }
            ((_, content), _) => Ok(content),
        }
    }

    fn element(&mut self, of: ObjectId, work: ObjectId, file: PathBuf) -> Result<Content> {
        self.share(self.here(work))?;
        let structure = self.objects().structure(of).cloned();
        match structure {
            Some(Structure::Generated(element)) => self.written(file, &element.structure, work),
            _ => Ok(Content::File(file)),
        }
    }

    /// Makes sense of what a host tool wrote at `path`.
    fn written(&mut self, path: PathBuf, structure: &Structure, work: ObjectId) -> Result<Content> {
        let this = self.cell.object;
        Ok(match structure {
            Structure::Simple | Structure::Composite(_) => Content::File(path),
            Structure::List(referent) => {
                Content::List(self.referents(&path, referent)?.into(), referent.file_type)
            }
            Structure::Reference(referent) => match self.referents(&path, referent)?[..] {
                [target] => self.refer_to(target, referent)?,
                ref all => {
                    let (name, count) = (&self.objects()[this].name, all.len());
                    return Err(Diagnostic::new(format!(
                        "{name} must refer to one file, not {count}"
                    ))
                    .into());
                }
            },
            Structure::Generated(element) => {
                let mut files: Vec<_> = workspace::entries(&path).collect();
                files.sort();
                let elements = files.into_iter().map(|file| {
                    let key = quote(paths::bytes(file.strip_prefix(&path).unwrap_or(&file)));
                    let recipe = Recipe::Element {
                        of: this,
                        work,
                        file,
                    };
                    self.objects().add(
                        recipe,
                        this,
                        &[b" @", &key[..]].concat(),
                        Some(element.file_type),
                    )
                });
                Content::List(elements.collect(), element.file_type)
            }
        })
    }

    fn referents(&self, path: &Path, referent: &Referent) -> Result<Vec<ObjectId>> {
        let source = self.read(path, self.cell.object)?;
        let mut objects = self.objects();
        let folder = Rc::clone(&objects[self.cell.object].origin.folder);
        let referents = syntax::statements(&source).map(|line| {
            if referent.by_name {
                objects.listed(&source, line, &folder)
            } else {
                objects.file(paths::locate(
                    &folder,
                    paths::from_bytes(&source.text()[line]),
                ))
            }
        });
        Ok(referents.collect())
    }

    /// A reference derives like the type that it is declared to refer to, if it can.
    fn refer_to(&mut self, target: ObjectId, referent: &Referent) -> Result<Content> {
        let content = self.stand_for(target, referent.file_type)?;
        self.value.types.rotate_right(1);
        Ok(content)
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
        Ok(syntax::statements(&source)
            .map(|line| objects.listed(&source, line, &folder))
            .collect())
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
