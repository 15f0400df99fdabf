//! LLVM's Fortran compiler.

use odin_tests::Sandbox;

use super::counts;

const BUILD: &str = "flang-new-19 -O2 -c m.F90; flang-new-19 -c p.f90; flang-new-19 p.o m.o -o p";

fn checkouts() -> Sandbox {
    let sandbox = Sandbox::without_links();
    for checkout in ["one", "two"] {
        let module = "module m\ninteger, parameter :: k = 3\nend\n";
        sandbox.write(format!("{checkout}/m.F90"), module);
        sandbox.write(format!("{checkout}/p.f90"), "use m\nprint '(i0)', k\nend\n");
    }
    sandbox
}

#[test]
#[ignore = "run by tests/machines/compilers"]
fn checkouts_share_all_that_does_not_name_them() {
    let sandbox = checkouts();
    assert_eq!(counts(&sandbox, &format!("cd one; {BUILD}")), (0, 3, 0));
    let again = format!("cd one; rm *.o *.mod p; export JOB=2; {BUILD}");
    assert_eq!(counts(&sandbox, &again), (3, 0, 0));
    // A statement that prints has its source's absolute path, for messages.
    assert_eq!(counts(&sandbox, &format!("cd two; {BUILD}")), (1, 2, 0));
    let compare = format!("cp -R two kept; cd two; rm *.o *.mod p; {BUILD}; diff -r . ../kept");
    sandbox.bare(&compare).succeeds();

    let edited = format!("cd one; sed -i s/3/4/ m.F90; {BUILD}");
    assert_eq!(counts(&sandbox, &edited), (0, 3, 0));
    sandbox.bare("one/p").stdout("4\n");
}

#[test]
#[ignore = "run by tests/machines/compilers"]
fn a_source_that_asks_the_time_is_not_cached() {
    let sandbox = checkouts();
    sandbox.write("t.F90", "print *, __TIME__\nend\n");
    assert_eq!(counts(&sandbox, "flang-new-19 -c t.F90"), (0, 0, 1));
}

#[test]
#[ignore = "run by tests/machines/compilers"]
fn base_dir_adds_no_flag_that_flang_lacks() {
    let sandbox = checkouts();
    let script = "export ODINBASEDIR=$PWD; cd one; flang-new-19 -c $PWD/m.F90; cd ../two; flang-new-19 -c $PWD/m.F90";
    assert_eq!(counts(&sandbox, script), (1, 1, 0));
}
