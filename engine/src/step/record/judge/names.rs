//! Whether a result depends on the names of its checkout, its folder or its output.
//!
//! A key leaves these out. Here each is put back as a tie, unless a rule and the evidence both say
//! that it cannot have reached the result.

use std::collections::BTreeSet;
use std::io::{self, Read};
use std::path::Path;

use bstr::ByteSlice;

use super::view::{Entry, NodeId};
use super::{Case, Run, compressed};
use crate::step::loader::LIBRARY_INDEX;
use crate::step::places::{Anchor, resolution};
use crate::step::record::log::ProcessId;
use crate::step::rules::{Known, Rule, any_matches};
use crate::step::search::{Needles, Seeker, quotes_arguments};
use crate::step::toolchain::matches_any;
use crate::step::trace::{Action, Effect, Manner, Tie, as_bytes};
use crate::step::{Place, library_path};

/// With more files among the places than this, tying is cheaper than looking.
const MOST_TO_COMPARE: usize = 16;

/// A format shows in this many of a file's first bytes.
const MAGIC: usize = 8;

/// A name that a run has given away.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
enum Name {
    Tree(u16),
    /// A file's name, or something else of the command's exact words.
    Spelling,
    /// The same, in a step whose words are all in its key but for the files' names.
    Files,
}

pub(super) fn ties(run: &Run<'_>, case: &Case<'_>, records_times: bool) -> io::Result<Vec<Tie>> {
    let (anchors, policy) = (case.anchors, case.policy);
    let mut names: BTreeSet<Name> = in_outputs(run, case)?.into_iter().collect();
    let quoted = quoted_directory(run, case).map(|(name, _)| Tie::QuotedDirectory(name.into()));
    let mut ties = Vec::from_iter(quoted);
    let every_tree = (0..anchors.trees.len() as u16).map(Name::Tree);
    match policy.own.filter(|_| policy.relaxes_all(Rule::FolderName)) {
        Some(known) => {
            if records_times || may_be_disguised(run, case, known)? {
                names.extend(every_tree);
            }
            names.extend(in_key(run, case, known));
            names.extend(in_inputs(run, case, known)?);
            names.extend(directory_in_output(run, case, known));
            for (number, resolved) in resolutions(run, case) {
                names.extend(resolved.map(|_| Name::Tree(number)));
                ties.push(Tie::Resolved(number, resolved));
            }
        }
        None => {
            // A tree that a front end made for a tool with no package is scratch space.
            let is_scratch =
                |number: &u16| policy.own.is_none() && anchors.trees[usize::from(*number)].given;
            let trees = (0..anchors.trees.len() as u16).filter(|number| !is_scratch(number));
            names.extend(trees.map(Name::Tree));
            ties.push(case.surroundings.tie(b"PWD"));
        }
    }
    if !run.ending.status.success()
        || quotes_arguments(case.step, run.ending.transcript)
        || writes_by_name(run, case)
        || !policy.relaxes_all(Rule::OutputName)
    {
        names.insert(Name::Spelling);
    }
    let tie = |name| match name {
        Name::Tree(number) => Tie::Tree(number, anchors.tree_digest(number)),
        Name::Files => Tie::Files(anchors.files_digest(case.step)),
        Name::Spelling => Tie::Spelling(anchors.spelling_digest(case.step)),
    };
    Ok(names.into_iter().map(tie).chain(ties).collect())
}

/// A scratch directory's name and the messages, if these have it and can be given another.
fn quoted_directory<'c>(run: &Run<'_>, case: &'c Case<'_>) -> Option<(&'c [u8], Vec<u8>)> {
    let (known, directory) = (case.policy.own?, case.anchors.plain_directory()?);
    let transcript = run.ending.transcript;
    let is_movable = matches_any(&known.rules.scratch_directories, directory)
        && case.policy.covers(Rule::FolderName)
        && transcript.streams_used().ok()? == (false, true);
    let messages = is_movable.then(|| transcript.merged().ok())??;
    messages
        .contains_str(directory)
        .then_some((directory, messages))
}

/// The names that are spelt out in what the run wrote or printed.
fn in_outputs(run: &Run<'_>, case: &Case<'_>) -> io::Result<Vec<Name>> {
    let is_written = |path: &Path| {
        let mut effects = run.effects();
        effects.any(|effect| Some(effect.location.anchor) == case.anchors.file(path))
    };
    let files = case.step.places.iter().filter_map(|place| match place {
        Place::File(path) if case.step.spelling.is_none() => Some((path.file_name()?, Name::Files)),
        Place::File(path) => Some((path.file_name()?, Name::Spelling)),
        Place::Scratch(path) if is_written(path) => Some((path.file_name()?, Name::Spelling)),
        _ => None,
    });
    let mut files: Vec<_> = files.map(|(text, name)| (as_bytes(text), name)).collect();
    if files.len() > MOST_TO_COMPARE {
        // The empty name is found everywhere.
        files = vec![(b"", Name::Spelling)];
    }
    let trees = (0..)
        .zip(&run.physical_trees)
        .flat_map(|(number, physical)| {
            let names: BTreeSet<&Path> = case.anchors.names(number).chain([&**physical]).collect();
            let names = names.into_iter();
            names.map(move |name| (as_bytes(name), Name::Tree(number)))
        });
    let mut needles: Needles<Name> = trees
        .chain(files)
        .map(|(text, name)| (plain_start(text), name))
        .collect();
    match quoted_directory(run, case) {
        Some((directory, messages)) => {
            run.look_in_files(&mut needles, case)?;
            needles.look(&messages.replace(directory, "\0"));
        }
        None => run.look_in_outputs(&mut needles, case)?,
    }
    if !look_in_debug_information(run, case, &mut needles)? {
        needles
            .found
            .extend((0..case.anchors.trees.len() as u16).map(Name::Tree));
    }
    Ok(needles.found)
}

/// Looks through the compressed sections of objects, and says whether none can have been missed.
fn look_in_debug_information(
    run: &Run<'_>,
    case: &Case<'_>,
    needles: &mut Needles<Name>,
) -> io::Result<bool> {
    let Some(rules) = case.policy.own.map(|known| &known.rules) else {
        return Ok(true);
    };
    let is_given = |patterns| {
        any_matches(patterns, case.step.words()) || any_matches(patterns, &run.hidden.words)
    };
    let mut is_whole = true;
    if run.compiles && (is_given(&rules.debug_arguments) || is_given(&rules.compression_arguments))
    {
        for file in run.written_files() {
            let (mut object, mut rest) = case.evidence.split(&file.path)?;
            if object.starts_with(b"\x7fELF") {
                rest.read_to_end(&mut object)?;
                is_whole &=
                    compressed::each_section(&object, |section| needles.look(section)).is_some();
            }
        }
    }
    Ok(is_whole || !is_given(&rules.compression_arguments))
}

/// Whether an output may hold a name in a compressed, encoded or hashed form.
fn may_be_disguised(run: &Run<'_>, case: &Case<'_>, known: &Known) -> io::Result<bool> {
    let rules = &known.rules;
    if case.observed.names_directory || any_matches(&rules.directory_arguments, &run.hidden.words) {
        return Ok(true);
    }
    // A package that lists no formats vouches for them all.
    if rules.searchable_magic.is_empty() {
        return Ok(false);
    }
    for file in run.written_files() {
        let (head, _) = case.evidence.split(&file.path)?;
        let mut magics = rules.searchable_magic.iter();
        if head.contains(&0)
            && !magics.any(|magic| head[..head.len().min(MAGIC)].contains_str(as_bytes(magic)))
            && !matches_any(&rules.pathless_outputs, as_bytes(&file.path))
        {
            return Ok(true);
        }
    }
    Ok(false)
}

fn named_trees<'c>(case: &'c Case<'_>) -> impl Iterator<Item = (u16, &'c [u8])> {
    let trees = (0..).zip(&case.anchors.trees);
    let named = trees.filter(|(_, tree)| tree.named);
    named.map(|(number, tree)| (number, as_bytes(&tree.path)))
}

/// Trees that the key still spells out: a path below one need not have moved with it.
fn in_key(run: &Run<'_>, case: &Case<'_>, known: &Known) -> Vec<Name> {
    let is_relaxed = case.policy.covers(Rule::ListedVariables);
    let variables = case.surroundings.variables.iter().filter(|(name, _)| {
        let name = as_bytes(name);
        is_relaxed
            && matches_any(&known.toolchain.variables, name)
            && name != library_path::VARIABLE.as_bytes()
            || run.hidden.variables.contains(name.as_bstr())
    });
    let programs = run.view.inputs().filter(|entry| entry.usage.as_code);
    let texts: Vec<&[u8]> = (case.anchors.arguments.iter().map(|argument| &argument[..]))
        .chain(variables.map(|(_, value)| as_bytes(value)))
        .chain(programs.map(|entry| as_bytes(&entry.path)))
        .collect();
    let spelt =
        named_trees(case).filter(|(_, path)| texts.iter().any(|text| text.contains_str(path)));
    spelt.map(|(number, _)| Name::Tree(number)).collect()
}

/// Trees that an input spells out, or could learn the name of and then disguise.
fn in_inputs(run: &Run<'_>, case: &Case<'_>, known: &Known) -> io::Result<Vec<Name>> {
    let needles = |words: &[&[u8]], wanted: &dyn Fn(&[u8]) -> bool| -> Needles<Name> {
        let trees = named_trees(case).filter(|(_, path)| wanted(path));
        let each = |(number, _)| words.iter().map(move |word| (word, Name::Tree(number)));
        trees.flat_map(each).collect()
    };
    let is_exposed = |tree: &[u8]| {
        let is_given = case
            .anchors
            .tree_starting(tree, |tree| tree.given)
            .is_some();
        !(case.observed.trees_hidden && is_given)
    };
    let path_words: Vec<_> = known.toolchain.path_words.iter().map(as_bytes).collect();
    let type_words: Vec<_> = known.rules.type_words.iter().map(as_bytes).collect();
    let mut processes = (0..case.policy.standings().len()).map(ProcessId);
    let names_types =
        run.compiles && processes.any(|process| !case.policy.relaxes(process, Rule::PathlessTypes));

    let mut paths: Needles<Name> = named_trees(case)
        .map(|(number, path)| (path, Name::Tree(number)))
        .collect();
    let mut macros = needles(&path_words, &|tree| run.compiles && is_exposed(tree));
    let mut types = needles(&type_words, &|_| names_types);
    for argument in &case.anchors.arguments {
        (&mut paths, (&mut macros, &mut types)).look(argument);
    }
    for entry in run.view.inputs() {
        if paths.all_found() {
            break;
        }
        if entry.usage.as_code && entry.is_of_system() || entry.path == Path::new(LIBRARY_INDEX) {
            continue;
        }
        let (head, rest) = case.evidence.split(&entry.path)?;
        let is_source = entry.usage.as_source && !is_object(&head);
        let is_literal = || matches_any(&known.rules.literal_headers, as_bytes(&entry.path));
        let text = head.chain(rest);
        match is_source {
            true if is_literal() => (&mut paths, &mut macros).look_in(text)?,
            true => (&mut paths, (&mut macros, &mut types)).look_in(text)?,
            // A library's RUNPATH sends the linker to the very path that it spells.
            false if !entry.is_of_system() => paths.look_in(text)?,
            false => {}
        }
    }
    Ok([paths.found, macros.found, types.found].concat())
}

fn directory_in_output(run: &Run<'_>, case: &Case<'_>, known: &Known) -> Option<Name> {
    let anchors = case.anchors;
    let mut given = anchors.trees.iter().filter(|tree| tree.given);
    let is_mapped = given.any(|tree| anchors.directory_name.starts_with(&tree.path));
    let debugs = case.observed.debug_information
        || any_matches(&known.rules.debug_arguments, &run.hidden.words);
    (run.conduct.learned_directory || debugs && !is_mapped && run.compiles).then_some(Name::Tree(0))
}

/// What the name of each tree that sources were read from resolves to, if that is another name.
/// A compiler may write a header's path in either form.
fn resolutions(run: &Run<'_>, case: &Case<'_>) -> Vec<(u16, Option<crate::store::Digest>)> {
    let view = &run.view;
    let nodes = (0..view.nodes.len()).map(NodeId);
    let sources =
        nodes.filter(|&node| view.nodes[node.0].needed && view.entry(node).usage.as_source);
    let anchors: BTreeSet<u16> = sources
        .filter_map(|node| match view.anchor(node) {
            Anchor::Tree(number @ 1..) => Some(number),
            _ => None,
        })
        .collect();
    let resolve = |number: u16| {
        let index = usize::from(number);
        let resolved = resolution(&case.anchors.trees[index].path, &run.physical_trees[index]);
        (number, resolved)
    };
    anchors.into_iter().map(resolve).collect()
}

/// Whether the tool wrote files other than those it was told to, or left its destination alone.
fn writes_by_name(run: &Run<'_>, case: &Case<'_>) -> bool {
    let is_destination = |effect: &Effect| matches!(effect.location.anchor, Anchor::File(_));
    // The tool may have named such a file after its main output.
    let is_side_file = |effect: &Effect| {
        let mut arguments = case.anchors.arguments.iter();
        let is_named = arguments.any(|argument| argument.ends_with(&effect.location.path));
        let is_named_by_source = matches!(&effect.action, Action::Write(written) if written.manner == Manner::SparesIfSame);
        !is_destination(effect) && !is_named && !is_named_by_source
    };
    // With no destination among the places, every name is in the key.
    case.step.destination().is_some()
        && (run.effects().any(is_side_file) || !run.effects().any(is_destination))
}

/// Looks through those of `entries` that were read as source code.
pub(super) fn look_in_sources<'e, T>(
    entries: impl Iterator<Item = &'e Entry>,
    needles: &mut Needles<T>,
    case: &Case<'_>,
) -> io::Result<()> {
    for entry in entries.filter(|entry| entry.usage.as_source && !entry.usage.as_code) {
        if needles.all_found() {
            break;
        }
        let (head, rest) = case.evidence.split(&entry.path)?;
        if !is_object(&head) && entry.path != Path::new(LIBRARY_INDEX) {
            needles.look_in(head.chain(rest))?;
        }
    }
    Ok(())
}

pub(super) fn is_object(head: &[u8]) -> bool {
    head.starts_with(b"\x7fELF") || head.starts_with(b"!<arch>")
}

/// The start of a name, up to the first byte that a tool might write as an escape.
pub(super) fn plain_start(name: &[u8]) -> &[u8] {
    let is_plain = |byte: &u8| byte.is_ascii_alphanumeric() || b"/._+,=@~-".contains(byte);
    &name[..name.iter().take_while(|byte| is_plain(byte)).count()]
}
