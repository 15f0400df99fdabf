//! `USER` tools: a csh command file, with its macros replaced, as one step of the engine.
//!
//! ```text
//! command   the command file as it is run
//! PRM/      a file for each parameter       PRM.DIR/  a folder for each compound parameter
//! lists/    a file for each compound input  run/      $(RUNDIR)
//! out/      the outputs, and OK, ERROR and WARNING
//! ```

use std::collections::HashMap;
use std::fs;
use std::io;
use std::os::unix::fs::{PermissionsExt, symlink};
use std::path::{Path, PathBuf};

use bstr::{BString, ByteSlice};
use indexmap::{IndexMap, IndexSet};
use odin_engine::step::Step;
use odin_engine::store::{Digest, Hasher};
use odin_engine::text::{Diagnostic, Source};

use super::context::{Context, Result, Walk};
use super::sentinels::in_mirror;
use super::value::{Content, Status};
use crate::odin84::macros;
use crate::odin84::name::Argument;
use crate::odin84::objects::{Application, ObjectId};
use crate::odin84::spec::{Input, Output, Rule, Spec, Structure};
use crate::odin84::workspace::{self, Workspace};
use crate::paths;

/// All that a run is given. A relative path is one in the run's own folder.
#[derive(Default)]
struct Provisions {
    inputs: Vec<PathBuf>,
    /// For each compound in reach, the paths of its elements.
    lists: Vec<Vec<PathBuf>>,
    /// The lines of the files in `PRM`.
    parameters: IndexMap<BString, Vec<BString>>,
    /// The links in `PRM.DIR`, by parameter and key.
    links: IndexMap<BString, IndexMap<BString, PathBuf>>,
    /// `$(CURDIR)`, if the command file uses it.
    directory: Option<PathBuf>,
}

/// One run of a command file.
struct Run<'r> {
    spec: &'r Spec,
    rule: &'r Rule,
    workspace: &'r Workspace,
    provisions: Provisions,
    folder: PathBuf,
}

/// The name of the file in `out` for an output.
pub fn output_name(spec: &Spec, output: &Output, index: usize) -> String {
    format!(
        "{}.{}",
        index + 1,
        workspace::plain_name(paths::from_bytes(spec.name(output.file_type)))
    )
}

impl Context<'_, '_> {
    pub fn command_file(&self, name: &[u8]) -> ObjectId {
        self.objects().source(paths::locate(
            &self.evaluation.spec.folder,
            paths::from_bytes(name),
        ))
    }

    pub fn user_tool(&mut self, application: &Application, command_file: &[u8]) -> Result<Content> {
        let (spec, workspace) = (&*self.evaluation.spec, &self.evaluation.workspace);
        let rule = &spec[application.rule];
        let command_file = self.command_file(command_file);
        let mut read = self.need_provisions(application, command_file)?;
        let template = self.text_of(command_file)?;
        let provisions = self.provisions(application, &template)?;
        let digest = provisions.digest(
            &self.path_of(command_file)?,
            spec.name(rule.output.file_type),
        );
        let run = Run {
            spec,
            rule,
            workspace,
            provisions,
            folder: workspace.folder(digest),
        };

        let helpers = helpers(&template, &spec.folder);
        self.value
            .reads
            .extend(helpers.iter().map(|helper| paths::physical(helper)));
        read.extend(helpers);
        let step = run.step(read, digest)?;
        let ran = self.run_once(&run.folder, step, || run.prepare(&template))?;
        let printed = crate::engine::outcome(&ran)?.transcript.merged()?;
        run.judge(&mut self.value, &printed)?;
        Ok(Content::Outputs(run.folder.join("out")))
    }

    /// Builds all that the tool is given, and names the files whose contents it depends on.
    fn need_provisions(
        &mut self,
        application: &Application,
        command_file: ObjectId,
    ) -> Result<Vec<PathBuf>> {
        let arguments = application
            .parameters
            .iter()
            .filter_map(|(_, argument)| argument.object());
        let mut deep: Vec<_> = arguments.chain([command_file]).collect();
        self.closure(&[&application.inputs[..], &deep].concat(), Walk::All)?;
        let declared = self.evaluation.spec[application.rule]
            .inputs
            .iter()
            .zip(&application.inputs);
        deep.extend(
            declared
                .filter(|(input, _)| input.needs_elements())
                .map(|(_, &id)| id),
        );
        let needed = [application.inputs.clone(), self.closure(&deep, Walk::All)?].concat();
        self.need_all(&needed)?;
        let files: IndexSet<_> = needed
            .into_iter()
            .filter_map(|id| self.path_of(id).ok())
            .collect();
        Ok(files.into_iter().collect())
    }

    fn provisions(&mut self, application: &Application, template: &Source) -> Result<Provisions> {
        let (mut provisions, mut compounds) = (Provisions::default(), IndexSet::new());
        for &input in &application.inputs {
            provisions
                .inputs
                .push(self.host_path(input, &mut compounds)?);
        }
        while let Some(&compound) = compounds.get_index(provisions.lists.len()) {
            let elements = self
                .settled(compound)
                .elements()
                .cloned()
                .unwrap_or_default();
            let paths = elements
                .iter()
                .map(|&element| self.host_path(element, &mut compounds));
            provisions.lists.push(paths.collect::<Result<_>>()?);
        }
        for (key, argument) in &application.parameters {
            self.provide_parameter(key, argument, &mut provisions)?;
        }
        if macros::pieces(template.text()).any(|piece| piece.name == Some(b"CURDIR")) {
            let folder = &*application.origin.folder;
            let root = if self.value.is_hypothetical {
                self.mirror(folder)?
            } else {
                "/".into()
            };
            provisions.directory = Some(in_mirror(&root, folder).components().collect());
        }
        Ok(provisions)
    }

    fn provide_parameter(
        &self,
        key: &BString,
        argument: &Argument<ObjectId>,
        to: &mut Provisions,
    ) -> Result<()> {
        let line = match *argument {
            Argument::None => None,
            Argument::Word(ref word) => Some(word.clone()),
            Argument::Object(object) if self.settled(object).elements().is_some() => {
                let links = to.links.entry(key.clone()).or_default();
                for leaf in self.leaves(&[object], true)? {
                    let name = self.objects()[self.identity(leaf)].origin.key.clone();
                    if links.insert(name.clone(), self.path_of(leaf)?).is_some() {
                        return Err(Diagnostic::new(format!(
                            "two elements of +{key} have the key `{name}`"
                        ))
                        .into());
                    }
                }
                return Ok(());
            }
            Argument::Object(object) => {
                Some(paths::bytes(&self.host_path(object, &mut IndexSet::new())?).into())
            }
        };
        to.parameters.entry(key.clone()).or_default().extend(line);
        Ok(())
    }

    /// The path that a tool gets for an object. A compound joins those that need a list.
    fn host_path(&self, object: ObjectId, compounds: &mut IndexSet<ObjectId>) -> Result<PathBuf> {
        let (value, workspace) = (self.settled(object), &self.evaluation.workspace);
        let (path, stand_in) = match &value.content {
            Content::File(path) => (path, workspace.plain_path(path)?),
            Content::List(..) => return Ok(list_path(compounds.insert_full(value.identity).0)),
            _ => return Ok("/dev/null".into()),
        };
        let located = paths::locate(Path::new("/"), &stand_in);
        if located != *path || workspace.holds(path) {
            self.objects().stand_ins.insert(located, value.identity);
        }
        Ok(stand_in)
    }
}

fn list_path(index: usize) -> PathBuf {
    format!("lists/{index}").into()
}

/// The programs that a command file names as `$(TOOL)/name`.
fn helpers(template: &Source, folder: &Path) -> Vec<PathBuf> {
    let is_in_name = |byte: &&u8| byte.is_ascii_alphanumeric() || b"._-/".contains(byte);
    let is_program = |path: &PathBuf| {
        path.metadata()
            .is_ok_and(|about| about.is_file() && about.permissions().mode() & 0o111 != 0)
    };
    let after_macros = template.text().split_str("$(TOOL)/").skip(1);
    let names = after_macros.map(|rest| &rest[..rest.iter().take_while(is_in_name).count()]);
    names
        .map(|name| folder.join(paths::from_bytes(name)))
        .filter(is_program)
        .collect()
}

impl Provisions {
    /// Runs that are given the same paths share a folder, whatever the files hold.
    fn digest(&self, command_file: &Path, output: &[u8]) -> Digest {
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
    fn step(&self, mut inputs: Vec<PathBuf>, digest: Digest) -> Result<Step> {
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

    fn prepare(&self, template: &Source) -> io::Result<()> {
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
            if !known.contains_key(&piece.name) {
                let path = piece.name.and_then(|name| self.meaning(name));
                known.insert(piece.name, path.map(|path| self.spell(&path)).transpose()?);
            }
            text.extend_from_slice(
                known[&piece.name]
                    .as_ref()
                    .map_or(piece.written, |path| path),
            );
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
    fn judge(&self, value: &mut super::Value, printed: &[u8]) -> io::Result<()> {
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
