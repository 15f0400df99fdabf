//! Files that people write: reading them however they were saved, and pointing at faults in them.

mod absence;
mod decode;
mod diagnostic;
mod source;
pub(crate) mod stored;

pub(crate) use absence::absence;
pub use diagnostic::{Diagnostic, nearest};
pub use source::{Source, Span};
