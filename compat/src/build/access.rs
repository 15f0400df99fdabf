//! The `ACCESS` family: tracing a path through a task graph, and changing what lies at its end.

use std::sync::Arc;

use indexmap::IndexSet;

use super::definitions::{Definitions, ProcessType};
use super::task_graph::{GrainId, Port, ProcessId, TaskGraph};
use crate::lisp::{Form, Result, Symbol, Value, fault};

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Accessor {
    /// `ACCESS`: one node, which must be there.
    One,
    /// `ACCESS+`: all the nodes.
    All,
    /// `ACCESS*`: one node, made if need be.
    Ensure,
}

/// A use of one of the three operators, with its root evaluated.
pub struct Access<'a> {
    pub accessor: Accessor,
    pub root: Value,
    pub path: &'a Form,
    pub graph: &'a mut TaskGraph,
    pub definitions: &'a Definitions,
}

/// One step of a path, as taken from a particular node.
enum Edge {
    /// To the grains in a port.
    Port(Port),
    /// To the processes of a type in which a grain plays a role.
    Role(GrainId, Arc<ProcessType>, usize),
}

impl Accessor {
    pub fn named(name: &Symbol) -> Option<Accessor> {
        match name.as_str() {
            "ACCESS" => Some(Accessor::One),
            "ACCESS+" => Some(Accessor::All),
            "ACCESS*" => Some(Accessor::Ensure),
            _ => None,
        }
    }
}

impl<'a> Access<'a> {
    pub fn read(mut self) -> Result<Value> {
        let steps = self.steps();
        if self.accessor != Accessor::All {
            return self.trace(steps, self.accessor == Accessor::Ensure);
        }
        let mut nodes = IndexSet::from([self.root.clone()]);
        for step in steps {
            let mut next = IndexSet::new();
            for node in &nodes {
                next.extend(at(
                    step,
                    self.edge(node, step).and_then(|edge| self.all_along(&edge)),
                )?);
            }
            nodes = next;
        }
        Value::list(nodes)
    }

    /// `SETF`, which makes what the path lacks.
    pub fn assign(mut self, value: &Value) -> Result<()> {
        let edge = self.last_edge(true)?;
        let nodes = if self.accessor == Accessor::All {
            value.items()?
        } else {
            self.refuse_multiple(&edge)?;
            std::slice::from_ref(value)
        };
        if let Edge::Port(port) = edge {
            self.graph.clear(port);
        }
        nodes
            .iter()
            .rev()
            .try_for_each(|node| self.link(&edge, node))
    }

    pub fn push(mut self, node: &Value) -> Result<()> {
        if self.accessor != Accessor::All {
            return fault("PUSH needs a list, which only ACCESS+ gives");
        }
        let edge = self.last_edge(false)?;
        self.link(&edge, node)
    }

    /// The steps of the path, which may be quoted, or a lone step.
    fn steps(&self) -> &'a [Form] {
        let path = match self.path.call() {
            Some((operator, [quoted])) if operator.as_str() == "QUOTE" => quoted,
            _ => self.path,
        };
        match self.root {
            _ if path.is_nil() => &[],
            Value::Grain(_) if path.call().is_some() => std::slice::from_ref(path),
            _ => path.one_or_more(),
        }
    }

    fn last_edge(&mut self, create: bool) -> Result<Edge> {
        let Some((last, before)) = self.steps().split_last() else {
            return self.path.instead_of("a path with a step in it");
        };
        let node = self.trace(before, create)?;
        at(last, self.edge(&node, last))
    }

    /// Follows steps that do not fan out.
    fn trace(&mut self, steps: &[Form], create: bool) -> Result<Value> {
        steps.iter().try_fold(self.root.clone(), |node, step| {
            at(
                step,
                self.edge(&node, step)
                    .and_then(|edge| self.one_along(&edge, create)),
            )
        })
    }

    fn edge(&self, node: &Value, step: &Form) -> Result<Edge> {
        match (node, step.one_or_more()) {
            (&Value::Process(process), [role]) => {
                let process = ProcessId(process);
                let role = self
                    .graph
                    .process(process)
                    .process_type
                    .port(&role.name("a role")?)?;
                Ok(Edge::Port(Port { process, role }))
            }
            (&Value::Grain(grain), [role, process_type]) => {
                let process_type = process_type.name("a process type")?;
                let process_type = self.definitions.process_type(&process_type)?;
                let role = process_type.port(&role.name("a role")?)?;
                Ok(Edge::Role(GrainId(grain), Arc::clone(process_type), role))
            }
            (Value::Process(_), _) => fault("a step from a p-node is the name of a role"),
            (Value::Grain(_), _) => fault("a step from a g-node is (ROLE PROCESS-TYPE)"),
            (other, _) => other.instead_of("a g-node or a p-node to start from"),
        }
    }

    fn targets(&self, edge: &Edge) -> Vec<Value> {
        match edge {
            Edge::Port(port) => self
                .graph
                .grains_in(*port)
                .map(|id| Value::Grain(id.0))
                .collect(),
            Edge::Role(grain, process_type, role) => {
                let plays = |port: &&Port| {
                    let process = self.graph.process(port.process);
                    port.role == *role && Arc::ptr_eq(&process.process_type, process_type)
                };
                let ports = self.graph.grain(*grain).ports.iter().filter(plays);
                ports.map(|port| Value::Process(port.process.0)).collect()
            }
        }
    }

    fn all_along(&self, edge: &Edge) -> Result<Vec<Value>> {
        let targets = self.targets(edge);
        if targets.is_empty() && !self.is_multiple(edge) {
            return self.missing(edge);
        }
        Ok(targets)
    }

    fn one_along(&mut self, edge: &Edge, create: bool) -> Result<Value> {
        self.refuse_multiple(edge)?;
        match (&self.targets(edge)[..], edge) {
            ([node], _) => Ok(node.clone()),
            ([], _) if !create => self.missing(edge),
            ([], Edge::Port(port)) => Ok(Value::Grain(self.graph.fill(*port, self.definitions)?.0)),
            ([], Edge::Role(_, process_type, _)) => {
                let process = Value::Process(self.graph.add_process(process_type).0);
                self.link(edge, &process).map(|()| process)
            }
            _ => fault("the path fans out here: several processes fit this step"),
        }
    }

    fn is_multiple(&self, edge: &Edge) -> bool {
        matches!(edge, Edge::Port(port) if self.graph.role(*port).is_multiple)
    }

    fn refuse_multiple(&self, edge: &Edge) -> Result<()> {
        if self.is_multiple(edge) {
            return fault("the path fans out at a :MULTIPLE role");
        }
        Ok(())
    }

    fn missing<T>(&self, edge: &Edge) -> Result<T> {
        match edge {
            Edge::Port(port) => fault(format_args!("{} is empty", self.graph.describe(*port))),
            Edge::Role(grain, process_type, role) => fault(format_args!(
                "{} is not the {} of any {} process",
                self.graph.grain(*grain).path.display(),
                process_type.roles.keys()[*role],
                process_type.name,
            )),
        }
    }

    /// Makes `edge` lead to `node`.
    fn link(&mut self, edge: &Edge, node: &Value) -> Result<()> {
        match (edge, node) {
            (Edge::Port(port), &Value::Grain(grain)) => self.graph.attach(GrainId(grain), *port),
            (Edge::Port(_), other) => other.instead_of("a g-node"),
            (Edge::Role(grain, process_type, role), &Value::Process(process)) => {
                let (process, role) = (ProcessId(process), *role);
                if !Arc::ptr_eq(&self.graph.process(process).process_type, process_type) {
                    return fault(format_args!(
                        "the p-node is not of the type {}",
                        process_type.name
                    ));
                }
                self.graph.attach(*grain, Port { process, role })
            }
            (Edge::Role(..), other) => other.instead_of("a p-node"),
        }
    }
}

fn at<T>(step: &Form, result: Result<T>) -> Result<T> {
    result.map_err(|error| step.site.locate(error))
}
