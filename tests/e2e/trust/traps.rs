//! Pairs of calls that look alike to a cache and are not.

use odin_tests::Sandbox;

/// Runs each script in a new project with the bare compilers, then again through the links.
/// Asserts that all print the same both times, and shows every one that does not.
#[track_caller]
fn assert_all_invisible(scripts: impl IntoIterator<Item = impl AsRef<str>>) {
    let sandbox = Sandbox::new();
    let mut differences = String::new();
    for script in scripts {
        let script = format!("{PROJECT}\n{}", script.as_ref());
        let (bare, ours) = (sandbox.bare(&script), sandbox.sh(&script));
        assert!(!bare.out().is_empty(), "the script shows nothing\n{bare}");
        if ours.output.stdout != bare.output.stdout {
            let script = &script[PROJECT.len()..];
            differences += &format!("{script}\n--- bare\n{}--- ours\n{}", bare.out(), ours.out());
        }
    }
    assert!(differences.is_empty(), "{differences}");
}

const PROJECT: &str = r#"set +e; exec 2>&1; rm -rf "$ODIN" p; mkdir p; cd p; mkdir inc
echo 'static int twice(int n) { return 2 * n; }' >inc/v.h
printf '#include "v.h"\nint main(int n, char **v) { return twice(n); }\n' >a.c; cp inc/v.h .
show() { echo "status $?"; cat "$@" | cksum; }"#;

/// A script that makes the same call in two checkouts.
fn in_checkouts([first, second]: [&str; 2], call: &str) -> String {
    format!(
        r#"for checkout in '{first}' '{second}'; do
    (mkdir -p "$checkout"; cp -r a.c inc "$checkout"; cd "$checkout"; {call}; show out)
done"#
    )
}

#[test]
fn a_checkouts_name_may_be_packed_into_the_output() {
    let calls = [
        r#"clang -emit-llvm -Iinc -c "$PWD/a.c" -o out"#,
        r#"clang -flto=thin -Iinc -c "$PWD/a.c" -o out"#,
        r#"clang -funique-internal-linkage-names -Iinc -c "$PWD/a.c" -o out"#,
        r#"gcc -flto -frandom-seed=1 -Iinc -c a.c -o out"#,
        r#"gcc -flto -frandom-seed=1 -I"$PWD/inc" -c "$PWD/a.c" -o out"#,
        r#"gcc -frandom-seed="$PWD" --coverage -fprofile-dir=/p -Iinc -c a.c -o a.o; cp a.gcno out"#,
        r#"gcc -Iinc -S a.c; gcc -Wa,-g,--compress-debug-sections -c a.s -o out"#,
        r#"gcc -Iinc -S a.c; printf '.file 1 "a.c"\n.loc 1 1\nnop\n.loc 1 2\nnop\n' >>a.s; clang -gz -c a.s -o out"#,
        r#"gcc -g -gz -fdebug-prefix-map="$PWD/inc"=. -Iinc -c a.c -o out"#,
    ];
    assert_all_invisible(calls.map(|call| {
        in_checkouts(
            [
                "one/aaaaaaaaaaaaaaaaaaaaaaaa",
                "two/aaaaaaaaaaaaaaaaaaaaaaaa",
            ],
            call,
        )
    }));
}

#[test]
fn a_checkouts_name_may_be_escaped_in_the_output() {
    let calls = [
        r#"gcc -MM -I"$PWD/inc" a.c >out"#,
        r#"gcc -MMD -MF out -I"$PWD/inc" -c a.c"#,
        r#"clang -E -I"$PWD/inc" a.c -o out"#,
        r#"gcc -S -fsanitize=undefined -I"$PWD/inc" a.c -o out"#,
    ];
    let names = [["one copy", "two copy"], ["café1", "café2"], ["a$1", "a$2"]];
    assert_all_invisible(
        names
            .iter()
            .flat_map(|&names| calls.map(|call| in_checkouts(names, call))),
    );
}

#[test]
fn gcc_shortens_a_system_headers_path_in_some_checkouts_only() {
    let call = format!("gcc -E -isystem {}inc a.c -o out", "inc/../".repeat(12));
    assert_all_invisible([in_checkouts([&"long".repeat(30), "short"], &call)]);
}

#[test]
fn a_path_that_leaves_the_checkout_may_lead_back_in() {
    // A folder that is also a system folder loses its place in the search.
    let setup =
        "for name in one two; do mkdir -p $name/sub; cp a.c v.h $name; done; sed -i s/2/3/ inc/v.h";
    let calls = [
        "gcc -I. -I../inc -isystem ../one -c ../one/sub/a.c",
        "cd sub; gcc -I.. -I../../inc -isystem ../../one -c ../../one/sub/a.c",
    ];
    assert_all_invisible(["one two", "two one"].iter().flat_map(|order| {
        calls.map(|call| {
            format!("{setup}; cp a.c one/sub; for name in {order}; do (cd $name; {call}; show a.o); done")
        })
    }));
}

#[test]
fn an_output_may_be_special_in_itself() {
    assert_all_invisible([
        "gcc -c a.c -o x.o; gcc -c a.c -o a.c; show a.c",
        "gcc a.c -o x; gcc a.c -o ./a.c; show a.c",
        "gcc -c a.c; gcc a.o -o x; gcc a.o -o a.o; show a.o",
        "for _ in 1 2; do gcc -c a.c -o /dev/stdout >out 2>/dev/null; show out; done",
        "gcc -c a.c -o x.o; mkdir y.o; gcc -c a.c -o y.o 2>/dev/null; show x.o",
        "for o in 'x 1.o' 'x 2.o'; do clang -c a.c -Wp,-MD,out -o \"$o\"; show out; done",
        "for o in x y; do gcc -fverbose-asm -g -S a.c -o $o.s; show $o.s; done",
        "for o in x y; do gcc -flto -frandom-seed=1 -c a.c -o $o.o; show $o.o; done",
        "echo 'V { global: *; };' >m; for o in x y; do gcc -shared a.c -Wl,--version-script=m -o $o; show $o; done",
    ]);
}

#[test]
fn a_files_time_or_identity_may_be_an_input() {
    let timestamp = "echo 'char *t = __TIMESTAMP__;' >>v.h
        for year in 2001 2002; do touch -d $year-01-01 v.h; CALL -c a.c; show a.o; done";
    let once = "printf '#pragma once\\nint n = 1;\\n' >x.h; printf '#include \"x.h\"\\n#include \"y.h\"\\n' >a.c
        for copy in ln cp 'cp -p'; do rm -f y.h a.o; touch -d 2001-01-01 x.h; $copy x.h y.h; CALL -c a.c; show a.o; done";
    let dependency = "echo '#pragma GCC dependency \"v.h\"' >a.c; touch -d 2002-01-01 a.c
        for year in 2001 2003 2001; do touch -d $year-01-01 v.h; CALL -c a.c; show a.o; done";
    let mut scripts = Vec::new();
    for compiler in ["gcc", "clang"] {
        for variable in ["", "TZ=UTC0"] {
            scripts.push(timestamp.replace("CALL", &format!("{variable} {compiler}")));
        }
        scripts.push(once.replace("CALL", compiler));
        scripts.push(dependency.replace("CALL", compiler));
        let executable = format!("chmod +x v.h; SOURCE_DATE_EPOCH=1 {compiler}");
        scripts.push(timestamp.replace("CALL", &executable));
    }
    assert_all_invisible(scripts);
}

#[test]
fn the_time_may_be_used_without_being_spelt_out() {
    let script = "echo 'char digit = __TIME__[7];' >t.c
        gcc -c t.c -o first.o; sleep 1; gcc -c t.c -o second.o; cmp -s first.o second.o; echo $?";
    let zones = ["TZ=:/etc/zone", "TZDIR=/etc/zones TZ=Mine"];
    assert_all_invisible(zones.map(|zone| format!("export {zone}; {script}")));
}

#[test]
fn another_program_may_come_to_stand_on_the_path() {
    let setup = "mkdir x y; printf '#!/bin/sh\\necho mine\\n' >mine; chmod +x mine; PATH=$PWD/x:$PWD/y:$PATH";
    assert_all_invisible([
        format!("{setup}; gcc -c a.c; cp mine y/as; gcc -c a.c; show a.o"),
        format!("{setup}; touch x/as; gcc -c a.c; cp mine y/as; gcc -c a.c; show a.o"),
        format!("{setup}; gcc a.c; cp mine y/ld; gcc a.c; show a.out"),
        format!("{setup}; touch x/ld; gcc a.c; cp mine y/ld; gcc a.c; show a.out"),
        format!(
            "{setup}; cp mine x/ld; chmod -x x/ld; gcc a.c; chmod +x x/ld; gcc a.c; show a.out"
        ),
    ]);
}

#[test]
fn a_wrapper_may_look_at_anything() {
    let cases = [
        ("ls inc", "touch inc/new"),
        (
            "test v.h -nt a.c; echo $?; cat v.h a.c",
            "touch -d 2001-01-01 a.c",
        ),
        ("stat -c %a v.h", "chmod 600 v.h"),
        ("stat -c %a v.h; cat v.h", "chmod 600 v.h"),
        ("find inc -type f", "rm inc/v.h; mkdir inc/v.h"),
        ("readlink link", "ln -s a.c link"),
        ("cd inc; cat ../v.h", "echo other >v.h"),
        ("umask", "umask 077"),
        ("cat <&3", "exec 3<v.h"),
        ("echo note >&4", "exec 4>&1"),
        ("mkdir lock && rmdir lock || echo busy", "mkdir lock"),
    ];
    assert_all_invisible(cases.map(|(body, change)| {
        format!(
            "mkdir bin; printf '#!/bin/sh\\n%s\\n' '{body}' >bin/cc; chmod +x bin/cc; exec 3<a.c 4>log
             touch -d 2002-01-01 a.c v.h; launcher=$(command -v acd)
             $launcher bin/cc -c a.c; {change}; $launcher bin/cc -c a.c; show a.c"
        )
    }));
}
