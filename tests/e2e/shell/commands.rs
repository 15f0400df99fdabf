//! Each kind of command.

use super::sandbox;

#[test]
fn standard_output_holds_only_what_was_asked_for() {
    let sandbox = sandbox();
    sandbox.write("Odinfile", "loud == a.txt :up\n");
    let log = "[1/1] a.txt.up\n** Copying up-to-date value into loud\n";
    sandbox
        .odin(&["loud >"])
        .succeeds()
        .stdout("TEXT\n")
        .stderr(log);
    sandbox
        .odin(&["loud >"])
        .succeeds()
        .stdout("TEXT\n")
        .stderr("");
}

#[test]
fn every_argument_runs_and_any_failure_fails_the_call() {
    sandbox()
        .odin(&["!echo one", "missing; a.txt >", "!echo two"])
        .status(1)
        .stdout("one\ntext\ntwo\n");
}

#[test]
fn a_copy_can_be_written_to_and_goes_through_links() {
    let script = "touch real; chmod 600 real; ln -s real link
        odin 'a.txt :up > link' \"'with blank' < a.txt :up\" 'a.txt > /dev/stdout'
        cat real; stat -c %a real; test -L link; test -w 'with blank'";
    sandbox().sh(script).succeeds().stdout("text\nTEXT\n600\n");
}

#[test]
fn a_derived_directory_is_copied_file_by_file() {
    let sandbox = sandbox();
    sandbox.write("a.txt", "b c\n").write("out/kept", "");
    sandbox
        .odin(&["a.txt :parts > out", "a.txt :parts >"])
        .succeeds()
        .stdout("b\nc\n");
    assert_eq!(sandbox.list("out"), ["b", "c", "kept"]);
    sandbox
        .odin(&["out > out/again"])
        .fails()
        .stderr("error: cannot copy $WORK/out into itself\n");
}

#[test]
fn a_directory_displays_its_odinfile() {
    sandbox()
        .write("d1/Odinfile", "# none\n")
        .odin(&["d1 >"])
        .succeeds()
        .stdout("# none\n");
}

#[test]
fn editing_a_derived_object_leaves_the_cache_alone() {
    let sandbox = sandbox();
    sandbox.script("editor", r#"cat "$1"; echo changed >"$1""#);
    let commands = [
        "EDITOR = !./editor",
        "a.txt :up <; a.txt :up >",
        "a.txt <; a.txt :up >",
    ];
    sandbox
        .odin(&commands)
        .succeeds()
        .stdout("TEXT\nTEXT\ntext\nCHANGED\n");
}

#[test]
fn file_names_never_become_shell_code() {
    let sandbox = sandbox();
    sandbox
        .write("$(touch oops) \"'; x", "one\n")
        .write("all.lst", "'$(touch oops) \"\\'; x'\na.txt\n");
    sandbox
        .odin(&["all.lst :items !cat"])
        .succeeds()
        .stdout("one\ntext\n");
    assert!(!sandbox.exists("oops"));
}

#[test]
fn an_executable_text_needs_no_interpreter_line() {
    let sandbox = sandbox();
    sandbox.write("Odinfile", "%greet ! == !<<\n  echo \"$GREETING\"\n");
    sandbox.odin(&["%greet"]).succeeds().stdout("hello\n");
}

#[test]
fn a_script_that_runs_itself_is_stopped() {
    let sandbox = sandbox();
    sandbox.write("again", "again !; again !\n");
    sandbox
        .odin(&["loglevel = 0; again !"])
        .fails()
        .stderr("error: this script runs itself, or scripts nest more than 64 deep\n");
}

#[test]
fn sources_are_checked_again_after_a_host_command_unless_verify_level_is_lower() {
    let sandbox = sandbox();
    let commands = "a.txt :up >\n!echo new >a.txt\na.txt :up >\nverifylevel = 1\n!echo newer >a.txt\na.txt :up >\na.txt !:test\na.txt :up >\n";
    sandbox
        .call("odin")
        .stdin(commands)
        .run()
        .succeeds()
        .stdout("TEXT\nNEW\nNEW\nNEWER\n");
}

#[test]
fn a_tool_can_call_odin_but_not_reset_the_cache() {
    let sandbox = sandbox();
    sandbox.write(
        "nested",
        "cd \"$WORK\"; odin 'a.txt :up >'; odin -r </dev/null",
    );
    let other = sandbox.root().join("other");
    let run = sandbox
        .call("odin")
        .arg("-c")
        .arg(other)
        .arg("nested :ran >")
        .run();
    run.succeeds()
        .stdout("TEXT\nerror: a tool may not reset the cache that it is running in\n");
    assert!(!sandbox.cache().exists());
}

#[test]
fn a_cache_that_cannot_be_made_costs_only_time() {
    let sandbox = sandbox();
    let run = sandbox.odin(&["-c", "/dev/null/cache", "a.txt :up >"]);
    run.succeeds()
        .stdout("TEXT\n")
        .stderr_has("derived files will not be kept");
}

#[test]
fn help_lists_what_fits_at_the_question_mark() {
    let sandbox = sandbox();
    sandbox.write("Odinfile", "%alias == a.txt\n");
    sandbox
        .odin(&["prog?"])
        .succeeds()
        .stdout("Source types:\n  *.txt  plain text\n  *.lst  one expression a line\nHelpLevel = 2 shows 1 more.\n");
    sandbox
        .odin(&["%alias : ?"])
        .succeeds()
        .stdout_has("Derivations from an object of type :txt:\n  up    text in capitals\n");
    sandbox
        .odin(&["a.txt + ? :up"])
        .succeeds()
        .stdout("Parameters:\n  word  a word to append\n");
    sandbox
        .odin(&["a.txt + ? :checked"])
        .succeeds()
        .stdout("Parameters:\nThere are none.\n");
    sandbox.odin(&["!:?"]).succeeds().stdout_has("  redo ");
    sandbox
        .odin(&["a.txt > ?"])
        .succeeds()
        .stdout_has("EXPR > FILE");
}

#[test]
fn graphviz_draws_objects_and_types() {
    let sandbox = sandbox();
    sandbox.write("all.lst", "'a \"b\\\\&lt;.txt' :up\n");
    let objects = sandbox.sh("set -o pipefail; odin --graph 'all.lst :items' | dot -Tsvg");
    objects
        .succeeds()
        .stderr("")
        .stdout_has(r">a\ &quot;b\\&amp;lt\;.txt :up<")
        .stdout_has(">all.lst :items<");
    let types = sandbox.sh("set -o pipefail; odin --graph | dot -Tsvg");
    types
        .succeeds()
        .stderr("")
        .stdout_has(">:txt<")
        .stdout_has(">up.sh<");
}

#[test]
fn a_label_with_slashes_is_copied_into_the_directory() {
    let sandbox = sandbox();
    sandbox.write("out/kept", "");
    sandbox.odin(&["='../up' :name > out"]).succeeds();
    assert_eq!(sandbox.list("out"), [".._up.name", "kept"]);
}

#[test]
fn a_pipe_is_not_copied_as_a_directory() {
    let sandbox = sandbox();
    sandbox
        .sh("mkdir from; mkfifo from/pipe; odin 'from > to'")
        .fails()
        .stderr_has("$WORK/from/pipe is no file, link or directory");
    assert!(!sandbox.exists("to/pipe"));
}

#[test]
fn a_file_behind_a_descriptor_is_added_to() {
    let script = "echo old > log
        odin 'a.txt > /dev/stdout' 'a.txt > /proc/self/fd/1' >> log
        odin --dialect 1984 'a.txt > /dev/stdout' 'a.txt > /dev/fd/1' >> log
        odin --compile-commands /dev/stdout --exec echo built >> log
        cat log";
    let log = "old\ntext\ntext\ntext\ntext\nbuilt\n[]\n";
    sandbox()
        .remove_env("ODINPKGS")
        .sh(script)
        .succeeds()
        .stdout(log);
}
