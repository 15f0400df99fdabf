//! Compilers within a whole build.

use odin_tests::Sandbox;

use super::{all, assert_ran, assert_replayed};

fn project(sandbox: Sandbox) -> Sandbox {
    sandbox.write("a.h", "#define N 7\n");
    sandbox.write(
        "a.c",
        "#include \"a.h\"\nint main(void) { int unused; return N; }\n",
    );
    sandbox
}

#[test]
fn a_compiler_called_by_its_path_shares_the_entry_of_a_link() {
    let sandbox = project(Sandbox::new());
    all(&sandbox, "/usr/bin/gcc -c a.c").succeeds();
    sandbox.remove("a.o").cached("gcc -c a.c").succeeds();
}

#[test]
fn a_script_rests_on_all_that_its_compilers_read() {
    for sandbox in [Sandbox::new(), Sandbox::without_links()].map(project) {
        let command = "gcc -Wall -Iinclude a.c -o a 2>&1";
        let expected = sandbox.bare(command);
        for round in 0..2 {
            let run = all(sandbox.remove("a"), command);
            [assert_ran, assert_replayed][round](run.stdout(expected.out()));
            sandbox.bare("./a").status(7);
        }
        sandbox.write("a.h", "#define N 8\n");
        assert_ran(&all(&sandbox, command));
        sandbox.bare("./a").status(8);
    }
}

#[test]
fn a_compiler_has_the_umask_limits_and_descriptors_of_its_caller() {
    let sandbox = project(Sandbox::without_links());
    let command =
        "umask 077; gcc -c a.c; stat -c %a a.o; gcc -E a.c 3>&1 >/dev/null -o /dev/fd/3 | tail -1
        (ulimit -f 0; gcc -O2 -c a.c) 2>/dev/null || echo limited";
    let expected = sandbox.bare(command);
    expected.stdout_has("limited");
    all(&sandbox, command).stdout(expected.out());
}

#[test]
fn checkouts_below_base_dir_share_compiles() {
    let mut sandbox = Sandbox::without_links();
    sandbox.set_env("ODINBASEDIR", sandbox.work());
    for checkout in ["one", "two"] {
        sandbox.write(format!("{checkout}/a.c"), "const char *name = __FILE__;\n");
        sandbox
            .sh(&format!(
                "cd {checkout}; odin --all --exec gcc -g -c $PWD/a.c"
            ))
            .succeeds();
    }
    assert_eq!(sandbox.stats().counts(), (1, 1, 0));
    assert_eq!(sandbox.read("one/a.o"), sandbox.read("two/a.o"));
}
