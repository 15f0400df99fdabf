//! The full text of error messages.

use super::sandbox;

#[test]
fn a_misspelt_type_in_a_command() {
    sandbox().odin(&["a.txt :chekced"]).fails().stderr(
        "error: unknown object type `:chekced`
  |
1 | a.txt :chekced
  |        ^^^^^^^
  |
  = help: did you mean `:checked`?
",
    );
}

#[test]
fn an_impossible_derivation() {
    sandbox().odin(&["a.txt :items"]).fails().stderr(
        "error: cannot derive `:items` from an object of type `:txt`
  |
1 | a.txt :items
  |        ^^^^^
  |
  = help: `:txt` can give :up :checked :parts :err :warn
  = help: `:items` is made from :lst
  = help: the object is `$WORK/a.txt`
",
    );
}

#[test]
fn a_misspelt_parameter_in_an_odinfile() {
    let sandbox = sandbox();
    sandbox.write("Odinfile", "# targets\n%loud == a.txt +wrod=x :up\n");
    sandbox.odin(&["%loud"]).fails().stderr(
        "--- <$WORK%loud> generated errors ---
error: unknown parameter `+wrod`
 --> Odinfile:2:17
  |
2 | %loud == a.txt +wrod=x :up
  |                 ^^^^
  |
  = help: did you mean `+word`?
odin: `%loud` failed with status ERROR
",
    );
}

#[test]
fn a_misspelt_target() {
    let sandbox = sandbox();
    sandbox.write("sub/Odinfile", "program == ../a.txt\n");
    sandbox.odin(&["sub/porgram"]).fails().stderr(
        "--- <$WORK/sub/porgram> generated errors ---
$WORK/sub/porgram does not exist
odin: `sub/porgram` failed with status NOFILE
odin: did you mean `sub/program`?
",
    );
}

#[test]
fn a_misspelt_variable_in_a_package() {
    let sandbox = sandbox();
    sandbox.write(
        "lib/t/t.dg",
        "$COLOUR 'a word' = red;\n:x 'x' => :FILE;\nEXEC (x.sh) $COLOR => (:x);\n",
    );
    sandbox.odin(&["-R"]).fails().stderr(
        "error: no package declares the variable `$COLOR`
 --> $WORK/lib/t/t.dg:3:13
  |
3 | EXEC (x.sh) $COLOR => (:x);
  |             ^^^^^^
  |
  = help: did you mean `$COLOUR`?
",
    );
}

#[test]
fn a_bad_value_on_standard_input() {
    sandbox()
        .call("odin")
        .stdin("a.txt \\\n\nloglevel = 9\n!echo unreached\n")
        .run()
        .fails()
        .stdout("")
        .stderr(
            "error: LogLevel must be a number from 0 to 7
 --> standard input:3:12
  |
3 | loglevel = 9
  |            ^
",
        );
}

#[test]
fn a_bad_value_in_the_environment() {
    let sandbox = sandbox();
    let run = sandbox.call("odin").env("ODINKEEPGOING", "maybe").run();
    run.fails()
        .stderr("error: $ODINKEEPGOING must be yes or no, not `maybe`\n");
}

#[test]
fn each_error_level_says_more() {
    let sandbox = sandbox();
    sandbox.write("a.txt", "Efatal\n");
    let at =
        |level: u8| sandbox.odin(&[&format!("loglevel = 0; errlevel = {level}; a.txt :checked")]);
    let whole = "--- <$WORK/a.txt :checked> generated errors ---\nEfatal\nodin: `a.txt :checked` failed with status ERROR\n";
    let brief =
        "odin: `a.txt :checked` failed with status ERROR; `a.txt :checked :err >` shows why\n";
    at(2).fails().stderr(whole);
    for (level, text) in [(0, ""), (1, brief), (2, brief), (3, whole), (4, whole)] {
        at(level).fails().stderr(text);
    }
}
