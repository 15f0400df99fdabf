//! The shortest path in a graph that is given only by its edges.

use std::hash::Hash;

use foldhash::fast::RandomState;
use indexmap::IndexMap;

/// The edges of a shortest path from `start` to a goal. Among equals, earlier edges win.
pub fn shortest_path<Node, Edge, Edges>(
    start: Node,
    mut edges_from: impl FnMut(&Node) -> Edges,
    mut is_goal: impl FnMut(&Node) -> bool,
) -> Option<Vec<Edge>>
where
    Node: Eq + Hash,
    Edges: IntoIterator<Item = (Edge, Node)>,
{
    // The order of insertion makes this the queue too. Each node knows how it was reached.
    let mut reached: IndexMap<Node, Option<(usize, Edge)>, RandomState> = IndexMap::default();
    reached.insert(start, None);
    let mut at = 0;
    loop {
        let (node, _) = reached.get_index(at)?;
        if is_goal(node) {
            break;
        }
        for (edge, next) in edges_from(node) {
            reached.entry(next).or_insert(Some((at, edge)));
        }
        at += 1;
    }
    let mut path = Vec::new();
    while let Some((previous, edge)) = reached[at].take() {
        path.push(edge);
        at = previous;
    }
    path.reverse();
    Some(path)
}
