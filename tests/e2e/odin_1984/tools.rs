//! Each internal tool and each macro, under names that the standard header does not have.

use super::Project;

const SPECIFICATION: &str = r#"
    txt ATOMIC "text"
    lst ATOMIC "names"
    odd "fails on bad, warns of poor": USER odd.cmd : txt : PARAMETERS(tag)

    items (txt) "COMPOUND": COMPOUND : lst
    pair < left ^txt "first" right ^txt "second" > "STRUCT": STRUCT : lst
    twice (txt) "COLLECT": COLLECT : items : items
    flat (txt) "FLATTEN": FLATTEN : (twice)
    once (txt) "UNION": UNION : (twice)
    fixed (odd) "HOMOMORPHISM": HOMOMORPHISM +tag=own |odd : (items)
    asked (odd) "P-HOMOMORPHISM": P-HOMOMORPHISM |odd : (items)
    varied (odd) "APPLY": APPLY : txt : "variations"
    chosen "SELECT": SELECT : items : "choice"
    label "KEY": KEY : txt
    glued "CAT": CAT : (flat)
    roll "NAME": NAME : once
    faults "ERROR": ERROR : (fixed)
    doubts "WARNING": WARNING : (fixed)
    guards (.null) "SENTINEL": SENTINEL : txt : "| :compound"
    ends < from (.null) "origins" to (.null) "destinations" > "COPYCHK": COPYCHK : lst
    tried (.null) "COPYTST": COPYTST : "two.lst :fixed" : ends
"#;

const ODD: &str = "grep bad $(txt) >! $(ERROR)\ngrep poor $(txt) >! $(WARNING)\n\
    cat $(PRM)/tag $(txt) |& grep -v 'No such' | paste -s -d: >! $(odd)";

fn project() -> Project {
    let project = Project::new(SPECIFICATION, &[("odd", ODD)]);
    for word in ["ant", "bee", "bad", "poor"] {
        project.0.write(format!("{word}.txt"), format!("{word}\n"));
    }
    project
        .0
        .write("two.lst", "ant.txt\nbee.txt\n")
        .write("mixed.lst", "poor.txt\nant.txt\nbad.txt\n")
        .write("copy.lst", "poor.txt > bee.txt\n")
        .write("spec/two.lst", "../ant.txt\n../bee.txt\n")
        .write("spec/variations", "+tag=1 :odd\n+tag=2 :odd\n")
        .write("spec/choice", "bee.txt\n");
    project
}

#[test]
fn every_internal_tool_gives_its_result() {
    let project = project();
    project.0.write("watch", "ant.txt :odd\nbee.txt :odd\n");
    project.odin(&["watch > |"]).succeeds();
    for (name, shown) in [
        ("two.lst :items", "ant\nbee\n"),
        ("two.lst :right", "bee\n"),
        ("two.lst :left :odd", "ant\n"),
        (
            "two.lst :twice :name",
            "$WORK/two.lst :items\n$WORK/two.lst :items\n",
        ),
        ("two.lst :flat @ant.txt", "ant\n"),
        ("two.lst :glued", "ant\nbee\nant\nbee\n"),
        ("two.lst :roll", "$WORK/ant.txt\n$WORK/bee.txt\n"),
        ("two.lst +tag=mine :fixed", "own:ant\nown:bee\n"),
        ("two.lst +tag=mine :asked", "mine:ant\nmine:bee\n"),
        ("ant.txt :varied", "1:ant\n2:ant\n"),
        ("two.lst :chosen", "bee\n"),
        ("ant.txt :label", "ant.txt\n"),
        ("mixed.lst :faults", "bad\n"),
        ("mixed.lst :doubts", "poor\nbad\n"),
        ("bee.txt :guards :name", "$WORK/bee.txt :odd\n"),
        ("copy.lst :from :name", "$WORK/poor.txt\n"),
        ("copy.lst :to :name", "$WORK/bee.txt\n"),
        ("copy.lst :tried", "own:ant\nown:poor\n"),
    ] {
        project.odin(&[name]).succeeds().stdout(shown);
    }
    assert_eq!(project.0.read_text("bee.txt"), "bee\n");
}

#[test]
fn struct_wants_a_line_for_each_member() {
    project()
        .odin(&["mixed.lst :left"])
        .status(1)
        .stderr_has("has 2 members, but is given 3");
}

#[test]
fn every_macro_names_its_file() {
    let specification = r#"
        txt ATOMIC "text"
        lst ATOMIC "names"
        items (txt) "texts": COMPOUND : lst
        both < one "first" many [txt] "others" > "all": USER both.cmd : txt : PARAMETERS(word, set) : "fixed"
    "#;
    let body = "cat $(txt) $(<1) $(<2) $(PRM)/word $(PRM.DIR)/set/b.txt $(TOOL)/fixed >! $(>1)\n\
        cat $(CURDIR)/b.txt >> $(one)\ntouch here; ls $(RUNDIR) >> $(one)\n\
        echo x > $(many)/x; echo y > $(>2)/y";
    let project = Project::new(specification, &[("both", body)]);
    project
        .0
        .write("sub/a.txt", "a\n")
        .write("sub/b.txt", "b\n")
        .write("sub/b.lst", "b.txt\n")
        .write("spec/fixed", "fixed\n");
    let base = "sub/a.txt +word='two words' +set=(sub/b.lst :items)";
    project
        .odin(&[&format!("{base} :one"), &format!("{base} :many @y")])
        .succeeds()
        .stdout("a\na\nfixed\ntwo words\nb\nfixed\nb\nhere\ny\n");
    assert_eq!(project.ran(), ["both"]);
}

#[test]
fn files_that_include_each_other_are_followed_once() {
    let specification = r#"
        txt ATOMIC "text"
        direct (txt@) "what it includes": USER direct.cmd : txt
        further (txt) "what those include": P-HOMOMORPHISM |all : direct
        all (txt) "both": COLLECT : further : direct
        built "made of them all": USER built.cmd : txt : (all)
    "#;
    let direct = "sed -n 's/^use //p' $(txt) >! $(direct)";
    let project = Project::new(specification, &[("direct", direct), ("built", "")]);
    project
        .0
        .write("main.txt", "use a.txt\n")
        .write("a.txt", "use b.txt\n")
        .write("b.txt", "use a.txt\n");
    let build = || {
        project.odin(&["main.txt :built"]).succeeds();
        project.ran().join(" ")
    };
    assert_eq!(build(), "built direct direct direct");
    assert_eq!(build(), "");
    project.0.write("b.txt", "use a.txt\nedited\n");
    assert_eq!(build(), "built direct");
}
