//! File trees as the protocol has them: each directory a blob that names its children's digests.

use std::collections::{BTreeMap, HashMap};
use std::ffi::OsStr;
use std::path::{Component, Path, PathBuf};

use odin_engine::step::distributed::{BlobName, Files, Node};
use prost::Message;

use crate::api;
use crate::blob::{Blob, from_digest, name_of};
use crate::failure::{Failure, Result};

/// A tree whose directories share children can name far more paths than it has bytes.
const MOST_PATHS: usize = 100_000;
const LONGEST_PATH: usize = 4096;

/// The protocol's strings are UTF-8.
pub(crate) fn text(word: impl AsRef<OsStr>) -> Result<String> {
    let text = word.as_ref().to_str().map(str::to_owned);
    text.ok_or(Failure::Unfit("a name or an argument is not UTF-8"))
}

/// Adds the blobs of a tree to `blobs`, and gives the digest of its root.
pub(crate) fn encode<'a>(files: &'a Files, blobs: &mut Vec<Blob<'a>>) -> Result<api::Digest> {
    let mut folders: BTreeMap<&Path, api::Directory> = BTreeMap::new();
    for (path, node) in files {
        for folder in path.ancestors().skip(usize::from(*node != Node::Folder)) {
            folders.entry(folder).or_default();
        }
        match node {
            Node::Folder => {}
            &Node::File {
                ref contents,
                executable,
            } => {
                let (blob, (parent, name)) = (Blob::new(contents)?, parent_of(path, &mut folders)?);
                let digest = Some(blob.digest());
                parent.files.push(api::FileNode {
                    name,
                    digest,
                    is_executable: executable,
                    node_properties: None,
                });
                blobs.push(blob);
            }
            Node::Link(target) => {
                let (target, (parent, name)) = (text(target)?, parent_of(path, &mut folders)?);
                parent.symlinks.push(api::SymlinkNode {
                    name,
                    target,
                    node_properties: None,
                });
            }
        }
    }
    // The last folder has no folder left inside it.
    loop {
        let (path, mut folder) = folders
            .pop_last()
            .unwrap_or((Path::new(""), Default::default()));
        if files.get(path).is_some_and(|node| *node != Node::Folder) {
            return Err(Failure::Unfit("an input lies below a file or a link"));
        }
        folder.directories.reverse();
        let blob = Blob::of_message(&folder);
        let digest = blob.digest();
        blobs.push(blob);
        if path.as_os_str().is_empty() {
            return Ok(digest);
        }
        let (parent, name) = parent_of(path, &mut folders)?;
        parent.directories.push(api::DirectoryNode {
            name,
            digest: Some(digest),
        });
    }
}

fn parent_of<'a>(
    path: &Path,
    folders: &'a mut BTreeMap<&Path, api::Directory>,
) -> Result<(&'a mut api::Directory, String)> {
    let parent = path.parent().and_then(|parent| folders.get_mut(parent));
    match (parent, path.components().next_back()) {
        (Some(parent), Some(Component::Normal(name))) => Ok((parent, text(name)?)),
        _ => Err(Failure::Unfit("an input lies outside the job's root")),
    }
}

/// Something that a job left, whose contents are still on the server.
#[derive(Debug, PartialEq, Eq)]
pub(crate) enum Left {
    Folder,
    File { name: BlobName, executable: bool },
    Link(PathBuf),
}

/// What a job left, by path. No path is listed twice, so none lies below a link.
#[derive(Debug, Default)]
pub(crate) struct Leavings(pub BTreeMap<PathBuf, Left>);

impl Leavings {
    pub fn add(&mut self, path: PathBuf, left: Left) -> Result<()> {
        if self.0.len() >= MOST_PATHS || path.as_os_str().len() > LONGEST_PATH {
            return Err(Failure::Unfit("the outputs are too many or too deep"));
        }
        self.0
            .insert(path, left)
            .map_or(Ok(()), |_| Err(Failure::Malformed))
    }

    /// Adds a folder and all below it, from an encoded `Tree`.
    pub fn add_tree(&mut self, path: PathBuf, encoded: &[u8]) -> Result<()> {
        // Children are found by the digest of their very bytes, which decoding might not keep.
        #[derive(Message)]
        struct RawTree {
            #[prost(bytes = "vec", tag = "1")]
            root: Vec<u8>,
            #[prost(bytes = "vec", repeated, tag = "2")]
            children: Vec<Vec<u8>>,
        }

        let tree = RawTree::decode(encoded).map_err(|_| Failure::Malformed)?;
        let children: HashMap<_, _> = tree
            .children
            .iter()
            .map(|child| (name_of(child), child))
            .collect();
        let mut pending = vec![(path.clone(), &tree.root)];
        self.add(path, Left::Folder)?;
        while let Some((path, encoded)) = pending.pop() {
            let folder = api::Directory::decode(&encoded[..]).map_err(|_| Failure::Malformed)?;
            for file in folder.files {
                let name = from_digest(file.digest.as_ref())?;
                self.add(
                    child(&path, &file.name)?,
                    Left::File {
                        name,
                        executable: file.is_executable,
                    },
                )?;
            }
            for link in folder.symlinks {
                self.add(child(&path, &link.name)?, Left::Link(link.target.into()))?;
            }
            for inner in folder.directories {
                let encoded = children.get(&from_digest(inner.digest.as_ref())?);
                let path = child(&path, &inner.name)?;
                self.add(path.clone(), Left::Folder)?;
                pending.push((path, encoded.ok_or(Failure::Malformed)?));
            }
        }
        Ok(())
    }
}

fn child(folder: &Path, name: &str) -> Result<PathBuf> {
    let plain = !matches!(name, "" | "." | "..") && !name.contains(['/', '\0']);
    if plain {
        Ok(folder.join(name))
    } else {
        Err(Failure::Malformed)
    }
}

#[cfg(test)]
mod tests {
    use odin_engine::step::distributed::Contents;

    use super::*;

    fn file(executable: bool) -> Node {
        Node::File {
            contents: Contents::Bytes(b"text".into()),
            executable,
        }
    }

    /// The directories of a tree, the root first.
    fn directories(files: &Files) -> Vec<api::Directory> {
        let mut blobs = Vec::new();
        encode(files, &mut blobs).unwrap();
        let encoded = blobs.iter().rev().map(|blob| blob.bytes().unwrap());
        encoded
            .filter_map(|bytes| api::Directory::decode(&bytes[..]).ok())
            .collect()
    }

    fn decode(mut directories: Vec<api::Directory>) -> Result<Leavings> {
        let tree = api::Tree {
            root: Some(directories.remove(0)),
            children: directories,
        };
        let mut leavings = Leavings::default();
        leavings
            .add_tree("out".into(), &tree.encode_to_vec())
            .map(|()| leavings)
    }

    #[test]
    fn children_are_sorted_by_their_bytes() {
        let names = ["B", "a", "a-b", "a.b", "é"];
        let paths = names
            .iter()
            .flat_map(|name| [format!("{name}/x"), format!("{name}~")]);
        let root = directories(&paths.map(|path| (path.into(), file(false))).collect()).remove(0);
        assert_eq!(
            Vec::from_iter(root.directories.iter().map(|node| &node.name)),
            names
        );
        assert!(root.files.len() == names.len() && root.files.is_sorted_by_key(|node| &node.name));
    }

    #[test]
    fn links_empty_folders_and_executable_bits_survive() {
        let files = Files::from([
            ("a/run".into(), file(true)),
            ("a/to".into(), Node::Link("../b".into())),
            ("b".into(), Node::Folder),
        ]);
        let expected = BTreeMap::from([
            ("out".into(), Left::Folder),
            ("out/a".into(), Left::Folder),
            (
                "out/a/run".into(),
                Left::File {
                    name: name_of(b"text"),
                    executable: true,
                },
            ),
            ("out/a/to".into(), Left::Link("../b".into())),
            ("out/b".into(), Left::Folder),
        ]);
        assert_eq!(decode(directories(&files)).unwrap().0, expected);
    }

    #[test]
    fn a_name_that_leaves_its_folder_or_is_used_twice_is_refused() {
        let files = Files::from([
            ("folder/x".into(), file(false)),
            ("link".into(), Node::Link("..".into())),
        ]);
        for name in ["..", "", "../x", "/x", "link"] {
            let mut tree = directories(&files);
            tree[0].directories[0].name = name.into();
            assert!(decode(tree).is_err(), "{name}");
        }
    }
}
