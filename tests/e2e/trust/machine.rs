//! A failure that the machine caused is never remembered.

use odin_tests::Sandbox;

use super::{assert_invisible, project};

/// Fails a call in some hard circumstances, then asserts that the same call works without them.
#[track_caller]
fn assert_forgotten(sandbox: &Sandbox, hardship: &str, call: &str) {
    sandbox.sh(&format!("ulimit -c 0; {hardship}; {call}"));
    assert_invisible(sandbox, &format!("{call}; sha1sum a.o"));
}

#[test]
fn too_little_memory() {
    let sandbox = Sandbox::new();
    sandbox.write(
        "a.c",
        format!("int table[] = {{{}}};\n", "1,".repeat(150_000)),
    );
    sandbox.bare("ulimit -d 12000; gcc -c a.c").fails();
    for limit in ["-d 12000", "-v 60000", "-s 24"] {
        sandbox.sh("rm -rf $ODIN");
        assert_forgotten(&sandbox, &format!("ulimit {limit}"), "gcc -c a.c");
    }
}

#[test]
fn too_few_descriptors() {
    let sandbox = project();
    for limit in 4..16 {
        let call = format!("gcc -DLIMIT={limit} -c a.c");
        let limited = format!("rm -f a.o; (ulimit -n {limit}; exec {call})");
        if sandbox.bare(&limited).output.status.success() {
            sandbox.sh(&limited).succeeds();
        }
        assert_forgotten(&sandbox, &format!("ulimit -n {limit}"), &call);
    }
}

#[test]
fn a_limit_on_file_size_with_its_signal_ignored() {
    let sandbox = Sandbox::new();
    sandbox.write("a.c", "char table[100000] = {1};\n");
    for compiler in ["gcc", "clang"] {
        let call = format!("{compiler} -c a.c");
        sandbox
            .bare(&format!("trap '' XFSZ; ulimit -f 50; {call}"))
            .fails();
        assert_forgotten(&sandbox, "trap '' XFSZ; ulimit -f 50", &call);
    }
}

odin_tests::test_with!(mounts, a_full_disk_under_the_output_or_the_temporary_files);
fn a_full_disk_under_the_output_or_the_temporary_files() {
    let sandbox = Sandbox::new();
    sandbox.write(
        "a.c",
        format!("int table[] = {{{}}};\n", "1,".repeat(20_000)),
    );
    for (compiler, disk) in [("gcc", "out"), ("gcc", "$TMPDIR"), ("clang", "out")] {
        let script = format!(
            "mkdir -p out; mount -t tmpfs -o size=16k none {disk}
             if {compiler} -c a.c -o out/a.o; then exit 9; fi
             mount -o remount,size=1m {disk}
             {compiler} -c a.c -o out/a.o"
        );
        sandbox.sh("rm -rf $ODIN");
        sandbox
            .call("unshare")
            .args(["-rm", "bash", "-ec", &script])
            .run()
            .succeeds();
    }
}

#[test]
fn a_file_or_folder_that_may_not_be_used() {
    let sandbox = project();
    sandbox
        .write("b.c", "#include \"b.h\"\n")
        .write("b.h", "")
        .write("out/other", "");
    let user = super::as_ordinary_user(&sandbox);
    let call = format!("{user} gcc -c b.c -o out/b.o");
    for (deny, allow) in [("a-r b.h", "u+r b.h"), ("a-w out", "u+w out")] {
        for _ in 0..2 {
            sandbox
                .sh(&format!("rm -f out/b.o; chmod {deny}; {call}"))
                .fails();
            sandbox.sh(&format!("chmod {allow}; {call}")).succeeds();
        }
    }
}
