//! Works out what a result depends on besides its key and its files.
//!
//! A key leaves out whatever seldom matters: the names of the checkout and the output, the
//! terminal, files' times. Here each is put back as a tie, if this run gives reason to.

use std::collections::BTreeSet;
use std::fs::File;
use std::io::{self, Read};
use std::path::Path;

use bstr::ByteSlice;

use super::Recorder;
use super::effects::Left;
use super::times::ways_back;
use super::view::{Entry, EntryId};
use crate::step::check::first_on_path;
use crate::step::loader::LIBRARY_INDEX;
use crate::step::places::Anchor;
use crate::step::search::{Needles, Seeker, quotes_arguments};
use crate::step::toolchain::matches_any;
use crate::step::trace::{Action, Effect, Manner, Tie, Trace, as_bytes, as_path};
use crate::step::{Kind, Output, Place, Refusal, Stream, Transcript, environment, key};
use crate::store::open_regular;

/// How a script comes by the name of its directory.
const DIRECTORY_WORDS: [&str; 2] = ["PWD", "pwd"];
/// With more files among the places than this, tying is cheaper than looking.
const MOST_TO_COMPARE: usize = 16;

/// A name that a run has given away.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Name {
    Tree(u16),
    /// A file's name, or something else of the command's exact words.
    Spelling,
}

impl Recorder<'_> {
    /// The names to look for in all that the tool wrote.
    pub(super) fn names_to_seek(&self, ending: &[Left]) -> Needles<Name> {
        let written: Vec<_> = ending
            .iter()
            .map(|left| self.view.location(left.node).anchor)
            .collect();
        let files = self.step.places.iter().filter_map(|place| match place {
            Place::File(path) => path.file_name(),
            Place::Scratch(path)
                if self
                    .anchors
                    .file(path)
                    .is_some_and(|anchor| written.contains(&anchor)) =>
            {
                path.file_name()
            }
            _ => None,
        });
        let mut files: Vec<_> = files.map(as_bytes).collect();
        if files.len() > MOST_TO_COMPARE {
            // The empty name is found everywhere.
            files = vec![b""];
        }
        let trees = self.tree_numbers().flat_map(|number| {
            let physical = self
                .anchors
                .path(Anchor::Tree(number))
                .and_then(|path| path.canonicalize().ok());
            let names: BTreeSet<_> = self
                .anchors
                .names(number)
                .map(Path::to_owned)
                .chain(physical)
                .collect();
            names
                .into_iter()
                .map(move |name| (plain_start(as_bytes(&name)).to_vec(), Name::Tree(number)))
        });
        trees
            .chain(
                files
                    .into_iter()
                    .map(|name| (plain_start(name).to_vec(), Name::Spelling)),
            )
            .collect()
    }

    pub(super) fn ties(
        &self,
        trace: &Trace,
        entries: &[EntryId],
        outputs: &[Output],
        mut sought: Needles<Name>,
        transcript: &Transcript,
    ) -> Result<Vec<Tie>, Refusal> {
        let unreadable = |error: io::Error| Refusal::UnreadableInput(error.to_string().into());
        sought.look_in_transcript(transcript).map_err(unreadable)?;
        let mut names: BTreeSet<_> = sought.found.into_iter().collect();
        names.extend(self.trees_in_key().chain(self.directory_in_output()));
        names.extend(self.trees_in_inputs().map_err(unreadable)?);
        if trace.exit_code != 0
            || self.vouched.is_none()
            || quotes_arguments(self.step, transcript)
            || self.writes_by_name(trace)
        {
            names.insert(Name::Spelling);
        }
        let timed = self.timed_files(outputs);
        if timed.exist() {
            names.extend(self.tree_numbers().map(Name::Tree));
        }

        let name_tie = |name| match name {
            Name::Tree(number) => Tie::Tree(number, self.anchors.tree_digest(number)),
            Name::Spelling => Tie::Spelling(self.anchors.spelling_digest(self.step)),
        };
        let mut ties: Vec<_> = names.into_iter().map(name_tie).collect();
        ties.extend(self.surroundings(trace, transcript).map_err(unreadable)?);
        let logs_ignored = self.observed.logs_ignored.filter(|_| self.wrote_log);
        ties.extend(logs_ignored.map(Tie::LogsIgnored));
        ties.extend(self.searches());
        ties.extend(self.times(entries, &timed));
        ties.extend(self.twins(trace, entries));
        ties.extend(ways_back(trace, entries));
        Ok(ties)
    }

    fn tree_numbers(&self) -> impl Iterator<Item = u16> + use<> {
        0..self.anchors.trees.len() as u16
    }

    fn named_trees(&self) -> impl Iterator<Item = (u16, &[u8])> {
        (0..)
            .zip(&self.anchors.trees)
            .filter(|(_, tree)| tree.named)
            .map(|(number, tree)| (number, as_bytes(&tree.path)))
    }

    /// Trees that the key still spells out: a path below one need not have moved with it.
    fn trees_in_key(&self) -> impl Iterator<Item = Name> {
        let keyed = |name: &[u8]| {
            environment::can_matter(name)
                && self
                    .vouched
                    .is_some_and(|known| matches_any(&known.variables, name))
        };
        let values = environment::variables(self.step, keyed);
        self.named_trees().filter_map(move |(number, path)| {
            let arguments = self.anchors.arguments.iter().map(|argument| &argument[..]);
            let others = values
                .values()
                .map(as_bytes)
                .chain(self.programs.iter().map(as_bytes));
            // What an unknown program makes of a path is unknown, unless a front end spoke for it.
            let unknown = self.vouched.is_none()
                && (self.step.toolchain().is_some()
                    || !self.anchors.trees[usize::from(number)].given);
            (unknown || arguments.chain(others).any(|text| text.contains_str(path)))
                .then_some(Name::Tree(number))
        })
    }

    fn directory_in_output(&self) -> Option<Name> {
        let mapped = self
            .anchors
            .trees
            .iter()
            .any(|tree| tree.given && self.anchors.directory_name.starts_with(&tree.path));
        let observed = self.observed;
        (self.learned_directory
            || observed.names_directory
            || observed.debug_information && !mapped && !self.only_links())
        .then_some(Name::Tree(0))
    }

    /// Whether the step joins objects, and so makes no debug information of its own.
    fn only_links(&self) -> bool {
        let is_object = |path: &Path| {
            head_of(&self.step.directory.join(path)).is_ok_and(|(head, _)| is_object(&head))
        };
        self.step.kind == Kind::Link
            && !self.step.inputs.is_empty()
            && key::inputs(self.step).all(is_object)
    }

    /// Trees that an input spells out, or could learn the name of and then disguise.
    fn trees_in_inputs(&self) -> io::Result<Vec<Name>> {
        let mut words: Vec<(&[u8], Name)> = self
            .named_trees()
            .map(|(number, path)| (path, Name::Tree(number)))
            .collect();
        match self.vouched {
            None => words.extend(DIRECTORY_WORDS.map(|word| (word.as_bytes(), Name::Tree(0)))),
            Some(_) if self.step.kind == Kind::Link => {}
            Some(known) => {
                let exposed = self
                    .named_trees()
                    .filter(|&(_, path)| !self.is_hidden(path));
                words.extend(exposed.flat_map(|(number, _)| {
                    known
                        .path_words
                        .iter()
                        .map(move |word| (as_bytes(word), Name::Tree(number)))
                }));
            }
        }
        let mut needles: Needles<_> = words.into_iter().collect();
        self.anchors
            .arguments
            .iter()
            .for_each(|argument| needles.look(argument));
        self.look_in_inputs(&mut needles)?;
        Ok(needles.found)
    }

    fn is_hidden(&self, tree: &[u8]) -> bool {
        self.observed.trees_hidden
            && self
                .anchors
                .tree_starting(tree, |tree| tree.given)
                .is_some()
    }

    /// Looks through the files that the tool read, other than programs and objects.
    pub(super) fn look_in_inputs<T>(&self, needles: &mut Needles<T>) -> io::Result<()> {
        look_in_texts(self.view.entries.iter(), needles)
    }

    /// Whether the tool wrote files other than those it was told to, or left its destination alone.
    fn writes_by_name(&self, trace: &Trace) -> bool {
        let is_destination = |effect: &Effect| matches!(effect.location.anchor, Anchor::File(_));
        let mut others = trace
            .effects
            .iter()
            .filter(|effect| !is_destination(effect));
        // With no destination among the places, every name is in the key.
        self.step.destination().is_some()
            && (others.any(|effect| self.is_side_file(effect))
                || !trace.effects.iter().any(is_destination))
    }

    /// Whether the tool may have named this file after its main output.
    fn is_side_file(&self, effect: &Effect) -> bool {
        let named = self
            .anchors
            .arguments
            .iter()
            .any(|argument| argument.ends_with(&effect.location.path));
        let named_by_source = matches!(&effect.action, Action::Write(written) if written.manner == Manner::SparesIfSame);
        !named && !named_by_source
    }

    fn surroundings(&self, trace: &Trace, transcript: &Transcript) -> io::Result<Vec<Tie>> {
        let mut ties = Vec::new();
        let (mut stdout, mut stderr) = (false, false);
        transcript.each(|stream, _| {
            *if stream == Stream::Stdout {
                &mut stdout
            } else {
                &mut stderr
            } = true;
            Ok(())
        })?;
        if stdout || stderr {
            ties.push(Tie::Terminal {
                stdout,
                stderr,
                digest: environment::terminal_digest(self.step, stdout, stderr),
            });
        }
        // An unknown tool may have set a mode that only happens to be the usual one.
        let odd_mode = |effect: &Effect| matches!(&effect.action, Action::Write(written) if written.exact_mode);
        if self.vouched.is_none() || trace.effects.iter().any(odd_mode) {
            ties.push(Tie::Umask(environment::umask()));
        }
        if trace.exit_code != 0 {
            ties.push(Tie::Limits(environment::limits_digest()));
        }
        Ok(ties)
    }

    /// Searches along `PATH` that failed, or found a program that then ran.
    fn searches(&self) -> impl Iterator<Item = Tie> {
        self.sought.iter().filter_map(|name| {
            let found = first_on_path(self.step, name);
            let ran = |path: &bstr::BString| {
                let physical = self.step.directory.join(as_path(path)).canonicalize();
                physical.is_ok_and(|physical| {
                    self.programs.contains(&physical) && self.program.as_ref() != Some(&physical)
                })
            };
            (self.run_from_path.contains(name) || found.as_ref().is_none_or(ran)).then(|| {
                Tie::Search {
                    name: name.clone(),
                    found,
                }
            })
        })
    }
}

/// Looks through those of `entries` that the tool read, other than programs and objects.
pub(super) fn look_in_texts<'a, T>(
    entries: impl Iterator<Item = &'a Entry>,
    needles: &mut Needles<T>,
) -> io::Result<()> {
    for entry in entries.filter(|entry| entry.is_input()) {
        if needles.all_found() {
            break;
        }
        let (head, rest) = head_of(&entry.path)?;
        if !is_object(&head) && entry.path != Path::new(LIBRARY_INDEX) {
            needles.look_in(head.chain(rest))?;
        }
    }
    Ok(())
}

/// A file's first bytes, and the rest of it.
fn head_of(path: &Path) -> io::Result<(Vec<u8>, File)> {
    let (mut file, _) = open_regular(path)?;
    let mut head = Vec::new();
    file.by_ref().take(256).read_to_end(&mut head)?;
    Ok((head, file))
}

fn is_object(head: &[u8]) -> bool {
    head.starts_with(b"\x7fELF") || head.starts_with(b"!<arch>")
}

/// The start of a name, up to the first byte that a tool might write as an escape.
fn plain_start(name: &[u8]) -> &[u8] {
    let is_plain = |byte: &u8| byte.is_ascii_alphanumeric() || b"/._+,=@~-".contains(byte);
    &name[..name.iter().take_while(|byte| is_plain(byte)).count()]
}
