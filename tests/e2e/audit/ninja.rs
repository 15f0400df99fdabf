//! What the audit makes of Ninja's files.

use odin_tests::Sandbox;

use super::{audit, document};

const MANIFEST: &str = "\
tool = cat
rule join
  command = $tool $in $extra > $out
rule listed
  command = cat $in $extra > $out && echo '$out: $extra' > $out.d
  depfile = $out.d
  deps = gcc
rule pair
  command = touch $out side.h
build gen.h | side.h: pair gen.in
build headers: phony gen.h
build plain$ 1.o: join a.c
  extra = v.h
build ordered.o: listed a.c || headers
  extra = v.h gen.h
build early.o: listed a.c
  extra = gen.h
subninja sub.ninja
build last.o: join a.c | headers
  extra = side.h
";

#[test]
fn depfiles_aliases_and_scopes() {
    let sandbox = Sandbox::without_links();
    sandbox.write("b/build.ninja", MANIFEST);
    sandbox.write(
        "b/sub.ninja",
        "tool = tac\nbuild sub.o: join a.c || gen.h\n  extra = gen.h\n",
    );
    for source in ["a.c", "v.h", "gen.in", "gen.h"] {
        sandbox.write(format!("b/{source}"), "");
    }
    let expected = [
        "missing b/plain 1.o b/v.h",
        "missing b/sub.o b/gen.h",
        "race b/early.o b/gen.h",
    ];
    assert_eq!(audit(&sandbox, "ninja -C b"), expected);
    let first = &document(&sandbox)["findings"][0];
    assert_eq!(
        (first["makefile"].as_str(), first["line"].as_u64()),
        (Some("b/build.ninja"), Some(12))
    );
}
