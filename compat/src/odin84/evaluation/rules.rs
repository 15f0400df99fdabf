//! Applying a rule: its tool does the work, and what that leaves is read by its declared structure.

use std::path::{Path, PathBuf};
use std::rc::Rc;

use odin_engine::text::Diagnostic;

use super::context::{Context, Result};
use super::value::Content;
use crate::odin84::name::quote;
use crate::odin84::objects::{Application, ObjectId, Recipe};
use crate::odin84::session::Event;
use crate::odin84::spec::{Output, Referent, Structure, Tool, TypeId};
use crate::odin84::workspace;
use crate::{paths, syntax};

impl Context<'_, '_> {
    pub fn made(&mut self, application: &Rc<Application>) -> Result<Content> {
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

    pub fn work(&mut self, application: &Application) -> Result<Content> {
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

    pub fn member(&mut self, of: ObjectId, member: TypeId) -> Result<Content> {
        let recipe = self.objects().recipe(of).clone();
        let position = |structure: &Structure| match structure {
            Structure::Composite(members) => members.iter().position(|it| it.file_type == member),
            _ => None,
        };
        // Several rules may make one type, each with members of its own.
        let index = match &recipe {
            Recipe::Made(application) => {
                position(&self.evaluation.spec[application.rule].output.structure)
            }
            _ => self.objects().structure(of).and_then(position),
        };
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
        let output = &spec[application.rule].outputs()[index];
        match (self.work_for(application, made)?, &output.structure) {
            ((work, Content::Outputs(folder)), structure) => self.written(
                folder.join(super::run::output_name(spec, output, index)),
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

    pub fn element(&mut self, of: ObjectId, work: ObjectId, file: PathBuf) -> Result<Content> {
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
        if referent.by_name {
            return Ok(objects.all_listed(&source, &folder)?);
        }
        let files = syntax::statements(&source).map(|line| paths::from_bytes(&source.text()[line]));
        Ok(files
            .map(|file| objects.file(paths::locate(&folder, file)))
            .collect())
    }

    /// A reference derives like the type that it is declared to refer to, if it can.
    fn refer_to(&mut self, target: ObjectId, referent: &Referent) -> Result<Content> {
        let content = self.stand_for(target, referent.file_type)?;
        self.value.types.rotate_right(1);
        Ok(content)
    }
}
