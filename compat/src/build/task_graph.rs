//! Task graphs: grains (g-nodes), and the processes (p-nodes) that use and make them.

use std::collections::HashMap;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use indexmap::IndexSet;

use super::definitions::{Definitions, ProcessType, Role};
use super::model::Model;
use crate::lisp::{Result, Symbol, fault};
use crate::paths;
use crate::syntax::Site;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct GrainId(pub usize);

/// Ordered as the processes were modelled.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct ProcessId(pub usize);

/// One role of one process.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub struct Port {
    pub process: ProcessId,
    pub role: usize,
}

pub struct Grain {
    pub path: Arc<Path>,
    pub grain_type: Symbol,
    pub is_file: bool,
    /// The modules that hold a source grain, and the place where the first names it.
    pub modules: Vec<usize>,
    pub site: Option<Site>,
    pub ports: IndexSet<Port>,
    pub creator: Option<ProcessId>,
}

pub struct Process {
    pub process_type: Arc<ProcessType>,
    /// For each role, its grains from last to first: `PUSH` adds at the front.
    ports: Vec<IndexSet<GrainId>>,
}

#[derive(Default)]
pub struct TaskGraph {
    grains: Vec<Grain>,
    processes: Vec<Process>,
    named: HashMap<(PathBuf, Symbol), GrainId>,
    /// The first grain of each file, whatever its type.
    files: HashMap<PathBuf, GrainId>,
    /// For each module of the model, its grains.
    modules: Vec<Vec<GrainId>>,
}

impl TaskGraph {
    /// A graph of the source grains alone.
    pub fn new(model: &Model, definitions: &Definitions) -> Result<TaskGraph> {
        let mut graph = TaskGraph::default();
        for (index, module) in model.modules.values().enumerate() {
            let is_file = definitions.extension(&module.grain_type)?.is_some();
            let mut grains = Vec::new();
            for (path, site) in &module.grains {
                let id = graph.named_grain(path, &module.grain_type, is_file);
                graph.grains[id.0].modules.push(index);
                graph.grains[id.0].site.get_or_insert_with(|| site.clone());
                grains.push(id);
            }
            graph.modules.push(grains);
        }
        Ok(graph)
    }

    fn named_grain(&mut self, path: &Path, grain_type: &Symbol, is_file: bool) -> GrainId {
        let next = GrainId(self.grains.len());
        let id = *self
            .named
            .entry((path.to_owned(), grain_type.clone()))
            .or_insert(next);
        if id == next {
            if is_file {
                self.files.entry(path.to_owned()).or_insert(id);
            }
            self.grains.push(Grain {
                path: path.into(),
                grain_type: grain_type.clone(),
                is_file,
                modules: Vec::new(),
                site: None,
                ports: IndexSet::new(),
                creator: None,
            });
        }
        id
    }

    pub fn grain(&self, id: GrainId) -> &Grain {
        &self.grains[id.0]
    }

    pub fn process(&self, id: ProcessId) -> &Process {
        &self.processes[id.0]
    }

    pub fn processes(&self) -> impl Iterator<Item = ProcessId> + use<> {
        (0..self.processes.len()).map(ProcessId)
    }

    pub fn module(&self, module: usize) -> &[GrainId] {
        &self.modules[module]
    }

    pub fn ports(&self, process: ProcessId) -> impl Iterator<Item = Port> + use<> {
        (0..self.process(process).ports.len()).map(move |role| Port { process, role })
    }

    pub fn role(&self, port: Port) -> &Role {
        &self.process(port.process).process_type.roles[port.role]
    }

    /// "the ROLE of PROCESS-TYPE", for messages.
    pub fn describe(&self, port: Port) -> String {
        let ProcessType { name, roles, .. } = &*self.process(port.process).process_type;
        format!("the role {} of {name}", roles.keys()[port.role])
    }

    pub fn grains_in(&self, port: Port) -> impl Iterator<Item = GrainId> {
        self.process(port.process).ports[port.role]
            .iter()
            .rev()
            .copied()
    }

    pub fn inputs(&self, process: ProcessId) -> impl Iterator<Item = &Grain> {
        self.attached(process, false)
    }

    pub fn outputs(&self, process: ProcessId) -> impl Iterator<Item = &Grain> {
        self.attached(process, true)
    }

    fn attached(&self, process: ProcessId, is_output: bool) -> impl Iterator<Item = &Grain> {
        let ports = self
            .ports(process)
            .filter(move |&port| self.role(port).is_output == is_output);
        ports
            .flat_map(|port| self.grains_in(port))
            .map(|id| self.grain(id))
    }

    /// The processes that make the inputs of `process`.
    pub fn suppliers(&self, process: ProcessId) -> impl Iterator<Item = ProcessId> {
        self.inputs(process).filter_map(|grain| grain.creator)
    }

    pub fn add_process(&mut self, process_type: &Arc<ProcessType>) -> ProcessId {
        self.processes.push(Process {
            process_type: Arc::clone(process_type),
            ports: vec![IndexSet::new(); process_type.roles.len()],
        });
        ProcessId(self.processes.len() - 1)
    }

    /// Puts a grain at the front of a port, unless it is there already.
    pub fn attach(&mut self, id: GrainId, port: Port) -> Result<()> {
        let (grain, role) = (self.grain(id), self.role(port));
        if grain.ports.contains(&port) {
            return Ok(());
        }
        let name = grain.path.display();
        if grain.grain_type != role.grain_type {
            let (port, wanted, found) = (self.describe(port), &role.grain_type, &grain.grain_type);
            return fault(format_args!(
                "{port} takes a :{wanted}, but {name} is a :{found}"
            ));
        }
        if !role.is_multiple && self.grains_in(port).next().is_some() {
            let port = self.describe(port);
            return fault(format_args!(
                "{port} takes a single grain, so {name} cannot be added"
            ));
        }
        if role.is_output {
            let file = self
                .files
                .get(&*grain.path)
                .map_or(grain, |&first| self.grain(first));
            if grain
                .creator
                .or(file.creator)
                .is_some_and(|other| other != port.process)
            {
                return fault(format_args!("two processes would make {name}"));
            }
            if grain.is_file && !file.modules.is_empty() {
                let port = self.describe(port);
                return fault(format_args!("{port} would overwrite the source {name}"));
            }
            self.grains[id.0].creator = Some(port.process);
        }
        self.grains[id.0].ports.insert(port);
        self.processes[port.process.0].ports[port.role].insert(id);
        Ok(())
    }

    pub fn clear(&mut self, port: Port) {
        let is_output = self.role(port).is_output;
        for id in std::mem::take(&mut self.processes[port.process.0].ports[port.role]) {
            let grain = &mut self.grains[id.0];
            grain.ports.swap_remove(&port);
            grain.creator.take_if(|_| is_output);
        }
    }

    /// Fills a port with a grain named after the one in the port's name source.
    pub fn fill(&mut self, port: Port, definitions: &Definitions) -> Result<GrainId> {
        let Some(model) = self.name_source(port)? else {
            let port = self.describe(port);
            return fault(format_args!(
                "{port} is empty, and has no name source to name a grain after"
            ));
        };
        let grain_type = self.role(port).grain_type.clone();
        let extension = definitions.extension(&grain_type)?;
        let suffix = extension.as_deref().unwrap_or(grain_type.as_str().as_ref());
        let path = paths::with_suffix(self.grain(model).path.with_extension(""), suffix);
        let id = self.named_grain(path.as_ref(), &grain_type, extension.is_some());
        self.attach(id, port)?;
        Ok(id)
    }

    pub fn name_source(&self, port: Port) -> Result<Option<GrainId>> {
        let Some(source) = &self.role(port).name_source else {
            return Ok(None);
        };
        let role = self.process(port.process).process_type.port(source)?;
        Ok(self.grains_in(Port { role, ..port }).next())
    }

    /// Every process, each after its suppliers. A cycle is a fault.
    pub fn in_order(&self) -> Result<Vec<ProcessId>> {
        let mut finished = IndexSet::new();
        let mut open = vec![false; self.processes.len()];
        let mut stack: Vec<_> = self.processes().map(|process| (process, false)).collect();
        stack.reverse();
        while let Some((process, supplied)) = stack.pop() {
            if supplied {
                open[process.0] = false;
                finished.insert(process);
            } else if open[process.0] {
                let made = self
                    .outputs(process)
                    .map(|grain| grain.path.display().to_string());
                let made = made.collect::<Vec<_>>().join(" and ");
                return fault(format_args!("{made} is needed in order to make itself"));
            } else if !finished.contains(&process) {
                open[process.0] = true;
                stack.push((process, true));
                stack.extend(self.suppliers(process).map(|supplier| (supplier, false)));
            }
        }
        Ok(finished.into_iter().collect())
    }
}
