//! `odin --descr` and `acd --expr`: a description's rules as derivations.

use super::{THREE_PASSES, described, started};

#[test]
fn suffixes_are_types_with_help() {
    let sandbox = described(THREE_PASSES);
    let odin = |command| sandbox.odin(&["--descr", "d", command]);
    odin("a.x :z >").succeeds().stdout("second(first(a))\n");
    odin("a.x +acd_flags=-nother :y :all >")
        .succeeds()
        .stdout("link(second(other(a)))\n");
    odin("a.x :?")
        .succeeds()
        .stdout_has("a file with the suffix \".all\" of d");
    odin("a.x +?").succeeds().stdout_has("acd_flags");
    assert_eq!(sandbox.list("."), ["a.x", "b.x", "d", "wrap"]);
}

#[test]
fn a_result_follows_its_source_its_passes_and_its_description() {
    let sandbox = described(THREE_PASSES);
    sandbox.write("top", "include ./d\n");
    let shows = |text: &str| {
        let run = sandbox.odin(&["--descr", "top", "a.x :y >"]);
        run.succeeds().stdout(text);
    };
    shows("first(a)\n");
    sandbox.write("a.x", "edited\n");
    shows("first(edited)\n");
    sandbox.write("d", THREE_PASSES.replace("first", "renamed"));
    shows("renamed(edited)\n");
    sandbox.script("wrap", "echo replaced");
    shows("replaced\n");
}

#[test]
fn a_failed_pass_is_the_error_of_its_object() {
    let sandbox = described(THREE_PASSES);
    sandbox.script("wrap", "echo refused >&2; exit 3");
    sandbox
        .odin(&["--descr", "d", "a.x :z >"])
        .status(1)
        .stderr_has("refused");
    sandbox.write("d", "stop .z\necho (\n");
    sandbox
        .odin(&["--descr", "d", "a.x :z >"])
        .fails()
        .stderr_has("d:2:6");
}

#[test]
fn a_call_has_an_expression_for_each_result() {
    let sandbox = described(THREE_PASSES);
    let expression = |words| sandbox.sh(&format!("acd --expr -descr ./d {words}"));
    expression("-c a.x b.x")
        .succeeds()
        .stdout("a.x +acd_flags=-c :z\nb.x +acd_flags=-c :z\n");
    expression("a.x -nq b.x -name mine")
        .succeeds()
        .stdout("a.x +acd_name=mine +acd_more=-nq (b.x) :all\n");
    expression("-c").status(1).stderr_has("names no file");
    assert_eq!(sandbox.list("."), ["a.x", "b.x", "d", "wrap"]);
}

#[test]
fn an_expression_replays_the_passes_of_its_call() {
    let sandbox = described(THREE_PASSES);
    let call = "-descr ./d -nq a.x b.x";
    sandbox.sh(&format!("acd {call}")).succeeds();
    let request = format!("odin --descr d \"$(acd --expr {call}) > copy\"");
    assert_eq!(started(&sandbox, &request, &["wrap"]), [""; 0]);
    assert_eq!(
        sandbox.read_text("copy"),
        "link(second(q(a)) second(q(b)))\n"
    );
    assert_eq!(sandbox.read("copy"), sandbox.read("a.all"));
}
