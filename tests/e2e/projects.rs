//! Real projects build byte for byte as with the bare compilers, and rebuild with none started.

use std::path::Path;

use odin_tests::{Sandbox, fetch};

/// Builds a fresh copy of `source` at `$WORK/project` three times: bare, cold and warm.
fn builds_alike_and_from_the_cache(sandbox: &Sandbox, source: &Path, build: &str, products: &str) {
    let script =
        format!("cd project; {{ {build}; }} >&2; sha256sum {products}; stat -c '%n %a' {products}");
    let fresh_copy = || {
        sandbox.bare("rm -rf project").succeeds();
        fetch::copy(source, &sandbox.path("project"));
    };
    fresh_copy();
    let bare = sandbox.bare(&script);
    bare.succeeds();
    fresh_copy();
    sandbox.sh(&script).succeeds().stdout(bare.out());
    fresh_copy();
    sandbox.cached(&script).succeeds().stdout(bare.out());
}

#[test]
fn reference_blas_with_its_own_makefile() {
    let sandbox = Sandbox::new();
    sandbox.write(
        "make.inc",
        "FC = f77\nFFLAGS = -O1 -frecursive\nARFLAGS = crD\nRANLIB = ranlib -D\nBLASLIB = libblas.a\n",
    );
    let build = "make -C SRC -j2";
    builds_alike_and_from_the_cache(&sandbox, &fetch::blas(), build, "SRC/*.o SRC/libblas.a");
}

#[test]
fn lua_with_makes_own_rules() {
    let sandbox = Sandbox::new();
    sandbox.write(
        "main.c",
        r#"#include "lauxlib.h"
#include "lualib.h"
int main(int argc, char **argv) {
    lua_State *lua = luaL_newstate();
    luaL_openlibs(lua);
    return luaL_dostring(lua, argv[argc - 1]);
}
"#,
    );
    sandbox.write(
        "Makefile",
        "CFLAGS = -O1 -g -Wall -MMD -DLUA_USE_POSIX\nLDLIBS = -lm\n\
         main: $(patsubst %.c,%.o,$(wildcard *.c))\n",
    );
    let build = "cp ../main.c ../Makefile .; make -j2";
    builds_alike_and_from_the_cache(&sandbox, &fetch::lua(), build, "*.o *.d main");
    sandbox
        .sh("project/main 'print(6 * 7)'")
        .succeeds()
        .stdout("42\n");
}

#[test]
fn libffi_with_autoconf_and_libtool() {
    let sandbox = Sandbox::new();
    fetch::copy(&fetch::libffi(), &sandbox.path("libffi"));
    let configure = "rm -rf build; mkdir build; cd build; ../libffi/configure --disable-docs --disable-builddir";
    let build = "cd build; make -j2 >&2; sha256sum fficonfig.h src/*.o src/*/*.o .libs/libffi.so";

    sandbox.bare(configure).succeeds();
    let bare = sandbox.bare(build);
    bare.succeeds();
    sandbox.sh(configure).succeeds();
    sandbox.sh(build).succeeds().stdout(bare.out());

    let (_, misses, uncacheable) = sandbox.stats().counts();
    sandbox.sh(configure).succeeds();
    // config.guess compiles twice in a folder with a random name, and once from standard input.
    let again = sandbox.stats();
    assert!(
        again.misses <= misses + 2 && again.uncacheable <= uncacheable + 1,
        "{}",
        again.json
    );
    sandbox.cached(build).succeeds().stdout(bare.out());
}

#[test]
fn snappy_with_cmake() {
    let sandbox = Sandbox::new();
    fetch::copy(&fetch::snappy(), &sandbox.path("snappy"));
    let configure = "rm -rf build; cmake -S snappy -B build -DCMAKE_POLICY_VERSION_MINIMUM=3.5 \
        -DCMAKE_BUILD_TYPE=RelWithDebInfo -DBUILD_SHARED_LIBS=ON -DSNAPPY_BUILD_TESTS=OFF";
    let build = "cmake --build build -j2 --clean-first >&2; \
        sha256sum build/config.h build/libsnappy.so build/CMakeFiles/snappy.dir/*.o";

    sandbox.bare(configure).succeeds();
    let bare = sandbox.bare(build);
    bare.succeeds();
    sandbox.sh(configure).succeeds();
    sandbox.sh(build).succeeds().stdout(bare.out());
    sandbox.cached(build).succeeds().stdout(bare.out());
}

#[test]
fn the_example_shows_its_hits() {
    let sandbox = Sandbox::without_links();
    let demo = sandbox.call(odin_tests::repository().join("examples/hello/demo"));
    let run = demo.arg(odin_tests::programs().join("odin")).run();
    run.succeeds()
        .stdout_has("Hello, world!\n")
        .stderr_has("3 hits");
}
