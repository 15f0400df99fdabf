//! Sends a step with declared inputs to a worker.

use std::ffi::OsString;
use std::fs::{self, File};
use std::io::{self, Write};
use std::os::unix::fs::{OpenOptionsExt, symlink};
use std::path::{Component, Path};

use bstr::ByteSlice;

use super::mentions::Mentions;
use super::mirror::Mirror;
use super::script::{Messages, Order};
use super::{Contents, Executor, Node, Trouble, require};
use crate::step::loader::{Format, format_of};
use crate::step::trace::as_bytes;
use crate::step::{Place, Stdin, Step, environment, key};

/// What a tool takes from our environment wherever it runs. The rest may hold secrets.
const INHERITED: [&str; 4] = ["LANG", "LANGUAGE", "PATH", "TZ"];
/// How tools complain of a file or a program that they did not declare, and then go on.
const COMPLAINTS: [&str; 2] = ["No such file", "not found"];
/// A short output may be a file of messages.
const LONGEST_COMPLAINT: usize = 4096;

/// Fails if the step is of a kind that has to run here.
pub(in crate::step) fn may_travel(step: &Step, outputs: &[OsString]) -> Result<(), Trouble> {
    let plain = |name: &OsString| {
        Path::new(name)
            .components()
            .map(|part| matches!(part, Component::Normal(_)))
            .eq([true])
    };
    let own_directory = fs::read_dir(&step.directory)?.next().is_none();
    require(
        own_directory && outputs.iter().all(plain),
        "it works among files that it does not declare",
    )?;
    require(
        !matches!(step.stdin, Stdin::Inherit),
        "it may read standard input",
    )
}

/// Runs the step on a worker, and puts its outputs in place.
pub(in crate::step) fn run(
    step: &Step,
    outputs: &[OsString],
    executor: &dyn Executor,
) -> Result<Messages, Trouble> {
    let mentions = Mentions::declared(step);
    let own = |name: &[u8]| step.variables.iter().any(|(own, _)| as_bytes(own) == name);
    let is_sent = |name: &[u8]| {
        own(name)
            || name.starts_with(b"LC_")
            || INHERITED.iter().any(|sent| sent.as_bytes() == name)
    };
    let kept_back = environment::variables(step, |name| {
        !is_sent(name) && environment::can_matter(name) && name != b"TMPDIR"
    });
    require(
        !kept_back
            .keys()
            .any(|name| mentions.expands(as_bytes(name))),
        "it uses a variable that it does not declare",
    )?;

    let order = Order {
        step,
        mirror: mirror(step, &mentions)?,
        variables: environment::variables(step, is_sent),
        outputs: outputs
            .iter()
            .map(|name| step.directory.join(name))
            .collect(),
        outputs_are_all: false,
    };
    let (files, messages) = order.run(executor)?;
    let [(_, stdout), (_, stderr)] = &messages;
    let short_files = files.values().filter_map(|node| match node {
        Node::File {
            contents: Contents::Bytes(bytes),
            ..
        } if bytes.len() <= LONGEST_COMPLAINT => Some(bytes),
        _ => None,
    });
    let complains = |text: &Vec<u8>| COMPLAINTS.iter().any(|words| text.contains_str(words));
    require(
        !short_files.chain([stdout, stderr]).any(complains),
        "it may have missed a file on the worker",
    )?;
    require(
        stdout.is_empty() || stderr.is_empty() || step.stdout.is_some(),
        "the order of its messages would be lost",
    )?;

    let placed = files
        .iter()
        .try_for_each(|(path, node)| place(&Path::new("/").join(path), node));
    if placed.is_err() {
        // The tool is about to run here, and expects its directory empty.
        for path in outputs.iter().map(|name| step.directory.join(name)) {
            let _ = fs::remove_file(&path).or_else(|_| fs::remove_dir_all(&path));
        }
    }
    Ok(placed.map(|()| messages)?)
}

fn mirror(step: &Step, mentions: &Mentions) -> Result<Mirror, Trouble> {
    let mut mirror = Mirror::default();
    for input in key::inputs(step) {
        mirror.follow_all(&step.directory.join(input))?;
    }
    // The key has only the names of these, but the tool is free to look.
    for place in &step.places {
        match place {
            Place::Tree(path) => mirror.follow_all(path)?,
            Place::File(path) | Place::Scratch(path) => {
                mirror.follow(path, path.is_file()).map(drop)?
            }
        }
    }
    for program in mentions.programs(step).iter().chain([&step.program]) {
        mirror.follow(&step.directory.join(program), true)?;
        if let Ok(Format::Script { interpreter }) = format_of(program) {
            mirror.follow(&step.directory.join(interpreter), true)?;
        }
    }
    Ok(mirror)
}

/// Makes something new at `path`. It never writes through what is there.
pub(super) fn place(path: &Path, node: &Node) -> io::Result<()> {
    match node {
        Node::Folder => fs::create_dir(path),
        Node::Link(target) => symlink(target, path),
        Node::File {
            contents,
            executable,
        } => {
            let mode = if *executable { 0o777 } else { 0o666 };
            let mut file = File::options()
                .write(true)
                .create_new(true)
                .mode(mode)
                .open(path)?;
            match contents {
                Contents::Bytes(bytes) => file.write_all(bytes),
                Contents::File(source) => io::copy(&mut File::open(source)?, &mut file).map(drop),
            }
        }
    }
}
