//! How a link or the launcher finds its description and the real compiler.

use odin_tests::{SYSTEM_PATH, Sandbox, programs};

fn with_source() -> Sandbox {
    let sandbox = Sandbox::new();
    sandbox.write("a.c", "int main(void) { return 0; }\n");
    sandbox
}

/// The sandbox's `PATH`, with the folder `tools` between the links and the system.
fn put_tools_on_path(sandbox: &mut Sandbox) {
    let (root, programs) = (sandbox.root().display(), programs());
    let path = format!(
        "{root}/links:{root}/work/tools:{}:{SYSTEM_PATH}",
        programs.display()
    );
    sandbox.set_env("PATH", path);
}

#[test]
fn the_launcher_shares_entries_with_the_links() {
    let sandbox = with_source();
    sandbox.sh("gcc -c a.c").succeeds();
    for compiler in ["gcc", "/usr/bin/gcc", "$WORK/../links/gcc"] {
        let script = format!("acd {compiler} -c a.c -o b.o; cmp a.o b.o; rm b.o");
        sandbox.cached(&script).succeeds();
    }
    assert_eq!(sandbox.stats().counts(), (3, 1, 0));
}

#[test]
fn the_launcher_caches_a_compiler_that_it_does_not_know() {
    let sandbox = with_source();
    sandbox.script("sitecc", r#"echo "$0"; exec /usr/bin/gcc "$@""#);
    let first = sandbox.sh("acd ./sitecc -c a.c; mv a.o first.o");
    first.succeeds().stdout("./sitecc\n");
    sandbox
        .cached("acd ./sitecc -c a.c; cmp a.o first.o")
        .succeeds();
}

#[test]
fn names_with_a_version_or_a_target_are_compilers() {
    let mut sandbox = with_source();
    put_tools_on_path(&mut sandbox);
    for name in ["gcc-99", "arm-none-eabi-gcc", "riscv64-linux-gnu-g++-13"] {
        sandbox.link(name);
        sandbox
            .bare(&format!("mkdir -p tools; ln -s /usr/bin/gcc tools/{name}"))
            .succeeds();
        sandbox.sh(&format!("{name} -c a.c; rm a.o")).succeeds();
        sandbox.cached(&format!("{name} -c a.c; rm a.o")).succeeds();
    }
}

#[test]
fn f77_falls_back_to_gfortran() {
    let sandbox = Sandbox::new();
    sandbox.script("tools/gfortran", r#"echo "gfortran $*""#);
    let script = "PATH=$WORK/../links:$WORK/tools f77 -c a.f";
    sandbox.sh(script).succeeds().stdout("gfortran -c a.f\n");
}

#[test]
fn with_no_real_compiler_the_status_is_127() {
    let sandbox = with_source();
    let run = sandbox.sh("PATH=$WORK/../links gcc -c a.c");
    run.status(127)
        .stderr("acd: cannot find a real `gcc` on PATH\n");
}

#[test]
fn copies_of_acd_do_not_go_in_circles() {
    let mut sandbox = with_source();
    sandbox
        .sh("mkdir tools; cp $(command -v acd) tools/gcc")
        .succeeds();
    sandbox
        .sh("PATH=$WORK/../links:$WORK/tools gcc -c a.c")
        .status(127);
    put_tools_on_path(&mut sandbox);
    sandbox.sh("gcc -c a.c; test -s a.o").succeeds().stderr("");
}

#[test]
fn a_wrapper_that_calls_its_own_name_reaches_the_compiler() {
    let mut sandbox = with_source();
    sandbox.script("tools/gcc", r#"echo wrapped; exec gcc "$@""#);
    put_tools_on_path(&mut sandbox);
    sandbox
        .sh("gcc -c a.c; test -s a.o")
        .succeeds()
        .stdout("wrapped\n");
}

/// Installs a compiled `gcc` in `tools` that runs the first other one on `PATH`, as a child.
fn install_relay(sandbox: &Sandbox) {
    let source = r#"#include <stdio.h>
        #include <stdlib.h>
        #include <string.h>
        #include <sys/wait.h>
        #include <unistd.h>
        int main(int argc, char **argv) {
            char path[4096];
            int status;
            if (getenv("RELAYED")) return 111;
            setenv("RELAYED", "1", 1);
            if (fork()) return wait(&status), WEXITSTATUS(status);
            for (char *folder = strtok(strdup(getenv("PATH")), ":"); folder; folder = strtok(0, ":"))
                if (!strstr(folder, "/tools")) sprintf(path, "%s/gcc", folder), argv[0] = path, execv(path, argv);
            return 127;
        }"#;
    sandbox.write("relay.c", source);
    sandbox
        .bare("mkdir tools; cc relay.c -o tools/gcc")
        .succeeds();
}

#[test]
fn a_compiled_wrapper_runs_once_wherever_it_stands() {
    let sandbox = with_source();
    install_relay(&sandbox);
    sandbox.write("b.c", "int b;\n");
    for path in ["$WORK/tools:$PATH", "${PATH/:/:$WORK/tools:}"] {
        for launcher in ["", "acd", "odin --exec", "ODINDISABLE=1"] {
            let script = format!(
                "PATH={path}; rm -rf $ODIN; {launcher} gcc -c a.c; {launcher} gcc a.c b.c -o p; ./p"
            );
            sandbox.sh(&script).succeeds();
        }
    }
}

#[test]
fn a_compiler_that_a_helper_calls_again_is_not_taken_for_a_wrapper() {
    let mut sandbox = with_source();
    sandbox.script(
        "helpers/as",
        r#"gcc -dumpmachine >machine; exec /usr/bin/as "$@""#,
    );
    sandbox.script("later/gcc", "echo another compiler");
    let links = sandbox.root().join("links");
    let later = sandbox.path("later");
    sandbox.set_env(
        "PATH",
        format!("{}:{SYSTEM_PATH}:{}", links.display(), later.display()),
    );
    sandbox.sh("gcc -Bhelpers -c a.c").succeeds();
    assert_eq!(
        sandbox.read_text("machine"),
        sandbox.bare("gcc -dumpmachine").out()
    );
}

#[test]
fn another_compiler_cache_on_path_is_passed_over() {
    let mut sandbox = with_source();
    sandbox.script("tools/ccache", "echo reached ccache; exit 1");
    sandbox.sh("ln -s ccache tools/gcc").succeeds();
    put_tools_on_path(&mut sandbox);
    sandbox.sh("gcc -c a.c").succeeds().stdout("");
    sandbox.cached("gcc -c a.c").succeeds();
}

#[test]
fn a_classic_description_replaces_the_shipped_one() {
    let sandbox = with_source();
    sandbox.write(
        "lib/gcc/descr",
        "stop .o\ntransform .c .o\n\techo mine $*\n",
    );
    sandbox
        .sh("ACDPATH=$WORK/lib gcc a.c")
        .succeeds()
        .stdout("mine a.c\n");
}

#[test]
fn one_more_flag_is_one_more_rule() {
    let mut sandbox = with_source();
    sandbox.write(
        "lib/gcc/descr",
        "= odin call\narg -ftrapv\n\tflags $*\ninclude gnu\n",
    );
    let expression = "acd --expr gcc -ftrapv -c a.c";
    sandbox.sh(expression).stdout_has(":call\n");
    sandbox.set_env("ACDPATH", sandbox.path("lib"));
    sandbox
        .sh(expression)
        .stdout("a.c +cc=gcc +cc_flags=-ftrapv :o\n");
    sandbox.sh("gcc -ftrapv -c a.c").succeeds();
    sandbox.cached("gcc -ftrapv -c a.c -o b.o").succeeds();
}

#[test]
fn a_faulty_call_description_is_reported_and_the_compiler_runs() {
    let sandbox = with_source();
    sandbox.write("lib/gcc/descr", "= odin call\nsource a.c\n");
    let run = sandbox.sh("ACDPATH=$WORK/lib gcc -c a.c; test -s a.o");
    run.succeeds().stderr_has("usage: source LANGUAGE FILE");
    assert_eq!(sandbox.stats().counts(), (0, 0, 1));
}

#[test]
fn the_classic_options_can_choose_a_shipped_description() {
    let sandbox = with_source();
    let rehearsal = sandbox.acd(&["-name", "gcc", "-vn", "-c", "a.c"]);
    rehearsal.succeeds().stdout("a.c +cc=gcc :o\n");
    assert!(!sandbox.exists("a.o"));
    sandbox.acd(&["-name", "gcc", "-c", "a.c"]).succeeds();
    sandbox.cached("gcc -c a.c").succeeds();
}

#[test]
fn odindisable_leaves_the_cache_alone() {
    let sandbox = with_source();
    sandbox
        .sh("ODINDISABLE=1 gcc -c a.c; test -s a.o")
        .succeeds();
    assert!(!sandbox.cache().exists());
}

#[test]
fn calls_that_are_not_cached_or_not_split_are_counted_with_their_reasons() {
    let sandbox = with_source();
    sandbox
        .sh("gcc -ftime-report -c a.c; gcc -ftrapv -c a.c")
        .succeeds();
    let stats = sandbox.stats();
    assert_eq!(stats.counts(), (0, 1, 1));
    for reason in ["the compiler times itself", "unknown flag -ftrapv"] {
        assert!(stats.json.to_string().contains(reason), "{}", stats.json);
    }
}

#[test]
fn after_an_edit_only_that_source_of_a_call_is_compiled() {
    let sandbox = with_source();
    sandbox.write("b.c", "int b = 1;\n");
    sandbox.sh("cc a.c b.c -o prog").succeeds();
    assert_eq!(sandbox.stats().counts(), (0, 3, 0));
    sandbox.write("b.c", "int b = 2;\n");
    sandbox.sh("cc a.c b.c -o prog").succeeds();
    assert_eq!(sandbox.stats().counts(), (1, 5, 0));
    assert_eq!(sandbox.list("."), ["a.c", "b.c", "prog"]);
    assert!(sandbox.list("../tmp").is_empty());
}

#[test]
fn a_link_ignores_odinfiles_and_the_variables_of_packages() {
    let sandbox = with_source();
    sandbox.write("Odinfile", "a.c == <<\nnot C at all\n");
    let run = sandbox.sh("ODIN_CC_FLAGS=-bad gcc -c a.c; cat a.c");
    run.succeeds().stdout("int main(void) { return 0; }\n");
}
