//! Runs a step on a worker, inside a script that first compares the worker with this machine.
//!
//! The comparison is part of every job, since one server's workers need not be alike. `worker.sh`
//! is the fixed half of the script; the functions that it calls are written here for each step.
//! Files are compared by `cksum`, which every system has and which reads a whole compiler in a few
//! milliseconds. It guards against accidents: a worker that meant harm could send any result.

use std::collections::{BTreeMap, BTreeSet};
use std::ffi::{OsStr, OsString};
use std::io::Read;
use std::os::unix::ffi::OsStringExt;
use std::os::unix::fs::PermissionsExt;
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};

use bstr::{BString, ByteSlice};

use super::mirror::{Mirror, Needed, from_root, is_system};
use super::{Contents, Executor, Files, Job, Node, Trouble, require};
use crate::signals;
use crate::step::trace::as_bytes;
use crate::step::{Stdin, Step, Stream, environment};

const WORKER: &str = ".odin/worker.sh";
const STEP: &str = ".odin/step.sh";
const VERDICT: &str = ".odin/verdict";
const SYSTEM_PATH: &str = "/usr/bin:/bin:/usr/sbin:/sbin";
const FILES_PER_CHECKSUM: usize = 200;

/// A step, ready to be sent.
pub(super) struct Order<'a> {
    pub step: &'a Step,
    pub mirror: Mirror,
    pub variables: BTreeMap<OsString, OsString>,
    /// Physical paths.
    pub outputs: Vec<PathBuf>,
    /// Whether any other file that appears beside them would be a result too.
    pub outputs_are_all: bool,
}

/// What a tool printed on each stream.
pub(in crate::step) type Messages = [(Stream, Vec<u8>); 2];

/// How a difference in a path would show.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Aspect {
    Programs,
    Files,
    /// Only in the wording of messages.
    Locale,
}

impl Order<'_> {
    /// Gives the outputs, by paths from the root, and the messages of a run that succeeded.
    pub fn run(mut self, executor: &dyn Executor) -> Result<(Files, Messages), Trouble> {
        let step = self.step;
        require(
            step.call_name.is_none(),
            "its program is called by another name",
        )?;
        // `env` would take such a name for a variable, and run the first argument instead.
        require(
            !as_bytes(&step.program).contains(&b'='),
            "its program has `=` in its path",
        )?;
        require(
            !self.outputs.iter().any(|path| is_system(path)),
            "it writes among the system's files",
        )?;
        self.mirror.follow(Path::new("/tmp"), false)?;
        self.mirror
            .follow(&environment::directory_name(step), false)?;

        let mut finished = executor.execute(&self.job()?)?;
        let verdict = match finished.outputs.remove(Path::new(VERDICT)) {
            Some(Node::File {
                contents: Contents::Bytes(text),
                ..
            }) => text,
            _ => Vec::new(),
        };
        let rule_out = |reason: &str| {
            executor.rule_out(&step.program, &reason.into());
            Err(reason.into())
        };
        match verdict.trim_ascii() {
            b"root" => return rule_out("the worker cannot put files at their absolute paths"),
            b"programs" if step.toolchain().is_some() => {
                return rule_out("the worker's compiler differs");
            }
            b"programs" => return Err("the worker's programs differ".into()),
            b"files" => return Err("the worker's system files differ".into()),
            b"outputs" => return Err("it writes files that were not foreseen".into()),
            verdict => require(
                verdict.is_empty() || finished.stderr.is_empty(),
                "the worker's locale differs",
            )?,
        }
        // The worker may be to blame, so only a failure here counts.
        require(finished.exit_code == 0, "it failed on the worker")?;
        let messages = [
            (Stream::Stdout, finished.stdout),
            (Stream::Stderr, finished.stderr),
        ];
        let on_terminal = |(stream, text): &(Stream, Vec<u8>)| {
            !text.is_empty() && environment::is_terminal(step, *stream)
        };
        require(
            !messages.iter().any(on_terminal),
            "its messages are for a terminal",
        )?;
        Ok((finished.outputs, messages))
    }

    fn job(&self) -> Result<Job, Trouble> {
        let text = |bytes: &[u8]| Node::File {
            contents: Contents::Bytes(bytes.into()),
            executable: false,
        };
        let mut inputs = self.mirror.files();
        inputs.insert(WORKER.into(), text(include_bytes!("worker.sh")));
        inputs.insert(STEP.into(), text(&self.functions()?));
        Ok(Job {
            arguments: vec!["/bin/sh".into(), WORKER.into()],
            variables: [("PATH".into(), SYSTEM_PATH.into())].into(),
            inputs,
            outputs: self
                .outputs
                .iter()
                .map(|path| from_root(path))
                .chain([VERDICT.into()])
                .collect(),
        })
    }

    fn functions(&self) -> Result<Vec<u8>, Trouble> {
        let functions = [
            ("same_programs", self.comparisons(Aspect::Programs)?),
            ("same_files", self.comparisons(Aspect::Files)?),
            ("same_locale", self.comparisons(Aspect::Locale)?),
            (
                "other_files",
                Vec::from_iter(self.outputs_are_all.then(|| self.listing())),
            ),
            ("run_step", self.commands()),
        ];
        let function = |(name, commands): (&str, Vec<BString>)| {
            let body = commands
                .into_iter()
                .map(|command| [&command[..], b" || return\n"].concat());
            [format!("{name}() {{\n").into_bytes()]
                .into_iter()
                .chain(body)
                .chain([b":\n}\n".into()])
                .collect::<Vec<_>>()
        };
        Ok(functions.map(function).concat().concat())
    }

    /// Commands that succeed where the paths of one aspect are as they are here.
    fn comparisons(&self, aspect: Aspect) -> Result<Vec<BString>, Trouble> {
        let (mut commands, mut read) = (Vec::new(), Vec::new());
        for (path, needed) in self
            .mirror
            .paths
            .iter()
            .filter(|(path, _)| aspect_of(path) == aspect)
        {
            commands.push(match (needed, path.canonicalize()) {
                (Needed::File { read: true, .. }, _) => {
                    read.push(&**path);
                    continue;
                }
                (Needed::File { .. }, _) => fill("[ -f {} ]", [path]),
                (Needed::Folder(None), _) => fill("[ -d {} ]", [path]),
                (Needed::Folder(Some(count)), _) => {
                    fill(&format!("[ $(ls -Aq {{}} | wc -l) -eq {count} ]"), [path])
                }
                (Needed::Link(_), Ok(end)) if self.mirror.paths.contains_key(&end) => {
                    fill("[ {} -ef {} ]", [path, &end])
                }
                (Needed::Link(_), _) => continue,
                (Needed::Absent, _) => fill("[ ! -e {} ]", [path]),
            });
        }
        for files in read.chunks(FILES_PER_CHECKSUM) {
            let template = format!("[ \"$(cksum{})\" = {{}} ]", " {}".repeat(files.len()));
            commands.push(fill(
                &template,
                files
                    .iter()
                    .map(|path| path.as_os_str())
                    .chain([&*checksums(files)?]),
            ));
        }
        Ok(commands)
    }

    /// A command that lists what else is in the folders that the step writes to.
    fn listing(&self) -> BString {
        let folders = BTreeSet::from_iter(
            self.outputs
                .iter()
                .filter_map(|path| path.parent())
                .chain([&*self.step.directory]),
        );
        let names = Vec::from_iter(self.outputs.iter().filter_map(|path| path.file_name()));
        let template = format!(
            "ls -A{} | grep -vxF{}",
            " {}".repeat(folders.len()),
            " -e {}".repeat(names.len())
        );
        fill(
            &template,
            folders.iter().map(|path| path.as_os_str()).chain(names),
        )
    }

    fn commands(&self) -> Vec<BString> {
        let step = self.step;
        let directory_name = environment::directory_name(step);
        let variables = self
            .variables
            .iter()
            .map(|(name, value)| (&**name, &**value));
        let variables = variables.chain([("PWD".as_ref(), directory_name.as_os_str())]);
        let mut words =
            Vec::from_iter(variables.map(|(name, value)| [name, value].join(OsStr::new("="))));
        words.extend(
            [step.program.clone().into()]
                .into_iter()
                .chain(step.words().iter().cloned()),
        );
        let stdin = match &step.stdin {
            Stdin::File(path) => path,
            _ => Path::new("/dev/null"),
        };
        let template = format!("exec env -i{} <{{}}", " {}".repeat(words.len()));
        vec![
            fill("cd {}", [&step.directory]),
            format!("umask {:o}", environment::umask()).into(),
            fill(
                &template,
                words.iter().map(|word| &**word).chain([stdin.as_os_str()]),
            ),
        ]
    }
}

fn aspect_of(path: &Path) -> Aspect {
    let text = as_bytes(path);
    let is_code = |found: std::fs::Metadata| {
        found.is_file() && (found.permissions().mode() & 0o111 != 0 || text.contains_str(".so"))
    };
    if ["/usr/lib/locale", "/usr/share/locale", "/etc/locale"]
        .iter()
        .any(|start| text.starts_with_str(start))
        || text.contains_str("/gconv")
    {
        Aspect::Locale
    } else if path.metadata().is_ok_and(is_code) {
        Aspect::Programs
    } else {
        Aspect::Files
    }
}

/// What `cksum` says of the files here.
fn checksums(files: &[&Path]) -> Result<OsString, Trouble> {
    let mut command = Command::new("cksum");
    command.args(files).env_clear().env("PATH", SYSTEM_PATH);
    let mut tool = signals::spawn(
        command
            .stdin(Stdio::null())
            .stdout(Stdio::piped())
            .stderr(Stdio::null()),
    )?;
    let mut sums = Vec::new();
    let read = tool
        .stdout
        .take()
        .map_or(Ok(0), |mut pipe| pipe.read_to_end(&mut sums));
    require(
        tool.wait()?.success() && read.is_ok(),
        "an input is unreadable",
    )?;
    sums.pop();
    Ok(OsString::from_vec(sums))
}

/// Puts a word, quoted for the shell, in the place of each `{}`. Words may be any bytes.
fn fill(template: &str, words: impl IntoIterator<Item = impl AsRef<OsStr>>) -> BString {
    let mut words = words.into_iter();
    let mut command = BString::default();
    for text in template.split("{}") {
        command.extend_from_slice(text.as_bytes());
        if let Some(word) = words.next() {
            command.extend([b"'", &as_bytes(&word).replace("'", r"'\''")[..], b"'"].concat());
        }
    }
    command
}

#[cfg(test)]
mod tests {
    use std::os::unix::ffi::OsStrExt;

    use super::*;

    #[test]
    fn any_bytes_reach_the_shell_as_one_word() {
        let word = OsStr::from_bytes(b"it's {} $(a) `b` \\ \"c\"\n\xff");
        let command = fill("printf %s {} {}", [word, "!".as_ref()]);
        let output = Command::new("sh")
            .arg("-c")
            .arg(OsStr::from_bytes(&command))
            .output()
            .unwrap();
        assert_eq!(output.stdout, [word.as_bytes(), b"!"].concat());
    }
}
