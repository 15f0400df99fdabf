//! The command interpreter, and the files that it reads.

mod commands;
mod live;
mod messages;
mod packages;
mod projects;
mod saved_files;

use odin_tests::Sandbox;

const PACKAGE: &str = "\
*.txt => :txt;
*.lst => :lst;
:txt 'plain text'? => :FILE;
:lst 'one expression a line'? => :FILE;
:items 'what a list names'? => :LIST;
:up 'text in capitals'? => :FILE;
:checked 'text without complaints' => :FILE;
:parts 'a file for each word' => :DERIVED-DIRECTORY;
:ran 'output of a script' => :FILE;
+word 'a word to append'? => :cat;
$GREETING 'a word' = 'hello';
READ-LIST (:lst) => (:items);
EXEC (up.sh) (:txt) (+word) => (:up);
EXEC (check.sh) (:txt) => (:checked);
EXEC (parts.sh) (:txt) => (:parts);
EXEC (run.sh) (:FILE) => (:ran);
";

/// A sandbox with `a.txt`, whose only package is a small one in `lib/t`.
fn sandbox() -> Sandbox {
    let mut sandbox = Sandbox::without_links();
    let package = sandbox.path("lib/t");
    sandbox
        .set_env("ODINPKGS", package)
        .set_env("ODINVIEW", "view");
    sandbox
        .write("a.txt", "text\n")
        .write("lib/t/t.dg", PACKAGE)
        .script("lib/t/up.sh", r#"cat "$1" ${2:+"$2"} | tr a-z A-Z >up"#)
        .script(
            "lib/t/check.sh",
            r#"grep ^E "$1" >ERRORS; grep ^W "$1" >WARNINGS; cp "$1" checked"#,
        )
        .script(
            "lib/t/parts.sh",
            r#"mkdir parts; for word in $(cat "$1"); do echo "$word" >"parts/$word"; done"#,
        )
        .script("lib/t/run.sh", r#"sh "$1" >ran 2>&1; true"#);
    sandbox
}
