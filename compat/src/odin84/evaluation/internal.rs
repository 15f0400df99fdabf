//! The internal tools.

use std::fs;
use std::rc::Rc;

use odin_engine::text::Diagnostic;
use winnow::combinator::{eof, terminated};

use super::context::{Context, Result, Walk};
use super::value::{Content, Status};
use crate::odin84::copies;
use crate::odin84::name::{self, Argument};
use crate::odin84::objects::{Application, ObjectId, Recipe, Setting};
use crate::odin84::spec::{Mapping, Tool, TypeId};
use crate::syntax::{self, expect};

/// How many bytes CAT may join. It holds them in memory.
const CONCATENATION: usize = 1 << 30;

impl Context<'_, '_> {
    pub fn internal_tool(&mut self, application: &Application) -> Result<Content> {
        let (rule, inputs) = (
            &self.evaluation.spec[application.rule],
            &application.inputs[..],
        );
        let list = |elements: Vec<ObjectId>| {
            Content::List(elements.into(), rule.output.structure.element_type())
        };
        // These three take inputs that have failed.
        match rule.tool {
            Tool::Error => return self.messages(application, Status::Error),
            Tool::Warning => return self.messages(application, Status::Warning),
            Tool::Sentinel => return self.sentinels_of(inputs).map(list),
            _ => self.need_inputs(application)?,
        }
        Ok(match &rule.tool {
            Tool::Flatten | Tool::Union => {
                let structure = self.closure(inputs, Walk::Structure)?;
                self.need_all(&structure)?;
                list(self.leaves(inputs, matches!(rule.tool, Tool::Union))?)
            }
            Tool::Struct | Tool::Compound => {
                let named = inputs.iter().map(|&file| self.named_in(file));
                list(named.collect::<Result<Vec<_>>>()?.concat())
            }
            Tool::Homomorphism { operations, .. } => {
                list(self.homomorphism(application, operations)?)
            }
            Tool::Apply => list(self.apply(inputs[0], inputs[1])?),
            Tool::Select => {
                let key = self.text_of(inputs[1])?;
                self.selection(inputs[0], key.text().trim_ascii())?
            }
            Tool::Key => {
                let key = self.objects()[self.identity(inputs[0])].origin.key.clone();
                self.text(&[&key[..], b"\n"].concat())?
            }
            Tool::Cat => self.concatenation(inputs)?,
            Tool::Name => self.names(inputs)?,
            Tool::CopyCheck => list(self.copy_ends(inputs[0])?),
            Tool::CopyTest => list(self.copy_test(inputs[0], inputs[1])?),
            _ => list(inputs.to_vec()),
        })
    }

    /// The inputs of a rule, and the elements of those in parentheses.
    fn inputs_and_elements(&mut self, application: &Application) -> Result<Vec<ObjectId>> {
        let declared = self.evaluation.spec[application.rule]
            .inputs
            .iter()
            .zip(&application.inputs);
        let deep: Vec<_> = declared
            .filter(|(input, _)| input.needs_elements())
            .map(|(_, &id)| id)
            .collect();
        self.settle_here(&application.inputs)?;
        Ok([application.inputs.clone(), self.closure(&deep, Walk::All)?].concat())
    }

    fn need_inputs(&mut self, application: &Application) -> Result<()> {
        let all = self.inputs_and_elements(application)?;
        self.need_all(&all)
    }

    fn text(&self, text: &[u8]) -> Result<Content> {
        Ok(Content::File(
            self.evaluation.workspace.text("text".as_ref(), text)?,
        ))
    }

    /// The elements of a compound that is built, or else the object alone.
    fn elements_or_self(&self, object: ObjectId) -> Rc<[ObjectId]> {
        let value = self.settled(object);
        value.elements().cloned().unwrap_or_else(|| [object].into())
    }

    fn messages(&mut self, application: &Application, mildest: Status) -> Result<Content> {
        let objects = self.inputs_and_elements(application)?;
        let cells: Vec<_> = objects
            .into_iter()
            .map(|object| self.here(object))
            .collect();
        for &cell in &cells {
            self.watch(cell);
        }
        self.text(&self.evaluation.messages(&cells, mildest))
    }

    pub fn concatenation(&mut self, roots: &[ObjectId]) -> Result<Content> {
        let all = self.closure(roots, Walk::All)?;
        self.need_all(&all)?;
        let mut text = Vec::new();
        for leaf in self.leaves(roots, false)? {
            let path = self.path_of(leaf)?;
            text.extend(fs::read(&path).map_err(|error| Diagnostic::io("read", &path, &error))?);
            if text.len() > CONCATENATION {
                let gigabytes = CONCATENATION >> 30;
                return Err(
                    Diagnostic::new(format!("a compound holds more than {gigabytes} GB")).into(),
                );
            }
        }
        self.text(&text)
    }

    fn names(&self, inputs: &[ObjectId]) -> Result<Content> {
        let mut text = Vec::new();
        for &input in inputs {
            for &element in self.elements_or_self(input).iter() {
                text.extend_from_slice(&self.objects()[element].name);
                text.push(b'\n');
            }
        }
        self.text(&text)
    }

    fn homomorphism(
        &mut self,
        application: &Application,
        operations: &[Mapping],
    ) -> Result<Vec<ObjectId>> {
        let compound = application.inputs[0];
        let elements = self.elements_or_self(compound);
        let declared = match self.settled(compound).content {
            Content::List(_, declared) => declared,
            _ => TypeId::NULL,
        };
        let indirect: Vec<_> = elements
            .iter()
            .copied()
            .filter(|&id| self.objects().is_indirect(id))
            .collect();
        self.settle_here(&indirect)?;
        elements
            .iter()
            .map(|&element| self.image(element, declared, application, operations))
            .collect()
    }

    /// What a homomorphism makes of one element. It enters a compound that it cannot take whole.
    fn image(
        &mut self,
        element: ObjectId,
        declared: TypeId,
        application: &Application,
        operations: &[Mapping],
    ) -> Result<ObjectId> {
        let (mut object, mut types) = (element, Vec::from_iter(self.objects()[element].file_type));
        if self.objects().is_indirect(element) {
            let value = self.watch(self.here(element));
            if !value.status.is_sound() {
                return Ok(element);
            }
            (object, types) = (value.identity, value.types.clone());
        }
        let is_nested = self.may_have_elements(object);
        types.extend((!is_nested).then_some(declared));
        let mut objects = self.objects();
        let (mut parameters, mut arguments) =
            (application.parameters.clone(), application.mapped.iter());
        let mut image = None;
        for operation in operations {
            let derived = match (operation, image) {
                (Mapping::Parameter { key, .. }, _) => {
                    parameters.push((
                        key.clone(),
                        arguments.next().cloned().unwrap_or(Argument::None),
                    ));
                    continue;
                }
                (Mapping::Derive(goal), None) => {
                    objects.derive_as_any(object, &types, &parameters, *goal)
                }
                (Mapping::Derive(goal), Some(image)) => objects.derive(image, &parameters, *goal),
            };
            parameters.truncate(application.parameters.len());
            image = Some(match derived {
                Ok(derived) => derived,
                Err(_) if is_nested => return Ok(objects.reapply(application, object)),
                Err(fault) => {
                    let name = objects[object].name.clone();
                    return Ok(objects.fault(&name, &application.origin.folder, &fault));
                }
            });
        }
        Ok(image.unwrap_or(object))
    }

    fn apply(&mut self, object: ObjectId, derivations: ObjectId) -> Result<Vec<ObjectId>> {
        let source = &self.text_of(derivations)?;
        let mut objects = self.objects();
        let folder = &*Rc::clone(&objects[derivations].origin.folder);
        let results = syntax::statements(source).map(|line| {
            let setting = Setting {
                folder,
                source,
                offset: line.start,
            };
            let whole = terminated(name::operations, expect("`+`, `:` or `@`", eof));
            objects.apply(object, &syntax::parse(source, line, whole)?, setting)
        });
        Ok(results.collect::<std::result::Result<_, _>>()?)
    }

    /// The origins and the destinations of a script of copies, as two lists.
    fn copy_ends(&mut self, script: ObjectId) -> Result<Vec<ObjectId>> {
        let source = self.text_of(script)?;
        let mut objects = self.objects();
        let folder = Rc::clone(&objects[script].origin.folder);
        let copies = copies::read(&source, &folder, &mut objects)?;
        let origins = copies.iter().map(|copy| copy.origin).collect();
        let destinations = copies
            .into_iter()
            .map(|copy| objects.source(copy.destination))
            .collect();
        Ok([origins, destinations]
            .map(|ends| objects.wrap(|_| Recipe::List(ends), script))
            .into())
    }

    fn copy_test(&mut self, subjects: ObjectId, ends: ObjectId) -> Result<Vec<ObjectId>> {
        let misshapen =
            || Diagnostic::new("COPYTST needs a list of origins and one of as many host files");
        let [origins, destinations] = self.elements_or_self(ends)[..] else {
            return Err(misshapen().into());
        };
        self.need_all(&[origins, destinations])?;
        let (origins, destinations) = (
            self.elements_or_self(origins),
            self.elements_or_self(destinations),
        );
        let subjects = self.elements_or_self(subjects);
        let (mut objects, mut world) = (self.objects(), self.cell.world);
        for (index, &origin) in origins.iter().enumerate() {
            let Some(Recipe::Source(path)) = destinations
                .get(index)
                .map(|&id| objects.recipe(id).clone())
            else {
                return Err(misshapen().into());
            };
            world = objects.after_copy(world, origin, &path);
        }
        Ok(subjects
            .iter()
            .map(|&subject| objects.trial(subject, world))
            .collect())
    }
}
