//! The command lines of `odin` and `acd`, as plain data. Nothing here acts on them.

pub(crate) mod acd;
mod help;
mod odin;

pub(crate) use help::Section;
pub(crate) use odin::*;
