use proptest::prelude::*;

use super::*;
use crate::odin84::objects::{Objects, Recipe};

fn spec(text: &str) -> Result<Spec, Diagnostic> {
    Spec::new(Source::inline(text), "/spec".into())
}

#[test]
fn a_fault_names_its_line_and_cause() {
    for (entry, message) in [
        ("b \"x\" USER b.cmd : a", "expected `:` and a tool"),
        (
            "b \"x\": FLATEN : a",
            "there is no tool FLATEN; did you mean FLATTEN?",
        ),
        (
            "b \"x\": USER b.cmd\nc ATOMIC \"c\"",
            "this tool has no inputs: expected `: TYPE` after it",
        ),
        (
            "b \"x\": APPLY : a : PARAMETERS(p)",
            "APPLY has too few inputs: it needs 2",
        ),
        (
            "b (a) \"x\": HOMOMORPHISM : a",
            "expected `|TYPE` or `+PARAMETER=VALUE`",
        ),
        (
            "b ATOMIC \"open\nc ATOMIC \"c\"",
            "this string is not closed on its line",
        ),
        (
            "b < c \"c\" \"b\": STRUCT : a",
            "expected another member or `>`",
        ),
    ] {
        let fault = spec(&format!("a ATOMIC \"a\" # note\n{entry}\n"))
            .err()
            .unwrap();
        assert_eq!((fault.message(), fault.line()), (message, Some(2)));
    }
}

#[test]
fn a_redefined_name_loses_its_standard_rule_and_links() {
    let spec = spec("a ATOMIC \"a\" s-name \"mine\": USER s.cmd : a").unwrap();
    assert!(spec[spec.find(b"s-name").unwrap()].arcs.is_empty());
    assert!(spec[spec.find(b"sentinel").unwrap()].arcs.is_empty());
    assert!(spec[spec.find(b"cat").unwrap()].is_standard);
}

#[test]
fn an_extension_gives_only_a_type_that_no_tool_makes() {
    let spec = spec("a ATOMIC \"a\" b \"b\": USER b.cmd : a : used").unwrap();
    let type_name = |file: &str| spec.name(spec.type_of_file(file.as_ref())).to_string();
    assert_eq!(
        ["x.1.a", "x.used", "x.b", "d.a/x"].map(type_name),
        ["a", "used", ".null", ".null"]
    );
}

/// The recipes along the last input of each tool behind `x.a :t0`, up to one that no tool makes.
fn last_inputs(rules: &str) -> Vec<Recipe> {
    let spec = std::rc::Rc::new(spec(&format!("a ATOMIC \"\"\n{rules}")).unwrap());
    let mut objects = Objects::new(spec.clone(), "/sentinels".into());
    let file = objects.source("/x.a".into());
    let goal = objects.derive(file, &[], spec.find(b"t0").unwrap());
    let below = |&object: &_| match objects.recipe(object) {
        Recipe::Made(application) => application.inputs.last().copied(),
        _ => None,
    };
    let chain = std::iter::successors(goal.ok(), below);
    chain.map(|object| objects.recipe(object).clone()).collect()
}

#[test]
fn a_rule_does_not_make_the_object_that_it_names() {
    let chain = last_inputs("t0 \"\": USER x : a : \"k.a :t0\"");
    assert!(matches!(&chain[..], [_, Recipe::Fault(why)] if why.contains("cannot be derived")));
}

#[test]
fn objects_that_rules_name_are_planned_once_and_to_a_limited_depth() {
    let rule = |n| {
        format!(
            "t{n} \"\": USER x : a : \"k.a :t{0}\" : \"k.a :t{0}\"\n",
            n + 1
        )
    };
    let rules = move |count| String::from_iter((0..count).map(rule)) + &format!("a => t{count}");
    assert!(matches!(last_inputs(&rules(60))[60], Recipe::Source(_)));

    // A test has less stack than a program.
    let deep = std::thread::Builder::new().stack_size(8 << 20);
    let check = move || {
        let chain = last_inputs(&rules(600));
        assert!(matches!(chain.last(), Some(Recipe::Fault(why)) if why.contains("in a row")));
    };
    deep.spawn(check).unwrap().join().unwrap();
}

fn entry() -> impl Strategy<Value = String> {
    let name = || prop::sample::select(vec!["a", "b", "c", "d", ".simple", "cat"]);
    let shapes = vec![
        "1 => 2",
        "1 =| 2",
        "1 ATOMIC \"\"",
        "1 \"\": USER x : 2 : (3)",
        "1 ^2@ \"\": USER x : 3",
        "1 [2 (3)] \"\": USER x : \"k :1\"",
        "1 (2) \"\": P-HOMOMORPHISM +p=2 |1 : 3",
        "1 < 2 \"\" 3 ^1 \"\" > \"\": STRUCT : 2",
    ];
    (prop::sample::select(shapes), name(), name(), name())
        .prop_map(|(shape, a, b, c)| shape.replace('1', a).replace('2', b).replace('3', c))
}

proptest! {
    #![proptest_config(crate::seeded())]

    #[test]
    fn damage_gives_a_placed_fault_or_a_specification(
        entries in prop::collection::vec(entry(), 1..4),
        at in any::<prop::sample::Index>(),
        noise in "[ -~\n]{0,3}",
    ) {
        let mut text = entries.join("\n");
        let at = at.index(text.len());
        text.replace_range(at..at + 1, &noise);
        if let Err(fault) = spec(&text) {
            prop_assert!(fault.line().is_some(), "{fault}");
        }
    }

    #[test]
    fn planning_ends_in_any_tangle_of_types(entries in prop::collection::vec(entry(), 1..10)) {
        let spec = std::rc::Rc::new(spec(&entries.join("\n")).unwrap());
        let mut objects = Objects::new(spec.clone(), "/sentinels".into());
        let file = objects.source("/x.a".into());
        prop_assert!(objects.derive(file, &[], TypeId::VIEW).is_ok());
        for goal in spec.types() {
            if let Ok(object) = objects.derive(file, &[], goal) {
                prop_assert!(objects[object].name.starts_with(b"/x.a"));
            }
        }
    }
}
