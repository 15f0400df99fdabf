use std::collections::HashMap;

use odin_engine::text::Source;
use proptest::prelude::*;

use super::{Access, List, Variables};
use crate::{Description, Error, Word};

/// Carries out assignments, with `$L` local and holding `l`, and gives the words of `$X` afterwards.
fn x_after(assignments: &str) -> Result<String, Error> {
    let mut variables = Variables::new();
    let outer = variables.bind(b"L", List::of_words([Word::new(b"l")]), Access::ReadOnly);
    for line in Description::parse(Source::inline(assignments))?.lines() {
        variables.assign(line.variable()?, &line.tokens()[2..])?;
    }
    variables.exchange(b"L", outer);
    Ok(Vec::from_iter(variables.words_of(b"X")?.iter().map(Word::to_string)).join(" "))
}

#[track_caller]
fn assert_values(cases: &[(&str, &str)]) {
    for (assignments, value) in cases {
        assert_eq!(x_after(assignments).unwrap(), *value, "{assignments}");
    }
}

#[test]
fn only_tainted_and_starred_substs_are_replaced_at_once() {
    assert_values(&[
        ("A = old; X = $A; A = new", "new"),
        ("A = old; X = $A * $A; A = new", "new old"),
        ("A = old; X = (* $A) $A; A = new", "old new"),
        ("X = $L -$L", "l -l"),
        ("X = $A; X = $X b; A = a", "a b"),
        ("A = $X a; X = x; X = $A; A = gone", "x a"),
    ]);
}

#[test]
fn set_operators_act_from_the_left_within_one_list() {
    assert_values(&[
        ("X = a a b + b c c", "a a b c"),
        ("X = a b a - a + a", "b a"),
        ("X = a (a b - a)", "a b"),
        ("A = b - a; X = a $A", "a b"),
        ("X = b - a; X = a $X a", "a b a"),
    ]);
}

#[test]
fn a_string_is_its_first_spelling_that_exists() {
    assert_values(&[
        ("D = /none /dev; F = none null; X = $D/$F", "/dev/null"),
        ("D = x y; F = 1 2; X = $D$F", "x1"),
        ("X = a${UNSET}b", "ab"),
        ("D = /none /dev; I = $D/null; X = -I$I", "-I/none/null"),
        ("D = /none /dev; I = $D/null +; X = -I$I", "-I/dev/null"),
        ("D = /none /dev; I = * $D/null; X = -I$I", "-I/none/null"),
    ]);
}

#[test]
fn misuse_is_an_error() {
    for (assignments, cause) in [
        ("L = 1", "`$L` is read-only"),
        ("X = a = b", "a lone `=`"),
        ("X = a > b", "belong in a command"),
        ("A = > b; X = a$A", "cannot be part of a string"),
    ] {
        let fault = x_after(assignments).unwrap_err().to_string();
        assert!(fault.contains(cause), "{fault}");
    }
}

#[test]
fn a_temporary_is_released_with_the_last_value_that_holds_it() {
    let mut variables = Variables::new();
    for holder in [b"A", b"B"] {
        let file = List::of_words([variables.names.temporary(b"file")]);
        variables.set(holder, Some(file)).unwrap();
    }
    variables.set(b"A", None).unwrap();
    assert!(variables.names.take_released().is_empty());
    variables.set(b"B", None).unwrap();
    assert_eq!(variables.names.take_released(), [b"file"[..].into()]);
}

/// The manual's rules, written down with no thought of speed.
#[derive(Clone, Debug)]
enum Item {
    Word(char),
    Subst(char),
    Operator(char),
    Sublist(Vec<Item>),
}

#[derive(Default)]
struct Model(HashMap<char, Vec<Item>>);

impl Model {
    fn value(&self, name: char) -> &[Item] {
        self.0.get(&name).map_or(&[], Vec::as_slice)
    }

    fn is_tainted(&self, item: &Item, target: char) -> bool {
        let any = |items: &[Item]| items.iter().any(|item| self.is_tainted(item, target));
        match item {
            Item::Subst(name) => *name == target || any(self.value(*name)),
            Item::Sublist(items) => any(items),
            _ => false,
        }
    }

    fn partial(&self, items: &[Item], target: char) -> Vec<Item> {
        let mut result = Vec::new();
        for (at, item) in items.iter().enumerate() {
            result.push(match item {
                Item::Operator('*') => {
                    result.extend(self.full(&items[at + 1..]).into_iter().map(Item::Word));
                    break;
                }
                Item::Subst(name) if self.is_tainted(item, target) => {
                    Item::Sublist(self.partial(self.value(*name), target))
                }
                Item::Sublist(items) => Item::Sublist(self.partial(items, target)),
                _ => item.clone(),
            });
        }
        result
    }

    fn full(&self, items: &[Item]) -> Vec<char> {
        let (mut result, mut operator) = (Vec::new(), ' ');
        for item in items {
            let words = match item {
                Item::Word(word) => vec![*word],
                Item::Subst(name) => self.full(self.value(*name)),
                Item::Sublist(items) => self.full(items),
                Item::Operator('*') => continue,
                Item::Operator(next) => {
                    operator = *next;
                    continue;
                }
            };
            for word in words {
                match operator {
                    '-' => result.retain(|&own| own != word),
                    '+' if result.contains(&word) => {}
                    _ => result.push(word),
                }
            }
        }
        result
    }
}

fn written(items: &[Item]) -> String {
    let one = |item: &Item| match item {
        Item::Word(letter) | Item::Operator(letter) => format!("{letter} "),
        Item::Subst(name) => format!("${name} "),
        Item::Sublist(items) => format!("({}) ", written(items)),
    };
    items.iter().map(one).collect()
}

fn list() -> impl Strategy<Value = Vec<Item>> {
    let leaf = prop_oneof![
        prop::char::range('a', 'c').prop_map(Item::Word),
        prop::char::range('X', 'Z').prop_map(Item::Subst),
        prop::sample::select(vec!['+', '-', '+', '-', '*']).prop_map(Item::Operator),
    ];
    let item = leaf.prop_recursive(2, 8, 4, |inner| {
        prop::collection::vec(inner, 0..4).prop_map(Item::Sublist)
    });
    prop::collection::vec(item, 0..6)
}

proptest! {
    #![proptest_config(crate::seeded())]

    #[test]
    fn assignments_agree_with_a_plain_reading_of_the_rules(
        assignments in prop::collection::vec((prop::char::range('X', 'Z'), list()), 1..7),
    ) {
        let (mut model, mut text) = (Model::default(), String::new());
        for (name, items) in &assignments {
            let value = model.partial(items, *name);
            model.0.insert(*name, value);
            text += &format!("{name} = {}\n", written(items));
        }
        let words = Vec::from_iter(model.full(model.value('X')).iter().map(char::to_string));
        prop_assert_eq!(x_after(&text).unwrap(), words.join(" "), "{}", text);
    }
}
