//! Where the original acd crashed, looped or went by chance.

use super::{THREE_PASSES, assert_no_temporaries, described, drive};

#[track_caller]
fn prints(description: &str, words: &str, printed: &str) {
    drive(&described(description), words)
        .succeeds()
        .stdout(printed)
        .stderr("");
}

/// Asserts that nothing runs, and that the message names and shows the first line.
#[track_caller]
fn refuses(description: &str, cause: &str) {
    let line = description.lines().next().unwrap();
    drive(&described(description), "")
        .status(1)
        .stdout("")
        .stderr_has(cause)
        .stderr_has("--> ./d:1:1")
        .stderr_has(&format!("1 | {line}\n"));
}

#[test]
fn unrelated_combines_run_in_the_order_of_posting() {
    let description = "stop .z\ncombine (.y) .z\n echo y $*\ncombine (.x) .z\n echo x $*\n";
    prints(description, "a.x b.y c.x", "y b.y\nx a.x c.x\n");
    prints(description, "b.y a.x", "y b.y\nx a.x\n");
}

#[test]
fn a_combine_waits_for_the_one_that_feeds_it_and_runs_once() {
    let description = "stop .out\n\
        combine (.o .a) .out\n echo link $*\n\
        combine (.m) .a\n $> = $<.a\n echo archive $*\n";
    prints(
        description,
        "a.o b.m c.m",
        "archive b.m c.m\nlink a.o b.a\n",
    );
}

#[test]
fn a_missing_folder_for_temporaries_is_an_error() {
    let sandbox = described(THREE_PASSES);
    for call in ["acd -T gone", "TMPDIR=gone acd"] {
        sandbox
            .sh(&format!("{call} -descr ./d a.x"))
            .status(1)
            .stderr_has("cannot keep temporary files in gone: No such file or directory");
    }
}

#[test]
fn an_unreadable_description_leaves_nothing_behind() {
    let sandbox = described("mktemp T\ntouch $T\ninclude ./gone\n");
    sandbox.acd(&["-descr", "./gone"]).status(255);
    drive(&sandbox, "")
        .status(255)
        .stderr_has("cannot read ./gone")
        .stderr_has("./d:3:1");
    assert_no_temporaries(&sandbox);
}

#[test]
fn stray_files_among_the_temporaries_go_with_them() {
    let sandbox = described(
        "stop .z\ntransform .x .y\n cp $* $>\n cp $* $>.bak\n mkdir -p $>.d/deep\n\
         transform .y .z\n cp $* $>\n",
    );
    for _ in ["run", "replay"] {
        drive(&sandbox, "a.x").succeeds().stderr("");
        assert_no_temporaries(&sandbox);
    }
}

#[test]
fn a_rehearsal_deletes_no_file_marked_temporary() {
    let sandbox = described("temporary a.x\n");
    drive(&sandbox, "-vn").succeeds().stdout("rm -f a.x\n");
    assert!(sandbox.exists("a.x"));
    drive(&sandbox, "").succeeds();
    assert!(!sandbox.exists("a.x"));
}

#[test]
fn a_star_may_follow_a_set_operator_in_a_command() {
    prints(
        "A = a b\necho $A + a * c\necho $A - * a\n",
        "",
        "a b c\nb\n",
    );
}

#[test]
fn temporary_needs_a_word() {
    refuses("temporary\n", "usage: temporary FILE");
    refuses("temporary $UNSET\n", "must be one word, but is ()");
}

#[test]
fn a_command_needs_a_word() {
    refuses("$UNSET\n", "this command has no words");
    refuses("() > out\n", "this command has no words");
}

#[test]
fn a_string_may_hold_a_tainted_value_with_sublists_and_operators() {
    prints("X = a; X = $X b; X = -$X\necho $X\n", "", "-a\n");
    prints("X = q (r a) - q; X = $X.x\necho $X\n", "", "a.x\n");
    prints(
        "arg -f\n $> = (q a) - q\n $> = $>.x\n echo $>\n unset $>\n",
        "-f",
        "a.x\n",
    );
}

#[test]
fn error_ends_the_run_at_once() {
    drive(&described("error first\nerror second\nstop\n"), "-name cc")
        .status(1)
        .stderr("cc: first\n");
}

#[test]
fn a_true_guard_skips_no_command() {
    refuses(
        "if a = a\necho between\n    echo body\n",
        "this guard has no body",
    );
}

#[test]
fn a_hash_inside_the_first_word_is_a_letter() {
    prints("C#FLAGS = -x\necho ${C#FLAGS}\n", "", "-x\n");
}

#[test]
fn the_empty_word_is_no_number() {
    drive(&described("numeric \"\"\n"), "")
        .status(1)
        .stderr("acd: \"\" is not a number\n");
}

#[test]
fn treat_is_remembered_for_a_name_that_comes_later() {
    let description = "stop .z\nN = notes\ntreat $N.txt .x\n\
        arg -n\n $> = $N.txt\ntransform .x .z\n echo $* $>\n";
    prints(description, "-n", "notes.txt notes.txt.z\n");
}

#[test]
fn treat_holds_each_time_the_file_is_named() {
    let description =
        "stop .z\narg -l$name\n treat $* .a\n $> = $*\ncombine (.o .a) .z\n echo $*\n";
    prints(description, "-lm a.o -lm", "-lm a.o -lm\n");
    prints(
        "stop .z\ntreat f .x\ntransform .x .z\n echo $*\n",
        "f f",
        "f\nf\n",
    );
}

#[test]
fn a_rule_applied_to_a_treated_file_has_its_stem() {
    let description = "stop .z\ntreat sub/f.txt .x\n\
        transform .p .q\n echo applied $<\n\
        transform .x .z\n apply .p .q\n echo outer $<\n";
    prints(
        description,
        "sub/f.txt",
        "applied sub/f.txt\nouter sub/f.txt\n",
    );
}
