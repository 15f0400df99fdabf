//! `base_dir`: checkouts share results that would otherwise name them.

use odin_tests::Sandbox;

/// Two equal checkouts below a base, each with an empty `build` folder.
fn checkouts(files: &[(&str, &str)]) -> Sandbox {
    let mut sandbox = Sandbox::new();
    sandbox.set_env(
        "ODINBASEDIR",
        format!("/nowhere:{}", sandbox.work().display()),
    );
    for (name, text) in files {
        sandbox.write(format!("one/{name}"), text);
    }
    sandbox.bare("mkdir one/build; cp -r one second").succeeds();
    sandbox
}

fn in_checkout(name: &str, script: &str) -> String {
    format!("T=$WORK/{name}; cd $T/build; {script}")
}

#[test]
fn gdb_finds_the_sources_by_the_documented_recipe() {
    let sandbox = checkouts(&[
        ("include/v.h", "#define V 0\n"),
        (
            "main.c",
            "#include <v.h>\nint main(void) { return V; } // mine\n",
        ),
    ]);
    let build =
        "gcc -g -I$T/include -c $T/main.c -o $T/build/main.o; gcc $T/build/main.o -o program";
    sandbox.sh(&in_checkout("one", build)).succeeds();
    sandbox.cached(&in_checkout("second", build)).succeeds();
    let rewritten =
        "gcc -ffile-prefix-map=$PWD=. -g -I../include -c ../main.c -o bare.o; cmp bare.o main.o";
    sandbox.bare(&in_checkout("second", rewritten)).succeeds();
    sandbox
        .bare("rm -r one; gdb -q -nx -batch -d second/build -ex 'list main' second/build/program")
        .succeeds()
        .stdout_has("// mine");
}

#[test]
fn a_precompiled_header_and_its_users_are_shared() {
    let sandbox = checkouts(&[
        ("all.h", "static int one(void) { return 1; }\n"),
        ("a.c", "int f(void) { return one(); }\n"),
    ]);
    let build =
        "gcc -g -x c-header -c $T/all.h -o all.h.gch; gcc -g -include $T/build/all.h -c $T/a.c";
    sandbox.sh(&in_checkout("one", build)).succeeds();
    sandbox.cached(&in_checkout("second", build)).succeeds();
    sandbox.bare("grep $WORK second/build/*").status(1);
}

#[test]
fn paths_that_mean_something_at_run_time_stay_as_they_are() {
    let sandbox = checkouts(&[
        ("lib.c", "int f(void) { return 0; }\n"),
        (
            "main.c",
            "int f(), puts(); int main(void) { puts(DATA); return f(); }\n",
        ),
    ]);
    let build = r#"gcc -shared -fPIC $T/lib.c -o libf.so
        gcc -DDATA=\"$T/data\" -MD -c $T/main.c -o $T/build/main.o; head -c 200 main.d | cut -d: -f1 | head -1
        gcc main.o $T/build/libf.so -o by-path; gcc main.o -L$T/build -lf -Wl,-rpath,$T/build -o by-name
        cd /; $T/build/by-path; $T/build/by-name"#;
    for name in ["one", "second"] {
        let expected = format!("$WORK/{name}/build/main.o\n$WORK/{name}/data\n$WORK/{name}/data\n");
        sandbox
            .sh(&in_checkout(name, build))
            .succeeds()
            .stdout(&expected);
    }
}

#[test]
fn a_response_file_is_rewritten_too() {
    let sandbox = checkouts(&[("a.c", "const char *file = __FILE__;\n")]);
    let build = "echo -g -c $T/a.c >words; clang -Werror @words; grep -c $WORK a.o";
    sandbox.sh(&in_checkout("one", build)).stdout("0\n");
    sandbox.cached(&in_checkout("second", build)).stdout("0\n");
}
