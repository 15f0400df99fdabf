//! Variables, and the three kinds of evaluation: partial, full and implosive.

mod capture;
mod expansion;
mod list;
mod variables;

pub(crate) use expansion::implode;
pub(crate) use list::List;
pub(crate) use variables::{Access, INPUT, OUTPUT, STEM, Variables};
