//! Finds a description's faults without running it.
//!
//! Both sides of every test are looked at. Where something hangs on the arguments or on the
//! environment, as an `include` or a suffix can, the checks that it could upset are left out.

mod lines;
mod outline;
mod reach;

use odin_engine::text::Diagnostic;

use crate::Description;
pub(crate) use outline::Outline;
pub(crate) use reach::PossibleRules;

/// How many faults are reported.
const MOST: usize = 100;

/// The faults of a description that parses, and of the files that it includes.
pub fn check(description: &Description) -> Vec<Diagnostic> {
    let mut outline = Outline::of(description);
    let of_includes = std::mem::take(&mut outline.errors);
    let rules = PossibleRules::of(&outline);
    let faults = of_includes
        .into_iter()
        .chain(lines::malformed(&outline))
        .chain(lines::uneven(&outline))
        .chain(lines::never_set(&outline))
        .chain(reach::shadowed_args(&outline))
        .chain(rules.faults(&outline));
    faults.take(MOST).map(Diagnostic::from).collect()
}
