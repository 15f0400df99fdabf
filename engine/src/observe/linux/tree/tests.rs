use std::ffi::c_int;
use std::process::ExitStatus;
use std::sync::{Arc, Mutex};

use super::{Request, Stopped, Supervisor, lock, run};

#[derive(Clone, Copy, Debug, PartialEq)]
enum Fault {
    Receiving,
    Working,
    Tracing,
}

/// Panics with its lock held.
struct Faulty(Fault, Mutex<()>);

impl Faulty {
    fn reach(&self, place: Fault) {
        let _guard = lock(&self.1);
        assert_ne!(place, self.0, "the planned fault");
    }
}

impl Supervisor for Faulty {
    fn stopped(self: Arc<Self>, call: Stopped) {
        if let [Request::Execute { .. }] = call.requests()[..] {
            self.reach(Fault::Receiving);
            call.later(move |_call| self.reach(Fault::Working));
        }
    }

    fn spawned(&self, _: u32, _: u32, _: bool) {
        self.reach(Fault::Tracing);
    }

    fn executed(&self, _: u32) -> bool {
        false
    }

    fn started(&self, _: u32) {}
    fn signalled(&self, _: u32, _: c_int, _: Option<[u64; 6]>) {}
    fn ended(&self, _: u32, _: ExitStatus) {}
}

#[test]
fn a_panic_on_any_thread_leaves_the_build_running() {
    for fault in [Fault::Receiving, Fault::Working, Fault::Tracing] {
        let words = ["sh", "-c", "exit $(echo 7 | cat)"].map(Into::into);
        let ending = run(&words, &[], Arc::new(Faulty(fault, Mutex::default()))).unwrap();
        let outcome = (ending.status.code(), ending.was_abandoned);
        assert_eq!(outcome, (Some(7), true), "{fault:?}");
    }
}
