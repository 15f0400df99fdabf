//! What each variable does. `Verify`, the sizes and `HelpLevel` are tested with what they govern.

use super::Project;

#[test]
fn each_has_a_default_and_a_description() {
    let project = Project::texts();
    let odin = |commands: &[&str]| project.0.odin(&[&["--dialect", "1984"], commands].concat());
    let names = odin(&["? ="]).succeeds().out().to_owned();
    let mut defaults = Vec::new();
    for name in names.split_whitespace() {
        let run = odin(&[&format!("{name} ="), &format!("{name} = ?")]);
        let (value, description) = run.succeeds().out().split_once('\n').unwrap();
        assert!(description.ends_with(".\n"), "{run}");
        defaults.push(format!("{name}={value}"));
    }
    assert_eq!(
        defaults.join(" "),
        "Dir=$WORK Editor=vi ErrFile=2 HelpLevel=1 History=20 LogFile=2 LogLevel=3 \
         MaxSize=5000 MinSize=5000 Sentinel=on Size=0 Verify=off"
    );
}

#[test]
fn a_bad_value_fails_and_changes_nothing() {
    let project = Project::texts();
    for (name, value, kept) in [
        ("Dir", "gone", "$WORK"),
        ("Dir", "log", "$WORK"),
        ("ErrFile", "gone/file", "2"),
        ("HelpLevel", "3", "1"),
        ("History", "-1", "20"),
        ("LogLevel", "0", "1"),
        ("MaxSize", "5M", "5000"),
        ("Sentinel", "maybe", "on"),
        ("Size", "1", "0"),
    ] {
        project
            .odin(&[&format!("{name} = {value}"), &format!("{name} =")])
            .status(1)
            .stdout(&format!("{kept}\n"));
    }
}

#[test]
fn dir_editor_and_history_shape_the_commands() {
    let project = Project::texts();
    project.0.write("sub/a.txt", "one\ntwo\n");
    project
        .odin(&[
            "Dir = sub",
            "% ls",
            "a.txt > b.txt",
            "Editor = tac",
            "b.txt >",
            "History = 1",
            "!",
        ])
        .succeeds()
        .stdout("a.txt\ntwo\none\n  1  b.txt >\n");
}

#[test]
fn errors_and_the_log_go_where_they_are_sent() {
    let project = Project::texts();
    project.0.write("a.txt", "TODO\n");
    project
        .odin(&[
            "LogLevel = 3",
            "LogFile = told",
            "ErrFile = 1",
            "a.txt :done",
        ])
        .status(1)
        .stdout("TODO\nerror: Error Status set for \"$WORK/a.txt :done\"\n")
        .stderr("");
    project
        .0
        .sh("cat told")
        .stdout("** Generating $WORK/a.txt :done\n");
}

#[test]
fn each_log_level_adds_its_events() {
    let events = [
        "a.txt :upper :key\n",
        "** Generating $WORK/a.txt :upper\n",
        "** Generating $WORK/a.txt :upper :key\n",
        "** Deleted ",
        "** Checked the sentinel $WORK/b.txt :done\n",
    ];
    for level in 1..=6 {
        let project = Project::texts();
        project
            .0
            .write("a.txt", "a\n")
            .write("watch", "b.txt :done\n")
            .write(
                "script",
                "a.txt :upper :key\nwatch > |\na.txt > b.txt\nMaxSize = 0\n",
            );
        let run = project.odin(&[&format!("LogLevel = {level}"), "< script"]);
        let logged = events
            .map(|event| format!("\n{}", run.succeeds().err()).contains(&format!("\n{event}")));
        assert_eq!(logged, [2, 3, 4, 5, 6].map(|least| level >= least), "{run}");
    }
}

#[test]
fn with_sentinel_off_only_a_guarded_copy_is_checked() {
    let project = Project::texts();
    project
        .0
        .write("a.txt", "ready\n")
        .write("draft.txt", "TODO\n")
        .write("watch", "a.txt :done\n")
        .write("publish", "draft.txt > a.txt\n");
    project
        .odin(&["watch > |", "Sentinel = off", "<| publish", "a.txt"])
        .status(1)
        .stdout("ready\n");
    project
        .odin(&["Sentinel = off", "< publish", "a.txt"])
        .succeeds()
        .stdout("TODO\n");
}
