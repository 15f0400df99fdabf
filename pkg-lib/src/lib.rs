//! The standard tool packages, embedded in the programs.
//!
//! Every folder of this crate but `src` is a package, and `PKGLST` gives their order.
//!
//! A user's package can replace any of them but those in `PKGBASE`, so none reads another's files.
//! The scripts that several need lie beside `PKGLST`, and are linked into each.

use odin_engine::package::EmbeddedFile;

/// `PKGBASE`, `PKGLST` and the files of every package, sorted by path.
pub static FILES: &[EmbeddedFile] = include!(concat!(env!("OUT_DIR"), "/files.rs"));

/// What is known of the programs that builds run, for [`odin_engine::whole::Tools`].
pub static COMMON_TOOLS: &str = include_str!("../common.tools");
