//! `odin --graph`, as Graphviz reads it.

use odin_tests::Sandbox;

#[test]
fn a_program_is_drawn_as_its_compiles_and_its_link() {
    let sandbox = Sandbox::without_links();
    let script = "odin 'p.c.sm :exe'
        odin --graph 'p.c.sm :exe' | dot -Tdot | gvpr 'E { print(tail.label, \" > \", head.label) }' | sort";
    let edges = [
        "a.c :o > p.c.sm :exe\n",
        "a.c > a.c :o\n",
        "a.h > a.c :o\n",
        "b.c :o > p.c.sm :exe\n",
        "b.c > b.c :o\n",
        "p.c.sm > p.c.sm :exe\n",
    ];
    sandbox
        .write("a.h", "int a;\n")
        .write("a.c", "#include \"a.h\"\n")
        .write("b.c", "int main(void) {}\n")
        .write("p.c.sm", "a.c\nb.c\n")
        .sh(script)
        .stdout(&edges.concat());
}
