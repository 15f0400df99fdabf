//! One run of a csh command file, with its macros replaced, as a step of the engine. Its folder:
//!
//! ```text
//! command   the command file as it is run
//! PRM/      a file for each parameter       PRM.DIR/  a folder for each compound parameter
//! lists/    a file for each compound input  run/      $(RUNDIR)
//! out/      the outputs, and OK, ERROR and WARNING
//! ```

use std::collections::HashMap;
use std::collections::hash_map::Entry;
use std::os::unix::fs::symlink;
use std::path::{Path, PathBuf};
use std::{fs, io};

use bstr::BString;
use indexmap::IndexMap;
use odin_engine::step::Step;
use odin_engine::store::{Digest, Hasher};
use odin_engine::text::Source;

use super::context::Result;
use super::value::{Status, Value};
use crate::odin84::macros;
use crate::odin84::spec::{Input, Output, Rule, Spec, Structure};
use crate::odin84::workspace::{self, Workspace};
use crate::paths;

/// All that a run is given. A relative path is one in the run's own folder.
#[derive(Default)]
pub struct Provisions {
    pub inputs: Vec<PathBuf>,
    /// For each compound in reach, the paths of its elements.
    pub lists: Vec<Vec<PathBuf>>,
    /// The lines of the files in `PRM`.
    pub parameters: IndexMap<BString, Vec<BString>>,
    /// The links in `PRM.DIR`, by parameter and key.
    pub links: IndexMap<BString, IndexMap<BString, PathBuf>>,
    /// `$(CURDIR)`, if the command file uses it.
    pub directory: Option<PathBuf>,
}

/// One run of a command file.
pub struct Run<'r> {
    pub spec: &'r Spec,
    pub rule: &'r Rule,
    pub workspace: &'r Workspace,
    pub provisions: Provisions,
    pub folder: PathBuf,
}

/// The name of the file in `out` for an output.
pub fn output_name(spec: &Spec, output: &Output, index: usize) -> String {
    format!(
        "{}.{}",
        index + 1,
        workspace::plain_name(paths::from_bytes(spec.name(output.file_type)))
    )
}

pub fn list_path(index: usize) -> PathBuf {
    format!("lists/{index}").into()
}

impl Provisions {
    /// Runs that are given the same paths share a folder, whatever the files hold.
    pub fn digest(&self, command_file: &Path, output: &[u8]) -> Digest {
        let mut hasher = Hasher::new();
        let mut add = |label: &[u8], items: &mut dyn Iterator<Item = &[u8]>| {
            hasher.field(label);
            hasher.field(&bstr::join("\0", items));
        };
        add(output, &mut std::iter::once(paths::bytes(command_file)));
        add(
            b"directory",
            &mut self.directory.as_deref().map(paths::bytes).into_iter(),
        );
        for list in std::iter::once(&self.inputs).chain(&self.lists) {
            add(b"list", &mut list.iter().map(|path| paths::bytes(path)));
        }
        for (key, lines) in &self.parameters {
            add(
                b"word",
                &mut std::iter::once(key).chain(lines).map(|line| &line[..]),
            );
        }
        for (key, links) in &self.links {
            let ends = links
                .iter()
                .flat_map(|(name, path)| [&name[..], paths::bytes(path)]);
            add(b"links", &mut std::iter::once(&key[..]).chain(ends));
        }
        hasher.finish()
    }
}

impl Run<'_> {
    pub fn step(&self, mut inputs: Vec<PathBuf>, digest: Digest) -> Result<Step> {
        let no_shell = |_| {
            self.rule
                .site
                .error("this tool is run by csh, which is not on PATH")
        };
        let command = self.folder.join("command");
        let arguments = vec!["-f".into(), command.clone().into()];
        let mut step = Step::new(
            which::which("csh").map_err(no_shell)?,
            arguments,
            self.folder.join("run"),
        );
        inputs.push(command);
        step.inputs = inputs;
        step.watch = crate::engine::declared(vec![self.folder.join("out")], digest);
        Ok(step)
    }

    fn outputs(&self) -> impl Iterator<Item = (&Output, PathBuf)> {
        let path = |index, output| {
            self.folder
                .join("out")
                .join(output_name(self.spec, output, index))
        };
        self.rule
            .outputs()
            .iter()
            .enumerate()
            .map(move |(index, output)| (output, path(index, output)))
    }

    fn spell(&self, path: &Path) -> io::Result<BString> {
        Ok(paths::bytes(&self.workspace.plain_path(&self.folder.join(path))?).into())
    }

    pub fn prepare(&self, template: &Source) -> io::Result<()> {
        workspace::renew(&self.folder)?;
        for name in ["PRM", "PRM.DIR", "run", "out"] {
            fs::create_dir(self.folder.join(name))?;
        }
        for (_, path) in self
            .outputs()
            .filter(|(output, _)| matches!(output.structure, Structure::Generated(_)))
        {
            fs::create_dir(path)?;
        }
        for (index, list) in self.provisions.lists.iter().enumerate() {
            let lines = list
                .iter()
                .map(|path| self.spell(path))
                .collect::<io::Result<Vec<_>>>()?;
            workspace::write(&self.folder.join(list_path(index)), &join_lines(&lines))?;
        }
        for (key, lines) in &self.provisions.parameters {
            fs::write(
                self.folder.join("PRM").join(paths::from_bytes(key)),
                join_lines(lines),
            )?;
        }
        for (key, links) in &self.provisions.links {
            let folder = self.folder.join("PRM.DIR").join(paths::from_bytes(key));
            fs::create_dir(&folder)?;
            links
                .iter()
                .try_for_each(|(name, path)| symlink(path, folder.join(paths::from_bytes(name))))?;
        }
        fs::write(self.folder.join("command"), self.expand(template)?)
    }

    fn expand(&self, template: &Source) -> io::Result<Vec<u8>> {
        let (mut text, mut known) = (Vec::new(), HashMap::new());
        for piece in macros::pieces(template.text()) {
            let path = match known.entry(piece.name) {
                Entry::Occupied(entry) => entry.into_mut(),
                Entry::Vacant(entry) => {
                    let path = piece.name.and_then(|name| self.meaning(name));
                    entry.insert(path.map(|path| self.spell(&path)).transpose()?)
                }
            };
            text.extend_from_slice(path.as_ref().map_or(piece.written, |path| path));
        }
        // csh drops a last line that is not ended.
        text.push(b'\n');
        Ok(text)
    }

    /// The path that a macro stands for.
    fn meaning(&self, name: &[u8]) -> Option<PathBuf> {
        let is_named = |file_type| self.spec.name(file_type) == name;
        let input =
            |input: &Input| matches!(*input, Input::Type { file_type, .. } if is_named(file_type));
        let input =
            macros::position(name, b'<').or_else(|| self.rule.inputs.iter().position(input));
        let output = |output: &Output| is_named(output.file_type);
        let output =
            macros::position(name, b'>').or_else(|| self.rule.outputs().iter().position(output));
        match name {
            b"OK" | b"ERROR" | b"WARNING" => Some(Path::new("out").join(paths::from_bytes(name))),
            b"PRM" | b"PRM.DIR" => Some(paths::from_bytes(name).to_owned()),
            b"RUNDIR" => Some("run".into()),
            b"CURDIR" => self.provisions.directory.clone(),
            b"TOOL" => Some(self.spec.folder.clone()),
            _ if input.is_some() => self.provisions.inputs.get(input?).cloned(),
            _ => self.outputs().nth(output?).map(|(_, path)| path),
        }
    }

    /// Reads the tool's verdict on itself, and supplies the outputs that it left unwritten.
    pub fn judge(&self, value: &mut Value, printed: &[u8]) -> io::Result<()> {
        let read = |name| fs::read(self.folder.join("out").join(name)).unwrap_or_default();
        for (name, status) in [("WARNING", Status::Warning), ("ERROR", Status::Error)] {
            let text = read(name);
            if !text.is_empty() {
                value.report(status, &text);
            }
        }
        if read("OK").trim_ascii() != b"0" {
            let fault = self
                .rule
                .site
                .error("the command file ended without writing 0 to $(OK)");
            value.report(
                Status::Abort,
                &[printed, fault.to_string().as_bytes()].concat(),
            );
        }
        self.outputs()
            .filter(|(_, path)| !path.exists())
            .try_for_each(|(output, path)| match output.structure {
                Structure::Generated(_) => fs::create_dir_all(path),
                _ => workspace::write(&path, b""),
            })
    }
}

fn join_lines(lines: &[BString]) -> Vec<u8> {
    lines
        .iter()
        .flat_map(|line| line.iter().chain(b"\n"))
        .copied()
        .collect()
}
