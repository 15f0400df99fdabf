//! Long search paths, and the many variants of one step.

use odin_tests::Sandbox;

use super::is_served;

#[test]
fn a_header_that_appears_early_on_a_long_path_is_noticed() {
    let sandbox = Sandbox::new();
    let mut source = String::new();
    for number in 0..100 {
        sandbox.write(format!("one/last/{number}.h"), format!("int v{number};\n"));
        source += &format!("#include <{number}.h>\n");
    }
    sandbox.write("one/a.c", source);
    sandbox
        .bare("cd one; mkdir $(seq 30); cp -r . ../two")
        .succeeds();
    let call = |name| format!("(cd {name}; gcc $(seq -f -I%g 30) -Ilast -c a.c -o ../out.o)");
    assert!(!is_served(&sandbox, &call("one")));
    sandbox.write("two/7/unsought.h", "");
    sandbox.cached(&call("two")).succeeds();
    sandbox.write("two/7/95.h", "int early;\n");
    assert!(!is_served(&sandbox, &call("two")));
    sandbox
        .odin(&["--why", "out.o"])
        .stdout_has("95.h now exists");
}

#[test]
fn no_variant_is_pushed_out_while_there_is_room() {
    let sandbox = Sandbox::new();
    sandbox.write("a.c", "#include \"v.h\"\n");
    let variants = "for n in $(seq 50); do echo \"int v$n;\" >v.h; gcc -c a.c; done";
    sandbox.sh(variants).succeeds();
    sandbox.sh(variants).succeeds();
    let stats = sandbox.stats();
    assert_eq!(stats.counts(), (50, 50, 0));
    assert!(stats.json["remarks"]["served after preprocessing"].is_null());
}
