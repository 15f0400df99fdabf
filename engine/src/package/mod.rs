//! Tool packages: finding them, reading their `.dg` files into a graph, and installing them in a cache.

mod check;
mod dg;
mod embedded;
mod install;
mod library;
mod load;
mod manifest;
#[cfg(test)]
pub(crate) mod tests;
mod texts;

use std::ffi::{OsStr, OsString};

use crate::graph::Graph;
use crate::store::sealed;
use crate::text::Diagnostic;
pub use embedded::EmbeddedFile;
pub use install::{Installation, Installed};
use texts::Texts;

/// Looks up an environment variable.
pub type Environment<'a> = &'a dyn Fn(&OsStr) -> Option<OsString>;

/// The graph of a few embedded packages, with their variables at their defaults.
///
/// This is the quick way, for a compiler call: it touches no file, so the packages have no
/// directories and their EXEC tools cannot run, and it leaves out the checks that installing makes.
/// It also leaves out INCLUDE lines, behind which a package keeps all that a call does not need.
pub fn transient_graph(
    library: &'static [EmbeddedFile],
    packages: &[&str],
) -> Result<Graph, Diagnostic> {
    let mut texts = Texts::default();
    for name in packages {
        let file = library::graph_file(name.as_bytes(), name.as_ref());
        texts.add_without_includes(name, embedded::read(library, &file)?);
    }
    Ok(load::load(&texts, b"", &mut |_| None)?.0)
}

/// A [`transient_graph`], less its help texts, in a form that a build script can embed.
pub fn prepare(library: &'static [EmbeddedFile], packages: &[&str]) -> Result<Vec<u8>, Diagnostic> {
    Ok(sealed::encode(&transient_graph(library, packages)?))
}

/// The graph that [`prepare`] has encoded, if the same version of it did.
pub fn prepared_graph(encoded: &'static [u8]) -> Option<Graph> {
    postcard::from_bytes(encoded).ok()
}

/// The checked graph of a package `t`, whose first file is `t.dg`.
#[cfg(any(test, fuzzing))]
pub(crate) fn graph_of_files(files: &[(&str, &[u8])]) -> Result<Graph, Diagnostic> {
    let mut texts = Texts::default();
    texts.add_package(b"t", "/t".into(), &mut |path| {
        let file = files.iter().find(|(name, _)| path.ends_with(name));
        crate::text::Source::decode(
            path,
            file.ok_or_else(|| Diagnostic::new("no such file"))?
                .1
                .to_vec(),
        )
    })?;
    let (graph, origins) = load::load(&texts, b"/cache", &mut |_| None)?;
    check::check(&graph, &origins)?;
    Ok(graph)
}
