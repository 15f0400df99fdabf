//! Variables that matter to some runs only, and where each rule about them ends.

use odin_tests::Sandbox;

use super::is_served;

#[test]
fn a_setting_for_messages_matters_to_a_run_that_prints_some() {
    let sandbox = Sandbox::new();
    sandbox.write("a.c", "void f(void) { int unused; }\n");
    for (flags, is_quiet) in [("-w", true), ("-Wall", false)] {
        let call = |locale| format!("LC_ALL={locale} gcc {flags} -c a.c -o out.o");
        assert!(!is_served(&sandbox, &call("C")));
        assert_eq!(is_served(&sandbox, &call("C.UTF-8")), is_quiet);
        assert!(!is_served(&sandbox, &call("de_DE.UTF-8")));
    }
}

#[test]
fn a_library_path_matters_where_it_supplies_a_library() {
    let sandbox = Sandbox::new();
    sandbox.write("a.c", "int main(void) { return 0; }\n");
    let call = |path| format!("LD_LIBRARY_PATH={path} gcc a.c -o out");
    sandbox
        .bare("mkdir empty own; cp -L $(gcc -print-file-name=libz.so.1) own")
        .succeeds();
    assert!(!is_served(&sandbox, &call("")));
    assert!(is_served(&sandbox, &call("$PWD/empty:/nowhere:")));
    assert!(!is_served(&sandbox, &call("$PWD/own")));
    assert!(is_served(&sandbox, &call("$PWD/empty:$PWD/own")));
    sandbox.write("empty/libz.so.1", "");
    assert!(!is_served(&sandbox, &call("$PWD/empty:$PWD/own")));
}
