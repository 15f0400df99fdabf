//! System models, beyond what the acceptance cases show.

use odin_tests::{Run, Sandbox, fetch};

fn request(sandbox: &Sandbox, name: &str, module: &str, mode: &str) -> Run {
    sandbox.odin(&[
        "--model",
        "model",
        "--request",
        name,
        "--module",
        module,
        "--mode",
        mode,
    ])
}

/// Loads a module, and gives the first two words of each line printed, sorted.
fn load(sandbox: &Sandbox, module: &str) -> Vec<String> {
    let run = request(sandbox, "load", module, "no-confirm");
    let heading = |line: &str| line.split(' ').take(2).collect::<Vec<_>>().join(" ");
    let mut steps: Vec<_> = run.succeeds().out().lines().map(heading).collect();
    steps.sort();
    steps
}

/// A grammar for one digit, which it hands to `emit`.
fn grammar(prologue: &str) -> String {
    format!(
        "%{{\n#include <stdio.h>\n{prologue}\nint yylex(void);\nvoid yyerror(const char *), emit(int);\n%}}\n\
         %token DIGIT\n%%\nline: DIGIT {{ emit($1 + BIAS); }};\n%%\n\
         int yylex(void) {{ yylval = getchar() - '0'; return yylval >= 0 ? DIGIT : 0; }}\n\
         void yyerror(const char *text) {{ puts(text); }}\n"
    )
}

#[test]
fn a_system_shaped_like_tinycomp_redoes_only_what_an_edit_reaches() {
    let sandbox = Sandbox::without_links();
    sandbox.write(
        "model",
        r#"(DEFMODEL SMALL
             (:MODULE SHARED :C-SOURCE "SHARED")
             (:MODULE FRONT :YACC-GRAMMAR "FRONT")
             (:MODULE BACK :C-SOURCE "BACK")
             (:MODULE RUNTIME :C-OBJECT "RUNTIME")
             (:INCLUDES (FRONT BACK) SHARED)
             (:CALLS FRONT (RUNTIME BACK))
             (:CALLS BACK RUNTIME))"#,
    );
    let supply = |word| {
        let code =
            format!("#include <stdio.h>\nvoid say(int n) {{ printf(\"{word} %d\\n\", n); }}\n");
        sandbox
            .write("vendor.c", code)
            .sh("cc -c vendor.c -o runtime.o")
            .succeeds();
    };
    let back = |sum| {
        format!("#include \"shared.c\"\nvoid say(int);\nvoid emit(int n) {{ say({sum}); }}\n")
    };
    let check = |steps: &[&str], printed| {
        assert_eq!(load(&sandbox, "front"), steps);
        sandbox.sh("echo 4 | ./front.exe").stdout(printed);
    };
    sandbox
        .write("shared.c", "#define BIAS 1\n")
        .write("back.c", back("n + BIAS"));
    sandbox.write(
        "front.y",
        grammar("#include \"shared.c\"") + "int main(void) { return yyparse(); }\n",
    );
    supply("push");

    check(
        &[
            "COMPILING back.c",
            "COMPILING front.c",
            "LINKING: front.o",
            "YACCING front.y",
        ],
        "push 6\n",
    );
    check(&[], "push 6\n");
    sandbox.write("shared.c", "#define BIAS 2\n");
    check(
        &["COMPILING back.c", "COMPILING front.c", "LINKING: front.o"],
        "push 8\n",
    );
    sandbox.write("back.c", back("n * BIAS"));
    check(&["COMPILING back.c", "LINKING: front.o"], "push 12\n");
    supply("load");
    check(&["LINKING: front.o"], "load 12\n");
    sandbox.write("front.exe", "damaged");
    check(&["LINKING: front.o"], "load 12\n");
}

/// A script drives two passes that share a file, and the first pass makes the libraries.
const LINT: &str = r#"
(define-grain-type :library-source :lib)
(define-grain-type :library :ln)
(define-process-type :digest
    ((source :library-source :single) (pass :c-execute :single)) ((library :library :single source))
    out (format out "DIGEST ~A~%" source)
  (format out "DIGESTING ~A~%" source)
  (run-to library "sh" "-c" "$0 < $1" pass source))
(define-reference-handler ((:calls :shell-script :library-source) (:load :left)) (ignore library)
  (process-request :load library))
(define-reference-handler ((:read-by :library-source :c-source) (:load :left)) (library pass)
  (process-request :load pass)
  (setf (access library ((source :digest) pass))
        (access pass ((source c-compile) object (primary c-load) image))))

(defmodel checker
  (:default-pathname "MIP")
  (:module driver :shell-script "check")
  (:module headers :c-source "../inc/bias.h" "names.h")
  (:module first :c-source "one")
  (:module second :c-source "two")
  (:module parser :yacc-grammar "gram")
  (:module first-support :c-source "emit" "hash")
  (:module second-support :c-source "hash")
  (:module libraries :library-source "port" "math")
  (:includes parser headers)
  (:calls driver (first second libraries))
  (:calls first (parser first-support))
  (:calls second second-support)
  (:read-by libraries first))
"#;

#[test]
fn a_system_shaped_like_lint_shares_a_grain_and_runs_its_own_product() {
    let sandbox = Sandbox::without_links();
    sandbox
        .write("model", LINT)
        .write("inc/bias.h", "#define BIAS 1\n")
        .write("mip/names.h", "");
    sandbox.script(
        "mip/check.script",
        "cat mip/port.ln mip/math.ln; mip/two.exe; echo $?",
    );
    sandbox.write("mip/gram.y", grammar("#include \"bias.h\""));
    sandbox.write(
        "mip/one.c",
        "int yyparse(void);\nint main(void) { return yyparse(); }\n",
    );
    sandbox.write(
        "mip/two.c",
        "int hash(int);\nint main(void) { return hash(3); }\n",
    );
    sandbox.write(
        "mip/emit.c",
        "#include <stdio.h>\nint hash(int);\nvoid emit(int n) { printf(\"%d\\n\", hash(n)); }\n",
    );
    sandbox.write("mip/hash.c", "int hash(int n) { return 2 * n; }\n");
    sandbox
        .write("mip/port.lib", "1\n")
        .write("mip/math.lib", "2\n");

    assert_eq!(load(&sandbox, "driver").len(), 10);
    sandbox.sh("mip/check.script").stdout("4\n6\n6\n");

    sandbox.write("mip/hash.c", "int hash(int n) { return 3 * n; }\n");
    assert_eq!(
        request(&sandbox, "load", "driver", "describe")
            .succeeds()
            .out()
            .lines()
            .count(),
        5
    );
    let steps = [
        "COMPILING mip/hash.c",
        "DIGESTING mip/math.lib",
        "DIGESTING mip/port.lib",
        "LINKING: mip/one.o",
        "LINKING: mip/two.o",
    ];
    assert_eq!(load(&sandbox, "driver"), steps);
    sandbox.sh("mip/check.script").stdout("6\n9\n9\n");
}

#[test]
fn sbcl_loads_macros_before_it_compiles_their_user() {
    let sandbox = Sandbox::without_links();
    sandbox.write(
        "model",
        r#"(defmodel app
             (:module main :lisp-source "MAIN.LISP") (:module macros :lisp-source "macros")
             (:module helper :lisp-source "helper") (:module words :lisp-source "words")
             (:macro-calls main macros) (:calls macros helper) (:calls main words) (:calls words main))"#,
    );
    sandbox.write("main.lisp", "(format t \"~A ~A~%\" (label) (folded 7))\n");
    sandbox.write("macros.lisp", "(defmacro folded (n) (scale n))\n");
    sandbox
        .write("helper.lisp", "(defun scale (n) (* n 6))\n")
        .write("words.lisp", "(defun label () :answer)\n");

    request(&sandbox, "compile", "main", "describe").stdout(
        "COMPILE helper.lisp\nLOAD helper.bin\nCOMPILE macros.lisp\nLOAD macros.bin\nCOMPILE main.lisp\n",
    );
    request(&sandbox, "load", "main", "no-confirm")
        .succeeds()
        .stdout_has("LOADING main.bin\nANSWER 42\n");
    request(&sandbox, "compile", "main", "no-confirm")
        .succeeds()
        .stdout("");

    sandbox.write("words.lisp", "(defun label () :result)\n");
    request(&sandbox, "compile", "main", "describe").stdout("");
    sandbox.write("helper.lisp", "(defun scale (n) (* n 7))\n");
    request(&sandbox, "load", "main", "no-confirm")
        .succeeds()
        .stdout_has("COMPILING main.lisp")
        .stdout_has("RESULT 49\n");

    sandbox.write("macros.lisp", "(defmacro folded (n) (error \"no ~A\" n))\n");
    request(&sandbox, "compile", "main", "no-confirm")
        .status(1)
        .stderr_has("no 7");
    assert!(!sandbox.exists("main.bin"));
}

#[test]
fn a_model_derived_from_lua_builds_it_and_then_runs_nothing() {
    let sandbox = Sandbox::without_links();
    fetch::copy(&fetch::lua(), &sandbox.path("lua"));
    sandbox.write(
        "lua/lua.c",
        "#include \"lauxlib.h\"\n#include \"lualib.h\"\nint main(int count, char **words) {\n\
         lua_State *lua = luaL_newstate(); luaL_openlibs(lua); return luaL_dostring(lua, words[1]); }\n",
    );
    let model = sandbox.odin(&["--derive-model", "lua"]);
    sandbox.write("lua/model", &model.succeeds().output.stdout);
    let command = "odin --model lua/model --request load --module lua --mode no-confirm";

    sandbox
        .sh(command)
        .succeeds()
        .stdout_has("COMPILING lvm.c")
        .stdout_has("LINKING: lua.o");
    sandbox
        .sh("lua/lua.exe 'print(math.floor(2^10), (\"ab\"):rep(2))'")
        .stdout("1024\tabab\n");
    sandbox.cached(command).succeeds().stdout("");
}

#[test]
fn processes_run_side_by_side() {
    let mut sandbox = Sandbox::without_links();
    // Each waits for the other to have started.
    sandbox.script("meet", "touch \"$1.here\"; for i in $(seq 600); do [ -e a.in.here -a -e b.in.here ] && exit; sleep .1; done; exit 1");
    sandbox.write("a.in", "").write("b.in", "").write(
        "model",
        r#"(define-grain-type :in :in) (define-grain-type :out :out)
           (define-process-type :meet ((in :in :single)) ((out :out :single in)) s nil (run-to out "./meet" in))
           (define-request-handler (:meet :in :pre) (in) (access* in ((in :meet) out)))
           (defmodel m (:module both :in "a" "b"))"#,
    );

    sandbox.set_env("ODINMAXBUILDS", "2");
    request(&sandbox, "meet", "both", "no-confirm").succeeds();
}

#[test]
fn names_and_words_are_never_taken_for_shell() {
    let sandbox = Sandbox::without_links();
    sandbox
        .write(
            "-a $(b) 'c'.c",
            "#include \"x y.h\"\nint main(void) { return CODE; }\n",
        )
        .write("x y.h", "#define CODE 0\n");
    let model = sandbox.odin(&["--derive-model", "."]);
    let task = r#"(define-grain-type :note :note)
        (define-process-type :note ((program :c-execute :single)) ((note :note :single program)) s nil
          (run program) (format s "ran~%") (run-to note "echo" "$HOME; *" (pathname-name program)))
        (define-request-handler (:note :c-source :post) (source)
          (process-request :load source)
          (access* source ((source c-compile) object (primary c-load) image (program :note) note)))"#;
    sandbox.write("model", [model.succeeds().out(), task].concat());
    sandbox
        .odin(&[
            "--model=model",
            "--request=note",
            "--module=-a $(b) 'c'",
            "--mode=no-confirm",
        ])
        .succeeds()
        .stdout_has("ran\n");
    assert_eq!(
        sandbox.read_text("-a $(b) 'c'.note"),
        "$HOME; * -a $(b) 'c'\n"
    );
}

#[test]
fn a_model_saved_on_windows_means_the_same() {
    let sandbox = Sandbox::without_links();
    let model = "\u{feff}; café\r\n(defmodel m\r\n  (:module café :c-source \"a\"))\r\n";
    sandbox.write("a.c", "").write(
        "model",
        Vec::from_iter(model.encode_utf16().flat_map(u16::to_be_bytes)),
    );
    request(&sandbox, "compile", "café", "describe")
        .succeeds()
        .stdout("COMPILE a.c\n");
}

#[test]
fn faults_show_their_file_and_line_before_any_work() {
    let sandbox = Sandbox::without_links();
    sandbox.write("a.c", "");
    let handler = |body| format!("(define-request-handler (:compile :c-source :post) (n) {body})");
    for (form, message) in [
        (
            "(defmodel n (:module b :c-source \"gone\") (:calls b c))".into(),
            "declares no module C",
        ),
        (
            "(defmodel m (:module a :c-source \"gone\"))".into(),
            "the source $WORK/gone.c does not exist",
        ),
        ("(defun f ())".into(), "DEFUN cannot stand in a model file"),
        (
            "(define-process-type p ((a :text :single)) () s nil)".into(),
            "nothing defines the grain type :TEXT",
        ),
        (
            handler("(loop for x in n)"),
            "LOOP is not part of the Lisp for handlers",
        ),
        (
            handler("(access n ((source c-compile) includes))"),
            "fans out",
        ),
        (
            handler("(access* n ((grammar yacc)))"),
            "takes a :YACC-GRAMMAR",
        ),
        (
            handler("(access* n ((parser yacc)))"),
            "would overwrite the source",
        ),
    ] {
        sandbox.write(
            "model",
            format!("(defmodel m (:module a :c-source \"a\"))\n{form}\n"),
        );
        let run = request(&sandbox, "compile", "a", "no-confirm");
        run.status(1)
            .stdout("")
            .stderr_has(message)
            .stderr_has("model:2:");
    }
}

#[test]
fn a_handler_prints_a_grain_as_a_process_does() {
    let sandbox = Sandbox::without_links();
    sandbox.write("sub/a.c", "").write(
        "model",
        r#"(defmodel m (:module a :c-source "sub/a"))
           (define-request-handler (:compile :c-source :post) (n) (format t "MODELLED ~A~%" n))"#,
    );
    request(&sandbox, "compile", "a", "describe")
        .succeeds()
        .stdout("MODELLED sub/a.c\nCOMPILE sub/a.c\n");
}

#[test]
fn models_past_the_limits_are_refused_within_little_memory_and_time() {
    let sandbox = Sandbox::without_links();
    let handler =
        |body: &str| format!("(define-request-handler (:compile :c-source :post) (n) {body})");
    let doubling = |form: &str| format!("(let ((x '(1)) (s \"a\")) {})", form.repeat(60));
    let many = "a ".repeat(1100);
    for (form, cause) in [
        ("(".repeat(200_000), "forms nest more than 100 deep"),
        (
            format!("(defmodel n (:module a :c-source) (:calls ({many}) ({many})))"),
            "more than 1000000 references",
        ),
        (
            handler("(let ((f (lambda (f) (funcall f f)))) (funcall f f))"),
            "more than 40000 calls deep",
        ),
        (handler(&doubling("(setq x (append x x))")), "more than"),
        (
            handler(&doubling("(setq s (format nil \"~A~A\" s s))")),
            "more than 4 MB of text",
        ),
    ] {
        sandbox.write("a.c", "").write(
            "model",
            format!("(defmodel m (:default-module a) (:module a :c-source \"a\"))\n{form}\n"),
        );
        sandbox
            .sh("ulimit -v 2000000 -t 60; odin --model model --request compile")
            .status(1)
            .stderr_has(cause)
            .stderr_has("model:2:");
    }
}
