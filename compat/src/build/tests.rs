//! Models and handlers, up to the plan. Nothing is run.

use std::path::Path;

use odin_engine::text::{Diagnostic, Source};
use proptest::prelude::*;

use super::{Plan, Symbol, System, derivation};

/// A grain type without files, and a process that gathers such grains.
const NOTES: &str = r#"
(define-grain-type :note) (define-grain-type :digest)
(define-process-type :gather ((own :note :single) (cited :note :multiple)) ((digest :digest :single own))
  out (format out "~A<~{~A~^ ~}>" own cited))
(define-request-handler (:gather :note :pre) (note) (access* note ((own :gather) digest)))
(define-reference-handler ((:cites :note :note) (:gather :left)) (note cited)
  (process-request :gather cited)
  (push cited (access+ note ((own :gather) cited))))
(defmodel m (:module a :note "a") (:module b :note "b" "c") (:cites a b))
"#;

/// The descriptions of the plan for `:GATHER` on the module `A`, in order.
fn described(text: &str) -> Result<Vec<String>, Diagnostic> {
    let system = System::load(vec![Source::inline(text)], Path::new("/nowhere"))?;
    let request = system.request(Symbol::new("gather"), Some(&Symbol::new("a")))?;
    let (graph, _) = derivation::derive(&request, &system.definitions)?;
    let plan = Plan::new(&graph, &request.model.folder)?;
    Ok(plan
        .order
        .iter()
        .map(|&it| String::from_utf8_lossy(&plan[it].description).into_owned())
        .collect())
}

fn after_references(body: &str) -> Result<Vec<String>, Diagnostic> {
    described(&format!(
        "{NOTES} (define-request-handler (:gather :note :post) (note) {body})"
    ))
}

#[test]
fn push_adds_at_the_front_and_only_once() {
    let again = "(dolist (cited (access+ note ((own :gather) cited))) (push cited (access+ note ((own :gather) cited))))";
    assert_eq!(after_references(again).unwrap(), ["a<c b>", "b<>", "c<>"]);
}

#[test]
fn paths_lead_backwards_and_may_be_taken_a_step_at_a_time() {
    let own = "(access (access (access note ((own :gather) digest)) (digest :gather)) own)";
    let body = format!("(setf (access+ note '((own :gather) cited)) (list {own}))");
    assert_eq!(after_references(&body).unwrap(), ["a<a>", "b<b>", "c<c>"]);
}

#[test]
fn a_task_graph_may_not_have_a_cycle() {
    let looped =
        "(define-process-type :again ((in :digest :single)) ((out :digest :single in)) s nil)";
    let handler = "(define-request-handler (:gather :note :pre) (note)
                     (access* note ((own :gather)))) (define-grain-type :seed)
                   (define-process-type :gather ((own :note :single) (cited :note :multiple) (seed :digest :single own)) () s nil)
                   (define-request-handler (:gather :note :post) (note)
                     (access* note ((own :gather) seed (in :again) out)))";
    let fault = described(&[NOTES, looped, handler].concat()).unwrap_err();
    assert_eq!(
        fault.message(),
        "/nowhere/a.DIGEST is needed in order to make itself"
    );
}

#[test]
fn a_long_chain_of_references_fits_and_an_endless_one_is_refused() {
    let modules =
        (0..5000).map(|n| format!("(:module m{n} :note \"n{n}\") (:cites m{n} m{})\n", n + 1));
    let model = format!(
        "(defmodel m (:module a :note \"a\") (:module m5000 :note) (:cites a m0) {})",
        String::from_iter(modules)
    );
    assert_eq!(described(&[NOTES, &model].concat()).unwrap().len(), 5001);

    let endless = "(define-request-handler (:more :note :pre) (note mark) (process-request :more note (let (mark) (lambda ()))))";
    let start =
        "(define-request-handler (:gather :note :post) (note) (process-request :more note nil))";
    let fault = described(&[NOTES, endless, start].concat()).unwrap_err();
    assert!(fault.message().contains("calls deep"), "{fault}");
}

proptest! {
    #![proptest_config(crate::seeded())]

    #[test]
    fn a_damaged_model_gives_a_plan_or_a_fault(
        at in any::<prop::sample::Index>(),
        with in any::<prop::sample::Index>(),
        keep in any::<bool>(),
    ) {
        let spaced = NOTES.replace('(', " ( ").replace(')', " ) ");
        let mut words: Vec<_> = spaced.split_whitespace().collect();
        let (at, other) = (at.index(words.len()), words[with.index(words.len())]);
        words[at] = if keep { other } else { "()" };
        match described(&words.join(" ")) {
            Ok(plan) => prop_assert!(plan.len() <= 3),
            Err(fault) => prop_assert!(!fault.message().is_empty()),
        }
    }
}
