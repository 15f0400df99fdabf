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
