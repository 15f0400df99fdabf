//! The 1984 Odin, beyond what the acceptance cases show.

mod limits;
mod standard;
mod tools;
mod variables;

use std::os::unix::fs::MetadataExt;

use odin_tests::{Run, Sandbox};

/// A sandbox with a specification, whose command files note each run in `log`.
struct Project(Sandbox);

impl Project {
    fn new(specification: &str, command_files: &[(&str, &str)]) -> Project {
        let sandbox = Sandbox::without_links();
        sandbox.write("spec/graph", specification).write("log", "");
        for (name, body) in command_files {
            let text = format!("echo {name} >> $WORK/log\n{body}\necho 0 >! $(OK)\n");
            sandbox.write(format!("spec/{name}.cmd"), text);
        }
        Project(sandbox)
    }

    /// Texts, with `:upper` and with `:done`, which fails on a text that holds `TODO`.
    fn texts() -> Project {
        let specification = r#"
            txt ATOMIC "text"
            lst ATOMIC "names of texts"
            upper "in capitals": USER upper.cmd : txt : PARAMETERS(style)
            done "no work is left"*: USER done.cmd : txt
            files (txt) "the texts of a list": COMPOUND : lst
            joined "those in one": USER joined.cmd : (files)
        "#;
        Project::new(
            specification,
            &[
                ("upper", "tr a-z A-Z < $(txt) >! $(upper)"),
                ("done", "grep TODO $(txt) >! $(ERROR)"),
                ("joined", "cat `cat $(files)` >! $(joined)"),
            ],
        )
    }

    fn odin(&self, commands: &[&str]) -> Run {
        let options = ["--dialect", "1984", "--spec", "spec/graph", "LogLevel = 1"];
        self.0.odin(&[&options, commands].concat())
    }

    /// The command files that ran since the last call, sorted.
    fn ran(&self) -> Vec<String> {
        let mut lines: Vec<_> = self.0.read_text("log").lines().map(str::to_owned).collect();
        self.0.write("log", "");
        lines.sort();
        lines
    }
}

fn shipped(sandbox: &Sandbox, commands: &[&str]) -> Run {
    sandbox.odin(&[&["--dialect", "1984", "LogLevel = 1"], commands].concat())
}

#[test]
fn fibonacci_computes_each_value_once() {
    let specification = r#"
        int ATOMIC "a number"
        fib "its Fibonacci number": USER fib.cmd : int : (terms) : PARAMETERS(n)
        terms (fib) "the two before it"*: APPLY : int : recipe
        recipe "how to derive them"*: USER recipe.cmd : int : PARAMETERS(n)
    "#;
    let n = "set n = `cat $(int)`\nif (-e $(PRM)/n) set n = `cat $(PRM)/n`\n";
    let recipe =
        "@ a = $n - 1\n@ b = $n - 2\nif ($n > 1) printf '+n=%s :fib\\n' $a $b >! $(recipe)";
    let fib = "echo $n >> $WORK/values\nif ($n > 1) then\n  set t = (`xargs cat < $(terms)`)\n  \
               @ n = $t[1] + $t[2]\nendif\necho $n >! $(fib)";
    let project = Project::new(
        specification,
        &[
            ("recipe", &[n, recipe].concat()),
            ("fib", &[n, fib].concat()),
        ],
    );
    project.0.write("x.int", "25\n");

    project.odin(&["x.int :fib"]).succeeds().stdout("75025\n");
    let mut values: Vec<u32> = project
        .0
        .read_text("values")
        .lines()
        .map(|n| n.parse().unwrap())
        .collect();
    values.sort();
    assert_eq!(values, Vec::from_iter(0..=25));
    assert_eq!(project.ran().len(), 2 * 26);

    project
        .odin(&["x.int :fib", "x.int +n=20 :fib"])
        .succeeds()
        .stdout("75025\n6765\n");
    assert!(project.ran().is_empty());
}

#[test]
fn a_derivation_that_needs_itself_is_an_error() {
    let specification = r#"
        int ATOMIC "a number"
        loop "never made": USER loop.cmd : (again)
        again (loop) "itself": APPLY : int : "same"
    "#;
    let project = Project::new(specification, &[("loop", "")]);
    project
        .0
        .write("spec/same", ":loop\n")
        .write("x.int", "1\n");
    project
        .odin(&["x.int :loop"])
        .status(1)
        .stderr_has("is needed in order to make itself");
}

#[test]
fn odd_paths_stay_paths() {
    let mut project = Project::texts();
    let cache = project.0.root().join("a cache; $x");
    project.0.set_env("ODIN", cache);
    project
        .0
        .write("my $dir/it's `id` *.txt", "odd\n")
        .write("my $dir/b+c.txt", "plus\n");
    project
        .0
        .write("my $dir/all.lst", "it's `id` *.txt\nb+c.txt :upper\n");
    project
        .odin(&[
            r"'my $dir/it'\''s `id` *.txt' :upper",
            "'my $dir/all.lst' :joined",
        ])
        .succeeds()
        .stdout("ODD\nodd\nPLUS\n");
}

#[test]
fn files_saved_on_windows_mean_the_same() {
    let project = Project::texts();
    project
        .0
        .write("a.txt", "word\n")
        .write("all.lst", "a.txt\n")
        .write("script", "all.lst :joined\na.txt :upper\n");
    for file in ["spec/graph", "spec/upper.cmd", "all.lst", "script"] {
        let text = format!(
            "\u{feff}{}",
            project.0.read_text(file).replace('\n', "\r\n")
        );
        project.0.write(
            file,
            Vec::from_iter(text.encode_utf16().flat_map(u16::to_le_bytes)),
        );
    }
    project
        .odin(&["< script"])
        .succeeds()
        .stdout("word\nWORD\n");
}

#[test]
fn faults_show_their_file_and_line() {
    let project = Project::texts();
    project
        .0
        .write("a.txt", "")
        .write("script", "# first\na.txt :uper\n")
        .write("all.lst", "a.txt\na.txt :files\n");
    project
        .odin(&["< script"])
        .status(1)
        .stderr_has("script:2:8")
        .stderr_has("did you mean `:upper`?");
    project
        .odin(&["all.lst :joined"])
        .status(1)
        .stderr_has("all.lst:2:8");

    project.0.write(
        "spec/graph",
        "txt ATOMIC \"text\"\nupper \"x\": USER upper.cmd : (txt\n: txt\n",
    );
    project
        .odin(&["a.txt"])
        .status(1)
        .stdout("")
        .stderr_has("expected `)`")
        .stderr_has("spec/graph:3:1");

    project.0.write(
        "spec/graph",
        "txt ATOMIC \"text\"\nlost \"x\": USER lost.cmd : txt\n",
    );
    project
        .odin(&["a.txt :lost"])
        .status(1)
        .stderr_has("cannot read $WORK/spec/lost.cmd")
        .stderr_has("spec/graph:2:11");
}

#[test]
fn a_script_that_runs_itself_stops() {
    let project = Project::texts();
    project
        .0
        .write("script", "< script\n< script\n")
        .write("a.txt", "after\n");
    project
        .odin(&["< script", "a.txt"])
        .status(1)
        .stdout("after\n")
        .stderr_has("scripts nest more than 64 deep");
}

#[test]
fn a_refused_copy_touches_no_file() {
    let project = Project::texts();
    project
        .0
        .write("doc/a.txt", "ready\n")
        .write("doc/watch", "a.txt :done\n")
        .write("draft.txt", "TODO\n");
    project.0.write(
        "publish",
        "draft.txt > new.txt\nnew.txt :upper > doc/a.txt\n",
    );
    let stamp = || {
        project
            .0
            .path("doc/a.txt")
            .metadata()
            .map(|it| (it.ino(), it.ctime(), it.ctime_nsec()))
            .unwrap()
    };
    let before = stamp();

    project
        .odin(&["doc/watch > |", "<| publish"])
        .status(1)
        .stderr_has("the sentinel \"$WORK/doc/a.txt :done\" would be violated");
    assert_eq!(stamp(), before);
    assert_eq!(
        project.0.list("."),
        ["doc", "draft.txt", "log", "publish", "spec"]
    );
    project
        .odin(&["publish :check :err", "| :compound :err"])
        .succeeds()
        .stdout("TODO\n");

    project.0.write("draft.txt", "final\n");
    project
        .odin(&["<| publish", "doc/a.txt", "new.txt"])
        .succeeds()
        .stdout("FINAL\nfinal\n");
}

#[test]
fn a_guarded_copy_of_a_header_is_tried_on_the_program() {
    let sandbox = Sandbox::without_links();
    sandbox.write(
        "src/main.c",
        "#include \"../inc/code.h\"\nint main(void) { return CODE; }\n",
    );
    sandbox
        .write("inc/code.h", "#define CODE 0\n")
        .write("watch", "src/main.c :run\n");
    sandbox
        .write("bad.h", "#define CODE 3\n")
        .write("good.h", "#define CODE (1 - 1)\n");
    sandbox
        .write("break", "bad.h > inc/code.h\n")
        .write("keep", "good.h > inc/code.h\n");

    shipped(&sandbox, &["watch > |", "<| break"])
        .status(1)
        .stderr_has("ended with status 3");
    assert_eq!(sandbox.read_text("inc/code.h"), "#define CODE 0\n");
    sandbox.write("bad.h", "#error unfinished\n");
    let refusal = shipped(&sandbox, &["<| break"]);
    refusal.status(1).stderr_has("#error unfinished");
    assert!(!refusal.err().contains("$ROOT/cache"), "{refusal}");
    sandbox.write("bad.h", "#define CODE 3\n");
    shipped(&sandbox, &["<| keep", "inc/code.h :sentinel"])
        .succeeds()
        .stdout("$WORK/src/main.c :run\n");
    shipped(&sandbox, &["< break"])
        .status(1)
        .stderr_has("\"$WORK/src/main.c :run\" is violated");
}

#[test]
fn the_sentinels_outlive_the_cache() {
    let mut project = Project::texts();
    project
        .0
        .write("a.txt", "ready\n")
        .write("watch", "a.txt :done\n");
    project.odin(&["watch > |", "| :compound"]).succeeds();
    project.0.set_env("ODINMAXSIZE", "1");
    for cleaning in [
        &["--gc"][..],
        &["--verify"],
        &["-r", "watch"],
        &["-R", "watch"],
        &["--clear"],
    ] {
        project.0.odin(cleaning).succeeds();
        project
            .odin(&["|"])
            .succeeds()
            .stdout("$WORK/a.txt :done\n");
    }
}

#[test]
fn verify_checks_the_sentinels_after_a_host_command() {
    let project = Project::texts();
    project
        .0
        .write("a.txt", "ready\n")
        .write("watch", "a.txt :done\n");
    project
        .odin(&["watch > |", "% 'echo TODO > a.txt'"])
        .succeeds();
    project
        .odin(&["Verify = on", "% true"])
        .status(1)
        .stderr_has("is violated");
}

#[test]
fn what_max_size_deletes_comes_back_from_the_cache() {
    let project = Project::texts();
    project.0.write("a.txt", "a\n");
    let commands = [
        "Size =",
        "a.txt :upper",
        "Size =",
        "MaxSize = 0",
        "Size =",
        "a.txt :upper",
        "MinSize = 7",
        "MaxSize =",
    ];
    project
        .odin(&commands)
        .succeeds()
        .stdout("0\nA\n1\n0\nA\n7\n");
    assert_eq!(project.ran(), ["upper"]);
}

#[test]
fn help_follows_the_specification() {
    let project = Project::texts();
    project
        .odin(&["? :"])
        .stdout("Possible Base Types:\n  txt  text\n  lst  names of texts\n");
    project
        .odin(&["a.txt + ?", "a.txt + ? :done"])
        .stdout("Possible Parameters: style\nPossible Parameters:\n");
    let brief = project.odin(&["a.txt : ?"]);
    assert!(brief.out().contains("in capitals") && !brief.out().contains("no work is left"));
    project
        .odin(&["HelpLevel = 2", "a.txt : ?"])
        .stdout_has("no work is left");
    project
        .odin(&["? script", "Size = ?"])
        .succeeds()
        .stdout_has("<| OdinFileName");
}

#[test]
fn the_history_can_be_edited() {
    let project = Project::texts();
    project
        .0
        .write("a.txt", "a\n")
        .write("b.txt", "b\n")
        .script("swap", "sed -i s/a.txt/b.txt/ \"$1\"");
    project
        .odin(&["a.txt", "!1 > :./swap", "!1 > :true", "! > :./swap", "!"])
        .succeeds()
        .stdout("a\nb\n  2  b.txt\n  1  b.txt\n");
}

#[test]
fn a_member_is_sought_in_the_rule_that_made_the_composite() {
    let specification = r#"
        lst ATOMIC "names"
        old ATOMIC "names, the other way round"
        new ATOMIC "names"
        pair (lst) "no members": COMPOUND : lst
        pair < right "right" left "left" > "a pair": STRUCT : old
        pair < left "left" right "right" > "a pair": STRUCT : new
    "#;
    let project = Project::new(specification, &[]);
    let files = [
        ("a.old", "r\nl\n"),
        ("a.lst", ""),
        ("l", "L\n"),
        ("r", "R\n"),
    ];
    for (name, text) in files {
        project.0.write(name, text);
    }
    project.odin(&["a.old :left"]).succeeds().stdout("L\n");
    project
        .odin(&["a.lst :left"])
        .status(1)
        .stderr_has("has no such member");
}
