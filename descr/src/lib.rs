//! The acd description language.
