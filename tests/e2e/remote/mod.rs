//! The shared cache and remote execution, against real servers on this machine.
//!
//! Each sandbox stands for a machine: it has its own cache, home, checkout, stamps and file times.

mod cache;
mod execution;
mod faults;
mod folder;
mod network;
mod prefix;
mod projects;
mod recipes;
mod relay;
mod stores;

use odin_tests::Sandbox;

/// A sandbox with `variable` set to `servers`, and patience for a machine that runs many tests.
fn machine(variable: &str, servers: &str) -> Sandbox {
    let mut sandbox = Sandbox::new();
    sandbox
        .set_env(variable, servers)
        .set_env("ODINREMOTETIMEOUT", "60");
    sandbox
        .write("greet.h", "#define GREETING \"hello\"\nvoid greet(void);\n")
        .write("greet.c", "#include <stdio.h>\n#include \"greet.h\"\nvoid greet(void) {\n\tint unused;\n\tputs(GREETING);\n}\n")
        .write("main.c", "#include \"greet.h\"\nint main(void) { greet(); }\n");
    sandbox
}

fn sharing(url: &str) -> Sandbox {
    machine("ODINREMOTE", url)
}

/// Installs a package whose tool, the script `body`, makes `:out` from a `*.in` file, its `$1`.
fn install_tool(sandbox: &mut Sandbox, body: &str) {
    let graph = "*.in => :in; :in 'input' => :FILE; :out 'output'? => :FILE;
        EXEC (tool.sh) (:in) => (:out);
        *.roll => :roll; :roll 'names of inputs' => :FILE; :inputs 'inputs' => :LIST;
        READ-LIST (:roll) => (:inputs);";
    sandbox
        .write("tools/tools.dg", graph)
        .script("tools/tool.sh", body);
    let package = sandbox.path("tools");
    sandbox.set_env("ODINPATH", package);
}

#[track_caller]
fn count(sandbox: &Sandbox, name: &str) -> u64 {
    sandbox.stats().json[name].as_u64().unwrap()
}

/// Asserts that the statistics give this reason for a step's slower way.
#[track_caller]
fn assert_remarked(sandbox: &Sandbox, reason: &str) {
    let report = sandbox.stats().json.to_string();
    assert!(report.contains(reason), "no {reason:?} in {report}");
}

/// A C file whose object takes `size` bytes that no compressor can shrink.
fn write_large_source(sandbox: &Sandbox, size: usize) {
    let next = |state: &u64| Some(state.wrapping_mul(6364136223846793005).wrapping_add(1));
    let noise = std::iter::successors(Some(1), next).map(|state| (state >> 56) as u8);
    sandbox.write("noise", Vec::from_iter(noise.take(size)));
    sandbox.write("large.c", "__asm__(\".incbin \\\"noise\\\"\");\n");
}
