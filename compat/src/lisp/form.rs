//! Lisp as it was written: each form with its position.

use std::fmt;
use std::sync::Arc;

use super::Result;
use crate::syntax::Site;

#[derive(Clone, Debug)]
pub struct Form {
    pub datum: Datum,
    pub site: Site,
}

#[derive(Clone, Debug)]
pub enum Datum {
    Symbol(Symbol),
    String(Arc<[u8]>),
    Integer(i64),
    List(Arc<[Form]>),
}

/// A symbol's name in capitals, with a keyword's colon.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Symbol(Arc<str>);

impl Symbol {
    /// Bytes that are not UTF-8 are read as Latin-1.
    pub fn new(name: impl AsRef<[u8]>) -> Symbol {
        let bytes = name.as_ref();
        let name = match str::from_utf8(bytes) {
            Ok(name) => name.to_owned(),
            Err(_) => bytes.iter().copied().map(char::from).collect(),
        };
        Symbol(name.to_uppercase().into())
    }

    pub fn as_str(&self) -> &str {
        &self.0
    }

    pub fn is_keyword(&self) -> bool {
        self.0.starts_with(':')
    }

    /// The same name without a keyword's colon. BUILD's report writes names both ways.
    pub fn bare(&self) -> Symbol {
        match self.0.strip_prefix(':') {
            Some(name) => Symbol(name.into()),
            None => self.clone(),
        }
    }
}

impl fmt::Display for Symbol {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.0)
    }
}

impl AsRef<[u8]> for Symbol {
    fn as_ref(&self) -> &[u8] {
        self.0.as_bytes()
    }
}

impl Form {
    pub fn symbol(&self) -> Option<&Symbol> {
        match &self.datum {
            Datum::Symbol(symbol) => Some(symbol),
            _ => None,
        }
    }

    pub fn is_nil(&self) -> bool {
        match &self.datum {
            Datum::Symbol(symbol) => symbol.as_str() == "NIL",
            Datum::List(forms) => forms.is_empty(),
            _ => false,
        }
    }

    /// The operator and operands, if this is a list that starts with a symbol.
    pub fn call(&self) -> Option<(&Symbol, &[Form])> {
        let Datum::List(forms) = &self.datum else {
            return None;
        };
        let (operator, operands) = forms.split_first()?;
        Some((operator.symbol()?, operands))
    }

    /// The fault of finding this form where `what` belongs.
    pub fn instead_of<T>(&self, what: &str) -> Result<T> {
        Err(self.site.error(format_args!("expected {what}")))
    }

    /// The name that this form gives to `what`, without a colon.
    pub fn name(&self, what: &str) -> Result<Symbol> {
        match &self.datum {
            Datum::Symbol(symbol) => Ok(symbol.bare()),
            Datum::Integer(number) => Ok(Symbol::new(number.to_string())),
            _ => self.instead_of(what),
        }
    }

    pub fn string(&self, what: &str) -> Result<&[u8]> {
        match &self.datum {
            Datum::String(text) => Ok(text),
            _ => self.instead_of(what),
        }
    }

    pub fn list(&self, what: &str) -> Result<&[Form]> {
        match &self.datum {
            Datum::List(forms) => Ok(forms),
            _ if self.is_nil() => Ok(&[]),
            _ => self.instead_of(what),
        }
    }

    /// The elements of a list, or else this form alone.
    pub fn one_or_more(&self) -> &[Form] {
        match &self.datum {
            Datum::List(forms) => forms,
            _ => std::slice::from_ref(self),
        }
    }

    /// The name of a variable to be bound.
    pub fn variable(&self) -> Result<Symbol> {
        let constant = |name: &str| name.starts_with([':', '&']) || matches!(name, "T" | "NIL");
        match self.symbol() {
            Some(symbol) if !constant(symbol.as_str()) => Ok(symbol.clone()),
            _ => self.instead_of("the name of a variable"),
        }
    }

    pub fn variables(&self) -> Result<Vec<Symbol>> {
        let forms = self.list("a list of variables")?;
        forms.iter().map(Form::variable).collect()
    }
}
