use odin_engine::text::Source;
use proptest::prelude::*;

use super::*;

/// A host that adds nothing, and keeps what is written.
struct Plain(Vec<u8>);

impl Host for Plain {
    const PURPOSE: &str = "tests";
    const FUNCTIONS: &[(&str, Primitive<Self>)] = &[];

    fn printable(&self, value: &Value, _: bool) -> Value {
        value.clone()
    }

    fn write(&mut self, text: Vec<u8>) {
        self.0.extend(text);
    }
}

fn output(program: &str) -> Result<String> {
    let forms = read(Source::inline(program))?;
    let run = |lisp: &mut Interpreter<Plain>| lisp.sequence(&forms, &mut Scope::default());
    let (Plain(text), _) = Interpreter::run(Plain(Vec::new()), run)?;
    Ok(String::from_utf8(text).unwrap())
}

#[track_caller]
fn assert_value(form: &str, printed: &str) {
    assert_eq!(
        output(&format!("(format t \"~S\" {form})")).unwrap(),
        printed
    );
}

#[track_caller]
fn assert_fault(program: &str, message: &str) {
    let fault = output(program).unwrap_err();
    assert!(fault.message().contains(message), "{fault}");
}

#[test]
fn forms_evaluate_as_in_common_lisp() {
    assert_value("(let ((a 1)) (let ((a 2) (b a)) (list a b)))", "(2 1)");
    assert_value("(let ((a 1)) (let* ((a 2) (b a)) (list a b)))", "(2 2)");
    assert_value(
        "(let (all) (dolist (x '(a :b \"c\")) (push x all)) all)",
        "(\"c\" :B A)",
    );
    assert_value(
        "(let ((k 0)) (mapcar #'(lambda (x y) (list k x y)) '(1 2) '(3)))",
        "((0 1 3))",
    );
    assert_value(
        "(cond ((member 4 '(1 2)) 'no) ((and 1 (or nil 2))) (t 3))",
        "2",
    );
    assert_value(
        "(if (equal (cdr '(1)) ()) (append '(1) (reverse '(2 3))))",
        "(1 3 2)",
    );
    assert_value(
        "(mapcar #'pathname-name '(\"a/b.c\")) #| aside |# ; note\n",
        "(\"b\")",
    );
}

#[test]
fn format_follows_its_directives() {
    let program = r#"(format t "~a:~{ ~A=~d~^,~}~&~&~~~
                        end~%" :size '(a 1 b 2))"#;
    assert_eq!(output(program).unwrap(), "SIZE: A=1, B=2\n~end\n");
    assert_fault(r#"(format t "~A")"#, "too few arguments");
    assert_fault(r#"(format t "~Q")"#, "unknown directive `~Q`");
    assert_fault(r#"(format t "~{x~}" '(1))"#, "would never end");
}

#[test]
fn a_fault_names_its_line() {
    let fault = output("(list 1\n  (defun f (x) x))").unwrap_err();
    assert_eq!(fault.message(), "DEFUN is not part of the Lisp for tests");
    assert_eq!(fault.line(), Some(2));
    assert_eq!(output("()\n(a (b)\n").unwrap_err().line(), Some(2));
}

#[test]
fn runaway_programs_meet_a_limit() {
    let times = |n, body| {
        format!(
            "(let ((x \"x\")) (dolist (i '({})) {body}))",
            "1 ".repeat(n)
        )
    };
    assert_fault(&"(".repeat(100_000), "nest more than");
    assert_fault(&"'".repeat(100_000), "nest more than");
    assert_fault(
        "(let ((f (lambda (f) (funcall f f)))) (funcall f f))",
        "calls deep",
    );
    assert_fault(&times(200, "(setq x (list x))"), "nest more than");
    assert_fault(&times(200, "(setq x (lambda () x))"), "nest more than");
    assert_fault(&times(50, "(setq x (list x x))"), "a list holds more");
    assert_fault(
        &times(50, "(setq x (format nil \"~A~A\" x x))"),
        "MB of text",
    );
}

const TOKENS: &[&str] = &[
    "(",
    "(",
    "(",
    ")",
    ")",
    ")",
    "'",
    "#'",
    "let",
    "lambda",
    "x",
    "nil",
    "t",
    "1",
    "push",
    "setf",
    "mapcar",
    "format",
    "list",
    "cond",
    "dolist",
    "\"~{~A~}\"",
    "\"",
    "|",
    ";",
    "\n",
    "#|",
];

proptest! {
    #![proptest_config(crate::seeded())]

    #[test]
    fn any_program_ends_in_a_value_or_a_placed_fault(
        tokens in prop::collection::vec(prop::sample::select(TOKENS), 0..12),
    ) {
        if let Err(fault) = output(&format!("(let ((x '(1 2))) ({}))", tokens.join(" "))) {
            prop_assert!(fault.line().is_some(), "{fault}");
        }
    }

    #[test]
    fn what_is_written_reads_back(bytes in prop::collection::vec(any::<u8>(), 0..12)) {
        let symbol = Symbol::new(&bytes);
        let text = [write_string(&bytes), write_symbol(&symbol)].concat();
        let forms = read(Source::inline(text)).unwrap();
        prop_assert_eq!(forms[0].string("").unwrap(), &bytes[..]);
        prop_assert_eq!(forms[1].name("").unwrap(), symbol.bare());
    }
}
