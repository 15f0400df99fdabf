//! The standard tool packages, embedded in the programs.
//!
//! Every folder of this crate but `src` is a package, and `PKGLST` gives their order.

/// One file of the standard library.
#[derive(Clone, Copy, Debug)]
pub struct File {
    /// The path from the library's root, such as `cc/cc.dg`.
    pub path: &'static str,
    pub contents: &'static [u8],
    pub executable: bool,
}

/// `PKGLST` and the files of every package, sorted by path.
pub static FILES: &[File] = include!(concat!(env!("OUT_DIR"), "/files.rs"));
