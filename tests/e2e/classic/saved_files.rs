//! Descriptions as editors save them, odd names, and descriptions that ask too much.

use super::{THREE_PASSES, assert_no_temporaries, described, drive};

#[test]
fn encodings_and_line_ends_change_nothing() {
    let text = format!("# café\nNOTE = one \\\n  two\n{THREE_PASSES}").replace("first", "née");
    let windows = format!("\u{feff}{}", text.replace('\n', "\r\n"));
    let utf16 = |bytes: fn(u16) -> [u8; 2]| windows.encode_utf16().flat_map(bytes).collect();
    for saved in [
        text.trim_end().into(),
        text.replace('\n', "\r").into_bytes(),
        text.replace("    ", "\t").into_bytes(),
        windows.clone().into_bytes(),
        utf16(u16::to_le_bytes),
        utf16(u16::to_be_bytes),
    ] {
        let sandbox = described(saved);
        drive(&sandbox, "-c a.x").succeeds().stderr("");
        assert_eq!(sandbox.read_text("a.z"), "second(née(a))\n");
    }
}

#[test]
fn bytes_of_any_code_page_reach_the_passes() {
    let sandbox = described(b"arg -\xe9$rest\n echo caf\xe9 $rest\n");
    let run = sandbox.sh(r"acd -descr ./d $'-\xe9\xff'");
    assert_eq!(run.succeeds().output.stdout, b"caf\xe9 \xff\n");
}

#[test]
fn a_file_name_is_one_word_whatever_it_holds() {
    let sandbox = described(THREE_PASSES);
    for stem in ["two words", "$NAME", "(a);b > c", "\"#\"", "new\nline", "+"] {
        let source = format!("{stem}.x");
        sandbox.write(&source, "odd\n");
        sandbox.acd(&["-descr", "./d", "-c", &source]).succeeds();
        assert_eq!(
            sandbox.read_text(format!("{stem}.z")),
            "second(first(odd))\n"
        );
    }
}

#[test]
fn descriptions_past_the_limits_are_refused_within_little_memory_and_time() {
    let lines = |count, line: fn(usize) -> String| (0..count).map(line).collect::<String>();
    let doubling = lines(60, |n| format!("V{} = $V{n} $V{n}\n", n + 1));
    let chain = lines(600, |n| format!("V{n} = $V{}\n", n + 1));
    let staircase = lines(200, |n| format!("{}if a = a\n", " ".repeat(n)));
    for (description, cause) in [
        ("(".repeat(200_000), "nested deeper than the limit"),
        (
            format!("{staircase}{}echo\n", " ".repeat(200)),
            "nested deeper than the limit",
        ),
        (format!("{chain}echo $V0\n"), "nested deeper than the limit"),
        (
            format!("V0 = a\n{doubling}echo $V60\n"),
            "larger than the limit",
        ),
        (
            format!("V = a\n{}", "V = $V $V\n".repeat(60)),
            "larger than the limit",
        ),
        (
            format!("V = a\n{}", "V = $V$V\n".repeat(60)),
            "larger than the limit",
        ),
        (
            format!("V = a b c\necho {}\n", "$V".repeat(60)),
            "larger than the limit",
        ),
        ("include ./d\ninclude ./d\n".into(), "limit of 64 levels"),
        (
            "stop .y\ntransform .x .y\n apply .x .y\n".into(),
            "nested deeper than the limit",
        ),
    ] {
        let sandbox = described(description);
        let capped = |call| sandbox.sh(&format!("ulimit -v 1000000 -t 60; acd {call}"));
        let run = capped("-descr ./d a.x");
        run.status(1).stderr_has(cause).stderr_has("--> ./d:");
        assert!(run.err().len() < 2000);
        assert_no_temporaries(&sandbox);
        assert!(matches!(
            capped("--check d").output.status.code(),
            Some(0 | 1)
        ));
    }
}

#[test]
fn what_is_no_description_is_unreadable() {
    let sandbox = described(b"stop .o\n\x7fELF\0\0");
    for (call, cause) in [
        ("-descr ./d", "line 2 holds a NUL byte"),
        ("-descr ./", "Is a directory"),
        ("-descr /dev/zero", "larger than the limit of 64 MB"),
        ("-descr - </dev/zero", "larger than the limit of 64 MB"),
    ] {
        sandbox
            .sh(&format!("ulimit -v 1000000 -t 60; acd {call}"))
            .status(255)
            .stderr_has(cause);
    }
}

#[test]
fn a_very_long_command_line_is_no_burden() {
    let sandbox = described(
        "stop .z\narg -I$folder\n FOLDERS = $FOLDERS + $folder\narg -D$name\n NAMES = $NAMES $*\n\
         combine (.o) .z\n sh -c \"echo \\$#\" sh $FOLDERS $NAMES $*\n",
    );
    sandbox
        .sh("ulimit -v 1000000 -t 60; acd -descr ./d -I{1..5000} -I{1..5000} -D{1..10000} {1..10000}.o")
        .succeeds()
        .stdout("25000\n");
}
