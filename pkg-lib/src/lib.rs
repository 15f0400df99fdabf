//! The standard tool packages, embedded in the programs.
//!
//! Every folder of this crate but `src` is a package, and `PKGLST` gives their order.
//!
//! A user's package can replace any of them but those in `PKGBASE`, so none reads another's files.
//! The scripts that several need lie beside `PKGLST`, and are linked into each.

use odin_engine::graph::Graph;
use odin_engine::package::{self, EmbeddedFile};
use odin_engine::text::Diagnostic;

/// `PKGBASE`, `PKGLST` and the files of every package, sorted by path.
pub static FILES: &[EmbeddedFile] = include!(concat!(env!("OUT_DIR"), "/files.rs"));

/// What is known of the programs that builds run, for [`odin_engine::whole::Tools`].
pub static COMMON_TOOLS: &str = include_str!("../common.tools");

/// Some lists of packages, each with its graph as the build script has prepared it.
static GRAPHS: &[(&[&str], &[u8])] = include!(concat!(env!("OUT_DIR"), "/graphs.rs"));

/// The [`package::transient_graph`] for a compiler call. The usual ones need no parsing.
pub fn call_graph(packages: &[&str]) -> Result<Graph, Diagnostic> {
    prepared(packages).map_or_else(|| package::transient_graph(FILES, packages), Ok)
}

/// The graph of these packages, if it was prepared.
pub fn prepared(packages: &[&str]) -> Option<Graph> {
    let (_, encoded) = GRAPHS.iter().find(|(own, _)| *own == packages)?;
    package::prepared_graph(encoded)
}
