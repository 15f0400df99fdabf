//! The acd description language.

pub mod shipped;
