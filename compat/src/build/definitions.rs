//! Task descriptions: what the four `DEFINE-` forms say.

use std::collections::{HashMap, HashSet};
use std::ffi::OsString;
use std::os::unix::ffi::OsStringExt;
use std::sync::Arc;

use indexmap::IndexMap;

use crate::lisp::{Datum, Form, Result, Symbol, fault};
use crate::syntax::Site;

/// How many handlers one form may define through lists of grain types.
const SIGNATURES: usize = 10_000;

/// Everything defined so far. A later definition replaces an earlier one of the same signature.
#[derive(Default)]
pub struct Definitions {
    /// With the extension of its files, unless its grains are not files.
    grain_types: IndexMap<Symbol, Option<OsString>>,
    process_types: IndexMap<Symbol, Arc<ProcessType>>,
    handlers: HashMap<Signature, Arc<Handler>>,
    requests: HashSet<Symbol>,
    references: HashSet<Symbol>,
    /// Each use of a grain type, which may come before its definition.
    uses: Vec<(Symbol, Site)>,
}

pub struct ProcessType {
    pub name: Symbol,
    pub roles: IndexMap<Symbol, Role>,
    pub stream: Symbol,
    pub describe: Form,
    pub construct: Vec<Form>,
}

pub struct Role {
    pub grain_type: Symbol,
    pub is_output: bool,
    pub is_multiple: bool,
    /// The role whose grain lends its name to a new grain in this one.
    pub name_source: Option<Symbol>,
}

pub struct Handler {
    pub variables: Vec<Symbol>,
    pub body: Vec<Form>,
    pub site: Site,
}

/// When a handler is called.
#[derive(PartialEq, Eq, Hash)]
pub struct Signature {
    pub request: Symbol,
    pub occasion: Occasion,
}

#[derive(PartialEq, Eq, Hash)]
pub enum Occasion {
    /// Before the references of a grain of this type.
    Pre(Symbol),
    Reference(Reference),
    Post(Symbol),
}

/// A kind of reference, as one of its two modules sees it.
#[derive(Clone, PartialEq, Eq, Hash)]
pub struct Reference {
    pub name: Symbol,
    /// The grain types on the left and on the right.
    pub types: [Symbol; 2],
    pub side: Side,
}

/// The end of a reference at which a request arrives.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub enum Side {
    Left,
    Right,
}

impl Definitions {
    pub fn define_grain_type(&mut self, operands: &[Form]) -> Result<()> {
        let ([name] | [name, _]) = operands else {
            return fault("expected (DEFINE-GRAIN-TYPE NAME [EXTENSION])");
        };
        let extension = match operands.get(1).filter(|form| !form.is_nil()) {
            None => None,
            Some(form) => Some(extension(form)?),
        };
        self.grain_types
            .insert(name.name("a grain type")?, extension);
        Ok(())
    }

    pub fn define_process_type(&mut self, operands: &[Form]) -> Result<()> {
        let [name, inputs, outputs, stream, describe, construct @ ..] = operands else {
            return fault(
                "expected (DEFINE-PROCESS-TYPE NAME INPUTS OUTPUTS STREAM DESCRIBE CONSTRUCT ...)",
            );
        };
        let mut roles = IndexMap::new();
        let mut forms = Vec::new();
        for (list, is_output) in [(inputs, false), (outputs, true)] {
            for form in list.list("a list of roles")? {
                let (name, role) = self.role(form, is_output)?;
                if roles.insert(name.clone(), role).is_some() {
                    return Err(form
                        .site
                        .error(format_args!("the role {name} is described twice")));
                }
                forms.push(form);
            }
        }
        for (role, form) in roles.values().zip(forms) {
            if let Some(source) = role
                .name_source
                .as_ref()
                .filter(|name| !roles.contains_key(*name))
            {
                return Err(form
                    .site
                    .error(format_args!("the name source {source} is not a role")));
            }
        }
        let process_type = ProcessType {
            name: name.name("a process type")?,
            roles,
            stream: stream.variable()?,
            describe: describe.clone(),
            construct: construct.to_vec(),
        };
        self.process_types
            .insert(process_type.name.clone(), Arc::new(process_type));
        Ok(())
    }

    fn role(&mut self, form: &Form, is_output: bool) -> Result<(Symbol, Role)> {
        const SHAPE: &str = "(ROLE GRAIN-TYPE ARITY [NAME-SOURCE])";
        let parts @ ([name, grain_type, arity] | [name, grain_type, arity, _]) =
            form.list(SHAPE)?
        else {
            return form.instead_of(SHAPE);
        };
        let name_source = parts.get(3).filter(|form| !form.is_nil());
        let role = Role {
            grain_type: self.use_grain_type(grain_type)?,
            is_output,
            is_multiple: choice(arity, [("SINGLE", false), ("MULTIPLE", true)])?,
            name_source: name_source.map(|form| form.name("a role")).transpose()?,
        };
        Ok((name.name("a role")?, role))
    }

    pub fn define_request_handler(&mut self, operands: &[Form]) -> Result<()> {
        const SHAPE: &str = "(REQUEST GRAIN-TYPE :PRE or :POST)";
        let (signature, handler) = handler(operands, 1)?;
        let [request, grain_types, phase] = signature.list(SHAPE)? else {
            return signature.instead_of(SHAPE);
        };
        let before = choice(phase, [("PRE", true), ("POST", false)])?;
        let occasion = if before {
            Occasion::Pre
        } else {
            Occasion::Post
        };
        for grain_type in self.use_grain_types(grain_types)? {
            self.add_handler(request, occasion(grain_type), &handler)?;
        }
        Ok(())
    }

    pub fn define_reference_handler(&mut self, operands: &[Form]) -> Result<()> {
        const SHAPE: &str = "((REFERENCE LEFT-TYPE RIGHT-TYPE) (REQUEST :LEFT or :RIGHT))";
        let (signature, handler) = handler(operands, 2)?;
        let [reference, request] = signature.list(SHAPE)? else {
            return signature.instead_of(SHAPE);
        };
        let ([name, left, right], [request, side]) = (reference.list(SHAPE)?, request.list(SHAPE)?)
        else {
            return signature.instead_of(SHAPE);
        };
        let name = name.name("a reference")?;
        let side = choice(side, [("LEFT", Side::Left), ("RIGHT", Side::Right)])?;
        let (lefts, rights) = (self.use_grain_types(left)?, self.use_grain_types(right)?);
        if lefts.len() * rights.len() > SIGNATURES {
            return fault(format_args!(
                "one form defines more than {SIGNATURES} handlers"
            ));
        }
        for left in &lefts {
            for right in &rights {
                let (name, types) = (name.clone(), [left.clone(), right.clone()]);
                self.add_handler(
                    request,
                    Occasion::Reference(Reference { name, types, side }),
                    &handler,
                )?;
            }
        }
        self.references.insert(name);
        Ok(())
    }

    fn add_handler(
        &mut self,
        request: &Form,
        occasion: Occasion,
        handler: &Arc<Handler>,
    ) -> Result<()> {
        let request = request.name("a request")?;
        self.requests.insert(request.clone());
        self.handlers
            .insert(Signature { request, occasion }, Arc::clone(handler));
        Ok(())
    }

    fn use_grain_type(&mut self, form: &Form) -> Result<Symbol> {
        let name = form.name("a grain type")?;
        self.uses.push((name.clone(), form.site.clone()));
        Ok(name)
    }

    fn use_grain_types(&mut self, form: &Form) -> Result<Vec<Symbol>> {
        form.one_or_more()
            .iter()
            .map(|form| self.use_grain_type(form))
            .collect()
    }

    /// Checks, once all is read, that each grain type used is defined.
    pub fn check(&self) -> Result<()> {
        for (name, site) in &self.uses {
            self.extension(name).map_err(|error| site.locate(error))?;
        }
        Ok(())
    }

    /// The extension of a grain type, if its grains are files.
    pub fn extension(&self, grain_type: &Symbol) -> Result<&Option<OsString>> {
        let found = self.grain_types.get(grain_type);
        found.map_or_else(
            || undefined("grain type", grain_type, self.grain_types.keys()),
            Ok,
        )
    }

    pub fn process_type(&self, name: &Symbol) -> Result<&Arc<ProcessType>> {
        let found = self.process_types.get(name);
        found.map_or_else(
            || undefined("process type", name, self.process_types.keys()),
            Ok,
        )
    }

    pub fn check_request(&self, name: &Symbol) -> Result<()> {
        if self.requests.contains(name) {
            Ok(())
        } else {
            undefined("request", name, &self.requests)
        }
    }

    pub fn check_reference(&self, name: &Symbol) -> Result<()> {
        if self.references.contains(name) {
            Ok(())
        } else {
            undefined("reference", name, &self.references)
        }
    }

    pub fn handler(&self, request: &Symbol, occasion: Occasion) -> Option<&Arc<Handler>> {
        let request = request.clone();
        self.handlers.get(&Signature { request, occasion })
    }
}

impl ProcessType {
    /// The position of a role, which is that of its port in a p-node.
    pub fn port(&self, role: &Symbol) -> Result<usize> {
        match self.roles.get_index_of(role) {
            Some(port) => Ok(port),
            None => fault(format_args!(
                "the process type {} has no role {role}",
                self.name
            ))
            .map_err(|error| error.suggest("", role.as_ref(), self.roles.keys())),
        }
    }
}

fn undefined<'s, T>(
    what: &str,
    name: &Symbol,
    known: impl IntoIterator<Item = &'s Symbol>,
) -> Result<T> {
    fault(format_args!("nothing defines the {what} :{name}"))
        .map_err(|error| error.suggest(":", name.as_ref(), known))
}

fn extension(form: &Form) -> Result<OsString> {
    let extension = match &form.datum {
        Datum::String(text) => text.to_vec(),
        _ => form
            .name("an extension")?
            .as_str()
            .to_lowercase()
            .into_bytes(),
    };
    if extension.is_empty() || extension.contains(&b'/') {
        return form.instead_of("an extension");
    }
    Ok(OsString::from_vec(extension))
}

/// The signature of a handler that is given at least `grains` g-nodes, and the handler.
fn handler(operands: &[Form], grains: usize) -> Result<(&Form, Arc<Handler>)> {
    let [signature, variables, body @ ..] = operands else {
        return fault("a handler needs a signature and a list of variables");
    };
    let handler = Handler {
        variables: variables.variables()?,
        body: body.to_vec(),
        site: variables.site.clone(),
    };
    if handler.variables.len() < grains {
        return variables.instead_of("a variable for each grain that the handler is given");
    }
    Ok((signature, Arc::new(handler)))
}

fn choice<T: Copy>(form: &Form, choices: [(&str, T); 2]) -> Result<T> {
    let [(first, _), (second, _)] = choices;
    let what = format!(":{first} or :{second}");
    let name = form.name(&what)?;
    match choices.iter().find(|(known, _)| *known == name.as_str()) {
        Some((_, chosen)) => Ok(*chosen),
        None => form.instead_of(&what),
    }
}
