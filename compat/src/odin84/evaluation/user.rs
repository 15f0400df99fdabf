//! `USER` tools: gathering all that a command file is given.

use std::os::unix::fs::PermissionsExt;
use std::path::{Path, PathBuf};

use bstr::{BString, ByteSlice};
use indexmap::IndexSet;
use odin_engine::text::{Diagnostic, Source};

use super::context::{Context, Result, Stop, Walk};
use super::run::{Provisions, Run, list_path};
use super::sentinels::in_mirror;
use super::value::Content;
use crate::odin84::macros;
use crate::odin84::name::Argument;
use crate::odin84::objects::{Application, ObjectId};
use crate::paths;

impl Context<'_, '_> {
    pub fn command_file(&self, name: &[u8]) -> ObjectId {
        self.objects().source(paths::locate(
            &self.evaluation.spec.folder,
            paths::from_bytes(name),
        ))
    }

    pub fn user_tool(&mut self, application: &Application, command_file: &[u8]) -> Result<Content> {
        let (spec, workspace) = (&*self.evaluation.spec, &self.evaluation.workspace);
        let rule = &spec[application.rule];
        let command_file = self.command_file(command_file);
        let found = self.peek(command_file)?;
        if !found.status.is_sound() {
            self.watch(self.here(command_file));
            let fault = rule.site.error(found.errors.trim_ascii_end().as_bstr());
            self.value
                .report(found.status, fault.to_string().as_bytes());
            return Err(Stop::Failed);
        }
        let mut read = self.need_provisions(application, command_file)?;
        let template = self.text_of(command_file)?;
        let provisions = self.provisions(application, &template)?;
        let digest = provisions.digest(
            &self.path_of(command_file)?,
            spec.name(rule.output.file_type),
        );
        let run = Run {
            spec,
            rule,
            workspace,
            provisions,
            folder: workspace.folder(digest),
        };

        let helpers = helpers(&template, &spec.folder);
        self.value
            .reads
            .extend(helpers.iter().map(|helper| paths::physical(helper)));
        read.extend(helpers);
        let step = run.step(read, digest)?;
        let ran = self.run_once(&run.folder, step, || run.prepare(&template))?;
        let printed = crate::engine::outcome(&ran)?.transcript.merged()?;
        run.judge(&mut self.value, &printed)?;
        Ok(Content::Outputs(run.folder.join("out")))
    }

    /// Builds all that the tool is given, and names the files whose contents it depends on.
    fn need_provisions(
        &mut self,
        application: &Application,
        command_file: ObjectId,
    ) -> Result<Vec<PathBuf>> {
        let arguments = application
            .parameters
            .iter()
            .filter_map(|(_, argument)| argument.object());
        let mut deep: Vec<_> = arguments.chain([command_file]).collect();
        self.closure(&[&application.inputs[..], &deep].concat(), Walk::All)?;
        let declared = self.evaluation.spec[application.rule]
            .inputs
            .iter()
            .zip(&application.inputs);
        deep.extend(
            declared
                .filter(|(input, _)| input.needs_elements())
                .map(|(_, &id)| id),
        );
        let needed = [application.inputs.clone(), self.closure(&deep, Walk::All)?].concat();
        self.need_all(&needed)?;
        let files: IndexSet<_> = needed
            .into_iter()
            .filter_map(|id| self.path_of(id).ok())
            .collect();
        Ok(files.into_iter().collect())
    }

    fn provisions(&mut self, application: &Application, template: &Source) -> Result<Provisions> {
        let (mut provisions, mut compounds) = (Provisions::default(), IndexSet::new());
        for &input in &application.inputs {
            provisions
                .inputs
                .push(self.host_path(input, &mut compounds)?);
        }
        while let Some(&compound) = compounds.get_index(provisions.lists.len()) {
            let elements = self
                .settled(compound)
                .elements()
                .cloned()
                .unwrap_or_default();
            let paths = elements
                .iter()
                .map(|&element| self.host_path(element, &mut compounds));
            provisions.lists.push(paths.collect::<Result<_>>()?);
        }
        for (key, argument) in &application.parameters {
            self.provide_parameter(key, argument, &mut provisions)?;
        }
        if macros::pieces(template.text()).any(|piece| piece.name == Some(b"CURDIR")) {
            let folder = &*application.origin.folder;
            let root = if self.value.is_hypothetical {
                self.mirror(folder)?
            } else {
                "/".into()
            };
            provisions.directory = Some(in_mirror(&root, folder).components().collect());
        }
        Ok(provisions)
    }

    fn provide_parameter(
        &self,
        key: &BString,
        argument: &Argument<ObjectId>,
        to: &mut Provisions,
    ) -> Result<()> {
        let line = match *argument {
            Argument::None => None,
            Argument::Word(ref word) => Some(word.clone()),
            Argument::Object(object) if self.settled(object).elements().is_some() => {
                let links = to.links.entry(key.clone()).or_default();
                for leaf in self.leaves(&[object], true)? {
                    let name = self.objects()[self.identity(leaf)].origin.key.clone();
                    if links.insert(name.clone(), self.path_of(leaf)?).is_some() {
                        return Err(Diagnostic::new(format!(
                            "two elements of +{key} have the key `{name}`"
                        ))
                        .into());
                    }
                }
                return Ok(());
            }
            Argument::Object(object) => {
                Some(paths::bytes(&self.host_path(object, &mut IndexSet::new())?).into())
            }
        };
        to.parameters.entry(key.clone()).or_default().extend(line);
        Ok(())
    }

    /// The path that a tool gets for an object. A compound joins those that need a list.
    fn host_path(&self, object: ObjectId, compounds: &mut IndexSet<ObjectId>) -> Result<PathBuf> {
        let (value, workspace) = (self.settled(object), &self.evaluation.workspace);
        let (path, stand_in) = match &value.content {
            Content::File(path) => (path, workspace.plain_path(path)?),
            Content::List(..) => return Ok(list_path(compounds.insert_full(value.identity).0)),
            _ => return Ok("/dev/null".into()),
        };
        let located = paths::locate(Path::new("/"), &stand_in);
        if located != *path || workspace.holds(path) {
            self.objects().stand_ins.insert(located, value.identity);
        }
        Ok(stand_in)
    }
}

/// The programs that a command file names as `$(TOOL)/name`.
fn helpers(template: &Source, folder: &Path) -> Vec<PathBuf> {
    let is_in_name = |byte: &&u8| byte.is_ascii_alphanumeric() || b"._-/".contains(byte);
    let is_program = |path: &PathBuf| {
        path.metadata()
            .is_ok_and(|about| about.is_file() && about.permissions().mode() & 0o111 != 0)
    };
    let after_macros = template.text().split_str("$(TOOL)/").skip(1);
    let names = after_macros.map(|rest| &rest[..rest.iter().take_while(is_in_name).count()]);
    names
        .map(|name| folder.join(paths::from_bytes(name)))
        .filter(is_program)
        .collect()
}
