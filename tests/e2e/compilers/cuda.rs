//! nvcc, and clang's CUDA mode. Neither needs a GPU.

use odin_tests::{Sandbox, repository};

use super::{counts, put_on_path};

const KERNEL: &str = r#"#include "step.h"
namespace { __global__ void add(int *cells) { cells[threadIdx.x] += STEP; } }
void run(int *cells) { add<<<1, 4>>>(cells); }
"#;

const NVCC: &str = "nvcc -arch=sm_80";

fn with_toolkit() -> Sandbox {
    let mut sandbox = Sandbox::without_links();
    let toolkit = repository().join("target/machines/cuda");
    put_on_path(sandbox.set_env("TOOLKIT", &toolkit), &toolkit.join("bin"));
    for checkout in ["one", "two"] {
        sandbox.write(format!("{checkout}/k.cu"), KERNEL);
        sandbox.write(format!("{checkout}/step.h"), "#define STEP 1\n");
    }
    sandbox
}

fn is_cached_within_a_checkout(compile: &str) {
    let sandbox = with_toolkit();
    let build = |before: &str| counts(&sandbox, &format!("cd one; rm -f k.o; {before}; {compile}"));
    assert_eq!(build("export JOB=1"), (0, 1, 0));
    let first = sandbox.read("one/k.o");
    assert_eq!(build("export JOB=2; touch k.cu step.h"), (1, 0, 0));
    assert_eq!(sandbox.read("one/k.o"), first);
    assert_eq!(build("echo '#define STEP 2' >step.h"), (0, 1, 0));
    // The symbols have a hash of the source's path.
    assert_eq!(counts(&sandbox, &format!("cd two; {compile}")), (0, 1, 0));
    assert_eq!(
        build("echo '#define STEP (__TIME__[7])' >step.h"),
        (0, 0, 1)
    );
}

#[test]
#[ignore = "run by tests/machines/compilers"]
fn nvcc_is_cached_within_a_checkout() {
    is_cached_within_a_checkout(&format!("{NVCC} -MD -c k.cu -o k.o"));
}

#[test]
#[ignore = "run by tests/machines/compilers"]
fn clang_is_cached_within_a_checkout() {
    is_cached_within_a_checkout(
        "clang++-19 --cuda-path=$TOOLKIT -w --cuda-gpu-arch=sm_80 -c k.cu -o k.o",
    );
}

#[test]
#[ignore = "run by tests/machines/compilers"]
fn nvcc_depends_on_its_variables_and_on_those_that_its_shell_expands() {
    let sandbox = with_toolkit();
    sandbox.write("v.c", "V\n");
    for call in [
        "NVCC_APPEND_FLAGS=-DV=$value acd nvcc -arch=sm_80 -E v.c",
        "X=$value acd nvcc -arch=sm_80 -Xcompiler '-DV=$X' -E v.c",
    ] {
        let script = format!("for value in 1 2 1; do {call} | tail -n 1; done");
        sandbox.sh(&script).succeeds().stdout("1\n2\n1\n");
    }
    assert_eq!(sandbox.stats().counts(), (2, 4, 0));
}

#[test]
#[ignore = "run by tests/machines/compilers"]
fn nvcc_links_device_code() {
    let sandbox = with_toolkit();
    sandbox.write("one/main.c", "int main(void) { return 0; }\n");
    let build = format!("cd one; {NVCC} -dc k.cu; {NVCC} k.o main.c -o main; ./main; rm k.o main");
    assert_eq!(counts(&sandbox, &build), (0, 2, 0));
    assert_eq!(counts(&sandbox, &build), (2, 0, 0));
}
