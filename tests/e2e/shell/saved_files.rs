//! Odinfiles, lists, packages and scripts as editors save them, and ones that are too much.

use super::{PACKAGE, sandbox};

/// Turns a text into the bytes of a file.
type Saver = fn(&str) -> Vec<u8>;

const SAVERS: [Saver; 6] = [
    |text| text.replace('\n', "\r\n").into(),
    |text| format!("\u{feff}{text}").into(),
    |text| {
        format!("\u{feff}{text}")
            .replace('\n', "\r\n")
            .encode_utf16()
            .flat_map(u16::to_le_bytes)
            .collect()
    },
    |text| [b"# caf\xe9\n", text.as_bytes()].concat(),
    |text| text.replace('\n', " \t\n").into(),
    |text| text.trim_end().into(),
];

#[test]
fn the_way_of_saving_changes_nothing() {
    let script = "NAME = !all\n$NAME >\n";
    for save in SAVERS {
        let sandbox = sandbox();
        sandbox
            .write("lib/PKGLST", save("t\n"))
            .write("lib/t/t.dg", save(PACKAGE))
            .write("Odinfile", save("all == \\\n  %inner.lst :items :cat\n%inner.lst == << END\n  more.lst :items\nEND\n"))
            .write("more.lst", save("a.txt \\\n  +(words) :up\na.txt\n"))
            .write("words", save("+word=one\n+word=two\n"))
            .write("script", save(script));
        let odin = || sandbox.call("odin").env("ODINPKGS", sandbox.path("lib"));
        odin()
            .arg("script !")
            .run()
            .succeeds()
            .stdout("TEXT\nONE\nTWO\ntext\n");
        odin()
            .stdin(save(script))
            .run()
            .succeeds()
            .stdout("TEXT\nONE\nTWO\ntext\n");
    }
}

#[test]
fn names_may_hold_any_bytes() {
    let script = r#"name=$'-caf\xe9 $x\n.txt'; echo odd >"./$name"; mkdir folder; mv "./$name" folder
        printf 'folder/-caf\xe9\\ \\$x\\\\\n.txt\n' >one.lst
        odin 'one.lst :items :names > two.lst' 'two.lst >' 'two.lst :items :map=:up >'"#;
    let name = r"$WORK/folder/-caf$'\xe9'\ \$x$'\x0a'.txt";
    sandbox()
        .sh(script)
        .succeeds()
        .stdout(&format!("{name}\nODD\n"));
}

#[test]
fn files_past_the_limits_are_refused_within_little_memory_and_time() {
    let sandbox = sandbox();
    sandbox
        .write("deep.lst", "(".repeat(200_000))
        .write("binary.lst", b"a.txt\n\x7fELF\0\0\0");
    let refuses = |command: &str, cause: &str| {
        sandbox
            .sh(&format!("ulimit -v 1000000 -t 20; {command}"))
            .status(1)
            .stderr_has(cause);
    };
    refuses(
        "odin 'deep.lst :items'",
        "parentheses nest more than 100 deep",
    );
    refuses(
        "odin 'binary.lst :items'",
        "this is not a text file: line 2 holds a NUL byte",
    );
    refuses(
        "truncate -s 65M huge; odin 'huge !'",
        "larger than the limit of 64 MB",
    );
    refuses("odin </dev/zero", "larger than the limit of 64 MB");
    refuses(
        "head -c 30M /dev/zero | tr '\\0' : >long.lst; odin 'long.lst :items'",
        "this statement is longer than the limit of 2 million words and signs",
    );
    refuses("A='$A$A' odin '$A'", "`$A` refers to itself");
    refuses(
        "echo 'INCLUDE t.dg; INCLUDE t.dg;' >lib/t/t.dg; odin -R",
        "this file includes itself",
    );
}

#[test]
fn a_file_that_is_missing_for_its_encoding_is_pointed_out() {
    sandbox()
        .write("café.txt", "")
        .write("Odinfile", b"%menu == caf\xe9.txt\n")
        .odin(&["%menu"])
        .fails()
        .stderr_has("café.txt does not exist: the name was written in Latin-1");
}
