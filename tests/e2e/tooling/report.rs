//! `odin --report`, as headless Chromium shows it.

use odin_tests::Sandbox;

use super::with_project;

/// The page's body once its script has run, less the scripts.
fn rendered(sandbox: &Sandbox) -> String {
    let run = sandbox.bare(
        "timeout 120 chromium --headless --no-sandbox --disable-gpu --disable-background-networking \
         --host-resolver-rules='MAP * ~NOTFOUND' --enable-logging=stderr --dump-dom file://$WORK/page.html",
    );
    assert!(
        !run.succeeds().err().contains(":CONSOLE"),
        "the page complained:\n{}",
        run.err()
    );
    let (_, body) = run.out().split_once("<body>").unwrap();
    body.split("<script").next().unwrap().to_owned()
}

/// The markup of a table's rows.
fn rows<'a>(page: &'a str, table: &str) -> Vec<&'a str> {
    let (_, rest) = page.split_once(&format!("<tbody id=\"{table}\">")).unwrap();
    rest.split("</tbody>")
        .next()
        .unwrap()
        .split_terminator("</tr>")
        .collect()
}

#[test]
fn the_page_shows_hits_reasons_and_headers() {
    let sandbox = with_project(Sandbox::without_links());
    sandbox
        .sh("odin --exec make; make clean; echo 'int more;' >> answer.c")
        .succeeds();
    sandbox
        .sh("odin --report page.html --exec make -j2")
        .succeeds();
    let page = rendered(&sandbox);
    assert!(
        page.contains(r#"<dd class="hit">1</dd>"#) && page.contains(r#"<dd class="miss">2</dd>"#)
    );
    assert_eq!(rows(&page, "steps").len(), 3);
    assert!(
        rows(&page, "reasons")
            .concat()
            .contains(">answer.c changed<")
    );
    let [header] = rows(&page, "headers")[..] else {
        panic!("not one header in {page}")
    };
    assert!(
        header.contains(r#">include/answer.h</td><td class="number">2<"#),
        "{header}"
    );
}

#[test]
fn names_stay_text() {
    let sandbox = Sandbox::without_links();
    sandbox.write(
        "</script><img src=x onerror=alert(1)><!--{json}.c",
        "int n;\n",
    );
    sandbox
        .sh("odin --report page.html --exec cc -c ./*/*.c")
        .succeeds();
    let page = rendered(&sandbox);
    assert!(
        page.contains("&lt;/script&gt;&lt;img src=x onerror=alert(1)&gt;&lt;!--{json}.c"),
        "{page}"
    );
    assert!(!page.contains("<img"));
}

#[test]
fn the_findings_of_an_audit_are_shown_as_text() {
    let sandbox = Sandbox::without_links();
    sandbox
        .write("Makefile", "out: ; cat *.h > $@\n")
        .write("<b>\u{1b}.h", "");
    sandbox
        .sh("odin --audit audit.json --report page.html --exec make")
        .succeeds()
        .stderr_has("out reads <b>\\u{1b}.h");
    let page = rendered(&sandbox);
    let [finding] = rows(&page, "findings")[..] else {
        panic!("not one finding in {page}")
    };
    assert!(page.contains(r#"<section id="audit" class="wide">"#));
    assert!(
        finding.contains(">Makefile:1<") && finding.contains("out reads &lt;b&gt;"),
        "{finding}"
    );
}

#[test]
fn ten_thousand_steps_make_a_small_page() {
    let sandbox = Sandbox::without_links();
    // One real step's record, repeated.
    sandbox.write("n.c", "int n;\n").script(
        "build",
        "cc -c n.c; cp $ODINSESSION record; yes record | head -n 9999 | xargs cat >> $ODINSESSION",
    );
    sandbox
        .sh("odin --report page.html --exec ./build")
        .succeeds();
    let page = rendered(&sandbox);
    assert!(page.contains("Show more of the 10,000 steps"));
    assert!(page.len() < 100_000 && sandbox.read("page.html").len() < 5_000_000);
}

#[test]
fn a_page_that_cannot_be_written_is_refused_before_the_build() {
    let sandbox = with_project(Sandbox::without_links());
    let run = sandbox.sh("odin --report include --exec make");
    run.status(1)
        .stdout("")
        .stderr("odin: cannot write include: is a directory\n");
}
