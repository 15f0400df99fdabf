//! Where a trace from a server may write: inside the step's directory, and where its command says.
//!
//! Paths are compared as the kernel would resolve them, so neither `..` nor a link leads out.

use std::path::{Component, Path, PathBuf};

use bstr::ByteSlice;

use crate::step::places::Anchors;
use crate::step::trace::{Action, Trace, as_bytes, as_path};
use crate::step::{Kind, Place, Step, Watch};

/// Whether all that the trace would change is the step's to change.
pub(super) fn is_confined(trace: &Trace, step: &Step, anchors: &Anchors) -> bool {
    let changes = trace.effects.iter().map(|effect| {
        Some((
            physical(&effect.location.resolve(anchors)?)?,
            &effect.action,
        ))
    });
    let Some(mut changes) = changes.collect::<Option<Vec<_>>>() else {
        return false;
    };
    // A new link could lead a later change elsewhere, so it must replace nothing and hold nothing.
    changes.sort_by(|a, b| a.0.cmp(&b.0));
    let safe_link = |index: usize, path: &Path| {
        let neighbours = [index.wrapping_sub(1), index + 1]
            .into_iter()
            .filter_map(|index| changes.get(index));
        step.toolchain().is_none()
            && path.symlink_metadata().is_err()
            && neighbours
                .into_iter()
                .all(|(other, _)| !other.starts_with(path))
    };
    changes.iter().enumerate().all(|(index, (path, action))| {
        (!matches!(action, Action::MakeLink(_)) || safe_link(index, path)) && is_own(path, step)
    })
}

fn is_own(path: &Path, step: &Step) -> bool {
    let resolve = |name: &Path| physical(&step.directory.join(name));
    let inside = |folder: &Path| path != folder && path.starts_with(folder);
    if inside(&step.directory) {
        return true;
    }
    if let Watch::Declared { outputs, .. } = &step.watch {
        return outputs
            .iter()
            .filter_map(|name| resolve(name.as_ref()))
            .any(|output| path.starts_with(output));
    }
    let is_place = |place: &Place| match place {
        Place::File(file) | Place::Scratch(file) => resolve(file).is_some_and(|file| file == path),
        // A compiler's trees are checkouts; another tool's are made for it to write in.
        Place::Tree(tree) => {
            step.toolchain().is_none() && tree.canonicalize().is_ok_and(|tree| inside(&tree))
        }
    };
    // `-o ../a.o` stands for `../a.d` too.
    let beside_destination = |file: PathBuf| file.with_extension("") == path.with_extension("");
    // Fortran modules go to a folder that the command names. C compilers' folders are only read.
    let fills_folders = !matches!(step.kind, Kind::Compile | Kind::Link);
    let is_named = |name: &Path| {
        let folder = || step.directory.join(name).canonicalize().ok();
        resolve(name)
            .is_some_and(|file| file == path || beside_destination(file) && !is_input(name, step))
            || fills_folders && folder().as_deref() == path.parent()
    };
    let is_source = step.toolchain().is_some()
        && step
            .inputs
            .iter()
            .any(|input| resolve(input).as_deref() == Some(path));
    !is_source
        && (step.places.iter().any(is_place)
            || step
                .words()
                .iter()
                .flat_map(|word| names_in(as_bytes(word)))
                .any(is_named))
}

fn is_input(name: &Path, step: &Step) -> bool {
    step.inputs.iter().any(|input| input == name)
}

/// What could be paths in an argument: itself, its items, and what follows a short option.
fn names_in(word: &[u8]) -> impl Iterator<Item = &Path> {
    let items = word.fields_with(|letter| matches!(letter, ',' | '='));
    let values = [2, 3]
        .into_iter()
        .filter_map(|start| word.get(start..).filter(|_| word.starts_with(b"-")));
    [word]
        .into_iter()
        .chain(items)
        .chain(values)
        .filter(|name| !name.is_empty())
        .map(as_path)
}

/// An absolute path with all links resolved but its last part. Folders that do not exist yet may
/// be part of it, unless `..` follows them.
fn physical(path: &Path) -> Option<PathBuf> {
    let existing = path
        .ancestors()
        .skip(1)
        .find(|folder| folder.symlink_metadata().is_ok())?;
    let rest = path.strip_prefix(existing).ok()?;
    // `Path` ignores these endings, but they make the kernel follow a last link.
    let follows = as_bytes(path).ends_with(b"/") || as_bytes(path).ends_with(b"/.");
    let plain = !follows
        && rest
            .components()
            .all(|part| matches!(part, Component::Normal(_)));
    plain.then_some(existing.canonicalize().ok()?.join(rest))
}

#[cfg(test)]
mod tests {
    use std::fs;
    use std::os::unix::fs::symlink;
    use std::sync::Arc;

    use super::*;
    use crate::step::Observed;
    use crate::step::places::{Anchor, DIRECTORY};
    use crate::step::trace::{Effect, Location};

    /// Judges changes for a step that runs in `work`, where `up` is a link to the folder above.
    fn allows(kind: Kind, words: &str, changes: &[(&str, Action)]) -> bool {
        let folder = tempfile::tempdir().unwrap();
        let root = folder.path().canonicalize().unwrap();
        for name in ["work", "out", "include"] {
            fs::create_dir(root.join(name)).unwrap();
        }
        symlink("..", root.join("work/up")).unwrap();
        symlink("nowhere", root.join("work/dangling")).unwrap();
        let mut step = Step::new(
            "/bin/tool".into(),
            words.split(' ').map(Into::into).collect(),
            root.join("work"),
        );
        step.kind = kind;
        step.inputs.push("../a.c".into());
        if kind != Kind::Other {
            step.watch = Watch::Observed(Observed {
                toolchain: Some(Arc::default()),
                ..Observed::default()
            });
        }
        let effect = |(path, action): &(&str, Action)| {
            let anchor = if path.starts_with('/') {
                Anchor::Root
            } else {
                DIRECTORY
            };
            Effect {
                location: Location {
                    anchor,
                    path: (*path).into(),
                },
                action: action.clone(),
            }
        };
        let trace = Trace {
            effects: changes.iter().map(effect).collect(),
            ..Trace::default()
        };
        is_confined(&trace, &step, &Anchors::of(&step))
    }

    #[test]
    fn a_compile_may_change_its_directory_and_what_it_names() {
        let allows = |path| {
            allows(
                Kind::Compile,
                "-I../include ../a.c -o../out/a.o -Wp,-MD,../deps",
                &[(path, Action::Remove)],
            )
        };
        for path in [
            "a.o",
            "new/a.o",
            "up",
            "up/work/a.o",
            "../out/a.o",
            "../out/a.d",
            "../deps",
        ] {
            assert!(allows(path), "{path}");
        }
        for path in [
            "",
            "..",
            "../x",
            "/etc/x",
            "up/x",
            "up/",
            "new/../../x",
            "dangling/x",
            "../out/b.o",
            "../include/x.h",
            "../a.c",
            "../a.h",
        ] {
            assert!(!allows(path), "{path}");
        }
    }

    #[test]
    fn modules_may_go_to_a_named_folder() {
        assert!(allows(
            Kind::Fortran,
            "-J ../out",
            &[("../out/m.mod", Action::Remove)]
        ));
        assert!(!allows(
            Kind::Fortran,
            "-J ../out",
            &[("../include/m.mod", Action::Remove)]
        ));
    }

    #[test]
    fn nothing_goes_through_a_link_of_the_trace() {
        let link = || Action::MakeLink("..".into());
        assert!(allows(Kind::Other, "x", &[("link", link())]));
        assert!(!allows(Kind::Compile, "x", &[("link", link())]));
        assert!(!allows(
            Kind::Other,
            "x",
            &[("link", link()), ("link/x", Action::Remove)]
        ));
        assert!(!allows(Kind::Other, "x", &[("up", link())]));
    }
}
