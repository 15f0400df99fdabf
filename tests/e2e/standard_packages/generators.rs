//! yacc, lex and cpp.

use super::{is_up_to_date, mentions, prints, project, refuses, shows};

const GRAMMAR: &str = r#"%{
#include <stdio.h>
#include "near.h"
int yylex(void);
void yyerror(const char *message) { puts(message); }
%}
%token NUMBER
%%
top: NUMBER { printf("%d\n", $1 + NEAR); };
"#;

const SCANNER: &str = r#"%option noyywrap
%{
#include TOKENS
%}
%%
[0-9]+ { yylval = atoi(yytext); return NUMBER; }
%%
int yyparse(void);
void yyrun(const char *text) { yy_scan_string(text); yyparse(); }
"#;

#[test]
fn two_parsers_share_a_program() {
    let odinfile = r#"one.h == g.y +yaccid=one :h
two.h == g.y +yaccid=two :h
%p.c.sm == <<
  ../main.c
  g.y +yaccid=one; n.l +yaccid=one +define='TOKENS="one.h"'
  g.y +yaccid=two :c; n.l +yaccid=two :c +define='TOKENS="two.h"'
"#;
    let main =
        "void onerun(char *), tworun(char *);\nint main(void) { onerun(\"1\"); tworun(\"2\"); }\n";
    let sandbox = project(&[
        ("src/g.y", GRAMMAR),
        ("src/n.l", SCANNER),
        ("src/near.h", "#define NEAR 10\n"),
        ("src/Odinfile", odinfile),
        ("main.c", main),
    ]);
    prints(&sandbox, "src%p.c.sm :exe", "11\n12\n");
    is_up_to_date(&sandbox, "src%p.c.sm :exe");
    refuses(&sandbox, "src/g.y +yaccid='a/b' :c", "start of a C name");
}

#[test]
fn conflicts_are_errors_with_any_generator() {
    let sandbox = project(&[
        ("loose.y", "%%\ne: 'n' | e '-' e;\n"),
        ("conflict.y", "%%\ne: ;\n"),
        ("bad.l", "%%\n[ ;\n"),
    ]);
    for generator in ["", "+gnu", "+yacc=bison", "+yacc=(/usr/bin/yacc)"] {
        refuses(&sandbox, &format!("loose.y {generator} :c"), "+conflict_ok");
        let log = format!("loose.y {generator} +conflict_ok :yacc.log");
        mentions(&sandbox, &log, "1 shift/reduce");
    }
    mentions(&sandbox, "conflict.y +yacc_flags=-t :h", "define YYDEBUG 1");
    refuses(
        &sandbox,
        "conflict.y +yacc=absent :c",
        "cannot find the program",
    );
    refuses(&sandbox, "bad.l :c", "\nbad.l:2");
}

#[test]
fn the_preprocessor_takes_any_name_and_sees_targets() {
    let odinfile = "== %nested :cpp\nname.h == <<\n#define NAME ann\n\n\
        %nested == << EOF\n#ifdef __GNUC__\n%who == text +define=X :cpp\n#endif\nEOF\n";
    let sandbox = project(&[
        ("Odinfile", odinfile),
        ("text", "#include \"name.h\"\nhello NAME\n"),
        ("all.sm,c", "#ifdef BOTH\nOdinfile\n#endif\ntext\n"),
    ]);
    mentions(&sandbox, "%who", "hello ann\n");
    let labels = "all.sm,c +define=BOTH :model.sources :labels";
    shows(&sandbox, labels, "Odinfile\ntext\n");
}
