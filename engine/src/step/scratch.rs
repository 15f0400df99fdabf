//! Takes out of a step's key the random names that a build system gave to its inputs.

use std::path::Path;

use super::rules::Known;
use super::toolchain::matches_any;
use super::trace::as_bytes;
use super::{Place, Step};

/// The step with such files and folders among its places, if it has any. Its words stay as they are.
pub(super) fn set_apart(step: &Step, known: &Known) -> Option<Step> {
    let rules = &known.rules;
    let is_input = |word: &Path| {
        matches_any(&rules.scratch_inputs, as_bytes(word))
            && step.inputs.iter().any(|it| it == word)
    };
    let is_mark = |word: &Path| matches_any(&rules.scratch_folder_marks, as_bytes(word));
    let mut words = step.arguments.iter().map(Path::new);
    words.find(|word| is_input(word) || is_mark(word))?;

    let mut new = Step {
        spelling: Some(step.words().to_vec()),
        ..step.clone()
    };
    for (word, new_word) in step.arguments.iter().map(Path::new).zip(&mut new.arguments) {
        if is_input(word) {
            let path = step.directory.join(word);
            let inputs = new.inputs.iter_mut().filter(|input| *input == word);
            inputs.for_each(|input| input.clone_from(&path));
            new.places.push(Place::File(path.clone()));
            *new_word = path.into();
        } else if is_mark(word) {
            new.places
                .extend(word.parent().map(|folder| Place::Tree(folder.into())));
        }
    }
    Some(new)
}
