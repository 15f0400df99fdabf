//! Evaluation: variables, special forms and calls, within limits of depth and of work.

use std::sync::Arc;

use indexmap::IndexMap;

use super::value::{Closure, Function, Lambda};
use super::{Datum, Form, Result, Symbol, Value, fault, functions};

/// How deep evaluation may go. A request that follows a chain of references takes a few levels for
/// each module.
const DEPTH: usize = 40_000;

/// The stack that [`DEPTH`] needs in an unoptimised build. Only what is used is ever mapped.
const STACK: usize = 512 << 20;

/// How many forms one interpreter may evaluate, counting also the values that it builds.
const WORK: usize = 50_000_000;

/// A function written in Rust.
pub type Primitive<H> = fn(&mut Interpreter<H>, &[Value]) -> Result<Value>;

/// The operators that a use of the interpreter adds to the language.
pub trait Host: Sized + 'static {
    /// What the forms are, for the message that they hold an unknown operator.
    const PURPOSE: &str;

    const FUNCTIONS: &[(&str, Primitive<Self>)];

    /// Evaluates a form whose operands are not all evaluated, if it is one of the host's.
    fn special(_: &mut Interpreter<Self>, _: &Form, _: &mut Scope) -> Option<Result<Value>> {
        None
    }

    /// `SETF` of a place that is not a variable.
    fn assign(_: &mut Interpreter<Self>, place: &Form, _: &Value, _: &mut Scope) -> Result<()> {
        place.instead_of("a variable")
    }

    /// `PUSH` onto a place that is not a variable.
    fn push(_: &mut Interpreter<Self>, place: &Form, _: &Value, _: &mut Scope) -> Result<()> {
        place.instead_of("a variable")
    }

    /// What to print in place of `value`: in a message if `for_reader`, else in a new string.
    fn printable(&self, value: &Value, for_reader: bool) -> Value;

    /// Takes the text of a `FORMAT` to a stream.
    fn write(&mut self, text: Vec<u8>);
}

/// The variables in reach. A closure gets a copy, so its assignments stay its own.
#[derive(Clone, Debug, Default)]
pub struct Scope(IndexMap<Symbol, Value>);

impl Scope {
    /// Binds a variable, and gives the value that it hides.
    pub fn bind(&mut self, variable: Symbol, value: Value) -> Option<Value> {
        self.0.insert(variable, value)
    }

    fn unbind(&mut self, variable: Symbol, hidden: Option<Value>) {
        match hidden {
            Some(value) => self.0.insert(variable, value),
            None => self.0.swap_remove(&variable),
        };
    }

    fn slot(&mut self, variable: &Symbol) -> Result<&mut Value> {
        match self.0.get_index_of(variable) {
            Some(index) => Ok(&mut self.0[index]),
            None => fault(format_args!("the variable {variable} is not bound"))
                .map_err(|error| error.suggest("", variable.as_ref(), self.0.keys())),
        }
    }
}

pub struct Interpreter<H> {
    pub host: H,
    depth: usize,
    work: usize,
}

impl<H: Host + Send> Interpreter<H> {
    /// Runs `program` on a stack deep enough for any evaluation within the limits.
    pub fn run<T: Send>(
        host: H,
        program: impl FnOnce(&mut Self) -> Result<T> + Send,
    ) -> Result<(H, T)> {
        let (depth, work) = (0, 0);
        let mut lisp = Interpreter { host, depth, work };
        let result = std::thread::scope(|threads| {
            let builder = std::thread::Builder::new().stack_size(STACK);
            match builder.spawn_scoped(threads, || program(&mut lisp)) {
                Ok(thread) => thread
                    .join()
                    .unwrap_or_else(|panic| std::panic::resume_unwind(panic)),
                Err(error) => fault(format_args!("cannot start the Lisp interpreter: {error}")),
            }
        })?;
        Ok((lisp.host, result))
    }
}

impl<H: Host> Interpreter<H> {
    pub fn evaluate(&mut self, form: &Form, scope: &mut Scope) -> Result<Value> {
        let value = self.nested(|lisp| match &form.datum {
            Datum::Symbol(name) if !name.is_keyword() && !matches!(name.as_str(), "T" | "NIL") => {
                scope.slot(name).cloned()
            }
            Datum::List(_) if !form.is_nil() => lisp.operation(form, scope),
            _ => Value::quoted(form),
        });
        value.map_err(|error| form.site.locate(error))
    }

    /// Evaluates forms in turn, and gives the value of the last.
    pub fn sequence(&mut self, forms: &[Form], scope: &mut Scope) -> Result<Value> {
        let mut last = Value::nil();
        for form in forms {
            last = self.evaluate(form, scope)?;
        }
        Ok(last)
    }

    pub(super) fn apply(&mut self, function: &Value, arguments: &[Value]) -> Result<Value> {
        self.nested(|lisp| match function {
            Value::Symbol(name) | Value::Function(Function::Named(name)) => {
                lisp.call(Self::function(name)?, arguments)
            }
            Value::Function(Function::Closure(Closure(lambda))) => {
                let (wanted, given) = (lambda.variables.len(), arguments.len());
                if wanted != given {
                    return fault(format_args!(
                        "the function takes {wanted} arguments, not {given}"
                    ));
                }
                lisp.spend(lambda.scope.0.len())?;
                let mut scope = lambda.scope.clone();
                let values = arguments.iter().cloned();
                scope.0.extend(lambda.variables.iter().cloned().zip(values));
                lisp.sequence(&lambda.body, &mut scope)
            }
            other => other.instead_of("a function"),
        })
    }

    /// Counts work against the limit.
    pub fn spend(&mut self, work: usize) -> Result<()> {
        self.work += work;
        if self.work > WORK {
            return fault(format_args!("evaluation takes more than {WORK} steps"));
        }
        Ok(())
    }

    fn nested(&mut self, inner: impl FnOnce(&mut Self) -> Result<Value>) -> Result<Value> {
        self.spend(1)?;
        if self.depth == DEPTH {
            return fault(format_args!("evaluation goes more than {DEPTH} calls deep"));
        }
        self.depth += 1;
        let value = inner(self);
        self.depth -= 1;
        value
    }

    fn operation(&mut self, form: &Form, scope: &mut Scope) -> Result<Value> {
        let Some((operator, operands)) = form.call() else {
            return fault("a form must start with the name of an operator");
        };
        if let Some(value) = self.special(operator.as_str(), operands, scope) {
            return value;
        }
        if let Some(value) = H::special(self, form, scope) {
            return value;
        }
        // Sought first, so that the operands of a macro that we lack are not blamed.
        let function = Self::function(operator)?;
        let arguments = operands.iter().map(|operand| self.evaluate(operand, scope));
        let arguments = arguments.collect::<Result<Vec<_>>>()?;
        self.call(function, &arguments)
    }

    fn function(name: &Symbol) -> Result<Primitive<H>> {
        let known = || H::FUNCTIONS.iter().chain(Self::FUNCTIONS);
        match known().find(|(known, _)| *known == name.as_str()) {
            Some((_, function)) => Ok(*function),
            None => fault(format_args!(
                "{name} is not part of the Lisp for {}",
                H::PURPOSE
            ))
            .map_err(|error| error.suggest("", name.as_ref(), known().map(|(name, _)| name))),
        }
    }

    fn call(&mut self, function: Primitive<H>, arguments: &[Value]) -> Result<Value> {
        self.spend(arguments.iter().map(Value::size).sum())?;
        let value = function(self, arguments);
        self.built(value)
    }

    fn special(
        &mut self,
        name: &str,
        operands: &[Form],
        scope: &mut Scope,
    ) -> Option<Result<Value>> {
        Some(match (name, operands) {
            ("QUOTE", [form]) => self.built(Value::quoted(form)),
            ("FUNCTION", [form]) => match form.symbol() {
                Some(name) => Ok(Value::Function(Function::Named(name.clone()))),
                None => self.evaluate(form, scope),
            },
            ("LAMBDA", [variables, body @ ..]) => self.closure(variables, body, scope),
            ("DECLARE", _) => Ok(Value::nil()),
            ("PROGN", body) => self.sequence(body, scope),
            ("LET", [bindings, body @ ..]) => self.bind(bindings, body, false, scope),
            ("LET*", [bindings, body @ ..]) => self.bind(bindings, body, true, scope),
            ("IF", [test, then, otherwise @ ..]) => {
                self.choose(test, std::slice::from_ref(then), otherwise, scope)
            }
            ("WHEN", [test, body @ ..]) => self.choose(test, body, &[], scope),
            ("UNLESS", [test, body @ ..]) => self.choose(test, &[], body, scope),
            ("COND", clauses) => self.first_clause(clauses, scope),
            ("AND", forms) => self.while_truth_is(true, forms, scope),
            ("OR", forms) => self.while_truth_is(false, forms, scope),
            ("DOLIST", [head, body @ ..]) => self.for_each(head, body, scope),
            ("SETF" | "SETQ", [place, value]) => self.assign(place, value, scope),
            ("PUSH", [item, place]) => self.push(item, place, scope),
            (
                "QUOTE" | "FUNCTION" | "LAMBDA" | "LET" | "LET*" | "IF" | "WHEN" | "UNLESS"
                | "DOLIST" | "SETF" | "SETQ" | "PUSH",
                _,
            ) => fault(format_args!("{name} has the wrong number of operands")),
            _ => return None,
        })
    }

    /// Counts the work of building a value.
    fn built(&mut self, value: Result<Value>) -> Result<Value> {
        let value = value?;
        self.spend(value.size())?;
        Ok(value)
    }

    fn closure(&mut self, variables: &Form, body: &[Form], scope: &Scope) -> Result<Value> {
        let lambda = Lambda {
            variables: variables.variables()?,
            body: body.to_vec(),
            scope: scope.clone(),
            depth: Value::depth_around(scope.0.values())?,
        };
        self.spend(scope.0.len() + lambda.variables.len() + body.len())?;
        Ok(Value::Function(Function::Closure(Closure(Arc::new(
            lambda,
        )))))
    }

    /// `LET`, or with `in_turn` `LET*`.
    fn bind(
        &mut self,
        bindings: &Form,
        body: &[Form],
        in_turn: bool,
        scope: &mut Scope,
    ) -> Result<Value> {
        let (mut pending, mut hidden) = (Vec::new(), Vec::new());
        let bindings = bindings.list("a list of bindings")?;
        self.spend(bindings.len())?;
        for (index, binding) in bindings.iter().enumerate() {
            pending.push(match binding.one_or_more() {
                [variable] => (variable.variable()?, Value::nil()),
                [variable, form] => (variable.variable()?, self.evaluate(form, scope)?),
                _ => return binding.instead_of("(VARIABLE VALUE)"),
            });
            if in_turn || index + 1 == bindings.len() {
                let bound = pending.drain(..);
                hidden.extend(bound.map(|(name, value)| (name.clone(), scope.bind(name, value))));
            }
        }
        let value = self.sequence(body, scope);
        for (variable, value) in hidden.into_iter().rev() {
            scope.unbind(variable, value);
        }
        value
    }

    fn choose(
        &mut self,
        test: &Form,
        then: &[Form],
        otherwise: &[Form],
        scope: &mut Scope,
    ) -> Result<Value> {
        let holds = !self.evaluate(test, scope)?.is_nil();
        self.sequence(if holds { then } else { otherwise }, scope)
    }

    fn first_clause(&mut self, clauses: &[Form], scope: &mut Scope) -> Result<Value> {
        for clause in clauses {
            let [test, body @ ..] = clause.list("(TEST FORM ...)")? else {
                return clause.instead_of("(TEST FORM ...)");
            };
            match self.evaluate(test, scope)? {
                value if value.is_nil() => {}
                value if body.is_empty() => return Ok(value),
                _ => return self.sequence(body, scope),
            }
        }
        Ok(Value::nil())
    }

    fn while_truth_is(&mut self, truth: bool, forms: &[Form], scope: &mut Scope) -> Result<Value> {
        let mut last = Value::truth(truth);
        for form in forms {
            last = self.evaluate(form, scope)?;
            if last.is_nil() == truth {
                break;
            }
        }
        Ok(last)
    }

    fn for_each(&mut self, head: &Form, body: &[Form], scope: &mut Scope) -> Result<Value> {
        let [variable, list] = head.list("(VARIABLE LIST)")? else {
            return head.instead_of("(VARIABLE LIST)");
        };
        let variable = variable.variable()?;
        for item in self.evaluate(list, scope)?.items()? {
            self.spend(1)?;
            let hidden = scope.bind(variable.clone(), item.clone());
            self.sequence(body, scope)?;
            scope.unbind(variable.clone(), hidden);
        }
        Ok(Value::nil())
    }

    fn assign(&mut self, place: &Form, value: &Form, scope: &mut Scope) -> Result<Value> {
        let value = self.evaluate(value, scope)?;
        match place.symbol() {
            Some(variable) => *scope.slot(variable)? = value.clone(),
            None => H::assign(self, place, &value, scope)?,
        }
        Ok(value)
    }

    fn push(&mut self, item: &Form, place: &Form, scope: &mut Scope) -> Result<Value> {
        let item = self.evaluate(item, scope)?;
        let Some(variable) = place.symbol() else {
            return H::push(self, place, &item, scope).map(|()| item);
        };
        let slot = scope.slot(variable)?;
        *slot = self.built(functions::cons(&item, slot))?;
        Ok(slot.clone())
    }
}
