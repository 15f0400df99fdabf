//! Lists the `PKG*` files and the files of every package folder, for the library to embed, and
//! prepares the graphs that compiler calls use.

use std::fmt::Write;
use std::os::unix::fs::PermissionsExt;
use std::path::{Path, PathBuf};
use std::{env, fs, io};

use odin_engine::package::{self, EmbeddedFile};

/// What a call with no source, or with sources in one language, draws on.
const CALLS: [&[&str]; 4] = [
    &["gnu", "code"],
    &["gnu", "code", "cc"],
    &["gnu", "code", "cxx"],
    &["gnu", "code", "f77"],
];

fn main() -> io::Result<()> {
    println!("cargo::rerun-if-changed=.");

    let mut files = Vec::from(["PKGBASE", "PKGLST", "PKGYIELD"].map(PathBuf::from));
    for entry in fs::read_dir(".")? {
        let name = PathBuf::from(entry?.file_name());
        if name.is_dir() && name != Path::new("src") {
            gather(&name, &mut files)?;
        }
    }
    files.sort_by(|left, right| left.as_os_str().cmp(right.as_os_str()));

    let mut table = String::from("&[\n");
    let mut library = Vec::new();
    for path in files {
        let executable = fs::metadata(&path)?.permissions().mode() & 0o100 != 0;
        let source = fs::canonicalize(&path)?;
        let fields = format!("path: {path:?}, contents: include_bytes!({source:?})");
        writeln!(
            table,
            "EmbeddedFile {{ {fields}, executable: {executable} }},"
        )
        .map_err(io::Error::other)?;
        library.push(EmbeddedFile {
            path: path.display().to_string().leak(),
            contents: fs::read(&source)?.leak(),
            executable,
        });
    }
    table.push(']');

    let out = env::var_os("OUT_DIR").ok_or_else(|| io::Error::other("OUT_DIR is not set"))?;
    fs::write(Path::new(&out).join("files.rs"), table)?;
    fs::write(Path::new(&out).join("graphs.rs"), graphs(library.leak()))
}

fn graphs(library: &'static [EmbeddedFile]) -> String {
    let row = |packages: &[&str]| {
        let graph = package::prepare(library, packages).unwrap_or_else(|fault| panic!("{fault}"));
        format!("(&{packages:?}, b\"{}\"),\n", graph.escape_ascii())
    };
    format!("&[\n{}]", CALLS.map(row).concat())
}

fn gather(folder: &Path, files: &mut Vec<PathBuf>) -> io::Result<()> {
    for entry in fs::read_dir(folder)? {
        let path = entry?.path();
        if path.is_dir() {
            gather(&path, files)?;
        } else {
            files.push(path);
        }
    }
    Ok(())
}
