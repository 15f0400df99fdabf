//! A real program from a system model.

use odin_tests::fetch;

use super::{builds, project};

const MAIN: &str = r#"#include "lauxlib.h"
#include "lualib.h"
int main(int argc, char **argv) {
    lua_State *lua = luaL_newstate();
    luaL_openlibs(lua);
    return luaL_dostring(lua, argv[argc - 1]);
}
"#;

const ODINFILE: &str = "\
%lua == src/lua.c.sm +define=LUA_USE_POSIX +lib=m
debug == %lua +debug :exe
fast == %lua +optimize=1 :exe
";

#[test]
fn two_variants_live_side_by_side_and_edits_rebuild_little() {
    let sandbox = project(&[("Odinfile", ODINFILE)]);
    fetch::copy(&fetch::lua(), &sandbox.path("src"));
    sandbox.write("src/main.c", MAIN);
    sandbox.sh("cd src; ls *.c >lua.c.sm").succeeds();
    let sources = sandbox.read_text("src/lua.c.sm").lines().count();

    let run = sandbox.odin(&["debug", "fast"]);
    assert_eq!(builds(run.succeeds()).len(), 2 * (sources + 1), "{run}");
    let script = "for lua in debug fast; do ./$lua 'print(6 * 7)'; readelf -SW $lua | grep -c debug_info || :; done";
    sandbox.sh(script).succeeds().stdout("42\n1\n42\n0\n");

    let switch = "for n in 1 2; do odin '%lua +debug :exe > lua'; cmp lua debug
        odin '%lua +optimize=1 :exe > lua'; cmp lua fast; done";
    sandbox.cached(switch).succeeds();

    let readers = "for c in src/*.c; do if gcc -MM $c | grep -q lundump.h; then echo $c; fi; done";
    let readers = sandbox.sh(readers);
    let readers: Vec<_> = readers.succeeds().out().lines().collect();
    assert!((2..sources / 2).contains(&readers.len()), "{readers:?}");
    sandbox
        .sh("echo 'typedef int odin_mark;' >>src/lundump.h")
        .succeeds();
    assert_eq!(builds(sandbox.odin(&["debug"]).succeeds()), readers);

    sandbox.sh("echo '/* remark */' >>src/lzio.c").succeeds();
    assert!(builds(sandbox.odin(&["debug"]).succeeds()).is_empty());
    sandbox
        .sh("echo 'typedef int unused;' >>src/lzio.c")
        .succeeds();
    assert_eq!(builds(sandbox.odin(&["debug"]).succeeds()), ["src/lzio.c"]);
    sandbox.sh("echo 'int added;' >>src/lzio.c").succeeds();
    assert_eq!(
        builds(sandbox.odin(&["debug"]).succeeds()),
        ["link", "src/lzio.c"]
    );
}
