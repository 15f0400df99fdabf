//! The parts of the help that are not options. `--help` and the man pages both show them.

use clap::builder::StyledStr;
use clap::builder::styling::Styles;

pub(crate) struct Section {
    pub heading: &'static str,
    /// Something to type, and what it does.
    pub rows: &'static [(&'static str, &'static str)],
}

/// Lays sections out like the rest of the help.
pub(super) fn lay_out(sections: &[Section]) -> StyledStr {
    let styles = Styles::default();
    let (header, literal) = (styles.get_header(), styles.get_literal());
    let paragraph = |Section { heading, rows }: &Section| {
        let width = rows.iter().map(|(typed, _)| typed.len()).max().unwrap_or(0);
        let lines = rows
            .iter()
            .map(|(typed, about)| format!("\n  {literal}{typed:width$}{literal:#}  {about}"));
        format!("{header}{heading}:{header:#}{}", String::from_iter(lines))
    };
    Vec::from_iter(sections.iter().map(paragraph))
        .join("\n\n")
        .into()
}
