//! A `.dg` file is refused, or gives a graph in which the search for routes ends.

#![no_main]

use std::sync::Arc;

use odin_engine::route::Router;

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    match odin_engine::fuzz::package(bytes) {
        Err(fault) => odin_fuzz::show(&fault),
        Ok(graph) => {
            let starts = ["x", "x.c", "x.a"].map(|name| graph.classify(name.as_bytes()).0);
            let mut router = Router::new(Arc::new(graph));
            for from in starts {
                for to in router.derivable(from) {
                    router.route(from, to);
                }
            }
        }
    }
});
