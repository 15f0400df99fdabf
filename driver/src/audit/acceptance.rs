//! The findings that a project has accepted, in its setting `audit_accept`.

use super::fault::Kind;
use super::finding::Finding;
use super::pattern::Pattern;

/// `KIND TARGET FILE`, quoted as for a shell. In each, `*` stands for any text.
#[derive(Clone, Debug)]
pub(crate) struct Acceptance {
    kind: Pattern,
    target: Pattern,
    file: Pattern,
}

impl Acceptance {
    pub fn parse_lines(text: &str) -> Result<Vec<Self>, String> {
        let lines = text.lines().filter(|line| !line.trim().is_empty());
        lines.map(Self::parse).collect()
    }

    fn parse(text: &str) -> Result<Self, String> {
        let words = shell_words::split(text).map_err(|error| format!("`{text}`: {error}"))?;
        let [kind, target, file] = <[String; 3]>::try_from(words)
            .map_err(|_| {
                format!(
                    "`{text}` is not a kind, a target and a file, such as `missing *.o config.h`"
                )
            })?
            .map(Pattern);
        if !Kind::ALL
            .iter()
            .any(|known| kind.matches(known.name().as_bytes()))
        {
            return Err(format!("`{}` is not missing, race, clash or *", kind.0));
        }
        Ok(Self { kind, target, file })
    }

    pub(super) fn covers(&self, finding: &Finding) -> bool {
        self.kind.matches(finding.kind.name().as_bytes())
            && self.target.matches(&finding.target)
            && self.file.matches(&finding.file)
    }
}
