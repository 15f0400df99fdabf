//! Sends a compile to a worker, or hands it to a command such as `distcc`.
//!
//! Nobody has declared what a compile reads. So it is first run here, observed, with the package's
//! `scan_arguments`, which make it open all the same files and skip the costly part. The worker
//! gets what that scan read. Its files then take the place of the scan's, and the recording of the
//! scan is finished as if it had written them.

use std::collections::BTreeSet;
use std::ffi::OsString;
use std::fs;
use std::path::{Path, PathBuf};

use bstr::ByteSlice;
use tempfile::TempPath;

use super::mirror::{Mirror, from_root};
use super::script::{Messages, Order};
use super::tool::place;
use super::{Contents, Executor, Files, Node, Trouble, require};
use crate::step::check::first_on_path;
use crate::step::process::{self, Sink};
use crate::step::record::{Recorder, Scan, Subject};
use crate::step::search::without_colour;
use crate::step::toolchain::matches_any;
use crate::step::trace::{as_bytes, as_path};
use crate::step::{
    Console, Kind, OBSERVED_VARIABLE, Observed, Stdin, Step, Stream, Toolchain, environment,
};

/// Fails if the step is of a kind that has to run here.
pub(in crate::step) fn may_travel(
    step: &Step,
    observed: &Observed,
    listed: Option<&Toolchain>,
) -> Result<(), Trouble> {
    require(
        step.kind == Kind::Compile,
        "it is no C or C++ compile, and declares no inputs",
    )?;
    let known = listed
        .filter(|known| !known.scan_arguments.is_empty())
        .ok_or("its compiler is not a known one")?;
    require(!observed.native, "its output depends on this processor")?;
    let stays = step
        .words()
        .iter()
        .any(|word| matches_any(&known.local_arguments, as_bytes(word)));
    require(!stays, "a flag makes it use files that a scan would miss")?;
    // A scan would use up what a pipe holds.
    let is_pipe = |word| {
        step.directory
            .join(word)
            .metadata()
            .is_ok_and(|found| !found.is_file() && !found.is_dir())
    };
    let plain_source = !step.words().iter().any(is_pipe);
    // An empty file may be one that the caller holds open.
    let replaceable = |path: PathBuf| {
        fs::symlink_metadata(path).map_or(true, |old| old.is_file() && old.len() > 0)
    };
    let plain_output = step.stdout.is_none() && destination(step).is_some_and(replaceable);
    require(
        plain_source && plain_output,
        "its source or its output is no plain file",
    )
}

/// Whether a line starts with the name of the prefix command, as `distcc[7] Warning: ...` does.
pub(in crate::step) fn prefix_spoke(prefix: &[OsString], messages: &Messages) -> bool {
    let name = prefix
        .first()
        .and_then(|command| Path::new(command).file_name());
    let name = name.unwrap_or_default().as_encoded_bytes();
    let is_its_own = |line: &[u8]| {
        let first_word = line.split(|byte| b"[: ".contains(byte)).next();
        first_word.is_some_and(|word| word.eq_ignore_ascii_case(name))
    };
    messages
        .iter()
        .any(|(_, text)| text.lines().any(is_its_own))
}

fn destination(step: &Step) -> Option<PathBuf> {
    let named = step.observed()?.named_output.as_deref();
    Some(step.directory.join(named.or(step.destination())?))
}

/// A compile on its way to a worker. If it does not get there, the old output is put back.
pub(in crate::step) struct Compile<'a> {
    step: &'a Step,
    known: &'a Toolchain,
    destination: PathBuf,
    old_output: Option<TempPath>,
    done: bool,
}

impl<'a> Compile<'a> {
    /// Moves the old output aside: a scan overwrites it, and a compile that fails would not.
    pub fn begin(step: &'a Step) -> Result<Self, Trouble> {
        let (known, destination) = step
            .toolchain()
            .zip(destination(step))
            .ok_or("it is no compile")?;
        let mut old_output = None;
        if destination.exists()
            && let Some(folder) = destination.parent()
        {
            let aside = tempfile::Builder::new()
                .prefix(".odin")
                .tempfile_in(folder)?
                .into_temp_path();
            fs::rename(&destination, &aside)?;
            old_output = Some(aside);
        }
        Ok(Self {
            step,
            known,
            destination,
            old_output,
            done: false,
        })
    }

    pub fn scan(
        &self,
        subject: &Subject<'_>,
        recorder: &mut Recorder<'_>,
    ) -> Result<Scan, Trouble> {
        let scan = Step {
            spelling: Some([self.step.words(), &self.known.scan_arguments].concat()),
            stdin: Stdin::Null,
            console: Console::Captured,
            ..self.step.clone()
        };
        let status = process::observe(
            &scan,
            subject.observer_options(),
            recorder,
            &mut Sink::open(&scan)?,
        );
        require(
            status.is_ok_and(|status| status.success()),
            "the scan for its inputs failed",
        )?;
        let mut scan = subject
            .scan(recorder)
            .map_err(|reason| Trouble::from(&*reason))?;
        scan.changed
            .retain(|path| path.symlink_metadata().is_ok_and(|found| found.is_file()));
        // Should we be killed, make must not take the scan's output for an object.
        fs::remove_file(&self.destination)?;
        Ok(scan)
    }

    /// Runs the compile on a worker, and puts its files in place.
    pub fn send(mut self, scan: &Scan, executor: &dyn Executor) -> Result<Messages, Trouble> {
        let (step, known) = (self.step, self.known);
        let is_sent = |name: &[u8]| {
            name == b"PATH"
                || matches_any(&known.variables, name)
                || matches_any(&known.message_variables, name)
        };
        let order = Order {
            step,
            mirror: self.mirror(scan)?,
            variables: environment::variables(step, is_sent),
            outputs: scan.changed.clone(),
            outputs_are_all: true,
        };
        let (files, messages) = order.run(executor)?;
        let [_, (_, stderr)] = &messages;
        require(
            !self.names_unsent_file(stderr, scan),
            "its messages may quote a file that was not sent",
        )?;
        for path in &scan.changed {
            let file = self.output(&files, path)?;
            match file {
                // A file that the scan left is one that the tool writes through.
                Node::File {
                    contents: Contents::Bytes(bytes),
                    ..
                } if path.exists() => fs::write(path, bytes)?,
                _ => place(path, file)?,
            }
        }
        self.done = true;
        Ok(messages)
    }

    /// Runs the compile through a command such as `distcc`, which puts the files in place.
    pub fn hand_to(mut self, prefix: &[OsString]) -> Result<Messages, Trouble> {
        let step = self.step;
        let (command, options) = prefix.split_first().ok_or("the prefix is empty")?;
        let command = which::which_in(
            command,
            environment::variable(step, "PATH"),
            &step.directory,
        );
        let compiler = [step.program.clone().into()];
        let prefixed = Step {
            program: command.map_err(|_| "the prefix command is not found")?,
            call_name: None,
            spelling: Some([options, &compiler, step.words()].concat()),
            stdin: Stdin::Null,
            console: Console::Captured,
            // A link that the command starts must not come back here.
            variables: [
                &step.variables[..],
                &[(OBSERVED_VARIABLE.into(), "1".into())],
            ]
            .concat(),
            ..step.clone()
        };
        let mut sink = Sink::open(&prefixed)?;
        let status = process::run(&prefixed, &mut sink)?;
        require(
            status.success() && !sink.incomplete && self.destination.is_file(),
            "it failed through the prefix command",
        )?;
        let printed = |stream| sink.transcript.bytes(stream).map(|text| (stream, text));
        let messages = [printed(Stream::Stdout)?, printed(Stream::Stderr)?];
        self.done = true;
        Ok(messages)
    }

    fn mirror(&self, scan: &Scan) -> Result<Mirror, Trouble> {
        let mut mirror = Mirror::default();
        for (path, read) in &scan.touched {
            mirror.add(path, *read)?;
        }
        // A search along `PATH` has to end where it does here.
        for name in &scan.sought {
            let end = first_on_path(self.step, name);
            for path in environment::search_path(self.step)
                .iter()
                .map(|folder| folder.join(as_path(name)))
            {
                mirror.follow(&self.step.directory.join(&path), false)?;
                if end.as_ref().is_some_and(|end| end == as_bytes(&path)) {
                    break;
                }
            }
        }
        Ok(mirror)
    }

    fn output<'f>(&self, files: &'f Files, path: &Path) -> Result<&'f Node, Trouble> {
        let Some(
            file @ Node::File {
                contents: Contents::Bytes(bytes),
                ..
            },
        ) = files.get(&from_root(path))
        else {
            return Err("the worker left an output out".into());
        };
        let timed = self
            .known
            .timed_magic
            .iter()
            .any(|magic| bytes.starts_with(as_bytes(magic)));
        require(!timed, "it depends on files' times").map(|()| file)
    }

    /// A message about a line of a file that the compile never read, such as a grammar named by
    /// `#line`, would quote that line if the file were there.
    fn names_unsent_file(&self, messages: &[u8], scan: &Scan) -> bool {
        let sent: BTreeSet<&PathBuf> = scan
            .touched
            .iter()
            .filter(|(_, read)| *read)
            .map(|(path, _)| path)
            .collect();
        messages.lines().map(without_colour).any(|line| {
            let name = line.split_once_str(":").map_or(&[][..], |(name, _)| name);
            let file = self.step.directory.join(as_path(name)).canonicalize();
            file.is_ok_and(|file| file.is_file() && !sent.contains(&file))
        })
    }
}

impl Drop for Compile<'_> {
    fn drop(&mut self) {
        if !self.done {
            // The compile now runs here, and reports whatever is wrong with this file.
            let _ = fs::remove_file(&self.destination);
            let _ = self
                .old_output
                .take()
                .map(|old| old.persist(&self.destination));
        }
    }
}
