//! One suite for every kind of shared cache, each on a real server.

mod access;
mod kinds;

use std::fs;

use odin_tests::{Nginx, Redis, Sandbox, Seaweed, test_with};

use super::{assert_remarked, count, sharing, write_large_source};
use kinds::{Folder, Grpc};

/// Each lasts until the next is set up. The last two end the server's use.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Fault {
    Refusing,
    ReadOnly,
    Full,
    Hung,
    Absent,
}

trait Store {
    /// A new machine that may read and write.
    fn client(&self) -> Sandbox;

    /// Makes the store fail this client, whose commands must then go through `./enter`.
    /// Gives the reason that its statistics should show.
    fn fail(&self, fault: Fault, client: &mut Sandbox) -> &'static str;

    fn objects(&self) -> Vec<String>;

    /// Unless a store says otherwise, its objects are files on this machine.
    fn read(&self, object: &str) -> Vec<u8> {
        fs::read(object).unwrap()
    }

    fn write(&self, object: &str, bytes: &[u8]) {
        // It may be read-only, or gone because the server found it damaged.
        let _ = fs::remove_file(object);
        fs::write(object, bytes).unwrap();
    }
}

/// Two steps whose results fit in their entries, and one whose object is a blob of two pieces.
const BUILD: &str = "gcc -Wall -c greet.c; gcc -c large.c; gcc main.c greet.o -o hello";
const SUMS: &str = "cksum *.o hello; stat -c '%n %a' *.o hello";

fn project(store: &dyn Store) -> Sandbox {
    let sandbox = store.client();
    write_large_source(&sandbox, 1200 << 10);
    sandbox
}

fn passes_the_suite(store: &dyn Store) {
    serves_another_checkout(store);
    damage_is_a_miss(store);
    bears_many_writers_on_one_key(store);
    for fault in [
        Fault::Refusing,
        Fault::ReadOnly,
        Fault::Full,
        Fault::Hung,
        Fault::Absent,
    ] {
        costs_only_time(store, fault);
    }
}

fn serves_another_checkout(store: &dyn Store) {
    let [first, second] = [(); 2].map(|()| project(store));
    let built = first.sh(BUILD);
    first.odin(&["--doctor"]).stdout_has("a writable cache");
    second
        .cached(BUILD)
        .succeeds()
        .stderr(built.succeeds().err());
    assert_eq!(count(&second, "remote_hits"), first.stats().misses);
    second.bare(SUMS).succeeds().stdout(first.bare(SUMS).out());
}

fn damage_is_a_miss(store: &dyn Store) {
    let flip = |bytes: &mut Vec<u8>| {
        let middle = bytes.len() / 2;
        bytes[middle] ^= 1;
    };
    let truncate = |bytes: &mut Vec<u8>| bytes.truncate(bytes.len() / 2);
    let mut reader = project(store);
    reader.set_env("ODINREMOTEREADONLY", "1");
    let sum = reader.bare("gcc -c large.c; cksum large.o; rm large.o");
    let objects = Vec::from_iter(
        store
            .objects()
            .into_iter()
            .map(|name| (store.read(&name), name)),
    );
    // First the pieces of the blob, then the entries.
    for sizes in [100_000..usize::MAX, 500..100_000] {
        for damage in [&flip as &dyn Fn(&mut Vec<u8>), &truncate] {
            let chosen = objects
                .iter()
                .filter(|(bytes, _)| sizes.contains(&bytes.len()));
            for (bytes, name) in chosen.clone() {
                let mut bytes = bytes.clone();
                damage(&mut bytes);
                store.write(name, &bytes);
            }
            let build = reader.sh("odin --clear > /dev/null; gcc -c large.c; cksum large.o");
            build.succeeds().stdout(sum.out()).stderr("");
            chosen.for_each(|(bytes, name)| store.write(name, bytes));
        }
    }
    assert_eq!(reader.stats().counts(), (0, 4, 0));
}

/// The writers have one of two headers, so a mixture of their entries would show.
fn bears_many_writers_on_one_key(store: &dyn Store) {
    let compile = "compile() {
        mkdir $1; cd $1; echo '#include \"word.h\"' > race.c
        echo \"char word[] = \\\"word$(($1 % 2))\\\";\" > word.h
        gcc -c race.c; grep -q word$(($1 % 2)) race.o
    }";
    let mut writers = store.client();
    writers.set_env("ODINRECACHE", "1");
    let race = "for n in $(seq 32); do compile $n & jobs+=($!); done
        for job in ${jobs[@]}; do wait $job; done";
    writers
        .sh(&format!("{compile}\n{race}"))
        .succeeds()
        .stderr("");
    assert_eq!(writers.stats().counts(), (0, 32, 0));

    let mut reader = store.client();
    reader.set_env("ODINREMOTEREADONLY", "1");
    reader
        .sh(&format!("{compile}\n(compile 1); (compile 2)"))
        .succeeds();
    assert!(
        count(&reader, "remote_hits") >= 1,
        "{}",
        reader.stats().json
    );
}

fn costs_only_time(store: &dyn Store, fault: Fault) {
    let mut client = project(store);
    client.script("enter", "exec \"$@\"");
    // The store has the first result, and not the second.
    let build = format!("gcc -Wall -c greet.c; gcc -Wa,--defsym,{fault:?}=1 -c large.c; cksum *.o");
    let bare = client.bare(&format!("{build}; rm *.o"));
    if fault == Fault::Hung {
        client.set_env("ODINREMOTETIMEOUT", "0.3");
    }
    let reason = store.fail(fault, &mut client);
    let run = client
        .call(client.path("enter"))
        .args(["bash", "-ec", &build])
        .run();
    run.succeeds().stdout(bare.out()).stderr(bare.err());
    assert_remarked(&client, reason);
    if fault == Fault::ReadOnly {
        assert_eq!(count(&client, "remote_hits"), 1);
    }
}

test_with!(mounts, a_folder);
fn a_folder() {
    passes_the_suite(&Folder::new());
}

#[test]
fn nginx() {
    passes_the_suite(&Nginx::start());
}

#[test]
fn redis() {
    passes_the_suite(&Redis::start());
}

test_with!(micromamba, seaweedfs);
fn seaweedfs() {
    let server = Seaweed::start();
    access::s3_keys_come_from_a_profile_or_the_instance(&server);
    super::recipes::s3(&server);
    passes_the_suite(&server);
}

#[test]
fn casd() {
    passes_the_suite(&Grpc::start());
}
