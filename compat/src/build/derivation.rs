//! From a request to its task graph: handlers run before, along and after each grain's references.

use std::collections::HashSet;
use std::sync::Arc;

use indexmap::IndexSet;

use super::access::{Access, Accessor};
use super::definitions::{Definitions, Handler, Occasion, Side};
use super::model::Model;
use super::system::Request;
use super::task_graph::{GrainId, ProcessId, TaskGraph};
use crate::lisp::{Form, Host, Interpreter, Primitive, Result, Scope, Symbol, Value, fault};
use crate::paths;

/// What remembering a request counts for in the interpreter's limit of work.
const REQUEST_WORK: usize = 4;

/// The host of handlers.
struct Derivation {
    model: Arc<Model>,
    definitions: Arc<Definitions>,
    graph: TaskGraph,
    /// Each request made, with its g-node and further arguments.
    handled: HashSet<(Symbol, GrainId, Vec<Value>)>,
    requested: IndexSet<GrainId>,
    remarks: Vec<u8>,
}

/// The task graph of `request`, and what the handlers printed.
pub fn derive(request: &Request, definitions: &Arc<Definitions>) -> Result<(TaskGraph, Vec<u8>)> {
    let model = &request.model;
    let derivation = Derivation {
        model: Arc::clone(model),
        definitions: Arc::clone(definitions),
        graph: TaskGraph::new(model, definitions)?,
        handled: HashSet::new(),
        requested: IndexSet::new(),
        remarks: Vec::new(),
    };
    let grains = derivation.graph.module(request.module).to_vec();
    let (mut derivation, ()) = Interpreter::run(derivation, |lisp| {
        grains
            .iter()
            .try_for_each(|&grain| process(lisp, &request.name, grain, &[]))
    })?;
    derivation.name_remaining_outputs()?;
    derivation.check_sources()?;
    Ok((derivation.graph, derivation.remarks))
}

type Lisp = Interpreter<Derivation>;

fn process(lisp: &mut Lisp, request: &Symbol, grain: GrainId, extra: &[Value]) -> Result<()> {
    if !lisp
        .host
        .handled
        .insert((request.clone(), grain, extra.to_vec()))
    {
        return Ok(());
    }
    lisp.spend(REQUEST_WORK)?;
    lisp.host.requested.insert(grain);
    let grain_type = lisp.host.graph.grain(grain).grain_type.clone();
    if let Some(handler) = lisp
        .host
        .handler(request, Occasion::Pre(grain_type.clone()))
    {
        call(lisp, &handler, &[grain], extra)?;
    }
    follow_references(lisp, request, grain, extra)?;
    let handler = lisp.host.handler(request, Occasion::Post(grain_type));
    handler.map_or(Ok(()), |handler| call(lisp, &handler, &[grain], extra))
}

fn follow_references(
    lisp: &mut Lisp,
    request: &Symbol,
    grain: GrainId,
    extra: &[Value],
) -> Result<()> {
    let model = Arc::clone(&lisp.host.model);
    let modules = lisp.host.graph.grain(grain).modules.clone();
    for (reference, others) in modules
        .into_iter()
        .flat_map(|module| &model.modules[module].references)
    {
        let Some(handler) = lisp
            .host
            .handler(request, Occasion::Reference(reference.clone()))
        else {
            continue;
        };
        let others = others
            .iter()
            .flat_map(|&module| lisp.host.graph.module(module));
        for other in others.copied().collect::<Vec<_>>() {
            let grains = match reference.side {
                Side::Left => [grain, other],
                Side::Right => [other, grain],
            };
            call(lisp, &handler, &grains, extra)?;
        }
    }
    Ok(())
}

fn call(lisp: &mut Lisp, handler: &Handler, grains: &[GrainId], extra: &[Value]) -> Result<()> {
    let (wanted, given) = (handler.variables.len(), grains.len() + extra.len());
    if wanted != given {
        let message = format!("this handler takes {wanted} arguments, but is given {given}");
        return Err(handler.site.error(message));
    }
    lisp.spend(given)?;
    let values = grains
        .iter()
        .map(|id| Value::Grain(id.0))
        .chain(extra.iter().cloned());
    let mut scope = Scope::default();
    for (variable, value) in handler.variables.iter().zip(values) {
        scope.bind(variable.clone(), value);
    }
    lisp.sequence(&handler.body, &mut scope).map(drop)
}

fn process_request(lisp: &mut Lisp, given: &[Value]) -> Result<Value> {
    match given {
        [Value::Symbol(request), Value::Grain(grain), extra @ ..] => {
            let request = request.bare();
            lisp.host.definitions.check_request(&request)?;
            process(lisp, &request, GrainId(*grain), extra).map(|()| Value::nil())
        }
        [Value::Symbol(_), other, ..] => other.instead_of("a g-node"),
        _ => fault("PROCESS-REQUEST needs the name of a request and a g-node"),
    }
}

fn access<'a>(lisp: &'a mut Lisp, form: &'a Form, scope: &mut Scope) -> Result<Access<'a>> {
    let call = form
        .call()
        .map(|(name, operands)| (Accessor::named(name), operands));
    let Some((Some(accessor), [root, path])) = call else {
        return form.instead_of("(ACCESS NODE PATH), or the same with ACCESS+ or ACCESS*");
    };
    Ok(Access {
        accessor,
        root: lisp.evaluate(root, scope)?,
        path,
        graph: &mut lisp.host.graph,
        definitions: &lisp.host.definitions,
    })
}

impl Host for Derivation {
    const PURPOSE: &str = "handlers";
    const FUNCTIONS: &[(&str, Primitive<Self>)] = &[("PROCESS-REQUEST", process_request)];

    fn special(lisp: &mut Lisp, form: &Form, scope: &mut Scope) -> Option<Result<Value>> {
        Accessor::named(form.call()?.0)?;
        Some(access(lisp, form, scope).and_then(Access::read))
    }

    fn assign(lisp: &mut Lisp, place: &Form, value: &Value, scope: &mut Scope) -> Result<()> {
        access(lisp, place, scope)?.assign(value)
    }

    fn push(lisp: &mut Lisp, place: &Form, item: &Value, scope: &mut Scope) -> Result<()> {
        access(lisp, place, scope)?.push(item)
    }

    fn printable(&self, value: &Value, for_reader: bool) -> Value {
        match *value {
            Value::Grain(id) if for_reader => {
                let path = &self.graph.grain(GrainId(id)).path;
                Value::Pathname(paths::shorten(path, &self.model.folder).into())
            }
            Value::Grain(id) => Value::Pathname(Arc::clone(&self.graph.grain(GrainId(id)).path)),
            Value::Process(id) => {
                Value::Symbol(self.graph.process(ProcessId(id)).process_type.name.clone())
            }
            _ => value.clone(),
        }
    }

    fn write(&mut self, text: Vec<u8>) {
        self.remarks.extend(text);
    }
}

impl Derivation {
    fn handler(&self, request: &Symbol, occasion: Occasion) -> Option<Arc<Handler>> {
        self.definitions.handler(request, occasion).cloned()
    }

    /// A process makes all its outputs, though handlers may have asked for only some.
    fn name_remaining_outputs(&mut self) -> Result<()> {
        for process in self.graph.processes() {
            for port in self.graph.ports(process) {
                let role = self.graph.role(port);
                let is_empty = self.graph.grains_in(port).next().is_none();
                if role.is_output
                    && !role.is_multiple
                    && is_empty
                    && self.graph.name_source(port)?.is_some()
                {
                    self.graph.fill(port, &self.definitions)?;
                }
            }
        }
        Ok(())
    }

    fn check_sources(&self) -> Result<()> {
        let requested = self.requested.iter().map(|&id| self.graph.grain(id));
        let used = self
            .graph
            .processes()
            .flat_map(|process| self.graph.inputs(process));
        let mut seen = HashSet::new();
        for grain in requested
            .chain(used)
            .filter(|grain| grain.is_file && grain.creator.is_none())
        {
            if seen.insert(&grain.path) && !grain.path.exists() {
                let missing = fault(format_args!(
                    "the source {} does not exist",
                    grain.path.display()
                ));
                return match &grain.site {
                    Some(site) => missing.map_err(|error| site.locate(error)),
                    None => missing,
                };
            }
        }
        Ok(())
    }
}
