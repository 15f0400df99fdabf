//! `PACKAGE-COMPILE` and `PACKAGE-LINK`: the observed tools of the standard packages.

use std::ffi::OsString;
use std::fs;
use std::os::unix::fs::symlink;
use std::path::{Path, PathBuf};

use odin_engine::step::Step;
use odin_engine::store::Hasher;

use super::context::{Context, Result, Walk};
use super::sentinels::in_mirror;
use super::value::{Content, Status};
use crate::compilers::Options;
use crate::odin84::name::Argument;
use crate::odin84::objects::{Application, ObjectId, Recipe, World};
use crate::odin84::spec::TypeId;
use crate::odin84::workspace;
use crate::{engine, paths};

impl Context<'_, '_> {
    /// The name of the input's type tells the packages its language.
    pub fn compile(&mut self, application: &Application) -> Result<Content> {
        let (spec, input) = (&self.evaluation.spec, application.inputs[0]);
        self.need_with_arguments(application)?;
        let language = spec.name(
            spec[application.rule]
                .input_types()
                .next()
                .unwrap_or(TypeId::NULL),
        );
        if self.cell.world == World::Real || !self.value.is_hypothetical {
            // Only a real run can tell whether the compiler reads one of the files on trial.
            let of_inputs = self.value.status;
            let content = self.compile_under(Path::new("/"), application, input, language)?;
            let objects = self.objects();
            if !objects
                .copies(self.cell.world)
                .any(|(_, to)| self.value.reads.iter().any(|read| read == to))
            {
                return Ok(content);
            }
            self.value.status = of_inputs;
            self.value.errors.clear();
            self.value.warnings.clear();
        }
        self.value.is_hypothetical = true;
        let root = self.mirror(&application.origin.folder)?;
        self.compile_under(&root, application, input, language)
    }

    /// Compiles with the host files as they are seen below `root`.
    fn compile_under(
        &mut self,
        root: &Path,
        application: &Application,
        input: ObjectId,
        language: &[u8],
    ) -> Result<Content> {
        let home = in_mirror(root, &application.origin.folder);
        let mut options = self.options(application)?;
        options
            .include_folders
            .iter_mut()
            .for_each(|folder| *folder = in_mirror(root, folder));
        let recipe = self.objects().recipe(self.identity(input)).clone();
        let file = match recipe {
            Recipe::Source(path) => in_mirror(root, &path),
            _ => self.path_of(input)?,
        };
        let folder = self.folder_for(&[&file, &home], &options);
        // A derived file gets a name that the compiler knows, and finds the headers of its source.
        let is_named = file
            .extension()
            .is_some_and(|own| own.as_encoded_bytes() == language);
        let source = if is_named {
            file.clone()
        } else {
            folder
                .join("source")
                .with_extension(paths::from_bytes(language))
        };
        options
            .header_folders
            .extend((!source.starts_with(&home)).then_some(home));
        let object = folder.join("object.o");
        fs::create_dir_all(&folder)?;
        let step = self
            .evaluation
            .compilers
            .compile(language, &source, &options, &object, &folder)?;
        let prepare = || {
            workspace::renew(&folder).and_then(|()| {
                if is_named {
                    Ok(())
                } else {
                    symlink(&file, &source)
                }
            })
        };
        self.observe(&folder, step, prepare)
            .map(|()| Content::File(object))
    }

    pub fn link(&mut self, application: &Application) -> Result<Content> {
        self.need_with_arguments(application)?;
        let (objects, options) = (
            self.files_in(&application.inputs)?,
            self.options(application)?,
        );
        let folder = self.folder_for(&Vec::from_iter(&objects), &options);
        let program = folder.join("program");
        fs::create_dir_all(&folder)?;
        let step = self
            .evaluation
            .compilers
            .link(&objects, &options, &program, &folder)?;
        self.observe(&folder, step, || workspace::renew(&folder))
            .map(|()| Content::File(program))
    }

    fn need_with_arguments(&mut self, application: &Application) -> Result<()> {
        let arguments = application
            .parameters
            .iter()
            .filter_map(|(_, argument)| argument.object());
        let roots: Vec<_> = application
            .inputs
            .iter()
            .copied()
            .chain(arguments)
            .collect();
        let all = self.closure(&roots, Walk::All)?;
        self.need_all(&all)
    }

    fn files_in(&self, roots: &[ObjectId]) -> Result<Vec<PathBuf>> {
        self.leaves(roots, true)?
            .into_iter()
            .map(|leaf| self.path_of(leaf))
            .collect()
    }

    fn options(&self, application: &Application) -> Result<Options> {
        let mut options = Options::default();
        for (key, argument) in &application.parameters {
            let words: Vec<OsString> = match argument {
                Argument::None => Vec::new(),
                Argument::Word(word) => vec![paths::from_bytes(word).into()],
                Argument::Object(object) => self
                    .files_in(&[*object])?
                    .into_iter()
                    .map(OsString::from)
                    .collect(),
            };
            match &key[..] {
                b"debug" => options.debug = true,
                b"optimize" => {
                    options.optimize = Some(words.last().cloned().unwrap_or_else(|| "2".into()))
                }
                b"define" => options.defines.extend(words),
                b"include" => options
                    .include_folders
                    .extend(words.iter().map(|it| application.origin.folder.join(it))),
                // A compiler leaves its Fortran modules beside the object file.
                b"use" => options.include_folders.extend(
                    words
                        .iter()
                        .filter_map(|object| Some(Path::new(object).parent()?.to_owned())),
                ),
                b"lib" => options.libraries.extend(words),
                _ => {}
            }
        }
        Ok(options)
    }

    fn folder_for(&self, files: &[&PathBuf], options: &Options) -> PathBuf {
        let mut hasher = Hasher::new();
        hasher
            .field(format!("{options:?}").as_bytes())
            .fields(files.iter().map(|file| paths::bytes(file)));
        self.evaluation.workspace.folder(hasher.finish())
    }

    /// Runs a step whose messages are errors if it fails, and otherwise warnings.
    fn observe(
        &mut self,
        folder: &Path,
        step: Step,
        prepare: impl FnOnce() -> std::io::Result<()>,
    ) -> Result<()> {
        let ran = self.run_once(folder, step, prepare)?;
        let outcome = engine::outcome(&ran)?;
        let consulted = outcome.read().into_iter().chain(outcome.sought());
        self.value
            .reads
            .extend(consulted.map(|path| paths::physical(&path)));
        let printed = outcome.transcript.merged()?;
        match (outcome.status.success(), printed.is_empty()) {
            (true, true) => {}
            (true, false) => self.value.report(Status::Warning, &printed),
            (false, false) => self.value.report(Status::Error, &printed),
            (false, true) => {
                let text = format!(
                    "{} failed with {}",
                    ran.step.program.display(),
                    outcome.status
                );
                self.value.report(Status::Error, text.as_bytes());
            }
        }
        Ok(())
    }
}
