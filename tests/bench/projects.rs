//! The projects that the rows build, each set up in a sandbox of its own.

use std::fmt::Write;

use odin_tests::{Sandbox, fetch};

use crate::race::Race;

/// A project that `make -j2` builds.
pub struct Project {
    pub name: &'static str,
    pub sandbox: Sandbox,
    command: &'static str,
    directory: &'static str,
    clean: &'static str,
    products: &'static str,
}

impl Project {
    /// Lua's library, and a program linked with it.
    pub fn lua() -> Self {
        let sandbox = Sandbox::new();
        fetch::copy(&fetch::lua(), &sandbox.path("lua"));
        sandbox.write(
            "lua/main.c",
            "#include \"lauxlib.h\"\n#include \"lualib.h\"\n\
             int main(int argc, char **argv) {\n\
             lua_State *lua = luaL_newstate();\n\
             luaL_openlibs(lua);\n\
             return luaL_dostring(lua, argv[argc - 1]);\n}\n",
        );
        sandbox.write(
            "lua/Makefile",
            "CC = gcc\nCFLAGS = -O2 -Wall -DLUA_USE_POSIX\nLDLIBS = -lm\n\
             main: $(patsubst %.c,%.o,$(wildcard *.c))\n",
        );
        let clean = "rm -f lua/*.o lua/main";
        Self {
            name: "Lua",
            sandbox,
            command: "make -j2",
            directory: "lua",
            clean,
            products: "*.o main",
        }
    }

    /// Reference BLAS in double precision, with its own Makefile.
    pub fn blas() -> Self {
        let sandbox = Sandbox::new();
        fetch::copy(&fetch::blas(), &sandbox.path("blas"));
        sandbox.write(
            "make.inc",
            "FC = gfortran\nFFLAGS = -O2 -frecursive\nARFLAGS = crD\nRANLIB = ranlib -D\nBLASLIB = libblas.a\n",
        );
        Self {
            name: "Double-precision BLAS",
            sandbox,
            command: "make -j2 double",
            directory: "blas/SRC",
            clean: "rm -f blas/SRC/*.o blas/SRC/libblas.a",
            products: "*.o libblas.a",
        }
    }

    /// A build from clean.
    pub fn race(&self, rounds: u32) -> Race<'_> {
        let race = Race::new(&self.sandbox, self.command, self.products, rounds);
        Race {
            directory: self.directory,
            before: self.clean,
            ..race
        }
    }
}

/// A `configure` script of the usual probes, in `source/`.
pub fn configure_script() -> Sandbox {
    let sandbox = Sandbox::new();
    sandbox.write(
        "source/configure.ac",
        "AC_INIT([probes], [1])\nAC_CONFIG_HEADERS([config.h])\nAC_PROG_CC\n\
         AC_CHECK_HEADERS([fcntl.h limits.h locale.h sys/time.h sys/mman.h sys/socket.h poll.h windows.h])\n\
         AC_CHECK_FUNCS([memmove strdup strndup strerror getopt_long mmap realpath select setenv strlcpy])\n\
         AC_CHECK_LIB([m], [cos])\nAC_SEARCH_LIBS([dlopen], [dl])\n\
         AC_TYPE_SIZE_T\nAC_TYPE_OFF_T\nAC_CHECK_SIZEOF([long])\nAC_C_INLINE\nAC_OUTPUT\n",
    );
    sandbox.bare("cd source; autoconf; autoheader").succeeds();
    sandbox
}

/// `steps` small files, each to be copied and the copies joined, by `odin` and by ninja.
pub fn copies(steps: u32) -> Sandbox {
    let rule = "command = /bin/cp $in $out";
    mapped(steps, "txt", rule, |step| format!("text {step}\n"))
}

/// The same with small C files that share two headers, which ninja learns of from depfiles.
pub fn compiles(steps: u32) -> Sandbox {
    let rule = "command = gcc -MD -MF $out.d -c $in -o $out\n  depfile = $out.d\n  deps = gcc";
    let sandbox = mapped(steps, "c", rule, |step| {
        format!("#include <stdint.h>\n#include \"../base.h\"\nint32_t v{step} = BASE + {step};\n")
    });
    sandbox.write("src/base.h", "#define BASE 1\n");
    sandbox
}

/// Sources that `all.lst` names, and a `build.ninja` that applies `rule` to each and joins the results.
fn mapped(steps: u32, suffix: &str, rule: &str, source: fn(u32) -> String) -> Sandbox {
    let mut sandbox = Sandbox::new();
    sandbox
        .set_env("ODINPATH", sandbox.path("copy"))
        .set_env("ODINMAXBUILDS", "2");
    sandbox.write(
        "copy/copy.dg",
        "*.txt => :txt;\n:txt 'a text'? => :FILE;\n:copy 'a copy'? => :FILE;\n\
         EXEC (/bin/cp) (:txt) copy => (:copy);\n\
         *.lst => :lst;\n:lst 'a list of texts'? => :FILE;\n:texts 'the texts in a list'? => :LIST;\n\
         READ-LIST (:lst) => (:texts);\n",
    );
    let (mut list, mut results) = (String::new(), String::new());
    let mut rules = format!(
        "rule step\n  {rule}\n\
         rule cat\n  command = xargs cat < $out.rsp > $out\n  rspfile = $out.rsp\n  rspfile_content = $in\n",
    );
    for step in 0..steps {
        let name = format!("{}/{step}.{suffix}", step / 1000);
        sandbox.write(format!("src/{name}"), source(step));
        writeln!(list, "src/{name}").unwrap();
        writeln!(rules, "build out/{name}: step ../src/{name}").unwrap();
        write!(results, " out/{name}").unwrap();
    }
    sandbox.write("all.lst", list);
    sandbox.write(
        "ninja/build.ninja",
        format!("{rules}build joined: cat{results}\n"),
    );
    sandbox
}
