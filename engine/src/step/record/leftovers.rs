//! Removes the temporary files of a tool that a signal has ended.
//!
//! A compiler does so itself, but for a file whose creation the signal overtakes. Bare, that is a
//! matter of microseconds. A stopped call can wait until after the clean-up.

use std::fs;

use super::judge::view::View;
use super::log::State;
use super::policy::Policy;
use crate::step::rules::Rule;

pub(super) fn remove(view: &View<'_>, policy: &Policy<'_>) {
    for entry in &view.entries {
        let is_temporary = entry.change.as_ref().is_some_and(|change| {
            change.exclusive && policy.grantor(change.process, Rule::Temporaries).is_some()
        });
        if is_temporary && entry.first == State::Absent {
            let _ = fs::remove_file(&entry.path);
        }
    }
}
