//! What a set of model files holds: definitions, models, and the requests to carry out.

use std::path::{Path, PathBuf};
use std::sync::Arc;

use indexmap::IndexMap;
use odin_engine::text::{Diagnostic, Source};

use super::definitions::Definitions;
use super::model::Model;
use crate::lisp::{self, Form, Result, Symbol, fault};
use crate::paths;

const SHIPPED: [(&str, &[u8]); 2] = [
    ("c.lisp", include_bytes!("../../shipped/build/c.lisp")),
    ("lisp.lisp", include_bytes!("../../shipped/build/lisp.lisp")),
];

const OPERATORS: [&str; 6] = [
    "DEFMODEL",
    "BUILD-REQUEST",
    "DEFINE-GRAIN-TYPE",
    "DEFINE-PROCESS-TYPE",
    "DEFINE-REQUEST-HANDLER",
    "DEFINE-REFERENCE-HANDLER",
];

/// What to do about the work that a request needs.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Mode {
    /// Describe it, then ask.
    #[default]
    Normal,
    Describe,
    NoConfirm,
}

pub struct Request {
    pub model: Arc<Model>,
    pub name: Symbol,
    pub module: usize,
    pub mode: Option<Mode>,
}

pub struct System {
    pub definitions: Arc<Definitions>,
    models: IndexMap<Symbol, Arc<Model>>,
    request_forms: Vec<Form>,
}

/// Forms that are understood only when all definitions are in.
#[derive(Default)]
struct Loader {
    definitions: Definitions,
    model_forms: Vec<(Form, PathBuf)>,
    request_forms: Vec<Form>,
}

impl Loader {
    fn load(&mut self, source: Source, folder: &Path) -> Result<()> {
        for form in lisp::read(source)? {
            self.take(&form, folder)
                .map_err(|error| form.site.locate(error))?;
        }
        Ok(())
    }

    fn take(&mut self, form: &Form, folder: &Path) -> Result<()> {
        let Some((operator, operands)) = form.call() else {
            return form.instead_of("a DEFMODEL, DEFINE- or BUILD-REQUEST form");
        };
        match operator.as_str() {
            "DEFMODEL" => self.model_forms.push((form.clone(), folder.to_owned())),
            "BUILD-REQUEST" => self.request_forms.push(form.clone()),
            "DEFINE-GRAIN-TYPE" => self.definitions.define_grain_type(operands)?,
            "DEFINE-PROCESS-TYPE" => self.definitions.define_process_type(operands)?,
            "DEFINE-REQUEST-HANDLER" => self.definitions.define_request_handler(operands)?,
            "DEFINE-REFERENCE-HANDLER" => self.definitions.define_reference_handler(operands)?,
            _ => {
                let error = Diagnostic::new(format!("{operator} cannot stand in a model file"));
                return Err(error.suggest("", operator.as_ref(), OPERATORS));
            }
        }
        Ok(())
    }
}

impl System {
    /// Reads the shipped task descriptions, then `sources`, whose names are paths from `directory`.
    pub fn load(sources: Vec<Source>, directory: &Path) -> Result<System> {
        let mut loader = Loader::default();
        let shipped = SHIPPED.map(|(name, text)| Source::embedded(name, text));
        for source in shipped.into_iter().chain(sources) {
            let folder = paths::folder_of(directory, source.path());
            loader.load(source, &folder)?;
        }
        loader.definitions.check()?;
        let mut models = IndexMap::new();
        for (form, folder) in &loader.model_forms {
            let model = Model::new(form, folder, &loader.definitions)?;
            models.insert(model.name.clone(), Arc::new(model));
        }
        Ok(System {
            definitions: Arc::new(loader.definitions),
            models,
            request_forms: loader.request_forms,
        })
    }

    /// The requests of the files' `BUILD-REQUEST` forms. One that names no module gets `module`.
    pub fn written_requests(&self, module: Option<&Symbol>) -> Result<Vec<Request>> {
        if self.request_forms.is_empty() {
            return fault("there is nothing to do: the files hold no BUILD-REQUEST")
                .map_err(|error| error.hint("name a request, as in `--request load`"));
        }
        let request = |form: &Form| {
            self.written_request(form, module)
                .map_err(|error| form.site.locate(error))
        };
        self.request_forms.iter().map(request).collect()
    }

    fn written_request(&self, form: &Form, default: Option<&Symbol>) -> Result<Request> {
        const SHAPE: &str = "(BUILD-REQUEST MODEL REQUEST [MODULE] [MODE])";
        let Some((_, [model, name, rest @ ..])) = form.call() else {
            return form.instead_of(SHAPE);
        };
        let (module, mode) = match rest {
            [] => (None, None),
            [mode] if mode.symbol().is_some_and(Symbol::is_keyword) => (None, Some(mode)),
            [module] => (Some(module), None),
            [module, mode] => (Some(module), Some(mode)),
            _ => return form.instead_of(SHAPE),
        };
        let module = module
            .filter(|form| !form.is_nil())
            .map(|form| form.name("a module"));
        let model_name = model.name("a model")?;
        let Some(model) = self.models.get(&model_name) else {
            let error = model
                .site
                .error(format_args!("there is no model {model_name}"));
            return Err(error.suggest("", model_name.as_ref(), self.models.keys()));
        };
        let request = self.request_in(
            model,
            name.name("a request")?,
            module.transpose()?.as_ref().or(default),
        )?;
        let mode = mode.map(read_mode).transpose()?;
        Ok(Request { mode, ..request })
    }

    /// A request of the command line, on the last model that has a module for it.
    pub fn request(&self, name: Symbol, module: Option<&Symbol>) -> Result<Request> {
        let fits = |model: &&Arc<Model>| match module {
            Some(name) => model.modules.contains_key(name),
            None => model.default_module.is_some(),
        };
        match self
            .models
            .values()
            .rfind(fits)
            .or(self.models.values().last())
        {
            Some(model) => self.request_in(model, name, module),
            None => fault("the files hold no DEFMODEL"),
        }
    }

    fn request_in(
        &self,
        model: &Arc<Model>,
        name: Symbol,
        module: Option<&Symbol>,
    ) -> Result<Request> {
        self.definitions.check_request(&name)?;
        let module = match (module, model.default_module) {
            (Some(name), _) => model.module(name)?,
            (None, Some(default)) => default,
            (None, None) => {
                let error = Diagnostic::new("there is no module to work on");
                return Err(error.hint(format_args!(
                    "name one, or give {} a :DEFAULT-MODULE",
                    model.name
                )));
            }
        };
        let (model, mode) = (Arc::clone(model), None);
        Ok(Request {
            model,
            name,
            module,
            mode,
        })
    }
}

fn read_mode(form: &Form) -> Result<Mode> {
    const MODES: &str = ":NORMAL, :DESCRIBE or :NO-CONFIRM";
    match form.name(MODES)?.as_str() {
        "NORMAL" => Ok(Mode::Normal),
        "DESCRIBE" => Ok(Mode::Describe),
        "NO-CONFIRM" => Ok(Mode::NoConfirm),
        _ => form.instead_of(MODES),
    }
}
