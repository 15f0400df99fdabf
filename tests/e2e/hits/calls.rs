//! Calls that are split, or that are cached whatever their output is called.

use odin_tests::Sandbox;

/// Runs a script in two copies of the working folder, bare and through the links, and compares all.
#[track_caller]
fn is_invisible(sandbox: &Sandbox, script: &str) {
    let script = format!(
        "rm -rf run; cp -r sources run; cd run; set +e; exec 2>&1\n{script}\nsha1sum $(find . -type f | sort)"
    );
    let bare = sandbox.bare(&script);
    sandbox.sh(&script).stdout(bare.out());
}

#[test]
fn fortran_sources_are_compiled_in_the_order_given() {
    let sandbox = Sandbox::new();
    sandbox
        .write(
            "sources/m.f90",
            "module m\ninteger, parameter :: n = 1\nend module\n",
        )
        .write("sources/p.f90", "use m\nprint *, n\nend\n");
    let script = "gfortran -c p.f90 m.f90; echo $?; gfortran m.f90 p.f90; ./a.out
        sed -i s/1/2/ m.f90; gfortran p.f90 m.f90; ./a.out; gfortran -c m.f90 p.f90";
    is_invisible(&sandbox, script);
}

#[test]
fn an_edit_to_the_body_of_a_module_costs_one_compile() {
    let sandbox = Sandbox::new();
    let module =
        |n| format!("module m\ncontains\nsubroutine s\nprint *, {n}\nend subroutine\nend module\n");
    sandbox
        .write("p.f90", "use m\ncall s\nend\n")
        .write("m.f90", module(1));
    sandbox.sh("gfortran -c m.f90 p.f90").succeeds();
    sandbox.write("m.f90", module(2));
    sandbox
        .sh("odin --zero-stats; gfortran -c m.f90 p.f90")
        .succeeds();
    assert_eq!(sandbox.stats().counts(), (1, 1, 0));
}

#[test]
fn flags_that_use_the_name_of_the_output_are_not_served_under_another() {
    let sandbox = Sandbox::new();
    sandbox.write("sources/a.c", "int f(int n) { return n ? 1 : 2; }\n");
    let script = "mkdir x y
        for call in 'gcc -fstack-usage' 'gcc -fprofile-arcs' 'gcc -fbranch-probabilities' 'gcc -g -gsplit-dwarf' \
            'clang -frecord-command-line' 'gcc -fmerge-constants'; do
            $call -c a.c -o x/one.o -frandom-seed=1; $call -c a.c -o y/two.o -frandom-seed=1; sha1sum x/* y/*; rm x/* y/*
        done";
    is_invisible(&sandbox, script);
}

#[test]
fn cmakes_fortran_calls_are_known() {
    let sandbox = Sandbox::new();
    for call in [
        "-cpp -Iinc -g -E a.f90 -o a.f90-pp.f90",
        "-Iinc -O3 -Jmod -fPIC -ffree-form -fpreprocessed -c a.f90-pp.f90 -o a.f90.o",
    ] {
        let run = sandbox.sh(&format!("acd --expr gfortran {call}"));
        run.succeeds().stdout_has("+f77=gfortran");
    }
}

#[test]
fn a_probe_that_reads_standard_input_is_cached_by_what_it_reads() {
    let sandbox = Sandbox::new();
    for call in [
        "echo 'int a;' | gcc -x c -c - -o out.o",
        "echo 'int b;' | gcc -x c -c - -o out.o",
        "echo 'int;;(' | gcc -x c -c - -o out.o",
        "gcc -E -dM - </dev/null",
    ] {
        assert!(!super::is_served(&sandbox, call), "{call}");
        assert!(super::is_served(&sandbox, call), "{call}");
    }
    sandbox.write("a.c", "int n;\n");
    super::is_served(&sandbox, "echo left | { gcc -S a.c -o -; cat; }");
}

#[test]
fn links_by_each_linker_are_cached() {
    let sandbox = Sandbox::new();
    sandbox.write("a.c", "int f(void); int main(void) { return f(); }\n");
    sandbox.write("b.c", "int f(void) { return 0; }\n");
    sandbox
        .bare("gcc -flto -ffat-lto-objects -c a.c b.c")
        .succeeds();
    for flags in [
        "-fno-lto -fuse-ld=gold -L.",
        "-fno-lto -fuse-ld=mold -Wl,--no-fork",
        "-flto=auto -flto-partition=1to1",
    ] {
        let call = format!("gcc {flags} a.o b.o -o out");
        assert!(!super::is_served(&sandbox, &call), "{call}");
        assert!(super::is_served(&sandbox, &call), "{call}");
    }
}

#[test]
fn nasm_is_cached_unless_it_is_asked_the_time() {
    let sandbox = Sandbox::new();
    sandbox
        .write("a.asm", "ret\n")
        .write("b.asm", "dq __?POSIX_TIME?__\n");
    let calls = "acd nasm -felf64 a.asm; acd nasm -felf64 b.asm; acd nasm -fwin64 a.asm";
    sandbox.sh(&format!("{calls}; {calls}")).succeeds();
    assert_eq!(sandbox.stats().counts(), (1, 1, 4));
}

#[test]
fn a_precompiled_header_that_has_times_still_heeds_them() {
    let sandbox = Sandbox::new();
    sandbox
        .write("all.h", "#define V 1\n")
        .write("a.c", "int v = V;\n");
    sandbox
        .bare("clang -x c-header all.h -o all.pch")
        .succeeds();
    let call = "clang -Xclang -fno-pch-timestamp -include-pch all.pch -c a.c -o out.o";
    assert!(!super::is_served(&sandbox, call));
    sandbox.bare("touch -d 2020-01-01 all.h").succeeds();
    assert!(!super::is_served(&sandbox, call));
}

#[test]
fn a_probes_warning_names_the_folder_that_it_runs_in() {
    let sandbox = Sandbox::new();
    for (name, is_served) in [("aaa", false), ("bbb", true), ("longer", false)] {
        let folder = format!("CMakeScratch/TryCompile-{name}");
        sandbox.write(format!("{folder}/a.c"), "#warning here\n");
        let call = format!("cd {folder}; gcc -c $PWD/a.c -o out.o");
        assert_eq!(super::is_served(&sandbox, &call), is_served, "{name}");
    }
}
