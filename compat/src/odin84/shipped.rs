//! The specification that is used when none is given, and its command files.

use std::io;
use std::path::PathBuf;

use odin_engine::text::Source;

use super::workspace::Workspace;

macro_rules! embedded {
    ($name:literal) => {
        ($name, include_bytes!(concat!("../../shipped/1984/", $name)))
    };
}

const SPECIFICATION: (&str, &[u8]) = embedded!("standard.dg");

const COMMAND_FILES: [(&str, &[u8]); 8] = [
    embedded!("archive.cmd"),
    embedded!("co.cmd"),
    embedded!("eqn.cmd"),
    embedded!("nroff.cmd"),
    embedded!("rlog.cmd"),
    embedded!("run.cmd"),
    embedded!("so.cmd"),
    embedded!("tbl.cmd"),
];

/// The specification, and a folder that now holds its command files.
pub fn install(workspace: &Workspace) -> io::Result<(Source, PathBuf)> {
    let folder = workspace.permanent("shipped");
    for (name, text) in COMMAND_FILES {
        super::workspace::write(&folder.join(name), text)?;
    }
    let (name, text) = SPECIFICATION;
    Ok((Source::embedded(name, text), folder))
}
