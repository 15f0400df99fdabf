//! The standard tool packages, embedded in the programs.
//!
//! Every folder of this crate but `src` is a package, and `PKGLST` gives their order.

use odin_engine::package::EmbeddedFile;

/// `PKGLST` and the files of every package, sorted by path.
pub static FILES: &[EmbeddedFile] = include!(concat!(env!("OUT_DIR"), "/files.rs"));
