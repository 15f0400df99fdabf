//! From a job to the one step of the engine that does it.

use std::ffi::OsString;
use std::os::unix::ffi::OsStringExt;
use std::path::{Path, PathBuf};

use indexmap::IndexSet;
use odin_engine::step::{Console, Stdin, Step, Watch};
use odin_engine::store::Digest;
use odin_engine::text::Diagnostic;

use super::actions::Action;
use super::plan::{Job, Plan};
use super::task_graph::ProcessId;
use crate::compilers::{Compilers, Options};
use crate::lisp::{Result, write_string};
use crate::paths;

pub struct Lowering<'l> {
    pub plan: &'l Plan,
    pub compilers: &'l Compilers,
}

impl Lowering<'_> {
    /// A compile or a link is observed. Anything else is known by the grains that it is given.
    pub fn step(&self, job: &Job) -> Result<Step> {
        let observed = match &job.actions[..] {
            [action] => self.package_step(action)?,
            _ => None,
        };
        let mut step = observed.map_or_else(|| self.script_step(job), Ok)?;
        step.inputs.extend(job.inputs.iter().cloned());
        step.stdin = Stdin::Null;
        step.console = Console::Deferred;
        Ok(step)
    }

    fn package_step(&self, action: &Action) -> Result<Option<Step>> {
        let folder = &self.plan.folder;
        Ok(Some(match action {
            Action::CompileC {
                source,
                object,
                includes,
            } => {
                let options = search_options(source, includes, folder);
                self.compilers
                    .compile(b"c", source, &options, object, folder)?
            }
            Action::Link { objects, image } => {
                self.compilers
                    .link(objects, &Options::default(), image, folder)?
            }
            _ => return Ok(None),
        }))
    }

    fn script_step(&self, job: &Job) -> Result<Step> {
        let mut script = Script::new(&self.plan.folder);
        let mut binaries = self.binaries(job.loaders.iter().copied());
        for action in &job.actions {
            match action {
                Action::Print(text) => {
                    script.add(
                        &[
                            "printf".into(),
                            "%s".into(),
                            OsString::from_vec(text.clone()),
                        ],
                        None,
                    )?;
                }
                Action::Run { words, stdout } => script.add(words, stdout.as_deref())?,
                Action::LoadLisp(binary) => binaries.push(binary),
                Action::CompileLisp { source, binary } => {
                    script
                        .files
                        .extend(binaries.iter().map(|&binary| binary.to_owned()));
                    script.add(&sbcl(&binaries, Some((source, binary))), None)?;
                }
                Action::CompileC { .. } | Action::Link { .. } => {
                    if let Some(step) = self.package_step(action)? {
                        script.add(&[vec![step.program.into()], step.arguments].concat(), None)?;
                    }
                }
            }
        }
        let mut step = script.into_step();
        step.watch = if job.is_goal && job.outputs.is_empty() {
            Watch::Never("a goal that is not a file".into())
        } else {
            crate::engine::declared(
                job.outputs.clone(),
                Digest::of(paths::bytes(&self.plan.folder)),
            )
        };
        Ok(step)
    }

    /// A new Lisp that loads the binaries of `loaders`, and ends.
    pub fn loading_step(&self, loaders: &[ProcessId]) -> Result<Step> {
        let mut script = Script::new(&self.plan.folder);
        script.add(&sbcl(&self.binaries(loaders.iter().copied()), None), None)?;
        let mut step = script.into_step();
        step.watch = Watch::Never("a Lisp image is not a file".into());
        Ok(step)
    }

    fn binaries(&self, loaders: impl Iterator<Item = ProcessId>) -> Vec<&Path> {
        loaders
            .flat_map(|process| self.plan[process].binaries())
            .collect()
    }
}

/// Lets a source find headers in the model's folder and in those of the grains that it includes.
pub fn search_options(source: &Path, includes: &[PathBuf], folder: &Path) -> Options {
    let folders = includes.iter().filter_map(|header| header.parent());
    let folders: IndexSet<_> = folders.chain([folder]).chain(source.parent()).collect();
    let header_folders = folders
        .into_iter()
        .map(|it| paths::shorten(it, folder))
        .collect();
    Options {
        header_folders,
        ..Options::default()
    }
}

/// Commands for `sh` that stop at the first failure. Their words are arguments, never script.
pub struct Script<'s> {
    folder: &'s Path,
    commands: Vec<String>,
    words: Vec<OsString>,
    /// The programs, and other files that the commands read.
    files: IndexSet<PathBuf>,
}

impl Script<'_> {
    pub fn new(folder: &Path) -> Script<'_> {
        Script {
            folder,
            commands: Vec::new(),
            words: Vec::new(),
            files: IndexSet::new(),
        }
    }

    pub fn add(&mut self, words: &[OsString], stdout: Option<&Path>) -> Result<()> {
        let Some((name, arguments)) = words.split_first() else {
            return Ok(());
        };
        let program =
            which::which_in(name, std::env::var_os("PATH"), self.folder).map_err(|_| {
                Diagnostic::new(format!("there is no program `{}` on PATH", name.display()))
            })?;
        let mut command = vec![self.parameter(program.clone().into())];
        command.extend(arguments.iter().map(|word| self.parameter(word.clone())));
        command.extend(stdout.map(|file| format!(">{}", self.parameter(file.into()))));
        self.commands.push(command.join(" "));
        self.files.insert(program);
        Ok(())
    }

    fn parameter(&mut self, word: OsString) -> String {
        self.words.push(word);
        format!("\"${{{}}}\"", self.words.len())
    }

    pub fn into_step(self) -> Step {
        let head = [
            "-c".into(),
            self.commands.join(" && ").into(),
            "odin".into(),
        ];
        let mut step = Step::new(
            "/bin/sh".into(),
            [&head, &self.words[..]].concat(),
            self.folder.to_owned(),
        );
        step.inputs = self.files.into_iter().collect();
        step
    }
}

/// The command that loads `binaries`, and then perhaps compiles a source into a binary.
fn sbcl(binaries: &[&Path], compile: Option<(&Path, &Path)>) -> Vec<OsString> {
    let form = |parts: &[&[u8]]| OsString::from_vec(parts.concat());
    let pathname = |file| {
        [
            b"(parse-native-namestring ",
            &write_string(paths::bytes(file))[..],
            b")",
        ]
        .concat()
    };
    let loads = binaries
        .iter()
        .map(|binary| form(&[b"(load ", &pathname(binary), b")"]));
    let compile = compile.map(|(source, binary)| {
        let (start, end) = (
            b"(when (nth-value 2 (compile-file ",
            b" :verbose nil)) (exit :code 1))",
        );
        form(&[
            start,
            &pathname(source),
            b" :output-file ",
            &pathname(binary),
            end,
        ])
    });
    let options = [
        "sbcl",
        "--noinform",
        "--no-sysinit",
        "--no-userinit",
        "--non-interactive",
    ];
    let forms = loads
        .chain(compile)
        .flat_map(|form| ["--eval".into(), form]);
    options
        .map(OsString::from)
        .into_iter()
        .chain(forms)
        .collect()
}
