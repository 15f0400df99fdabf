//! Hits that users expect, each with the bare compiler's bytes, and the traps on the way to them.

mod base_dir;
mod calls;
