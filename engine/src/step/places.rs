//! Anchors: the paths that keys and traces refer to by number, so that results can move.

use std::path::{Path, PathBuf};

use bstr::{BString, ByteSlice};
use foldhash::HashMap;
use serde::{Deserialize, Serialize};

use super::toolchain::matches_any;
use super::trace::{Location, as_bytes, as_path};
use super::{Place, Stdin, Step, environment};
use crate::store::{Digest, Hasher};

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub(crate) enum Anchor {
    Root,
    /// A directory. The first is the one that the step runs in.
    Tree(u16),
    File(u32),
}

pub(super) const DIRECTORY: Anchor = Anchor::Tree(0);

#[derive(Clone, Debug)]
pub(super) struct Tree {
    pub path: PathBuf,
    /// A front end gave it as a place. Otherwise it is the directory, or a guess at the checkout.
    pub given: bool,
    /// Paths that start with it are taken to move with it.
    pub named: bool,
}

/// What the anchors stand for in one step.
#[derive(Clone, Debug)]
pub(crate) struct Anchors {
    pub(super) trees: Vec<Tree>,
    pub(super) files: Vec<PathBuf>,
    file_numbers: HashMap<PathBuf, u32>,
    /// What tools take the directory's name to be: `$PWD` if that is true, links and all.
    pub(super) directory_name: PathBuf,
    /// The step's arguments, with anchors in the place of paths.
    pub(super) arguments: Vec<BString>,
}

impl Anchors {
    pub fn of(step: &Step) -> Self {
        let tree = |path: &Path, given| Tree {
            path: path.components().collect(),
            given,
            named: given,
        };
        let mut anchors = Self {
            trees: vec![tree(&step.directory, false)],
            files: Vec::new(),
            file_numbers: HashMap::default(),
            directory_name: environment::directory_name(step),
            arguments: Vec::new(),
        };
        for place in &step.places {
            match place {
                Place::Tree(path) if path.is_absolute() && path.parent().is_some() => {
                    anchors.trees.push(tree(path, true));
                }
                Place::Tree(_) => {}
                Place::File(path) | Place::Scratch(path) => anchors.add_file(path),
            }
        }
        if let Some(checkout) = anchors.guess_checkout(step) {
            anchors.trees.push(tree(checkout, false));
        }
        let verbatim = step
            .toolchain()
            .map_or(&[][..], |known| &known.verbatim_arguments);
        for argument in step.arguments.iter().map(as_bytes) {
            let literal = matches_any(verbatim, argument);
            let text = if literal {
                argument.into()
            } else {
                anchors.name_places(argument)
            };
            anchors.arguments.push(text);
        }
        anchors
    }

    fn add_file(&mut self, path: &Path) {
        self.file_numbers.entry(path.to_owned()).or_insert_with(|| {
            self.files.push(path.to_owned());
            self.files.len() as u32 - 1
        });
    }

    /// The folder that holds both the directory and a compiler's source, given by absolute path.
    fn guess_checkout<'a>(&self, step: &'a Step) -> Option<&'a Path> {
        step.toolchain()?;
        let source = step
            .inputs
            .iter()
            .find(|path| path.is_absolute() && self.file(path).is_none())?;
        if self.trees.iter().any(|tree| source.starts_with(&tree.path)) {
            return None;
        }
        let common = source
            .ancestors()
            .find(|folder| self.directory_name.starts_with(folder))?;
        // `/home` or `/tmp` is no checkout.
        (common.components().count() > 2).then_some(common)
    }

    pub fn path(&self, anchor: Anchor) -> Option<&Path> {
        match anchor {
            Anchor::Root => Some(Path::new("/")),
            Anchor::Tree(number) => self.trees.get(usize::from(number)).map(|tree| &*tree.path),
            Anchor::File(number) => self.files.get(number as usize).map(|path| &**path),
        }
    }

    pub(super) fn directory(&self) -> &Path {
        &self.trees[0].path
    }

    /// The directory's path, if it has no other name and nothing that a tool would escape.
    pub(super) fn plain_directory(&self) -> Option<&[u8]> {
        let path = as_bytes(self.directory());
        let is_plain = |byte: &u8| byte.is_ascii_alphanumeric() || b"/._+-".contains(byte);
        (self.names(0).count() == 1 && path.iter().all(is_plain)).then_some(path)
    }

    pub(super) fn file(&self, absolute: &Path) -> Option<Anchor> {
        self.file_numbers.get(absolute).copied().map(Anchor::File)
    }

    /// Splits a path, as a tool spelt it, into its anchor and the rest.
    pub(super) fn locate(&self, path: &Path) -> Location {
        let at = |anchor, rest: &[u8]| Location {
            anchor,
            path: rest.trim_start_with(|c| c == '/').into(),
        };
        let text = as_bytes(path);
        if let Some(anchor) = self.file(&self.directory().join(path)) {
            at(anchor, b"")
        } else if path.is_relative() {
            at(DIRECTORY, text)
        } else if let Some((number, length)) = self.tree_starting(text, |tree| tree.named) {
            at(Anchor::Tree(number), &text[length..])
        } else {
            at(Anchor::Root, text)
        }
    }

    /// The number and length of the longest eligible tree that `text` starts with.
    pub(super) fn tree_starting(
        &self,
        text: &[u8],
        eligible: impl Fn(&Tree) -> bool,
    ) -> Option<(u16, usize)> {
        let starts = |tree: &Tree| {
            let rest = text.strip_prefix(as_bytes(&tree.path));
            rest.is_some_and(|rest| rest.first().is_none_or(|next| b"/=,:".contains(next)))
        };
        (0..)
            .zip(&self.trees)
            .filter(|(_, tree)| eligible(tree) && tree.path.parent().is_some() && starts(tree))
            .map(|(number, tree)| (number, as_bytes(&tree.path).len()))
            .max_by_key(|&(_, length)| length)
    }

    /// [`Anchors::hide_places`], noting which trees the text names.
    fn name_places(&mut self, text: &[u8]) -> BString {
        let mut used = Vec::new();
        let hidden = self.hide(text, true, |number| used.push(number));
        used.into_iter()
            .for_each(|number| self.trees[usize::from(number)].named = true);
        hidden
    }

    /// The text with a marker for each file or tree that it names.
    pub(super) fn hide_places(&self, text: &[u8]) -> BString {
        self.hide(text, true, drop)
    }

    pub(super) fn hide_trees(&self, text: &[u8]) -> BString {
        self.hide(text, false, drop)
    }

    /// Markers start and end with a zero byte, which no argument can hold.
    fn hide(&self, text: &[u8], files: bool, mut used: impl FnMut(u16)) -> BString {
        let mut hidden = BString::default();
        let mut done = 0;
        for start in text.find_iter("/") {
            if start < done || !path_can_follow(&text[..start]) {
                continue;
            }
            let rest = &text[start..];
            let (marker, length) =
                match (self.file(as_path(rest)), self.tree_starting(rest, |_| true)) {
                    (Some(Anchor::File(number)), _) if files => {
                        (format!("\0file {number}\0"), rest.len())
                    }
                    (_, Some((number, length))) => {
                        used(number);
                        (format!("\0tree {number}\0"), length)
                    }
                    _ => continue,
                };
            hidden.extend_from_slice(&text[done..start]);
            hidden.extend_from_slice(marker.as_bytes());
            done = start + length;
        }
        hidden.extend_from_slice(&text[done..]);
        hidden
    }

    /// The text with this step's paths for its markers.
    pub(super) fn show_places(&self, text: &[u8]) -> BString {
        let anchor = |marker: &[u8]| match marker.to_str().ok()?.split_once(' ')? {
            ("file", number) => number.parse().ok().map(Anchor::File),
            (_, number) => number.parse().ok().map(Anchor::Tree),
        };
        let parts = text
            .split_str("\0")
            .enumerate()
            .map(|(index, part)| match index % 2 {
                0 => part,
                _ => anchor(part)
                    .and_then(|anchor| self.path(anchor))
                    .map_or(&b"..."[..], as_bytes),
            });
        parts.collect::<Vec<_>>().concat().into()
    }

    /// The names by which a tool may know a tree.
    pub(super) fn names(&self, number: u16) -> impl Iterator<Item = &Path> {
        let other = (number == 0 && self.directory_name != self.directory())
            .then_some(&*self.directory_name);
        self.path(Anchor::Tree(number)).into_iter().chain(other)
    }

    pub(super) fn tree_digest(&self, number: u16) -> Digest {
        Hasher::new()
            .fields(self.names(number).map(as_bytes))
            .finish()
    }

    /// What a tree's name resolves to now, if that is another name.
    pub(super) fn resolution(&self, number: u16) -> Option<Digest> {
        let name = self.path(Anchor::Tree(number))?;
        // The directory's own path has no links in it.
        if self.directory().starts_with(name) {
            return None;
        }
        resolution(name, &name.canonicalize().unwrap_or_default())
    }

    /// The paths of the files that the caller named, less the trees' names.
    pub(super) fn files_digest(&self, step: &Step) -> Digest {
        let files = step.places.iter().filter_map(|place| match place {
            Place::File(path) => Some(self.hide_trees(as_bytes(path))),
            _ => None,
        });
        Hasher::new().fields(files).finish()
    }

    /// The words that run, less the trees' names.
    pub(super) fn spelling_digest(&self, step: &Step) -> Digest {
        let words = step.words().iter().map(as_bytes);
        let is_stdin = |path: &PathBuf| matches!(&step.stdin, Stdin::File(own) if own == path);
        let files = self
            .files
            .iter()
            .filter(|path| !is_stdin(path))
            .map(as_bytes);
        Hasher::new()
            .fields(words.chain(files).map(|text| self.hide_trees(text)))
            .finish()
    }
}

pub(super) fn resolution(name: &Path, physical: &Path) -> Option<Digest> {
    (name != physical).then(|| Digest::of(as_bytes(physical)))
}

/// Whether an absolute path can start after this part of an argument, as after `-I` or `--root=`.
fn path_can_follow(before: &[u8]) -> bool {
    let item = before
        .rsplit(|byte| b"=,:".contains(byte))
        .next()
        .unwrap_or(before);
    matches!(item, [] | [b'-', _])
}

#[cfg(test)]
mod tests {
    use super::*;

    fn anchors(arguments: &[&str]) -> Anchors {
        let arguments = arguments.iter().map(Into::into).collect();
        let mut step = Step::new("/bin/cc".into(), arguments, "/work/tree/build".into());
        step.places = vec![
            Place::Tree("/work/tree".into()),
            Place::File("/work/tree/build/a.o".into()),
        ];
        Anchors::of(&step)
    }

    #[test]
    fn only_whole_paths_are_hidden() {
        for (argument, hidden) in [
            ("-I/work/tree/include", "-I<tree 1</include"),
            (
                "-Wl,-L,/work/tree/build,/work/tree",
                "-Wl,-L,<tree 0<,<tree 1<",
            ),
            ("-fmap=/work/tree=.", "-fmap=<tree 1<=."),
            ("/work/tree/build/a.o", "<file 0<"),
            ("/work/trees/a.c", "/work/trees/a.c"),
            ("-Isub/work/tree", "-Isub/work/tree"),
        ] {
            let anchors = anchors(&[argument]);
            assert_eq!(anchors.arguments[0].replace("\0", "<").as_bstr(), hidden);
            assert_eq!(anchors.show_places(&anchors.arguments[0]), argument);
        }
    }

    #[test]
    fn the_directory_anchors_absolute_paths_only_when_an_argument_names_it() {
        let header = Path::new("/work/tree/build/config.h");
        assert_eq!(anchors(&[]).locate(header).anchor, Anchor::Tree(1));
        assert_eq!(
            anchors(&["-I/work/tree/build"]).locate(header).anchor,
            DIRECTORY
        );
        assert_eq!(
            anchors(&[]).locate(Path::new("./a.o")).anchor,
            Anchor::File(0)
        );
    }
}
