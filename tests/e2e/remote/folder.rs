//! What is particular to a shared folder: permissions and trimming.

use super::{count, sharing, write_large_source};

#[test]
fn a_members_umask_does_not_shut_the_team_out() {
    let folder = tempfile::tempdir().unwrap();
    let mut sandbox = sharing(&format!("file://{}", folder.path().display()));
    sandbox
        .set_env("STORE", folder.path())
        .sh("chmod 2775 $STORE; umask 077; gcc -c main.c; find $STORE -printf '%y %m\\n' | sort -u")
        .stdout("d 2775\nf 664\n");
}

#[test]
fn trimming_drops_the_least_recently_used_and_only_our_files() {
    let folder = tempfile::tempdir().unwrap();
    let url = format!("file://{}/made/on/demand", folder.path().display());
    let machine = || {
        let mut sandbox = sharing(&url);
        sandbox.set_env("STORE", folder.path().join("made/on/demand"));
        sandbox
    };
    let fill = "gcc -c main.c; gcc -c greet.c; mkdir $STORE/odin-1/ours; touch $STORE/odin-1/ours/notes.txt
        find $STORE -type f | xargs touch -d '40 days ago'";
    machine().sh(fill).succeeds();
    machine()
        .sh("gcc -c main.c; odin --gc --shared 1G --older-than 30d")
        .stdout_has(" in 1 file. The shared folder holds ");

    let mut reader = machine();
    reader.set_env("ODINREMOTEREADONLY", "1");
    reader
        .sh("gcc -c main.c; gcc -c greet.c; odin --why")
        .stdout_has("greet.o  first run");
    assert_eq!(count(&reader, "remote_hits"), 1);

    reader
        .sh("odin --gc --shared 0 > /dev/null; find $STORE -type f -printf '%f\\n'")
        .stdout("notes.txt\n");
    reader
        .remove_env("ODINREMOTE")
        .odin(&["--gc", "--shared", "1G"])
        .fails()
        .stderr_has("needs a file:// URL");
}

#[test]
fn a_read_only_build_takes_shared_hits_and_leaves_both_caches_alone() {
    let folder = tempfile::tempdir().unwrap();
    let [first, mut second] =
        [(); 2].map(|()| sharing(&format!("file://{}", folder.path().display())));
    write_large_source(&first, 400 << 10);
    write_large_source(&second, 400 << 10);
    let build = "gcc -c large.c; gcc -g -ffile-prefix-map=$PWD=. -c greet.c; cksum large.o greet.o";
    let sums = first.sh(build);
    second
        .set_env("ODINREADONLY", "1")
        .set_env("STORE", folder.path());
    second.cached(build).succeeds().stdout(sums.out());
    second
        .sh("touch start; gcc -c main.c; find $STORE -newer start; find $ODIN -path '*/store/*'")
        .succeeds()
        .stdout("");
}
