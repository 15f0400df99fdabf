//! System models: the modules of a `DEFMODEL`, their files, and how they refer to each other.

use std::ffi::{OsStr, OsString};
use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};

use indexmap::{IndexMap, IndexSet};

use super::definitions::{Definitions, Reference, Side};
use crate::lisp::{Form, Result, Symbol, fault};
use crate::paths;
use crate::syntax::Site;

/// How many pairs of modules the references of a model may name.
const REFERENCES: usize = 1_000_000;

pub struct Model {
    pub name: Symbol,
    /// The folder of the model's file, in which its tools run.
    pub folder: PathBuf,
    pub modules: IndexMap<Symbol, Module>,
    pub default_module: Option<usize>,
}

pub struct Module {
    pub grain_type: Symbol,
    pub grains: Vec<(PathBuf, Site)>,
    /// The modules at the other end of its references, grouped as handlers are chosen.
    pub references: IndexMap<Reference, IndexSet<usize>>,
}

impl Model {
    /// Makes sense of a `DEFMODEL` form from a file in `folder`.
    pub fn new(form: &Form, folder: &Path, definitions: &Definitions) -> Result<Model> {
        let Some((_, [name, declarations @ ..])) = form.call() else {
            return form.instead_of("(DEFMODEL NAME DECLARATION ...)");
        };
        let mut model = Model {
            name: name.name("the name of the model")?,
            folder: folder.to_owned(),
            modules: IndexMap::new(),
            default_module: None,
        };
        let mut sorted = Vec::new();
        for form in declarations {
            match form.call() {
                Some((keyword, operands)) => sorted.push((keyword.bare(), operands, &form.site)),
                None => return form.instead_of("a declaration, such as (:MODULE ...)"),
            }
        }
        // Declarations come in any order, but modules need the pathname and the rest need modules.
        sorted.sort_by_key(|(keyword, ..)| match keyword.as_str() {
            "DEFAULT-PATHNAME" => 0,
            "MODULE" => 1,
            _ => 2,
        });
        let mut sources = folder.to_owned();
        let mut pairs = 0;
        for (keyword, operands, site) in sorted {
            let declared = match keyword.as_str() {
                "DEFAULT-PATHNAME" => default_pathname(operands, folder).map(|path| sources = path),
                "MODULE" => model.declare_module(operands, &sources, definitions),
                "DEFAULT-MODULE" => model.declare_default(operands),
                _ => definitions
                    .check_reference(&keyword)
                    .and_then(|()| model.declare_reference(&keyword, operands, &mut pairs)),
            };
            declared.map_err(|error| site.locate(error))?;
        }
        Ok(model)
    }

    pub fn module(&self, name: &Symbol) -> Result<usize> {
        match self.modules.get_index_of(name) {
            Some(index) => Ok(index),
            None => fault(format_args!(
                "the model {} declares no module {name}",
                self.name
            ))
            .map_err(|error| error.suggest("", name.as_ref(), self.modules.keys())),
        }
    }

    fn named_module(&self, form: &Form) -> Result<usize> {
        self.module(&form.name("a module")?)
            .map_err(|error| form.site.locate(error))
    }

    fn declare_module(
        &mut self,
        operands: &[Form],
        folder: &Path,
        definitions: &Definitions,
    ) -> Result<()> {
        let [name_form, type_form, grains @ ..] = operands else {
            return fault("expected (:MODULE NAME GRAIN-TYPE GRAIN ...)");
        };
        let (name, grain_type) = (name_form.name("a module")?, type_form.name("a grain type")?);
        if self.modules.contains_key(&name) {
            return Err(name_form
                .site
                .error(format_args!("the module {name} is declared twice")));
        }
        let extension = definitions.extension(&grain_type);
        let extension = extension.map_err(|error| type_form.site.locate(error))?;
        let grains = grains.iter().map(|form| {
            let name = OsStr::from_bytes(form.string("the name of a grain, in double quotes")?);
            let path = match extension {
                Some(extension) => seek(folder, &spellings(name, &grain_type, extension)),
                None => folder.join(name),
            };
            Ok((path, form.site.clone()))
        });
        let module = Module {
            grains: grains.collect::<Result<_>>()?,
            grain_type,
            references: IndexMap::new(),
        };
        self.modules.insert(name, module);
        Ok(())
    }

    fn declare_default(&mut self, operands: &[Form]) -> Result<()> {
        let [name] = operands else {
            return fault("expected (:DEFAULT-MODULE NAME)");
        };
        self.default_module = Some(self.named_module(name)?);
        Ok(())
    }

    fn declare_reference(
        &mut self,
        name: &Symbol,
        operands: &[Form],
        pairs: &mut usize,
    ) -> Result<()> {
        let [left, right] = operands else {
            return fault(format_args!(
                "expected (:{name} LEFT RIGHT), each a module or a list of them"
            ));
        };
        let modules = |form: &Form| -> Result<Vec<usize>> {
            form.one_or_more()
                .iter()
                .map(|form| self.named_module(form))
                .collect()
        };
        let (lefts, rights) = (modules(left)?, modules(right)?);
        *pairs += lefts.len() * rights.len();
        if *pairs > REFERENCES {
            return fault(format_args!(
                "the model has more than {REFERENCES} references"
            ));
        }
        for &left in &lefts {
            for &right in &rights {
                for (module, side, other) in [(left, Side::Left, right), (right, Side::Right, left)]
                {
                    let (name, types) = (
                        name.clone(),
                        [left, right].map(|it| self.modules[it].grain_type.clone()),
                    );
                    let references = &mut self.modules[module].references;
                    references
                        .entry(Reference { name, side, types })
                        .or_default()
                        .insert(other);
                }
            }
        }
        Ok(())
    }
}

fn default_pathname(operands: &[Form], folder: &Path) -> Result<PathBuf> {
    let [pathname] = operands else {
        return fault("expected (:DEFAULT-PATHNAME \"FOLDER\")");
    };
    let name = OsStr::from_bytes(pathname.string("a folder, in double quotes")?);
    Ok(seek(folder, &[name.to_owned(), name.to_ascii_lowercase()]))
}

/// The names under which a grain's file is sought, best first.
fn spellings(name: &OsStr, grain_type: &Symbol, extension: &OsStr) -> Vec<OsString> {
    let bare = [name.to_owned(), name.to_ascii_lowercase()];
    let extended = bare.clone().map(|name| paths::with_suffix(name, extension));
    match Path::new(name).extension() {
        None => extended.into(),
        Some(own) if own.eq_ignore_ascii_case(extension) || grain_type.as_str() == "C-SOURCE" => {
            [bare, extended].concat()
        }
        Some(_) => [extended, bare].concat(),
    }
}

/// The first of `names` that is in `folder`. If none is, the best one in lower case.
fn seek(folder: &Path, names: &[OsString]) -> PathBuf {
    let found = names.iter().find(|name| folder.join(name).exists());
    paths::locate(folder, found.unwrap_or(&names[1]))
}
