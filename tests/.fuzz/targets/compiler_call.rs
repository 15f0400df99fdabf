//! Any command line gives expressions that read back and that the standard packages know.

#![no_main]

use std::ffi::{OsStr, OsString};
use std::os::unix::ffi::OsStrExt;

use odin_descr::Description;
use odin_descr::call::{Call, Plan};
use odin_engine::text::Source;
use odin_engine::{expr, package};

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    let words = bytes.split(|byte| b" \0".contains(byte));
    let arguments: Vec<OsString> = words.map(|word| OsStr::from_bytes(word).into()).collect();
    let gcc = OsStr::new("gcc");
    let description = Description::shipped(gcc).unwrap();
    let Ok(call) = Call::scan(&description, gcc, gcc, &arguments) else {
        return;
    };
    let graph = package::transient_graph(odin_pkg_lib::FILES, &call.packages()).unwrap();
    let mut goals = match call.plan(&graph) {
        Plan::One(goal) => vec![goal],
        Plan::Parts(goals) => goals,
        Plan::Whole(_) | Plan::Uncached(_) => Vec::new(),
    };
    goals.push(call.whole(&graph));
    for goal in goals {
        let printed = goal.expression.to_string();
        let read = expr::parse(&Source::inline(printed.clone()), &graph).unwrap();
        assert_eq!(read.to_string(), printed);
        graph.resolve(goal.expression, None).unwrap();
    }
});
