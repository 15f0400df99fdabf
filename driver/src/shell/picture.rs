//! `odin --graph`: the steps behind objects, or all types and tools, in Graphviz's DOT language.

use std::collections::{BTreeSet, HashMap};
use std::fmt::Display;

use odin_engine::eval::{Class, Object, Status, Vertex};
use odin_engine::expr::{self, EscapedPath};
use odin_engine::graph::{Graph, Input, Start, Tool, ToolKind, TypeId};
use odin_engine::text::Source;

use super::console::print;
use super::session::{Done, Session};

pub(super) fn draw(session: &mut Session, expressions: &[Source]) -> Done {
    let mut dot = Dot::default();
    if expressions.is_empty() {
        draw_types(&session.graph, &mut dot);
    }
    let mut ids = HashMap::new();
    for source in expressions {
        for expression in expr::parse_list(source, session)? {
            let object = session.resolve(expression, source)?;
            draw_object(session, object, &mut ids, &mut dot);
        }
    }
    print(dot.finish())
}

/// `ids` has the objects that are in the picture already.
fn draw_object(
    session: &mut Session,
    object: Object,
    ids: &mut HashMap<Object, usize>,
    dot: &mut Dot,
) {
    let vertices = session.evaluator.picture(object);
    let drawn = ids.len();
    // The lists on the way are packages' bookkeeping, and would hide the steps.
    let is_passed: Vec<bool> = vertices
        .iter()
        .map(|vertex| {
            vertex.object != object
                && session.evaluator.objects().class_of(vertex.object) == Class::List
        })
        .collect();
    for (vertex, _) in vertices
        .iter()
        .zip(&is_passed)
        .filter(|&(vertex, &passed)| !passed && !is_of_system(session, vertex))
    {
        let next = ids.len();
        ids.entry(vertex.object).or_insert(next);
    }
    for vertex in &vertices {
        let Some(&id) = ids.get(&vertex.object).filter(|&&id| id >= drawn) else {
            continue;
        };
        let label = object_label(session, vertex);
        let shape = match session.evaluator.objects().class_of(vertex.object) {
            Class::List => "shape=folder",
            _ if vertex.tool.is_some() => "shape=box style=rounded",
            _ => "shape=note",
        };
        let colour = match vertex.status {
            Status::Warning => " color=orange",
            Status::Error | Status::Circular => " color=red",
            _ => "",
        };
        dot.node(id, &label, format_args!("{shape}{colour}"));
        for input in inputs_past(vertex, &vertices, &is_passed)
            .into_iter()
            .filter_map(|input| ids.get(&vertices[input].object))
        {
            dot.edge(input, id, "");
        }
    }
}

/// A vertex's inputs, with those of each passed one in its place, unless another input has them.
fn inputs_past(vertex: &Vertex, vertices: &[Vertex], is_passed: &[bool]) -> BTreeSet<usize> {
    let (mut reached, mut pending) = (BTreeSet::new(), vertex.inputs.clone());
    while let Some(input) = pending.pop() {
        if reached.insert(input) && is_passed[input] {
            pending.extend(&vertices[input].inputs);
        }
    }
    reached.retain(|&input| !is_passed[input]);
    let mut inputs = reached.clone();
    for covered in reached.iter().flat_map(|&input| &vertices[input].inputs) {
        inputs.remove(covered);
    }
    inputs.extend(vertex.inputs.iter().filter(|&&input| !is_passed[input]));
    inputs
}

/// The compiler's own parts and headers would crowd out the user's files.
fn is_of_system(session: &mut Session, vertex: &Vertex) -> bool {
    const FOLDERS: [&str; 8] = [
        "/usr/bin",
        "/usr/include",
        "/usr/lib",
        "/usr/lib64",
        "/usr/libexec",
        "/usr/share",
        "/lib",
        "/etc",
    ];
    let path = session.evaluator.objects().source_path(vertex.object);
    path.is_some_and(|path| {
        !path.starts_with(&session.directory)
            && FOLDERS.iter().any(|folder| path.starts_with(folder))
    })
}

/// The object's name, from the current directory.
fn object_label(session: &mut Session, vertex: &Vertex) -> String {
    let name = session.evaluator.objects().name(vertex.object);
    let directory = EscapedPath(&session.directory).to_string();
    let packages = format!("{}/PKGS/", EscapedPath(&session.view.directory));
    name.replace(&packages, "")
        .replace(&format!("{directory}/"), "")
        .replace(&format!("{directory}%"), "%")
}

fn draw_types(graph: &Graph, dot: &mut Dot) {
    let type_id = |ty: TypeId| format!("type{}", ty.index());
    let mut shown: BTreeSet<TypeId> = graph
        .types()
        .map(|(ty, _)| ty)
        .filter(|ty| !ty.is_builtin())
        .collect();
    for (id, tool) in graph
        .tools()
        .filter(|(_, tool)| !matches!(tool.kind, ToolKind::Builtin(_)))
    {
        let id = format!("tool{}", id.index());
        dot.node(&id, &tool_label(graph, tool), "shape=box");
        for input in tool.derived_inputs() {
            dot.edge(type_id(input), &id, "");
            shown.insert(input);
        }
        for &output in &tool.outputs {
            dot.edge(&id, type_id(output), "");
            shown.insert(output);
        }
    }
    for ty in shown.clone() {
        let supertypes = graph[ty]
            .supertypes
            .iter()
            .map(|&supertype| (supertype, "style=dashed arrowhead=empty"));
        let bases = graph[ty]
            .bases
            .iter()
            .map(|&base| (base, "style=dotted arrowhead=empty"));
        // An arrow from nearly every type to :FILE would hide the rest.
        for (supertype, style) in supertypes
            .chain(bases)
            .filter(|(supertype, _)| !supertype.is_fundamental())
        {
            dot.edge(type_id(ty), type_id(supertype), style);
            shown.insert(supertype);
        }
    }
    for ty in shown {
        let shape = if graph.is_a(ty, TypeId::LIST) {
            "shape=folder"
        } else {
            "shape=ellipse"
        };
        dot.node(type_id(ty), &format!(":{}", graph[ty].name), shape);
    }
}

fn tool_label(graph: &Graph, tool: &Tool) -> String {
    let what = match (&tool.kind, tool.inputs.first()) {
        (ToolKind::Exec, Some(Input::Word(program))) => program.to_string(),
        (ToolKind::Exec, Some(Input::Object(program, _))) => match &program.start {
            Start::Path(path) => path.display().to_string(),
            _ => "EXEC".to_owned(),
        },
        (ToolKind::Exec, _) => "EXEC".to_owned(),
        (ToolKind::Collect, _) => "COLLECT".to_owned(),
        (ToolKind::ReadList, _) => "READ-LIST".to_owned(),
        (ToolKind::ReadReference, _) => "READ-REFERENCE".to_owned(),
        _ => "OBSERVE".to_owned(),
    };
    format!("{}\n{what}", graph[tool.package].name)
}

/// The statements of a directed graph.
#[derive(Default)]
struct Dot(String);

impl Dot {
    fn node(&mut self, id: impl Display, label: &str, attributes: impl Display) {
        let label = label
            .replace('\\', "\\\\")
            .replace('"', "\\\"")
            .replace('&', "&amp;")
            .replace('\n', "\\n");
        self.0 += &format!("  {id} [label=\"{label}\" {attributes}];\n");
    }

    fn edge(&mut self, from: impl Display, to: impl Display, attributes: &str) {
        let attributes = if attributes.is_empty() {
            String::new()
        } else {
            format!(" [{attributes}]")
        };
        self.0 += &format!("  {from} -> {to}{attributes};\n");
    }

    fn finish(self) -> String {
        format!(
            "digraph odin {{\n  rankdir=LR;\n  node [fontname=\"sans-serif\" fontsize=11];\n{}}}\n",
            self.0
        )
    }
}
