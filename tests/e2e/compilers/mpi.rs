//! The wrappers of MPICH and Open MPI.

use odin_tests::Sandbox;

use super::{counts, put_on_path};

const COMPILES: &str = "mpicc -c a.c; mpicxx -c b.cc; mpifort -c c.f90; mpicc a.o -o a";

/// Two checkouts, with one implementation's wrappers first on `PATH`.
fn checkouts(implementation: &str) -> Sandbox {
    let mut sandbox = Sandbox::without_links();
    let c = "#include <mpi.h>\nint main(void) { int is; return MPI_Initialized(&is); }\n";
    let fortran = "subroutine s(error)\nuse mpi\ninteger error\ncall mpi_init(error)\nend\n";
    for checkout in ["one", "two", "bare"] {
        for (name, text) in [("a.c", c), ("b.cc", c), ("c.f90", fortran)] {
            sandbox.write(format!("{checkout}/{name}"), text);
        }
    }
    for name in ["mpicc", "mpicxx", "mpifort"] {
        let install = format!("mkdir -p mpi; ln -s /usr/bin/{name}.{implementation} mpi/{name}");
        sandbox.sh(&install).succeeds();
    }
    let folder = sandbox.path("mpi");
    put_on_path(&mut sandbox, &folder);
    sandbox
}

fn checkouts_share_what_the_wrappers_make(implementation: &str) {
    // Clusters configure their wrappers with absolute paths, which no link on `PATH` can catch.
    for folder in ["", "/usr/bin/"] {
        let mut sandbox = checkouts(implementation);
        for (variable, compiler) in [("CC", "gcc"), ("CXX", "g++"), ("FC", "gfortran")] {
            for family in ["MPICH", "OMPI"] {
                sandbox.set_env(&format!("{family}_{variable}"), [folder, compiler].concat());
            }
        }
        assert_eq!(counts(&sandbox, &format!("cd one; {COMPILES}")), (0, 4, 0));
        let again = format!("cd two; export JOB=2; {COMPILES}");
        assert_eq!(counts(&sandbox, &again), (4, 0, 0));
        let compare = format!("cd bare; {COMPILES}; diff -r . ../one; diff -r . ../two");
        sandbox.sh(&compare).succeeds();

        let shown = sandbox.sh("mpicc -show");
        let through_link = sandbox.odin(&["--exec", "mpicc", "-show"]);
        through_link.stdout(shown.succeeds().out());
    }
}

#[test]
fn checkouts_share_what_mpich_makes() {
    checkouts_share_what_the_wrappers_make("mpich");
}

#[test]
#[ignore = "run by tests/machines/compilers"]
fn checkouts_share_what_open_mpi_makes() {
    checkouts_share_what_the_wrappers_make("openmpi");
}

#[test]
fn flags_in_the_wrappers_variable_are_kept() {
    let sandbox = checkouts("mpich");
    let script = "echo V >v.c; MPICH_CC='/usr/bin/gcc -DV=7' acd mpicc -E -P v.c";
    for _ in 0..2 {
        sandbox.sh(script).succeeds().stdout("7\n");
    }
    assert_eq!(sandbox.stats().counts(), (1, 1, 0));
}

#[test]
fn another_script_of_that_name_is_asked_nothing() {
    let sandbox = Sandbox::without_links();
    sandbox.write("a.c", "int a;\n");
    sandbox.script("bin/mpicc", r#"echo "$@" >>calls; exec gcc "$@""#);
    let build = "PATH=$PWD/bin:$PATH odin --exec mpicc -c a.c";
    sandbox.sh(&format!("{build}; {build}")).succeeds();
    assert_eq!(sandbox.read_text("calls"), "-c a.c\n-c a.c\n");
    assert_eq!(sandbox.stats().counts(), (1, 1, 0));
}
