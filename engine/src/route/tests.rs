use proptest::collection::vec;
use proptest::prelude::*;

use super::*;
use crate::expr::tests::seeded;
use crate::package::tests::graph_of;

/// A router over `tools`, with a file type for each of the words in `files`.
fn router(files: &str, tools: &str) -> Router {
    let types: String = files
        .split(' ')
        .map(|name| format!(":{name} '{name}'? => :FILE;"))
        .collect();
    Router::new(graph_of(&format!("{tools} {types}")).unwrap().into())
}

/// Each hop's output, after the parameters that it keeps.
fn describe(router: &mut Router, from: &str, to: &str) -> String {
    let graph = router.graph().clone();
    let hop = |hop: &Hop| {
        let kept = graph
            .parameters()
            .filter(|&(id, _)| hop.keeps.contains(id))
            .map(|(_, kept)| format!("+{} ", kept.name));
        let kept = if hop.keeps == ParameterSet::EVERYTHING {
            "+* ".to_owned()
        } else {
            kept.collect()
        };
        format!("{kept}:{}", graph[hop.output].name)
    };
    let hops = |hops: &[Hop]| hops.iter().map(hop).collect::<Vec<_>>().join(" ");
    match router.route(
        graph.type_named(from).unwrap(),
        graph.type_named(to).unwrap(),
    ) {
        Some(Route::Direct(route)) => hops(&route),
        Some(Route::Generic(route)) => hops(&route) + " ...",
        Some(Route::Dereference) => "dereference".to_owned(),
        None => "impossible".to_owned(),
    }
}

#[test]
fn the_fewest_tools_win_but_a_tool_on_any_file_comes_last() {
    let mut router = router("s m goal other", ":near '' => :goal; :far '' => :goal; :any '' => :goal; :n '' => :FILE;
        EXEC x (:FILE) => (:any); EXEC x (:s) => (:m); EXEC x (:m) => (:n); EXEC x (:n) => (:far); EXEC x (:m) => (:near);");
    assert_eq!(describe(&mut router, "s", "goal"), ":m :near");
    assert_eq!(describe(&mut router, "other", "goal"), ":any");
    assert_eq!(describe(&mut router, "near", "goal"), "");
}

#[test]
fn ties_go_to_the_earlier_supertype_and_then_the_first_earlier_tool() {
    let mut router = router("s l r a b goal", ":both '' => :r :l; :via-l '' => :goal; :via-r '' => :goal; :via-a '' => :goal; :via-b '' => :goal;
        EXEC x (:l) => (:via-l); EXEC x (:r) => (:via-r);
        EXEC x (:a) => (:via-a); EXEC x (:s) => (:b); EXEC x (:s) => (:a); EXEC x (:b) => (:via-b);");
    assert_eq!(describe(&mut router, "both", "goal"), ":via-r");
    assert_eq!(describe(&mut router, "s", "goal"), ":b :via-b");
}

#[test]
fn a_tool_with_several_inputs_starts_where_their_routes_part() {
    let mut router = router("y c o deep inc head tail whole", "EXEC x (:y) => (:c); EXEC x (:c) => (:deep); EXEC x (:deep) => (:inc);
        EXEC x (:c) NEEDS (:inc) => (:o); EXEC x (:c) => (:head) (:tail); EXEC x (:head) (:tail) => (:whole);");
    assert_eq!(describe(&mut router, "y", "o"), ":c :o");
    assert_eq!(describe(&mut router, "y", "whole"), ":c :whole");
    assert_eq!(describe(&mut router, "head", "whole"), "impossible");
}

#[test]
fn a_base_subtype_is_never_made_on_the_way() {
    let mut router = router(
        "note wall house",
        ":mockup '' => <:wall>; EXEC x (:note) => (:mockup); EXEC x (:wall) => (:house);",
    );
    assert_eq!(describe(&mut router, "mockup", "house"), ":house");
    assert_eq!(describe(&mut router, "note", "house"), "impossible");
}

#[test]
fn a_tool_on_any_list_only_begins_a_route() {
    let mut router = router("lst", ":items '' => :LIST; READ-LIST (:lst) => (:items);");
    assert_eq!(describe(&mut router, "lst", "labels"), "impossible");
    assert_eq!(describe(&mut router, "items", "labels"), ":labels");
    assert_eq!(describe(&mut router, "lst", "LIST"), "+* :items");
}

#[test]
fn references_and_generic_results_restart_the_search() {
    let mut router = router(
        "rcs c o",
        ":ref '' => :REFERENCE; :co '' => :GENERIC; EXEC x (:rcs) => (:co); EXEC x (:c) => (:o);",
    );
    assert_eq!(describe(&mut router, "rcs", "o"), ":co ...");
    assert_eq!(describe(&mut router, "ref", "o"), "dereference");
    assert_eq!(describe(&mut router, "ref", "FILE"), "dereference");
    assert_eq!(describe(&mut router, "ref", "label"), ":label");
}

#[test]
fn a_tool_may_make_a_subtype_of_its_input() {
    let mut router = router(
        "y c diff",
        ":tidy '' => :c; EXEC x (:c) => (:tidy); EXEC x (:y) => (:c); EXEC x (:c) (:tidy) => (:diff);",
    );
    assert_eq!(describe(&mut router, "y", "diff"), ":c :diff");
    assert_eq!(describe(&mut router, "y", "tidy"), ":c :tidy");
}

#[test]
fn a_step_keeps_only_the_parameters_that_it_can_use() {
    let mut router = router("sm c o inc exe", "+debug '' => :first; +path '' => :ls; +lib '' => :ls; +rev '' => :first; +never '' => :first;
        :rcs '' => :FILE; :co '' => :GENERIC; :parts '' => :LIST; EXEC x (:rcs) (+rev) => (:co);
        EXEC x (:c) (+path) => (:inc); EXEC x (:c) (+debug) NEEDS (:inc) => (:o);
        READ-LIST (:sm) => (:parts); EXEC x (:parts :map=:o :ls) (+lib) => (:exe);");
    assert_eq!(describe(&mut router, "c", "o"), "+debug +path :o");
    assert_eq!(
        describe(&mut router, "sm", "exe"),
        ":parts +debug +path +lib +rev :exe"
    );
    assert_eq!(describe(&mut router, "sm", "parts"), "+* :parts");
}

#[test]
fn an_impossible_derivation_says_what_is_possible() {
    let mut router = router("c o f mod", "EXEC x (:c) => (:o); EXEC x (:f) => (:mod);");
    let [c, module] = ["c", "mod"].map(|name| router.graph().type_named(name).unwrap());
    assert_eq!(
        router.impossible(c, module).to_string(),
        "error: cannot derive `:mod` from an object of type `:c`
 |
 = help: `:c` can give :o :err :warn
 = help: `:mod` is made from :f"
    );
}

proptest! {
    #![proptest_config(seeded())]

    /// With one input for each tool, Odin's order is that of a plain breadth-first search.
    #[test]
    fn the_route_is_the_one_that_breadth_first_search_finds(links in vec((0..7usize, 0..7usize), 0..16)) {
        let links: Vec<_> = links.into_iter().filter(|(from, to)| from < to).enumerate().collect();
        let tools: String = links.iter().map(|(n, (from, to))| format!(":by{n} '' => :t{to}; EXEC x (:t{from}) => (:by{n});")).collect();
        let mut router = router("t0 t1 t2 t3 t4 t5 t6", &tools);
        let edges = |&at: &usize| links.iter().filter(move |(_, link)| link.0 == at).map(|(n, link)| (format!(":by{n}"), link.1));
        let expected = shortest_path(0, edges, |&at| at == 6).map_or("impossible".to_owned(), |path| path.join(" "));
        prop_assert_eq!(describe(&mut router, "t0", "t6"), expected);
    }
}
