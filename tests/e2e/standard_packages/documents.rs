//! roff and tex.

use super::{is_up_to_date, mentions, project, refuses, shows};

#[test]
fn roff_reads_includes_and_sets_tables_and_equations() {
    let sandbox = project(&[
        (
            "doc.roff",
            ".SH\nTitle\n.LP\n.so parts/table\n.EQ\na + b\n.EN\n",
        ),
        (
            "parts/table",
            ".TS\ntab(;);\nl l.\nleft;right\n.TE\n.so made\n",
        ),
        ("Odinfile", "made == <<\ngenerated\n"),
        ("sum.tbl,eqn", ".EQ\nx\n.EN\n"),
        ("gap.roff", ".so absent\n"),
    ]);
    let run = mentions(&sandbox, "doc.roff +mp=ms :nroff", "left   right\n");
    run.stdout_has("generated").stdout_has("+");
    is_up_to_date(&sandbox, "doc.roff +mp=ms :nroff");
    sandbox.write("Odinfile", "made == <<\nchanged\n");
    mentions(&sandbox, "doc.roff +mp=-ms :nroff", "changed");
    shows(&sandbox, "doc.roff :all_so_inc :labels", "table\nmade\n");
    mentions(&sandbox, "sum.tbl,eqn :gnc.eqn", ".EQ");
    refuses(&sandbox, "gap.roff :nroff", "absent");
}

const PAPER: &str = r"\documentclass{article}
\usepackage{makeidx,house}\makeindex
\begin{document}
See \ref{last} and \cite{book}.\index{zebra}
\include{parts/one}
\bibliographystyle{plain}\bibliography{books}\printindex
\end{document}
";

#[test]
fn latex_runs_until_its_references_hold() {
    let sandbox = project(&[
        ("paper.tex", PAPER),
        (
            "parts/one.tex",
            "\\section{One}\\label{last}\\input{made}\n",
        ),
        ("Odinfile", "made.tex == <<\n\\index{aardvark}\n"),
        ("styles/house.sty", "\\relax\n"),
        (
            "books.bib",
            "@book{book, author={A. Writer}, title={T}, publisher={P}, year=1990}\n",
        ),
    ]);
    let before = sandbox.list("parts");
    let paper = "paper.tex +texsearch=(styles)";
    mentions(&sandbox, &format!("{paper} :tex.bbl"), "Writer");
    mentions(&sandbox, &format!("{paper} :tex.ind"), "aardvark").stdout_has("zebra");
    mentions(&sandbox, &format!("{paper} :tex.ilg"), "2 entries accepted");
    mentions(&sandbox, &format!("{paper} :tex.log"), "Output written");
    shows(&sandbox, &format!("{paper} :dvi :warn"), "");
    assert_eq!(sandbox.list("parts"), before);

    sandbox.write("unrelated", "");
    is_up_to_date(&sandbox, &format!("{paper} :dvi"));
    sandbox.sh("sed -i s/Writer/Author/ books.bib").succeeds();
    mentions(&sandbox, &format!("{paper} :tex.bbl"), "Author");
    refuses(&sandbox, "paper.tex :dvi", "house.sty");
}

#[test]
fn plain_tex_gives_postscript_and_pdf_from_virtual_files() {
    let files =
        "%note.tex == <<\n\\input body \\bye\n\n%body.tex == body\n%other.tex == <<\n\\oops\n";
    let sandbox = project(&[("note.tex.vtd", files), ("body", "Hello\n")]);
    let postscript = "note.tex.vtd +dvips_flags=-t a5 :ps";
    mentions(&sandbox, postscript, "(Hello)").stdout_has("a5");
    is_up_to_date(&sandbox, postscript);
    mentions(&sandbox, "note.tex.vtd +tex :pdf", "%PDF-");
    let other = "note.tex.vtd +texroot=other :dvi";
    refuses(&sandbox, other, "Undefined control sequence");
}
