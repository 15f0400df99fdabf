//! `%default`: what is built when no command is given, or when a directory is asked for.

use std::path::Path;

use odin_engine::expr::{Expression, Operation, Root};
use odin_engine::text::Source;

use super::completion::targets_in;
use super::session::{Done, Session};

const NAME: &str = "default";

impl Session {
    /// The default target of the directory that `expression` names, if that has one.
    pub(super) fn default_target(&self, expression: &Expression) -> Option<Expression> {
        let (Root::Path(path), []) = (&expression.root, &expression.operations[..]) else {
            return None;
        };
        let directory = self.directory.join(path);
        let is_defined = directory.is_dir() && self.defines_default(&directory);
        is_defined.then(|| Expression {
            root: expression.root.clone(),
            operations: vec![Operation::Virtual(NAME.into())],
        })
    }

    pub(super) fn defines_default(&self, directory: &Path) -> bool {
        targets_in(self, directory, true).contains(&NAME.to_owned())
    }

    pub(super) fn build_default(&mut self) -> Done {
        self.run(&Source::inline(format!("%{NAME}")))
    }
}
