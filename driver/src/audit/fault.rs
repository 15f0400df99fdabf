//! What the analysis finds, and what would mend it.

use serde::Serialize;

use super::build::RuleId;
use super::files::FileId;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize)]
#[serde(rename_all = "lowercase")]
pub(crate) enum Kind {
    /// The rule reads the file, and does not run again when that changes.
    Missing,
    /// The rule reads the file, which another rule writes, and nothing orders the two.
    Race,
    /// The rule writes the file, as does another that may run at the same time.
    Clash,
}

impl Kind {
    pub const ALL: [Self; 3] = [Self::Missing, Self::Race, Self::Clash];

    pub fn name(self) -> &'static str {
        match self {
            Self::Missing => "missing",
            Self::Race => "race",
            Self::Clash => "clash",
        }
    }
}

#[derive(Clone, Debug)]
pub(super) struct Fault {
    pub kind: Kind,
    pub rule: RuleId,
    pub file: FileId,
    /// The command that read or wrote the file.
    pub command: usize,
    /// The rule that writes the file, or the other one that does.
    pub other: Option<RuleId>,
    /// The first is the one to tell a reader.
    pub remedies: Vec<Remedy>,
}

/// The rules that a remedy names belong to one run.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Remedy {
    /// The rule must depend on the file, which no rule of its run makes.
    Source { rule: RuleId, file: FileId },
    /// The rule must depend on the file, and so on its maker.
    Product {
        rule: RuleId,
        file: FileId,
        maker: RuleId,
    },
    /// The rule must wait for another.
    Wait { rule: RuleId, earlier: RuleId },
}

impl Remedy {
    pub fn rule(self) -> RuleId {
        match self {
            Self::Source { rule, .. } | Self::Product { rule, .. } | Self::Wait { rule, .. } => {
                rule
            }
        }
    }
}
