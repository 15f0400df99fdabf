//! Why a step had to run.

use bstr::BString;
use serde::{Deserialize, Serialize};

/// One difference between a step and the nearest result in the cache.
///
/// Paths are absolute, or from the step's directory.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Cause {
    /// Nothing like it is in the cache.
    FirstRun,
    FileChanged(BString),
    /// The compiler, or a program that it starts, was replaced or is found elsewhere.
    ProgramChanged(BString),
    /// A path that was sought in vain exists now.
    PathAppeared(BString),
    PathVanished(BString),
    /// A file's time or identity changed, and the tool looks at that.
    TimeChanged(BString),
    ArgumentAdded(BString),
    ArgumentRemoved(BString),
    /// The same arguments came in another order or spelling, or named another output.
    ArgumentsRearranged,
    /// An environment variable was set, unset or changed, by name.
    VariableChanged(BString),
    /// The cached result names the directory that it was made in.
    OtherDirectory,
    /// Something else around the step differs, such as "the terminal" or "the umask".
    SettingChanged(String),
    /// An output's path holds something that only the tool knows how to treat, such as a link.
    OutputInTheWay(BString),
    /// The cached result has been trimmed or damaged.
    ResultLost,
    /// The run was asked for.
    Redo,
}

impl Cause {
    /// The kind of cause, in a few words that statistics can be grouped by.
    pub(crate) fn summary(&self) -> &'static str {
        match self {
            Cause::FirstRun => "first run",
            Cause::FileChanged(_) => "a file changed",
            Cause::ProgramChanged(_) => "a program changed",
            Cause::PathAppeared(_) => "a sought path appeared",
            Cause::PathVanished(_) => "a path vanished",
            Cause::TimeChanged(_) => "a file's time changed",
            Cause::ArgumentAdded(_) | Cause::ArgumentRemoved(_) | Cause::ArgumentsRearranged => {
                "the arguments differ"
            }
            Cause::VariableChanged(_) => "a variable differs",
            Cause::OtherDirectory => "another directory",
            Cause::SettingChanged(_) => "a setting differs",
            Cause::OutputInTheWay(_) => "an output is in the way",
            Cause::ResultLost => "the result was trimmed or damaged",
            Cause::Redo => "asked to run again",
        }
    }
}
