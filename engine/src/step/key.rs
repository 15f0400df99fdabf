//! A step's key: all that is known to matter before it runs.
//!
//! One list of ingredients feeds both the digest and the explanation of a miss.

use std::collections::HashSet;
use std::io;
use std::path::Path;

use bstr::{BString, ByteSlice};
use rustix::fs::FileType;
use serde::{Deserialize, Serialize};

use super::places::{Anchors, Tree};
use super::rules::Known;
use super::toolchain::matches_any;
use super::trace::as_bytes;
use super::{Cause, Observed, Place, Refusal, Stdin, Step, environment, idle};
use crate::store::{Digest, Digests, Hasher, sealed};

#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub(crate) enum Ingredient {
    Program(BString),
    Argument(BString),
    /// A file, with its contents' digest if it has any.
    Input(BString, Option<Digest>),
    /// A variable's name. Its value may be a secret, so only a digest is kept.
    Variable(BString, Digest),
    Setting(Setting, Digest),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub(crate) enum Setting {
    CallName,
    Package,
    Layout,
    Processor,
    Stdin,
    Declaration,
    Places,
}

#[derive(Clone, Debug)]
pub(crate) struct Key {
    pub ingredients: Vec<Ingredient>,
    pub digest: Digest,
}

/// Raised when the recorder's rules are corrected, so that older results are made again.
const POLICY: u32 = 2;

/// Which variables an observed step's key has.
#[derive(Clone, Copy)]
pub(crate) struct Scope<'a> {
    /// The toolchain that the step names.
    pub own: Option<&'a Known>,
    /// Only those that the toolchain lists. Otherwise it has them all.
    pub is_listed: bool,
}

impl<'a> Scope<'a> {
    pub fn listed(self) -> Option<&'a Known> {
        self.own.filter(|_| self.is_listed)
    }
}

impl Key {
    fn new(ingredients: Vec<Ingredient>) -> Self {
        Self {
            digest: Digest::of(&sealed::encode(&ingredients)),
            ingredients,
        }
    }

    /// The key of an observed step, with the variables that `scope` takes in.
    pub fn observed(
        step: &Step,
        observed: &Observed,
        scope: Scope<'_>,
        anchors: &Anchors,
        digests: &mut Digests<'_>,
    ) -> Result<Self, Refusal> {
        let mut list = command(step, as_bytes(&step.program).into(), anchors);
        for input in inputs(step) {
            let digest = regular_contents(&step.directory.join(input), digests)
                .map_err(|_| unreadable(input))?;
            list.push(Ingredient::Input(
                anchors.hide_places(as_bytes(input)),
                digest,
            ));
        }
        list.push(setting(Setting::Layout, &layout(anchors)));
        if observed.native {
            let processor = environment::processor_digest()
                .ok_or_else(|| unreadable(Path::new("/proc/cpuinfo")))?;
            list.push(Ingredient::Setting(Setting::Processor, processor));
        }
        Ok(Self::with_scope(list, step, observed, scope))
    }

    /// The key that the same step, with the same inputs, has in another scope.
    pub fn in_scope(&self, step: &Step, observed: &Observed, scope: Scope<'_>) -> Self {
        let mut list = self.ingredients.clone();
        list.retain(|ingredient| match ingredient {
            Ingredient::Variable(..) | Ingredient::Setting(Setting::Package, _) => false,
            Ingredient::Setting(Setting::Stdin, _) => !matches!(step.stdin, Stdin::Inherit),
            _ => true,
        });
        Self::with_scope(list, step, observed, scope)
    }

    fn with_scope(
        mut list: Vec<Ingredient>,
        step: &Step,
        observed: &Observed,
        scope: Scope<'_>,
    ) -> Self {
        let listed = scope.listed().map(|known| &known.toolchain.variables);
        let is_wanted = |name: &[u8]| {
            environment::can_matter(name) && listed.is_none_or(|listed| matches_any(listed, name))
        };
        let mut variables = environment::variables(step, is_wanted);
        if let Some(known) = scope.listed() {
            idle::leave_out(&mut variables, known);
        }
        for (name, value) in variables {
            list.push(Ingredient::Variable(
                as_bytes(&name).into(),
                Digest::of(as_bytes(&value)),
            ));
        }
        if listed.is_none() {
            let input = environment::inherited_input(step);
            list.extend(input.map(|digest| Ingredient::Setting(Setting::Stdin, digest)));
        }
        let flags = [
            scope.is_listed,
            observed.names_directory,
            observed.debug_information,
            observed.trees_hidden,
        ];
        let package = scope.own.map(|known| known.digest);
        let suffixes = scratch_suffixes(step, scope.is_listed);
        list.push(setting(
            Setting::Package,
            &(POLICY, flags, package, suffixes),
        ));
        Self::new(list)
    }

    /// The key of a declared step, given its inputs' digests, in whatever places it runs.
    pub fn declared(
        step: &Step,
        outputs: &[std::ffi::OsString],
        extra: Digest,
        anchors: &Anchors,
        inputs: impl Iterator<Item = (impl AsRef<Path>, Option<Digest>)>,
    ) -> Self {
        let hide = |text: &[u8]| anchors.hide_places(text);
        let mut list = command(step, hide(as_bytes(&step.program)), anchors);
        list.extend(
            inputs.map(|(path, digest)| Ingredient::Input(hide(as_bytes(path.as_ref())), digest)),
        );
        for (name, value) in step
            .variables
            .iter()
            .filter(|(name, _)| environment::can_be_declared(as_bytes(name)))
        {
            list.push(Ingredient::Variable(
                as_bytes(name).into(),
                Digest::of(&hide(as_bytes(value))),
            ));
        }
        let outputs: Vec<_> = outputs
            .iter()
            .map(|output| hide(as_bytes(output)))
            .collect();
        list.push(setting(Setting::Declaration, &(outputs, extra)));
        Self::new(list)
    }

    /// This key, narrowed to the very places that the step has now.
    pub fn at_home(&self, anchors: &Anchors) -> Self {
        let places = anchors.trees[1..]
            .iter()
            .map(|tree| &tree.path)
            .chain(&anchors.files);
        let home = Ingredient::Setting(
            Setting::Places,
            Hasher::new().fields(places.map(as_bytes)).finish(),
        );
        Self::new([&self.ingredients[..], &[home]].concat())
    }

    /// The key under which a number of this one's older traces are kept.
    pub fn page(&self, number: usize) -> Self {
        Self::new(vec![setting(Setting::Places, &(self.digest, number))])
    }

    /// How this key differs from an earlier one.
    pub fn differences(&self, earlier: &[Ingredient], anchors: &Anchors) -> Vec<Cause> {
        let (now, before): (HashSet<_>, HashSet<_>) =
            (self.ingredients.iter().collect(), earlier.iter().collect());
        let added = self
            .ingredients
            .iter()
            .filter(|ingredient| !before.contains(ingredient));
        let removed = earlier
            .iter()
            .filter(|ingredient| !now.contains(ingredient));
        let mut causes: Vec<Cause> = Vec::new();
        let all = added
            .map(|item| item.cause(true, anchors))
            .chain(removed.map(|item| item.cause(false, anchors)));
        for cause in all.flatten() {
            if causes.len() < MOST_CAUSES && !causes.contains(&cause) {
                causes.push(cause);
            }
        }
        if causes.is_empty() && self.ingredients != earlier {
            causes.push(Cause::ArgumentsRearranged);
        }
        causes
    }
}

const MOST_CAUSES: usize = 8;

impl Ingredient {
    /// What it means that only the new key has this, or only the old one.
    fn cause(&self, new: bool, anchors: &Anchors) -> Option<Cause> {
        let show = |text: &BString| anchors.show_places(text);
        let changed = |what: &str| Cause::SettingChanged(what.to_owned());
        Some(match self {
            Ingredient::Argument(text) if new => Cause::ArgumentAdded(show(text)),
            Ingredient::Argument(text) => Cause::ArgumentRemoved(show(text)),
            Ingredient::Variable(name, _) => Cause::VariableChanged(name.clone()),
            _ if !new => return None,
            Ingredient::Program(path) => Cause::ProgramChanged(show(path)),
            Ingredient::Input(path, Some(_)) => Cause::FileChanged(show(path)),
            Ingredient::Input(path, None) => Cause::PathVanished(show(path)),
            Ingredient::Setting(Setting::Layout | Setting::Places, _) => Cause::OtherDirectory,
            Ingredient::Setting(Setting::CallName, _) => {
                changed("the name that the program is called by")
            }
            Ingredient::Setting(Setting::Package, _) => changed("what is known of the compiler"),
            Ingredient::Setting(Setting::Processor, _) => changed("the processor"),
            Ingredient::Setting(Setting::Stdin, _) => changed("standard input"),
            Ingredient::Setting(Setting::Declaration, _) => changed("the tool's declaration"),
        })
    }
}

fn command(step: &Step, program: BString, anchors: &Anchors) -> Vec<Ingredient> {
    let mut list = vec![Ingredient::Program(program)];
    list.extend(
        step.call_name
            .iter()
            .map(|name| setting(Setting::CallName, name)),
    );
    list.extend(anchors.arguments.iter().cloned().map(Ingredient::Argument));
    if let Stdin::File(path) = &step.stdin {
        list.push(setting(
            Setting::Stdin,
            &anchors.hide_places(as_bytes(path)),
        ));
    }
    list
}

/// The files that the step is known to read.
pub(super) fn inputs(step: &Step) -> impl Iterator<Item = &Path> {
    let stdin = match &step.stdin {
        Stdin::File(path) => Some(path),
        _ => None,
    };
    step.inputs.iter().chain(stdin).map(|path| &**path)
}

/// Where the directory lies in each tree that holds it: a prefix map makes that visible.
fn layout(anchors: &Anchors) -> Vec<(usize, &[u8])> {
    let trees = anchors.trees.iter().enumerate().skip(1);
    let inside = |tree: &Tree| {
        anchors
            .directory_name
            .strip_prefix(&tree.path)
            .ok()
            .map(as_bytes)
    };
    trees
        .filter_map(|(number, tree)| Some((number, inside(tree)?)))
        .collect()
}

/// A scratch file's name is left out of the key, but a program may go by how it ends: a known
/// compiler by the last suffix of an input, and another by any suffix of any file.
fn scratch_suffixes(step: &Step, is_known: bool) -> Vec<&[u8]> {
    let names = step.places.iter().filter_map(|place| match place {
        Place::Scratch(path) if !is_known || step.inputs.contains(path) => path.file_name(),
        _ => None,
    });
    let dot = |name: &[u8]| match is_known {
        true => name.rfind_byte(b'.'),
        false => name.find_byte(b'.'),
    };
    names
        .map(as_bytes)
        .map(|name| &name[dot(name).unwrap_or(name.len())..])
        .collect()
}

fn regular_contents(path: &Path, digests: &mut Digests<'_>) -> io::Result<Option<Digest>> {
    match rustix::fs::stat(path) {
        Ok(stat) if FileType::from_raw_mode(stat.st_mode).is_file() => {
            digests.of(path, &stat).map(Some)
        }
        // The tool will meet the same, and its trace will say so.
        _ => Ok(None),
    }
}

fn setting(name: Setting, value: &impl Serialize) -> Ingredient {
    Ingredient::Setting(name, Digest::of(&sealed::encode(value)))
}

pub(super) fn unreadable(path: &Path) -> Refusal {
    Refusal::UnreadableInput(as_bytes(path).into())
}

/// A name that stays the same while a step is edited, under which its last key is noted.
pub(super) fn lineage(step: &Step, anchors: &Anchors) -> Digest {
    let directory = step.observed().map(|_| &step.directory);
    let destination = step
        .destination()
        .filter(|&path| !step.places.contains(&Place::Scratch(path.into())));
    let named = step
        .observed()
        .and_then(|observed| observed.named_output.as_deref());
    let mut hasher = Hasher::new();
    hasher.fields(directory.map(as_bytes));
    match destination.or(named.filter(|&name| name != "-")) {
        Some(path) => hasher.field(as_bytes(&step.directory.join(path))),
        None if step.inputs.is_empty() => hasher.fields(&anchors.arguments),
        None => hasher
            .fields(step.program.file_name().map(as_bytes))
            .fields(step.inputs.iter().map(as_bytes)),
    };
    hasher.finish()
}
