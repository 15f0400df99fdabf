//! Variables, and the three kinds of evaluation: partial, full and implosive.

mod budget;
mod capture;
mod expansion;
mod list;
#[cfg(test)]
mod tests;
mod variables;

pub(crate) use budget::too_large;
pub(crate) use expansion::{implode, stray_equals};
pub(crate) use list::List;
pub(crate) use variables::{Access, INPUT, OUTPUT, STEM, Variables, read_only};
