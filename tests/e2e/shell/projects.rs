//! What a project needs of the shell: its own packages, a default target, an install, and places in messages.

use odin_tests::Sandbox;

use super::sandbox;

fn project_with_package(sandbox: &Sandbox, name: &str) {
    let graph = format!(":who 'a name' => :FILE; EXEC (/bin/sh) -c 'echo {name} >who' => (:who);");
    sandbox
        .write(format!("{name}/odin.toml"), "packages = ['tools/own']\n")
        .write(format!("{name}/tools/own/own.dg"), graph)
        .write(format!("{name}/src/Odinfile"), "who == () :who\n");
}

#[test]
fn each_project_has_its_own_packages_without_installing_them() {
    let sandbox = sandbox();
    project_with_package(&sandbox, "one");
    project_with_package(&sandbox, "two");
    let script = "for name in one two one; do (cd $name/src; odin 'who >'); done
        cd one; sed -i 's/echo one/echo new/' tools/own/own.dg; odin 'src/who >'";
    sandbox.sh(script).succeeds().stdout("one\ntwo\none\nnew\n");
    sandbox
        .odin(&["() :who"])
        .fails()
        .stderr_has("unknown object type `:who`");
}

#[test]
fn the_default_target_yields_to_commands() {
    let sandbox = sandbox();
    sandbox.write("sub/Odinfile", "%default == loud\nloud == ../a.txt :up\n");
    let script = "cd sub; echo '=piped >' | odin; ls; odin -j1 </dev/null; cat loud; rm loud
        cd ..; odin sub; cat sub/loud";
    sandbox
        .sh(script)
        .succeeds()
        .stdout("piped\nOdinfile\nTEXT\nTEXT\n");
    sandbox.odin(&["-j0", "sub"]).fails().stderr_has("--jobs");
}

#[test]
fn help_is_a_word_unless_it_is_a_file() {
    let sandbox = sandbox();
    let help = sandbox.odin(&["?"]);
    sandbox.odin(&["help"]).succeeds().stdout(help.out());
    sandbox
        .write("help", "")
        .odin(&["help"])
        .succeeds()
        .stdout("");
}

#[test]
fn copies_make_their_folders() {
    let sandbox = sandbox();
    let odinfile =
        "%install ! == <<\n a.txt > $DESTDIR$PREFIX/doc/\n a.txt :up > $DESTDIR$PREFIX/x/loud\n";
    sandbox.write("Odinfile", odinfile);
    let script =
        "DESTDIR=stage odin %install; odin 'a.txt > ./new/b'; find stage new -type f | sort";
    let files = "new/b\nstage/usr/local/doc/a.txt\nstage/usr/local/x/loud\n";
    sandbox.sh(script).succeeds().stdout(files);
    sandbox
        .odin(&["a.txt > slip/b"])
        .fails()
        .stderr_has("`> ./slip/b` makes it");
    sandbox
        .odin(&["a.txt :up > a.txt/below/b"])
        .fails()
        .stderr_has("cannot make $WORK/a.txt/below");
}

#[test]
fn a_copy_of_a_virtual_directory_holds_the_values() {
    let sandbox = sandbox();
    sandbox.write("defs", "%loud == a.txt :up\n%words == a.txt :parts\n");
    let script = "odin 'defs :vir_dir > one'; echo more >a.txt; odin 'defs :vir_dir > two'
        rm -r $ODIN; cat one/loud one/words/* two/loud two/words/*";
    sandbox
        .sh(script)
        .succeeds()
        .stdout("TEXT\ntext\nMORE\nmore\n");
}

#[test]
fn a_fault_in_a_text_target_has_the_line_in_the_odinfile() {
    let sandbox = Sandbox::without_links();
    let odinfile = "%bad.c == <<\n  int x;\n  int y = ;\n\n%all.sm == <<\n  src/*.c\n\n\
        %flags == <<\n  +cc_flags=-std=c99\n";
    sandbox.write("sub/Odinfile", odinfile);
    let fails = |command| sandbox.odin(&[command]).fails().err().to_owned();
    assert!(fails("sub%bad.c :o").contains("\nsub/Odinfile:3:11: error"));
    let beside = sandbox.sh("mkdir build; cd build; odin '../sub%bad.c :o'");
    beside.fails().stderr_has("\n../sub/Odinfile:3:11: error");
    let pattern = fails("sub%all.sm :exe");
    assert!(
        pattern.contains("--> sub/Odinfile:6:3") && pattern.contains("not expanded"),
        "{pattern}"
    );
    let flag = fails("sub%bad.c +(sub%flags) :o");
    assert!(
        flag.contains("--> sub/Odinfile:9:") && flag.contains("'-std=c99'"),
        "{flag}"
    );
}
