//! Real projects through a server. With `--nocapture`, these print the traffic in `docs/remote.md`.

use std::time::Duration;

use odin_tests::{Casd, DelayProxy, Sandbox, fetch};

use super::{count, machine};

struct Project {
    name: &'static str,
    unpack: fn(&Sandbox),
    /// Builds it, and prints its products' checksums.
    build: &'static str,
}

const LUA: Project = Project {
    name: "Lua",
    unpack: |sandbox| fetch::copy(&fetch::lua(), &sandbox.path("lua")),
    build: "cd lua
        ls *.c | xargs -P2 -n1 gcc -g -ffile-prefix-map=$PWD=. -fPIC -c
        gcc -shared *.o -o liblua.so
        cksum *.o liblua.so",
};

const BLAS: Project = Project {
    name: "BLAS",
    unpack: |sandbox| {
        fetch::copy(&fetch::blas(), &sandbox.path("blas"));
        let settings = "FC = gfortran\nARFLAGS = crD\nRANLIB = ranlib -D\nBLASLIB = libblas.a\n";
        sandbox.write("make.inc", settings);
    },
    build: "cd blas/SRC; make -sj2 double; cksum *.o libblas.a",
};

impl Project {
    fn on_new_machine(&self, variable: &str, proxy: &DelayProxy) -> Sandbox {
        let sandbox = machine(variable, &proxy.url());
        (self.unpack)(&sandbox);
        sandbox
    }

    /// Prints the traffic for each of the steps, and checks their number of requests.
    #[track_caller]
    fn account(&self, what: &str, steps: u64, proxy: &DelayProxy, most_requests: u64) {
        let traffic = proxy.take_traffic();
        println!(
            "{}, {steps} {what}, each: {:.1} requests, {} bytes sent, {} received",
            self.name,
            traffic.requests as f64 / steps as f64,
            traffic.bytes_sent / steps,
            traffic.bytes_received / steps,
        );
        // Each of the two first steps may ask for the server's capabilities.
        assert!(traffic.requests <= steps * most_requests + 2, "{traffic:?}");
    }

    /// Gives the products' checksums.
    fn rebuilds_from_the_shared_cache_alone(&self) -> String {
        let server = Casd::start();
        let proxy = DelayProxy::start(server.port(), Duration::ZERO);
        let [first, second] = [(); 2].map(|()| self.on_new_machine("ODINREMOTE", &proxy));
        let sums = first.sh(self.build).succeeds().out().to_owned();
        let steps = first.stats().misses;
        assert!(steps > 30, "{}", first.stats().json);
        // An output that is too large to enclose takes two more.
        self.account("misses", steps, &proxy, 5);

        second.cached(self.build).succeeds().stdout(&sums);
        assert_eq!(count(&second, "remote_hits"), steps);
        self.account("hits", steps, &proxy, 3);
        sums
    }
}

#[test]
fn lua_is_the_same_from_the_shared_cache_and_from_workers() {
    let sums = LUA.rebuilds_from_the_shared_cache_alone();

    let server = Casd::start();
    let proxy = DelayProxy::start(server.port(), Duration::ZERO);
    let sandbox = LUA.on_new_machine("ODINBUILDHOSTS", &proxy);
    sandbox.sh(LUA.build).succeeds().stdout(&sums);
    let (stats, runs) = (sandbox.stats(), count(&sandbox, "remote_runs"));
    assert_eq!(runs, stats.misses - 1, "{}", stats.json);
    LUA.account("remote runs", runs, &proxy, 5);
}

#[test]
fn blas_rebuilds_from_the_shared_cache_alone() {
    BLAS.rebuilds_from_the_shared_cache_alone();
}
