//! What forms evaluate to.

use std::hash::{Hash, Hasher};
use std::ops::Deref;
use std::path::Path;
use std::sync::Arc;

use odin_engine::limits;

use super::{Datum, Form, Result, Scope, Symbol, fault};

/// How many values a list may hold, with those of the lists in it.
const LIST_SIZE: usize = 1 << 20;

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub enum Value {
    Symbol(Symbol),
    String(Arc<[u8]>),
    Integer(i64),
    /// `NIL` is the empty list.
    List(List),
    Pathname(Arc<Path>),
    Function(Function),
    /// The output stream of a process.
    Stream,
    /// A g-node of the host's task graph.
    Grain(usize),
    /// A p-node of the host's task graph.
    Process(usize),
}

/// A list that knows its extent, so that no program can build one too big to compare or drop.
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
pub struct List {
    items: Arc<[Value]>,
    depth: usize,
    size: usize,
}

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub enum Function {
    Named(Symbol),
    Closure(Closure),
}

/// A `LAMBDA` with its surroundings. It is equal only to itself.
#[derive(Clone, Debug)]
pub struct Closure(pub Arc<Lambda>);

#[derive(Debug)]
pub struct Lambda {
    pub variables: Vec<Symbol>,
    pub body: Vec<Form>,
    pub scope: Scope,
    /// One more than that of the deepest value in `scope`.
    pub depth: usize,
}

impl Value {
    pub fn nil() -> Value {
        Value::List(List::default())
    }

    pub fn truth(holds: bool) -> Value {
        if holds {
            Value::Symbol(Symbol::new("T"))
        } else {
            Value::nil()
        }
    }

    pub fn list(items: impl IntoIterator<Item = Value>) -> Result<Value> {
        let items: Arc<[Value]> = items.into_iter().take(LIST_SIZE + 1).collect();
        let depth = Value::depth_around(items.iter())?;
        let size = items.iter().map(Value::size).sum();
        if size > LIST_SIZE {
            return fault(format_args!("a list holds more than {LIST_SIZE} values"));
        }
        Ok(Value::List(List { items, depth, size }))
    }

    /// The value of `(QUOTE form)`.
    pub fn quoted(form: &Form) -> Result<Value> {
        Ok(match &form.datum {
            _ if form.is_nil() => Value::nil(),
            Datum::Symbol(symbol) => Value::Symbol(symbol.clone()),
            Datum::String(text) => Value::String(Arc::clone(text)),
            Datum::Integer(number) => Value::Integer(*number),
            Datum::List(forms) => Value::list(
                forms
                    .iter()
                    .map(Value::quoted)
                    .collect::<Result<Vec<_>>>()?,
            )?,
        })
    }

    /// The depth of something that holds `values`.
    pub(super) fn depth_around<'v>(values: impl Iterator<Item = &'v Value>) -> Result<usize> {
        let depths = values.map(|value| match value {
            Value::List(list) if !list.is_empty() => list.depth,
            Value::Function(Function::Closure(closure)) => closure.0.depth,
            _ => 0,
        });
        match depths.max().map_or(0, |deepest| deepest + 1) {
            depth @ ..=limits::NESTING => Ok(depth),
            _ => fault(format_args!(
                "values nest more than {} deep",
                limits::NESTING
            )),
        }
    }

    /// Roughly the work of visiting all of this value.
    pub(super) fn size(&self) -> usize {
        match self {
            Value::List(list) => list.size + 1,
            Value::String(text) => text.len() / 64 + 1,
            _ => 1,
        }
    }

    pub fn is_nil(&self) -> bool {
        matches!(self, Value::List(list) if list.is_empty())
    }

    pub fn items(&self) -> Result<&[Value]> {
        match self {
            Value::List(list) => Ok(list),
            other => other.instead_of("a list"),
        }
    }

    /// The fault of finding this value where `what` belongs.
    pub fn instead_of<T>(&self, what: &str) -> Result<T> {
        let found = match self {
            _ if self.is_nil() => "NIL",
            Value::Symbol(symbol) => symbol.as_str(),
            Value::String(_) => "a string",
            Value::Integer(_) => "a number",
            Value::List(_) => "a list",
            Value::Pathname(_) => "a pathname",
            Value::Function(_) => "a function",
            Value::Stream => "a stream",
            Value::Grain(_) => "a g-node",
            Value::Process(_) => "a p-node",
        };
        fault(format_args!("expected {what}, not {found}"))
    }
}

/// The arguments of a function that takes exactly `N`.
pub fn exactly<const N: usize>(given: &[Value]) -> Result<&[Value; N]> {
    given.try_into().or_else(|_| {
        let plural = if N == 1 { "" } else { "s" };
        fault(format_args!(
            "this function takes {N} argument{plural}, not {}",
            given.len()
        ))
    })
}

impl Deref for List {
    type Target = [Value];

    fn deref(&self) -> &[Value] {
        &self.items
    }
}

impl PartialEq for Closure {
    fn eq(&self, other: &Closure) -> bool {
        Arc::ptr_eq(&self.0, &other.0)
    }
}

impl Eq for Closure {}

impl Hash for Closure {
    fn hash<H: Hasher>(&self, state: &mut H) {
        Arc::as_ptr(&self.0).hash(state);
    }
}
