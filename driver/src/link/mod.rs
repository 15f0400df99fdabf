//! The program `acd`: a link that stands in for a compiler, the launcher form, and the classic driver.

mod compiler;

pub use compiler::{is_compiler_name, real_compiler};
